# SPDX-License-Identifier: Apache-2.0

"""A scripted controller, for tests that replace it under traffic."""

import queue
import struct
import threading
import time

from daim.process import wait_until

from harness.compose import PATIENT_PROXY, add_hosts
from harness.openflow import FLOOD, OF13, FakeController

# The switch's socket holds a few seconds of this, should it fall behind.
RATE = 100
LAG = 0.02


class Hub:
    """A controller that floods each packet, and is always a little behind."""

    def __init__(self, net, version=OF13, role=None, port=None):
        self._work = queue.SimpleQueue()
        self._role = role
        self._awake = threading.Event()
        self._awake.set()
        self.port = port or net.free_port()
        self.server = net.closing(FakeController(self.port, version, {
            "HELLO": self._insist, "FEATURES_REPLY": self._set_up,
            "ECHO_REQUEST": self._put_off, "PACKET_IN": self._put_off}))
        self.target = self.server.target
        threading.Thread(target=self._answer, daemon=True).start()

    @staticmethod
    def _insist(connection, hello):
        if hello.version < connection.version:
            connection.send("ERROR", bytes(4))

    def _set_up(self, connection, _):
        if self._role:
            connection.send("ROLE_REQUEST", struct.pack("!I12x", self._role))
        if connection.version == OF13:
            connection.add_flow("priority=0,actions=controller")

    def _put_off(self, connection, message):
        self._work.put((time.monotonic() + LAG, connection, message))

    def _answer(self):
        while True:
            due, connection, message = self._work.get()
            time.sleep(max(due - time.monotonic(), 0))
            self._awake.wait()
            try:
                if message.type == "PACKET_IN":
                    connection.packet_out(message.frame, FLOOD,
                                          in_port=message.in_port)
                else:
                    connection.reply(message, "ECHO_REPLY", message.body)
            except OSError:
                pass

    def count(self):
        return sum(len(connection.received("PACKET_IN"))
                   for connection in self.server.connections)

    def wait_serving(self):
        before = self.count()
        wait_until(lambda: self.count() > before + 5, "packets to reach it")

    def hang(self):
        """Stops answering, and returns once it has some packets in hand."""
        self._awake.clear()
        self.wait_serving()

    def wake(self):
        self._awake.set()

    def crash(self):
        self.hang()
        self.server.close()

    def wait_dismissed(self):
        wait_until(lambda: all(c.closed for c in self.server.connections))


def start(net, protocols=None, wait=True, **settings):
    with net.batch():
        bridge = net.bridge(agent=True, protocols=protocols)
        h1, h2 = add_hosts(net, bridge)
    h2.tap.clear()
    agent = net.agent(**PATIENT_PROXY, **settings)
    if wait:
        wait_until(bridge.flows, "the table-miss flow")
    return agent, bridge, h1, h2


def upstream(agent):
    return agent.json("show")["upstream"]


def assert_whole(stream):
    tally = stream.finish(patience=20)
    assert (tally.lost, tally.doubled) == (0, 0), tally
