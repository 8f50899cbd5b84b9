"""The live terminal view, judged by the picture that it leaves."""

import io
import pickle
import re
from dataclasses import replace

import pytest
from rich.console import Console

from evencell.device.telemetry import Description, Fault, Sample
from evencell.monitor import terminal
from evencell.monitor.screen import Screen
from evencell.monitor.terminal import Canvas, TerminalView
from evencell.monitor.text import format_extra
from evencell.monitor.trend import Trend

SETTINGS = {"start_spread_mv": 50, "stop_spread_mv": 20}
BOARD = Description("zcs-pico", "zcs", "lead-acid", 2, "0.1.0", "e66", False, 100, SETTINGS, ())
EXTRAS = {"bus_mv": 6060, "pulse_ns": 16000}
SAMPLE = Sample(7, 9.0, "balancing", (12.2, 12.0), ("gives", "takes"), (), 24.5, gates_on=True, extras=EXTRAS)
GONE = "No answer from the board; waiting for it to come back."


def pack(count, **changes):
    cell_v = tuple(12 + cell / 1000 for cell in range(count))
    return replace(SAMPLE, cell_v=cell_v, flow=("rests",) * count, **changes)


def picture(*events, board=BOARD, encoding="utf-8", width=80, height=24):
    stream = io.TextIOWrapper(io.BytesIO(), encoding=encoding)
    screen = Screen("")
    with Canvas(Console(file=stream, width=width, height=height, force_terminal=False), screen.lines):
        for event in events:
            if isinstance(event, str):
                screen.notice = event
            else:
                screen.add(board, event)
    stream.seek(0)
    return stream.read()


def test_cells_and_readings():
    text = picture(replace(SAMPLE, dropped=3))
    assert re.search(r"1 +12\.200 +\+100 +│█+ +gives", text)
    assert re.search(r"2 +12\.000 +-100 +█+│ +takes", text)
    for words in ("BALANCING", "start 50 mV", "stop 20 mV", "24.5 °C", "bus 6.06 V", "16 µs", "dropped 3"):
        assert words in text
    assert "BENCH" not in text


def test_one_millivolt_moves_the_bar():
    assert "│█" in picture(pack(2))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"bench": True}, "BENCH"),
        ({"gates_on": False}, "measuring pause"),
        ({"stopped": True}, "stopped"),
        ({"forced": True}, "forced"),
        ({"injected": True}, "injected"),
        ({"temperature_c": None}, "temperature no reading"),
        ({"cell_v": (12.0, 12.03)}, "30 mV  between stop and start"),
        ({"cell_v": (12.0, 12.01)}, "10 mV  balanced"),
        ({"cell_v": ()}, "spread no reading"),
        ({"faults": (Fault("overvoltage", 2, "Too high."),)}, "FAULT overvoltage (cell 2): Too high."),
    ],
)
def test_conditions_are_put_in_words(changes, words):
    assert words in picture(replace(SAMPLE, **changes))
    assert words not in picture(SAMPLE)


@pytest.mark.parametrize("encoding", ["utf-8", "ascii", "cp1252"])
@pytest.mark.parametrize("count", [2, 12, 13, 14, 15, 23, 24])
def test_worst_case_fits_80_by_24(count, encoding):
    faults = tuple(Fault("overvoltage", cell, "Too high. " * 12) for cell in range(1, 33))
    text = picture(pack(count, faults=faults, bench=True), GONE * 2, encoding=encoding)
    assert len(text.splitlines()) < 24
    assert max(map(len, text.splitlines())) <= 80
    assert "?" not in text
    for cell in range(count):
        assert re.search(rf"\b{cell + 1} +12\.{cell:03}", text)
    assert text.count("FAULT overvoltage") + int(re.search(r"FAULT (\d+)", text)[1]) == 32


def test_a_tiny_console_still_shows_the_fault():
    assert "FAULT crash" in picture(pack(24, faults=(Fault("crash", None, "x"),)), width=20, height=6)


def test_stale_until_the_next_sample():
    assert GONE in picture(GONE, GONE)
    assert re.search(rf"STALE +last seen BALANCING.*\n{GONE}", picture(SAMPLE, GONE))
    assert "STALE" not in picture(SAMPLE, GONE, SAMPLE)


def test_invalid_readings_show_no_voltage():
    text = picture(replace(SAMPLE, valid=False))
    assert text.count("no reading") == 3
    assert "12.2" not in text


def test_trend_covers_the_run_and_starts_again_after_a_reboot():
    run = [replace(SAMPLE, time_s=time_s, cell_v=(12.2 - time_s / 18000, 12.0)) for time_s in range(3601)]
    assert re.search("trend  ▇+▆+▅+▄+▃+▂+▁+ .* over 1:00:00", picture(*run))
    for rebooted in (SAMPLE, pack(4, time_s=4000)):
        assert re.search("over 0:00:00\n.*restarts 1", picture(*run, rebooted), re.DOTALL)


def test_trend_memory_is_flat_and_gaps_stay_empty():
    trend = Trend(0.25)
    for time_s in [*range(20_000), *range(40_000, 60_000)]:
        trend.add(time_s, [1.0 if time_s < 30_000 else 3.0])
    assert len(pickle.dumps(trend)) < 20_000
    assert trend.series(0, 5) == [1.0, 1.0, None, 3.0, 3.0]


def test_board_text_is_shown_but_not_obeyed():
    name = "[/x]\x1b[2J\x9b"
    board = replace(BOARD, board=name, converter=name)
    text = picture(replace(SAMPLE, faults=(Fault(name, None, name),), extras={name: 1}), name, board=board)
    assert text.count("[/x]?[2J?") == 6


def test_drawing_is_throttled_but_the_last_sample_is_drawn(monkeypatch):
    stream = io.StringIO()
    monkeypatch.setattr(terminal, "monotonic", lambda: 0.0)
    console = Console(file=stream, width=80, height=24, force_terminal=True, _environ={"TERM": "xterm"})
    with TerminalView(console) as view:
        for _ in range(100):
            view.show(BOARD, SAMPLE)
        assert stream.getvalue().count("zcs-pico") == 1
        view.show(BOARD, replace(SAMPLE, state="idle"))
    assert "IDLE" in stream.getvalue()


@pytest.mark.parametrize(
    ("name", "value", "shown"),
    [
        ("bus_mv", 1000, ("bus", "1 V")),
        ("pulse_ns", 0, ("pulse", "0 s")),
        ("tank_peak_ma", -250, ("tank peak", "-250 mA")),
        ("switching_hz", 20000, ("switching", "20 kHz")),
        ("skipped_cycles", 4, ("skipped_cycles", "4")),
    ],
)
def test_extras_take_their_unit_from_the_suffix(name, value, shown):
    assert format_extra(name, value) == shown


@pytest.mark.parametrize("width", [56, 80, 140])
def test_modes_have_a_column_that_marks_estimates(width):
    sample = replace(SAMPLE, mode=("discharge_limit", "[/x]\x1b"), mode_is_estimate=True)
    text = picture(sample, width=width)
    assert re.search(r"flow +mode \(estimate\)", text)
    assert re.search(r"gives +discharge limit.*\n.*takes +\[/x\]\?", text)
    assert "estimate" not in picture(replace(sample, mode_is_estimate=False), width=width)
    assert "mode" not in picture(SAMPLE, width=width)


def test_modes_give_way_to_cells():
    text = picture(pack(24, mode=("transmission",) * 24))
    assert all(f"12.{cell:03}" in text for cell in range(24))
    assert "trans" not in text
