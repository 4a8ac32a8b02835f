"""daim-mn: Mininet's own mn, with DAIM's switch and controller as defaults."""

import atexit
import os
import shutil
import sys
from pathlib import Path
from typing import Any

from mininet.util import customClass, specialClass

from daim.mininet import DaimController, DaimNet, DaimSwitch
from daim.process import enter_sandbox
from daim.topologies import AreasTopo, FatTreeTopo

DEFAULTS = """
DAIM's defaults are --switch daim and --controller daim:
  --switch daim[,area=LABEL][,protocols=OpenFlow10][,datapath=user|kernel]
  --controller daim[,agents=switch|area][,members=N][,rooter=true]
                   [,SETTING=VALUE...]
It adds --topo fattree[,K] and --topo areas[,AREAS[,SIZE]].
At the prompt, try: sh daim-ctl -t s1 show"""


def load_mn() -> dict[str, Any]:
    """Returns the globals of the mn script, without running it."""
    script = shutil.which("mn")
    if not script:
        sys.exit("daim-mn: mn is not on PATH: install the mininet package")
    mn: dict[str, Any] = {"__name__": "mn", "__file__": script}
    exec(compile(Path(script).read_text(), script, "exec"), mn)
    return mn


def choose_class(classes: dict[str, Any], option: str) -> Any:
    """As mn does, but that would keep only the last "module=ID=TARGET"."""
    chosen = customClass(classes, option)
    modules = [part.removeprefix("module=") for part in option.split(",")
               if part.startswith("module=")]
    if modules and issubclass(chosen, DaimController):
        return specialClass(chosen, override={"module": modules})
    return chosen


def main() -> None:
    mn = load_mn()
    if {"-h", "--help"} & set(sys.argv):
        atexit.register(print, DEFAULTS)
    elif os.geteuid():
        sys.exit("daim-mn: Mininet needs root: use sudo")
    elif not Path(os.environ.get("OVS_RUNDIR", "/var/run/openvswitch"),
                  "db.sock").exists():
        enter_sandbox("daim-mn")

    networks = []

    def remember(**params: Any) -> Any:
        networks.append(DaimNet(**params))
        return networks[-1]

    mn["Mininet"] = remember
    mn["customClass"] = choose_class
    mn["findController"] = lambda: DaimController
    mn["SWITCHES"].update(daim=DaimSwitch, default=DaimSwitch)
    mn["CONTROLLERS"].update(daim=DaimController, default=DaimController)
    mn["TOPOS"].update(fattree=FatTreeTopo, areas=AreasTopo)

    # After a failure mn kills processes by name and deletes /tmp/*.log, which
    # even a sandbox shares.  Stopping our own network is enough.
    try:
        mn["MininetRunner"]()
    except (Exception, KeyboardInterrupt) as error:
        for network in networks:
            network.stop()
        sys.exit(f"daim-mn: {str(error) or 'interrupted'}")


if __name__ == "__main__":
    sys.argv[0] = "daim-mn"
    main()
