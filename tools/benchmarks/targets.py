"""How a benchmark times another process, and how it reports a target."""

import subprocess
import sys
import time
from typing import NamedTuple


class Timed(NamedTuple):
    wall_s: float
    cpu_s: float
    output: bytes


def children_cpu_s() -> float:
    """Of all that have ended, even before this program replaced another; so only differences count."""
    import resource  # not on Windows

    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def time_python(*arguments: str) -> Timed:
    began_s, began_cpu_s = time.perf_counter(), children_cpu_s()
    done = subprocess.run([sys.executable, *arguments], capture_output=True)
    if done.returncode:
        raise RuntimeError(f"python {' '.join(arguments)} failed: {done.stderr.decode(errors='replace')}")
    return Timed(time.perf_counter() - began_s, children_cpu_s() - began_cpu_s, done.stdout)


def verdict(met: bool, target: str) -> bool:
    """tools/run_benchmarks.py takes the lines with MISSED as the reason for a miss."""
    print(f"{'met' if met else 'MISSED'}: {target}", flush=True)
    return bool(met)
