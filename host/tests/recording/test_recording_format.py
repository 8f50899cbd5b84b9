"""What goes into a recording comes out again, and what is no recording is refused unharmed."""

import random
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evencell
from evencell.device.updates import Event
from evencell.recording import writer as writer_module
from evencell.recording.database import is_recording
from evencell.recording.reader import Reader
from evencell.recording.writer import Writer
from made_up import BOOT_UTC_S, HOSTILE, HOT, batch, record, sample, source


def stored_samples(path, key="e661"):
    with Reader(path) as recording:
        return [one for block in recording.blocks(key) for one in block.samples()]


@settings(max_examples=4)
@given(st.integers(0, 2**32), st.integers(1, 30))
def test_every_field_comes_back_however_it_is_batched(tmp_path_factory, seed, cells):
    dice, path = random.Random(seed), tmp_path_factory.mktemp("r") / "run.db"
    board = source(cell_count=cells, modes=("~off", "~on"), name=HOSTILE)
    writer, sent = Writer(path), []
    for _ in range(8):
        faults, first = dice.choice([(), (), HOT]), len(sent)
        for tick in range(first + 65000, first + 65000 + dice.randint(1, 300)):
            valid = dice.random() > 0.1
            made = sample(
                tick,
                [dice.randrange(65536) / 1000 for _ in range(cells)],
                state=dice.choice(["idle", "fault", "state_9"]),
                faults=faults,
                valid=valid,
                temperature_c=dice.randint(-400, 1500) / 10 if valid else None,
                extras={"bus_mv": dice.randint(-(2**31), 2**31 - 1)},
                mode=tuple(dice.choices(["off", "on", "mode_63"], k=cells)),
                mode_is_estimate=True,
                **{
                    flag: dice.random() > 0.5
                    for flag in ("gates_on", "stopped", "forced", "injected", "bench")
                },
            )
            sent.append(made)
        writer.add(batch(sent[first:], board))
        writer.flush()
    assert stored_samples(path) == sent
    writer.close()
    assert stored_samples(path) == sent
    assert evencell.load(path).description == board.description
    assert [file.name for file in path.parent.iterdir()] == ["run.db"]


def test_arrays_span_a_reflash_and_mark_missing_readings(tmp_path):
    two_cells = source(cell_count=2, extras=("t1_ns",))
    path = record(
        tmp_path / "run.db",
        batch([sample(1), sample(2, valid=False, temperature_c=None, faults=HOT)]),
        batch([sample(0, (3.0, 3.1), extras={"t1_ns": 7})], two_cells, BOOT_UTC_S + 9),
    )
    run, nan = evencell.load(path), np.nan
    np.testing.assert_equal(run.cell_v, [[3.7, 3.6, 3.65, 3.65], [nan] * 4, [3.0, 3.1, nan, nan]])
    np.testing.assert_allclose(run.utc_s - BOOT_UTC_S, [0.1, 0.2, 9], atol=1e-6)
    np.testing.assert_allclose(run.spread_v, [0.1, nan, 0.1])
    np.testing.assert_equal(run.extras, {"bus_mv": [1, 2, nan], "t1_ns": [nan, nan, 7]})
    assert run.flow[0].tolist() == [1, -1, 0, 0] and run.faults.tolist() == [(), HOT, ()]
    assert evencell.load(path, start_utc_s=BOOT_UTC_S + 0.15, end_utc_s=BOOT_UTC_S + 1).seq.tolist() == [2]


@pytest.mark.parametrize(
    ("tick", "boot_s", "kinds"),
    [(1000, 0, ["gap"]), (5, 100, ["gap", "reboot"]), (500, 3600, ["gap", "reboot"])],
)
def test_appending_notes_the_gap_and_any_reboot(tmp_path, tick, boot_s, kinds):
    path = record(tmp_path / "run.db", batch(map(sample, range(20))))
    record(path, batch([sample(tick)], boot_utc_s=BOOT_UTC_S + boot_s))
    assert stored_samples(path) == [*map(sample, range(20)), sample(tick)]
    with Reader(path) as recording:
        assert [event.kind for event in recording.events()] == kinds


def test_times_rise_even_if_the_clock_went_back(tmp_path):
    path = record(tmp_path / "run.db", batch(map(sample, range(20))))
    record(path, batch([sample(30), sample(31), sample(31)], boot_utc_s=BOOT_UTC_S - 3600))
    assert np.diff(evencell.load(path).utc_s)[-3:] == pytest.approx([0.001, 0.1, 0.001], abs=1e-5)


def test_two_writers_share_a_file_and_a_reader_keeps_its_place(tmp_path):
    path = tmp_path / "run.db"
    writers = {key: Writer(path) for key in ("a", "b")}

    def write(ticks):
        for key, writer in writers.items():
            writer.add(batch(map(sample, ticks), source(key)))
            writer.flush()

    write(range(100))
    with Reader(path) as recording:
        blocks = recording.blocks("a")
        seen = next(blocks).samples()
        write(range(100, 700))  # merges the block that was just read into a larger one
        assert seen + [one for block in blocks for one in block.samples()] == list(map(sample, range(700)))
        with pytest.raises(evencell.InputError, match=r"2 boards; choose one of a \(pack\), b"):
            recording.series()
    for writer in writers.values():
        writer.close()
    assert len(evencell.load(path, "b")) == 700


@pytest.mark.parametrize(("first", "last", "buckets"), [(0, 19999, 4), (0, 19999, 300), (7000, 7999, 100)])
def test_envelopes_agree_with_the_frames(tmp_path, first, last, buckets):
    cell_mv = np.random.default_rng(1).integers(3600, 3700, (20000, 4))
    cell_mv[7500, 2] = 4200
    path = record(
        tmp_path / "run.db", batch(sample(n, (row / 1000).tolist()) for n, row in enumerate(cell_mv))
    )
    with Reader(path) as recording:
        found = recording.envelope(None, BOOT_UTC_S + first / 10, BOOT_UTC_S + last / 10, buckets)
    volts = cell_mv[first : last + 1, 2] / 1000
    assert len(found.utc_s) == buckets and found.low["cell3_v"].min() == volts.min()
    spike = found.high["cell3_v"].argmax()
    assert (
        found.high["cell3_v"][spike] == 4.2 and abs(found.utc_s[spike] - BOOT_UTC_S - 750) <= found.bucket_s
    )
    assert found.mean["cell3_v"].mean() == pytest.approx(volts.mean(), abs=0.0005)
    if buckets == 100:
        np.testing.assert_allclose(found.mean["cell3_v"], volts.reshape(100, 10).mean(axis=1))


def test_a_gap_stays_empty_in_an_envelope(tmp_path):
    path = record(tmp_path / "run.db", batch(map(sample, range(100))), batch(map(sample, range(200, 300))))
    with Reader(path) as recording:
        assert np.isnan(recording.envelope(buckets=3).mean["spread_v"]).tolist() == [False, True, False]


def test_a_full_disk_loses_nothing_until_memory_is_full_too_and_then_says_what(tmp_path, monkeypatch):
    monkeypatch.setattr(writer_module, "MOST_WAITING_BYTES", 30_000)
    dice, path = random.Random(2), tmp_path / "run.db"
    sent = [sample(tick, [dice.randrange(4000) / 1000 for _ in range(4)]) for tick in range(10_000)]
    writer = Writer(path)
    writer.add(batch(sent[:100]))
    writer.flush()
    writer._database.execute("PRAGMA max_page_count = 1")
    for start in range(100, 9000, 890):
        writer.add(batch(sent[start : start + 890]))
        with pytest.raises(sqlite3.OperationalError, match="disk is full"):
            writer.flush()
    assert stored_samples(path) == sent[:100]
    writer._database.execute("PRAGMA max_page_count = 100000")
    writer.flush()
    writer.add(batch(sent[9000:]))
    writer.close()
    with Reader(path) as recording:
        (gap,) = recording.events()
    assert gap.details["cause"] == "disk" and 0 < gap.details["frames"] < 7000
    assert stored_samples(path) == sent[: 9000 - gap.details["frames"]] + sent[9000:]


def test_events_come_in_order_across_pages(tmp_path):
    events = [
        Event(BOOT_UTC_S + n // 100, ("gap", "fault")[n % 2], str(n), "ab"[n % 3 == 0]) for n in range(300)
    ]
    with Reader(record(tmp_path / "run.db", *events)) as recording:
        assert list(recording.events()) == events
        assert list(recording.events("b", kinds=["fault"])) == events[3::6]


def test_other_files_are_refused_and_left_alone(tmp_path):
    (tmp_path / "notes.csv").write_text("time,volts\n" * 100)
    with closing(sqlite3.connect(tmp_path / "other.db")) as other:
        other.execute("CREATE TABLE frames (x)")
    with closing(sqlite3.connect(record(tmp_path / "later.db"))) as later:
        later.execute("PRAGMA user_version = 2")
    for name, words in (
        ("notes.csv", "not an evencell"),
        ("other.db", "not an evencell"),
        ("later.db", "upgrade"),
    ):
        before = (tmp_path / name).read_bytes()
        for opener in (Writer, Reader):
            with pytest.raises(evencell.InputError, match=words):
                opener(tmp_path / name)
        assert (tmp_path / name).read_bytes() == before
        assert is_recording(tmp_path / name) == (name == "later.db")
    with pytest.raises(evencell.InputError, match="Cannot record"):
        Writer(tmp_path / "no" / "folder.db")


def test_damage_gives_a_sentence_or_the_true_voltages(tmp_path):
    sent = [replace(sample(tick), cell_v=(3 + tick / 1000,) * 4) for tick in range(1200)]
    whole, dice, refused = record(tmp_path / "run.db", batch(sent)).read_bytes(), random.Random(3), 0
    used = [index for index, byte in enumerate(whole) if byte]
    for trial in range(150):
        damaged = bytearray(whole if trial % 10 else whole[: dice.randrange(len(whole))])
        if len(damaged) == len(whole):
            damaged[dice.choice(used)] ^= 1 << dice.randrange(8)
        (path := tmp_path / f"{trial}.db").write_bytes(damaged)
        try:
            with Reader(path) as recording:
                run, _ = recording.series(), recording.envelope()
        except evencell.InputError:
            refused += 1
        else:
            np.testing.assert_allclose(run.cell_v[:, 0], 3 + run.time_s / 100)
    assert refused > 30
