"""The system of four virtual boards: the demo's cost, the bus's load, and how soon each fault ends safely."""

import json
import sys
from collections.abc import Callable

from evencell.device.ports import open_port
from evencell.studies.hierarchical import String, corrupt, lose, repeat_first
from targets import time_python, verdict

_WATCHED_S = 1.4  # less than a watchdog takes


def demo() -> bool:
    wall_s, cpu_s, output = time_python("-m", "evencell", "demo", "--board", "hierarchical", "--json")
    run = json.loads(output)
    spreads = [100 * (max(run[key]) - min(run[key])) for key in ("initial_soc", "final_soc")]
    print(
        f"demo: SOC spread {spreads[0]:.1f} to {spreads[1]:.2f} points in {run['elapsed_s']:.1f} s of board time;"
        f" {cpu_s:.1f} s of CPU, {wall_s:.1f} s of wall time"
    )
    return verdict(run["balanced"], "the demo ends balanced")


def short(string: String) -> None:
    string.bus.destroys = lambda _: True


HARMS: dict[str, Callable[[String], None]] = {
    "pack 2's frames lost": lambda string: string.tamper(2, lose),
    "pack 2's frames duplicated": lambda string: string.tamper(2, repeat_first()),
    "pack 2's frames corrupt": lambda string: string.tamper(2, corrupt),
    "bus shorted": short,
    "slave 2 dead": lambda string: string.system.peers[1].power_off(),
    "slave 2 hung": lambda string: string.system.peers[1].hang(),
    "slave 2 rebooted": lambda string: string.system.peers[1].power_cycle(),
    "master dead": lambda string: string.system.power_off(),
    "master hung": lambda string: string.system.hang(),
    "master rebooted": lambda string: string.system.power_cycle(),
}


def watch(name: str, string: String) -> bool:
    """The start of the first 40 ms in which pack 2's links, and its port, carried no current."""
    began_s, quiet_s = string.port.now_s(), ["never", "never"]
    while (now_s := string.port.now_s() - began_s) < _WATCHED_S and "never" in quiet_s:
        for index, at_work in enumerate(string.working()):
            if not at_work[1] and quiet_s[index] == "never":
                quiet_s[index] = f"{now_s:.2f} s"
    print(f"{name}: links off after {quiet_s[0]}, port after {quiet_s[1]}", flush=True)
    return "never" not in quiet_s


def main() -> bool:
    balanced, met = demo(), True
    for number, (name, harm) in enumerate(HARMS.items()):
        with open_port("virtual:hierarchical") as port:
            string = String(port)
            if not string.recovers(5):
                sys.exit("The system never began to balance.")
            busy_s, string.bus.log = string.bus.busy_s, []
            string.run(0.5 if number else 2)
            if not number:
                frames, load = len(string.bus.log) / 2, (string.bus.busy_s - busy_s) / 2
                print(f"bus: {frames:.0f} frames a second, {load:.1%} busy")
            harm(string)
            met &= watch(name, string)
    return verdict(met, f"every fault stops pack 2's links and port within {_WATCHED_S} s") and balanced


if __name__ == "__main__":
    sys.exit(not main())
