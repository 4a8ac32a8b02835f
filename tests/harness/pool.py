# SPDX-License-Identifier: Apache-2.0

"""Agents that share switches, for hand-off tests and benchmarks."""

import contextlib
import json
import os
import signal
from pathlib import Path

from daim.process import attempt, wait_until

from harness.handoff import Control, Connections
from harness.switch import rundir

EXCLUSIVE = "other_config:role-policy=exclusive"
REPLAY = "other_config:role-replay=true"

# A busy machine must not look like a frozen owner.
PATIENT = "other_config:role-probe-ms=5000"

# Nor like a dead peer, which would have a four-phase move called off.
PATIENT_PEERS = {"peer_timeout": 20000}

# Each packet of a Connections is then a packet-in, and its flow soon goes.
EVERY_PACKET = {"match": "l4", "idle_timeout": 1}


def unpatched_switch():
    """Returns the ovs-vswitchd of "make ovs-stock", or None."""
    path = Path(os.environ["DAIM_TOOLS"]) / "stock/ovs-vswitchd"
    return path if path.exists() else None


class Pool:
    """Agents that listen on TCP, one for each of 'names', and a database.

    pool["a"] is an agent.  Each has a 'target' for switches to dial."""

    def __init__(self, net, names="a b", members=1, election_ms=1000,
                 **settings):
        self.net = net
        self.db = net.database(members=members, election_ms=election_ms)
        self.settings = {"db": self.db, **EVERY_PACKET, **settings}
        self.agents = {}
        for name in names.split():
            self.add(name)
        net.closing(self)

    def __getitem__(self, name):
        return self.agents[name]

    def add(self, name, **settings):
        port = self.net.free_port()
        target = f"tcp:127.0.0.1:{port}"
        agent = self.agents[name] = self.net.agent(name, **{
            "listen": f"ptcp:{port}:127.0.0.1", "advertise": target,
            **self.settings, **settings})
        agent.target = target
        return agent

    def bridge(self, hook, *columns, **options):
        """Adds a bridge that dials every agent, and that none adopts."""
        return self.net.bridge(
            None, *[EXCLUSIVE] * hook, *columns, **options,
            controller=[agent.target for agent in self.agents.values()])

    def call(self, command, *args, via=None):
        """Runs a daim-ctl command on the named agent, or any running one."""
        agent = self[via] if via else next(
            agent for agent in self.agents.values() if agent.running())
        with contextlib.closing(Control(agent.socket)) as control:
            return json.loads(control.call(f"daim/{command}", *args))

    def switches(self, via=None):
        return {row["dpid"]: row
                for row in self.call("pool", via=via)["switches"]}

    def states(self, via=None):
        return {row["name"]: row["state"]
                for row in self.call("pool", via=via)["agents"]}

    def decisions(self):
        return [row["decision"] for row in self.call("pool")["decisions"]]

    def handlers(self, bridge, names=None):
        """Returns the agents that say that they handle the bridge."""
        return [name for name in names or self.agents if self[name].running()
                and any(row["dpid"] == bridge.dpid
                        and row["state"] != "standby"
                        for row in self.call("show", via=name)["switches"])]

    def wait_settled(self, bridge, owner=None, standbys=None):
        """Waits until the agents and the database agree on one owner, with
        that many 'standbys' or else all the others.  Returns the owner."""
        def settled():
            row = self.switches().get(bridge.dpid)
            others = sum(a.running() for a in self.agents.values()) - 1
            return (row and not row["moving_to"]
                    and len(row["standbys"]) == (others if standbys is None
                                                 else standbys)
                    and self.handlers(bridge) == [owner or row["owner"]]
                    == [row["owner"]] and row["owner"])

        return wait_until(settled, f"{owner or 'an agent'} to own {bridge}")

    def wait_in_touch(self):
        """Waits until a new heartbeat of each running agent is stored, and
        each has read its own.  A view says "current" before that, if the agent
        has yet to notice that it is not."""
        def beats():
            return {row["name"]: row["beat"] for row in self.db.rows("Pulse")}

        names = [name for name in self.agents if self[name].running()]
        before = wait_until(beats, "heartbeats")
        for name in names:
            wait_until(lambda: beats().get(name, 0) > before.get(name, 0) + 1,
                       f"heartbeats of {name}")

    def place(self, bridge, name):
        """Gives the bridge to an agent, without pinning it there."""
        self.call("migrate", bridge.dpid, name)
        self.call("migrate", bridge.dpid, "auto")

    def start_stream(self, source, sink, rate=1000, kind=Connections):
        """Returns Connections between hosts that every agent knows."""
        self.net.wait_ready([source, sink])
        assert source.reaches(sink)
        wait_until(lambda: all(
            {source.mac, sink.mac}
            <= {row["mac"] for row in self.call("hosts", via=name)["hosts"]}
            for name in self.agents if self[name].running()),
            "the hosts to be shared")
        return kind(source, sink, rate)

    def adopted_line(self, adopters, *columns):
        """Adds a line of bridges, one for each name in 'adopters'.  Each has
        two 'hosts'."""
        with self.net.batch():
            line = [self.net.bridge(None, *columns, agent=name)
                    for name in adopters]
            for left, right in zip(line, line[1:]):
                self.net.link(left, right)
            for bridge in line:
                bridge.hosts = self.net.host(bridge), self.net.host(bridge)
        for bridge, name in zip(line, adopters):
            self.wait_settled(bridge, name)
        return line

    def elastic_pids(self):
        """Returns the agents that the pool has started and that still run."""
        pids = []
        for path in rundir().glob("daim-agent.elastic-*.ctl"):
            shown = attempt("daim-ctl", "-t", path, "--json", "show").stdout
            pids += [json.loads(shown)["pid"]] if shown else []
        return pids

    def close(self):
        for pid in self.elastic_pids():
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
