"""Puts one board's samples on the host's clock, and names what happens between them."""

from dataclasses import asdict
from typing import Any

from evencell.device.telemetry import Sample
from evencell.device.updates import Batch, Event, Source, Update, has_rebooted

_SEQ_PERIOD = 0x10000
# A crystal drifts by some 30 ppm. Frames can arrive late but never early, so lateness counts for less.
_MOST_SLEW_BACK, _MOST_SLEW_FORWARD = 1000e-6, 200e-6
_STEP_S = 5.0  # frames that seem this late for this long mean that the host's clock was set forward

_Finding = tuple[str, str, dict[str, Any]]  # an event's kind, message and details


class Tracker:
    """With `follows_host` false, as for a simulated board, only the first frame is set by the host's clock."""

    def __init__(self, follows_host: bool = True) -> None:
        self._follows_host = follows_host
        self._last: Sample | None = None
        self._boot_utc_s = self._heard_utc_s = 0.0
        self._late = (0.0, 0.0)  # by how much, and since what uptime
        self._was_away = False
        self._wrap_ms: tuple[int, int] | None = None

    def connect(self, details: dict[str, Any], was_away: bool) -> None:
        """After each description from the board."""
        self._was_away |= was_away
        match details.get("wrap_ms"):
            case [int(at_ms), int(period_ms)] if period_ms > 0:
                self._wrap_ms = (at_ms, period_ms)
            case _:
                self._wrap_ms = None

    def utc_s(self, now_s: float) -> float:
        """The present on the samples' time line, which a simulated board runs at its own pace."""
        if self._last is None:
            return now_s
        last_utc_s = self._boot_utc_s + self._last.time_s
        return max(now_s, last_utc_s) if self._follows_host else last_utc_s

    def follow(self, source: Source, samples: list[Sample], now_s: float) -> list[Update]:
        """`samples` come from one boot, and the last of them arrived at the Unix time `now_s`."""
        updates: list[Update] = []

        def note(sample: Sample, kind: str, message: str, /, **details: Any) -> None:
            utc_s = self._boot_utc_s + sample.time_s
            updates.append(Event(utc_s, kind, message, source.key, source.port, details))

        first, last = samples[0], self._last
        apparent_boot_s = now_s - samples[-1].time_s
        away_s = (
            apparent_boot_s + first.time_s - self._heard_utc_s if self._was_away and self._follows_host else 0
        )
        if last is None:
            self._boot_utc_s = apparent_boot_s
        elif has_rebooted(last.time_s, first.time_s, away_s):
            last_utc_s = self._boot_utc_s + last.time_s
            self._boot_utc_s = max(apparent_boot_s, last_utc_s + 0.001 - first.time_s)
            note(first, "reboot", f"The board restarted after {last.time_s:.1f} s.", uptime_s=last.time_s)
            last = None
        elif self._follows_host and (step_s := self._steer(apparent_boot_s, last, samples)):
            note(
                first, "clock", f"The host's clock jumped {step_s:.0f} s ahead of the board's.", step_s=step_s
            )

        before, start = self._last, 0
        for index, sample in enumerate(samples):
            changes = _changes(before, sample)
            if last:
                changes = self._breaks(last, sample, source.description.tick_ms) + changes
            if changes and index > start:
                updates.append(Batch(source, self._boot_utc_s, samples[start:index]))
                start = index
            for kind, message, details in changes:
                note(sample, kind, message, **details)
            before = last = sample
            self._was_away = False
        self._last, self._heard_utc_s = last, now_s
        return [*updates, Batch(source, self._boot_utc_s, samples[start:])]

    def _steer(self, apparent_boot_s: float, last: Sample, samples: list[Sample]) -> float:
        """Returns the size of the step, if it took one."""
        late_s, elapsed_s = apparent_boot_s - self._boot_utc_s, samples[-1].time_s - last.time_s
        # A backlog is late too, but it shrinks as it is read.
        if late_s < _STEP_S or abs(late_s - self._late[0]) > 1:
            self._late = (late_s, last.time_s)
        elif samples[-1].time_s - self._late[1] > _STEP_S:
            self._boot_utc_s = apparent_boot_s
            return late_s
        most_back_s = min(_MOST_SLEW_BACK * elapsed_s, (samples[0].time_s - last.time_s) / 2)
        self._boot_utc_s += min(max(late_s, -most_back_s), _MOST_SLEW_FORWARD * elapsed_s)
        return 0.0

    def _breaks(self, last: Sample, sample: Sample, tick_ms: int) -> list[_Finding]:
        found: list[_Finding] = []
        missing = (sample.seq - last.seq - 1) % _SEQ_PERIOD
        elapsed_s = sample.time_s - last.time_s
        # The frame number wraps, so the time says how often it went round.
        missing += _SEQ_PERIOD * max(round((elapsed_s * 1000 / tick_ms - missing) / _SEQ_PERIOD), 0)
        if missing:
            if self._was_away:
                cause, why = "away", "the board was out of reach"
            elif (sample.dropped - last.dropped) % _SEQ_PERIOD >= missing % _SEQ_PERIOD:
                cause, why = "dropped", "the host did not read in time"
            else:
                cause, why = "noise", "the line is noisy, or another program reads the port"
            message = f"{missing} frame{'s' * (missing > 1)} lost: {why}."
            found.append(
                ("gap", message, {"cause": cause, "frames": missing, "duration_s": round(elapsed_s, 3)})
            )
        if self._wrap_ms:
            at_ms, period_ms = self._wrap_ms
            if (last.time_s * 1000 - at_ms) // period_ms != (sample.time_s * 1000 - at_ms) // period_ms:
                found.append(
                    ("tick_wrap", "The board's millisecond counter wrapped; its uptime runs on.", {})
                )
        return found


def _changes(before: Sample | None, sample: Sample) -> list[_Finding]:
    found: list[_Finding] = []
    earlier = before.faults if before else ()
    if sample.faults != earlier:
        gone = [fault for fault in earlier if fault not in sample.faults]
        found += [("cleared", f"Cleared {f.name}: {f.message}", asdict(f)) for f in gone]
        found += [("fault", f"{f.name}: {f.message}", asdict(f)) for f in sample.faults if f not in earlier]
    if before is None or sample.state != before.state:
        found.append(("state", f"The state is {sample.state}.", {"state": sample.state}))
    return found
