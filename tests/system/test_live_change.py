# SPDX-License-Identifier: Apache-2.0

"""Controllers and modules are replaced under load, and no packet is lost."""

import time

import pytest

from harness import wait_until
from harness.compose import (PATIENT, PATIENT_PROXY, add_hosts, calls,
                             change_setting, drain, modules, stats_request,
                             udp, wait_up, write_spec)
from harness.handoff import Connections
from harness.hub import RATE, Hub, assert_whole, start, upstream
from harness.openflow import (MASTER, OF10, OF13, SLAVE, STATS_DESC,
                              STATS_PORT_DESC)
from harness.pool import PATIENT as PATIENT_SWITCH, PATIENT_PEERS, Pool

pytestmark = pytest.mark.usefixtures("forget_settings")


@pytest.mark.parametrize("setting, protocols, version, role", [
    ("upstream", None, OF13, None), ("upstream", None, OF13, MASTER),
    ("upstream", "OpenFlow13", OF10, None), ("module", None, OF13, None)],
    ids=["relayed", "masters", "translated", "module"])
def test_change_loses_nothing(net, setting, protocols, version, role):
    hubs = Hub(net, version, role), Hub(net, version, role)
    prefix, settings = "", {}
    if setting == "module":
        prefix, settings = "a=", {"compose": write_spec(
            net.dir / "a.xml", {"a": PATIENT}, calls("a"))}
    change_setting(setting, prefix + hubs[0].target)
    agent, _, h1, h2 = start(net, protocols, **settings)
    stream = Connections(h1, h2, RATE)
    for turn in 1, 0, 1:
        hubs[not turn].wait_serving()
        change_setting(setting, prefix + hubs[turn].target)
        hubs[not turn].wait_dismissed()
        stream.collect()
    hubs[1].wait_serving()
    assert_whole(stream)
    assert [len(hub.server.connections) for hub in hubs] == [
        2 + bool(protocols), 2]
    assert "deciding locally" not in agent.log()


def test_old_controller_serves_until_the_new_one_answers(net):
    old = Hub(net)
    change_setting("upstream", old.target)
    agent, _, h1, h2 = start(net)
    drain(h1, h2)
    change_setting("upstream", "unix:nobody")
    state = wait_until(lambda: (state := upstream(agent))["error"] and state)
    assert (state["changing"], state["serving"]) == (1, old.target)
    drain(h1, h2)

    change_setting("upstream", f"unix:nobody,{old.target}")
    wait_until(lambda: not upstream(agent)["changing"])
    drain(h1, h2)
    assert len(old.server.connections) == 1


def test_old_module_serves_until_the_new_one_answers(net):
    old = Hub(net)
    change_setting("module", f"a={old.target}")
    agent, _, h1, h2 = start(net, compose=write_spec(
        net.dir / "a.xml", {"a": PATIENT}, calls("a")))
    wait_up(agent)
    change_setting("module", "a=unix:nobody")
    wait_until(lambda: "error" in modules(agent)["a"])
    assert modules(agent)["a"]["state"] == "changing"
    drain(h1, h2)


def test_each_controller_has_its_own_replies_and_settings(net):
    old, new = net.fake_controller(), net.fake_controller(
        handlers={"ECHO_REQUEST": None})
    change_setting("upstream", old.target)
    with net.batch():
        h1, h2 = add_hosts(net, net.bridge(agent=True))
    agent = net.agent(**PATIENT_PROXY)
    first = old.accept()
    first.add_flow("priority=0,actions=controller")
    first.request_role(SLAVE)
    wait_until(lambda: upstream(agent)["relayed"])

    change_setting("upstream", new.target)
    second = new.accept()
    kinds = {first: STATS_DESC, second: STATS_PORT_DESC}
    for xid in range(100):
        for connection, kind in kinds.items():
            connection.send("STATS_REQUEST", stats_request(OF13, kind), xid)
    for connection, kind in kinds.items():
        connection.barrier()
        assert [(m.xid, m.body[1]) for m in connection.received(
            "STATS_REPLY")] == [(xid, kind) for xid in range(100)]

    # A slave would get no packet.
    second.handlers["ECHO_REQUEST"] = first.handlers["ECHO_REQUEST"]
    second.reply(second.expect("ECHO_REQUEST"), "ECHO_REPLY")
    first.wait_closed()
    second.barrier()
    h1.send(udp(h1, h2))
    assert second.expect("PACKET_IN").frame == udp(h1, h2)
    assert not second.received("ROLE_REPLY")


@pytest.mark.parametrize("protocols, version", [
    (None, OF13), ("OpenFlow13", OF10)], ids=["relayed", "translated"])
def test_standby_takes_over(net, protocols, version):
    first, second = Hub(net, version), Hub(net, version)
    agent, _, h1, h2 = start(
        net, protocols, upstream=f"unix:nobody,{first.target},{second.target}")
    drain(h1, h2)
    assert upstream(agent)["serving"] == first.target
    assert not second.server.connections

    first.server.close()
    wait_until(lambda: upstream(agent)["serving"] == second.target)
    drain(h1, h2)
    assert second.count()
    assert "deciding locally" not in agent.log()


def start_pool(net, hub, how, hook):
    settings = {"upstream": hub.target} if how == "upstream" else {
        "module": f"a={hub.target}",
        "compose": write_spec(net.dir / "a.xml", {"a": PATIENT}, calls("a"))}
    pool = Pool(net, **PATIENT_PROXY, **PATIENT_PEERS, **settings)
    bridge = pool.bridge(hook, PATIENT_SWITCH,
                         "other_config:role-grace-ms=20000")
    h1, h2 = add_hosts(net, bridge)
    owner = pool.wait_settled(bridge)
    wait_until(bridge.flows, "the table-miss flow")
    return pool, bridge, owner, Connections(h1, h2, RATE)


@pytest.mark.parametrize("hook", [True, False], ids=["hook", "stock"])
@pytest.mark.parametrize("how", ["compose", "upstream"])
def test_hand_off_loses_nothing(net, how, hook):
    hub = Hub(net)
    pool, bridge, owner, stream = start_pool(net, hub, how, hook)
    for _ in range(3):
        hub.wait_serving()
        owner = "a" if owner == "b" else "b"
        pool.call("migrate", bridge.dpid, owner)
        pool.wait_settled(bridge, owner)
        stream.wait_flowing()
    assert_whole(stream)
    assert len(hub.server.connections) >= 4


@pytest.mark.parametrize("hook", [True, False], ids=["hook", "stock"])
@pytest.mark.parametrize("how", ["compose", "upstream"])
def test_slow_controller_loses_nothing_in_a_hand_off(net, how, hook):
    """It takes longer than the default settings would give it."""
    hub = Hub(net)
    pool, bridge, owner, stream = start_pool(net, hub, how, hook)
    hub.wait_serving()
    hub.hang()
    heir = "a" if owner == "b" else "b"
    net.spawn("daim-ctl", "-t", owner, "migrate", bridge.dpid, heir)
    time.sleep(2.5)
    hub.wake()
    pool.wait_settled(bridge, heir)
    stream.wait_flowing()
    assert_whole(stream)
