"""The multi-port converter's half-bridges, on timer channels. The edges are those of master_table.py."""

from array import array

from balancer.control.master_ports import BIAS, LAG, PI
from balancer.gates.facts import MASTER_LEASE_MS
from balancer.native import micropython, ptr16, ptr32
from balancer.stm32.clocks import RING_PERIODS, Modulator, nearest_ns
from balancer.stm32.gates.ring import PERIOD_ENTRIES, RingDriver
from balancer.stm32.gates.timers import CHANNELS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Bridges:
    """All that the converter knows of the chip. While it runs, each tick calls renew() or change()."""

    def __init__(self, gates: "dict[str, Any]", ports: int) -> None:
        modulator = Modulator(gates["frequency_hz"], gates["dead_time_ns"])
        self.lag_steps = period = modulator.period_clocks  # in a half period
        names = tuple(side + str(port + 1) for port in range(ports) for side in "HL")
        self.probes = [(gates["first_gpio"], names)]
        self.lag_ns = array("i", [0] * ports)  # behind port 1, as last prepared
        self.running = False
        self._driver = RingDriver(gates, gates["first_gpio"], period, modulator.dead_clocks, MASTER_LEASE_MS)
        self._driver.lead_in = array("H", self._driver.compares)
        self.tripped = self._driver.take_fault
        # In half clocks from the earliest possible, so that a quarter of the period is no lag.
        self._lags, self._played = (array("i", [period // 4] * ports) for _ in range(2))

    def prepare(self, loop_state: "array[int]") -> None:
        lags, steps = self._lags, self.lag_steps
        for port in range(len(lags)):
            lags[port] = max(((loop_state[LAG + port] - BIAS) * steps + PI // 2) // PI + steps // 4, 0)
            self.lag_ns[port] = nearest_ns(lags[port] - lags[0]) // 2

    def change(self) -> bool:
        """Start with the prepared lags, or go over to them. False if the lease had run out."""
        self._write(self._driver.next_table(), self._driver.lead_in)
        if self.running:
            return self._driver.renew()
        self._driver.start()
        self.running = True
        return True

    def renew(self) -> bool:
        return not self.running or self._driver.renew()

    @micropython.viper
    def _write(self, table: ptr16, lead_in: ptr16) -> object:
        lags, played, period = ptr32(self._lags), ptr32(self._played), int(self.lag_steps)
        for port in range(int(len(self._lags))):
            entry, early = ptr32(self._driver.entries)[port], lags[port] + (period >> 2)
            for number in range(int(RING_PERIODS)):
                rise = (early + (~number & 1)) >> 1  # for an odd lag, every other period is a clock later
                table[entry + int(PERIOD_ENTRIES) * number] = rise
                table[entry + int(PERIOD_ENTRIES) * number + int(CHANNELS)] = (period >> 1) - rise
            # Each lag is rounded, and not their difference, so that no error adds up over many steps.
            now, before = lags[port] - (period >> 2), played[port] - (period >> 2)
            lead_in[int(self._driver.slots[2 * port])] = (early >> 1) - ((now + 2) >> 2) + ((before + 2) >> 2)
            played[port] = lags[port]

    def park(self) -> None:
        """Stop in the middle of the low sides' pulses, where the transformer holds no flux."""
        if self.running:
            self._driver.park()
        for port in range(len(self._played)):
            self._played[port] = self.lag_steps // 4
        self.running = False

    def off(self) -> None:
        if self._driver.stop():
            self.park()
