"""The sink that serves Prometheus metrics."""

import threading
from collections import Counter
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import Metric

from balancer.protocol import STATES
from evencell.device.updates import OUTAGES, Batch, Update
from evencell.errors import InputError
from evencell.monitor.core import Sink
from evencell.text import printable

_GAUGES = {
    "up": "1 while the board sends telemetry. Its readings are left out while this is 0.",
    "board_info": "Always 1; the labels describe the board.",
    "last_frame_timestamp_seconds": "When the last frame was taken.",
    "uptime_seconds": "Time since the board started.",
    "state": "1 for the state that the board is in.",
    "gates_on": "1 while the converter switches.",
    "faults": "Number of faults.",
    "fault": "1 for each fault; one of the whole board has no cell.",
    "cell_voltage_volts": "Each cell, counted from the pack's negative end.",
    "cell_flow": "1 while a cell gives charge, -1 while it takes it.",
    "spread_volts": "The highest cell less the lowest.",
    "temperature_celsius": "The board's temperature reading.",
    "extra": "The converter's own readings, in the unit that ends each name.",
}
_COUNTERS = {
    "frames": "Telemetry frames received.",
    "frames_lost": "Frames that the board numbered and that never arrived.",
    "reboots": "Restarts of the board that this monitor saw.",
}
_Point = tuple[str, float, dict[str, str]]  # a metric, its value, and labels besides the board's


class MetricsSink(Sink):
    name = "The metrics server"

    def __init__(self, host: str, port: int) -> None:
        self._lock = threading.Lock()
        self._latest: dict[str, Batch] = {}
        self._stale: set[str] = set()
        self._counts: Counter[tuple[str, str]] = Counter()
        registry = CollectorRegistry()
        registry.register(self)
        try:
            self._server, _ = start_http_server(port, host, registry)
        except (OSError, UnicodeError) as error:
            raise InputError(
                f"Cannot serve metrics on {host}:{port} ({error}); choose another address."
            ) from error
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self._server.server_port}/metrics"

    def take(self, update: Update) -> None:
        with self._lock:
            if isinstance(update, Batch):
                self._latest[update.source.key] = update
                self._stale.discard(update.source.key)
                self._counts["frames", update.source.key] += len(update.samples)
            elif update.kind in OUTAGES:
                self._stale.add(update.serial)
            elif update.kind == "gap":
                self._counts["frames_lost", update.serial] += update.details.get("frames", 0)
            elif update.kind == "reboot":
                self._counts["reboots", update.serial] += 1

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def collect(self) -> list[Metric]:
        """On the server's threads."""
        with self._lock:
            latest, stale, counts = dict(self._latest), set(self._stale), self._counts.copy()
        metrics = {name: Metric(f"evencell_{name}", text, "gauge") for name, text in _GAUGES.items()}
        metrics |= {name: Metric(f"evencell_{name}", text, "counter") for name, text in _COUNTERS.items()}
        for key, batch in latest.items():
            about = batch.source.description
            board = {"serial": key, "board": printable(about.board), "name": printable(about.name)}
            for name, value, labels in _points(batch, key not in stale):
                metrics[name].add_sample(f"evencell_{name}", board | labels, value)
            for name in _COUNTERS:
                metrics[name].add_sample(f"evencell_{name}_total", board, counts[name, key])
        return list(metrics.values())


def _points(batch: Batch, is_up: bool) -> Iterator[_Point]:
    about, sample = batch.source.description, batch.samples[-1]
    texts = {"converter": about.converter, "chemistry": about.chemistry, "firmware": about.firmware}
    yield "up", is_up, {}
    yield "board_info", 1, {name: printable(text) for name, text in texts.items()}
    yield "last_frame_timestamp_seconds", batch.utc_s, {}
    if not is_up:
        return
    yield "uptime_seconds", sample.time_s, {}
    yield "gates_on", sample.gates_on, {}
    yield "faults", len(sample.faults), {}
    yield from (("state", state == sample.state, {"state": state}) for state in STATES)
    yield from (("fault", 1, {"fault": printable(f.name), "cell": str(f.cell or "")}) for f in sample.faults)
    yield from (("extra", value, {"extra": printable(name)}) for name, value in sample.extras.items())
    if sample.temperature_c is not None:
        yield "temperature_celsius", sample.temperature_c, {}
    if sample.valid and sample.cell_v:
        yield "spread_volts", round(sample.spread_v, 6), {}
        for number, (volts, flow) in enumerate(zip(sample.cell_v, sample.flow, strict=True), start=1):
            yield "cell_voltage_volts", volts, {"cell": str(number)}
            yield "cell_flow", {"gives": 1, "takes": -1}.get(flow, 0), {"cell": str(number)}
