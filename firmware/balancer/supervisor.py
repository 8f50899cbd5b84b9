"""The state machine. Each tick: measure, protect, decide, act."""

from balancer.faults import NO_EFFECT
from balancer.native import const, micropython
from balancer.protocol import BALANCING, BOOT, FAULT, IDLE, MAINTENANCE
from balancer.readings import HIGHEST_MV, LOWEST_MV

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from balancer.faults import Latch
    from balancer.interfaces import Converter
    from balancer.protection import Protection
    from balancer.readings import Readings

# What the operator asked for.
AUTOMATIC = const(0)
STOP = const(1)
FORCE = const(2)
MAINTAIN = const(3)

_LEAST_PROGRESS_MV = const(3)


class Supervisor:
    def __init__(
        self,
        readings: "Readings",
        scan: "Callable[[], int]",
        protection: "Protection",
        converter: "Converter",
        latch: "Latch",
        tick_ms: int,
    ) -> None:
        self.state = BOOT
        self.mode = AUTOMATIC
        self.scan = scan  # fills in the readings and returns 0, or returns fault code << 8 | cell
        self.gates_held = False  # decide as usual, but switch nothing
        self._readings = readings
        self._protection = protection
        self._converter = converter
        self._latch = latch
        self._tick_ms = tick_ms
        self._eager = False
        self._switching = False
        self._ticks_left = 0  # of the run or the pause
        self._ticks_without_progress = 0
        self._best_spread_mv = 0
        self._hot = (readings, readings.cell_mv, readings.summary, latch, converter)
        self._steps = (readings.summarise, protection.judge, converter.check, converter.run)

    def configure(self, settings: "dict[str, int]") -> None:
        tick_ms = self._tick_ms
        self._start_spread_mv = settings["start_spread_mv"]
        self._stop_spread_mv = settings["stop_spread_mv"]
        self._start_cell_mv = settings["start_cell_mv"]
        self._run_ticks = (settings["run_ms"] + tick_ms - 1) // tick_ms
        self._pause_ticks = (settings["pause_ms"] + tick_ms - 1) // tick_ms
        self._no_effect_ticks = settings["no_effect_s"] * 1000 // tick_ms
        self._ticks_left = self._pause_ticks
        self._protection.configure(settings)
        self._converter.configure(settings)

    def request(self, mode: int) -> None:
        """After a start, any spread above the stop threshold is reason enough to begin."""
        if self._switching and mode != self.mode and mode in (AUTOMATIC, FORCE):  # a run may last minutes
            self._converter.pause()
            self._begin_pause()
        self.mode = mode
        self._eager = mode == AUTOMATIC
        if mode in (STOP, MAINTAIN):
            self.halt()

    def halt(self) -> None:
        """Gates off now. They restart, if at all, after a pause and a fresh decision."""
        self._converter.off()
        if self.gates_held:  # each injection comes here, and a log's rows are further apart than scans
            self._protection.forget_slips()
        if self._switching:
            self._begin_pause()

    def _begin_pause(self) -> None:
        self._ticks_without_progress += max(self._run_ticks - self._ticks_left, 0)
        self._switching = False
        self._ticks_left = self._pause_ticks

    def fail(self) -> None:
        self.halt()
        self.state = FAULT

    def restart(self) -> None:
        """Forget the last decision, because the readings behind it were not the cells' own."""
        self.halt()
        self.state = IDLE

    @micropython.native
    def tick(self) -> None:
        readings, cell_mv, summary, latch, converter = self._hot
        update_summary, judge, check_converter, run_converter = self._steps
        sensor_fault = self.scan()
        readings.valid = not sensor_fault
        if sensor_fault:
            self._protection.sensor_failed(sensor_fault)
        else:
            update_summary(cell_mv, summary)
        healthy = not sensor_fault and judge(converter)
        check_converter()

        ticks_left = self._ticks_left
        if ticks_left:
            self._ticks_left = ticks_left = ticks_left - 1
        if latch.count:
            self.fail()
        elif not self._switching:
            self._rest(healthy, ticks_left)
        elif not healthy:
            self.halt()
        elif not ticks_left or run_converter():
            self._converter.pause()
            self._begin_pause()

    @micropython.native
    def _rest(self, healthy: bool, ticks_left: int) -> None:
        mode, state = self.mode, self.state
        if mode == MAINTAIN:
            self.state = MAINTENANCE
        elif mode == STOP or state == FAULT or state == MAINTENANCE:  # noqa: SIM109 - a tuple is slow
            self.state = IDLE
        elif healthy and not ticks_left:
            summary = self._readings.summary
            self._decide(summary[LOWEST_MV], summary[HIGHEST_MV])
            if self.state == BALANCING and not self.gates_held:
                self._switching = True  # from the next tick, which leaves this one time for the decision
                self._ticks_left = self._run_ticks + 1
            elif state == BALANCING:
                self._converter.off()
        elif state == BOOT and self._readings.overdue:
            self.state = IDLE

    @micropython.native
    def _decide(self, lowest_mv: int, highest_mv: int) -> None:
        """Only on rested readings: balancing current shifts a cell's voltage by more than the thresholds."""
        spread_mv = highest_mv - lowest_mv
        was_balancing = self.state == BALANCING
        unbalanced = spread_mv > self._stop_spread_mv
        if was_balancing:
            # Balancing itself lowers the highest cell, so the start voltage has hysteresis too.
            wanted = unbalanced and highest_mv >= self._start_cell_mv - self._stop_spread_mv
        else:
            wide = unbalanced if self._eager else spread_mv >= self._start_spread_mv
            wanted = wide and highest_mv >= self._start_cell_mv
        self._eager = False
        self.state = BALANCING if self._converter.decide(wanted, self.mode == FORCE) else IDLE

        if not was_balancing or not unbalanced or spread_mv <= self._best_spread_mv - _LEAST_PROGRESS_MV:
            self._best_spread_mv = spread_mv
            self._ticks_without_progress = 0
        elif self._ticks_without_progress >= self._no_effect_ticks:
            self._latch.add(NO_EFFECT, self._readings.furthest_cell())
            self.state = FAULT
        elif spread_mv >= self._best_spread_mv + self._start_spread_mv:
            # A charger or a load widened the spread. Progress counts from there, but the clock runs on.
            self._best_spread_mv = spread_mv
