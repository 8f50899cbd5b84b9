"""Timing diagrams in text."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evencell.errors import InputError
from evencell.waveforms.draw import draw_trace
from evencell.waveforms.logic import LogicTrace


def toggling(*edges_ns, duration_ns=20_000):
    changes = tuple((time_ns, index & 1) for index, time_ns in enumerate((0, *edges_ns)))
    return LogicTrace(("S1",), changes, duration_ns, 16)


TRACE = toggling(2000, 2016, 5000, 8000, 8016, 12_000, 15_000, 15_100, 15_200)


def test_edges_narrow_pulses_and_narrow_gaps():
    assert draw_trace(TRACE, 23).splitlines()[:4] == [
        "     ╷  ┌──┬───┐  ╥────",
        "S1 ──┴──┘  ╵   └──╨",
        "   ┬─────────┬─────────",
        "   0 µs      10 µs",
    ]


def test_ascii():
    text = draw_trace(TRACE, 23, ascii_only=True)
    assert text.isascii()
    assert text.splitlines()[:2] == ["         __ ___    ____", "S1 __|__/  V   \\__#"]
    assert "resolution 16 ns" in text
    assert "V gap" in text


def test_window_starts_at_the_right_level_and_keeps_absolute_time():
    upper, lower, _, labels = draw_trace(TRACE, 23, 10_000, 14_000).splitlines()[:4]
    assert (upper, lower) == ("   ──────────┐", "S1           └─────────")
    assert labels.split() == ["10", "µs", "12", "µs"]


def test_a_trace_with_no_change_is_flat():
    lines = draw_trace(LogicTrace(("A", "B"), ((0, 0b10),), 1000, 16), 12).splitlines()
    assert lines[:4] == ["", "A " + "─" * 10, "  " + "─" * 10, "B"]


@pytest.mark.parametrize(("start_ns", "end_ns"), [(-1, None), (20_000, 30_000), (500, 500), (600, 500)])
def test_empty_window(start_ns, end_ns):
    with pytest.raises(InputError, match="from 0 to 20 µs"):
        draw_trace(TRACE, 80, start_ns, end_ns)


@settings(deadline=None)
@given(st.integers(1, 1_199_984), st.integers(24, 200))
def test_the_shortest_pulse_is_never_lost_and_lines_fit(time_ns, width):
    lines = draw_trace(toggling(time_ns, time_ns + 16, duration_ns=1_200_000), width).splitlines()
    assert lines[0].strip() in ("╷", "┌┐")
    assert max(map(len, lines)) == width
