"""Measurements and comparisons of signals that are built here from formulas."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from evencell.errors import InputError
from evencell.profiles.load import load_profile
from evencell.quantities import LOGIC
from evencell.shipped_files import HIL_TESTS
from evencell.waveforms.capture import Capture, Channel, cut
from evencell.waveforms.compare import compare
from evencell.waveforms.export import write_capture
from evencell.waveforms.measure import measure
from evencell.waveforms.options import CompareOptions
from evencell.waveforms.overlay import capture_svg, overlay_svg
from evencell.waveforms.read import read_capture
from evencell.waveforms.reference import load_reference
from support import evencell, evencell_json, long

ZCS = load_profile("zcs")  # 200 ns of dead time


def bridge_edges(cycles=12):
    """In nanoseconds, at 100 kHz with 200 ns of dead time. Each list begins with a rise."""
    return {
        name: [10_000 * cycle + at for cycle in range(cycles) for at in pulse]
        for name, pulse in (("S1", (1000, 4000)), ("S2", (4200, 10_800)))
    }


def logic(edges_ns, end_ns=122_000, shift_ns=0, resolution_s=8e-9):
    channels = []
    for name, edges in edges_ns.items():
        levels = np.append(np.arange(len(edges) + 1) % 2, len(edges) % 2).astype(float)
        channels.append(Channel(name, LOGIC, (np.array([0, *edges, end_ns]) + shift_ns) / 1e9, levels, True))
    return Capture("logic", "test", tuple(channels), 0, resolution_s)


def scope(edges_ns, step_ns=4, gain=1.0, seed=0, start_ns=-37_123):
    """12 V gates with 10 ns slopes, 35 % of ringing, noise and 8 bits."""
    rng, time_ns = np.random.default_rng(seed), np.arange(0, 122_000, step_ns)
    channels = []
    for number, edges in enumerate(edges_ns.values(), 1):
        volts = rng.normal(0, 0.15, len(time_ns))
        for index, edge in enumerate(edges):
            since = np.maximum(time_ns - edge - 5, 0)
            ringing = 0.35 * np.exp(-since / 60) * np.sin(since / 8)
            volts += (-12 if index % 2 else 12) * (np.clip((time_ns - edge) / 10 + 0.5, 0, 1) + ringing)
        channels.append(
            Channel(f"CH{number}", "V", (time_ns + start_ns) / 1e9, gain * np.round(volts * 10) / 10)
        )
    return Capture("scope", "test", tuple(channels), len(time_ns), step_ns / 1e9)


def ringing_current(step_s, start_s, length_s, noise_a=0.0, gain=1.0, delay_s=0.0, seed=0, dip_at_s=-1):
    """Bursts of a damped 30 kHz wave, one every 200 µs."""
    time_s = start_s + np.arange(0, length_s, step_s)
    since_s = (time_s - delay_s) % 200e-6
    amperes = np.exp(-since_s / 50e-6) * np.sin(2 * np.pi * 30e3 * since_s) - 0.3 * (
        abs(time_s - dip_at_s) < 4e-6
    )
    amperes += np.random.default_rng(seed).normal(0, noise_a, len(time_s))
    return Capture("current", "test", (Channel("i", "A", time_s, gain * amperes),), len(time_s), step_s)


def test_measurements_through_noise_and_ringing():
    document = measure(scope(bridge_edges()))
    high, low = document["channels"]
    assert (high["frequency_hz"], high["duty"], low["duty"]) == pytest.approx((1e5, 0.3, 0.66), rel=1e-3)
    assert (high["edges"], low["phase_deg"]) == (24, pytest.approx(360 * 0.32, abs=0.1))
    assert (high["mean"], high["rms"]) == pytest.approx((12 * 36 / 122, 12 * (36 / 122) ** 0.5), rel=0.01)
    assert [d["median_s"] for d in document["dead_times"]] == pytest.approx([200e-9] * 2, abs=1e-9)


def test_of_equal_dead_times_the_first_is_named():
    assert all(dead["min_at_s"] < 12e-6 for dead in measure(logic(bridge_edges()))["dead_times"])


def test_an_overlap_is_a_negative_dead_time_and_noise_has_no_frequency():
    edges = bridge_edges()
    edges["S2"][10] -= 250
    dead = measure(logic(edges))["dead_times"][0]
    assert (dead["min_s"], dead["min_at_s"], dead["count"]) == pytest.approx((-50e-9, 53_950e-9, 12))
    assert measure(scope({"idle": []}))["channels"][0]["frequency_hz"] is None


@pytest.mark.parametrize("step_ns", [2, 20])
def test_a_scope_agrees_with_a_logic_trace(step_ns):
    result = compare(scope(bridge_edges(), step_ns), logic(bridge_edges()), profile=ZCS)
    assert result.passed, result.lines()
    assert result.offset_s == pytest.approx(-37_123e-9, abs=5e-9)


def test_probe_scale():
    edges = bridge_edges()
    measured, reference = scope(edges, gain=0.1, seed=1), scope(edges, 10, start_ns=0)
    assert not compare(measured, reference).passed
    forgiven = compare(measured, reference, CompareOptions(probe_scale=True))
    assert forgiven.passed and "multiplied by 10" in forgiven.notes[0]
    weak = compare(scope(edges, gain=0.8), reference, CompareOptions(probe_scale=True))
    assert "the high level of CH1 is 9.6 V" in weak.first_difference.message


@pytest.mark.parametrize(("volts", "same"), [(0.37, True), (0.33, False), (1.85, False)])
def test_probe_scale_of_a_steady_level(volts, same):
    def steady(volts):
        values = volts * np.random.default_rng(1).normal(1, 0.002, 500)
        return Capture("dc", "test", (Channel("cell", "V", np.arange(500) / 1e6, values),), 500, 1e-6)

    assert (
        compare(steady(volts), steady(3.7), CompareOptions(probe_scale=True, auto_scale=True)).passed == same
    )


def test_a_gate_that_sags_without_an_edge():
    measured = scope(bridge_edges())
    measured.channels[1].values[4000:4300] -= 5
    for reference in (logic(bridge_edges()), scope(bridge_edges(), seed=1)):
        first = compare(measured, reference).first_difference
        assert (first.kind, first.time_s) == ("level", pytest.approx(16e-6 - 37.123e-6, abs=1e-8))


def test_packed_logic_is_compared_line_by_line():
    gates, time_s = logic(bridge_edges()), np.arange(0, 122_000, 8) / 1e9
    words = gates.channels[0].at(time_s) + 8 * gates.channels[1].at(time_s)
    packed = Capture("mso", "test", (Channel("D15-D8", "logic_byte", time_s, words, True),), 0, 8e-9)
    assert compare(packed, gates, CompareOptions(mapping={"D8": "S1", "D11": "S2"})).passed
    assert not compare(packed, gates, CompareOptions(mapping={"D8": "S1", "D10": "S2"})).passed


def test_a_stretch_of_modulated_pwm_is_found_in_the_whole():
    widths = np.random.default_rng(2).integers(4900, 5100, 1500)
    edges = [10_000 * n + at for n, width in enumerate(widths) for at in (1000, 1000 + width)]
    whole = logic({"G": edges}, 15_000_000)
    result = compare(cut(whole, 0.004, 0.0135), whole)
    assert result.passed and result.offset_s == pytest.approx(0, abs=1e-9)


def move(name, index, by_ns):
    def change(edges):
        edges[name][index] += by_ns

    return change


@pytest.mark.parametrize(
    ("change", "at_ns", "message"),
    [
        (move("S2", 8, -160), 44_040, "S2 on 40 ns after S1 off; the profile requires 200 ns"),
        (move("S1", 9, 160), 44_200, "S2 on 40 ns after S1 off; the profile requires 200 ns"),
        (move("S2", 8, -300), 43_900, "S2 on 100 ns before S1 off; the profile requires 200 ns"),
        (move("S1", 9, -48), 43_952, "S1 turns off 48 ns early; the tolerance is 20 ns"),
        (lambda edges: edges["S1"].__delitem__(slice(0, 2)), 1000, "the reference turns on, and S1 does not"),
        (
            lambda edges: edges["S1"].__delitem__(slice(22, 24)),
            111_000,
            "the reference turns on, and S1 does not",
        ),
        (
            lambda edges: edges["S2"].__setitem__(slice(5, 5), [27_000, 27_016]),
            27_000,
            "S2 turns off, and the reference does not",
        ),
    ],
)
def test_the_first_difference_is_named(change, at_ns, message):
    change(edges := bridge_edges())
    first = compare(logic(edges, shift_ns=5555), logic(bridge_edges()), profile=ZCS).first_difference
    assert (first.message, first.time_s) == (message, pytest.approx((at_ns + 5555) / 1e9))


def test_a_fault_in_the_only_channel_is_not_shifted_out_of_view():
    pulses = bridge_edges()["S1"]
    assert not compare(logic({"G": pulses[:-2]}), logic({"G": pulses})).passed
    assert not compare(logic({"G": []}), logic({"G": pulses})).passed


def test_a_channel_that_rests_says_so():
    resting = logic(bridge_edges() | {"idle": []})
    assert compare(resting, resting).channels[2].summary == "neither side switches; both stay low"


def test_order_counts_within_the_tolerance():
    move("S2", 8, -300)(edges := bridge_edges())
    first = compare(
        logic(edges), logic(bridge_edges()), CompareOptions(edge_tolerance_ns=500)
    ).first_difference
    assert first.message == "S2 rises 100 ns before S1 falls; in the reference it comes after"


def test_the_profile_holds_even_if_the_reference_breaks_it():
    move("S2", 8, -160)(edges := bridge_edges())
    assert compare(logic(edges), logic(edges)).passed
    assert compare(logic(edges), logic(edges), profile=ZCS).first_difference.kind == "dead time"


def test_clocks_may_differ_by_a_crystals_tolerance():
    reference = logic(bridge_edges(500), 5_002_000)

    def stretched(ppm):
        channels = tuple(replace(c, time_s=c.time_s * (1 + ppm / 1e6)) for c in reference.channels)
        return compare(replace(reference, channels=channels), reference)

    assert stretched(50).passed and stretched(50).clock_ppm == pytest.approx(50, abs=1)
    assert not stretched(300).passed


def test_zcs_captures_at_any_phase_with_jitter():
    changes = load_reference(HIL_TESTS / "references" / "zcs" / "gives.csv").gate_changes
    times_ns = np.array([at + 1_000_000 * lap for lap in range(3) for at, _ in changes])
    masks = np.array([mask for _, mask in changes] * 3)
    rng = np.random.default_rng(1)

    def capture():
        time_s = np.ceil((times_ns + rng.uniform(0, 16)) / 16) * 16e-9
        channels = tuple(
            Channel(f"g{bit}", LOGIC, time_s, (masks >> bit & 1).astype(float), True) for bit in range(6)
        )
        start_s = rng.uniform(0, 1e-3)
        return cut(Capture("zcs", "test", channels, 0, 16e-9), start_s, start_s + 1.18e-3)

    for _ in range(8):
        result = compare(capture(), capture())
        assert result.passed and result.coverage > 0.55, result.lines()


@pytest.mark.parametrize("seed", range(3))
def test_analog_signals_at_other_rates_with_noise(seed):
    reference = ringing_current(0.5e-6, 0, 1e-3)
    options = {"noise_a": 0.05, "delay_s": 61.3e-6 * seed, "seed": seed}
    good = compare(ringing_current(0.04e-6, 0, 0.7e-3, **options), reference)
    assert good.passed, good.lines()
    assert (good.offset_s - options["delay_s"] + 1e-4) % 2e-4 == pytest.approx(1e-4, abs=1e-7)
    dipped = compare(ringing_current(0.04e-6, 0, 0.7e-3, dip_at_s=333e-6, **options), reference)
    assert dipped.first_difference.time_s == pytest.approx(329e-6, abs=1e-6)
    larger = ringing_current(0.04e-6, 0, 0.7e-3, gain=1.25, **options)
    assert not compare(larger, reference).passed
    assert compare(larger, reference, CompareOptions(auto_scale=True)).passed


def test_what_cannot_be_compared_names_its_flag():
    gates, current = scope(bridge_edges(), 20), ringing_current(1e-6, 0, 1e-3)
    for measured, options, flag in [
        (gates, CompareOptions(), "--map"),
        (gates, CompareOptions(mapping={"CH1": "i"}), "--scale"),
        (replace(current, timed=False), CompareOptions(), "--sample-rate"),
        (current, CompareOptions(offset_s=1), "--offset"),
    ]:
        with pytest.raises(InputError, match=flag):
            compare(measured, current, options)


def test_names_stay_text(tmp_path):
    name = '=1+"<script>&\x1b'
    capture = replace(logic({name: [1000, 2000]}), source="<b>")
    result = compare(capture, logic({name: [1000, 2500]}))
    for picture in (capture_svg(capture), overlay_svg(result)):
        root = ElementTree.fromstring(picture)
        assert name[:-1] + "?" in list(root.itertext())
        assert {node.tag.partition("}")[2] for node in root} <= {"title", "rect", "text", "path", "polyline"}
    write_capture(logic({"=1+1": [1000, 2000]}), tmp_path / "a.csv")
    assert "time_s,'=1+1" in (tmp_path / "a.csv").read_text()
    assert read_capture(tmp_path / "a.csv").channels[0].name == "=1+1"


def test_the_commands(tmp_path):
    move("S2", 8, -160)(edges := bridge_edges())
    a, b = tmp_path / "a.csv", tmp_path / "b.vcd"
    write_capture(scope(edges, 20), a)
    write_capture(logic(bridge_edges()), b)
    document = evencell_json("inspect", b, "--plot", tmp_path / "b.svg")
    assert (document["start_s"], document["end_s"], document["channels"][1]["max"]) == (0, 122e-6, 1)
    out = evencell("compare", a, b, "--board", "zcs", "--map", "CH1=S1", "--map", "CH2=S2", status=1).stdout
    assert out.startswith("DIFFERENT: at 6.91") and "after S1 off; the profile requires 200 ns" in out
    assert "being read" in evencell("inspect", a, "--out", a, status=2).stderr


@long
@pytest.mark.parametrize("board", ["zcs", "llc", "flyback"])
def test_a_live_board_agrees_with_the_model(board, tmp_path):
    document = evencell_json("compare", f"virtual:{board}", f"model:{board}", "--plot", tmp_path / "a.png")
    assert document["coverage"] > 0.99 and sum(channel["edges"] for channel in document["channels"]) > 20
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@long
def test_the_model_agrees_with_ngspice():
    stored = HIL_TESTS / "references" / "llc" / "mixed_4.csv"
    options = ("--cells", "3.9,3.9,3.6,3.4,3.2,3,3,2.9", "--tank", 4)
    assert evencell_json("compare", stored, "model:llc", *options)["channels"][0]["rms_error"] < 0.06
