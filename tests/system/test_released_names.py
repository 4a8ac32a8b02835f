# SPDX-License-Identifier: Apache-2.0

"""Every name that a release gave to users is still there.

tests/stored/names-VERSION.txt has those that the release added, one on each
line after its kind.  To list all present names, run this with
DAIM_RECORD_NAMES set to a file."""

import importlib
import inspect
import os
import re
import time
from pathlib import Path

import pytest

from harness import appctl, attempt, run, wait_until
from harness.pool import Pool

TOP = Path(__file__).resolve().parents[2]
RECORD = os.environ.get("DAIM_RECORD_NAMES")
PYTHON_MODULES = "agent", "database", "mininet", "process", "topologies"


def assert_kept(kinds, find_names):
    """'find_names' may need several tries, while a network settles."""
    found = set()
    if RECORD:
        for _ in range(10):
            found |= set(find_names())
            time.sleep(0.5)
        with open(RECORD, "a") as file:
            file.writelines(f"{name}\n" for name in sorted(found))
        return

    released = {line for path in TOP.glob("tests/stored/names-*.txt")
                for line in path.read_text().splitlines()
                if line.split()[0] in kinds}
    assert {line.split()[0] for line in released} == set(kinds)

    def all_found():
        found.update(find_names())
        return released <= found

    try:
        wait_until(all_found)
    except TimeoutError:
        pytest.fail("released, but gone:\n"
                    + "\n".join(sorted(released - found)))


def test_options_and_commands():
    def names():
        for page in TOP.glob("man/daim-*"):
            text = run(page.stem, "--help")
            yield f"tool {page.stem}"

            # The rest of daim-mn's and daim-python's are not ours.
            if page.stem not in ("daim-mn", "daim-python"):
                for option in re.findall(
                        r"(?:^ +|, )(--[a-z][\w-]+|-\w\b)", text, re.M):
                    yield f"option {page.stem} {option}"
        for tool in "daim-ctl", "daim-switch", "daim-demo":
            for word in re.findall(r"^  (?!scene)([a-z][\w-]*) ",
                                   run(tool, "--help"), re.M):
                yield f"command {tool} {word}"
        for word in re.findall(r"^ +((?:role|flow-cache)/\S+)",
                               appctl("list-commands"), re.M):
            yield f"command ovs-appctl {word}"

    assert_kept(["tool", "option", "command"], names)


def test_python_names():
    def with_parameters(path, thing):
        yield f"python {path}"
        if inspect.isfunction(thing):
            for parameter in inspect.signature(thing).parameters.values():
                if parameter.kind == parameter.POSITIONAL_OR_KEYWORD \
                        and parameter.name not in ("self", "cls"):
                    yield f"python {path}({parameter.name})"

    def is_ours(thing):
        return str(getattr(thing, "__module__", "")).startswith("daim.")

    def names():
        for module in PYTHON_MODULES:
            module = importlib.import_module(f"daim.{module}")
            for name, thing in vars(module).items():
                if name.startswith("_") or not is_ours(thing) \
                        or RECORD and thing.__module__ != module.__name__:
                    continue
                path = f"{module.__name__}.{name}"
                yield from with_parameters(path, thing)
                for member, value in inspect.getmembers(thing, is_ours):
                    if member == "__init__" or not member.startswith("_"):
                        yield from with_parameters(f"{path}.{member}", value)

    assert_kept(["python"], names)


def key_paths(path, value):
    if isinstance(value, dict):
        for key, member in value.items():
            yield f"{path}.{key}"
            yield from key_paths(f"{path}.{key}", member)
    elif isinstance(value, list):
        for element in value:
            yield from key_paths(f"{path}[]", element)


def test_json_keys_and_metrics(net):
    """Two areas with a Rooter, a pool, a composition and a proxy."""
    rooter = net.database()
    pool = Pool(net, "", root_db=rooter, area="near", match="l2")
    near = pool.add("a", listen=None, advertise=None)
    pool.add("b")
    far = net.agent("far", area="far", root_db=rooter)
    composed = net.agent(
        "composed", compose=TOP / "examples/compose/firewall-over-daim.xml",
        module="Firewall=" + net.testcontroller("--hub").target)
    proxy = net.agent("proxy", upstream=net.testcontroller().target)
    with net.batch():
        s1, s2, s3, s4, _ = (net.bridge(agent=agent) for agent
                             in (near, near, far, composed, proxy))
        net.link(s1, s2), net.link(s2, s3)
        h1, h2, h3 = net.host(s1), net.host(s2), net.host(s3)
        net.host(s4)
    net.wait_reach([h1, h2, h3])
    pool.wait_settled(s1, "a")

    def paths(agent, *command):
        return [f"json {path}"
                for path in key_paths(command[0], agent.json(*command))]

    for command in ("rooter", h1.mac, h3.mac), ("trace", h1.mac, h2.mac):
        wait_until(lambda: not attempt("daim-ctl", "-t", near.socket,
                                       *command).returncode, command[0])
    moves = (paths(near, "migrate", s1.dpid, "b")
             + paths(near, "migrate", s1.dpid, "a")
             + paths(near, "drain", "b"))

    def names():
        yield from moves
        for command in "hosts", "links", "areas", "topology", "rooter", "pool":
            yield from paths(near, command)
        yield from paths(near, "rooter", h1.mac, h3.mac)
        yield from paths(near, "trace", h1.mac, h2.mac)
        yield from paths(composed, "trace", s4.dpid, "in_port=1,arp")
        yield from paths(composed, "modules")
        for agent in net.agents:
            yield from paths(agent, "show")
            for name, labels in re.findall(r"^(\w+)(\{.*\})? ",
                                           agent.ctl("metrics"), re.M):
                yield f"metric {name}"
                for label in re.findall(r'[{,](\w+)="', labels):
                    yield f"metric {name}{{{label}}}"

    assert_kept(["json", "metric"], names)


def test_names_in_the_source():
    """Keys that only a fault brings out, and those of the host's database."""
    source = "".join(path.read_text() for folder in ("agent", "ofproto-hooks")
                     for path in TOP.glob(f"{folder}/**/*.[ch]"))
    pattern = (r'(?:json_\w*put\w*\(\s*[\w>-]+,\s*|(?="(?:daim|role|flow-cache'
               r')-))"([\w-]+)"' if RECORD else r'"([\w-]+)"')
    assert_kept(["key"], lambda: [
        f"key {key}" for key in re.findall(pattern, source)])
