"""The gates as the on-board logic analyser sees them, against the stored ngspice sequences."""

import pytest

from evencell.hil.edges import clocks_to_hold, dead_time_faults
from evencell.hil.zcs import (
    BOTH,
    GIVES,
    NAMES,
    PAIRS,
    TAKES,
    ZERO,
    expected_trace,
    longest_soft_start_s,
    readings_in,
    sequence_differences,
    split_cycles,
    whole_dwells,
)


def width_after_soft_start(rig):
    rig.board.capture()  # which waits for it
    widths_ns = []

    def is_steady(sample):
        widths_ns.append(sample.extras["pulse_ns"])
        return widths_ns[-3:] == [widths_ns[-1] or 1] * 3

    rig.board.wait_for(is_steady, (rig.settings["pause_ms"] + 8 * rig.profile.tick_ms) / 1000)
    return max(widths_ns)  # as a pause, and the narrow pulses after it, may fall among them


def run_at_steady_width(rig):
    rig.run_gates()
    widths_ns = []

    def is_steady(sample):
        widths_ns.append(sample.extras["pulse_ns"] if sample.gates_on else 0)
        at_bus_voltage = 2.02 * sample.extras["bus_mv"] >= 1000 * min(sample.cell_v)
        return widths_ns[-1] == rig.profile.gates.t1_ns or (
            at_bus_voltage and widths_ns[-4:] == [widths_ns[-1] or 1] * 4
        )

    steady = rig.expect(is_steady, "a steady pulse width", longest_soft_start_s(rig.profile.gates))
    is_full = steady.extras["pulse_ns"] == rig.profile.gates.t1_ns
    return rig.profile.gates.t1_ns if is_full else width_after_soft_start(rig)


def set_up_polarity(rig, reading):
    """On a real power stage the cells decide, and each cycle is judged by the reading that it got."""
    if rig.bench:
        rig.inject(rig.cells(), comparators=[reading])
    elif rig.has_circuit:
        gap_v = {GIVES: 0.05, TAKES: -0.05, ZERO: 0}[reading]
        rig.circuit.stage.bus_v, rig.circuit.stage.bus_held = rig.nominal_v / 2 - gap_v, True
        if reading == ZERO:
            for module in range(len(rig.circuit.modules)):
                rig.circuit.stick_comparators(module, ZERO)


def capture_and_judge(rig, module, width_ns):
    """Returns the readings that the cycles got."""
    gates = rig.profile.gates
    clocks = clocks_to_hold(2.2e9 / gates.frequency_hz)
    trace = rig.capture(module, clocks)
    rig.overlay(expected_trace(trace, gates, width_ns))
    rig.assert_none(
        dead_time_faults(trace.changes, NAMES, PAIRS, gates.dead_time_ns, rig.jitter_ns, trace.resolution_ns)
    )
    rig.assert_none(sequence_differences(trace.changes, gates, width_ns, trace.resolution_ns + rig.jitter_ns))
    return [readings_in(cycle, trace.changes, gates.detect_ns) for cycle in split_cycles(trace.changes)]


@pytest.mark.parametrize("reading", [GIVES, TAKES, ZERO], ids=["gives", "takes", "zero"])
def test_sequence_and_dead_time(rig, reading):
    set_up_polarity(rig, reading)
    width_ns = run_at_steady_width(rig)
    for module in range(1, len(rig.profile.gates.module_gpios) + 1):
        readings = capture_and_judge(rig, module, width_ns)
        if rig.bench or rig.has_circuit:
            assert {reading} in readings, "the stimulus never gave this reading"


def test_a_reading_chooses_the_rest_of_its_own_cycle(rig):
    rig.need_stimulus()
    if rig.bench:
        rig.inject(rig.cells(), comparators=[GIVES, TAKES, TAKES, ZERO, GIVES, ZERO, TAKES])
    else:
        rig.set_cells(rig.cells(cell1=0.1, cell2=-0.1))  # the tank reverses after each change of cell
        rig.circuit.stage.bus_v, rig.circuit.stage.bus_held = rig.nominal_v / 2, True
    readings = capture_and_judge(rig, 1, run_at_steady_width(rig))
    if rig.bench or rig.profile.gates.dwell_cycles <= 10:  # otherwise no change of cell need be in view
        assert {GIVES} in readings and {TAKES} in readings


def test_cells_alternate_after_the_dwell(rig):
    gates = rig.profile.gates
    set_up_polarity(rig, GIVES)
    rig.run_gates()
    clocks = clocks_to_hold((3 * gates.dwell_cycles + 3) * 1e9 / gates.frequency_hz)
    dwells = whole_dwells(split_cycles(rig.capture(1, clocks).changes))
    assert len(dwells) >= 2
    assert set(dwells) == {gates.dwell_cycles}


def test_an_empty_bus_gets_chopped_pulses(rig):
    rig.need_stimulus()
    if rig.bench:
        rig.inject(rig.cells(), [0], comparators=[GIVES])
    else:
        rig.circuit.stage.bus_v, rig.circuit.stage.bus_held = 0, True
        rig.circuit.stage.peak_current_a = 0
    rig.run_gates()
    width_ns = width_after_soft_start(rig)
    assert 0 < width_ns < rig.profile.gates.t1_ns
    capture_and_judge(rig, 1, width_ns)
    if rig.has_circuit:
        assert 0 < rig.circuit.stage.peak_current_a <= rig.profile.gates.peak_current_ma / 1000


def test_a_bus_that_reads_full_still_gets_a_soft_start(rig):
    """The reading may be false, so full pulses must wait until narrower ones could have half filled an empty bus."""
    gates = rig.profile.gates
    needed_c = rig.profile.tank.bus_capacitance_uf * 1e-6 * rig.nominal_v / 4
    coulombs_per_ns_s = len(gates.module_gpios) * 2e-12 * gates.frequency_hz * gates.peak_current_ma
    set_up_polarity(rig, GIVES)
    before, most_c = rig.run_gates(), 0.0
    deadline_s = before.time_s + longest_soft_start_s(gates)
    while most_c < needed_c and before.time_s < deadline_s:
        assert before.extras["pulse_ns"] < gates.t1_ns, f"full pulses after {most_c:.3g} of {needed_c:.3g} C"
        now = rig.board.sample()
        most_c += coulombs_per_ns_s * before.extras["pulse_ns"] * (now.time_s - before.time_s)
        before = now
    assert most_c >= needed_c


def test_both_comparators_high_latches(rig):
    rig.need_stimulus()
    if rig.bench:
        rig.inject(rig.cells(), comparators=[BOTH])
    else:
        rig.circuit.stick_comparators(0, BOTH)
    rig.board.command("start", force=True)
    sample = rig.expect(lambda sample: sample.faults, "a comparator fault")
    # The upper cell is served first.
    assert (sample.faults[0].name, sample.faults[0].cell) == ("comparators", 2)
    rig.assert_gates_off()
