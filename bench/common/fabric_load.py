# SPDX-License-Identifier: Apache-2.0

"""Traffic that is hard on a controller, beside stock bridges."""

import itertools
import random
import re
import threading
import time
from typing import Any

from common import median, table, target
from common.networks import (CONTROLS, Port, counted, frames_asked_about,
                             network, send_paced)
from harness import Net, frames
from harness.fabric import Fabric, Plan, fat_tree, torus

PAIR_RATES = 2000, 8000, 16000, 32000, 64000
SECONDS = 3
MACS_EACH = 64
MULTICAST_RATE = 5000  # Frames of 1,000 bytes: 40 Mbit/s.
FLOOD_RATE = 30000


def settle(fabric: Any) -> None:
    if fabric.agents:
        fabric.net.wait_ready()
    time.sleep(1)


def introduce(fabric: Any, ports: list[Port], macs: list[list[str]]) -> None:
    """Has each address broadcast once, as bridges need."""
    send_paced(((port, frames.ethernet(src, frames.BROADCAST))
                for row in zip(*macs) for port, src in zip(ports, row)), 500)
    settle(fabric)


def measure_pairs(rstp: bool) -> tuple[list[float], list[int], int]:
    """Returns the percentage delivered and the packet-ins at each rate, and by
    how many rules a core switch grew."""
    with network(fat_tree(), rstp) as fabric:
        ports = [Port(host) for host in fabric.hosts]
        macs = [[frames.mac((i + 1) << 16 | j) for j in range(MACS_EACH)]
                for i in range(len(ports))]
        introduce(fabric, ports, macs)
        pairs = [(port, src, dst)
                 for (port, ours), (_, theirs)
                 in itertools.permutations(zip(ports, macs), 2)
                 for src in ours for dst in theirs]
        random.Random(1).shuffle(pairs)
        rules = len(fabric["c1"].flows())

        shares, asked = [], []
        for rate in PAIR_RATES:
            work = [(port, counted(src, dst)) for port, src, dst
                    in (pairs.pop() for _ in range(rate * SECONDS))]
            before = frames_asked_about(fabric)
            send_paced(work, rate)
            time.sleep(1.5)
            asked.append(frames_asked_about(fabric) - before)
            shares.append(100 * sum(map(Port.count, ports)) / len(work))
        return shares, asked, len(fabric["c1"].flows()) - rules


def bench_pairs() -> None:
    ours, asked, growth = measure_pairs(False)
    theirs = measure_pairs(True)[0]
    table("Percentage of never-seen pairs delivered: k=4 fat tree, "
          f"{16 * MACS_EACH:,} known hosts",
          ["Pairs a second", *CONTROLS, "Packet-ins"],
          [[f"{rate:,}", f"{a:.2f}", f"{b:.2f}", n]
           for rate, a, b, n in zip(PAIR_RATES, ours, theirs, asked)])
    target("delivered at 8,000 a second, %", ours[1], at_least=99.9)
    target("least lead over RSTP, points",
           min(a - b for a, b in zip(ours, theirs)), at_least=0)
    target("packet-ins", sum(asked), at_most=0)
    target("new rules in a core switch", growth, at_most=0)


def measure_multicast(rstp: bool) -> tuple[float, int]:
    with network(torus(), rstp) as fabric:
        sender, *others = (Port(host) for host in fabric.hosts)
        frame = counted(fabric.hosts[0].mac, "01:00:5e:01:02:03", bytes(986))
        settle(fabric)
        asked, count = frames_asked_about(fabric), MULTICAST_RATE * SECONDS
        send_paced([(sender, frame)] * count, MULTICAST_RATE)
        time.sleep(1)
        return (100 * sum(map(Port.count, others)) / count / len(others),
                frames_asked_about(fabric) - asked)


def bench_multicast() -> None:
    results = {name: measure_multicast(rstp)
               for name, rstp in CONTROLS.items()}
    table("40 Mbit/s of multicast on a 3x3 torus",
          ["Control", "Delivered, %", "Packet-ins"],
          [[name, f"{share:.2f}", asked]
           for name, (share, asked) in results.items()])
    target("multicast, lead over RSTP, points",
           results["DAIM"][0] - results["RSTP"][0], at_least=0)
    target("multicast, packet-ins", results["DAIM"][1], at_most=0)


def line(net: Any, length: int, places: list[str], plain: bool) -> Any:
    """Switches in a row, under DAIM or as plain learning bridges."""
    names = [f"s{i + 1}" for i in range(length)]
    cables = [f"{a}-{b}" for a, b in zip(names, names[1:])]
    fabric = Fabric(net, Plan({"line": names}, cables, places), rstp=plain,
                    start=not plain)
    with net.batch():
        for bridge in net.bridges if plain else []:
            bridge.set("fail_mode=standalone")
    settle(fabric)
    return fabric


def pings_beside_flooder(plain: bool, invents: bool) -> int:
    with Net() as net:
        flooder, h2, h3 = line(net, 2, ["s1", "s1", "s2"], plain).hosts
        h2.wait_reach(h3)
        port = Port(flooder)
        work = [(port, counted(frames.mac(1 << 24 | i) if invents
                               else flooder.mac, frames.BROADCAST))
                for i in range(FLOOD_RATE * 5)]
        sender = threading.Thread(target=send_paced, args=(work, FLOOD_RATE))
        sender.start()
        time.sleep(1)
        answered = int(h2.ping(h3, count=30, interval=0.1))
        sender.join()
        return answered


def bench_flooder() -> None:
    cases = {"From its own address": False, "From invented ones": True}
    results = {case: [pings_beside_flooder(plain, invents)
                      for plain in (False, True)]
               for case, invents in cases.items()}
    table(f"Of 30 pings, those answered beside {FLOOD_RATE:,} broadcasts a "
          "second", ["Broadcasts", "DAIM", "Plain bridges"],
          [[case, *counts] for case, counts in results.items()])
    target("pings answered", min(row[0] for row in results.values()),
           at_least=30)


def first_pings(plain: bool) -> list[float]:
    """Each pair is at least 20 switches apart, and has to resolve first."""
    with Net() as net:
        fabric = line(net, 40, [f"s{i + 1}" for i in range(40)], plain)
        hosts = fabric.hosts
        for a, b in zip(hosts[::2], hosts[1::2]):
            a.wait_reach(b)
        settle(fabric)
        times: list[float] = []
        for a, b in itertools.product(hosts[:10:2], hosts[30::2]):
            time.sleep(0.13)
            output = a.run("ping", "-nc", 1, b.ip)
            times += map(float, re.findall(r"time=([\d.]+)", output))
        return times


def bench_first_ping() -> None:
    times = {"DAIM": first_pings(False), "Plain bridges": first_pings(True)}
    table("A pair's first ping across a row of 40 switches, ms",
          ["Control", "Median", "Longest"],
          [[name, median(row), max(row)] for name, row in times.items()])
    target("first ping against plain bridges",
           median(times["DAIM"]) / median(times["Plain bridges"]), at_most=1.2)
