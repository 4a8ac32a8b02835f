# SPDX-License-Identifier: Apache-2.0

"""Hosts: network namespaces with one Ethernet device."""

import array
import contextlib
import ctypes
import fcntl
import os
import re
import socket
import struct
from pathlib import Path

from daim.process import attempt, run, wait_until

from harness import frames

CLONE_NEWNET = 0x40000000
SIOCGIFFLAGS, SIOCSIFFLAGS, IFF_UP = 0x8913, 0x8914, 1
SIOCETHTOOL, ETHTOOL_STXCSUM = 0x8946, 0x17

_libc = ctypes.CDLL(None, use_errno=True)


def _check(status):
    if status:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _current_namespace():
    return os.open("/proc/thread-self/ns/net", os.O_RDONLY)


@contextlib.contextmanager
def _namespace_restored():
    home = _current_namespace()
    try:
        yield
    finally:
        _check(_libc.setns(home, CLONE_NEWNET))
        os.close(home)


def set_ipv6(enabled):
    """Sets whether new devices in this namespace speak IPv6."""
    conf = Path("/proc/sys/net/ipv6/conf/default")
    if conf.exists():
        (conf / "disable_ipv6").write_text("0" if enabled else "1")
        (conf / "accept_dad").write_text("0")


def disable_tx_offload(device):
    """The userspace datapath does not finish partial checksums."""
    value = array.array("I", [ETHTOOL_STXCSUM, 0])
    with socket.socket() as sock:
        fcntl.ioctl(sock, SIOCETHTOOL, struct.pack(
            "16sP16x", device.encode(), value.buffer_info()[0]))


def set_down(device):
    """Starting ip(8) would hold up this process's traffic for milliseconds,
    just when a benchmark measures it."""
    with socket.socket() as sock:
        _, flags = struct.unpack("16sH22x", fcntl.ioctl(
            sock, SIOCGIFFLAGS, struct.pack("16s24x", device.encode())))
        fcntl.ioctl(sock, SIOCSIFFLAGS, struct.pack(
            "16sH22x", device.encode(), flags & ~IFF_UP))


def ip(*commands):
    """Runs several commands in one ip(8) process."""
    run("ip", "-batch", "-", input="\n".join(commands))


class Host:
    """Has 'mac', 'ip' and perhaps 'ip6' on eth0.  Once plugged in, 'device'
    and 'port' are the name and number of the switch's end of the cable."""

    def __init__(self, net, name, mac, ip, ip6):
        self.net = net
        self.name, self.mac, self.ip, self.ip6 = name, mac, ip, ip6
        self.switch = self.device = self._tap = None
        with _namespace_restored():
            _check(_libc.unshare(CLONE_NEWNET))
            self._namespace = _current_namespace()
            set_ipv6(bool(ip6))

    def __str__(self):
        return self.name

    @property
    def namespace(self):
        """A path by which ip(8) can name the host's namespace."""
        return f"/proc/{os.getpid()}/fd/{self._namespace}"

    def close_tap(self):
        if self._tap:
            self._tap.close()
            self._tap = None

    def close(self):
        self.close_tap()
        os.close(self._namespace)

    @contextlib.contextmanager
    def entered(self):
        """Sockets and processes made in this context belong to the host."""
        with _namespace_restored():
            _check(_libc.setns(self._namespace, CLONE_NEWNET))
            yield

    def plug(self, switch, *columns):
        """Cables the host to a new port of 'switch', with Port 'columns'."""
        self.switch, self.device = switch, switch.new_device()
        self.net.add_veth(self.device, "eth0",
                          f"address {self.mac} netns {self.namespace}")
        commands = ["link set lo up", "link set eth0 up"]
        if self.ip:
            commands.append(f"address add {self.ip}/16 dev eth0")
        if self.ip6:
            commands.append(f"address add {self.ip6}/64 dev eth0")
        with self.entered():
            disable_tx_offload("eth0")
            ip(*commands)
        switch.attach(self.device, *columns)

    def move(self, switch, *columns):
        """Unplugs the host and plugs it into a new port of 'switch'."""
        self.close_tap()
        self.switch.detach(self.device)
        ip(f"link delete {self.device}")
        self.plug(switch, *columns)

    @property
    def port(self):
        return self.switch.ports[self.device]

    def open_tap(self):
        if not self._tap:
            with self.entered():
                self._tap = frames.Tap("eth0")

    @property
    def tap(self):
        """A frames.Tap on eth0.  It captures from its first use on, or from
        when any host first sends."""
        self.open_tap()
        return self._tap

    def send(self, *raw_frames):
        for host in self.net.hosts:
            if host.device:
                host.open_tap()
        self.tap.send(*raw_frames)

    def frame(self, to, payload=b"", **options):
        """Returns a test frame from this host to a host or a MAC address."""
        return frames.ethernet(self.mac, getattr(to, "mac", to), payload,
                               **options)

    def socket(self, *args):
        with self.entered():
            return socket.socket(*args)

    def run(self, *argv, **options):
        with self.entered():
            return run(*argv, **options)

    def attempt(self, *argv, **options):
        with self.entered():
            return attempt(*argv, **options)

    def spawn(self, *argv, **options):
        with self.entered():
            return self.net.spawn(*argv, **options)

    def ping(self, to, count=1, interval=0.01, wait=2):
        """Returns how many pings a host or an address answered."""
        result = self.attempt("ping", "-nq", "-c", count, "-i", interval,
                              "-W", wait, getattr(to, "ip", to))
        answered = re.search(r"(\d+) received", result.stdout)
        assert answered, f"ping sent nothing: {result.stderr}"
        return int(answered[1])

    def reaches(self, to, wait=5):
        """Whether one ping is answered, after at most one ARP request or
        solicitation.  The kernel's retries would hide the loss of that."""
        address = getattr(to, "ip", to)
        retry = Path("/proc/sys/net", "ipv6" if ":" in address else "ipv4",
                     "neigh/eth0/retrans_time_ms")
        with self.entered():
            usual = retry.read_text()
            retry.write_text(str(int(wait * 2000)))
            try:
                return bool(self.ping(address, wait=wait))
            finally:
                retry.write_text(usual)

    def forget(self):
        """Empties the host's ARP and neighbour cache."""
        self.run("ip", "neighbour", "flush", "all")

    def wait_reach(self, to, timeout=20):
        """Pings until 'to' answers, so it cannot see loss.  It is for warming
        up a benchmark.  A test uses Net.wait_ready() and then reaches()."""
        def answered():
            if self.ping(to, wait=0.25):
                return True
            # The kernel would wait a second before it asks again.
            self.run("ip", "neighbour", "flush", "all", "nud", "incomplete")
            return False

        wait_until(answered, f"{self} to reach {to}", timeout)

    def send_tcp(self, to, size=1 << 20):
        """Sends 'size' bytes to host 'to' and returns how many arrived."""
        with to.socket() as listener, self.socket() as client:
            listener.bind((to.ip, 0))
            listener.listen()
            client.settimeout(20)
            client.connect(listener.getsockname())
            with listener.accept()[0] as server:
                server.settimeout(20)
                sent = arrived = 0
                while arrived < size:
                    if sent == arrived:
                        sent += client.send(bytes(min(size - sent, 65536)))
                    data = server.recv(65536)
                    if not data:
                        break
                    arrived += len(data)
        return arrived
