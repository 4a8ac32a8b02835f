# SPDX-License-Identifier: Apache-2.0

"""What apps use on a real switch beyond plain rules, used by modules."""

import re
import struct

import pytest

from harness import attempt, frames, run, vsctl, wait_until
from harness.compose import (APPS, EXAMPLES, PATIENT, PATIENT_PROXY, Composed,
                             add_hosts, all_flows, calls, drain, forward_to,
                             modules, parallel, udp, wait_up, write_spec)
from harness.messages import (SWITCH, ask, encode, group, meter, ofp, parser,
                              tell)
from harness.openflow import (FLOOD, MASTER, OF10, OF13, SLAVE, TABLE,
                              encode_flow)

A, A_AND_B = {"a": PATIENT}, {"a": PATIENT, "b": PATIENT}


def from_many(src, dst, count):
    return [frames.udp(frames.mac(100 + i), dst.mac, src.ip, f"10.1.{i}.1",
                       payload=b"many") for i in range(count)]


@pytest.mark.parametrize("switch", [OF10, OF13], ids=["agent", "switch"])
def test_select_group_balances(net, exact_counters, switch):
    c = Composed(net, A, calls("a"), switch=switch)
    h1, h2, h3 = c.hosts
    tell(c["a"], group(ofp.OFPGT_SELECT, h2.port, h3.port))
    c.add_flows("a", "udp,actions=group:1")
    h1.send(*from_many(h1, h2, 60))

    def shares():
        return [len(host.tap.received(b"many")) for host in (h2, h3)]
    wait_until(lambda: sum(shares()) == 60)
    assert min(shares()) > 5
    wait_until(lambda: "packet_count=60," in ask(
        c["a"], parser.OFPGroupStatsRequest(SWITCH)))
    assert switch == OF10 or "type=select" in c.bridge.ofctl("dump-groups")


def test_groups_are_a_modules_own_and_fail_over_in_the_switch(net):
    c = Composed(net, A_AND_B, parallel("pass", "a", "b"))
    h1, h2, h3 = c.hosts
    for name, ports, port in ("a", (2, 3), 2000), ("b", (3, 2), 2001):
        tell(c[name], group(ofp.OFPGT_FF, *ports))
        c.add_flows(name, f"udp,tp_dst={port},actions=group:1")
    h1.send(udp(h1, h2), udp(h1, h2, dport=2001))
    h2.tap.expect(udp(h1, h2))
    h3.tap.expect(udp(h1, h2, dport=2001))
    c.settle("a")

    c.agent.kill()
    vsctl("del-port", f"{c.bridge}-eth2")
    run("ovs-appctl", "revalidator/purge")
    h1.send(udp(h1, h2))
    h3.tap.expect(udp(h1, h2))


@pytest.mark.parametrize("switch", [OF10, OF13], ids=["agent", "switch"])
def test_meter_limits(net, exact_counters, switch):
    c = Composed(net, A_AND_B, calls("a", "b"), switch=switch)
    h1, h2, _ = c.hosts
    tell(c["a"], meter(5))
    c.add_flows("a", "udp,tp_dst=2000,actions=meter:1")
    c.add_flows("b", f"udp,actions={h2.port}")
    h1.send(udp(h1, h2))
    h2.tap.expect(udp(h1, h2))
    c.settle("a")
    h1.send(*[udp(h1, h2)] * 99)
    drain(h1, h2)
    assert len(h2.tap.expect(udp(h1, h2), 4)) < 50
    wait_until(lambda: "packet_in_count:100 " in ask(
        c["a"], parser.OFPMeterStatsRequest(SWITCH)))
    assert "meter:" not in ask(c["b"], parser.OFPMeterStatsRequest(SWITCH))
    assert switch == OF10 or "rate=5" in c.bridge.ofctl("dump-meters")


def test_registers_resubmits_and_labels(net):
    c = Composed(net, A_AND_B, calls("a", "b"))
    h1, h2, _ = c.hosts
    c.add_flows("a", "udp,actions=load:7->reg3[],resubmit(,5)",
                "table=5,ip,reg3=7,actions=push_mpls:0x8847,set_mpls_label:9")
    c.add_flows("b", f"mpls,mpls_label=9,reg3=0,actions={h2.port}")
    for count in 1, 2:
        h1.send(udp(h1, h2))
        h2.tap.expect(struct.pack("!HI", 0x8847, 0x9140), count)
        c.settle("a")


@pytest.mark.parametrize("version, in_backend", [
    (2, False), (3, False), (5, False), (6, False), (3, True), (6, True)])
def test_module_speaks_any_version(net, monkeypatch, version, in_backend):
    monkeypatch.setenv("HUB_VERSION", str(version))
    if in_backend:
        settings = {"netide": f"punix:{net.dir}/netide"}
        net.spawn("daim-os-ken", f"--agent=unix:{net.dir}/netide",
                  f"a={APPS}/hub.py")
    else:
        hub = (net.testcontroller("-O", "OpenFlow11") if version == 2
               else net.os_ken(APPS / "hub.py"))
        settings = {"module": f"a={hub.target}"}
    with net.batch():
        bridge = net.bridge(agent=True)
        h1, h2 = net.host(bridge), net.host(bridge)
    agent = net.agent(compose=write_spec(net.dir / "a.xml", A, calls("a")),
                      **settings)
    wait_up(agent)
    wait_until(bridge.flows)
    assert h1.reaches(h2)
    assert f"up, on OpenFlow1{version - 1}" in agent.log()


def test_bundle_is_all_or_nothing(net):
    c = Composed(net, A, calls("a"), switch=OF10)
    h1, h2, h3 = c.hosts

    def commit(*flows):
        """Bundles came with 1.4, and are an extension of 1.3."""
        for flow in flows:
            c["a"].send("EXPERIMENTER", struct.pack(
                "!III2xH", 0x4f4e4600, 2301, 7, 1) + flow,
                xid=int.from_bytes(flow[4:8], "big"))
        xid = c["a"].send("EXPERIMENTER", struct.pack(
            "!IIIHH", 0x4f4e4600, 2300, 7, 4, 1))
        return str(c["a"].expect(where=lambda m: m.xid == xid))

    assert "COMMIT_REPLY" in commit(encode_flow(OF13, "udp,actions=2"))
    assert "MSG_FAILED" in commit(encode_flow(OF13, "udp,actions=3"),
                                  encode_flow(OF13, "tcp,actions=group:9"))
    drain(h1, h2)
    assert not h3.tap.received()


@pytest.mark.parametrize("version", [5, 6], ids=["1.4", "1.5"])
@pytest.mark.parametrize("how", ["module", "upstream"])
def test_bundles_of_later_versions(net, monkeypatch, how, version):
    monkeypatch.setenv("BUNDLER_VERSION", str(version))
    app = net.os_ken(APPS / "bundler.py")
    with net.batch():
        bridge = net.bridge(agent=True, protocols="OpenFlow13")
        h1, h2, h3 = add_hosts(net, bridge, 3)
    h3.tap.clear()
    net.agent(**PATIENT_PROXY, **{
        "upstream": app.target, "fallback": "none"} if how == "upstream" else {
        "module": f"a={app.target}",
        "compose": write_spec(net.dir / "a.xml", A, calls("a"))})
    wait_until(lambda: "done" in app.log() and bridge.flows())
    assert re.findall(r"refused: (\w+)", app.log()) == [
        "OFPBAC_BAD_OUT_GROUP", "OFPBFC_MSG_FAILED", "OFPBFC_OUT_OF_BUNDLES"]
    drain(h1, h2)
    assert not h3.tap.received(lambda frame: frame.src == h1.mac)


def test_own_packet_that_looks_like_an_earlier_one(net):
    c = Composed(net, A, calls("a"))
    h1, h2, h3 = c.hosts
    frame = udp(h1, h3)
    h1.send(frame)
    c["a"].expect("PACKET_IN")
    wait_until(lambda: modules(c.agent)["a"]["slowest_us"], "its fence")
    c["a"].packet_out(frame, FLOOD, in_port=h2.port)
    h1.tap.expect(frame)
    h3.tap.expect(frame)
    assert not h2.tap.received(frame)


def test_no_flood_flag_of_a_spanning_tree(net):
    c = Composed(net, A, calls("a"), module=OF10)
    h1, h2, h3 = c.hosts
    mac = re.search(r"3\(.*addr:(\S+)", c.bridge.ofctl("show"))[1]
    c.add_flows("a", "actions=flood")
    drain(h1, h3)
    for config, copies in (16, 0), (0, 1):
        c["a"].send("PORT_MOD", struct.pack(
            "!H6sII8x", 3, frames.mac_bytes(mac), config, 16))
        c.settle("a")
        h3.tap.clear()
        drain(h1, h2)
        c["a"].packet_out(udp(h1, h3), 3)
        h3.tap.expect(udp(h1, h3))
        assert len(h3.tap.received()) == 1 + copies
    assert not c["a"].received("ERROR")


def test_module_hears_of_a_ttl_that_runs_out(net):
    c = Composed(net, A, calls("a"))
    h1, h2, _ = c.hosts
    tell(c["a"], parser.OFPSetAsync(SWITCH, [7, 0], [7, 0], [15, 0]))
    c.add_flows("a", f"ip,actions=dec_ttl,{h2.port}")
    dying = bytearray(udp(h1, h2))
    dying[22] = 1

    # The second meets the composed rule.
    for count in 1, 2:
        h1.send(bytes(dying), udp(h1, h2))
        message = c["a"].expect("PACKET_IN")
        assert message.frame == dying and "invalid_ttl" in str(message)
        h2.tap.expect(b"", count)
        c.settle("a")
    assert len(h2.tap.received()) == 2


@pytest.mark.parametrize("settings, seen", [
    ({}, 5), ({"ask_modules": "connection"}, 1)])
def test_inspecting_rule_gets_every_packet(net, settings, seen):
    c = Composed(net, A, calls("a"), **settings)
    h1, h2, _ = c.hosts
    c.add_flows("a", "priority=9,udp,actions=controller")
    c["a"].handlers["PACKET_IN"] = forward_to(h2.port)
    for count in range(1, 6):
        h1.send(udp(h1, h2))
        h2.tap.expect(udp(h1, h2), count)
        wait_until(lambda: seen > 1 or "udp" in "".join(c.bridge.flows()))
        c.settle("a")
    assert len(c["a"].received("PACKET_IN")) == seen


@pytest.mark.parametrize("shape", [
    "{}{}", "<ParallelCall>{}{}</ParallelCall>"], ids=["before", "beside"])
def test_default_deny_needs_silence_to_drop(net, exact_counters, shape):
    firewall = net.os_ken(EXAMPLES / "allowlist.py")
    hub = net.fake_controller(version=OF10,
                              handlers={"PACKET_IN": forward_to(FLOOD)})
    with net.batch():
        bridge = net.bridge(agent=True)
        h1, h2 = net.host(bridge), net.host(bridge)
    path = write_spec(net.dir / "spec.xml", A_AND_B,
                      shape.format(calls("a"), calls("b")))
    agent = net.agent(compose=path,
                      module=[f"a={firewall.target}", f"b={hub.target}"])
    wait_up(agent)
    wait_until(bridge.flows)
    assert "call a, silence is no opinion" in attempt(
        "daim-agent", "--check", f"--compose={path}").stdout.replace(
            ", priority 0", "")
    wait_until(lambda: modules(agent)["a"]["rules"])
    drain(h1, h2)
    drain(h1, h2)
    wait_until(lambda: modules(agent)["a"]["unopposed"] == 2)
    assert agent.log().count('emptyResultAction="drop"') == 1

    write_spec(path, A_AND_B, shape.format(
        '<ModuleCall module="a" emptyResultAction="drop"/>', calls("b")))
    agent.ctl("modules", "reload")
    h1.send(udp(h1, h2))
    assert h1.reaches(h2)
    assert not h2.tap.received(udp(h1, h2))


def test_edited_packet_goes_through_later_stages(net):
    c = Composed(net, A_AND_B, calls("a", "b"))
    h1, h2, _ = c.hosts
    c["a"].handlers["PACKET_IN"] = lambda module, message: module.packet_out(
        udp(h1, h2, dport=int.from_bytes(message.frame[36:38], "big") + 1),
        h2.port, in_port=message.in_port)
    c.add_flows("b", "udp,tp_dst=23,actions=drop")
    h1.send(udp(h1, h2, dport=22), udp(h1, h2, dport=79))
    h2.tap.expect(udp(h1, h2, dport=80))
    assert len(h2.tap.received()) == 1


def test_statistics_before_a_barrier_see_a_rule_deleted_after_it(net):
    c = Composed(net, A, calls("a"))
    c.add_flows("a", "cookie=0xa,udp,actions=2")
    c["a"].send_raw(b"".join(map(encode, [
        parser.OFPFlowStatsRequest(SWITCH), parser.OFPBarrierRequest(SWITCH),
        parser.OFPFlowMod(SWITCH, command=ofp.OFPFC_DELETE,
                          out_port=ofp.OFPP_ANY, out_group=ofp.OFPG_ANY)])))
    assert "cookie=0xa" in str(c["a"].expect("STATS_REPLY"))
    assert "cookie" not in str(c["a"].request("STATS_REQUEST",
                                              all_flows(OF13)))


def test_roles_and_features(net):
    c = Composed(net, A, calls("a"))
    for request, word in [
            (parser.OFPGroupFeaturesStatsRequest(SWITCH), "fast failover"),
            (parser.OFPMeterFeaturesStatsRequest(SWITCH), "max_bands:8"),
            (parser.OFPTableFeaturesStatsRequest(SWITCH, 0), "icmpv6_{")]:
        assert word in ask(c["a"], request)
    assert c["a"].request_role(SLAVE, 5).type == "ROLE_REPLY"
    assert "STALE" in str(c["a"].request_role(MASTER, 4))
    xid = c["a"].add_flow("udp,actions=2")
    assert "IS_SECONDARY" in str(c["a"].expect("ERROR",
                                               lambda m: m.xid == xid))


def test_packet_out_to_table_and_missed_lookups(net, exact_counters):
    c = Composed(net, A, calls("a"), module=OF10)
    h1, h2, _ = c.hosts
    c.add_flows("a", f"dl_vlan_pcp=3,actions={h2.port}")
    hit, miss = (frames.ethernet(h1.mac, h2.mac, vlan=5, pcp=pcp)
                 for pcp in (3, 4))
    c["a"].packet_out(hit, TABLE, in_port=h1.port)
    h2.tap.expect(lambda frame: frame.src == h1.mac)
    h1.send(miss)
    c["a"].expect("PACKET_IN")
    assert "lookup=2, matched=1" in str(
        c["a"].request("STATS_REQUEST", struct.pack("!H2x", 3)))


def test_icmpv6_type_and_code_can_be_set(net):
    c = Composed(net, A, calls("a"))
    h1, h2, _ = c.hosts
    c.add_flows("a", "icmp6,actions=set_field:129->icmpv6_type,"
                f"set_field:7->icmpv6_code,{h2.port}")
    h1.send(frames.ethernet(h1.mac, h2.mac, struct.pack(
        "!IHBB32xB7x", 6 << 28, 8, 58, 64, 128), 0x86dd))
    assert h2.tap.expect(b"")[0][54:56] == bytes([129, 7])
