"""Kills `evencell monitor --record` at random instants, and measures how much each kill loses."""

import argparse
import contextlib
import random
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import evencell
from pty_boards import TICK_MS, pty_boards
from targets import verdict

MOST_LOST_S = 1.0


def benchmark(kills: int, path: Path) -> bool:
    dice, losses_s, frames, readable = random.Random(8), [], 0, 0
    with pty_boards(1) as (board,):
        command = [sys.executable, "-m", "evencell", "monitor", "--port", board.port, "--record", str(path)]
        for _ in range(kills):
            with subprocess.Popen(command, stdout=subprocess.PIPE) as monitor:
                assert monitor.stdout
                first_s = float(monitor.stdout.readline().split()[1].removeprefix(b"time_s="))
                time.sleep(dice.uniform(0 if frames else 1, 2))
                killed_s = board.ticks * TICK_MS / 1000
                monitor.kill()
            run = evencell.load(path)
            with contextlib.closing(sqlite3.connect(path)) as database:
                is_sound = database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
            readable += is_sound and len(run) >= frames
            frames = len(run)
            losses_s.append(killed_s - max(run.time_s[-1], first_s))
    print(f"{readable} of {kills} kills left a sound recording with all its earlier frames; {frames} in all")
    print(f"lost by a kill: {statistics.median(losses_s):.2f} s median, {max(losses_s):.2f} s at most")
    met = readable == kills and max(losses_s) <= MOST_LOST_S
    return verdict(met, f"no kill harms the recording, or loses over {MOST_LOST_S:g} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(not benchmark(parser.parse_args().kills, Path(folder, "run.db")))
