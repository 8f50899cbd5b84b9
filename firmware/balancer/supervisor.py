"""The state machine. Each tick: measure, protect, decide, act."""

from balancer.faults import NO_EFFECT
from balancer.native import const
from balancer.protocol import BALANCING, BOOT, FAULT, IDLE, MAINTENANCE
from balancer.readings import HIGHEST_MV, LOWEST_MV

TYPE_CHECKING = False
if TYPE_CHECKING:
    from balancer.faults import Latch
    from balancer.interfaces import Converter, Scanner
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
        scanner: "Scanner",
        protection: "Protection",
        converter: "Converter",
        latch: "Latch",
        tick_ms: int,
    ) -> None:
        self.state = BOOT
        self.mode = AUTOMATIC
        self.scanner = scanner
        self.gates_held = False  # decide as usual, but switch nothing
        self._readings = readings
        self._protection = protection
        self._converter = converter
        self._latch = latch
        self._tick_ms = tick_ms
        self._eager = False
        self._ticks_run = 0
        self._ticks_rested = 0
        self._ticks_without_progress = 0
        self._best_spread_mv = 0

    def configure(self, settings: "dict[str, int]") -> None:
        tick_ms = self._tick_ms
        self._start_spread_mv = settings["start_spread_mv"]
        self._stop_spread_mv = settings["stop_spread_mv"]
        self._start_cell_mv = settings["start_cell_mv"]
        self._run_ticks = (settings["run_ms"] + tick_ms - 1) // tick_ms
        self._pause_ticks = (settings["pause_ms"] + tick_ms - 1) // tick_ms
        self._no_effect_ticks = settings["no_effect_s"] * 1000 // tick_ms
        self._protection.configure(settings)

    def request(self, mode: int) -> None:
        """After a start, any spread above the stop threshold is reason enough to begin."""
        self.mode = mode
        self._eager = mode == AUTOMATIC
        if mode in (STOP, MAINTAIN):
            self.halt()

    def halt(self) -> None:
        """Gates off now. They restart, if at all, after a pause and a fresh decision."""
        self._converter.off()
        if self._ticks_run:
            self._ticks_run = self._ticks_rested = 0

    def restart(self) -> None:
        """Forget the last decision, because the readings behind it were not the cells' own."""
        self.halt()
        self.state = IDLE

    def tick(self) -> None:
        readings = self._readings
        scanner = self.scanner
        sensor_fault = scanner.scan(readings)
        readings.valid = not sensor_fault
        readings.summarise()

        healthy = self._protection.judge(sensor_fault, scanner.failed_cell)
        self._converter.check(readings, self._latch)

        mode = self.mode
        if self._ticks_rested < self._pause_ticks:
            self._ticks_rested += 1
        if self._latch.count:
            self.state = FAULT
        elif mode == MAINTAIN:
            self.state = MAINTENANCE
        elif mode == STOP or self.state in (FAULT, MAINTENANCE):
            self.state = IDLE
        elif healthy and not self._ticks_run and self._ticks_rested >= self._pause_ticks:
            self._decide(readings.summary[LOWEST_MV], readings.summary[HIGHEST_MV])

        if self.state != BALANCING or not healthy or self.gates_held:
            self.halt()
        elif self._ticks_run >= self._run_ticks:
            self._converter.pause()
            self._ticks_run = self._ticks_rested = 0
        elif self._ticks_run or self._ticks_rested >= self._pause_ticks:
            self._converter.run(readings)
            self._ticks_run += 1
            self._ticks_without_progress += 1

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
        self.state = BALANCING if wanted or self.mode == FORCE else IDLE

        if not was_balancing or not unbalanced or spread_mv <= self._best_spread_mv - _LEAST_PROGRESS_MV:
            self._best_spread_mv = spread_mv
            self._ticks_without_progress = 0
        elif self._ticks_without_progress >= self._no_effect_ticks:
            self._latch.add(NO_EFFECT, self._readings.furthest_cell())
            self.state = FAULT
        elif spread_mv >= self._best_spread_mv + self._start_spread_mv:
            # A charger or a load widened the spread. Progress counts from there, but the clock runs on.
            self._best_spread_mv = spread_mv
