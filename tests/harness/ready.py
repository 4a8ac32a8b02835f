# SPDX-License-Identifier: Apache-2.0

"""Waits until a network says that it is ready, and sends nothing into it.

A test then gives its traffic one try.  Sending until something gets through
would hide lost frames, and would teach the agents what they failed to learn.
"""

import json
import socket
import time
from concurrent.futures import ThreadPoolExecutor

from daim.process import DEFAULT_TIMEOUT, run, wait_until

from harness import frames
from harness.switch import Bridge, appctl

ETH_P_ALL = 3
LINK_ADDRESS = frames.mac_bytes("01:80:c2:00:00:0e")
HELLO = b"DAIM\x02\x01"  # At offset 50: the magic, the version and the type.


def wait_ready(net, hosts=None, agents=None):
    """Waits until the ports of 'hosts' have stopped listening, and 'agents'
    show just the cables that work.  The defaults are all that are there."""
    hosts = net.hosts if hosts is None else hosts
    wait_host_ports([host.device for host in hosts
                     if isinstance(host.switch, Bridge)])
    if net.links:
        wait_until(linux_bridges_have_settled, "the LANs' spanning tree")
        wait_topology(agents or [a for a in net.agents if a.running()],
                      [link for link in net.links if link.works])
    wait_settled(agents or [a for a in net.agents if a.running()])


def wait_serving(agents):
    """Waits until each agent has a switch, and has settled."""
    wait_until(lambda: all(agent.json("show")["switches"] for agent in agents),
               "the agents' switches")
    wait_settled(agents)


def wait_settled(agents):
    """Waits until each switch has all the rules that its agent has for it."""
    wait_until(lambda: all(switch["settled"] for agent in agents
                           for switch in agent.json("show")["switches"]),
               "the switches to settle")


def wait_in_order(agent, bridges, link_ends, lan_ends=0):
    """For one agent's links that are not plain cables, such as bonds.  A link
    looks like a LAN for a moment if its first hello came too early."""
    def in_order():
        rows = agent.json("topology")["links"]
        return (sorted(kind for _, _, kind in shown_ends(rows))
                == ["lan"] * lan_ends + ["link"] * link_ends
                and lans_are_open(rows)
                and [switch["settled"] for switch in agent.json("show")[
                    "switches"]] == [True] * len(bridges))

    wait_until(in_order, "the agent to settle")


def lans_are_open(rows):
    lans = [row for row in rows if row["kind"] == "lan"]
    return ({row["lan"] for row in lans}
            == {row["lan"] for row in lans if row["floods"]})


def wait_host_ports(devices):
    """Waits until an agent takes each device for a host's port.

    daim-ctl does not show which ports are listening, so this watches the wire.
    A hello to the LAN address follows one to the link address on every port
    but a host's, where it comes alone."""
    last_sent, waiting = {}, set(devices)
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW,
                       socket.htons(ETH_P_ALL)) as sock:
        sock.setsockopt(socket.SOL_SOCKET, frames.SO_RCVBUFFORCE, 64 << 20)
        sock.settimeout(0.1)
        started = time.monotonic()
        while waiting:
            if time.monotonic() > started + DEFAULT_TIMEOUT:
                raise TimeoutError(f"no agent serves {sorted(waiting)}")
            try:
                frame, (device, _, direction, *_) = sock.recvfrom(64)
            except TimeoutError:
                continue
            if direction == socket.PACKET_OUTGOING and frame[50:56] == HELLO:
                # The socket may have been opened between the two of a pair.
                alone = (last_sent[device] != LINK_ADDRESS
                         if device in last_sent
                         else time.monotonic() > started + 0.05)
                last_sent[device] = frame[:6]
                if alone and frame[:6] != LINK_ADDRESS:
                    waiting.discard(device)


def linux_bridges_have_settled():
    return not any(port["state"] in ("listening", "learning")
                   for port in json.loads(run("bridge", "-j", "link")))


def expected_ends(links):
    """Returns what "daim-ctl topology" should say of each end of 'links'."""
    ends = [(switch.dpid, port,
             "lan" if not isinstance(far, Bridge)
             else "looped" if far is switch else "link")
            for link in links for switch, far, port
            in zip(link.switches, link.switches[::-1], link.ports)
            if isinstance(switch, Bridge)]

    # A LAN with one attachment looks like a host.
    alone = sum(kind == "lan" for _, _, kind in ends) == 1
    return sorted(end for end in ends if not (alone and end[2] == "lan"))


def shown_ends(rows):
    ends = []
    for row in rows:
        if row["kind"] in ("link", "border"):
            ends += [(row["dpid"], row["port"], "link"),
                     (row["peer"], row["peer_port"], "link")]
        elif row["kind"] not in ("silent", "one-way"):
            ends.append((row["dpid"], row["port"], row["kind"]))
    return sorted(ends)


def wait_topology(agents, links):
    """Waits until every agent shows 'links' and no others, no port that is
    listening, the same flood tree, and a way onto each LAN."""
    assert agents, "no agent is running"
    expected = expected_ends(links)
    views = []

    def agreed():
        with ThreadPoolExecutor(len(agents)) as pool:
            views[:] = pool.map(lambda a: a.json("topology")["links"], agents)
        trees = [sorted((row["dpid"], row["port"]) for row in rows
                        if row["floods"]) for rows in views]
        return (all(shown_ends(rows) == expected for rows in views)
                and all(tree == trees[0] for tree in trees)
                and lans_are_open([row for rows in views for row in rows]))

    try:
        wait_until(agreed, "the agents to agree on the links")
    except TimeoutError as error:
        raise TimeoutError(f"{error}\nexpected {expected}\n" + "\n".join(
            f"{agent.name} shows {rows}"
            for agent, rows in zip(agents, views))) from None


def wait_rstp(bridges):
    """Waits until the bridges have one root, and no port has yet to open."""
    def converged():
        shown = [appctl("rstp/show", bridge) for bridge in bridges]
        ports = [line.split()[1:3] for text in shown
                 for line in text.splitlines()
                 if "-eth" in "".join(line.split()[:1])]
        return (sum("This bridge is the root" in text for text in shown) == 1
                and all(state == "Forwarding" for role, state in ports
                        if role in ("Root", "Designated")))

    wait_until(converged, "RSTP to converge", 60)
