# SPDX-License-Identifier: Apache-2.0

"""Switches move between agents, and survive the loss of any party."""

import random

import pytest

from harness import CommandError, appctl, vsctl, wait_until
from harness.handoff import role_show, wait_owner
from harness.pool import (EXCLUSIVE, PATIENT, PATIENT_PEERS, REPLAY, Pool,
                          unpatched_switch)

HOOK, FOUR_PHASE = True, False
METHODS = pytest.mark.parametrize("hook", [HOOK, FOUR_PHASE],
                                  ids=["hook", "four-phase"])


def shared_switch(net, hook, names="a b", *columns, protocols=None, **options):
    """Returns a pool, a bridge that "a" owns, and a stream across it."""
    pool = Pool(net, names, **options)
    with net.batch():
        bridge = pool.bridge(hook, *columns or [PATIENT], protocols=protocols)
        hosts = net.host(bridge), net.host(bridge)
    pool.wait_settled(bridge)
    pool.place(bridge, "a")
    return pool, bridge, pool.start_stream(*hosts)


def patient_switch(net, hook, names="a b", **options):
    """The same, for a test in which no agent fails."""
    return shared_switch(net, hook, names, **PATIENT_PEERS, **options)


def adopted_switch(net, **options):
    """The same, but "a" adopts the bridge, and "b" only advertises."""
    pool = Pool(net, "", **options)
    pool.add("a", listen=None, advertise=None)
    with net.batch():
        bridge = net.bridge(None, PATIENT, agent="a")
        hosts = net.host(bridge), net.host(bridge)
    pool.add("b")
    pool.wait_settled(bridge, "a")
    return pool, bridge, pool.start_stream(*hosts)


def assert_exactly_once(stream):
    stream.wait_flowing(20)
    tally = stream.finish()
    assert (tally.lost, tally.doubled) == (0, 0)


def assert_recovers(stream):
    stream.wait_flowing(20)
    assert stream.finish(patience=0).doubled == 0


def replay_if(hook):
    """Returns a bridge's columns, and what holds when it loses its owner."""
    return ([REPLAY], assert_exactly_once) if hook else ([], assert_recovers)


def kill_when_behind(agent, stream):
    agent.freeze()
    stalled = stream.sent
    wait_until(lambda: stream.sent > stalled + 50, "a backlog")
    agent.kill()


def shuttle(pool, bridge, stream, times, names="ba"):
    for i in range(times):
        name = names[i % len(names)]
        assert pool.call("migrate", bridge.dpid, name)["to"] == name
        assert name in pool.handlers(bridge)
        stream.wait_flowing()


def set_peer_timeout(ms):
    vsctl("set", "Open_vSwitch", ".", f"external_ids:daim-peer-timeout={ms}")


def metric(agent, name):
    return sum(float(line.split()[-1])
               for line in agent.ctl("metrics").splitlines()
               if line.split("{")[0].split()[0] == f"daim_{name}")


@METHODS
@pytest.mark.parametrize("version", ["OpenFlow10", "OpenFlow13"])
def test_moves_lose_and_double_nothing(net, hook, version):
    pool, bridge, stream = patient_switch(net, hook, "a b c",
                                          protocols=version)
    shuttle(pool, bridge, stream, 60, "bcacba")
    assert_exactly_once(stream)

    row = pool.switches()[bridge.dpid]
    assert row["method"] == ("hook" if hook else "four-phase")
    assert metric(pool["b"], "handoffs_in_total") >= 20
    assert sum(metric(agent, "packet_ins_total")
               for agent in net.agents) >= stream.sent
    if version == "OpenFlow13":
        assert role_show(bridge)["generation id"] == str(row["epoch"])


@pytest.mark.skipif(not unpatched_switch(), reason='needs "make ovs-stock"')
def test_four_phases_on_an_unpatched_switch(net):
    net.vswitchd.restart(unpatched_switch())
    try:
        # It ignores the policy, and the agents must see that.
        pool, bridge, stream = patient_switch(net, HOOK)
        shuttle(pool, bridge, stream, 40)
        assert_exactly_once(stream)
        assert pool.switches()[bridge.dpid]["method"] == "four-phase"
    finally:
        net.vswitchd.stop()


def test_debug_log_tells_each_transition_and_its_cause(net):
    pool = Pool(net, "", **PATIENT_PEERS, verbose=[
        f"{module}:dbg" for module in ("switch_role", "switch_row", "handoff",
                                       "liveness", "db_session", "adoption")])
    a, b = pool.add("a", adopt=True), pool.add("b")
    net.bridge(agent="a")
    bridge = pool.bridge(FOUR_PHASE)
    pool.wait_settled(bridge)
    pool.place(bridge, "a")
    pool.call("migrate", bridge.dpid, "b")
    pool.call("drain", "a")
    switch = f"switch {bridge.dpid}"
    expected = {
        a: ["loading -> current: its rows are in",
            "bridge s1: free -> adopted: it is marked for this agent",
            f"{switch}: marking -> flushing: a marker came back",
            f"{switch}: owner -> standby: it is handing the switch off",
            "member a: up -> draining: its row says so"],
        b: [f"{switch}: roles unknown -> standard: it granted the equal role",
            f"{switch}: none -> probing: migrate command",
            f"{switch}: standby -> owner: the switch answered",
            f'{switch}: writing owner "b", phase none']}
    for agent, lines in expected.items():
        for line in lines:
            wait_until(lambda: line in agent.log(), line)


def test_moves_double_nothing_under_a_rate_limit(net):
    """The limiter drops packets, and lets markers overtake the rest."""
    pool, bridge, stream = patient_switch(net, FOUR_PHASE)
    stream.set_rate(3000)
    rows = vsctl("--bare", "--columns=_uuid", "list", "Controller")
    for row in rows.split():
        vsctl("set", "Controller", row, "controller_rate_limit=100",
              "controller_burst_limit=25")
    stream.wait_flowing(200)
    for name in "ba" * 10:
        pool.call("migrate", bridge.dpid, name)
        pool.wait_settled(bridge, name)
    stream.wait_flowing()
    tally = stream.finish(patience=0)
    assert 0 < tally.lost < tally.sent and not tally.doubled


def test_new_owner_goes_on_with_hosts_links_and_flows(net):
    pool = Pool(net, match="l2", idle_timeout=60, **PATIENT_PEERS)
    with net.batch():
        ring = [pool.bridge(hook, PATIENT) for hook in (True, False, False)]
        for i, bridge in enumerate(ring):
            net.link(bridge, ring[i - 1])
            net.host(bridge)
    for bridge in ring:
        pool.wait_settled(bridge)
        pool.place(bridge, "a")
    net.wait_ready()
    assert not net.unreachable()
    wait_until(lambda: len(pool["b"].json("hosts")["hosts"]) == 3)
    wait_until(lambda: len(pool["b"].json("topology")["links"]) == 3)
    stream = pool.start_stream(*net.hosts[:2])
    stream.wait_flowing(50)

    def carried():
        flow, = ring[0].flows(f"dl_src={net.hosts[0].mac},"
                              f"dl_dst={net.hosts[1].mac}")
        return float(flow.split("duration=")[1].split("s")[0])

    age = carried()
    pool.call("drain", "a")
    pool["a"].stop()
    assert len(pool["b"].json("hosts")["hosts"]) == 3
    assert len(pool["b"].json("topology")["links"]) == 3
    assert not net.unreachable()
    assert carried() > age
    assert_exactly_once(stream)


def test_old_owner_leaves_no_rule_behind(net):
    """A draining owner's changes can land after the new one's audit."""
    pool = Pool(net, match="l2", idle_timeout=60, **PATIENT_PEERS)
    with net.batch():
        bridge = pool.bridge(HOOK, "other_config:role-probe-ms=20000",
                             "other_config:role-grace-ms=20000")
        net.host(bridge), net.host(bridge)
    pool.wait_settled(bridge)
    pool.place(bridge, "a")
    pool["a"].freeze()
    pool.call("migrate", bridge.dpid, "b", via="b")
    wait_until(lambda: pool["b"].json("show")["switches"][0]["settled"])
    bridge.add_flows("table=201,cookie=0xda19800000000001,in_port=99,"
                     "actions=drop")
    assert bridge.flows("table=201,in_port=99")
    pool["a"].thaw()
    wait_until(lambda: not bridge.flows("table=201,in_port=99"),
               "the new owner to remove the rule")
    assert not net.unreachable()


def test_new_connections_cross_switches_that_are_moving(net):
    pool = Pool(net, "a b c", **PATIENT_PEERS)
    with net.batch():
        ring = [pool.bridge(hook, PATIENT) for hook in (True, False) * 2]
        for i, bridge in enumerate(ring):
            net.link(bridge, ring[i - 1])
        hosts = net.host(ring[0]), net.host(ring[2])
    for bridge in ring:
        pool.wait_settled(bridge)
    wait_until(lambda: all(len(agent.json("topology")["links"]) == 4
                           for agent in net.agents), "the links to be known")
    stream = pool.start_stream(*hosts, rate=200)
    choose = random.Random(1).choice
    for _ in range(40):
        pool.call("migrate", choose(ring).dpid, choose("abc"))
        stream.wait_flowing(3)
    assert_exactly_once(stream)


def test_standbys_are_added_and_removed_without_a_flush(net):
    pool = Pool(net, "")
    pool.add("a", listen=None, advertise=None)
    bridge = net.bridge(None, PATIENT, agent="a")
    hosts = net.host(bridge), net.host(bridge)
    stream = pool.start_stream(*hosts)
    bridge.add_flows("priority=99,dl_type=0x1234,actions=drop")

    standby = pool.add("b")
    pool.wait_settled(bridge, "a")
    assert role_show(bridge)[standby.target]["role"] == "slave"
    wait_until(lambda: pool.switches()[bridge.dpid]["method"] == "hook")
    shuttle(pool, bridge, stream, 3)

    assert standby.stop() == 0
    wait_until(lambda: standby.target not in vsctl("get-controller", bridge))
    pool.wait_settled(bridge, "a")
    assert bridge.flows("dl_type=0x1234")
    assert_exactly_once(stream)

    vsctl("remove", "Bridge", bridge, "external_ids", "daim-agent")
    wait_until(lambda: "role-policy" not in vsctl("list", "Bridge", bridge))
    assert "role-replay" not in vsctl("list", "Bridge", bridge)


def test_adopted_bridge_loses_nothing_when_its_agent_dies(net):
    pool, bridge, stream = adopted_switch(net)
    wait_until(lambda: "replay" in role_show(bridge), "replay to be on")
    kill_when_behind(pool["a"], stream)
    assert_exactly_once(stream)


def test_local_agent_is_upgraded_under_traffic(net):
    pool, bridge, stream = adopted_switch(net)
    assert pool["a"].stop() == 0
    assert pool.handlers(bridge) == ["b"]
    stream.wait_flowing(20)

    pool["a"].start()
    pool.wait_settled(bridge, "a")
    assert pool.switches()[bridge.dpid]["reason"] == (
        "the local agent is preferred")
    assert_exactly_once(stream)


def test_pin_lasts_until_auto_or_the_agent_dies(net):
    pool, bridge, stream = adopted_switch(net)
    pool["a"].ctl("migrate", bridge.dpid, "b")
    pool["a"].restart()
    pool.wait_settled(bridge, "b")
    assert pool.switches()[bridge.dpid]["pinned"]

    pool["b"].ctl("migrate", bridge.dpid, "auto")
    pool.wait_settled(bridge, "a")
    assert_exactly_once(stream)

    pool["a"].ctl("migrate", bridge.dpid, "b")
    pool["b"].kill()
    wait_until(lambda: pool.switches()[bridge.dpid]["owner"] == "a")
    assert not pool.switches()[bridge.dpid]["pinned"]


def test_agents_follow_a_hand_off_made_in_the_switch(net):
    pool, bridge, stream = shared_switch(net, HOOK)
    for name in "bab":
        appctl("role/handoff", bridge, pool[name].target)
        pool.wait_settled(bridge, name)
    assert_exactly_once(stream)


@pytest.mark.parametrize("version", ["OpenFlow10", "OpenFlow13"])
def test_agents_see_the_hook_come_and_go(net, version):
    pool, bridge, stream = patient_switch(net, HOOK, protocols=version)
    vsctl("remove", "Bridge", bridge, "other_config", "role-policy")
    wait_until(lambda: all(pool.switches(name)[bridge.dpid]["method"]
                           == "four-phase" for name in "ab"))
    shuttle(pool, bridge, stream, 4)
    bridge.set(EXCLUSIVE)
    shuttle(pool, bridge, stream, 4)
    assert pool.switches()[bridge.dpid]["method"] == "hook"
    assert_exactly_once(stream)


@METHODS
def test_drain_and_sigterm_lose_nothing(net, hook):
    pool, bridge, stream = patient_switch(net, hook)
    assert pool["b"].json("drain", "a")["moved"] == 1
    assert pool.states("b") == {"a": "draining", "b": "up"}
    assert pool.handlers(bridge, "b")
    pool.wait_settled(bridge, "b")
    with pytest.raises(CommandError, match=f"can take: {bridge.dpid}"):
        pool["a"].ctl("drain", "b")

    pool["b"].ctl("drain", "b", "undo")
    pool["b"].ctl("drain", "a", "undo")
    assert pool["b"].stop() == 0
    assert pool.handlers(bridge) == ["a"]
    wait_until(lambda: pool.states()["b"] == "down", "its farewell")
    assert_exactly_once(stream)


@METHODS
def test_standby_takes_over_from_a_killed_owner(net, hook):
    columns, check = replay_if(hook)
    pool, bridge, stream = shared_switch(net, hook, "a b", PATIENT, *columns)
    kill_when_behind(pool["a"], stream)
    check(stream)
    pool["a"].start()
    pool.wait_settled(bridge, "b")


@METHODS
def test_frozen_owner_wakes_up_a_standby(net, hook):
    columns, check = replay_if(hook)
    pool, bridge, stream = shared_switch(net, hook, "a b", PATIENT, *columns)
    pool["a"].freeze()
    bridge.set("other_config:role-probe-ms=250")
    wait_until(lambda: pool.handlers(bridge, "b"), "b to take over")
    bridge.set(PATIENT)
    stream.wait_flowing(20)
    pool["a"].thaw()
    pool.wait_settled(bridge, "b")
    check(stream)


def test_hook_fails_over_with_the_database_down(net):
    pool, bridge, stream = shared_switch(net, HOOK, "a b", PATIENT, REPLAY)
    pool.db.kill()
    kill_when_behind(pool["a"], stream)
    wait_owner(bridge, pool["b"].target)
    assert_exactly_once(stream)
    assert pool["b"].json("pool")["view"] == "stale"

    pool.db.start()
    wait_until(lambda: pool.switches()[bridge.dpid]["owner"] == "b")


def test_move_to_a_frozen_agent_is_called_off(net):
    pool, bridge, stream = shared_switch(net, FOUR_PHASE)
    pool["b"].freeze()
    with pytest.raises(CommandError, match='no live agent is named "b"'):
        pool["a"].ctl("migrate", bridge.dpid, "b")
    pool["b"].thaw()
    pool.wait_settled(bridge, "a")
    assert_exactly_once(stream)


def test_switch_restart_leaves_one_owner(net):
    pool, bridge, stream = patient_switch(net, FOUR_PHASE)
    pool.call("migrate", bridge.dpid, "b")
    net.vswitchd.kill()
    net.vswitchd.start()
    pool.wait_settled(bridge, "b")
    assert_recovers(stream)


def test_raft_cluster_and_relay(net):
    """Each agent has a server of its own, so a lock would prove nothing."""
    pool = Pool(net, "", members=3)
    set_peer_timeout(PATIENT_PEERS["peer_timeout"])
    leader = pool.db.leader()
    followers = [s for s in pool.db.servers if s is not leader]
    for name, server in zip("abc", [*followers, pool.db.add_relay()]):
        pool.add(name, db=server.remote)
    with net.batch():
        bridge = pool.bridge(FOUR_PHASE)
        hosts = net.host(bridge), net.host(bridge)
    pool.wait_settled(bridge)
    stream = pool.start_stream(*hosts, rate=500)
    shuttle(pool, bridge, stream, 15, "bca")

    racers = [net.spawn("daim-ctl", "-t", name, "migrate", bridge.dpid, name)
              for name in "abc" * 2]
    assert [racer.wait() for racer in racers] == [0] * 6
    pool.wait_settled(bridge)

    leader.kill()
    pool.db.leader()
    pool.wait_in_touch()
    for name in "bc":
        pool[name].ctl("migrate", bridge.dpid, name)
    assert_exactly_once(stream)
    set_peer_timeout(1000)
    pool["c"].kill()
    wait_until(lambda: pool.handlers(bridge), "a standby to take over")
    pool.wait_settled(bridge)


def test_frame_from_a_host_is_never_a_marker(net):
    pool, bridge, stream = patient_switch(net, FOUR_PHASE)
    epoch = pool.switches()[bridge.dpid]["epoch"]
    for name in "baba":
        epoch += 1
        look_alike = (bytes.fromhex("02da1a000001 02da1a000002 88b6")
                      + b"MARKER" + epoch.to_bytes(8, "big")).ljust(60, b"\0")
        net.hosts[0].send(look_alike)
        pool.call("migrate", bridge.dpid, name)
    wait_until(lambda: "02:da:1a:00:00:02" in pool["a"].ctl("hosts"),
               "it to be taken for an ordinary frame")
    assert_exactly_once(stream)


def test_commands_name_what_is_wrong(net):
    pool = Pool(net, "a")
    bridge = pool.bridge(HOOK)
    pool.wait_settled(bridge, "a")
    pool.add("b")
    wait_until(lambda: "b" in pool.states("a"), "b to join")
    cases = {("migrate", "s9", "a"): '"s9" is not a datapath id',
             ("migrate", "ff", "a"): "no agent is connected to switch "
                                     "00000000000000ff",
             ("migrate", 1, "c"): 'no live agent is named "c"; agents: a b',
             ("migrate", 1, "b"): "not connected to b; it is connected to: a",
             ("drain", "c"): 'no live agent is named "c"',
             ("drain", "a", "now"): 'expected "undo"'}
    commands = [net.spawn("daim-ctl", "-t", "a", *args) for args in cases]
    for command, message in zip(commands, cases.values()):
        assert command.wait() == 1 and message in command.log()
    assert pool["b"].json("migrate", bridge.dpid, "a")["from"] == "a"


def test_agent_without_a_database_is_a_pool_of_one(net):
    agent = net.agent("solo")
    bridge = net.bridge(agent=agent)
    wait_until(lambda: agent.json("pool")["switches"])
    assert agent.json("migrate", bridge.dpid, "solo")["from"] == "solo"
    assert [row["owns"] for row in agent.json("pool")["agents"]] == [1]
    assert role_show(bridge)["generation id"] == "none"
    assert agent.stop() == 0


def test_senseless_rows_do_no_harm(net):
    pool, bridge, stream = adopted_switch(net)
    rows = [("Member", {"name": "x" * 500, "revision": 1, "state": "up"}),
            ("Member", {"name": "odd\n\"", "revision": -1, "state": "up",
                        "advertise": "ptcp:6640",
                        "switches": ["set", ["zz", "", "1/", "/", "1/2/3",
                                             "challenge:\n" + "x" * 999]]}),
            ("Pulse", {"name": "odd\n\"", "interval": -5, "capacity": -1,
                       "rates": ["map", [["zz", -1]]]}),
            ("Ownership", {"dpid": "none", "revision": 1, "phase": "?"})]
    pool.db.transact(
        *({"op": "insert", "table": table, "row": row} for table, row in rows),
        {"op": "delete", "table": "Leader", "where": []},
        {"op": "delete", "table": "Ownership",
         "where": [["dpid", "==", bridge.dpid]]})
    wait_until(lambda: "odd\n\"" in pool.states())
    pool.wait_settled(bridge, "a")
    shuttle(pool, bridge, stream, 2)
    assert "ptcp" not in vsctl("get-controller", bridge)
    assert_exactly_once(stream)
