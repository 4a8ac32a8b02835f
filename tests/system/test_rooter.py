# SPDX-License-Identifier: Apache-2.0

"""The Rooter, and the drawings that daim-ctl makes."""

import json
from xml.etree import ElementTree

import pytest

from harness import CommandError, run, wait_until

LABELS = ["eu/de/berlin", "eu/de/bonn", "eu/den"]


def chain(net, labels=LABELS, **settings):
    """Cables a row of areas, each of one switch and one host."""
    agents = [net.agent(area=label, **settings) for label in labels]
    with net.batch():
        bridges = [net.bridge(agent=agent) for agent in agents]
        for bridge in bridges:
            net.host(bridge)
        for a, b in zip(bridges, bridges[1:]):
            net.link(a, b)
    net.wait_ready()
    assert not net.unreachable()
    return agents


def labels(agent, *prefix):
    return sorted(area["label"]
                  for area in agent.json("rooter", *prefix)["areas"]
                  if area["agents"])


def drawing(agent, *command):
    """Returns the graph as Graphviz understood it."""
    return json.loads(run("dot", "-Tjson", input=agent.ctl("--dot", *command)))


def cluster_titles(agent):
    """From the SVG: Graphviz 14's JSON garbles text with a backslash."""
    svg = run("dot", "-Tsvg", input=agent.ctl("--dot", "topology"))
    return [text.text for text in ElementTree.fromstring(svg).iterfind(
        ".//{*}g[@class='cluster']/{*}text")]


def test_graph_paths_prefixes_and_expiry(net):
    rooter = net.database()
    agents = chain(net, root_db=rooter, root_expiry=2)
    h1, _, h3 = net.hosts
    wait_until(lambda: len(agents[0].json("rooter")["edges"]) == 4, "edges")

    assert labels(agents[0]) == LABELS
    assert labels(agents[0], "eu/de") == LABELS[:2]
    assert len(drawing(agents[0], "rooter")["edges"]) == 2
    path = wait_until(lambda: agents[0].json("rooter", h1.ip, h3.mac)["path"])
    assert [step["label"] for step in path] == LABELS
    with pytest.raises(CommandError, match="no area has published"):
        agents[0].json("rooter", h1.ip, "10.9.9.9")

    agents[2].kill()
    wait_until(lambda: labels(agents[0]) == LABELS[:2], "the area to expire")
    wait_until(lambda: len(rooter.rows("Publication")) == 2, "its row to go")


def test_forwarding_does_not_need_the_rooter(net):
    rooter = net.database()
    rooter.kill()
    agents = chain(net, root_db=rooter)
    assert agents[0].json("show")["rooter"]["view"] == "stale"

    rooter.start()
    wait_until(lambda: labels(agents[0]) == LABELS, "every area to publish")


def test_a_lan_is_a_step_of_a_path(net):
    agents = [net.agent(area=label, root_db=rooter, root_expiry=2)
              for rooter in [net.database()] for label in "ab"]
    lan = net.lan("lan")
    for agent in agents:
        bridge = net.bridge(agent=agent)
        net.host(bridge)
        net.link(bridge, lan)
    net.wait_ready()
    assert not net.unreachable()

    def steps():
        path = agents[0].json("rooter", *(h.ip for h in net.hosts))["path"]
        return [step.get("label", "lan") for step in path]

    wait_until(lambda: steps() == ["a", "lan", "b"], "a path over the LAN")


def test_topology_draws_clusters_and_keeps_text_as_text(net):
    odd = r'"]; x -- y; <b>&lt; \N\ '.strip()
    agents = chain(net, [odd, "plain"])
    net.link(net.bridges[0], net.bridges[0])

    def blocked_edges():
        edges = drawing(agents[0], "topology").get("edges", [])
        return [edge for edge in edges if "blocked" in edge.get("label", "")]

    assert wait_until(blocked_edges)[0]["style"] == "dashed"
    assert sorted(cluster_titles(agents[0])) == [odd, "plain"]
    assert len(drawing(agents[0], "topology")["objects"]) == 4
    with pytest.raises(CommandError, match="only for topology and rooter"):
        agents[0].ctl("--dot", "show")
