"""Lets the guest run a whole tick, or in quiet times many ticks, without asking the simulation anything."""

import json

from balancer.gates.timing import CLOCK_HZ
from evencell.sim.chips.interfaces import TwinnedChip
from evencell.sim.circuit import Circuit

_LONGEST_CLOCKS = CLOCK_HZ
_ALLOWED_DRIFT_CODES = 1.0  # of any ADC input over one stride, which is within the chip's noise


class Stride:
    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        self._twinned: dict[int | None, TwinnedChip] = {  # by I2C address
            address: chip for address, chip in circuit.i2c.items() if isinstance(chip, TwinnedChip)
        }
        self._all_twinned = len(self._twinned) == len(circuit.i2c)
        if circuit.spi:
            self._twinned[None] = circuit.spi
        self._last_clock = 0
        self._was_steady = False

    def twins(self, clock: int) -> bytes:
        """Which chips the guest is to model itself, and on which pins."""
        chips = [
            (
                address,
                type(chip).__module__.rpartition(".")[2],
                type(chip).__name__,
                getattr(chip, "arguments", []),
                len(chip.export(clock / CLOCK_HZ)),
            )
            for address, chip in self._twinned.items()
        ]
        return json.dumps(
            [self._circuit.i2c_gpios, self._circuit.spi_gpios, list(self._circuit.wires), chips]
        ).encode()

    def export(self, clock: int) -> bytes:
        return b"".join([chip.export(clock / CLOCK_HZ) for chip in self._twinned.values()])

    def free_clocks(self, clock: int, steady: bool) -> int:
        """Call after export(). `steady` means that nothing but a slow drift is going on."""
        elapsed, self._last_clock = clock - self._last_clock, clock
        was_steady, self._was_steady = self._was_steady, steady
        if not steady or not was_steady or not self._all_twinned:
            return 0
        drift_codes = max([chip.drift_codes for chip in self._twinned.values()], default=0.0)
        return min(int(elapsed * _ALLOWED_DRIFT_CODES / (drift_codes + 1e-9)), _LONGEST_CLOCKS)
