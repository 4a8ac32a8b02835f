# SPDX-License-Identifier: Apache-2.0

"""Bursts of pings between all hosts of a network from a file."""

import itertools
import socket
import time
from pathlib import Path
from typing import Any

import networkx

from common import table, target
from common.fabric_size import wait_for_reach
from common.networks import Port, counted
from daim.graph_file import read as read_graph
from harness import Net, frames
from harness.fabric import Fabric, Plan

ARP_TRIES = 5
PATIENCE = 20  # Seconds for a burst.


class Pingers:
    """Hosts that ask for an address, once a second, and then ping it once.
    They are played here because the kernel has one small table of neighbours
    for all its namespaces."""

    def __init__(self, hosts: list[Any]) -> None:
        self.ports = {host.mac: (Port(host, frames.ETH_ARP), Port(host))
                      for host in hosts}
        for port in itertools.chain(*self.ports.values()):
            port.socket.setsockopt(socket.SOL_SOCKET, frames.SO_RCVBUFFORCE,
                                   16 << 20)
        self.ips = {mac: f"10.1.{i // 250}.{i % 250 + 1}"
                    for i, mac in enumerate(self.ports)}
        self.unresolved: set[tuple[str, str]] = set()
        self.unanswered: set[tuple[str, str]] = set()

    def _serve(self, own: str) -> None:
        arp, echo = self.ports[own]
        for frame in map(frames.Frame, arp.read()):
            if frame.payload[24:28] != socket.inet_aton(self.ips[own]):
                continue
            elif frame.payload[7] == 1:
                arp.socket.send(frames.arp(own, self.ips[own],
                                           self.ips[frame.src], frame.src,
                                           reply=True))
            if (own, frame.src) in self.unresolved:
                self.unresolved.remove((own, frame.src))
                echo.socket.send(counted(own, frame.src, b"?"))
        for frame in map(frames.Frame, echo.read()):
            if frame.dst == own and frame.payload[:1] == b"?":
                echo.socket.send(counted(own, frame.src, b"!"))
            elif frame.dst == own:
                self.unanswered.discard((own, frame.src))

    def burst(self, sources: list[str]) -> int:
        """Has each source ping all others.  Returns how many got no answer."""
        self.unanswered = {(source, other) for source in sources
                           for other in self.ips if other != source}
        self.unresolved = set(self.unanswered)
        for second in range(PATIENCE):
            for own, other in self.unresolved if second < ARP_TRIES else []:
                self.ports[own][0].socket.send(
                    frames.arp(own, self.ips[own], self.ips[other]))
            end = time.monotonic() + 1
            while self.unanswered and time.monotonic() < end:
                for own in self.ports:
                    self._serve(own)
                time.sleep(0.01)
        return len(self.unanswered)


def measure(switches: list[str], cables: Any, plain: bool) -> list[float]:
    plan = Plan({"file": switches}, [f"{a}-{b}" for a, b in cables], switches)
    with Net() as net:
        fabric = Fabric(net, plan, rstp=plain, start=not plain)
        with net.batch():
            for bridge in net.bridges if plain else []:
                bridge.set("fail_mode=standalone")
        wait_for_reach(fabric.hosts, list(map(Port, fabric.hosts)))
        if not plain:
            net.wait_ready()

        pingers = Pingers(fabric.hosts)
        started = time.monotonic()
        lost = sum(pingers.burst([mac]) for mac in pingers.ips)
        return [lost, time.monotonic() - started,
                pingers.burst(list(pingers.ips))]


def bench_all_pairs(path: Path) -> None:
    """The peer has only the cables of a tree, which is the best that RSTP
    could do.  RSTP itself spans no more than 20 hops from its root."""
    graph = read_graph(path)
    names = {node: f"s{i + 1}" for i, node in enumerate(graph.nodes)}
    switches = list(names.values())
    cables = [(names[a], names[b]) for a, b in graph.cables()]
    whole = networkx.Graph(cables)
    tree = networkx.bfs_edges(whole, networkx.center(whole)[0])

    daim = measure(switches, cables, False)
    table(f"Each of the {len(names)} hosts of {path.name} pings all at once",
          ["Control", "Unanswered, hosts in turn", "Seconds",
           "Unanswered, hosts together"],
          [["DAIM", *daim],
           ["Plain bridges on a tree", *measure(switches, tree, True)]])
    target("pairs unanswered, hosts in turn", daim[0], at_most=0)
