"""Judges each scan. One bad scan stops the gates; three close together latch the fault."""

from array import array

from balancer.faults import OPEN_WIRE, OVERTEMPERATURE, OVERVOLTAGE, UNDERTEMPERATURE, UNDERVOLTAGE
from balancer.native import const, micropython, ptr8, ptr32
from balancer.readings import ZERO_CELSIUS_DK

TYPE_CHECKING = False
if TYPE_CHECKING:
    from balancer.faults import Latch
    from balancer.readings import Readings

_STRIKES_TO_LATCH = const(3)
# Long enough that a cell which only sags under the balancer's own load cannot start and stop it for ever.
_GOOD_SCANS_TO_FORGIVE = const(100)


class Protection:
    def __init__(self, readings: "Readings", latch: "Latch", thermistor_cell: int) -> None:
        self._readings = readings
        self._latch = latch
        self._thermistor_cell = thermistor_cell
        self._cell_count = readings.cell_count
        self._findings = bytearray(readings.cell_count)
        self._trusted_mv = array("i", readings.cell_mv)  # the last scan with every wire in place
        self._has_trusted = False
        self._strikes = 0
        self._good_scans = 0

    def configure(self, settings: "dict[str, int]") -> None:
        self._overvoltage_mv = settings["overvoltage_mv"]
        self._undervoltage_mv = settings["undervoltage_mv"]
        self._wire_step_mv = settings["wire_step_mv"]
        self._hottest_dk = ZERO_CELSIUS_DK + 10 * settings["overtemperature_c"]
        self._coldest_dk = ZERO_CELSIUS_DK + 10 * settings["undertemperature_c"]

    def expect_step(self) -> None:
        """The readings are about to jump for a known reason, such as a new calibration."""
        self._has_trusted = False

    def judge(self, sensor_fault: int, sensor_cell: int) -> bool:
        """Whether the gates may run on this scan."""
        if sensor_fault:
            if self._strike():
                self._latch.add(sensor_fault, sensor_cell)
            return False
        cell_mv = self._readings.cell_mv
        found = self._find_limits(cell_mv, self._findings) + self._find_wires(cell_mv, self._findings)
        temperature_dk = self._readings.temperature_dk
        if not found and self._coldest_dk <= temperature_dk <= self._hottest_dk:
            if self._strikes:
                self._good_scans += 1
                if self._good_scans >= _GOOD_SCANS_TO_FORGIVE:
                    self._strikes = 0
            return True
        if self._strike():
            for cell in range(self._cell_count):
                if self._findings[cell]:
                    self._latch.add(self._findings[cell], cell + 1)
            if temperature_dk > self._hottest_dk:
                self._latch.add(OVERTEMPERATURE, self._thermistor_cell)
            if temperature_dk < self._coldest_dk:
                self._latch.add(UNDERTEMPERATURE, self._thermistor_cell)
        return False

    def _strike(self) -> bool:
        self._good_scans = 0
        self._strikes = min(self._strikes + 1, _STRIKES_TO_LATCH)
        return self._strikes == _STRIKES_TO_LATCH

    @micropython.viper
    def _find_limits(self, cell_mv: ptr32, findings: ptr8) -> int:
        overvoltage_mv = int(self._overvoltage_mv)
        undervoltage_mv = int(self._undervoltage_mv)
        found = 0
        for cell in range(int(self._cell_count)):
            findings[cell] = 0
            if cell_mv[cell] > overvoltage_mv:
                findings[cell] = int(OVERVOLTAGE)
                found = 1
            elif cell_mv[cell] < undervoltage_mv:
                findings[cell] = int(UNDERVOLTAGE)
                found = 1
        return found

    @micropython.viper
    def _find_wires(self, cell_mv: ptr32, findings: ptr8) -> int:
        """A loose wire moves the cells on its two sides in opposite directions. Name the one below it."""
        trusted_mv = ptr32(self._trusted_mv)
        step_mv = int(self._wire_step_mv)
        has_trusted = int(self._has_trusted)
        top = int(self._cell_count) - 1
        found = 0
        for cell in range(top):
            below = findings[cell]
            above = findings[cell + 1]
            below_mv = (cell_mv[cell] - trusted_mv[cell]) * has_trusted
            above_mv = (cell_mv[cell + 1] - trusted_mv[cell + 1]) * has_trusted
            if (
                (below != 0 and above != 0 and below != above)
                or (below_mv > step_mv and above_mv + step_mv < 0)
                or (above_mv > step_mv and below_mv + step_mv < 0)
            ):
                findings[cell] = int(OPEN_WIRE)
                findings[cell + 1] = 0
                found = 1
        # The top wire has no cell above it, but its divider pulls it below the next tap.
        if not found and cell_mv[top] == 0 and cell_mv[top - 1] > step_mv:
            findings[top] = int(OPEN_WIRE)
            found = 1
        if not found:
            for cell in range(top + 1):
                trusted_mv[cell] = cell_mv[cell]
            self._has_trusted = True
        return found
