"""Opens and zooms a week of 12 cells at 10 Hz, beside SQL's GROUP BY over a day kept as a row for each frame."""

import argparse
import contextlib
import sqlite3
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import evencell
from balancer import protocol
from evencell.device.updates import Source
from evencell.recording.block import Block
from evencell.recording.writer import Writer
from targets import verdict

TARGET_S = 2.0
CELLS, HOURS, FRAMES_AN_HOUR = 12, 168, 36_000
START_S = 1_800_000_000
SPIKE_FRAME, SPIKE_MV = 3_000_123, 4400
SETTINGS = {"start_spread_mv": 30, "stop_spread_mv": 10}
ABOUT = evencell.Description("week", "made-up", "nmc", CELLS, "0", "e661", False, 100, SETTINGS, ("bus_mv",))


def hours(count: int) -> Iterator[Block]:
    """A daily cycle with noise, a small cell 5 and one spike."""
    dice, swings_mv = np.random.default_rng(1), np.where(np.arange(CELLS) == 4, 300, 250)
    for hour in range(count):
        tick = np.arange(FRAMES_AN_HOUR) + hour * FRAMES_AN_HOUR
        cycle = np.outer(np.sin(tick * 2 * np.pi / (24 * FRAMES_AN_HOUR)), swings_mv)
        cell_mv = np.rint(cycle + dice.normal(3750 + np.arange(CELLS), 1.5, cycle.shape))
        cell_mv[tick == SPIKE_FRAME, 0] = SPIKE_MV
        steady = np.tile([protocol.IDLE, protocol.VALID, 0, 2982], (len(tick), 1))
        columns = (
            START_S * 1000 + 100 * tick,
            100 * tick,
            tick & 0xFFFF,
            steady,
            cell_mv,
            0 * cell_mv,
            cell_mv[:, 1],
        )
        yield Block(ABOUT, (), np.column_stack(columns).astype(np.int64))


def write_week(path: Path, count: int = HOURS) -> None:
    writer = Writer(path)
    for block in hours(count):
        writer.add_block(Source("e661", "none", ABOUT), block)
        writer.flush()
    writer.close()


def time_rows_of_a_day(path: Path) -> float:
    cells = [f"c{cell}" for cell in range(CELLS)]
    with contextlib.closing(sqlite3.connect(path)) as database:
        database.execute(f"CREATE TABLE frames (utc_ms INTEGER PRIMARY KEY, {','.join(cells)})")
        for block in hours(24):
            rows = np.column_stack([block.utc_ms, block.cell_mv]).tolist()
            database.executemany(f"INSERT INTO frames VALUES (?{',?' * CELLS})", rows)
        database.commit()
        began_s = time.process_time()
        ranges = ",".join(f"min({cell}), avg({cell}), max({cell})" for cell in cells)
        database.execute(f"SELECT {ranges} FROM frames GROUP BY utc_ms / 86400").fetchall()
        return time.process_time() - began_s


def benchmark(path: Path, peer_path: Path) -> bool:
    if not path.exists():
        write_week(path)
    print(
        f"{HOURS * FRAMES_AN_HOUR} frames in {path.stat().st_size / 1e6:.0f} MB; 1000 buckets, from opening the file"
    )
    met, spike_s = True, START_S + SPIKE_FRAME / 10
    for label, span_s in (
        ("week", 604_800),
        ("day", 86_400),
        ("14 hours", 50_400),
        ("5 hours", 18_000),
        ("hour", 3600),
        ("minute", 60),
    ):
        span = (None, None) if label == "week" else (spike_s - span_s / 2, spike_s + span_s / 2)
        began_s, began_cpu_s = time.perf_counter(), time.process_time()
        with evencell.Recording(path) as recording:
            highest_v = np.nanmax(recording.envelope(None, *span).high["cell1_v"])
        wall_s, cpu_s = time.perf_counter() - began_s, time.process_time() - began_cpu_s
        print(f"  {label:8} {cpu_s:.2f} s of CPU, {wall_s:.2f} s in all; highest {highest_v} V")
        met = met and wall_s < TARGET_S and highest_v == SPIKE_MV / 1000
    print(f"  a day as rows, with GROUP BY: {time_rows_of_a_day(peer_path):.2f} s of CPU")
    return verdict(met, f"{TARGET_S} s, with the one-frame spike in sight")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, metavar="FILE", help="write the week here, or reuse it")
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(not benchmark(parser.parse_args().keep or Path(folder, "week.db"), Path(folder, "rows.db")))
