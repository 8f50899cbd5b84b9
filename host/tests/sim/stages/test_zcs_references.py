"""The switching-level model against ngspice, and both against the paper's formula."""

import hashlib
import math
import shutil
import subprocess
import sys
from dataclasses import fields, replace

import numpy as np
import pytest

from evencell.errors import InputError
from evencell.sim.stages.zcs import Tank
from evencell.waveforms.reference import load_reference, rms_error
from sim.stages import zcs_bench as bench

CASES = sorted(path.stem for path in bench.REFERENCES.glob("*.csv"))


def stored(case):
    return load_reference(bench.REFERENCES / f"{case}.csv")


def stage_for(reference):
    values = reference.parameters
    tank = Tank(*(values[field.name] for field in fields(Tank)))
    return bench.held_stage(values["lower_v"], values["upper_v"], values["bus_v"], tank)


def replay(reference):
    """(samples, mean cell currents, peak) at switching level, after settling from a cold tank."""
    stage, pattern = stage_for(reference), bench.stored_pattern(reference)
    start_s = bench.play(stage, 0.0, pattern.steps * round(0.06 / pattern.period_s))
    before_c, stage.peak_current_a, samples = list(stage.charge_c), 0.0, []
    events = [(time_ns / 1e9, mask) for time_ns, mask in reference.gate_changes]
    events += [(time_s, None) for time_s in reference.time_s.tolist()]
    for time_s, mask in sorted(events, key=lambda event: event[0]):
        if mask is None:
            samples.append(stage.tank_current_a(0, start_s + time_s))
        else:
            stage.set_gates(0, start_s + time_s, mask)
    stage.advance(start_s + reference.duration_s)
    return samples, np.subtract(stage.charge_c, before_c) / reference.duration_s, stage.peak_current_a


@pytest.mark.parametrize("case", CASES)
def test_switching_model_follows_ngspice(case):
    reference = stored(case)
    samples, currents_a, peak_a = replay(reference)
    largest_a = max(map(abs, reference.cell_current_a))
    error, missed_a = rms_error(samples, reference.current_a), max(abs(currents_a - reference.cell_current_a))
    peak_error = abs(peak_a / reference.peak_current_a - 1)
    print(f"\n{case}: waveform {error:.2%}, mean {missed_a / largest_a:.2%}, peak {peak_error:.2%}")
    assert error < 0.02
    assert missed_a < 0.02 * largest_a
    assert peak_error < 0.02


@pytest.mark.parametrize("case", CASES)
def test_averaged_model_follows_ngspice(case):
    reference = stored(case)
    stage = stage_for(reference)
    stage.average(0, 0.0, bench.stored_pattern(reference))
    stage.advance(1.0)
    largest_a = max(map(abs, reference.cell_current_a))
    assert stage.charge_c == pytest.approx(reference.cell_current_a, abs=0.02 * largest_a)
    assert stage.peak_current_a == pytest.approx(reference.peak_current_a, rel=0.02)


@pytest.mark.parametrize("case", ["gives", "takes", "opposed", "literal"])
def test_comparators_lead_to_the_currents_of_the_netlists_controller(case):
    reference = stored(case)
    stage, synchronous = stage_for(reference), bool(reference.parameters["synchronous"])
    time_s = bench.play_closed_loop(stage, 0.0, 60, synchronous=synchronous)
    before_c = list(stage.charge_c)
    bench.play_closed_loop(stage, time_s, 1, synchronous=synchronous)
    currents_a = np.subtract(stage.charge_c, before_c) / 1e-3
    assert currents_a == pytest.approx(reference.cell_current_a, rel=0.02)


# From separate ngspice runs and direct integration of the circuit without Lm.
@pytest.mark.parametrize(
    ("case", "currents_a", "peak_a"),
    [
        ("ideal_continuous_16700", (0, 0.263), 1.23),
        ("ideal_continuous_16000", (0, 0.254), 1.19),
        ("ideal_continuous_15000", (0, 0.220), 1.04),
        ("ideal_gives", (0.132, 0.132), None),
        ("ideal_opposed", (0.061, -0.061), None),
        ("ideal_opposed_dwell_50", (0.117, -0.117), None),
        ("ideal_unlimited", None, 14.7),
    ],
)
def test_design_figures(case, currents_a, peak_a):
    _, got_a, got_peak_a = replay(stored(case))
    if currents_a:
        assert got_a == pytest.approx(currents_a, abs=0.05 * max(currents_a))
    if peak_a:
        assert got_peak_a == pytest.approx(peak_a, rel=0.05)


def test_ngspice_agrees_with_the_steady_state_formula():
    quality = math.sqrt(5e-6 / 5.7e-6) / 0.103
    k = math.exp(-math.pi / (2 * math.sqrt(quality**2 - 0.25)))
    expected_a = 2 * 20e3 * 5.7e-6 * (12.2 / 2 - 6) * (1 + k) / (1 - k)
    assert stored("ideal_continuous_16700").cell_current_a[1] == pytest.approx(expected_a, rel=0.005)


def test_without_lm_the_body_diodes_block_the_literal_sequence():
    stage = bench.held_stage(13.0, 13.0, tank=replace(bench.TANK, magnetizing_h=1000))
    cycle = bench.cycle_steps(bench.UPPER, bench.GIVES, synchronous=False)
    time_s = bench.play(stage, 0.0, cycle * 60)
    before_c = stage.charge_c[1]
    bench.play(stage, time_s, cycle * 20)
    assert abs(stage.charge_c[1] - before_c) / 1e-3 < 1e-3


def test_waveforms_come_from_the_netlist_as_it_stands():
    digest = hashlib.sha256((bench.REFERENCES / "module.cir").read_text().encode()).hexdigest()
    assert {"gives", "takes", "opposed", "chopped"} <= set(CASES)
    assert [case for case in CASES if digest not in stored(case).origin] == []


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_a_case_regenerates(tmp_path):
    case = "ideal_continuous_16000"
    subprocess.run(
        [sys.executable, bench.ROOT / "tools/make_references.py", "zcs", case, "--out", tmp_path], check=True
    )
    fresh, kept = load_reference(tmp_path / f"{case}.csv"), stored(case)
    assert (fresh.parameters, fresh.gate_changes) == (kept.parameters, kept.gate_changes)
    assert rms_error(fresh.current_a, kept.current_a) < 0.005


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("# evencell reference", "time,current", "not a reference"),
        ("reference 1", "reference 2", "format 2"),
        ("# peak_current_a", "# peak", "no peak_current_a"),
        ("time_ns,current_a\n", "", "no column names"),
        ("\n250,", "\n260,", "uniform grid"),
        ("\n250,", "\n250,1,", "rows"),
        ("\n250,", "\n250,x", "damaged"),
        ("bus_v=6", "bus_v=nan", "not finite"),
        ("repeat_ns=1e+06", "repeat_ns=2e+06", "one repeat"),
        ("gate_changes: 0=", "gate_changes: 8=", "in order from 0"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, old, new, cause):
    path = tmp_path / "bad.csv"
    path.write_text((bench.REFERENCES / "gives.csv").read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        load_reference(path)


def test_a_missing_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="Cannot read"):
        load_reference(tmp_path / "absent.csv")


def test_rms_error_is_relative_to_the_reference():
    assert rms_error([3, 5], [3, 4]) == pytest.approx(0.2)
    for reference in ([0, 0], [1, 2, 3]):
        with pytest.raises(InputError):
            rms_error([3, 5], reference)
