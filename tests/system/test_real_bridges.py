# SPDX-License-Identifier: Apache-2.0

"""Bridges as operators have them go on working when they are adopted."""

import socket

import pytest

from harness import appctl, frames, vsctl, wait_until
from harness.fabric import Stream, assert_broadcasts_arrive_once, new_mark
from harness.frames import BROADCAST
from harness.host import Host, disable_tx_offload, ip, set_down
from harness.pool import Pool
from harness.ready import wait_in_order

either_way = pytest.mark.parametrize("forwarding", ["tables", "flows"])
RARP = b"\x80\x35"
RING = (0, 1), (1, 2), (2, 0)


def bridges_with_hosts(net, n):
    with net.batch():
        bridges = [net.bridge(agent=True) for _ in range(n)]
        return bridges, [net.host(bridge) for bridge in bridges]


def ring(net):
    bridges, hosts = bridges_with_hosts(net, 3)
    with net.batch():
        for a, b in RING:
            net.link(bridges[a], bridges[b])
    return bridges, hosts


def adopt(net, links=None, bridges=None, lan_ends=0, **settings):
    agent = net.agent(**settings)
    wait_in_order(agent, bridges or net.bridges,
                  2 * (len(net.links) if links is None else links), lan_ends)
    return agent


def copies(send, mark, hosts, at):
    """Calls 'send', and counts the copies at 'hosts' once 'at' has one."""
    taps = [host.tap for host in hosts]
    send()
    at.tap.expect(mark)
    for _ in range(6):  # Each lets a copy cross one more bridge.
        appctl("version")
    return [len(tap.received(mark)) for tap in taps]


def udp(source, to, mark, **options):
    """For an IP address that no host has, so that none answers."""
    return frames.udp(source.mac, getattr(to, "mac", to), source.ip,
                      "192.0.2.1", payload=mark, **options)


def udp_copies(source, to, hosts, at=None, **options):
    mark = new_mark()
    return copies(lambda: source.send(udp(source, to, mark, **options)), mark,
                  hosts, at or to)


def assert_one_network(net, hosts=None):
    assert not net.unreachable(hosts)
    assert_broadcasts_arrive_once(hosts or net.hosts)


def add_bond(net, near, far, *columns, far_columns=None):
    """Cables 'near' to 'far' twice.  The far ends are a bond if it has
    'far_columns', and else plain ports.  Returns the near ends."""
    ends = [[switch.new_device() for _ in range(2)] for switch in (near, far)]
    for a, b in zip(*ends):
        net.add_veth(a, b)
        ip(f"link set {b} up")
    for switch, devices, bond in zip((near, far), ends,
                                     (columns, far_columns)):
        if bond:
            vsctl("add-bond", switch, f"{devices[0]}b", *devices, *bond, *[
                word for device in devices for word in (
                    "--", "set", "Interface", device,
                    f"ofport_request={switch.ports[device]}")])
        else:
            for device in devices:
                switch.attach(device)
    wait_until(lambda: all(f"member {device}: enabled" in appctl("bond/show")
                           for device in ends[0]), "the bond")
    return ends[0]


LACP = "bond_mode=balance-tcp", "lacp=active"


@either_way
def test_lacp_bond_to_a_plain_switch(net, forwarding):
    (bridge,), _ = bridges_with_hosts(net, 1)
    rack = net.bridge("rack", "fail_mode=standalone")
    net.host(rack), net.host(rack)
    add_bond(net, bridge, rack, *LACP, far_columns=LACP)
    agent = adopt(net, bridges=[bridge], forwarding=forwarding)
    assert_one_network(net)
    assert "|WARN|" not in agent.log()


@either_way
@pytest.mark.parametrize("mode", ["balance-slb", "active-backup"])
def test_bond_to_two_plain_ports(net, forwarding, mode):
    (bridge,), (near,) = bridges_with_hosts(net, 1)
    rack = net.bridge("rack", "fail_mode=standalone")
    far = net.host(rack)
    members = add_bond(net, bridge, rack, f"bond_mode={mode}")
    peers = [net.tap(device) for device in list(rack.ports)[1:]]
    agent = adopt(net, bridges=[bridge], forwarding=forwarding)
    assert_one_network(net)

    mark = new_mark()
    near.send(*[frames.ethernet(frames.mac(n), far.mac, mark)
                for n in range(100, 116)])
    far.tap.expect(mark, 16)
    assert sum(bool(tap.received(mark)) for tap in peers) == (
        2 if mode == "balance-slb" else 1)

    # The switch fails over by itself, either way.
    streams = Stream(near, far), Stream(far, near)
    for member in members:
        for stream in streams:
            stream.wait_flowing()
        agent.freeze()
        set_down(member)
        wait_until(lambda: f"{member}: disabled" in appctl("bond/show"))
        for stream in streams:
            stream.wait_flowing()
        agent.thaw()
        ip(f"link set {member} up")
        wait_until(lambda: f"{member}: enabled" in appctl("bond/show"))


def test_frame_in_the_name_of_a_bonds_host_leaves_it_there(net):
    """A move has the agent flood a probe as the first host that it learned."""
    bridge = net.bridge(agent=True)
    for name in "ab":
        rack = net.bridge(name, "fail_mode=standalone")
        net.host(rack)
        add_bond(net, bridge, rack, "bond_mode=balance-slb")
    first, second = net.hosts
    here, there = net.host(bridge), net.host(bridge)
    adopt(net, bridges=[bridge])
    assert udp_copies(first, BROADCAST, [second], second) == [1]

    assert udp_copies(here, first, [first]) == [1]
    there.send(udp(here, first, b"moved"))
    second.tap.expect(lambda frame: frame[6:14] == frames.mac_bytes(first.mac)
                      + RARP)
    first.tap.expect(b"moved")
    assert udp_copies(first, BROADCAST, [second], second) == [1]


@either_way
def test_bonds_as_links_of_a_ring(net, forwarding):
    bridges, _ = bridges_with_hosts(net, 3)
    bonds = [add_bond(net, bridges[a], bridges[b], *LACP, far_columns=LACP)
             for a, b in RING]
    agent = adopt(net, links=3, forwarding=forwarding)
    assert_one_network(net)

    for members in bonds:
        set_down(members[0])
    wait_until(lambda: appctl("bond/show").count(": disabled\n  may") == 6)
    wait_in_order(agent, bridges, 6)
    assert_one_network(net)


def test_standby_on_another_host_knows_the_bond(net):
    pool = Pool(net, "")
    pool.add("a", listen=None, advertise=None)
    standby = pool.add("b")
    bridge = net.bridge(agent="a")
    net.host(bridge)
    rack = net.bridge("rack", "fail_mode=standalone")
    net.host(rack), net.host(rack)
    add_bond(net, bridge, rack, *LACP, far_columns=LACP)
    pool.wait_settled(bridge, "a")
    standby.ctl("migrate", bridge.dpid, "b")
    pool.wait_settled(bridge, "b")
    wait_in_order(standby, [bridge], 0)
    assert_one_network(net)


def test_no_flood_set_after_adoption(net):
    (bridge,), _ = bridges_with_hosts(net, 1)
    net.host(bridge), net.host(bridge)
    h1, h2, h3 = net.hosts
    adopt(net)
    assert udp_copies(h1, BROADCAST, net.hosts, h2) == [0, 1, 1]
    bridge.ofctl("mod-port", h3.device, "no-flood", version="OpenFlow10")
    wait_until(lambda: udp_copies(h1, BROADCAST, net.hosts, h2) == [0, 1, 0],
               "floods to pass the port by")
    assert h3.reaches(h1)


def test_bonds_as_attachments_to_a_lan(net):
    bridges, _ = bridges_with_hosts(net, 2)
    net.link(*bridges)
    rack = net.bridge("rack", "fail_mode=standalone")
    net.host(rack)
    add_bond(net, bridges[0], rack, *LACP, far_columns=LACP)
    add_bond(net, bridges[1], rack, "bond_mode=active-backup")
    adopt(net, bridges=bridges, lan_ends=2)
    assert_one_network(net)


def container(net, bridge, device="eth0"):
    """Makes a host of an internal port, in a namespace of its own."""
    vsctl("add-port", bridge, device, "--", "set", "Interface", device,
          "type=internal")
    number = len(net.hosts) + 1
    host = Host(net, f"h{number}", frames.mac(number), f"10.0.0.{number}",
                None)
    net.hosts.append(host)
    disable_tx_offload(device)
    ip(f"link set {device} netns {host.namespace}")
    with host.entered():
        ip(f"link set {device} address {host.mac} up",
           f"address add {host.ip}/16 dev eth0")
    return host


@pytest.mark.parametrize("adopted_first", [False, True])
def test_internal_port_in_a_container(net, adopted_first):
    (bridge,), _ = bridges_with_hosts(net, 1)
    agent = adopted_first and adopt(net)
    container(net, bridge)
    bridge.set("other_config:dp-desc=changed")
    wait_in_order(agent or net.agent(), [bridge], 0)
    assert_one_network(net)


def test_local_port(net):
    bridges, hosts = ring(net)
    ip(f"link set {bridges[0]} up",
       f"address add 10.0.0.9/16 dev {bridges[0]}")
    adopt(net)
    assert [host.reaches("10.0.0.9") for host in hosts] == [True] * 3


def assert_in_band_arp_arrives_once(bridges, hosts, remote):
    for bridge in bridges:
        wait_until(lambda: f"arp_spa={remote}" in appctl(
            "bridge/dump-flows", bridge), "the in-band rules")
    mark = new_mark()
    request = frames.arp(hosts[0].mac, remote, "10.0.0.99") + mark
    assert copies(lambda: hosts[0].send(request), mark, hosts,
                  hosts[2]) == [0, 1, 1]


@either_way
def test_in_band_rules_for_a_manager(net, forwarding):
    bridges, hosts = ring(net)
    adopt(net, forwarding=forwarding)
    vsctl("set-manager", f"tcp:{hosts[0].ip}")
    try:
        assert_in_band_arp_arrives_once(bridges, hosts, hosts[0].ip)
    finally:
        vsctl("del-manager")


@either_way
def test_in_band_rules_of_switches_that_dial_in(net, forwarding):
    port = net.free_port()
    with net.batch():
        bridges = [net.bridge(controller=f"tcp:127.0.0.1:{port}")
                   for _ in range(3)]
        hosts = [net.host(bridge) for bridge in bridges]
        for a, b in RING:
            net.link(bridges[a], bridges[b])
    adopt(net, listen=f"ptcp:{port}:127.0.0.1", forwarding=forwarding)
    assert_in_band_arp_arrives_once(bridges, hosts, "127.0.0.1")


@either_way
def test_normal_in_an_operators_flows(net, forwarding):
    bridges, hosts = ring(net)
    h1, h2, h3 = hosts
    for bridge, host in zip(bridges, hosts):
        bridge.add_flows(
            "priority=0,actions=NORMAL", "priority=100,udp,actions=NORMAL",
            f"priority=9,in_port={host.port},dl_src={host.mac},actions=NORMAL",
            f"priority=8,in_port={host.port},actions=drop")
    adopt(net, forwarding=forwarding)
    assert_one_network(net)
    assert udp_copies(h1, BROADCAST, hosts, h3) == [0, 1, 1]
    assert udp_copies(h1, h2, hosts) == [0, 1, 0]

    spoofed = new_mark()
    h1.send(frames.ethernet(h3.mac, h2.mac, spoofed))
    assert udp_copies(h1, h2, hosts) == [0, 1, 0]
    assert not h2.tap.received(spoofed)


@either_way
@pytest.mark.parametrize("flows", [
    ["priority=0,actions=resubmit(,1)", "table=1,priority=0,actions=NORMAL",
     "table=1,udp,tp_dst=1,actions=drop"],
    ["priority=1,udp,tp_dst=1,actions=drop"],
    ["priority=0,actions=drop", "udp,tp_dst=2,actions=NORMAL"],
], ids=["pipeline", "priority-1", "allow-list"])
def test_what_was_dropped_stays_dropped(net, forwarding, flows):
    bridges, hosts = ring(net)
    h1, h2, h3 = hosts
    for bridge in bridges:
        bridge.add_flows(*flows)
    adopt(net, forwarding=forwarding)

    denied = new_mark()
    for source, to, expected in ((h2, BROADCAST, [1, 0, 1]),
                                 (h1, h2, [0, 1, 0]), (h1, h2, [0, 1, 0])):
        source.send(udp(source, to, denied, dport=1))
        assert udp_copies(source, to, hosts, hosts[expected.index(1)],
                          dport=2) == expected
    assert not any(host.tap.received(denied) for host in hosts)


def test_normal_in_a_packet_out(net):
    bridges, hosts = ring(net)
    adopt(net)
    mark = new_mark()
    frame = hosts[0].frame(BROADCAST, mark)
    assert copies(lambda: bridges[0].ofctl(
        "packet-out", f"in_port={hosts[0].port} packet={frame.hex()} "
        "actions=NORMAL"), mark, hosts, hosts[2]) == [0, 1, 1]


@either_way
@pytest.mark.parametrize("mode", ["native-untagged", "native-tagged"])
def test_native_vlan_keeps_vlan_0_in(net, forwarding, mode):
    (bridge,), _ = bridges_with_hosts(net, 1)
    net.host(bridge), net.host(bridge, "tag=10", f"vlan_mode={mode}")
    adopt(net, forwarding=forwarding)
    h1, h2, _ = net.hosts
    for _ in range(2):
        assert udp_copies(h1, BROADCAST, net.hosts, h2) == [0, 1, 0]
        assert udp_copies(h1, BROADCAST, net.hosts, h2, vlan=10) == [0, 1, 1]


def add_underlay(net):
    """Makes what is sent to 172.16.0.2 come back from 172.16.0.3, and the
    other way round, so that one switch can have both ends of a tunnel."""
    underlay = net.bridge("underlay", f"other_config:hwaddr={frames.mac(999)}")
    link = net.link(underlay, underlay)
    net.links.remove(link)
    ip(f"link set {underlay} up", f"address add 172.16.0.1/24 dev {underlay}")
    underlay.add_flows(f"in_port={link.ports[1]},actions=LOCAL", *[
        f"in_port=LOCAL,ip,nw_dst=172.16.0.{near},actions="
        f"mod_dl_src:{frames.mac(998)},mod_dl_dst:{frames.mac(999)},"
        f"mod_nw_src:172.16.0.{far},mod_nw_dst:172.16.0.1,{link.ports[0]}"
        for near, far in ((2, 3), (3, 2))])
    wait_until(lambda: "172.16.0.0/24" in appctl("ovs/route/show"), "a route")
    for address in "172.16.0.2", "172.16.0.3":
        ip(f"neighbour add {address} lladdr {frames.mac(998)} dev {underlay}")
        appctl("tnl/neigh/set", underlay, address, frames.mac(998))


def join(bridges, kind, *columns):
    """Joins each pair of the ring by a tunnel or by patch ports."""
    for key, pair in enumerate(RING, 1):
        names = [bridges[end].new_device() for end in pair]
        for end, name, peer, host in zip(pair, names, names[::-1], (2, 3)):
            options = ([f"options:peer={peer}"] if kind == "patch" else [
                f"options:remote_ip=172.16.0.{host}", f"options:key={key}"])
            vsctl("add-port", bridges[end], name, *columns, "--", "set",
                  "Interface", name, f"type={kind}", *options)


@either_way
@pytest.mark.parametrize("kind", ["vxlan", "geneve", "patch"])
def test_ring_of_tunnels_or_patch_ports(net, forwarding, kind):
    bridges, _ = bridges_with_hosts(net, 3)
    if kind != "patch":
        add_underlay(net)
    join(bridges, kind)
    adopt(net, links=3, bridges=bridges, forwarding=forwarding)
    assert_one_network(net)


@either_way
def test_full_mesh_of_protected_tunnels(net, forwarding):
    bridges, _ = bridges_with_hosts(net, 3)
    add_underlay(net)
    join(bridges, "vxlan", "protected=true")
    adopt(net, bridges=bridges, forwarding=forwarding)
    assert_one_network(net)


def test_links_with_the_switchs_own_lldp(net):
    ring(net)
    for link in net.links:
        for device in link.devices:
            vsctl("set", "Interface", device, "lldp:enable=true")
    adopt(net)
    assert_one_network(net)


@either_way
def test_mirror_and_sflow_see_a_frame_once(net, forwarding):
    bridge = net.bridge(agent=True)
    h1, h2, h3, monitor = (net.host(bridge, *columns) for columns in
                           (["tag=10"], ["tag=10"], ["tag=20"], []))
    collector = net.closing(socket.socket(type=socket.SOCK_DGRAM))
    collector.bind(("127.0.0.1", 0))
    collector.settimeout(20)
    vsctl("--", "--id=@from", "get", "Port", h1.device,
          "--", "--id=@to", "get", "Port", monitor.device,
          "--", "--id=@m", "create", "Mirror", "name=m", "output_port=@to",
          "select_src_port=@from",
          "--", "--id=@s", "create", "sFlow", "agent=lo", "sampling=1",
          "polling=0", f'target="127.0.0.1:{collector.getsockname()[1]}"',
          "--", "set", "Bridge", bridge, "mirrors=@m", "sflow=@s")
    adopt(net, forwarding=forwarding)

    marks = []
    for source, to, at, expected in [
            (h1, BROADCAST, h2, [0, 1, 0, 1]), (h2, h1.mac, h1, [1, 0, 0, 0]),
            (h1, h2.mac, h2, [0, 1, 0, 1]), (h1, h2.mac, h2, [0, 1, 0, 1])]:
        marks.append(new_mark())
        h3.send(h3.frame(BROADCAST, b"another VLAN"))
        assert copies(lambda: source.send(source.frame(to, marks[-1])),
                      marks[-1], net.hosts, at) == expected
    assert not monitor.tap.received(b"another VLAN")

    last, samples = new_mark(), b""
    h3.send(h3.frame(BROADCAST, last))
    while last not in samples:
        samples += collector.recv(65536)
    assert [samples.count(mark) for mark in marks] == [1] * len(marks)
