"""Brings the link to a steady operating point."""

import pytest

RAMPING = 1


@pytest.fixture
def link(rig):
    yield Link(rig)
    if rig.has_circuit:
        rig.circuit.stage.aux_v = rig.profile.simulation.aux_v


class Link:
    def __init__(self, rig):
        self._rig = rig
        modulator = rig.profile.modulator()
        clock_ns = rig.profile.clock_ns
        self.period_ns, self.dead_ns = clock_ns * modulator.period_clocks, clock_ns * modulator.dead_clocks

    def present(self, cell_v, aux_v=None, offset_ma=0, power_mw=None):
        """A bench board is told of this offset and power; a power stage makes its own."""
        rig = self._rig
        aux_v = aux_v or rig.profile.simulation.aux_v
        if rig.bench:
            power_mw = rig.settings["power_mw"] if power_mw is None else power_mw
            rig.inject(cell_v, [round(1000 * aux_v), offset_ma, 0, round(power_mw / aux_v)])
        elif rig.has_circuit:
            rig.circuit.stage.aux_v = aux_v
            rig.set_cells(cell_v)

    def settle(self):
        """Start, and wait until theta and the phase stay put."""
        recent = []
        # Sensor noise makes theta wander by some 3 ns. A band that holds that, for as much longer, allows the
        # same drift a tick.
        band = 3 if self._rig.jitter_ns else 1
        ticks = 4 * band + 1

        def is_steady(sample):
            if not sample.gates_on or sample.extras["limits"] & RAMPING:
                recent.clear()
                return False
            recent.append((sample.extras["theta_ps"] / 1000, sample.extras["d_ns"] / 8))
            return len(recent) >= ticks and all(
                max(v) - min(v) <= band for v in zip(*recent[-ticks:], strict=True)
            )

        self._rig.run_gates()
        return self._rig.expect(is_steady, "theta and the phase to settle", timeout_s=3)
