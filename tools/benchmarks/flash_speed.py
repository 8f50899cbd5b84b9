"""A full flash, verified and restarted, beside `mpremote cp -r` of the same files on the same link."""

import argparse
import contextlib
import json
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from evencell.device.export import write_folder
from evencell.profiles.build import Recipe, build
from evencell.profiles.load import load_profile
from evencell.sim.virtual.interpreter import ARCH
from targets import time_python, verdict


@contextlib.contextmanager
def blank_board(board: str) -> Iterator[str]:
    command = [sys.executable, "-m", "evencell", "virtual", "--board", board, "--blank", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout
            yield json.loads(server.stdout.readline())["url"]
        finally:
            server.terminate()


def wall_and_cpu_s(*command: str) -> tuple[float, float]:
    return time_python("-m", *command)[:2]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--board", default="zcs")
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    built = build(Recipe(load_profile(options.board)), ARCH)
    times: dict[str, list[tuple[float, float]]] = {
        "evencell flash": [],
        "the same again": [],
        "mpremote cp -r": [],
    }
    with tempfile.TemporaryDirectory() as folder:
        write_folder(built, Path(folder))
        for _ in range(options.runs):
            with blank_board(options.board) as url:
                for row in ("evencell flash", "the same again"):
                    times[row].append(wall_and_cpu_s("evencell", "flash", "-b", options.board, "-p", url))
            with blank_board(options.board) as url:
                sources = map(str, Path(folder).iterdir())
                times["mpremote cp -r"].append(
                    wall_and_cpu_s("mpremote", "connect", url, "cp", "-r", *sources, ":")
                )
    size = sum(map(len, built.files.values()))
    print(f"{options.board}: {len(built.files)} files, {size / 1024:.0f} KiB, median of {options.runs} runs")
    medians = {
        row: [statistics.median(column) for column in zip(*runs, strict=True)] for row, runs in times.items()
    }
    for row, (wall_s, cpu_s) in medians.items():
        print(f"  {row:16} {wall_s:6.2f} s, with {cpu_s:5.2f} s of the tool's CPU time")
    sys.exit(
        not verdict(medians["evencell flash"][0] <= medians["mpremote cp -r"][0], "as quick as mpremote")
    )
