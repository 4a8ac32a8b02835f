# SPDX-License-Identifier: Apache-2.0

"""Breaks a network again and again, under traffic.

After each fault every host must reach every other, and a broadcast must arrive
exactly once.  No frame may storm, no change of controller may lose a packet,
and no daemon's memory may grow."""

import argparse
import collections
import contextlib
import itertools
import random
import statistics
import sys
import time
from pathlib import Path
from typing import Callable, Iterator

from daim.process import CommandError, wait_until

from harness import Net, cache, frames, vsctl
from harness.handoff import ControlError
from areas import Areas
from controllers import Controllers
from traffic import Traffic

REACH_TIMEOUT = 30
STRAGGLER_TIME = 0.2

# A repair may double a broadcast that is under way.  A loop makes hundreds.
STORM_COPIES = 5

# Between the second and the last quarter of a process's life.
ALLOWED_GROWTH = 0.02
ALLOWED_GROWTH_KB = 128


def private_kb(pid: int) -> int:
    """Returns resident memory, less the code that the kernel pages in and out.
    That is most of an agent, and would hide what its heap does."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("RssAnon:")[2].split()[0])


class Soak:
    def __init__(self, net: Net, args: argparse.Namespace) -> None:
        self.net, self.logs = net, args.logs
        self.random = random.Random(args.seed)
        self.areas = Areas(net, args.seed)
        self.controllers = Controllers(net)
        self.traffic = net.closing(Traffic(self.areas.hosts, args.rate,
                                           args.seed))
        self.failures: list[str] = []
        self.started = time.monotonic()
        self.repairs: dict[str, list[float]] = collections.defaultdict(list)
        self.memory: dict[str, list[int]] = collections.defaultdict(list)
        self.cached: list[int] = []
        self.doubled: collections.Counter[str] = collections.Counter()
        self._numbers = itertools.count()
        self.misdelivered: list[str] = []

    def elapsed(self) -> float:
        return time.monotonic() - self.started

    def fail(self, text: str) -> None:
        """The run goes on, since one failure says nothing about memory."""
        self.failures.append(f"at {self.elapsed():.0f} s, {text}")
        print(f"\nFAILED {self.failures[-1]}")
        if len(self.failures) == 1:
            save_evidence(self.net, self.logs)

    def wait_healthy(self, when: str) -> float:
        """Returns the seconds that it took to see full reach."""
        started = time.monotonic()
        seconds = float(REACH_TIMEOUT)
        self.misdelivered = []
        try:
            self.net.wait_reach(self.areas.hosts, REACH_TIMEOUT)
            seconds = time.monotonic() - started
            wait_until(self.broadcasts_arrive_once, "single delivery",
                       REACH_TIMEOUT)
        except TimeoutError as error:
            self.fail("; ".join([f"{when}: {error}", *self.misdelivered]))
        if self.net.crashed():
            raise RuntimeError(f"crashed: {self.net.crashed()}")
        return seconds

    def broadcasts_arrive_once(self) -> bool:
        hosts = self.areas.hosts
        text = b"once %d." % next(self._numbers)
        for host in hosts:
            host.tap.clear()
        for host in hosts:
            host.send(host.frame(frames.BROADCAST, text))
        with contextlib.suppress(TimeoutError):
            for host in hosts:
                host.tap.expect(text, len(hosts) - 1, timeout=3)
        time.sleep(STRAGGLER_TIME)

        self.misdelivered = [
            f"{sender} to {host}: {copies} copies"
            for host, sender in itertools.product(hosts, hosts)
            if (copies := len(host.tap.received(
                sender.frame(frames.BROADCAST, text)))) != (sender != host)]
        return not self.misdelivered

    def inflict(self, fault: Callable[[], Iterator[str]]) -> None:
        print(f"{self.elapsed():6.0f} s  {fault.__name__:20}", end="")
        try:
            with contextlib.contextmanager(fault)() as victim:
                print(f"{victim:16}", end="")
                during = self.wait_healthy(f"during {fault.__name__}")
        except (AssertionError, CommandError, ControlError,
                TimeoutError) as error:
            self.fail(f"{fault.__name__}: {error}")
            return
        after = self.wait_healthy(f"after {fault.__name__}")
        self.repairs[fault.__name__].append(max(during, after))
        print(f"full reach in {during:.1f} s, and in {after:.1f} s afterwards")
        if doubled := self.traffic.doubled - self.doubled.total():
            self.doubled[fault.__name__] += doubled
            print(f"{'':10}{doubled} deliveries of broadcasts doubled; at "
                  f"most {self.traffic.most_copies} copies so far")

    def run(self, seconds: float) -> None:
        restart = self.areas.restart_vswitchd
        faults = self.areas.faults + self.controllers.faults
        self.traffic.start()
        self.wait_healthy("at the start")
        while self.elapsed() < seconds:
            # The switch's last life has to be long enough to show a leak.
            if self.elapsed() > seconds / 4 and restart in faults:
                faults.remove(restart)
            for fault in self.random.sample(faults, len(faults)):
                self.inflict(fault)
                if fault == restart:
                    self.memory["ovs-vswitchd"].clear()
                self.memory["ovs-vswitchd"].append(
                    private_kb(self.net.vswitchd.pid))
                for agent in self.areas.witnesses + self.controllers.agents:
                    self.memory[f"agent {agent.name}"].append(
                        private_kb(agent.pid))
            self.cached.append(sum(cache.show(bridge)["mice"]["rules"]
                                   for bridge in self.areas.cached))

    def report(self, judge_memory: bool) -> bool:
        """Prints the results, and returns true if they are a pass."""
        print(f"\n{'fault':20}{'times':>6}{'doubled':>9}{'median':>9}"
              f"{'longest':>9}  (seconds to ping every pair)")
        for name, times in sorted(self.repairs.items()):
            print(f"{name:20}{len(times):6}{self.doubled[name]:9}"
                  f"{statistics.median(times):9.1f}{max(times):9.1f}")

        passed = not self.failures
        print(f"\n{'memory, kB':20}", *(f"quarter {n}" for n in range(1, 5)))
        for name, samples in self.memory.items():
            # The samples have two levels, in and out of a burst of packets,
            # between which a median would jump.
            n = len(samples)
            means = [statistics.mean(samples[i * n // 4:][:max(n // 4, 1)])
                     for i in range(4)]
            grew = judge_memory and means[3] > (
                means[1] * (1 + ALLOWED_GROWTH) + ALLOWED_GROWTH_KB)
            print(f"{name:20}", *(f"{kb:9.0f}" for kb in means), "GREW" * grew)
            passed &= not grew

        traffic = self.traffic
        # The hosts wander, and at times none is behind a cache.
        cached = statistics.median(self.cached)
        print(f"\n{traffic.sent} packets sent, {traffic.broadcasts} of them "
              f"broadcasts; {traffic.doubled} deliveries doubled, at most "
              f"{traffic.most_copies} copies; {cached:.0f} rules in the cache")
        print(f"{self.controllers.sent} packets sent across changes of "
              "controller", *self.failures, sep="\n")
        return passed and cached > 0 and traffic.most_copies <= STORM_COPIES


def save_evidence(net: Net, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    texts = {**net.logs(), "vsctl": vsctl("show")}
    for bridge in net.bridges:
        texts[f"flows-{bridge}"] = bridge.try_ofctl("dump-flows").stdout
    for agent in net.agents:
        for command in "show", "links", "hosts", "pool":
            with contextlib.suppress(Exception):
                texts[f"{command}-{agent.name}"] = agent.ctl("--timeout=5",
                                                             command)
    for name, text in texts.items():
        (folder / f"{name}.log").write_text(text)
    print(f"Logs and state are in {folder.resolve()}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60,
                        help="memory is judged from 20 on (default: 60)")
    parser.add_argument("--rate", type=int, default=100,
                        help="new connections a second (default: 100)")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--logs", type=Path, default=Path("test-logs/soak"))
    args = parser.parse_args()

    with Net() as net:
        soak = Soak(net, args)
        try:
            soak.run(args.minutes * 60)
            passed = soak.report(judge_memory=args.minutes >= 20)
        except RuntimeError as error:
            print(f"\n{error}")
            passed = False
        if not passed and not soak.failures:
            save_evidence(net, args.logs)
    print("soak passed" if passed else "soak FAILED")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
