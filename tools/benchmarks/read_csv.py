"""Time and memory of reading a long oscilloscope CSV, beside pandas.read_csv. Needs pandas, Linux and 2 GB of disk."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import needs
from targets import verdict

MOST_MEMORY = 3.0  # times the arrays
SCALING = (7.0, 13.0)  # for ten times the samples
OWN, UNCOMPILED, PEER = "evencell", "not compiled", "pandas"


class Spelling(NamedTuple):
    time: str
    level: str
    line_end: str


SPELLINGS = {
    "Rigol": Spelling(".8e", ".5e", "\n"),
    "Windows": Spelling(".9f", ".3f", "\r\n"),
    "Python": Spelling("", "", "\n"),  # up to 17 digits, as repr() and to_csv() write
}


def write_file(path: Path, samples: int, spelling: Spelling) -> None:
    """A time and two 8-bit channels."""
    rng = np.random.default_rng(0)
    levels = [format(code * 0.04, spelling.level) for code in range(-128, 128)]
    with path.open("w", newline=spelling.line_end) as file:
        file.write("Time(s),CH1V,CH2V\n")
        for start in range(0, samples, 100_000):
            index = np.arange(start, min(start + 100_000, samples))
            sine = (128 + 100 * np.sin(index / 800) + rng.normal(0, 2, len(index))).astype(int).tolist()
            gate = (128 + 80 * (index % 5000 < 2000) + rng.normal(0, 2, len(index))).astype(int).tolist()
            rows = zip((index * 1e-9).tolist(), sine, gate, strict=True)
            file.write(
                "".join(f"{time_s:{spelling.time}},{levels[a]},{levels[b]}\n" for time_s, a, b in rows)
            )


def read_once(reader: str, path: Path) -> dict[str, float]:
    """Imports are outside the time, and inside the memory."""
    if reader == PEER:
        import pandas  # type: ignore[import-untyped, import-not-found, unused-ignore]
    else:
        from evencell.tables import plain_rows
        from evencell.waveforms.read import read_capture
    if reader == UNCOMPILED:
        import evencell.tables.arrow  # noqa: F401

        plain_rows.LIBRARY = path.with_name("missing")
    wall_s, cpu_s = time.perf_counter(), time.process_time()
    if reader == PEER:
        frame = pandas.read_csv(path)
        arrays = [frame[name].to_numpy() for name in frame]
    else:
        channels = read_capture(path).channels
        arrays = [channels[0].time_s, *(channel.values for channel in channels)]
    wall_s, cpu_s = time.perf_counter() - wall_s, time.process_time() - cpu_s
    # Unlike getrusage's figure, this one does not count what the parent held.
    peak_kib = int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    return {
        "wall_s": wall_s,
        "cpu_s": cpu_s,
        "memory": 1024 * peak_kib / sum(array.nbytes for array in arrays),
        "peak_mib": peak_kib / 1024,
        "sum": sum(float(np.abs(array).sum()) for array in arrays),
    }


def best_of(repeats: int, path: Path, readers: tuple[str, ...]) -> dict[str, dict[str, float]]:
    """The readers take turns, so that a slow spell of the machine falls on all."""
    # As the command line has it. OpenBLAS's threads spin for a while after numpy's import, into the timing.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    best: dict[str, dict[str, float]] = {}
    for reader in readers * repeats:
        run = json.loads(subprocess.check_output([sys.executable, __file__, "--child", reader, str(path)]))
        so_far = best.setdefault(reader, run)
        for key in run:
            so_far[key] = (max if key in ("memory", "peak_mib") else min)(so_far[key], run[key])
    return best


def main(samples: int, repeats: int) -> bool:
    results = {}
    pairs = (samples // 10, samples), (4 * samples // 10, 4 * samples)  # up to the limit on a file's size
    other_counts = [count for pair in pairs for count in pair if count != samples]
    print(
        f"{'spelling':9}{'samples':>11}  {'reader':12}  {'wall':>6}  {'CPU':>6}  peak memory of the process"
    )
    with tempfile.TemporaryDirectory() as folder:
        for name, count in [(name, samples) for name in SPELLINGS] + [("Rigol", n) for n in other_counts]:
            write_file(path := Path(folder) / "capture.csv", count, SPELLINGS[name])
            results[name, count] = best_of(
                repeats, path, (OWN, UNCOMPILED, PEER) if count == samples else (OWN,)
            )
            for reader, r in results[name, count].items():
                memory = f"{r['peak_mib']:.0f} MiB, {r['memory']:.2f} times the arrays"
                print(f"{name:9}{count:11,}  {reader:12}  {r['wall_s']:.2f} s  {r['cpu_s']:.2f} s  {memory}")
    met = True
    for name in SPELLINGS:
        own, peer = results[name, samples][OWN], results[name, samples][PEER]
        ratio, memory_ratio = own["wall_s"] / peer["wall_s"], own["memory"]
        met &= verdict(abs(own["sum"] / peer["sum"] - 1) < 1e-12, f"{name}, the same values as pandas")
        met &= verdict(ratio <= 1, f"{name}, {ratio:.2f} times pandas's time (at most 1)")
        words = f"{name}, {memory_ratio:.2f} times the arrays' memory (under {MOST_MEMORY:g})"
        met &= verdict(memory_ratio < MOST_MEMORY, words)
    for few, many in pairs:
        scaling = results["Rigol", many][OWN]["cpu_s"] / results["Rigol", few][OWN]["cpu_s"]
        words = f"{scaling:.1f} times the CPU time for {many:,} samples as for {few:,}"
        met &= verdict(SCALING[0] <= scaling <= SCALING[1], f"{words} ({SCALING[0]:g} to {SCALING[1]:g})")
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--child", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        print(json.dumps(read_once(options.child[0], Path(options.child[1]))))
    else:
        needs.linux()
        needs.packages("pandas")
        needs.compiled_parser()
        sys.exit(not main(options.samples, options.repeats))
