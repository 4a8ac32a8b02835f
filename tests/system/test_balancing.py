# SPDX-License-Identifier: Apache-2.0

"""The balancer moves switches, and starts and stops real agents."""

import json

import pytest

from harness import attempt, vsctl, wait_until
from harness.handoff import Connections
from harness.pool import PATIENT, PATIENT_PEERS, Pool

CAPACITY = 400


def agent_rows(pool, via=None):
    return {row["name"]: row for row in pool.call("pool", via=via)["agents"]}


def load_all(pool, bridges, rate):
    for bridge in bridges:
        pool.start_stream(*bridge.hosts).close()
    return [Connections(*bridge.hosts, rate) for bridge in bridges]


def assert_exactly_once(streams):
    tallies = [stream.finish() for stream in streams]
    assert not any(tally.lost or tally.doubled for tally in tallies), tallies


def wait_decision(pool, text):
    return wait_until(lambda: [line for line in pool.decisions()
                               if text in line], f'"{text}"', 40)[0]


def test_agents_report_load_and_balance_only_when_asked(net):
    pool = Pool(net, "")
    pool.add("a", adopt=True)
    pool.add("b", adopt=True, capacity=100000)
    line = pool.adopted_line("aaab", PATIENT)
    streams = load_all(pool, line, 300)

    # "b" does not lead, so it has to ask for the others' heartbeats.
    def measured():
        row = agent_rows(pool, "b")["a"]
        return (row["capacity"] and row["rate"] > 300 and row["io_kbps"] > 100
                and row)

    a = wait_until(measured, "a to measure its load and capacity")
    assert a["owns"] == 3 and a["rate"] <= a["capacity"] * 1.1
    assert 1000 < a["memory_kb"] < 100000
    wait_until(lambda: 100 < pool.switches()[line[0].dpid]["rate"] < 600,
               "a switch's rate")
    assert agent_rows(pool)["b"]["capacity"] == 100000
    assert not pool.call("pool")["balancing"]

    vsctl("set", "Open_vSwitch", ".", "external_ids:daim-capacity=900")
    wait_until(lambda: agent_rows(pool)["a"]["load"] > 80, "an overload")
    assert not pool.decisions() and agent_rows(pool)["a"]["owns"] == 3

    # The neighbour of the switch that "b" has moves.  After a burst the next
    # one may go with it, but never the farthest.
    vsctl("set", "Open_vSwitch", ".", "external_ids:daim-balance=true",
          "external_ids:daim-agent-low=0")
    wait_decision(pool, f"move {line[2].dpid} from a to b: a is at ")
    assert not any(text.startswith(f"move {line[0].dpid}")
                   for text in pool.decisions())
    pool.wait_settled(line[2], "b")
    assert "above 80%" in pool["b"].ctl("pool")
    assert_exactly_once(streams)


def test_pool_grows_and_shrinks_by_itself(net):
    pool = Pool(net, "", balance=True, capacity=CAPACITY, max_agents=2)
    pool.add("a", listen=None, advertise=None)
    line = pool.adopted_line("aa", PATIENT)
    streams = load_all(pool, line, 220)
    wait_decision(pool, "from a to elastic-1")
    assert len(pool.elastic_pids()) == 1

    for stream in streams:
        stream.set_rate(20)
    wait_decision(pool, "stop elastic-1: the pool is at")
    wait_until(lambda: not pool.elastic_pids(), "it to exit")
    assert pool.states() == {"a": "up", "elastic-1": "down"}
    assert [text.split()[0] for text in pool.decisions()
            if not text.startswith("not")] == ["start", "move", "move", "stop"]
    assert_exactly_once(streams)


def test_unadopted_switch_finds_a_new_agent_on_the_next_port(net):
    pool = Pool(net, "a", balance=True, capacity=CAPACITY, max_agents=2,
                **PATIENT_PEERS)
    targets = [pool["a"].target, f"tcp:127.0.0.1:{net.free_port()}"]
    with net.batch():
        bridges = [net.bridge(controller=targets) for _ in range(2)]
        for bridge in bridges:
            bridge.hosts = net.host(bridge), net.host(bridge)
    streams = load_all(pool, bridges, 220)
    wait_until(lambda: agent_rows(pool).get("elastic-1", {}).get("owns"),
               "a switch to move", 40)
    assert agent_rows(pool)["elastic-1"]["advertise"] == targets[1]
    assert_exactly_once(streams)


def test_operators_commands_start_and_stop_agents(net):
    pool = Pool(net, "", balance=True, capacity=CAPACITY, max_agents=2)
    socket = f"{net.dir}/spare.of"
    pool.add("a", listen=None, advertise=None, grow_command=(
        f'daim-agent --name="$1" --detach --pidfile={net.dir}/"$1".pid '
        f"--db={pool.db} --match=l4 --listen=punix:{socket} "
        f"--advertise=unix:{socket}"), shrink_command=(
        f"daim-ctl -t a --json pool > {net.dir}/seen; "
        f'kill $(cat {net.dir}/"$1".pid); exit 3'))
    streams = load_all(pool, pool.adopted_line("aa", PATIENT), 220)
    wait_decision(pool, "from a to elastic-1")

    for stream in streams:
        stream.set_rate(20)
    wait_until(lambda: "shrink-command for elastic-1 failed: exit status 3"
               in pool["a"].log(), "the command to run", 40)
    wait_until(lambda: not pool.elastic_pids(), "the agent to exit")
    seen = json.loads((net.dir / "seen").read_text())
    assert [row["owns"] for row in seen["agents"]] == [2, 0]
    assert_exactly_once(streams)


def test_owner_accepts_a_pin_while_the_database_is_down(net):
    pool = Pool(net)
    bridge = pool.bridge(True, PATIENT)
    owner = pool[pool.wait_settled(bridge)]
    pool.db.kill()

    result = owner.json("migrate", bridge.dpid, owner.name)
    assert (result["from"], result["pin"]) == (owner.name, "deferred")
    assert pool.switches(owner.name)[bridge.dpid]["pinned"]

    pool.db.start()
    wait_until(lambda: pool.db.rows("Ownership")[0]["pin"], "a stored pin")
    assert "pin" not in owner.json("migrate", bridge.dpid, owner.name)


@pytest.mark.parametrize("option, message", [
    ("--agent-low=90", "agent-low must be less than agent-high"),
    ("--pool-high=20", "pool-low must be less than pool-high"),
    ("--min-agents=9", "min-agents must not be more than max-agents"),
    ("--advertise=ptcp:6653", "expected tcp:IP:PORT")])
def test_senseless_settings_are_refused(net, option, message):
    result = attempt("daim-agent", f"--listen=punix:{net.dir}/of", option)
    assert result.returncode == 1 and message in result.stderr
