"""The fabric's code on simulated networks of 100 and 1,000 switches."""

import json
import subprocess

from common import table

SIZES = (10, 10), (40, 25)
FIGURES = {
    "switches_ms": "Start until all agents know all switches, ms",
    "hosts_ms": "Hosts' first frames until all agents know all hosts, ms",
    "cut_ms": "Traffic lost to a cut link, ms",
    "start_messages": "Edge messages sent while starting",
    "start_kb": "The same in kB",
    "idle_messages": "Edge messages sent in an idle second",
    "idle_kb": "The same in kB",
    "cut_messages": "Edge messages sent in the second of the cut",
    "rows": "Database rows received in all",
    "memory_kb": "Memory of the fabric, KiB",
}


def main() -> None:
    runs = [json.loads(subprocess.check_output(
        ["bench/fabric-model", str(width), str(height)]))
        for width, height in SIZES]
    table("Simulated torus with 10 hosts a switch; counts are for each agent",
          ["Switches", *(f"{width * height:,}" for width, height in SIZES)],
          [[title, *(run[key] for run in runs)]
           for key, title in FIGURES.items()])


if __name__ == "__main__":
    main()
