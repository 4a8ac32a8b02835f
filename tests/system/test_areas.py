# SPDX-License-Identifier: Apache-2.0

"""Areas that share no database, and Linux bridges as legacy LANs."""

import json
import re
import subprocess
from pathlib import Path

import pytest

from harness import frames, run, wait_until
from harness.fabric import (Fabric, Plan, Stream, assert_announces_itself,
                            assert_broadcasts_arrive_once, heavy_stream,
                            new_mark, rates, settled)


def neighbors(agent, *prefix):
    return agent.json("areas", *prefix)["neighbors"]


def attachments(agent):
    return [link for link in agent.json("topology")["links"]
            if link["kind"] == "lan"]


def learned_on(lan, host):
    entries = json.loads(run("bridge", "-j", "fdb", "show", "br", lan))
    return [entry["ifname"] for entry in entries if entry["mac"] == host.mac]


def test_ring_of_areas_prefers_direct_borders(net):
    fabric = settled(net, Plan.of(
        "a1-a2 a2-a3 a3-b1 a1-c1 c1-b1", "a1 b1 c1",
        **{"eu/de/berlin": "a1 a2 a3", "eu/fr": "b1", "us": "c1"}), ipv6=True)
    h1, h2, _ = fabric.hosts
    agent = fabric.agents["a1"]
    assert not net.unreachable()
    assert h1.send_tcp(h2) == 1 << 20
    assert_broadcasts_arrive_once(fabric.hosts)

    # The way through "us" has fewer hops.
    assert agent.json("trace", h1.ip, h2.ip)["areas"] == ["eu/de/berlin",
                                                          "eu/fr"]
    assert sorted(row["area"] for row in neighbors(agent)) == ["eu/fr", "us"]
    assert [row["area"] for row in neighbors(agent, "eu")] == ["eu/fr"]
    assert not neighbors(agent, "eu/f")
    assert len(agent.json("topology", "eu/de")["switches"]) == 3

    picture = agent.ctl("--dot", "topology")
    assert picture.count("subgraph cluster") == 3
    subprocess.run(["dot", "-Tsvg"], input=picture.encode(), check=True,
                   stdout=subprocess.DEVNULL)

    stream = Stream(h1, h2)
    for harm in fabric["a3-b1"].cut, fabric["a3-b1"].silence:
        wait_until(lambda: len(agent.json("trace", h1.ip, h2.ip)["areas"])
                   == 2, "the direct border")
        harm()
        stream.wait_flowing()
        net.wait_ready()
        assert_broadcasts_arrive_once(fabric.hosts)
        fabric["a3-b1"].mend()


def test_equal_labels_do_not_make_one_area(net):
    bridges = [net.bridge(name, agent=name, dpid=1) for name in ("s1", "s2")]
    agents = [net.agent(name, area="lab") for name in ("s1", "s2")]
    for _ in range(2):
        net.link(*bridges)
    hosts = [net.host(bridge) for bridge in bridges]
    wait_until(lambda: [row["kind"] for row in neighbors(agents[0])]
               == ["border", "border"], "two border links")
    net.wait_ready()
    assert_broadcasts_arrive_once(hosts)
    assert hosts[0].reaches(hosts[1])


def test_heavy_flows_spread_over_borders_of_different_agents(net):
    fabric = settled(net, Plan.of("a1-a2 b1-b2 a1-b1 a2-b2", "a1 a1 b1 b1",
                                  a="a1 a2", b="b1 b2"))
    h1, h2, h3, h4 = fabric.hosts
    borders = fabric["a1-b1"], fabric["a2-b2"]
    agent = fabric.agents["a1"]

    borders[1].cut()
    net.wait_ready()
    assert not net.unreachable()
    streams = heavy_stream(h1, h3), heavy_stream(h2, h4)
    for stream in streams:
        stream.wait_flowing()
    firsts = [stream.sent for stream in streams]
    borders[1].mend()
    wait_until(lambda: all(ends[0] > 500e3 for ends in rates(borders, 0.3)),
               "both borders to carry a flow")
    wait_until(lambda: [row["kbps"] > 500 for row in neighbors(agent)]
               == [True, True], "the load to be listed")
    for stream, first in zip(streams, firsts):
        assert stream.stop(first) == 0


def test_the_load_of_a_border_is_listed_while_it_lasts(net):
    fabric = settled(net, Plan.of("a1-b1 a1-b1", "a1 b1", a="a1", b="b1"))
    agent = fabric.agents["a1"]
    stream = Stream(*fabric.hosts, size=1000)
    wait_until(lambda: sorted((row["kbps"] > 500, row["flows"])
                              for row in neighbors(agent))
               == [(False, 0), (True, 1)], "the load to be listed")

    stream.stop()
    wait_until(lambda: [row["kbps"] + row["flows"]
                        for row in neighbors(agent)] == [0, 0],
               "the load to fall")


def test_split_area_is_joined_through_its_neighbour(net):
    fabric = settled(net, Plan.of("a1-a2 a1-b1 a2-b1", "a1 a2 b1",
                                  a="a1 a2", b="b1"))
    h1, h2, _ = fabric.hosts
    stream = Stream(h1, h2)
    stream.wait_flowing()
    fabric["a1-a2"].cut()
    stream.wait_flowing()
    net.wait_ready()
    assert_broadcasts_arrive_once(fabric.hosts)
    assert fabric.agents["a1"].json("trace", h1.ip, h2.ip)["areas"] == [
        "a", "b", "a"]


def assert_is_answered(host, peer):
    assert host.reaches(peer, wait=2)


@pytest.mark.parametrize("first_frame", [
    assert_announces_itself, assert_is_answered,
], ids=["broadcast", "request"])
def test_host_moves_between_areas_and_onto_a_lan(net, first_frame):
    fabric = settled(net, Plan.of("a1-a2 a1-b1 a2-lan b1-lan", "a1 a2 b1 lan",
                                  a="a1 a2", b="b1"))
    h1, h2, h3, h4 = fabric.hosts
    streams = [Stream(host, h2) for host in (h1, h3, h4)]
    for place in "b1", "lan", "a1":
        for stream in streams:
            stream.wait_flowing()
        h2.move(fabric[place])
        net.wait_ready()
        first_frame(h2, h1)
    for stream in streams:
        stream.wait_flowing()


@pytest.mark.parametrize("stp", [False, True], ids=["plain", "stp"])
def test_lan_in_a_loop_with_two_areas(net, stp):
    fabric = settled(net, Plan.of(
        "a1-a2 a2-b1 a1-lan a2-lan b1-lan lan-far", "a1 b1 lan far",
        stp=stp, a="a1 a2", b="b1"))
    h1, h2, h3, h4 = fabric.hosts
    agent = fabric.agents["a1"]
    cables = {fabric[name].dpid: fabric[f"{name}-lan"]
              for name in ("a1", "a2", "b1")}

    def active():
        ports = [row for row in attachments(agent)
                 if row["state"] == "forwarding"]
        return len(ports) == 1 and cables[ports[0]["dpid"]]

    def check_lan(link):
        assert_broadcasts_arrive_once(fabric.hosts)
        assert not net.unreachable()
        assert learned_on("lan", h1) == [link.devices[1]]
        assert learned_on("lan", h2) == [link.devices[1]]
        assert learned_on("lan", h3) == [h3.device]
        assert learned_on("far", h4) == [h4.device]

    wait_until(lambda: len(attachments(agent)) == 3, "three attachments")
    check_lan(wait_until(active, "one active attachment"))

    # Each way separately: the bridges must be told of the change, since the
    # host that they are sending to says nothing.
    streams = Stream(h4, h1), Stream(h2, h3)
    for harm in "silence", "cut":
        lost = active()
        getattr(lost, harm)()
        for stream in streams:
            stream.wait_flowing()
        wait_until(lambda: active() not in (lost, False), "a spare")
        net.wait_ready()
        check_lan(active())
        lost.mend()
        wait_until(lambda: len(attachments(agent)) == 3 and active(),
                   "three attachments")


def test_silent_cable_to_a_lan_is_mended_without_agents(net):
    fabric = Fabric(net, Plan.of("s1-s2 s1-lan s2-lan", "s1 lan", a="s1 s2"))
    agent = fabric.agents["s1"]
    h1, h2 = fabric.hosts
    wait_until(lambda: len(attachments(agent)) == 2, "two attachments")
    fabric["s2-lan"].silence()
    wait_until(lambda: not any(map(attachments, fabric.agents.values())),
               "no attachment")
    net.wait_ready()

    # h2 has never spoken, so neither switch knows whose cable still works.
    assert_announces_itself(h1, h2)
    assert_broadcasts_arrive_once(fabric.hosts)
    net.wait_ready()

    for agent in fabric.agents.values():
        agent.kill()
    fabric["s2-lan"].mend()
    assert_broadcasts_arrive_once(fabric.hosts)


def test_areas_meet_through_two_lans_alone(net):
    fabric = Fabric(net, Plan.of("a1-x b1-x a1-y b1-y", "a1 b1 x y",
                                 a="a1", b="b1"))
    agent = fabric.agents["a1"]
    wait_until(lambda: sorted(row["state"] for row in attachments(agent))
               == ["blocked"] + ["forwarding"] * 3, "one spare attachment")
    net.wait_ready()
    assert_broadcasts_arrive_once(fabric.hosts)
    assert not net.unreachable()
    assert [row["kind"] for row in neighbors(agent)] == ["lan", "lan"]

    mark = new_mark()
    h1 = fabric.hosts[0]
    h1.send(h1.frame(frames.mac(999), mark))
    for host in fabric.hosts[1:]:
        assert len(host.tap.expect(mark)) == 1


def test_example_loses_no_ping_where_a_learning_controller_does():
    example = Path(__file__).parents[2] / "examples/areas/three-areas.py"
    output = run("daim-sandbox", "daim-python", example, "--loops=more",
                 timeout=180)
    ours, theirs = re.findall(r"(\d+)%", output)
    assert int(ours) == 100 > int(theirs)
