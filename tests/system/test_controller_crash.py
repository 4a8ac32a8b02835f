# SPDX-License-Identifier: Apache-2.0

"""An upstream controller or a module dies with packets in hand."""

import pytest

from harness import frames, wait_until
from harness.compose import (APPS, PATIENT, TO_MODULE, calls, change_setting,
                             drain, modules, udp, write_spec)
from harness.handoff import Connections
from harness.hub import RATE, Hub, assert_whole, start, upstream
from harness.openflow import MASTER, OF10, OF13

pytestmark = pytest.mark.usefixtures("forget_settings")

FENCE_XID = 0xda1afe2c
WAYS = pytest.mark.parametrize("protocols, version, role", [
    (None, OF13, None), (None, OF10, None), (None, OF13, MASTER),
    ("OpenFlow13", OF10, None)], ids=["1.3", "1.0", "master", "translated"])


def lone_module(net):
    return write_spec(net.dir / "a.xml", {"a": PATIENT}, calls("a"))


def start_stream(net, hub, protocols=None, **settings):
    if hub.server.version == OF10 and not protocols:
        protocols = "OpenFlow10"
    agent, _, h1, h2 = start(net, protocols, protocols != "OpenFlow10",
                             **settings)
    wait_until(lambda: hub.server.connections)
    drain(h1, h2)
    stream = Connections(h1, h2, RATE)
    hub.wait_serving()
    return agent, stream


@WAYS
def test_standby_gets_what_was_left(net, protocols, version, role):
    first, second = Hub(net, version, role), Hub(net, version, role)
    agent, stream = start_stream(net, first, protocols, fallback="none",
                                 upstream=f"{first.target},{second.target}")
    first.crash()
    second.wait_serving()
    assert_whole(stream)
    assert protocols or upstream(agent)["replayed"] >= 5


@WAYS
def test_restarted_controller_gets_what_was_left(net, protocols, version,
                                                 role):
    hub = Hub(net, version, role)
    agent, stream = start_stream(net, hub, protocols, fallback="none",
                                 upstream=hub.target)
    hub.crash()
    wait_until(lambda: upstream(agent)["closed"])
    sent = stream.sent
    wait_until(lambda: stream.sent > sent + 5)
    Hub(net, version, role, hub.port).wait_serving()
    assert_whole(stream)


@WAYS
def test_fallback_gets_what_was_left(net, protocols, version, role):
    hub = Hub(net, version, role)
    agent, stream = start_stream(net, hub, protocols, upstream=hub.target)
    hub.crash()
    wait_until(lambda: upstream(agent)["local"])
    stream.wait_flowing()
    assert_whole(stream)


def test_controller_that_dies_while_it_is_replaced(net):
    old, new = Hub(net), Hub(net)
    change_setting("upstream", old.target)
    _, stream = start_stream(net, old)
    old.hang()
    change_setting("upstream", new.target)
    new.wait_serving()
    old.server.close()
    assert_whole(stream)


def test_restarted_module_gets_what_was_left(net):
    hub = Hub(net)
    agent, stream = start_stream(net, hub, compose=lone_module(net),
                                 module=f"a={hub.target}")
    hub.crash()
    wait_until(lambda: modules(agent)["a"]["failures"] > 15)
    Hub(net, port=hub.port).wait_serving()
    assert_whole(stream)
    counters = modules(agent)["a"]
    assert counters["replayed"] == counters["failures"]


@pytest.mark.parametrize("how", ["upstream", "module", "backend"])
def test_os_ken_is_killed_and_restarted(net, monkeypatch, how):
    monkeypatch.setenv("HUB_VERSION", str(OF13))
    if how == "backend":
        port = net.free_port()
        app = net.spawn("daim-os-ken", f"--agent=tcp:127.0.0.1:{port}",
                        f"a={APPS / 'hub.py'}")
        settings = {"compose": lone_module(net), "netide": f"ptcp:{port}"}
    else:
        app = net.os_ken(APPS / "hub.py")
        settings = ({"upstream": app.target, "fallback": "none"}
                    if how == "upstream" else
                    {"compose": lone_module(net), "module": f"a={app.target}"})
    _, _, h1, h2 = start(net, **settings)
    stream = Connections(h1, h2, RATE)
    stream.wait_flowing()
    app.freeze()
    sent = stream.sent
    wait_until(lambda: stream.sent > sent + 5)
    app.kill()
    app.start()
    stream.wait_flowing()
    assert_whole(stream)


def scripted(net, *standbys, **settings):
    """Returns a controller's connection, which no longer answers echoes."""
    server = net.fake_controller()
    targets = ",".join(each.target for each in (server, *standbys))
    change_setting("upstream", targets)
    agent, bridge, h1, h2 = start(net, wait=False, **settings)
    connection = server.accept()
    connection.add_flow(TO_MODULE)
    connection.barrier()
    wait_until(lambda: upstream(agent)["relayed"])
    connection.handlers["ECHO_REQUEST"] = None
    return agent, server, connection, h1, h2


def pass_no_fence(connection, echo):
    if echo.xid != FENCE_XID:
        connection.reply(echo, "ECHO_REPLY", echo.body)


def test_answer_with_other_bytes_is_not_sent_twice(net):
    standby = net.fake_controller(handlers={"ECHO_REQUEST": pass_no_fence})
    _, server, first, h1, h2 = scripted(net, standby)
    request, reply, marker = (udp(h1, h2, sport) for sport in (1, 2, 3))
    h1.send(request)
    first.expect("PACKET_IN")
    first.packet_out(reply, h2.port)
    h2.tap.expect(reply)
    server.close()

    second = standby.accept()
    second.expect("PACKET_IN", lambda message: message.frame == request)
    second.packet_out(reply, h2.port)
    second.packet_out(marker, h2.port)
    h2.tap.expect(marker)
    assert len(h2.tap.received(reply)) == 1


def test_packet_that_was_ignored_is_not_replayed_after_a_fence(net):
    standby = Hub(net)
    agent, server, first, h1, h2 = scripted(net, standby)
    ignored = udp(h1, h2)
    h1.send(ignored)
    first.expect("PACKET_IN")
    for _ in range(2):
        first.reply(first.expect("ECHO_REQUEST", lambda message: message.xid
                                 == FENCE_XID), "ECHO_REPLY")
    first.barrier()
    server.close()
    drain(h1, h2)
    assert not h2.tap.received(ignored)


def test_fallback_respects_the_last_rules_of_the_controller(net):
    _, server, connection, h1, h2 = scripted(net)
    connection.add_flow("priority=9,udp,tp_dst=8,actions=flood,controller")
    connection.barrier()
    denied, copied, allowed = (udp(h1, h2, dport=port) for port in (7, 8, 9))
    h1.send(denied, copied, allowed)
    connection.expect("PACKET_IN", lambda message: message.frame == allowed)
    connection.add_flow("priority=9,udp,tp_dst=7,actions=drop")
    connection.barrier()
    server.close()
    h2.tap.expect(allowed)
    drain(h1, h2)
    assert not h2.tap.received(denied)
    assert len(h2.tap.received(copied)) == 1


def test_waiting_packets_are_bounded(net):
    port = net.free_port()
    agent = net.agent(listen=f"ptcp:{port}:127.0.0.1", fallback="none",
                      upstream="unix:nobody", echo_interval=100000)
    switch = net.fake_switch(f"tcp:127.0.0.1:{port}")
    wait_until(lambda: upstream(agent)["closed"])
    for number in range(1000):
        switch.packet_in(1, frames.udp(frames.mac(1), frames.mac(2),
                                       sport=number, payload=bytes(8000)))
    switch.sync()
    state = upstream(agent)
    assert state["waiting"] + state["dropped"] == 1000
    assert 100 < state["waiting"] < 300
