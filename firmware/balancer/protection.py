"""Judges each scan. One bad scan stops the gates; three close together latch the fault."""

from array import array

from balancer.faults import OPEN_WIRE, OVERTEMPERATURE, OVERVOLTAGE, UNDERTEMPERATURE, UNDERVOLTAGE
from balancer.native import const, micropython, ptr8, ptr32
from balancer.readings import (
    CELL_COUNT,
    EXPECTED_STEPS,
    HIGHEST_MV,
    LOWEST_MV,
    NOT_YET,
    TEMPERATURE_DK,
    ZERO_CELSIUS_DK,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from balancer.faults import Latch
    from balancer.readings import Readings

_STRIKES_TO_LATCH = const(3)
# Long enough that a cell which only sags under the balancer's own load cannot start and stop it for ever.
_GOOD_SCANS_TO_FORGIVE = const(100)

# Indices into the limits and the state.
_OVERVOLTAGE_MV = const(0)
_UNDERVOLTAGE_MV = const(1)
_WIRE_STEP_MV = const(2)
_HOTTEST_DK = const(3)
_COLDEST_DK = const(4)
_HAS_TRUSTED = const(5)
_GOOD_SCANS = const(6)
_UNSETTLED = const(7)  # the last scan had a finding, or was not trusted


@micropython.viper
def _find_limits(cell_mv: ptr32, count: int, limits: ptr32, findings: ptr8) -> int:
    found = 0
    for cell in range(count):
        findings[cell] = 0
        if cell_mv[cell] > limits[_OVERVOLTAGE_MV]:
            findings[cell] = found = int(OVERVOLTAGE)
        elif cell_mv[cell] < limits[_UNDERVOLTAGE_MV]:
            findings[cell] = found = int(UNDERVOLTAGE)
    return found


@micropython.viper
def _find_wires(cell_mv: ptr32, count: int, state: ptr32, findings: ptr8, trusted_mv: ptr32) -> int:
    """A loose wire moves the cells on its two sides in opposite directions. Name the one below it."""
    step_mv = state[_WIRE_STEP_MV]
    top = count - 1
    found = 0
    for cell in range(top):
        below_mv = (cell_mv[cell] - trusted_mv[cell]) * state[_HAS_TRUSTED]
        above_mv = (cell_mv[cell + 1] - trusted_mv[cell + 1]) * state[_HAS_TRUSTED]
        below_is_low = findings[cell] == int(UNDERVOLTAGE) or cell_mv[cell] == 0
        if (
            (below_is_low and findings[cell + 1] == int(OVERVOLTAGE))
            or (findings[cell] == int(OVERVOLTAGE) and findings[cell + 1] == int(UNDERVOLTAGE))
            or (below_mv > step_mv and above_mv + step_mv < 0)
            or (above_mv > step_mv and below_mv + step_mv < 0)
        ):
            findings[cell] = found = int(OPEN_WIRE)
            findings[cell + 1] = 0
    # The top wire has no cell above it, but its divider pulls it below the next tap.
    if not found and cell_mv[top] == 0 and cell_mv[top - 1] > step_mv:
        findings[top] = found = int(OPEN_WIRE)
    return found


class Protection:
    def __init__(self, readings: "Readings", latch: "Latch", thermistor_cell: int) -> None:
        self._readings = readings
        self._latch = latch
        self._thermistor_cell = thermistor_cell
        self._strikes = 0
        self._state = array("i", [0] * 8)
        self._findings = bytearray(readings.cell_count)
        trusted_mv, last_mv = (array("i", [0] * readings.cell_count) for _ in range(2))
        buffers = (readings.judged_mv, readings.summary, self._state, self._findings, trusted_mv, last_mv)
        self._slips = slips = readings.slips
        self._hot = buffers + (slips and slips.watch,)

    def configure(self, settings: "dict[str, int]") -> None:
        self._state[_OVERVOLTAGE_MV] = settings["overvoltage_mv"]
        self._state[_UNDERVOLTAGE_MV] = settings["undervoltage_mv"]
        self._state[_WIRE_STEP_MV] = settings["wire_step_mv"]
        self._state[_HOTTEST_DK] = ZERO_CELSIUS_DK + 10 * settings["overtemperature_c"]
        self._state[_COLDEST_DK] = ZERO_CELSIUS_DK + 10 * settings["undertemperature_c"]
        if self._slips:
            self._slips.configure(settings)

    def expect_step(self) -> None:
        """The readings are about to jump for a known reason, such as a new calibration."""
        self._state[_HAS_TRUSTED] = 0
        self._readings.summary[EXPECTED_STEPS] += 1
        self.forget_slips()

    def forget_slips(self) -> None:
        if self._slips:
            self._slips.forget()

    def sensor_failed(self, fault: int) -> None:
        if fault != NOT_YET and self._strike():
            self._latch.add(fault >> 8, fault & 0xFF)

    @micropython.viper
    def judge(self, converter: object) -> bool:
        """Whether the gates may run on this scan."""
        cell_array, summary_array, state_array, findings, trusted_array, last_array, watch_slips = self._hot
        summary, state = ptr32(summary_array), ptr32(state_array)
        cell_mv, trusted_mv, last_mv = ptr32(cell_array), ptr32(trusted_array), ptr32(last_array)
        count, temperature_dk = summary[int(CELL_COUNT)], summary[int(TEMPERATURE_DK)]
        half_step_mv = state[_WIRE_STEP_MV] >> 1
        unsteady = found = 0
        for cell in range(count):
            moved_mv = cell_mv[cell] - last_mv[cell]
            last_mv[cell] = cell_mv[cell]
            if moved_mv > half_step_mv or moved_mv + half_step_mv < 0:
                unsteady = 1
        # Most scans are like the last, which was trusted, and have no cell at a limit. They need no closer look.
        if (
            unsteady | state[_UNSETTLED]
            or summary[int(HIGHEST_MV)] >= state[_OVERVOLTAGE_MV]
            or summary[int(LOWEST_MV)] <= state[_UNDERVOLTAGE_MV]
        ):
            found = int(_find_limits(cell_array, count, state_array, findings))
            found |= int(_find_wires(cell_array, count, state_array, findings, trusted_array))
        # A load step in the middle of a scan skews it, so a scan is trusted only if the last one agrees.
        if not (found | unsteady):
            for cell in range(count):
                trusted_mv[cell] = cell_mv[cell]
            state[_HAS_TRUSTED] = 1
        if not found and watch_slips:
            found = int(watch_slips(converter))
            if found:
                ptr8(findings)[found - 1] = int(OPEN_WIRE)
        state[_UNSETTLED] = found | unsteady
        if found or temperature_dk > state[_HOTTEST_DK] or temperature_dk < state[_COLDEST_DK]:
            self._report()
            return False
        if state[_GOOD_SCANS] < _GOOD_SCANS_TO_FORGIVE:
            state[_GOOD_SCANS] = state[_GOOD_SCANS] + 1
        return True

    def _report(self) -> None:
        if not self._strike():
            return
        for cell in range(len(self._findings)):
            if self._findings[cell]:
                self._latch.add(self._findings[cell], cell + 1)
        temperature_dk = self._readings.summary[TEMPERATURE_DK]
        if temperature_dk > self._state[_HOTTEST_DK]:
            self._latch.add(OVERTEMPERATURE, self._thermistor_cell)
        if temperature_dk < self._state[_COLDEST_DK]:
            self._latch.add(UNDERTEMPERATURE, self._thermistor_cell)

    def _strike(self) -> bool:
        if self._state[_GOOD_SCANS] >= _GOOD_SCANS_TO_FORGIVE:
            self._strikes = 0
        self._state[_GOOD_SCANS] = 0
        self._strikes = min(self._strikes + 1, _STRIKES_TO_LATCH)
        return self._strikes == _STRIKES_TO_LATCH
