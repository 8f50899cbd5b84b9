"""Brings the ports to a steady operating point."""

import pytest

from evencell.sim.can.alone import stand_ins

RAMPING = 1


@pytest.fixture
def ports(rig):
    yield Ports(rig)
    for slave in stand_ins(rig.circuit) if rig.has_circuit else ():
        if slave.silent:
            slave.silent = False
            rig.expect(lambda sample: not sample.faults, "the pack to be found again", timeout_s=5)


class Ports:
    def __init__(self, rig):
        self._rig = rig
        modulator = rig.profile.modulator()
        self.count = rig.profile.can.packs
        self.period_ns = round(rig.profile.clock_ns * modulator.period_clocks)
        self.dead_ns = round(rig.profile.clock_ns * modulator.dead_clocks)

    def set_packs(self, ports_v):
        size = self._rig.profile.cells.count // self.count
        self._rig.set_cells([volts / size for volts in ports_v for _ in range(size)])

    def inject(self, **readings):
        """Nominal readings, but for instance port2_ma=0."""
        rig = self._rig
        nominal = dict(zip(rig.board.details["aux"], rig.profile.nominal_aux(rig.cells()), strict=True))
        rig.inject(rig.cells(), list((nominal | readings).values()))

    def reported(self, sample, pattern):
        return [sample.extras[pattern.format(port + 1)] for port in range(self.count)]

    def settle(self):
        """Wait until the lags have stayed put for two rounds of the loops."""
        recent = []

        def is_steady(sample):
            recent.append(self.reported(sample, "lag{}_ns"))
            if not sample.gates_on or sample.extras["limits"] & RAMPING:
                recent.clear()
            return len(recent) >= 30 and all(max(v) - min(v) <= 4 for v in zip(*recent[-30:], strict=True))

        return self._rig.expect(is_steady, "the lags to settle", timeout_s=5)

    def probed_currents_a(self):
        """From the simulated circuit, not from the board's own meters."""
        return list(self._rig.circuit.stage.filtered_a)
