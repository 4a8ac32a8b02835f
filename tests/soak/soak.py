"""Breaks a looped network of two areas again and again, under traffic.

After each fault every host must reach every other, and a broadcast must arrive
exactly once.  No frame may storm, and no daemon's memory may grow."""

import argparse
import collections
import contextlib
import itertools
import random
import statistics
import sys
import time
from pathlib import Path
from typing import Any, Callable, Iterator

from daim.process import rss_kb, wait_until

from harness import Net, cache, frames, vsctl
from traffic import Traffic

REACH_TIMEOUT = 30
STRAGGLER_TIME = 0.2
TABLE_LIMIT = 100
CACHE_SIZE = 20000

# A repair may double a broadcast that is under way.  A loop makes hundreds.
STORM_COPIES = 5

# Between the second and the last quarter of a process's life.
ALLOWED_GROWTH = 0.10
ALLOWED_GROWTH_KB = 1024


class World:
    """Two rings of three switches, joined by two cables and a legacy LAN.

    Each switch has an agent and a host.  The east has a Raft cluster, and the
    west a single server.  'witnesses' are never restarted, so that a leak has
    the whole run to show."""

    def __init__(self, net: Net, seed: int) -> None:
        self.net = net
        self.random = random.Random(seed)
        key = net.dir / "edge.key"
        key.write_text(self.random.randbytes(32).hex())
        key.chmod(0o600)
        cache.configure(size=CACHE_SIZE)

        self.databases = {"east": net.database("east", members=3),
                          "west": net.database("west")}
        self.agents: dict[str, list[Any]] = {}
        self.rings: dict[str, list[Any]] = {}
        for area, database in self.databases.items():
            self.agents[area] = [self._agent(area, database, key)
                                 for _ in range(3)]
            self.rings[area] = [net.bridge(agent=agent)
                                for agent in self.agents[area]]
        self.witnesses = [agents[0] for agents in self.agents.values()]

        east, west = self.rings.values()
        self.lan = net.lan("lan")
        for a, b in [*itertools.combinations(east, 2),
                     *itertools.combinations(west, 2),
                     (east[0], west[0]), (east[1], west[1]),
                     (east[2], self.lan), (self.lan, west[2])]:
            net.link(a, b)
        for bridge in net.bridges:
            cache.limit_table(bridge, TABLE_LIMIT)
        for switch in *net.bridges, self.lan:
            net.host(switch, ipv6=True)

    def _agent(self, area: str, database: Any, key: Path) -> Any:
        port = self.net.free_port()
        return self.net.agent(area=area, db=database, edge_key=key, match="l4",
                              idle_timeout=20, adopt=True,
                              listen=f"ptcp:{port}:127.0.0.1",
                              advertise=f"tcp:127.0.0.1:{port}")

    # Each fault yields while it lasts, for the caller to check the network.

    def cut_link(self) -> Iterator[str]:
        link = self.random.choice(self.net.links)
        link.cut()
        yield link.devices[0]
        link.mend()

    def silence_link(self) -> Iterator[str]:
        link = self.random.choice(self.net.links)
        link.silence()
        yield link.devices[0]
        link.mend()

    def move_host(self) -> Iterator[str]:
        host = self.random.choice(self.net.hosts)
        host.move(self.random.choice([*self.net.bridges, self.lan]))
        host.send(frames.arp(host.mac, host.ip, host.ip))
        yield f"{host} to {host.switch}"

    def migrate_switch(self) -> Iterator[str]:
        area = self.random.choice(list(self.rings))
        home, away = self.random.sample(range(3), 2)
        dpid, agent = self.rings[area][home].dpid, self.agents[area][away]
        wait_until(lambda: agent.json("migrate", dpid, agent.name),
                   f"{dpid} to migrate to {agent.name}")
        yield f"{self.rings[area][home]} to {agent.name}"
        wait_until(lambda: agent.json("migrate", dpid, "auto"),
                   f"{dpid} to be let go")

    def _end_agent(self, how: str) -> Iterator[str]:
        agent = self.random.choice([agent for agent in self.net.agents
                                    if agent not in self.witnesses])
        getattr(agent, how)()
        yield agent.name
        agent.start()

    def stop_agent(self) -> Iterator[str]:
        return self._end_agent("stop")

    def kill_agent(self) -> Iterator[str]:
        return self._end_agent("kill")

    def kill_database_node(self) -> Iterator[str]:
        database = self.random.choice(list(self.databases.values()))
        server = self.random.choice(database.servers)
        server.kill()
        yield server.name
        database.start()

    def restart_vswitchd(self) -> Iterator[str]:
        self.net.vswitchd.restart()
        yield ""


class Soak:
    def __init__(self, world: World, traffic: Traffic) -> None:
        self.world, self.net, self.traffic = world, world.net, traffic
        self.started = time.monotonic()
        self.repairs: dict[str, list[float]] = collections.defaultdict(list)
        self.memory: dict[str, list[int]] = collections.defaultdict(list)
        self._numbers = itertools.count()
        self._most_copies = 1
        self.misdelivered: list[str] = []

    def elapsed(self) -> float:
        return time.monotonic() - self.started

    def wait_healthy(self) -> float:
        """Returns the seconds that it took to see full reach."""
        started = time.monotonic()
        self.net.wait_reach(timeout=REACH_TIMEOUT)
        seconds = time.monotonic() - started
        wait_until(self.broadcasts_arrive_once, "single delivery",
                   REACH_TIMEOUT)
        if self.net.crashed():
            raise RuntimeError(f"crashed: {self.net.crashed()}")
        return seconds

    def broadcasts_arrive_once(self) -> bool:
        hosts = self.net.hosts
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
        with contextlib.contextmanager(fault)() as victim:
            print(f"{victim:16}", end="")
            during = self.wait_healthy()
        after = self.wait_healthy()
        self.repairs[fault.__name__].append(max(during, after))
        print(f"full reach in {during:.1f} s, and in {after:.1f} s afterwards")
        if self.traffic.most_copies > self._most_copies:
            self._most_copies = self.traffic.most_copies
            print(f"{'':10}most copies of one broadcast: {self._most_copies}")

    def run(self, seconds: float) -> None:
        world = self.world
        faults = [world.cut_link, world.silence_link, world.move_host,
                  world.migrate_switch, world.stop_agent, world.kill_agent,
                  world.kill_database_node, world.restart_vswitchd]
        self.wait_healthy()
        while self.elapsed() < seconds:
            # The switch's last life has to be long enough to show a leak.
            if self.elapsed() > seconds / 2:
                faults = [f for f in faults if f != world.restart_vswitchd]
            for fault in world.random.sample(faults, len(faults)):
                self.inflict(fault)
                if fault == world.restart_vswitchd:
                    self.memory["ovs-vswitchd"].clear()
                self.memory["ovs-vswitchd"].append(
                    rss_kb(self.net.vswitchd.pid))
                for agent in world.witnesses:
                    self.memory[f"agent {agent.name}"].append(agent.rss_kb())

    def report(self, judge_memory: bool) -> bool:
        """Prints the results, and returns true if they are a pass."""
        print(f"\n{'fault':20}{'times':>6}{'median':>9}{'longest':>9}"
              "  (seconds to ping every pair)")
        for name, times in sorted(self.repairs.items()):
            print(f"{name:20}{len(times):6}{statistics.median(times):9.1f}"
                  f"{max(times):9.1f}")

        passed = True
        print(f"\n{'memory, kB':20}", *(f"quarter {n}" for n in range(1, 5)))
        for name, samples in self.memory.items():
            n = len(samples)
            medians = [statistics.median(samples[i * n // 4:][:max(n // 4, 1)])
                       for i in range(4)]
            grew = judge_memory and medians[3] > (
                medians[1] * (1 + ALLOWED_GROWTH) + ALLOWED_GROWTH_KB)
            print(f"{name:20}", *(f"{kb:9.0f}" for kb in medians),
                  "GREW" * grew)
            passed &= not grew

        traffic = self.traffic
        cached = sum(cache.show(bridge)["mice"]["rules"]
                     for bridge in self.net.bridges)
        print(f"\n{traffic.sent} packets sent, {traffic.broadcasts} of them "
              f"broadcasts; {traffic.doubled} deliveries doubled, at most "
              f"{traffic.most_copies} copies; {cached} rules in the cache")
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
    parser.add_argument("--minutes", type=float, default=20,
                        help="memory is judged from 5 on (default: 20)")
    parser.add_argument("--rate", type=int, default=100,
                        help="new connections a second (default: 100)")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--logs", type=Path, default=Path("test-logs/soak"))
    args = parser.parse_args()

    with Net() as net:
        world = World(net, args.seed)
        traffic = net.closing(Traffic(net.hosts, args.rate, args.seed))
        traffic.start()
        soak = Soak(world, traffic)
        try:
            soak.run(args.minutes * 60)
            passed = soak.report(judge_memory=args.minutes >= 5)
        except (RuntimeError, TimeoutError) as error:
            print(f"\n{error}", *soak.misdelivered, sep="\n")
            passed = False
        if not passed:
            save_evidence(net, args.logs)
    print("soak passed" if passed else "soak FAILED")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
