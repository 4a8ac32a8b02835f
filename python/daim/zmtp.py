# SPDX-License-Identifier: Apache-2.0

"""A ZeroMQ DEALER socket for green threads: ZMTP 3.0, without security.

This stands in for python3-zmq because libzmq passes every message through a
thread of its own.  In "make bench-compose" that adds about 100 microseconds to
a flow's first packet, a fifth of all that a composition may add.  The tests
check the framing against libzmq."""

import contextlib
import logging
import struct
from typing import Any, Callable, Iterator

from eventlet import hubs, sleep, spawn_n
from eventlet.green import socket

LOG = logging.getLogger("daim-os-ken")

GREETING = (b"\xff" + bytes(8) + b"\x7f\x03\x00NULL").ljust(64, b"\0")
READY = b"\x05READY\x0bSocket-Type" + struct.pack("!I", 6) + b"DEALER"
MORE, LONG, COMMAND = 1, 2, 4
MAX_FRAME = 1 << 17
RETRY_SECONDS = 0.1

# Frames that may wait for the peer before their senders have to, and how many
# go in one message.
MAX_OUTBOX = 4096
MAX_BATCH = 64


def encode_frame(flags: int, body: bytes) -> bytes:
    if len(body) > 255:
        return struct.pack("!BQ", flags | LONG, len(body)) + body
    return bytes([flags, len(body)]) + body


def pull_frames(data: bytearray) -> Iterator[bytes]:
    """Removes the whole frames from 'data', and yields all but commands."""
    while data:
        flags = data[0]
        start = 9 if flags & LONG else 2
        size = int.from_bytes(data[1:start], "big")
        if size > MAX_FRAME:
            raise ConnectionError(f"it sent a frame of {size} bytes")
        if len(data) < start + size:
            return
        body = bytes(data[start:start + size])
        del data[:start + size]
        if not flags & COMMAND:
            yield body


def parse_endpoint(endpoint: str) -> tuple[int, Any]:
    """Returns the socket family and address of ipc://PATH or tcp://IP:PORT."""
    kind, _, address = endpoint.partition("://")
    if kind == "ipc":
        return socket.AF_UNIX, address
    host, _, port = address.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 65536):
        raise ValueError(f"{address}: expected IP:PORT")
    return (socket.AF_INET6 if "[" in host else socket.AF_INET,
            (host.strip("[]"), int(port)))


class Dealer:
    """Calls 'greet' for each new connection, and 'take' for each frame."""

    def __init__(self, endpoint: str, greet: Callable[[], None],
                 take: Callable[[bytes], None]) -> None:
        self.family, self.address = parse_endpoint(endpoint)
        self.greet, self.take = greet, take
        self.socket: Any = None
        self.outbox: list[bytes] = []
        self.flushing = False

    def send(self, frame: bytes) -> None:
        """Queues a frame.  Without a connection, it is lost."""
        while len(self.outbox) >= MAX_OUTBOX:
            sleep(0.01)
        if not self.outbox:
            spawn_n(self.flush)
        self.outbox.append(frame)

    def flush(self) -> None:
        if self.flushing:
            return
        self.flushing = True
        while self.outbox:
            *first, last = batch = self.outbox[:MAX_BATCH]
            del self.outbox[:len(batch)]

            # The reader notices a failure too, and connects again.
            with contextlib.suppress(OSError, EOFError):
                if self.socket:
                    self.socket.sendall(
                        b"".join([encode_frame(MORE, each) for each in first])
                        + encode_frame(0, last))
        self.flushing = False

    def connect(self, sock: Any) -> None:
        sock.connect(self.address)
        if self.family != socket.AF_UNIX:
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock.sendall(GREETING)
        greeting = b""
        while len(greeting) < len(GREETING):
            part = sock.recv(len(GREETING) - len(greeting))
            greeting += part
            if not part or greeting[0] != GREETING[0]:
                raise ConnectionError("it is no ZeroMQ socket")
        sock.sendall(encode_frame(COMMAND, READY))

    def read(self, sock: Any) -> None:
        data = bytearray()
        while True:
            # This gives the apps their turn, however much is coming.
            hubs.trampoline(sock.fileno(), read=True)
            part = sock.recv(65536)
            if not part:
                raise ConnectionError("it closed the connection")
            data += part
            for frame in pull_frames(data):
                self.take(frame)

    def serve(self) -> None:
        """Connects, and connects again whenever the peer goes."""
        logged = ""
        while True:
            with socket.socket(self.family) as sock:
                try:
                    self.connect(sock)
                    self.socket, logged = sock, ""
                    self.greet()
                    self.read(sock)
                except OSError as error:
                    if str(error) != logged:
                        logged = str(error)
                        LOG.info("waiting for the agent: %s", error)
                self.socket = None
                with contextlib.suppress(OSError):
                    sock.shutdown(socket.SHUT_RDWR)
                sleep(RETRY_SECONDS)
