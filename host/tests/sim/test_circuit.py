"""The faults that a circuit can be given."""

import pytest

from evencell.profiles.load import load_profile
from evencell.sim.assembly import make_circuit


@pytest.mark.parametrize("name", ["zcs", "dual-cell"])
def test_restoring_leaves_no_fault_for_the_next_test(name):
    harmed, new = (make_circuit(load_profile(name)) for _ in range(2))
    harmed.tap_errors_v[0], harmed.temperature_c = 0.5, 90
    harmed.open_wires.add(1)
    for chip in harmed.i2c.values():
        chip.present, chip.flipped_bits = False, 0x100
    harmed.restore()
    for address, chip in harmed.i2c.items():
        assert chip.export(0) == new.i2c[address].export(0)
