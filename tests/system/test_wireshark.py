# SPDX-License-Identifier: Apache-2.0

"""The Wireshark dissector, in tshark."""

import shutil
import socket
import struct
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import frames, run, vsctl, wait_until
from harness.fabric import Fabric, Plan, Stream

TOP = Path(__file__).resolve().parents[2]
DISSECTOR = TOP / "utilities/wireshark/daim.lua"
NOBODY = 65534

# From released agents with an edge key: s1 in area east, s2 in area west.
VERSION_1 = TOP / "tests/stored/edge-messages-1.pcap"


def tshark(capture, where, *fields):
    """Returns 'fields' for each frame that passes the display filter."""
    # Newer releases load no script for root, and others may be unable to reach
    # the checkout.  The sandbox's /run is its own.
    with TemporaryDirectory(dir="/run") as home:
        script, capture = (shutil.copy(path, home)
                           for path in (DISSECTOR, capture))
        for path in home, script, capture:
            shutil.chown(path, NOBODY)
        output = run("setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}",
                     "--clear-groups", "env", "-i", "-C", home, f"HOME={home}",
                     "tshark", "-n", "-r", capture, "-Y", where,
                     "-T", "fields", "-X", f"lua_script:{script}",
                     *(f"-e{field}" for field in fields))
    return [tuple(line.split("\t")) for line in output.splitlines()]


def load(capture):
    data, found = capture.read_bytes()[24:], []
    while data:
        size, = struct.unpack_from("<I", data, 8)
        found.append(data[16:16 + size])
        data = data[16 + size:]
    return found


def save(capture, raw_frames):
    capture.write_bytes(
        struct.pack("<IHH8xII", 0xa1b2c3d4, 2, 4, 65535, 1) + b"".join(
            struct.pack("<8xII", len(frame), len(frame)) + frame
            for frame in raw_frames))
    return capture


def assert_read_whole(capture, types):
    """Left-over bytes count as malformed, so each layout has its size."""
    rows = tshark(capture, "daim", "daim.type_name", "_ws.expert.message")
    assert set(rows) == {(name, "") for name in types.split(", ")}


def assert_cuts_are_named(folder, messages):
    cuts = [frame[:size] for frame in messages
            for size in range(54, len(frame))]
    rows = tshark(save(folder / "cut.pcap", cuts), "daim.malformed",
                  "_ws.expert.message")
    assert len(rows) == len(cuts) > 0
    assert all(row[0].startswith("Malformed: the message ends within")
               for row in rows)


def test_every_type_of_version_1(tmp_path):
    assert_read_whole(VERSION_1,
                      "Hello, Ping, Switches, Hosts, Path, Question, Answer")
    assert tshark(VERSION_1, "daim.port.kind == 3", "daim.label", "daim.agent",
                  "daim.port", "daim.peer.dpid", "daim.mbps") == [
        ("east", "s1", "1,2", "0x0000000000000002", "10000,10000")]
    assert tshark(VERSION_1, "daim.path.ip_proto == 17", "_ws.col.Info",
                  "daim.host.ipv4", "daim.path.dst_port", "lldp.port.id") == [
        ("Path from switch 1 port 1: set up 02:00:00:00:00:01 to "
         "02:00:00:00:00:02", "10.0.0.1,10.0.0.2", "51216", "00000001")]
    assert_cuts_are_named(tmp_path, load(VERSION_1))


def test_every_type_that_the_agents_send(net, tmp_path):
    fabric = Fabric(net, Plan.of("s1-s2 s2-s3 s3-s4 s4-s1 s1-lan s3-lan",
                                 "s1 s3", east="s1 s2 s3 s4"), start=False)
    h1, h2 = fabric.hosts
    taps = [net.tap(end) for link in fabric.links[:4] for end in link.devices]
    for bridge in net.bridges:
        bridge.set("mcast_snooping_enable=true")

    # So many ranges of VLANs need a second page.
    vlans = [str(vlan) for vlan in range(0, 1000, 2)]
    vsctl("set", "Port", fabric["s3-s4"].devices[0],
          f"trunks={','.join(vlans)}")
    fabric.start()
    fabric.wait_settled()
    assert h1.reaches(h2)
    for host in h1, h2:
        host.send(host.frame(frames.mac(99)))
    listener = net.closing(h2.socket(socket.AF_INET, socket.SOCK_DGRAM))
    listener.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP,
                        b"".join(map(socket.inet_aton, ["239.1.2.3", h2.ip])))
    Stream(h1, h2, interval=0.002, size=1400)
    capture = tmp_path / "live.pcap"

    def values(where, *fields):
        return tshark(save(capture, [
            frame for tap in taps for frame in tap.received()
            if frame[50:54] == b"DAIM"]), where, *fields)

    pins = wait_until(lambda: values("daim.pin.hop", "daim.src", "daim.dst"))
    assert pins[0] == (h1.mac, h2.mac)
    wait_until(lambda: any(row["kbps"] for row in fabric.agents["s4"].json(
        "topology")["links"] if row["dpid"] != fabric["s4"].dpid),
        "an answer about load")
    wait_until(lambda: values("daim.group.ipv4 == 239.1.2.3", "frame.number"))
    assert values(f"daim.host.mac == {h2.mac} && daim.host.ipv4 == {h2.ip} "
                  f"&& daim.owner.dpid == 3 && daim.port == {h2.port}",
                  "frame.number")
    assert values('daim.bridge == "s2" && daim.port.name == "s2-eth2" '
                  '&& daim.label == "east" && daim.peer.dpid == 3',
                  "frame.number")
    assert (",".join(vlans),) in values("daim.record.pieces == 2",
                                        "daim.vlans.last")

    # An agent that has missed pages asks for them with a summary.
    fabric.agents["s2"].kill()
    fabric.agents["s2"].start()
    wait_until(lambda: values('daim.type_name == "Summary"', "frame.number"))

    assert_read_whole(capture, "Hello, Ping, Pages, Summary, Question, "
                      "Answer, Unknown host")
    one_of_each = {frame[55]: frame for frame in load(capture)}
    assert_cuts_are_named(tmp_path, one_of_each.values())


def test_other_lldp_and_other_versions(tmp_path):
    hello = load(VERSION_1)[0]
    plain = frames.ethernet(frames.mac(1), "01:80:c2:00:00:0e", hello[14:50],
                            0x88cc)
    capture = save(tmp_path / "other.pcap", [
        plain, hello[:54] + b"\x09" + hello[55:], hello + bytes(4)])
    assert tshark(capture, "lldp.port.id && !daim", "_ws.col.Protocol") == [
        ("LLDP",)]
    assert tshark(capture, "daim", "daim.version", "_ws.expert.message") == [
        ("9", "Unknown version or type"), ("1", "")]
