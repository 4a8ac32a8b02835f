# SPDX-License-Identifier: Apache-2.0

"""Looped networks of real switches, under DAIM and under RSTP."""

import argparse
import contextlib
import random
import selectors
import socket
import time
from pathlib import Path
from typing import Any, Callable

from common import (fabric_all_pairs, fabric_load, fabric_size, median, table,
                    target)
from common.networks import CONTROLS, network
from harness import Net, run
from harness.fabric import Fabric, Plan, Stream, fat_tree, rates, torus

SECONDS = 8  # Of each transfer, after a warm-up.
WARM_UP = 4
TREE_MBPS = 10
BORDER_MBPS = 20


def time_to_talk(plan: Plan, rstp: bool) -> float:
    """From before the first agent is launched until a datagram has passed
    between every two hosts, which have to resolve each other first."""
    with Net() as net, contextlib.ExitStack() as stack:
        fabric = Fabric(net, plan, rstp=rstp, ipv6=True, start=False)
        sockets = {host.ip: stack.enter_context(host.socket(
            socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK))
            for host in fabric.hosts}
        for sock in sockets.values():
            sock.bind(("", 9))
        waiting = {(a, b) for a in sockets for b in sockets if a != b}

        started = time.monotonic()
        fabric.start()
        while waiting and time.monotonic() < started + 40:
            for src, dst in waiting:
                with contextlib.suppress(BlockingIOError):
                    sockets[src].sendto(b"", (dst, 9))
            time.sleep(0.1)
            for dst, sock in sockets.items():
                with contextlib.suppress(BlockingIOError):
                    while True:
                        waiting.discard((sock.recvfrom(1)[1][0], dst))
        seconds = time.monotonic() - started
    return seconds


def bench_start() -> None:
    plans = {"3x3 torus": torus(), "k=4 fat tree": fat_tree()}
    times = {name: [time_to_talk(plan, rstp) for rstp in CONTROLS.values()]
             for name, plan in plans.items()}
    table("Seconds from a cold start until every pair of hosts can talk",
          ["Network", *CONTROLS], [[name, *times[name]] for name in plans])
    target("slowest start, s", max(row[0] for row in times.values()),
           at_most=3)


def outages(fabric: Any, links: list[Any], harm: str,
            count: int) -> list[float]:
    """Harms whichever of 'links' a stream takes, and returns the longest gap
    between its datagrams each time, in milliseconds."""
    stream = Stream(fabric.hosts[0], fabric.hosts[-1], 0.001, size=200)

    # Or RSTP would flood the stream, also on links that it does not need.
    Stream(fabric.hosts[-1], fabric.hosts[0], 0.02)
    chance = random.Random(1)
    gaps = []
    for _ in range(count):
        stream.wait_flowing(1500 + chance.randrange(250))
        used = [link for link, ends in zip(links, rates(links, 0.1))
                if max(ends) > 500e3]
        link = chance.choice(used)
        harmed = time.time()
        if harm == "cut":
            run("ip", "link", "set", link.devices[0], "down")
        else:
            link.silence()
        stream.wait_flowing(200)
        gaps.append(stream.longest_gap(harmed) * 1000)
        link.mend()
    stream.stop()
    return gaps


def measure_repair(name: str, plan: Plan, harmed: slice, controls: list[str],
                   cuts: int, silences: int) -> dict[str, list[float]]:
    gaps = {}
    for control in controls:
        with network(plan, CONTROLS[control]) as fabric:
            for harm, count in ("cut", cuts), ("silence", silences):
                gaps[f"{control}, {harm}"] = outages(
                    fabric, fabric.links[harmed], harm,
                    1 if (control, harm) == ("RSTP", "silence") else count)
    table(f"Milliseconds without traffic: {name}",
          ["Control, fault", "Faults", "Median", "Longest"],
          [[case, len(times), median(times), max(times)]
           for case, times in gaps.items()])
    return gaps


def bench_repair() -> None:
    plan = torus()
    plan.hosts = ["s2", "s9"]
    gaps = measure_repair("a link of a 3x3 torus", plan, slice(None),
                          list(CONTROLS), 21, 3)
    target("cut link, median against RSTP's",
           median(gaps["DAIM, cut"]) / median(gaps["RSTP, cut"]), at_most=1)
    target("cut link, longest, ms", max(gaps["DAIM, cut"]), at_most=100)
    target("silent link, longest, ms", max(gaps["DAIM, silence"]),
           at_most=1500)


def bench_border_repair() -> None:
    plan = Plan.of("a1-b1 a2-b2 a1-a2 b1-b2", "a1 b1", a="a1 a2", b="b1 b2")
    gaps = measure_repair("a border link", plan, slice(2), ["DAIM"], 6, 3)
    target("cut border, longest, ms", max(gaps["DAIM, cut"]), at_most=200)
    target("silent border, longest, ms", max(gaps["DAIM, silence"]),
           at_most=2000)

    plan = Plan.of("a1-lan b1-lan a1-b1", "lan a1", a="a1", b="b1")
    gaps = measure_repair("the active attachment to a legacy LAN", plan,
                          slice(2), ["DAIM"], 3, 3)
    target("lost attachment, longest, ms",
           max(gaps["DAIM, cut"] + gaps["DAIM, silence"]), at_most=2000)


def transfer(pairs: list[tuple[Any, Any]]) -> float:
    """Runs TCP between all pairs at once, and returns the Mbit/s that arrive
    in all once the flows have settled."""
    with contextlib.ExitStack() as stack:
        selector = stack.enter_context(selectors.DefaultSelector())
        for src, dst in pairs:
            with dst.socket() as listener:
                listener.bind((dst.ip, 0))
                listener.listen()
                sender = stack.enter_context(src.socket())
                sender.connect(listener.getsockname())
                receiver = stack.enter_context(listener.accept()[0])
            sender.setblocking(False)
            sender.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER,
                              b"\1" + bytes(7))
            selector.register(sender, selectors.EVENT_WRITE, sender)
            selector.register(receiver, selectors.EVENT_READ, receiver)

        arrived, start = 0, time.monotonic() + WARM_UP
        while (now := time.monotonic()) < start + SECONDS:
            time.sleep(0.002)
            for key, events in selector.select(0):
                if events & selectors.EVENT_READ:
                    arrived += len(key.data.recv(1 << 20)) * (now >= start)
                else:
                    key.data.send(bytes(1 << 16))
    return arrived * 8 / SECONDS / 1e6


def bench_tree() -> None:
    totals = {}
    for control, rstp in CONTROLS.items():
        with network(fat_tree(), rstp, slice(None), TREE_MBPS) as fabric:
            hosts = fabric.hosts
            totals[control] = transfer(list(zip(hosts, hosts[8:] + hosts[:8])))
    table(f"16 TCP flows between the pods of a fat tree of {TREE_MBPS} Mbit/s "
          "links", ["Control", "Mbit/s"], list(totals.items()))
    target("against RSTP", totals["DAIM"] / totals["RSTP"], at_least=3.2)


def borders(count: int) -> Plan:
    """Each border link has its own switch and agent at both ends."""
    ends = [(f"a{i}", f"b{i}") for i in range(1, count + 1)]
    return Plan({"a": ["a0", *(a for a, _ in ends)],
                 "b": ["b0", *(b for _, b in ends)]},
                [f"{a}-{b}" for a, b in ends]
                + [cable for a, b in ends for cable in (f"a0-{a}", f"b0-{b}")],
                ["a0"] * count + ["b0"] * count)


def across_borders(count: int, rstp: bool, runs: int) -> list[float]:
    """Every run but the first follows a pingall."""
    totals = []
    with network(borders(count), rstp, slice(count), BORDER_MBPS) as fabric:
        hosts = fabric.hosts
        for _ in range(runs):
            totals.append(transfer(list(zip(hosts, hosts[count:]))))
            fabric.net.wait_reach()
    return totals


def bench_borders() -> None:
    one = across_borders(1, False, 1)[0]
    goals = {2: 1.9, 4: 3.6}
    ratios = {count: [total / one for total in across_borders(count, False, 3)
                      + across_borders(count, True, 1)] for count in goals}
    table(f"TCP between two areas, as a multiple of one link's {one:.2f} "
          "Mbit/s",
          ["Pairs and links", "DAIM", "After pingall", "Again", "RSTP"],
          [[str(count), *ratios[count]] for count in goals])
    for count, goal in goals.items():
        target(f"{count} links, worst run", min(ratios[count][:-1]),
               at_least=goal)


PARTS: dict[str, Callable[[], None]] = {
    "start": bench_start,
    "pairs": fabric_load.bench_pairs,
    "multicast": fabric_load.bench_multicast,
    "flooder": fabric_load.bench_flooder,
    "first-ping": fabric_load.bench_first_ping,
    "k10": lambda: fabric_size.bench_fat_tree(10),
    "k14": lambda: fabric_size.bench_fat_tree(14),
    "hosts": fabric_size.bench_hosts,
    "repair": bench_repair,
    "border-repair": bench_border_repair,
    "tree": bench_tree,
    "borders": bench_borders,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=PARTS)
    parser.add_argument("--topology", type=Path, metavar="FILE",
                        help="only have all hosts of this network ping all")
    args = parser.parse_args()
    if args.topology:
        fabric_all_pairs.bench_all_pairs(args.topology)
    for name in args.only or ([] if args.topology else PARTS):
        PARTS[name]()


if __name__ == "__main__":
    main()
