"""The monitor's output for pipes."""

import io
import json
import re
from dataclasses import replace

import pytest

from evencell.device.telemetry import Description, Fault, Sample
from evencell.device.updates import Batch, Event, Source
from evencell.monitor.lines import LinesSink, PlainLines, sample_record, status_line

BOARD = Description("zcs-pico", "zcs", "lead-acid", 2, "0.1.0", "e66", False, 100, {}, ("bus_mv",))
SAMPLE = Sample(
    7, 1.5, "balancing", (12.2, 12.05), ("gives", "takes"), (), 24.5, gates_on=True, extras={"bus_mv": 6060}
)
FAULT = Fault("overvoltage", 2, "Cell 2 is too high.")
HOSTILE = "a b\x1b[2J\x9b\x7f\n\u202eé"


def times_printed(samples, interval_s=1.0):
    stream = io.StringIO()
    with PlainLines(stream, interval_s) as view:
        for sample in samples:
            view.show(BOARD, sample)
    return [float(line.split()[1].removeprefix("time_s=")) for line in stream.getvalue().splitlines()]


def at(time_s, **changes):
    return replace(SAMPLE, time_s=time_s, **changes)


def test_status_line():
    assert status_line(BOARD, SAMPLE) == (
        "board=zcs-pico time_s=1.500 state=balancing cell_v=12.200,12.050 spread_mv=150 flow=gives,takes "
        "temperature_c=24.5 bus_mv=6060 dropped=0 faults=none"
    )


def test_status_line_of_a_board_in_trouble():
    faults = (FAULT, Fault("watchdog", None, ""))
    line = status_line(BOARD, at(0, valid=False, bench=True, stopped=True, state="fault", faults=faults))
    assert "flags=BENCH,stopped cell_v=none spread_mv=none" in line
    assert line.endswith("faults=overvoltage:2,watchdog")


def test_interval_is_board_time_and_does_not_drift():
    assert times_printed(at(tick * 0.3) for tick in range(12)) == [0, 1.2, 2.1, 3.0]
    assert times_printed((at(tick / 100) for tick in range(45)), 0.1) == [0, 0.1, 0.2, 0.3, 0.4]


def test_changes_and_reboots_print_at_once_but_pauses_do_not():
    samples = [at(5), at(5.1, gates_on=False), at(5.2, faults=(FAULT,)), at(5.3, state="idle")]
    assert times_printed([*samples, at(0.1, state="idle"), at(1, state="idle")]) == [5, 5.2, 5.3, 0.1, 1]


def test_json_has_every_sample_and_the_fixed_keys():
    stream = io.StringIO()
    LinesSink(stream, as_json=True).take(
        Batch(Source("e66", "COM1", BOARD), 100, [SAMPLE, at(1.6, faults=(FAULT,))])
    )
    first, second = map(json.loads, stream.getvalue().splitlines())
    expected = {"board": "zcs-pico", "seq": 7, "time_s": 1.5, "state": "balancing", "cell_v": [12.2, 12.05]}
    assert first.items() >= (expected | {"faults": [], "name": None, "port": "COM1", "utc_s": 101.5}).items()
    assert second["faults"] == [{"name": "overvoltage", "cell": 2, "message": "Cell 2 is too high."}]
    assert sample_record(replace(BOARD, bench=True), SAMPLE)["bench"] is True


@pytest.mark.parametrize("as_json", [True, False])
def test_board_text_makes_one_flushed_printable_line_on_an_ascii_stream(as_json):
    raw = io.BytesIO()
    sink = LinesSink(io.TextIOWrapper(raw, encoding="ascii", newline=""), as_json)
    sample = at(0, state=HOSTILE, faults=(Fault(HOSTILE, 1, HOSTILE),), extras={HOSTILE: 1})
    sink.take(Batch(Source("e66", HOSTILE, replace(BOARD, board=HOSTILE)), 0, [sample]))
    text = raw.getvalue().decode()
    assert text.endswith("\n")
    assert text[:-1].isprintable()


@pytest.mark.parametrize(("estimate", "key"), [(True, "mode_estimate"), (False, "mode")])
def test_modes_say_whether_they_are_estimates(estimate, key):
    sample = at(0, mode=("discharge_limit", "transmission"), mode_is_estimate=estimate)
    assert f" {key}=discharge_limit,transmission " in status_line(BOARD, sample)
    assert f" {key}=none " in status_line(BOARD, replace(sample, valid=False))
    record = sample_record(BOARD, sample)
    assert (record["mode"], record["mode_is_estimate"]) == (["discharge_limit", "transmission"], estimate)
    assert sample_record(BOARD, SAMPLE).items() >= {"mode": [], "mode_is_estimate": False}.items()


@pytest.mark.parametrize("as_json", [True, False])
def test_boards_with_one_serial_number_are_told_apart(as_json):
    sink = LinesSink(stream := io.StringIO(), as_json, several=True)
    for key in ("e66", "e66-2"):
        sink.take(Batch(Source(key, "COM1", BOARD), 0, [SAMPLE]))
    assert re.findall(r"serial\W+([\w-]+)", stream.getvalue()) == ["e66", "e66-2"]


def test_trouble_goes_to_stderr_and_so_does_a_return_under_another_device_name(capsys):
    sink = LinesSink(stream := io.StringIO())
    for kind, message, port in (
        ("connected", "Here.", "COM1"),
        ("busy", "Busy\x1b.", "COM1"),
        ("connected", "Back.", "COM2"),
    ):
        sink.take(Event(0, kind, message, "e66", port))
    assert (stream.getvalue(), capsys.readouterr().err) == ("", "Busy?.\nBack.\n")
