# SPDX-License-Identifier: Apache-2.0

"""Large networks of real switches, each with an agent of its own."""

import time
from typing import Any

from common import table, target
from common.networks import (CONTROLS, Port, counted, network, send_paced,
                             sum_metric)
from daim.process import cpu_seconds
from harness import Net, frames, wait_until
from harness.fabric import Fabric, fat_tree

PATIENCE = 120
IDLE_SECONDS = 8
N_HOSTS = 10000


def wait_for_reach(hosts: list[Any], ports: list[Port]) -> None:
    """Each host sends to one in another pod until that gets it.  Then the
    first host's broadcast has to reach all."""
    deadline = time.monotonic() + PATIENCE
    half = len(hosts) // 2
    for broadcasts in False, True:
        waiting = set(range(broadcasts, len(hosts)))
        while waiting and time.monotonic() < deadline:
            for i in [half] if broadcasts else waiting:
                ports[i - half].socket.send(counted(
                    hosts[i - half].mac,
                    frames.BROADCAST if broadcasts else hosts[i].mac))
            time.sleep(0.2)
            waiting -= {i for i in waiting for frame in list(ports[i].read())
                        if frames.Frame(frame).dst
                        == (frames.BROADCAST if broadcasts else hosts[i].mac)}


def idle_share(net: Any) -> float:
    """The percentage of a core that the switch, agents and databases use."""
    pids = [net.vswitchd.pid, net.ovsdb.pid,
            *(process.pid for process in net.processes())]
    before = sum(map(cpu_seconds, pids))
    time.sleep(IDLE_SECONDS)
    return float(100 * (sum(map(cpu_seconds, pids)) - before) / IDLE_SECONDS)


def measure_fat_tree(k: int, rstp: bool) -> list[float]:
    with Net() as net:
        fabric = Fabric(net, fat_tree(k), rstp=rstp, start=False)
        ports = [Port(host) for host in fabric.hosts]
        started = time.monotonic()
        fabric.start()
        wait_for_reach(fabric.hosts, ports)
        seconds = time.monotonic() - started
        wait_until(lambda: all(agent.json("show")["database"]["hosts"]
                               == len(ports) for agent in net.agents),
                   "the database to have every host", PATIENCE)
        time.sleep(12)  # Until the datapath has forgotten that traffic.
        return [seconds, idle_share(net)]


def bench_fat_tree(k: int) -> None:
    ours, theirs = (measure_fat_tree(k, rstp) for rstp in CONTROLS.values())
    table(f"k={k} fat tree: {k * k * 5 // 4} switches",
          ["Control", "Seconds to full reach", "Idle, % of a core"],
          [["DAIM", *ours], ["RSTP", *theirs]])
    target(f"k={k}, start against RSTP", ours[0] / theirs[0], at_most=4)
    target(f"k={k}, idle against RSTP", ours[1] / theirs[1], at_most=2)


def bench_hosts() -> None:
    with network(fat_tree(), False) as fabric:
        agents = fabric.net.agents
        ports = [Port(host) for host in fabric.hosts]
        work = [(ports[i % len(ports)],
                 counted(*[frames.mac(1 << 24 | i)] * 2))
                for i in range(N_HOSTS)]
        messages = sum_metric(fabric, "fabric_messages_sent_total")
        memory = sum(agent.rss_kb() for agent in agents)

        def installed() -> bool:
            return all(shown["hosts"] > N_HOSTS
                       and shown["switches"][0]["settled"]
                       for shown in (agent.json("show") for agent in agents))

        started = time.monotonic()
        send_paced(work, 2000)
        wait_until(installed, "every host's rules", PATIENCE)
        seconds = time.monotonic() - started
        table(f"{N_HOSTS:,} new hosts, 2,000 a second, on 20 switches",
              ["Figure", "Value"],
              [["Seconds until every switch has every rule", seconds],
               ["Rules in the fullest switch",
                max(a.json("show")["switches"][0]["rules"] for a in agents)],
               ["Edge messages sent, for each agent",
                (sum_metric(fabric, "fabric_messages_sent_total") - messages)
                // len(agents)],
               ["Memory added to each agent, KiB",
                (sum(a.rss_kb() for a in agents) - memory) // len(agents)]])
