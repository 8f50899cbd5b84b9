"""Both models of a link against ngspice, and the converters' chips against their documented frames."""

import shutil
import subprocess
import sys

import pytest

from evencell.hil.slave import stored_reference
from evencell.sim.chips.adc128s102 import Adc128s102
from evencell.sim.chips.ltc2636 import Ltc2636
from evencell.sim.stages.buck_boost import Link, Parts
from evencell.waveforms.reference import load_reference, rms_error
from support import ROOT, long

FOLDER = ROOT / "hil_tests" / "references" / "slave"
CASES = sorted(path.stem for path in FOLDER.glob("*.csv"))


def link_like(reference, switching):
    given = reference.parameters
    link = Link(
        Parts(given["period_ns"] / 1e9, given["inductance_h"], given["resistance_ohm"], given["ramp_a"], 3e-4)
    )
    link.lower_v, link.upper_v, link.threshold_a = given["lower_v"], given["upper_v"], given["threshold_a"]
    link.enabled, link.switching = True, switching
    link.settle()
    return link


@pytest.mark.parametrize("switching", [True, False])
@pytest.mark.parametrize("case", CASES)
def test_mean_and_peak_currents(case, switching):
    reference = stored_reference(case)
    link, period_s = link_like(reference, switching), reference.duration_s
    link.run(400 * period_s)
    lower_c, upper_c, link.peak_a = link.lower_c, link.upper_c, 0
    link.settle()
    link.run(410 * period_s)
    means_a = [(link.lower_c - lower_c) / (10 * period_s), (link.upper_c - upper_c) / (10 * period_s)]
    assert means_a == pytest.approx(reference.cell_current_a, rel=0.001, abs=0.005)
    assert link.peak_a == pytest.approx(reference.peak_current_a, rel=0.001, abs=0.005)
    assert link.sensed_a == pytest.approx(reference.cell_current_a[0], abs=0.015)


@pytest.mark.parametrize("case", CASES)
def test_waveform(case):
    reference = stored_reference(case)
    link, currents_a = link_like(reference, True), []
    for time_s in reference.time_s:
        link.run(40 * reference.duration_s + time_s)
        currents_a.append(link.inductor_a)
    assert rms_error(currents_a, reference.current_a) < (0.01 if case == "light" else 0.001)


@pytest.mark.parametrize("case", ["up", "down"])
def test_a_disabled_link_empties_through_a_body_diode(case):
    link = link_like(stored_reference(case), True)
    link.run(1e-3)
    link.enabled = False
    link.run(1.03e-3)
    assert abs(link.inductor_a) > 3  # 20 A in 10 uH against 4.4 V take 45 us
    link.run(1.05e-3)
    assert link.inductor_a == 0


@long
@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not on the PATH")
def test_ngspice_still_gives_the_stored_waveform(tmp_path):
    command = [sys.executable, ROOT / "tools" / "make_references.py", "slave", "down", "--out", tmp_path]
    subprocess.run(command, check=True, capture_output=True)
    assert (
        rms_error(load_reference(tmp_path / "down.csv").current_a, stored_reference("down").current_a) < 0.002
    )


def frame(chip, data):
    chip.select(0, True)
    reply = chip.transfer(0, data)
    chip.select(0, False)
    return reply


def test_the_adc_answers_each_address_in_the_next_word():
    adc = Adc128s102(lambda _: [0.825, 0, 0, 1.65, 0, 0, 0, 5.0])
    reply = frame(
        adc, (3 << 11).to_bytes(2, "big") + (7 << 11).to_bytes(2, "big") + (3 << 11).to_bytes(2, "big")
    )
    codes = [int.from_bytes(reply[at : at + 2], "big") for at in (0, 2, 4)]
    assert codes == pytest.approx([1024, 2048, 4095], abs=1)
    assert int.from_bytes(frame(adc, bytes(2)), "big") == pytest.approx(2048, abs=1)


def test_the_dac_changes_only_on_a_whole_word_that_updates():
    dac = Ltc2636(lambda *_: None)
    for word, expected_v in (
        (b"\x02\xc0\x00", 1.25),  # written, not updated
        (b"\x32\x00", 1.25),
        (b"\x12\x00\x00", 1.875),
        (b"\x3f\x40\x0f", 0.625),
        (b"\x42\x00\x00", 0),
    ):
        frame(dac, word)
        assert dac.output_v[2] == expected_v
    assert dac.output_v[7] == 0.625
