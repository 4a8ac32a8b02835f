# SPDX-License-Identifier: Apache-2.0

"""Hosts ping and move TCP under a local agent."""

from mininet.topo import SingleSwitchTopo

from daim.demo import expect, network, say, show

say("Three hosts on one patched Open vSwitch bridge. Its only configuration "
    "is external_ids:daim-agent, which asks the agent beside it to adopt it.")
with network(SingleSwitchTopo(3)) as net:
    h1, h3, s1 = net.get("h1", "h3", "s1")
    show("ping", "-c3", "-i0.2", h3.IP(), host=h1)
    expect(net.pingAll(timeout="3") == 0, "every host reaches every other")

    say("The agent saw only the first packet of each host. It learned the "
        "hosts and left flows in the switch.")
    show("daim-ctl", "-t", s1.agent.name, "show")
    show("daim-ctl", "-t", s1.agent.name, "hosts")
    show("ovs-appctl", "role/show", s1)

    say("TCP runs on those flows.")
    h3.cmd("iperf3 --server --one-off --daemon")
    h3.cmd("until ss -ltn | grep -q :5201; do sleep 0.05; done")
    output = show("iperf3", "-c", h3.IP(), "-n", "100M", host=h1)
    expect("receiver" in output, "the transfer completed")
