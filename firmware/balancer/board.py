"""Builds the firmware's parts from the flashed profile, and runs one tick of them."""

from balancer import protocol
from balancer.analyser import Analyser
from balancer.faults import BOARD, STORE_CORRUPT, Latch
from balancer.history import History
from balancer.injection import Injection
from balancer.protection import Protection
from balancer.readings import Readings
from balancer.settings import Settings
from balancer.store import Store
from balancer.supervisor import FORCE, STOP, Supervisor
from balancer.telemetry import Telemetry

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from balancer.interfaces import Converter, Sensors


def _load(package: str, name: str) -> "Any":
    return __import__(f"balancer.{package}.{name}", None, None, [name])


class Board:
    def __init__(self, config: "dict[str, Any]") -> None:
        self.config = config
        store = Store()
        self.latch = Latch()
        self.history = History(store)
        self.settings = Settings(config["settings"], store)
        self.converter: Converter = _load("converters", config["converter_module"]).Converter(config)
        self.sensors: Sensors = _load("sensors", config["sensors"]["chip"]).Sensors(config, store)
        self.readings = Readings(config["cells"]["count"], len(self.converter.aux_names))
        self.protection = Protection(self.readings, self.latch, config["sensors"]["thermistor_cell"])
        self.supervisor = Supervisor(
            self.readings, self.sensors, self.protection, self.converter, self.latch, config["tick_ms"]
        )
        self.supervisor.configure(self.settings.values)
        self.telemetry = Telemetry(self.readings, self.converter.flow, self.converter.extras, self.latch)
        self.analyser = Analyser()
        self.injection = Injection(self.converter.feedback, config["gates"]["fault_gpio"])
        self._bench_flag = protocol.BENCH if config["bench"] else 0
        if store.corrupt:
            self.latch.add(STORE_CORRUPT, BOARD)
        if not self.settings.values["autostart"]:
            self.supervisor.request(STOP)

    def tick(self) -> None:
        supervisor = self.supervisor
        # A capture waits out a pause or a soft start, and begins a whole tick after the last change of width.
        if self.analyser.armed and (
            self.converter.settled or supervisor.state != protocol.BALANCING or supervisor.gates_held
        ):
            self.analyser.trigger()
        supervisor.tick()
        if self.latch.count > self.history.recorded:
            self.history.record(self.latch, self.telemetry.uptime_s)

    def flags(self) -> int:
        flags = self._bench_flag
        supervisor = self.supervisor
        if self.readings.valid:
            flags |= protocol.VALID
        if self.converter.running:
            flags |= protocol.GATES_ON
        if supervisor.mode:
            flags |= protocol.FORCED if supervisor.mode == FORCE else protocol.STOPPED
        if supervisor.scanner is self.injection:
            flags |= protocol.INJECTED
        return flags
