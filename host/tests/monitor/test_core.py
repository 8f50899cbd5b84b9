"""No sink holds up another, and the tracker names what happens between frames."""

import threading

import numpy as np
import pytest

import evencell
from evencell.device.telemetry import Fault
from evencell.device.updates import Batch, Event
from evencell.monitor import core
from evencell.monitor.core import Monitor, Sink
from evencell.monitor.playback import PlaybackFeed
from evencell.monitor.tracker import Tracker
from evencell.recording.reader import Reader
from made_up import BOOT_UTC_S, HOT, Given, Kept, batch, record, sample, source, until


def test_a_stuck_sink_and_a_broken_one_cost_the_others_nothing(monkeypatch):
    monkeypatch.setattr(core, "MOST_QUEUED_FRAMES", 100)
    released, healthy = threading.Event(), Kept()

    class Stuck(Kept):
        def tick(self):
            released.wait()

    class Broken(Sink):
        def take(self, update):
            raise OSError("no more")

    def script(monitor):
        for start in range(0, 500, 50):
            yield batch(map(sample, range(start, start + 50)))
            until(lambda: len(healthy.samples) == start + 50)  # noqa: B023
        released.set()

    stuck = Stuck()
    with pytest.raises(evencell.EvencellError, match="no more"):
        Monitor([Given(script)], [stuck, Broken(), healthy]).run()
    assert (
        healthy.samples == list(map(sample, range(500))) and "no more" in healthy.of_kind("output")[0].message
    )
    (gap,) = stuck.of_kind("gap")
    assert len(stuck.samples) <= 150 and len(stuck.samples) + gap.details["frames"] == 500


def test_boards_with_one_serial_number_get_their_own_keys():
    monitor, feeds = Monitor([], []), [Given(None) for _ in range(3)]
    assert [monitor.claim(feed, "e6") for feed in [*feeds, feeds[0]]] == ["e6", "e6-2", "e6-3", "e6"]


def followed(*steps, details=None):
    """Each step is a sample, or that and how late it came. A string is an absence."""
    tracker, updates = Tracker(), []
    tracker.connect(details or {}, was_away=True)
    for step in steps:
        if isinstance(step, str):
            tracker.connect({}, was_away=True)
        else:
            one, late_s = step if isinstance(step, tuple) else (step, 0)
            updates += tracker.follow(source(), [one], BOOT_UTC_S + one.time_s + late_s)
    events = [(u.kind, u.details) for u in updates if isinstance(u, Event) and u.kind != "state"]
    return events, np.array([u.utc_s - BOOT_UTC_S for u in updates if isinstance(u, Batch)])


def test_wrapping_counters_are_neither_gaps_nor_reboots():
    assert followed(*map(sample, range(65530, 65540)))[0] == []
    assert followed(*map(sample, range(20, 40)), details={"wrap_ms": [3000, 2**30]})[0] == [("tick_wrap", {})]


@pytest.mark.parametrize(
    ("steps", "cause", "frames"),
    [
        ([sample(14)], "noise", 3),
        ([sample(14, dropped=3)], "dropped", 3),
        (["away", sample(11 + 2 * 65536)], "away", 2 * 65536),
    ],
)
def test_a_gap_has_its_size_and_its_cause(steps, cause, frames):
    ((kind, details),), _ = followed(sample(10), *steps)
    assert (kind, details["cause"], details["frames"]) == ("gap", cause, frames)


@pytest.mark.parametrize("steps", [[(sample(2), 11)], ["away", (sample(500), 600)]])
def test_a_reboot_shows_even_if_the_board_has_since_run_for_longer(steps):
    events, times_s = followed(sample(100), *steps)
    assert events == [("reboot", {"uptime_s": 10})] and times_s[1] == pytest.approx(
        steps[-1][0].time_s + steps[-1][1]
    )


def test_faults_come_and_go():
    both = (*HOT, Fault("frame_lost", None, "frames went missing"))
    events, _ = followed(sample(1), sample(2, faults=both), sample(3, faults=HOT), sample(4, faults=HOT))
    assert [(kind, details["name"], details["cell"]) for kind, details in events] == [
        ("fault", "overtemperature", 2),
        ("fault", "frame_lost", None),
        ("cleared", "frame_lost", None),
    ]


@pytest.mark.parametrize("ppm", [-100, 100])
def test_times_follow_the_host_through_crystal_drift_but_not_its_jitter(ppm):
    jitter_s = np.random.default_rng(1).uniform(0, 0.05, 6000)
    events, times_s = followed(*[(sample(n, time_s=n), n * ppm * 1e-6 + jitter_s[n]) for n in range(6000)])
    assert times_s[-1] == pytest.approx(5999 * (1 + ppm * 1e-6), abs=0.05) and not events
    assert np.diff(times_s) == pytest.approx(1, abs=0.0011)


def test_a_clock_that_is_set_forward_is_followed_but_a_backlog_is_not():
    events, times_s = followed(*[(sample(n), 3600 * (n > 10)) for n in range(100)])
    assert [kind for kind, _ in events] == ["clock"] and times_s[-1] == pytest.approx(3609.9, abs=0.01)
    events, times_s = followed(sample(0), *[(sample(n), 60 - n / 10) for n in range(1, 600)])
    assert not events and times_s[-1] == pytest.approx(59.9, abs=0.02)


def test_playback_gives_every_frame_and_event_in_order_however_slow_the_sink(tmp_path, monkeypatch):
    monkeypatch.setattr(core, "MOST_QUEUED_FRAMES", 1000)
    sent = [sample(tick, faults=HOT * (tick >= 2000)) for tick in range(3000)]
    fault = Event(BOOT_UTC_S + 200, "fault", "too hot", "e661")

    class Ordered(Kept):
        def take(self, update):
            super().take(update)
            assert update != fault or len(self.samples) == 2000

    with Reader(record(tmp_path / "run.db", batch(sent), fault)) as recording:
        Monitor([PlaybackFeed(recording, speed=1e6)], [whole := Ordered()]).run()
        Monitor([PlaybackFeed(recording, 1e6, skip_s=10, duration_s=1)], [part := Kept()]).run()
    assert whole.samples == sent and [event.kind for event in whole.events] == ["fault", "ended"]
    assert part.samples == sent[100:111]
