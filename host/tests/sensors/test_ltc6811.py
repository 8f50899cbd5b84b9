"""The firmware's LTC6811 front end on CPython, wired to the chip model."""

import importlib
import sys
import time
from types import SimpleNamespace

import pytest
from pydantic import ValidationError

from balancer.drivers.ltc6811 import command, with_pec
from balancer.faults import OPEN_WIRE, SENSOR_CORRUPT, SENSOR_SILENT
from balancer.readings import TEMPERATURE_DK, Readings
from evencell.errors import InputError
from evencell.profiles.load import load_profile
from evencell.profiles.sensors.ltc6811 import Ltc6811Sensors
from evencell.sim.cells import Cell
from evencell.sim.chips.ltc6811 import Ltc6811, packet
from evencell.sim.circuit import PoweredCircuit
from evencell.sim.sensors.ltc6811 import attach

PINS = {"chip": "ltc6811", "sck_gpio": 18, "mosi_gpio": 19, "miso_gpio": 16, "cs_gpio": 17}


def profile_of(count, overvoltage_mv=4250, **keys):
    return SimpleNamespace(
        sensors=Ltc6811Sensors(**PINS | keys),
        cells=SimpleNamespace(count=count),
        settings={"overvoltage_mv": overvoltage_mv},
        gates=SimpleNamespace(fault_gpio=22),
        simulation=SimpleNamespace(temperature_c=25),
        pins={},
        check_spi_pins=load_profile("llc").check_spi_pins,
    )


class Bench:
    def __init__(self, monkeypatch, count, tick_ms=10, open_wires=(), **keys):
        profile = profile_of(count, **keys)
        self.true_mv = [3000 + 47 * cell for cell in range(count)]
        self.cells = [Cell("nmc", mv / 1000, 1, 0, 0, 1) for mv in self.true_mv]
        self.circuit = PoweredCircuit(profile, SimpleNamespace(cells=self.cells, advance=lambda _: None), [])
        self.circuit.open_wires.update(open_wires)
        attach(profile, self.circuit)
        self.chip, self.time_s, self.tick_ms = self.circuit.spi, 0.0, tick_ms

        def pin(*_, **__):
            return self.select

        pin.IN = pin.OUT = pin.PULL_UP = None
        machine = SimpleNamespace(Pin=pin, SPI=lambda *_, **__: self, I2C=None, mem32=None)
        monkeypatch.setitem(sys.modules, "machine", machine)
        monkeypatch.setattr(time, "sleep_ms", lambda ms: self.wait((ms - 1) / 1000), raising=False)
        module = importlib.import_module("balancer.sensors.ltc6811")
        del sys.modules[module.__name__], sys.modules["balancer.hardware"]
        self.readings = Readings(count, 2)
        store = SimpleNamespace(load=lambda _: None, save=lambda *_: None)
        config = {"sensors": profile.sensors.model_dump(), "tick_ms": tick_ms}
        self.sensors = module.Sensors(config, self.readings, store)

    def wait(self, duration_s):
        self.time_s += duration_s
        return self.time_s

    def select(self, level):
        self.chip.export(self.wait(2e-6))
        self.chip.select(self.time_s, not level)

    def write(self, frame):
        return self.chip.transfer(self.wait(8e-6 * len(frame)), frame)

    def write_readinto(self, frame, reply):
        reply[:] = self.write(frame)

    def scans(self, duration_ms):
        results = []
        for _ in range(duration_ms // self.tick_ms):
            began_s = self.time_s
            results.append(divmod(self.sensors.scan(), 256))
            self.time_s = max(self.time_s, began_s + self.tick_ms / 1000)
        return results


@pytest.fixture
def bench(monkeypatch):
    return lambda *arguments, **keys: Bench(monkeypatch, *arguments, **keys)


@pytest.mark.parametrize(("count", "chain"), [(2, None), (8, None), (14, None), (24, None), (9, [2, 6, 1])])
def test_reads_every_cell_in_every_10_ms_tick(bench, count, chain):
    rig = bench(count, cells_per_chip=chain, thermistor_cell=count)
    assert rig.readings.summary[TEMPERATURE_DK] == pytest.approx(2982, abs=3)
    rig.circuit.temperature_c, began_s = -10, rig.time_s
    for step_mv in range(40):
        rig.circuit.set_cells([(mv + step_mv) / 1000 for mv in rig.true_mv])
        assert rig.scans(10) == [(0, 0)]
        assert list(rig.readings.cell_mv) == [mv + step_mv for mv in rig.true_mv]
    assert rig.time_s - began_s == pytest.approx(0.4)
    assert rig.readings.summary[TEMPERATURE_DK] == pytest.approx(2632, abs=3)
    assert list(rig.readings.aux) == [0, 0]


@pytest.mark.parametrize("tick_ms", [10, 100])
@pytest.mark.parametrize("wire", range(15))
def test_names_an_open_wire_until_it_is_mended(bench, wire, tick_ms):
    rig = bench(14, tick_ms)
    rig.scans(100 * (1 + wire % 4))
    rig.circuit.open_wires.add(wire - 1)
    rig.scans(500)
    assert set(rig.scans(1000)) == {(OPEN_WIRE, wire)}
    rig.circuit.restore()
    assert rig.scans(300)[-1] == (0, 0)
    assert list(rig.readings.cell_mv) == rig.true_mv


def test_a_wire_that_is_open_at_power_on_fails_the_first_scan(bench):
    assert bench(8, open_wires=[4]).scans(10) == [(OPEN_WIRE, 5)]


def test_a_true_step_is_no_open_wire(bench):
    rig = bench(4)
    rig.scans(100)
    for cell_v in ([4.2, 2.8, 4.2, 2.8], [2.8, 4.2, 0.0, 0.0]):
        rig.circuit.set_cells(cell_v)
        assert set(rig.scans(500)) == {(0, 0)}


@pytest.mark.parametrize(
    ("attribute", "value", "fault"),
    [
        ("present", False, (SENSOR_SILENT, 1)),
        ("chips_reached", 1, (SENSOR_SILENT, 8)),
        ("flipped_bits", 0x0100, (SENSOR_CORRUPT, 1)),
        ("converts", False, (SENSOR_CORRUPT, 1)),
    ],
)
def test_a_failed_chip_shows_at_once_and_recovers(bench, attribute, value, fault):
    rig = bench(14)
    rig.scans(100)
    setattr(rig.chip, attribute, value)
    assert set(rig.scans(100)) == {fault}
    rig.circuit.restore()
    assert set(rig.scans(100)) == {(0, 0)}


def test_a_chain_that_fell_asleep_is_started_again(bench):
    rig = bench(14)
    rig.scans(100)
    rig.wait(3)
    assert rig.scans(30) == [(SENSOR_SILENT, 8), (0, 0), (0, 0)]  # the first chip woke before the read


def test_a_broken_thermistor_stays_reported(bench):
    rig = bench(8, thermistor_cell=3)
    rig.scans(100)
    rig.circuit.temperature_c = -200  # as good as open
    rig.scans(300)
    assert set(rig.scans(500)) == {(SENSOR_CORRUPT, 3)}


def test_each_channel_has_its_own_calibration(bench):
    rig = bench(3)
    calibration = rig.sensors.calibration
    calibration.save(calibration.checked([1_000_000, 1_010_000, 1_000_000], [0, 0, -7], None))
    rig.circuit.tap_errors_v[0] = 0.02
    rig.scans(10)
    assert list(rig.readings.cell_mv) == [3020, round(3027 * 1.01), 3087]


def test_the_models_pec_is_the_datasheets_and_the_drivers():
    assert packet(b"\x00\x01")[2:] == b"\x3d\x6e"
    assert all(packet(bytes([n, 1, 2, n, 4, 5])) == with_pec(bytes([n, 1, 2, n, 4, 5])) for n in range(256))


def test_the_model_needs_waking_its_reference_and_time():
    chip = Ltc6811([3], lambda _: (0, [3.7, 3.7, 3.7, 0.0]))
    chip.export(0)

    def exchange(time_s, frame):
        chip.select(time_s, True)
        reply = chip.transfer(time_s, frame)
        chip.select(time_s, False)
        return reply[4:]

    read, cleared = command(0x004, 8), packet(b"\xff" * 6)
    assert exchange(0, read) == exchange(300e-6, read) == b"\xff" * 8
    exchange(1e-3, command(0x360))
    assert exchange(4e-3, read) == exchange(7.5e-3, read) == cleared
    assert int.from_bytes(exchange(8e-3, read)[:2], "little") == pytest.approx(37000, abs=2)
    assert exchange(8.1e-3, read[:3] + b"\x00" + read[4:]) == b"\xff" * 8  # a wrong PEC
    assert exchange(13e-3, read) == b"\xff" * 8  # idle again


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"miso_gpio": 12}, "one SPI controller"),
        ({"sck_gpio": 19, "mosi_gpio": 18}, "one SPI controller"),
        ({"cells_per_chip": [4, 3]}, "add up to the 8 cells"),
        ({"cells_per_chip": [13]}, "less than or equal to 12"),
        ({"overvoltage_mv": 14700}, "up to 5000 mV"),
    ],
)
def test_refuses(keys, complaint):
    with pytest.raises((ValueError, ValidationError), match=complaint):
        profile = profile_of(8, **keys)
        profile.sensors.check(profile)


def test_the_thermistor_is_on_one_of_the_cells():
    with pytest.raises(InputError, match="one of the 8 cells"):
        load_profile("llc", ["sensors.thermistor_cell=9"])
