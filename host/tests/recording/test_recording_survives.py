"""A recording outlives SIGKILL and a disk that takes no more. The writer is a forked process."""

import itertools
import multiprocessing
import random
import resource
import time

import numpy as np
import pytest

import evencell
from evencell.monitor.core import Monitor
from evencell.monitor.recorder import Recorder
from evencell.recording.reader import Reader
from evencell.recording.writer import Writer
from made_up import Given, Kept, batch, sample, until
from support import long

FORK = multiprocessing.get_context("fork")
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


def write_for_ever(path, first, flushed):
    while True:  # it closes and appends too, so that kills land in every part of the work
        writer = Writer(path)
        for _ in range(8):
            writer.add(batch(map(sample, range(first, first := first + 90))))
            writer.flush()
            flushed.value = first
        writer.close()


@pytest.mark.parametrize("kills", [10, pytest.param(100, marks=long)])
def test_kills_at_random_instants_lose_nothing_that_was_flushed(tmp_path, kills):
    path, dice, flushed, count = tmp_path / "run.db", random.Random(8), FORK.RawValue("q"), 0
    for _ in range(kills):
        (writer := FORK.Process(target=write_for_ever, args=(path, count, flushed))).start()
        if dice.random() < 0.7 or not count:
            until(lambda: flushed.value > count)  # noqa: B023
        time.sleep(dice.uniform(0, 0.03))
        writer.kill()
        writer.join()
        assert writer.exitcode == -9
        with Reader(path) as recording:
            assert recording._rows("PRAGMA integrity_check") == [("ok",)]
            ticks = recording.series().extras["bus_mv"]
        count = len(ticks)
        assert count >= flushed.value and (ticks == np.arange(count)).all()


def fill_up(path, frees_space, sent):
    kept, dice, unlimited = Kept(), random.Random(1), resource.getrlimit(resource.RLIMIT_FSIZE)

    def script(monitor):
        for start in itertools.count(0, 200):
            if kept.of_kind("output"):
                break
            yield batch(
                sample(n, [dice.randrange(4000) / 1000 for _ in range(4)]) for n in range(start, start + 200)
            )
            sent.value = start + 200
            time.sleep(0.05)
        assert "free some space" in kept.events[0].message
        if frees_space:
            resource.setrlimit(resource.RLIMIT_FSIZE, unlimited)
            until(lambda: kept.events[-1].details["ok"])

    monitor = Monitor([Given(script)], [Recorder(path), kept])
    resource.setrlimit(resource.RLIMIT_FSIZE, (80_000, unlimited[1]))
    if frees_space:
        monitor.run()
    else:
        with pytest.raises(evencell.EvencellError, match="earlier ones are safe"):
            monitor.run()


@pytest.mark.parametrize("frees_space", [True, False])
def test_a_disk_that_refuses_writes_is_reported_and_spoils_nothing(tmp_path, frees_space):
    path, sent = tmp_path / "run.db", FORK.RawValue("q")
    (writer := FORK.Process(target=fill_up, args=(path, frees_space, sent))).start()
    writer.join()
    ticks = evencell.load(path).extras["bus_mv"]
    assert writer.exitcode == 0 and (ticks == np.arange(len(ticks))).all()
    assert len(ticks) == sent.value if frees_space else 0 < len(ticks) < sent.value
