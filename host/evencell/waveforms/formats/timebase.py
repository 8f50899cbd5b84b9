"""The times of a table's rows, from a column, from the instrument's settings, or from the user."""

import re

import numpy as np

from evencell.errors import InputError
from evencell.tables.headings import Heading
from evencell.tables.table import seconds_in, unix_time_unit
from evencell.tables.text import Text
from evencell.tables.times import HOURS_AND_MINUTES, Times
from evencell.waveforms.capture import Floats
from evencell.waveforms.formats.roles import stated_seconds
from evencell.waveforms.formats.settings import Settings
from evencell.waveforms.formats.shared import LARGEST, NO_TIME_BASE, run_starts
from evencell.waveforms.options import ReadOptions


class TimeBase:
    def __init__(self, text: Text, settings: Settings, options: ReadOptions, known_format: bool) -> None:
        self._text, self._settings, self._options, self._known_format = text, settings, options, known_format
        self.interval_s = settings.interval_s()
        self.timed = True
        self.origin: str | None = None

    def counted(self, numbers: Floats) -> Floats:
        """From sample numbers, which it overwrites."""
        if self.interval_s:
            self._unused(self._options.sample_rate_hz, "--sample-rate")
        elif self._options.sample_rate_hz:
            self.interval_s = 1 / self._options.sample_rate_hz
        else:
            self.timed = False
            self._note(NO_TIME_BASE + ", or --time-column.")
        numbers *= self.interval_s or 1
        numbers += self._settings.number("start") or 0 if self.timed else 0
        return numbers

    def from_clock(self, times: Times) -> Floats:
        self.origin = times.origin
        if times.how.startswith(HOURS_AND_MINUTES):
            self._note(f"Times were read as {times.how}.")
        return times.seconds

    def from_column(self, values: Floats, heading: Heading) -> Floats:
        """Scales the values in place."""
        if (factor := stated_seconds(heading)) is not None:
            self._unused(self._options.time_unit, "--time-unit")
        elif self._options.time_unit:
            factor = seconds_in(self._options.time_unit)
        elif unknown := heading.unit_text or "".join(re.findall(r"[(\[]([^ _]{1,8})[)\]]$", heading.text)):
            raise InputError(
                f"{self._text.path} has its times in {unknown}, which is not known; give --time-unit."
            )
        elif self._settings.text("generator") and self.interval_s and not (values % 1).any():
            # sigrok counts in the largest of s, ms, µs and so on that is no longer than a sample.
            factor = next((1000.0**-n for n in range(7) if 1000.0**-n <= self.interval_s * 1.000001), 1e-18)
        elif unix := unix_time_unit(values[0]):
            self.origin, factor = f"{values[0]:.17g} in Unix time", unix[1]
            values -= values[0]
            self._note(f"Times look like Unix time in {unix[0]}, and count from the first; see --time-unit.")
        else:
            factor = 1.0
            if not self._known_format:
                self._note("Times have no unit and were taken as seconds; --time-unit names another.")
        if factor < 1:
            values /= round(1 / factor)  # exact, where multiplying by 0.001 is not
        elif factor > 1:
            values *= factor
        return values

    def checked(self, time_s: Floats, marked: list[int]) -> tuple[Floats, list[int]]:
        """Times that never fall within a run, and the start of each run, which the file may have marked."""
        if not (time_s.min() > -LARGEST and time_s.max() < LARGEST):
            row = int(np.argmin(np.abs(time_s) < LARGEST)) + 1
            raise InputError(f"{self._text.path} has no usable time in row {row} of its data; correct it.")
        starts, rate_hz = run_starts(time_s, marked), self._options.sample_rate_hz
        repeats = int(np.count_nonzero(time_s[1:] == time_s[:-1]))
        if starts and not repeats and not self._truncated_by_sigrok(time_s):
            if self.interval_s is None or rate_hz is None or abs(rate_hz * self.interval_s - 1) > 1e-9:
                self._unused(rate_hz, "--sample-rate")
            return time_s, starts
        step_s, span_s = 1 / rate_hz if rate_hz else self.interval_s, time_s[-1] - time_s[0]
        if step_s and (rate_hz or (starts == [0] and abs(step_s * (len(time_s) - 1) - span_s) < span_s / 3)):
            self.interval_s = step_s
            self._note("The time column is too coarse or out of order, so times come from the sample rate.")
            return time_s[0] + np.arange(len(time_s)) * step_s, [0]
        if starts is None:
            row = int(np.argmax(time_s[1:] < time_s[:-1]))
            raise InputError(
                f"{self._text.path} goes back in time, from {time_s[row]:.9g} s to {time_s[row + 1]:.9g} s in row"
                f" {row + 2} of its data; sort it, or give --sample-rate to ignore its times."
            )
        if starts == [0] and span_s == 0:
            self._note("Every row has the same time.")
            return self.counted(np.arange(len(time_s), dtype=float)), starts
        if repeats:
            self._note(
                f"{repeats} row(s) have the time of the row before; if the times were rounded, give --sample-rate."
            )
        return time_s, starts

    def _truncated_by_sigrok(self, time_s: Floats) -> bool:
        """Its times are whole units, and some versions add up a step that was rounded down."""
        if not (self._settings.text("generator") and self.interval_s and len(time_s) > 2):
            return False
        steps = np.diff(time_s) / self.interval_s
        return bool(np.ptp(steps) < 1e-6 and 0.5 < steps[0] < 1 - 1e-6)

    def _unused(self, value: object, flag: str) -> None:
        if value is not None and self.timed:
            self._note(f"{flag} was not used, as the file states its own times.")

    def _note(self, note: str) -> None:
        if note not in self._text.notes:
            self._text.notes.append(note)
