"""Stand-ins for the parts of the firmware that touch hardware."""

from balancer.faults import Latch
from balancer.protection import Protection
from balancer.readings import TEMPERATURE_DK, Readings
from balancer.supervisor import Supervisor

SETTINGS = {
    "overvoltage_mv": 3650,
    "undervoltage_mv": 2500,
    "overtemperature_c": 55,
    "undertemperature_c": 0,
    "wire_step_mv": 400,
    "start_cell_mv": 3400,
    "start_spread_mv": 30,
    "stop_spread_mv": 10,
    "run_ms": 1000,
    "pause_ms": 200,
    "no_effect_s": 60,
    "autostart": 1,
}


class MemoryStore:
    def __init__(self):
        self.records = {}

    def load(self, name):
        return self.records.get(name)

    def save(self, name, data):
        self.records[name] = data


class Converter:
    running = False

    def configure(self, settings):
        pass

    def check(self):
        pass

    def decide(self, wanted, forced):
        return wanted or forced

    def run(self):
        self.running = True

    def pause(self):
        self.running = False

    off = pause


class Pack:
    """A supervisor with a 100 ms tick, on four LFP cells whose readings the test dictates."""

    def __init__(self, cell_mv):
        self.cell_mv = cell_mv
        self.shift_under_load_mv = [0] * 4
        self.temperature_dk = 2982
        self.sensor_fault = 0
        self.readings, self.latch, self.converter = Readings(4, 0), Latch(), Converter()
        protection = Protection(self.readings, self.latch, 3)
        self.supervisor = Supervisor(self.readings, self._scan, protection, self.converter, self.latch, 100)
        self.supervisor.configure(SETTINGS)

    def _scan(self):
        for cell in range(4):
            self.readings.cell_mv[cell] = (
                self.cell_mv[cell] + self.shift_under_load_mv[cell] * self.converter.running
            )
        self.readings.summary[TEMPERATURE_DK] = self.temperature_dk
        return self.sensor_fault

    def run(self, ticks):
        """The states that it went through."""
        states = set()
        for _ in range(ticks):
            self.supervisor.tick()
            states.add(self.supervisor.state)
        return states

    def faults(self):
        return [divmod(self.latch.entries[index], 256) for index in range(self.latch.count)]


def error_of(function, *arguments):
    try:
        function(*arguments)
    except ValueError as error:
        return str(error)
    return ""
