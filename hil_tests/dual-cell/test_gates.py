"""The gates as the on-board logic analyser sees them."""

import statistics

import pytest

from balancer.gates.timing import CLOCK_NS
from evencell.hil.dual_cell import (
    DITHER_PERIODS,
    mean_theta_ns,
    split_periods,
    stored_reference,
    timing_faults,
)
from evencell.waveforms.gates import logged


@pytest.mark.parametrize("case", ["c2a", "c2c_a2c"])
def test_edges_are_where_the_firmware_says(rig, link, case):
    reference = stored_reference(case)
    stored, settings = reference.parameters, rig.settings
    cell_v = [stored["cell1_v"], stored["cell2_v"]]
    if case == "c2a":
        link.present(cell_v, offset_ma=settings["share_offset_ma"])
    else:
        full_v = settings["aux_full_mv"] / 1000 + 0.1
        link.present(cell_v, full_v, settings["transfer_offset_ma"], -settings["power_mw"])
    rounding_ns = rig.profile.rounding_ns
    reported = link.settle().extras
    trace = rig.capture(1, clocks_per_sample=1)
    rig.assert_none(timing_faults(trace.changes, link.period_ns, link.dead_ns, rounding_ns, rig.jitter_ns))

    periods = split_periods(trace.changes, link.dead_ns)
    if len(periods) < DITHER_PERIODS:
        pytest.skip("the analyser does not hold a whole table at this frequency")
    # With live currents, the loop may have moved by a step or two since it reported.
    # Over three tables, jitter leaves a standard error of a sixteenth of itself.
    assert mean_theta_ns(periods, link.period_ns) == pytest.approx(
        reported["theta_ps"] / 1000, abs=(0.01 if rig.bench else 1.6) + 0.3 * rig.jitter_ns + rounding_ns
    )
    widths_ns = [period.primary_ns for period in periods[:DITHER_PERIODS]]
    assert max(widths_ns) - min(widths_ns) <= CLOCK_NS + 2 * rig.jitter_ns
    assert statistics.median(period.d_ns for period in periods[:DITHER_PERIODS]) == pytest.approx(
        reported["d_ns"], abs=2 * CLOCK_NS
    )

    if (
        (rig.bench or rig.has_circuit)
        and not settings["mode"]
        and abs(reported["d_ns"]) > link.period_ns / 12
    ):
        order = [levels for _, levels in reference.gate_changes]
        from_ns = periods[1].start_ns - rig.jitter_ns - rounding_ns
        seen = [levels for time_ns, levels in trace.changes if time_ns >= from_ns]
        assert seen[: len(order)] == order


def test_an_update_lands_between_two_periods(rig, link):
    rig.need_stimulus()
    link.present(rig.cells())
    link.settle()
    if rig.bench:
        # Too little power makes the loop move the phase on every tick, including the capture's own.
        link.present(rig.cells(), power_mw=0.92 * rig.settings["power_mw"])
        trace = rig.capture(1, clocks_per_sample=4)
        changes, tolerance_ns = trace.changes, trace.resolution_ns
    else:
        rig.circuit.stage.aux_v *= 1.1
        rig.circuit.edges = edges = []
        rig.board.port.simulation.run(1.5 * rig.profile.tick_ms / 1000)
        rig.circuit.edges = None
        changes, tolerance_ns = logged(edges, shift=rig.profile.gates.first_gpio), rig.profile.rounding_ns
    rig.assert_none(timing_faults(changes, link.period_ns, link.dead_ns, tolerance_ns))
    periods = split_periods(changes, link.dead_ns)
    assert abs(periods[-1].d_ns - periods[0].d_ns) > tolerance_ns, "the trace holds no update"
