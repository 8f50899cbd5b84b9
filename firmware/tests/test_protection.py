from balancer import faults
from balancer.protocol import FAULT
from fakes import SETTINGS, Pack


def balancing_pack():
    pack = Pack([3500, 3450, 3450, 3450])
    pack.run(4)
    assert pack.converter.running
    return pack


def faults_after(cell_mv):
    pack = balancing_pack()
    pack.cell_mv = cell_mv
    pack.run(3)
    return pack.faults()


def test_limits_name_their_cells():
    assert faults_after([3650, 3450, 2500, 3450]) == []
    assert faults_after([3651, 3450, 3450, 3450]) == [(faults.OVERVOLTAGE, 1)]
    assert faults_after([3500, 3700, 3450, 2499]) == [(faults.OVERVOLTAGE, 2), (faults.UNDERVOLTAGE, 4)]


def test_an_open_wire_is_not_taken_for_two_bad_cells():
    assert faults_after([3500, 0, 10400, 3450]) == [(faults.OPEN_WIRE, 2)]
    assert faults_after([3500, 3450, 3450, 0]) == [(faults.OPEN_WIRE, 4)]


def test_an_open_wire_is_found_at_boot():
    pack = Pack([0, 6900, 3450, 3450])
    pack.run(3)
    assert pack.faults() == [(faults.OPEN_WIRE, 1)]


def test_a_loose_wire_within_the_limits():
    pack = Pack([3100] * 4)
    pack.run(2)
    pack.cell_mv = [3100, 3100, 3550, 2650]
    pack.run(3)
    assert pack.faults() == [(faults.OPEN_WIRE, 3)]


def test_a_load_step_is_no_loose_wire():
    assert faults_after([2900, 2850, 2850, 2850]) == []


def test_temperature():
    for temperature_dk, found in (
        (3282, []),
        (3283, [(faults.OVERTEMPERATURE, 3)]),
        (2731, [(faults.UNDERTEMPERATURE, 3)]),
    ):
        pack = balancing_pack()
        pack.temperature_dk = temperature_dk
        pack.run(3)
        assert pack.faults() == found


def test_one_bad_scan_stops_the_gates_without_latching():
    pack = balancing_pack()
    for _ in range(5):
        pack.sensor_fault = faults.SENSOR_CORRUPT << 8 | 2
        pack.run(1)
        assert not pack.converter.running
        pack.sensor_fault = 0
        assert FAULT not in pack.run(110)


def test_a_cell_that_sags_only_under_load_latches_too():
    pack = Pack([3500, 2510, 3450, 3450])
    pack.shift_under_load_mv[1] = -50
    pack.run(30)
    assert pack.faults() == [(faults.UNDERVOLTAGE, 2)]


def test_the_latch_holds_each_fault_once_and_is_bounded():
    latch = faults.Latch()
    for cell in list(range(50)) * 2:
        latch.add(faults.OVERVOLTAGE, cell // 2)
    assert latch.count == 25
    for cell in range(50):
        latch.add(faults.UNDERVOLTAGE, cell)
    assert latch.count == faults.MAX_FAULTS


def test_a_scan_skewed_by_a_load_step_does_not_become_the_baseline():
    pack = Pack([3600] * 4)
    pack.run(3)
    pack.cell_mv = [3600, 3600, 2600, 3100]
    pack.run(1)
    pack.cell_mv = [3100] * 4
    assert FAULT not in pack.run(10)


def test_an_open_wire_on_cells_that_may_be_empty_is_named_and_can_be_mended():
    pack = Pack([3000, 0, 6000, 3000])
    settings = dict(SETTINGS)
    settings["undervoltage_mv"] = 0
    pack.supervisor.configure(settings)
    pack.run(3)
    assert pack.faults() == [(faults.OPEN_WIRE, 2)]
    pack.cell_mv = [3000] * 4
    pack.latch.clear()
    assert FAULT not in pack.run(10)
