"""Made-up boards and frames, for the tests of recordings and monitors."""

import contextlib
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from evencell.device.telemetry import Description, Fault, Sample
from evencell.device.updates import Batch, Source
from evencell.monitor.core import Feed, Monitor, Sink
from evencell.recording.writer import Writer

BOOT_UTC_S = 1_800_000_000.0
SETTINGS = {"start_spread_mv": 50, "stop_spread_mv": 20, "overvoltage_mv": 4250, "undervoltage_mv": 2700}
ABOUT = Description("pack", "zcs", "nmc", 4, "0.1.0", "e661", False, 100, SETTINGS, ("bus_mv",))
HOT = (Fault("overtemperature", 2, "cell 2 is too hot"),)
HOSTILE = "=1+2</script><img src=x onerror=alert(1)>{{7*7}}\"'\\\n\x1b[2J[/b]#/+\ud800é"


def source(key="e661", port="/dev/ttyACM0", **changes):
    return Source(key, port, replace(ABOUT, serial=key, **changes))


def sample(tick, cell_v=(3.7, 3.6, 3.65, 3.65), **changes):
    flow = ("gives", "takes", *["rests"] * len(cell_v))[: len(cell_v)]
    plain = Sample(tick & 0xFFFF, tick / 10, "idle", tuple(cell_v), flow, (), 25.0, extras={"bus_mv": tick})
    return replace(plain, **changes)


def batch(samples, of=None, boot_utc_s=BOOT_UTC_S):
    return Batch(of or source(), boot_utc_s, list(samples))


def record(path, *updates):
    writer = Writer(path)
    for update in updates:
        writer.add(update) if isinstance(update, Batch) else writer.add_event(update)
    writer.close()
    return path


class Given(Feed):
    """Publishes what a generator yields. It gets the monitor, and may wait for things between updates."""

    def __init__(self, script):
        self.script = script

    def run(self, monitor):
        for update in self.script(monitor):
            monitor.publish(update)


class Kept(Sink):
    def __init__(self):
        self.samples, self.events = [], []

    def take(self, update):
        self.samples.extend(update.samples) if isinstance(update, Batch) else self.events.append(update)

    def of_kind(self, *kinds):
        return [event for event in self.events if event.kind in kinds]


def until(condition):
    """The condition's value. The limit only turns a hang into a failure."""
    deadline_s = time.monotonic() + 120
    while not (value := condition()):
        assert time.monotonic() < deadline_s, "it never happened"
        time.sleep(0.02)
    return value


@contextlib.contextmanager
def monitoring(feeds, sinks):
    monitor = Monitor(feeds, sinks)
    with ThreadPoolExecutor() as threads:
        ended = threads.submit(monitor.run)
        try:
            yield monitor
        finally:
            monitor.stop()
        ended.result()
