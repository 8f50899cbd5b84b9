"""32 boards of 12 cells at 100 frames a second, recorded and shown, beside a plain pyserial and SQLite logger."""

import argparse
import contextlib
import os
import sqlite3
import subprocess
import sys
import tempfile
import termios
import threading
import time
from pathlib import Path

import numpy as np
import serial

import evencell
import needs
from pty_boards import PtyBoard, pty_boards
from targets import verdict

MOST_CORES = 0.5
MOST_GROWTH_MB = 2.0
WARM_UP_S = 20


def plain_logger(path: str, ports: list[str]) -> None:
    """What one would write in ten minutes: a thread for each port, and a row for each line, undecoded."""
    database, lock = sqlite3.connect(path, check_same_thread=False), threading.Lock()
    database.execute("CREATE TABLE lines (port, utc, line)")

    def log(port: str) -> None:
        for line in serial.Serial(port):
            with lock:
                database.execute("INSERT INTO lines VALUES (?, ?, ?)", (port, time.time(), line))

    for port in ports:
        threading.Thread(target=log, args=[port], daemon=True).start()
    while True:
        time.sleep(0.5)
        with lock:
            database.commit()


def usage(pid: int) -> tuple[float, float]:
    """CPU seconds so far and resident MB, from Linux's /proc."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    cpu_s = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return cpu_s, int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def measure(
    command: list[str], boards: list[PtyBoard], warm_up_s: float, duration_s: float
) -> tuple[float, list[float], int]:
    """Cores used, memory over time in MB, and the last tick that was sent a second before the end."""
    master, slave = os.openpty()
    termios.tcsetwinsize(slave, (24, 80))

    def read_terminal() -> None:
        with contextlib.suppress(OSError):
            while os.read(master, 65536):
                pass

    threading.Thread(target=read_terminal, daemon=True).start()
    with subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=slave, env=os.environ | {"TERM": "xterm"}
    ) as child:
        try:
            time.sleep(warm_up_s)
            began_cpu_s, began_ticks, memory_mb = usage(child.pid)[0], boards[0].ticks, []
            for _ in range(20):
                time.sleep(duration_s / 20)
                memory_mb.append(usage(child.pid)[1])
            ticks = boards[-1].ticks
            cores = (usage(child.pid)[0] - began_cpu_s) / ((ticks - began_ticks) / 100)
            time.sleep(1)
        finally:
            child.terminate()
    return cores, memory_mb, ticks


def benchmark(count: int, duration_s: float, folder: Path) -> bool:
    with pty_boards(count) as boards:
        ports = [f"--port={board.port}" for board in boards]
        command = [sys.executable, "-m", "evencell", "monitor", *ports, "--record", str(folder / "run.db")]
        cores, memory_mb, last_tick = measure(command, boards, WARM_UP_S, duration_s)
    frames = lost = 0
    with evencell.Recording(folder / "run.db") as recording:
        recorded = recording.boards()
        for board in recorded:
            ticks = np.rint(recording.series(board.serial).time_s * 100)
            frames += len(ticks)
            lost += int(max(ticks[-1], last_tick) - ticks[0] + 1 - len(ticks))
    growth_mb = max(memory_mb[10:]) - max(memory_mb[:10])
    print(f"evencell  {cores:.2f} cores; {len(recorded)} boards, {frames} frames, {lost} lost")
    print(
        f"          {max(memory_mb):.0f} MB, of which {growth_mb:+.1f} MB in the second half of {duration_s:.0f} s"
    )
    print(f"          {(folder / 'run.db').stat().st_size / frames:.1f} bytes a frame on disk")

    with pty_boards(count) as boards:
        command = [sys.executable, __file__, "--peer", str(folder / "peer.db")]
        peer_cores = measure([*command, *(board.port for board in boards)], boards, 2, 5)[0]
    with contextlib.closing(sqlite3.connect(folder / "peer.db")) as database:
        (per_s,) = database.execute("SELECT count(*) / (max(utc) - min(utc)) FROM lines").fetchone()
    print(f"plain     {peer_cores:.2f} cores; it stored {per_s / 100 / count:.0%} of the frames")
    met = cores < MOST_CORES and not lost and len(recorded) == count and growth_mb < MOST_GROWTH_MB
    return verdict(met, f"under {MOST_CORES} cores, no frame lost, under {MOST_GROWTH_MB} MB of growth")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--boards", type=int, default=32)
    parser.add_argument("--duration", type=float, default=300)
    parser.add_argument("--peer", nargs="+", help=argparse.SUPPRESS)
    options = parser.parse_args()
    needs.linux()
    if options.peer:
        plain_logger(options.peer[0], options.peer[1:])
    with tempfile.TemporaryDirectory() as name:
        sys.exit(not benchmark(options.boards, options.duration, Path(name)))
