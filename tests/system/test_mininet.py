"""daim-mn, and DAIM under a user's own Mininet scripts."""

import re
import textwrap

import pytest

from harness import attempt, run

NO_LOSS = "Results: 0% dropped"


def daim_mn(*options, **kw):
    """Each run has a sandbox of its own: Mininet kills processes by name."""
    result = attempt("daim-sandbox", "daim-mn", *options, timeout=180, **kw)
    return result.returncode, result.stdout + result.stderr


def script(text):
    return run("daim-sandbox", "daim-python", "-c", textwrap.dedent(text),
               timeout=120)


def test_tree_passes_all_tests():
    status, output = daim_mn("--topo", "tree,2,2", "--test", "all")
    assert status == 0, output
    assert f"{NO_LOSS} (12/12 received)" in output
    assert re.search(r"Results: \['[\d.]+ [MG]bits/sec', ", output)


def test_tcp_works_on_shaped_links_and_openflow_1_0():
    status, output = daim_mn("--link", "tc,bw=10", "--switch",
                             "daim,protocols=OpenFlow10", "--test",
                             "iperf,seconds=1")
    assert status == 0, output
    assert "bits/sec" in output


def test_prompt_reaches_the_agent_and_its_settings():
    status, output = daim_mn(
        "--controller", "daim,agents=switch,match=l4",
        input="pingall\nsh daim-ctl -t s1 --json show\nexit\n")
    assert status == 0, output
    assert NO_LOSS in output
    assert re.search(r'"match": *"l4"', output)


@pytest.mark.parametrize("options, cause", [
    (["--controller", "daim,match=l9"], "l9"),
    (["--controller", "daim,agents=many"], "switch or area"),
    (["--topo", "fattree,3"], "even"),
    (["--topo", "moebius"], "moebius"),
])
def test_mistakes_fail_and_name_their_cause(options, cause):
    status, output = daim_mn(*options, "--test", "none")
    assert status != 0
    assert cause in output and "Traceback" not in output


def test_classes_work_in_a_script_beside_a_stock_switch():
    assert script("""
        from mininet.net import Mininet
        from mininet.node import OVSSwitch
        from daim.mininet import DaimController, DaimSwitch, default_datapath

        net = Mininet(switch=DaimSwitch, controller=DaimController)
        net.addController()
        s1 = net.addSwitch("s1")
        s2 = net.addSwitch("s2", cls=OVSSwitch, datapath=default_datapath())
        net.addLink(s1, s2)
        net.addLink(net.addHost("h1"), s1)
        net.addLink(net.addHost("h2"), s2)
        net.start()
        net.waitConnected(delay=0.05)
        print(net.pingAll())
        net.stop()
        """).split() == ["0.0"]


def test_plain_mininet_dials_in_with_mixed_versions():
    assert script("""
        import pathlib
        from mininet.net import Mininet
        from mininet.node import RemoteController
        from mininet.topolib import TreeTopo
        from daim.agent import Agent

        agent = Agent("a", pathlib.Path("/run"), listen="ptcp:6653:127.0.0.1")
        agent.start()
        topo = TreeTopo(2, 2)
        for name, version in ("s1", 13), ("s2", 10), ("s3", 13):
            topo.nodeInfo(name).update(datapath="user",
                                       protocols=f"OpenFlow{version}")
        net = Mininet(topo, controller=RemoteController)
        net.start()
        net.waitConnected(delay=0.05)
        print(net.pingAll())
        print(*(s["version"] for s in agent.json("show")["switches"]))
        """).split() == ["0.0", "1.3", "1.0", "1.3"]
