# SPDX-License-Identifier: Apache-2.0

"""A module's tables outlast its connection and its agent, as a switch's do."""

import re
import struct

import pytest

from harness import appctl, frames, vsctl, wait_until
from harness.compose import (PATIENT, TO_MODULE, Composed, add_hosts,
                             all_flows, calls, change_setting, drain, modules,
                             udp, wait_up, write_spec)
from harness.messages import SWITCH, ask, group, meter, ofp, parser, tell
from harness.openflow import OF10, OF13, encode_flow
from harness.pool import PATIENT as PATIENT_SWITCH, PATIENT_PEERS, Pool

A = {"a": PATIENT}


def change_rule(module, command, flow):
    body = bytearray(encode_flow(module.version, flow)[8:])
    body[49 if module.version == OF10 else 17] = command
    module.send("FLOW_MOD", bytes(body))


def rules(module):
    """Returns each rule as text, without what changes by itself."""
    reply = str(module.request("STATS_REQUEST", all_flows(module.version)))
    return sorted(re.sub(r"(duration|n_packets|n_bytes)=\S+ ", "", line)
                  for line in reply.splitlines()[1:])


def tables(module):
    return rules(module) + [
        line for request in (parser.OFPGroupDescStatsRequest(SWITCH),
                             parser.OFPMeterConfigStatsRequest(SWITCH))
        for line in ask(module, request).splitlines()[1:]]


def backups(bridge):
    return [flow for flow in bridge.flows() if "cookie=0xda1d" in flow]


def restart(c, end="kill"):
    """Returns the module's next connection, on which it has sent nothing."""
    getattr(c.agent, end)()
    c.agent.start()
    return c.controllers["a"].accept()


def fill(module, h1, h2, h3):
    """Acts as a proactive app and as a reactive one.  Returns its tables."""
    tell(module, group(ofp.OFPGT_FF, h2.port), meter(1000))
    for flow in (TO_MODULE, "priority=9,cookie=7,udp,tp_dst=23,actions=drop",
                 "priority=8,udp,tp_dst=20/0xfffc,actions=goto_table:3",
                 "udp,tp_dst=2000,actions=meter:1,goto_table:3",
                 "table=3,send_flow_rem,actions=group:1"):
        module.add_flow(flow)
    module.barrier()
    h1.send(udp(h1, h3, dport=53))
    module.expect("PACKET_IN")
    module.add_flow(f"idle_timeout=900,udp,tp_dst=53,actions={h3.port}")
    module.barrier()
    filled = tables(module)
    assert len(filled) > 7 and not module.received("ERROR")
    return filled


def assert_kept(module, filled, h1, h2, h3):
    assert tables(module) == filled
    denied, learned, allowed = (udp(h1, h2, sport=1, dport=port)
                                for port in (23, 53, 2000))
    h2.tap.clear()
    h3.tap.clear()
    h1.send(denied, learned, allowed)
    h2.tap.expect(allowed)
    h3.tap.expect(learned)
    assert not h2.tap.received(denied) and not module.received("PACKET_IN")


def test_new_target_finds_the_tables(net, forget_settings):
    servers = net.fake_controller(), net.fake_controller()
    change_setting("module", f"a={servers[0].target}")
    hosts = add_hosts(net, net.bridge(agent=True), 3)
    agent = net.agent(compose=write_spec(net.dir / "a.xml", A, calls("a")))
    old = servers[0].accept()
    wait_up(agent)
    filled = fill(old, *hosts)
    change_setting("module", f"a={servers[1].target}")
    old.wait_closed()
    assert_kept(servers[1].accept(), filled, *hosts)


def test_tables_outlast_the_connection_to_the_switch(net):
    c = Composed(net, A, calls("a"))
    filled = fill(c["a"], *c.hosts)
    appctl("bridge/reconnect", c.bridge)
    assert_kept(c.controllers["a"].accept(), filled, *c.hosts)


@pytest.mark.parametrize("event, hook", [
    ("hand-off", True), ("hand-off", False), ("crash", True)])
def test_next_owner_finds_the_tables(net, event, hook):
    server = net.fake_controller()
    pool = Pool(net, compose=write_spec(net.dir / "a.xml", A, calls("a")),
                module=f"a={server.target}", **{} if hook else PATIENT_PEERS)
    bridge = pool.bridge(hook, PATIENT_SWITCH)
    hosts = add_hosts(net, bridge, 3)

    def wait_for_module():
        owner = pool.wait_settled(bridge)
        wait_up(pool[owner])
        return owner, server.connections[-1]
    owner, old = wait_for_module()
    filled = fill(old, *hosts)
    if event == "crash":
        pool[owner].kill()
    else:
        pool.call("migrate", bridge.dpid, "a" if owner == "b" else "b")
    old.wait_closed()
    assert_kept(wait_for_module()[1], filled, *hosts)


@pytest.mark.parametrize("switch, module", [(OF10, OF10), (OF10, OF13),
                                            (OF13, OF10), (OF13, OF13)])
def test_changes_outlast_a_crash(net, switch, module):
    c = Composed(net, A, calls("a"), switch=switch, module=module)
    tag = "mod_vlan_vid:5" if module == OF10 else "mod_dl_src:2:0:0:0:0:5"
    c.add_flows("a", "tcp,actions=2", "udp,actions=2",
                f"hard_timeout=900,ip,nw_dst=10.0.0.0/8,actions={tag},3")
    first = rules(c["a"])
    second = restart(c)
    assert rules(second) == first
    change_rule(second, ofp.OFPFC_DELETE, "udp,actions=drop")
    change_rule(second, ofp.OFPFC_MODIFY, "tcp,actions=3")
    second.barrier()
    before = rules(second)
    assert "udp" not in str(before) and "tcp actions=output:3" in str(before)
    assert "10.0.0.0/8" in str(before)
    assert rules(restart(c)) == before


def test_rule_that_a_later_one_overlaps_outlasts_a_crash(net):
    c = Composed(net, A, calls("a"))
    c.add_flows("a", "check_overlap,tcp,actions=2", "ip,actions=2")

    # That puts it last in the switch's copy.
    change_rule(c["a"], ofp.OFPFC_MODIFY, "tcp,actions=drop")
    c["a"].barrier()
    before = rules(c["a"])
    assert "check_overlap" in str(before)
    assert rules(restart(c)) == before


def test_counters_and_ages_go_on(net, exact_counters):
    c = Composed(net, A, calls("a"))
    h1, h2, _ = c.hosts
    c.add_flows("a", f"udp,actions={h2.port}")
    drain(h1, h2)

    def read(module):
        age, count = re.search(
            r"duration=([\d.]+)s.*n_packets=(\d+).*udp",
            str(module.request("STATS_REQUEST", all_flows(OF13)))).groups()
        return float(age), int(count)
    wait_until(lambda: read(c["a"]) > (1, 0) and read(c["a"])[1] == 1)
    age, count = read(restart(c, "stop"))
    assert age > 1 and count == 1


def test_no_flood_flag_outlasts_a_crash(net):
    c = Composed(net, A, calls("a"), module=OF10)
    mac = re.search(r"3\(.*addr:(\S+)", c.bridge.ofctl("show"))[1]
    c["a"].send("PORT_MOD", struct.pack("!H6sII8x", 3, frames.mac_bytes(mac),
                                        16, 16))
    c.settle("a")
    assert str(restart(c).request("FEATURES_REQUEST")).count("NO_FLOOD") == 1


def test_damaged_copy_is_mended(net):
    c = Composed(net, A, calls("a"))
    c.add_flows("a", "udp,actions=2")
    before, count = rules(c["a"]), len(backups(c.bridge))
    c.bridge.ofctl("del-flows")
    wait_until(lambda: len(backups(c.bridge)) == count)

    c.agent.kill()
    note = max(re.findall(r"note:(\S+)", "\n".join(backups(c.bridge))),
               key=len).split(".")
    c.bridge.add_flows(*(
        f"table=198,cookie=0xda1d000000000000,dl_dst={frames.mac(length)},"
        f"actions=note:{'.'.join(note[:length])}" for length in range(1, 70)))
    c.agent.start()
    assert rules(c.controllers["a"].accept()) == before
    wait_until(lambda: len(backups(c.bridge)) == count)


def test_flush_while_no_agent_runs_empties_the_tables(net):
    c = Composed(net, A, calls("a"))
    assert rules(c["a"])
    c.agent.stop()
    c.bridge.ofctl("del-flows")
    c.agent.start()
    assert not rules(c.controllers["a"].accept())


def test_switch_without_room_keeps_no_part(net):
    c = Composed(net, A, calls("a"))
    h1, h2, _ = c.hosts
    vsctl("--id=@t", "create", "Flow_Table", "flow_limit=3", "--", "set",
          "Bridge", c.bridge, "flow_tables:198=@t")
    c.add_flows("a", *(f"{kind},actions={h2.port}"
                       for kind in ("udp", "tcp", "arp")))
    wait_until(lambda: "refused a copy of the modules' tables" in c.agent.log()
               and not backups(c.bridge))
    drain(h1, h2)
    assert modules(c.agent)["a"]["rules"] == 4


@pytest.mark.parametrize("switch", [OF10, OF13])
def test_agent_without_a_composition_clears_up(net, switch):
    c = Composed(net, A, calls("a"), switch=switch)
    c.add_flows("a", "udp,actions=2")
    assert backups(c.bridge)
    c.agent.kill()
    net.agent()
    wait_until(lambda: not re.search("cookie=0xda1[cd]",
                                     "".join(c.bridge.flows())))
