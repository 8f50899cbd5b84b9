"""Makes a simulated board as untidy as a real one: noise at the sensors' inputs, and jitter on its edges."""

import random
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from balancer.gates.timing import CLOCK_NS
from evencell.sim.board import SimulatedBoard
from evencell.sim.chips.adc128s102 import Adc128s102
from evencell.sim.chips.ads1115 import Ads1115
from evencell.sim.chips.ina228 import Ina228
from evencell.sim.chips.ltc6811 import Ltc6811
from evencell.waveforms.gates import only
from evencell.waveforms.logic import LogicTrace

# RMS, on top of each chip's own noise, for what a switching converter couples into the sense wires.
_ADS1115_PIN_V = 250e-6  # two codes, which the dividers turn into 1 to 6 mV of a 12 V block
_ADC128S102_PIN_V = 0.8e-3  # one code
_LTC6811_INPUT_V = 1e-3
_INA228_INPUTS = (5e-6, 1e-3, 0.1)  # across the shunt, on the bus pin, and of the die in kelvin
# An edge that reaches the input synchroniser close to the clock's own edge is seen a clock late.
_SHARE_OF_EDGES_LATE = 0.1


class Noise:
    def __init__(self, seed: int) -> None:
        self.random = random.Random(seed)

    def disturb_sensors(self, simulation: SimulatedBoard) -> None:
        for board in (simulation, *getattr(simulation, "peers", ())):
            for chip in (*board.circuit.i2c.values(), board.circuit.spi, getattr(board.circuit, "adc", None)):
                if isinstance(chip, Adc128s102 | Ads1115 | Ina228 | Ltc6811):
                    chip.source = self._noisy_source(chip, chip.source)

    def _noisy_source(self, chip: object, source: Any) -> Callable[[float], Any]:
        if isinstance(chip, Ads1115):
            return lambda time_s: self._add(source(time_s), [_ADS1115_PIN_V] * 4)
        if isinstance(chip, Adc128s102):
            return lambda time_s: self._add(source(time_s), [_ADC128S102_PIN_V] * 8)
        if isinstance(chip, Ina228):
            return lambda time_s: self._add(source(time_s), _INA228_INPUTS)

        def wires_and_inputs(time_s: float) -> tuple[int, list[float]]:
            open_wires, inputs_v = source(time_s)
            # An input that is tied to ground picks nothing up.
            return open_wires, self._add(inputs_v, [_LTC6811_INPUT_V * bool(volts) for volts in inputs_v])

        return wires_and_inputs

    def _add(self, values: Sequence[float], sigmas: Sequence[float]) -> list[float]:
        return [self.random.gauss(value, sigma) for value, sigma in zip(values, sigmas, strict=True)]

    def jitter(self, trace: LogicTrace) -> LogicTrace:
        """Each edge of each pin by itself, so edges that the firmware makes together may come apart."""
        step_ns = trace.resolution_ns
        crosses_a_sample = _SHARE_OF_EDGES_LATE * CLOCK_NS / step_ns
        flips: dict[int, int] = {}
        before = trace.changes[0][1]
        for time_ns, levels in trace.changes[1:]:
            for bit in (1 << channel for channel in range(len(trace.channels))):
                if (before ^ levels) & bit:
                    seen_ns = time_ns + step_ns * (self.random.random() < crosses_a_sample)
                    flips[seen_ns] = flips.get(seen_ns, 0) ^ bit
            before = levels
        changes = [trace.changes[0]]
        for time_ns in sorted(flips):
            if time_ns < trace.duration_ns:
                changes.append((time_ns, changes[-1][1] ^ flips[time_ns]))
        return replace(trace, changes=tuple(only(changes, -1)))
