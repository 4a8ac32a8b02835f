# SPDX-License-Identifier: Apache-2.0

"""Packets lost when the owner of a bridge is killed or frozen, and the cost of
role-replay.

The controllers are unmodified hubs, so each numbered packet that crosses the
bridge is a packet-in.  Losses and doubles are counted at the receiving host.
"""

import argparse
import contextlib
import os
import re
import select
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, Iterator

import common
from daim.process import wait_until
from handoff import RATE, network
from harness import frames
from harness.handoff import (Control, Load, replay_counts, role_show,
                             wait_connected)
from harness.net import listening
from harness.pool import EXCLUSIVE, REPLAY

HELPERS = Path(__file__).parent / "common"

# Seconds between faults.  The switch redials a controller after one second, so
# this many are needed to have a standby at all times.
PAUSE = 0.05
N_CONTROLLERS = 48

# The bridge's columns, and the share of the faults that a row is given.  A
# stock switch cannot have standbys that know nothing of roles, so its one
# controller is restarted, or thawed after as long as the hooks would wait.
SWITCHES: dict[str, tuple[list[str], float]] = {
    "stock": ([], 0.01), "hooks": ([EXCLUSIVE], 0.1),
    "replay": ([EXCLUSIVE, REPLAY], 1)}
STOCK_FREEZE = 0.75


class Hubs:
    """Controllers of one kind, by target."""

    def __init__(self, net: Any, kind: str, count: int) -> None:
        self.net = net
        self.pids: dict[str, int] = {}
        self.forker = subprocess.Popen(
            [sys.executable, HELPERS / "fork_os_ken.py"], text=True,
            stdin=subprocess.PIPE, stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL) if kind == "os-ken" else None
        for _ in range(count):
            self.start(f"tcp:127.0.0.1:{net.free_port()}")
        net.closing(self)

    def start(self, target: str) -> None:
        port = target.rpartition(":")[2]
        if self.forker and self.forker.stdin and self.forker.stdout:
            print("--ofp-listen-host=127.0.0.1",
                  f"--ofp-tcp-listen-port={port}", HELPERS / "hub.py",
                  file=self.forker.stdin, flush=True)
            self.pids[target] = int(self.forker.stdout.readline())
        else:
            self.pids[target] = self.net.spawn(
                "ovs-testcontroller", "--hub", "--noflow", "--unixctl=none",
                f"ptcp:{port}:127.0.0.1").pid

    def restart(self, target: str) -> None:
        """Waits for it, or its start would share the cores with the next
        fail-over."""
        self.start(target)
        wait_until(lambda: listening(int(target.rpartition(":")[2])),
                   "the new controller")

    def close(self) -> None:
        for pid in self.pids.values():
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        if self.forker:
            self.forker.kill()
            self.forker.wait()


def wait_resumed(stream: Any, exited: int) -> tuple[float, float]:
    """Returns the milliseconds until the descriptor 'exited' is readable, and
    until a packet that is not yet sent is in."""
    start = time.perf_counter()
    alive = 0.0

    # A signal takes a moment to arrive.
    first = stream.sent + 2
    while stream.collect() < first:
        if time.perf_counter() > start + 20:
            raise TimeoutError("forwarding did not resume")
        if not select.select([exited], [], [], 0)[0]:
            alive = time.perf_counter() - start
        time.sleep(0.0003)
    return alive * 1000, (time.perf_counter() - start) * 1000


@contextlib.contextmanager
def bridge_with_hubs(kind: str, columns: list[str],
                     count: int) -> Iterator[tuple[Any, Hubs, Any]]:
    with network(bool(columns)) as net:
        hubs = Hubs(net, kind, count if columns else 1)
        bridge = net.bridge(None, *columns, controller=list(hubs.pids))
        source, sink = net.host(bridge), net.host(bridge)
        if columns:
            wait_connected(bridge, *hubs.pids)
        source.wait_reach(sink)
        time.sleep(0.5)
        yield bridge, hubs, Load(source, sink, RATE)


def measure_faults(kind: str, columns: list[str], fault: signal.Signals,
                   count: int) -> list[Any]:
    n_hubs = N_CONTROLLERS if fault == signal.SIGKILL else 3
    with bridge_with_hubs(kind, columns, n_hubs) as (bridge, hubs, stream):
        switch = Control.to_switch(bridge.net)
        times = []
        stream.wait_flowing(200)
        for _ in range(count):
            owner = (re.findall("owner: (.*)",
                                switch.call("role/show", bridge))[0]
                     if columns else next(iter(hubs.pids)))
            pid = hubs.pids[owner]
            exited = os.pidfd_open(pid)
            os.kill(pid, fault)
            if columns:
                times.append(wait_resumed(stream, exited))
            start = time.perf_counter()
            if fault == signal.SIGKILL:
                time.sleep(PAUSE / 5)
                hubs.restart(owner)
            else:
                time.sleep(0 if columns else STOCK_FREEZE)
                os.kill(pid, signal.SIGCONT)
            if not columns:
                before = (time.perf_counter() - start) * 1000
                times.append((0, before + wait_resumed(stream, exited)[1]))
            os.close(exited)
            stream.wait_flowing(int(PAUSE * RATE))
            wait_until(lambda: stream.sent - stream.collect() < PAUSE * RATE,
                       "the owner to catch up", 60)
        tally = stream.finish()
        replayed = (replay_counts(bridge)["replayed"] if REPLAY in columns
                    else 0)
    dying, total = [t[0] for t in times], [t[1] for t in times]
    return [count, *tally, replayed, common.median(total),
            common.percentile(total, 99),
            common.median(dying) if columns and fault == signal.SIGKILL
            else "-"]


def report_faults(kinds: list[str], switches: list[str], fault: signal.Signals,
                  count: int) -> None:
    word = "Kills" if fault == signal.SIGKILL else "Freezes"
    results = {
        (kind, name): measure_faults(kind, columns, fault,
                                     max(int(count * share), min(count, 5)))
        for kind in kinds for name, (columns, share) in SWITCHES.items()
        if name in switches}
    common.table(
        f"{word} of the owner, at {RATE:,} packet-ins a second",
        ["Controller", "Switch", word, "Sent", "Lost", "Doubled", "Replayed",
         "Median ms", "99% ms", "Owner's exit, median ms"],
        [[*key, *row] for key, row in results.items()])
    for kind in kinds if "replay" in switches else []:
        _, _, lost, doubled, _, median, *_ = results[kind, "replay"]
        common.target(f"{kind}: lost or doubled", lost + doubled, at_most=0)
        if fault == signal.SIGKILL:
            common.target(f"{kind}: median ms", median, at_most=10)


def report_cost(rounds: int) -> None:
    """Packets circle through a looped cable and a hub, as fast as they can,
    while replay is turned on and off."""
    with network(True) as net:
        hub = net.testcontroller("--hub", "--noflow")
        bridge = net.bridge(None, EXCLUSIVE, controller=hub.target)
        link = net.link(bridge, bridge)
        wait_connected(bridge, hub.target)
        wait_until(lambda: bridge.flows(), "the hub's table-miss flow")
        for number in range(64):
            frame = frames.udp(frames.mac(1), frames.mac(2),
                               payload=bytes([number]) * 18)
            bridge.ofctl("packet-out", f"in_port=controller "
                         f"packet={frame.hex()} actions={link.ports[0]}")

        def count() -> tuple[int, float]:
            line = role_show(bridge)[hub.target]["packet-ins"]
            return int(line.split()[0]), time.perf_counter()

        def rate(replay: str) -> float:
            bridge.set(f"other_config:role-replay={replay}")
            before, start = count()
            time.sleep(0.25)
            after, end = count()
            return (after - before) / (end - start)

        pairs = [(rate("false"), rate("true")) for _ in range(rounds)]
    costs = [100 * (1 - on / off) for off, on in pairs]
    common.table(f"Packet-ins answered a second, in {rounds} pairs of turns",
                 ["Median without replay", "Cost of replay %: lower quartile",
                  "Median", "Upper quartile"],
                 [[common.median([off for off, _ in pairs]),
                   *(common.percentile(costs, p) for p in (25, 50, 75))]])
    common.target("cost of replay, percent", common.median(costs), at_most=5)


def main() -> None:
    kinds = ["ovs-testcontroller", "os-ken"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument("--freezes", type=int, default=100)
    parser.add_argument("--rounds", type=int, default=30,
                        help="of the packet-in rate, with and without replay")
    parser.add_argument("--controller", choices=kinds)
    parser.add_argument("--switch", choices=SWITCHES, action="append")
    options = parser.parse_args()

    kinds = [options.controller] if options.controller else kinds
    switches = options.switch or list(SWITCHES)
    if options.kills:
        report_faults(kinds, switches, signal.SIGKILL, options.kills)
    if options.freezes:
        report_faults(kinds, switches, signal.SIGSTOP, options.freezes)
    if options.rounds:
        report_cost(options.rounds)


if __name__ == "__main__":
    main()
