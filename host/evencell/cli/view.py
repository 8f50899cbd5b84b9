"""monitor."""

import contextlib
import sys
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from evencell.cli.monitoring import Web, WebListen, run_monitor, serve_dashboard, web_access
from evencell.cli.options import (
    AsJson,
    Image,
    Overrides,
    PortNames,
    Skip,
    check_positive,
    option,
    parse_address,
    refuse,
    switch,
)
from evencell.errors import InputError

if TYPE_CHECKING:
    from evencell.device.ports import Port
    from evencell.monitor.core import Feed, Sink
    from evencell.monitor.web.history import History

commands = typer.Typer()
_MOST_PORTS = 128
_METRICS_ADDRESS = "127.0.0.1:9464"


def _view_sink(as_json: bool, quiet: bool, several: bool, playing: Path | None) -> "Sink":
    from evencell.monitor.lines import LinesSink

    if quiet or as_json or not sys.stdout.isatty():
        return LinesSink(None if quiet else sys.stdout, as_json, several)
    from rich.console import Console

    from evencell.monitor.panel import Panel

    return Panel(Console(), f"playing {playing.name}" if playing else "", can_command=not playing)


def _need_fleet_extra(module: str, flag: str) -> None:
    if find_spec(module) is None:
        raise InputError(f"{flag} needs another package; install evencell with its [fleet] extra.")


def _opener(name: str, overrides: list[str], image: Path | None, speed: float) -> "Callable[[], Port]":
    from evencell.device.discovery import attached_boards
    from evencell.device.ports import SimulatedPort, open_port

    last: Port | None = None

    def reopen() -> "Port":
        nonlocal last
        wanted = name or None
        # A board that is plugged in again can get another device name, and a neighbour can get its old one.
        if name and last and last.serial and sum(b.serial == last.serial for b in attached_boards()) < 2:
            wanted = last.serial
        last = open_port(wanted, overrides=overrides, image=image)
        if isinstance(last, SimulatedPort):
            last.set_speed(speed)
        return last

    return reopen


@commands.command()
def monitor(
    ports: PortNames = None,
    record: Annotated[Path | None, option("--record", "FILE", "Record to this file, or add to it.")] = None,
    play: Annotated[Path | None, option("--play", "FILE", "Play a recording in place of ports.")] = None,
    skip: Skip = 0,
    duration: Annotated[float | None, option("--duration", "S", "End after this many seconds.")] = None,
    speed: Annotated[float, option("--speed", "X", "Run a simulated board or a recording this fast.")] = 1.0,
    wait: Annotated[
        bool, switch("--wait-for-board", "Keep trying one that is missing at the start.")
    ] = False,
    quiet: Annotated[bool, switch("--quiet -q", "Show nothing but trouble.")] = False,
    web: Web = False,
    web_listen: WebListen = None,
    mqtt: Annotated[
        str | None, option("--mqtt", "URL", "Publish to mqtt[s]://[USER[:PASSWORD]@]HOST[:PORT][/PREFIX].")
    ] = None,
    mqtt_ca: Annotated[Path | None, option("--mqtt-ca", "FILE", "Trust this certificate authority.")] = None,
    mqtt_cert: Annotated[
        Path | None, option("--mqtt-cert", "FILE", "A client certificate and its key.")
    ] = None,
    mqtt_interval: Annotated[float, option("--mqtt-interval", "S", "Between a board's messages.")] = 1.0,
    mqtt_discovery: Annotated[
        str, option("--mqtt-discovery", "PREFIX", "Home Assistant's discovery prefix, or off.")
    ] = "homeassistant",
    prometheus: Annotated[bool, switch("--prometheus", f"Serve metrics on {_METRICS_ADDRESS}.")] = False,
    prometheus_listen: Annotated[
        str | None, option("--prometheus-listen", "[HOST:]PORT", "Serve metrics on this address.")
    ] = None,
    overrides: Overrides = None,
    image: Image = None,
    as_json: AsJson = False,
) -> None:
    """Show boards live, record them, and publish them. Prints plain lines when piped."""
    from evencell.device.lock import canonical_name
    from evencell.device.ports import is_simulated
    from evencell.monitor.live import LiveFeed

    for value, flag in ((duration, "--duration"), (speed, "--speed"), (mqtt_interval, "--mqtt-interval")):
        check_positive(value, flag)
    check_positive(skip or None, "--skip")
    names = ports or []
    real = [canonical_name(name) for name in names if not is_simulated(name)]
    if len(names) > _MOST_PORTS or len(set(real)) < len(real):
        raise InputError(f"Name each port once, and at most {_MOST_PORTS} of them.")
    if (play and (ports or record)) or (skip and not play):
        raise InputError("--play takes the place of --port and --record, and --skip needs it; leave one out.")
    if len(real) == len(names):
        refuse({"--set": overrides or None}, "changes only simulated boards (`evencell set` changes others)")
    if not mqtt:
        refuse({"--mqtt-ca": mqtt_ca, "--mqtt-cert": mqtt_cert}, "only goes with --mqtt")
    access = web_access(web, web_listen)

    with contextlib.ExitStack() as exits:
        feeds: list[Feed] = [
            LiveFeed(_opener(name, overrides or [], image, speed), name, duration, wait)
            for name in names or [""]
        ]
        several = len(names) > 1
        if play:
            from evencell.monitor.playback import PlaybackFeed
            from evencell.recording.reader import Reader

            recording = exits.enter_context(Reader(play))
            feeds = [PlaybackFeed(recording, speed, skip, duration)]
            several = len(recording.boards()) > 1
        sinks = [_view_sink(as_json, quiet or bool(access and not as_json), several, play)]
        if mqtt:
            sinks.append(_mqtt_sink(mqtt, mqtt_ca, mqtt_cert, mqtt_discovery, mqtt_interval, names))
        if prometheus or prometheus_listen:
            sinks.append(_metrics_sink(prometheus_listen or _METRICS_ADDRESS))
        if record:
            from evencell.monitor.recorder import Recorder

            sinks.append(Recorder(record))
        if access and play:
            from evencell.monitor.web.played import IdleFeed, PlayedBoards

            serve_dashboard(exits, access, PlayedBoards(recording, _history(exits, play), speed, skip))
            # The page plays by itself; the feed is for the other outputs.
            feeds = [IdleFeed(duration and duration / speed), *(feeds if as_json or len(sinks) > 1 else [])]
        elif access:
            from evencell.monitor.web.live import LiveBoards

            sinks.append(live := LiveBoards(_history(exits, record)))
            serve_dashboard(exits, access, live)
        status = run_monitor(feeds, sinks)
    raise typer.Exit(status)


def _history(exits: contextlib.ExitStack, path: Path | None) -> "History":
    """With a connection of its own, so that a slow chart holds up nothing else."""
    from evencell.monitor.web.history import MemoryHistory, RecordedHistory
    from evencell.recording.reader import Reader

    return RecordedHistory(exits.enter_context(Reader(path))) if path else MemoryHistory()


def _mqtt_sink(
    url: str, ca: Path | None, certificate: Path | None, discovery: str, interval_s: float, ports: list[str]
) -> "Sink":
    _need_fleet_extra("paho", "--mqtt")
    import platform

    from evencell.monitor.broker import check_prefix, parse_broker
    from evencell.monitor.mqtt import MqttSink

    prefix = None if discovery == "off" else check_prefix(discovery, "--mqtt-discovery")
    # The same for each run of one command line, so that runs leave no trail of retained wills.
    monitor_id = " ".join([platform.node(), *sorted(ports)])
    return MqttSink(parse_broker(url, ca, certificate), monitor_id, prefix, interval_s)


def _metrics_sink(address: str) -> "Sink":
    _need_fleet_extra("prometheus_client", "--prometheus")
    from evencell.monitor.metrics import MetricsSink

    sink = MetricsSink(*parse_address(address, "--prometheus-listen"))
    print(f"Serving metrics at {sink.url}", file=sys.stderr)
    return sink
