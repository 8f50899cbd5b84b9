"""MQTT against a real mosquitto on loopback, and Prometheus metrics."""

import contextlib
import json
import re
import shutil
import signal
import socket
import subprocess
import sys
import urllib.request

import jinja2
import pytest
from paho.mqtt.client import CallbackAPIVersion, Client
from prometheus_client.parser import text_string_to_metric_families

import evencell
from evencell.device.updates import Event
from evencell.monitor.broker import parse_broker
from evencell.monitor.metrics import MetricsSink
from evencell.monitor.mqtt import MqttSink
from evencell.monitor.recorder import Recorder
from made_up import HOSTILE, HOT, Given, Kept, batch, monitoring, sample, source, until
from support import ROOT, long

MOSQUITTO = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
needs_mosquitto = pytest.mark.skipif(not MOSQUITTO, reason="mosquitto is not installed")
# What Home Assistant's mqtt/discovery.py accepts.
DISCOVERY_TOPIC = re.compile(r"homeassistant/\w+/[a-zA-Z0-9_-]+/(?P<entity>[a-zA-Z0-9_-]+)/config")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def mosquitto(folder, port, *more):
    # `user root` keeps it from dropping to a user who cannot read the folder; it does nothing for others.
    lines = [
        "user root",
        "per_listener_settings true",
        f"listener {port} 127.0.0.1",
        "allow_anonymous true",
        *more,
    ]
    (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
    with subprocess.Popen([MOSQUITTO, "-c", folder / "mosquitto.conf"], stderr=subprocess.DEVNULL) as broker:
        try:
            until(lambda: listens(port))
            yield broker
        finally:
            broker.kill()


@contextlib.contextmanager
def subscribed(port):
    """The last payload of each topic."""
    heard, client = {}, Client(CallbackAPIVersion.VERSION2)
    client.on_connect = lambda *_: client.subscribe("#")
    client.on_message = lambda _, __, message: heard.update({message.topic: message.payload.decode()})
    client.connect("127.0.0.1", port)
    client.loop_start()
    try:
        yield heard
    finally:
        client.disconnect()
        client.loop_stop()


def waiting(monitor):
    monitor.stopping.wait()
    return ()


def streaming(monitor):
    tick = 0
    while not monitor.stopping.wait(0.02):
        yield batch([sample(tick := tick + 1)])


def sink(url, ca=None, certificate=None):
    return MqttSink(parse_broker(url, ca, certificate), "test", "homeassistant", interval_s=0.05)


def entities(heard):
    """Each discovered entity's configuration, and the value that its template gives."""
    configs = {
        DISCOVERY_TOPIC.fullmatch(t)["entity"]: json.loads(p)
        for t, p in heard.copy().items()
        if "/config" in t and p
    }
    return configs, {
        name: jinja2.Template(config["value_template"]).render(
            value_json=json.loads(heard[config["state_topic"]])
        )
        for name, config in configs.items()
    }


@needs_mosquitto
def test_discovery_state_and_availability_with_a_hostile_name(tmp_path):
    board = source("a/#+", name=HOSTILE, extras=("bus_mv", "x'] }}{{ 7*7_mv"))
    with mosquitto(tmp_path, port := free_port()), subscribed(port) as heard:
        with monitoring([Given(waiting)], [sink(f"mqtt://127.0.0.1:{port}/lab/one")]) as monitor:
            monitor.publish(batch([sample(6060, state="fault", faults=HOT)], board))
            (topic,) = until(lambda: [t for t in heard.copy() if t.endswith("/state")])
            assert (
                re.fullmatch(r"lab/one/a___\w+/state", topic) and json.loads(heard[topic])["name"] == HOSTILE
            )
            configs, values = entities(heard)
            assert values == {
                "cell1": "3.7",
                "cell2": "3.6",
                "cell3": "3.65",
                "cell4": "3.65",
                "spread": "0.1",
                "temperature": "25.0",
                "bus_mv": "6060",
                "state": "fault",
                "faults": "overtemperature",
                "fault": "ON",
            }
            assert len({config["unique_id"] for config in configs.values()}) == len(configs)
            will, own = (entry["topic"] for entry in configs["cell1"]["availability"])
            assert (heard[will], heard[own]) == ("online", "online")

            monitor.publish(Event(0, "unplugged", "Gone.", board.key))
            until(
                lambda: heard[own] == "offline" and "Gone." in heard.get(topic.replace("state", "event"), "")
            )
            monitor.publish(batch([sample(1, (3.0, 3.1), valid=False)], source(board.key, cell_count=2)))
            until(lambda: '"valid": false' in heard[topic])
            _, values = entities(heard)
            assert (values["cell2"], values["fault"], heard[own]) == (
                "None",
                "OFF",
                "online",
            ) and "cell3" not in values
        with subscribed(port) as later:
            until(
                lambda: (
                    later.get(will) == later.get(own) == "offline"
                    and any("/config" in t for t in later.copy())
                )
            )
            assert topic not in later  # an old reading is not retained, to pass for a new one


@needs_mosquitto
def test_a_missing_frozen_or_restarted_broker_stalls_nothing_and_is_caught_up(tmp_path):
    port, kept = free_port(), Kept()
    sinks = [sink(f"mqtt://127.0.0.1:{port}"), kept, Recorder(tmp_path / "run.db")]

    def recording_grows():
        count = len(kept.samples)
        until(lambda: len(kept.samples) > count + 5)
        with evencell.Recording(tmp_path / "run.db") as recording:
            until(lambda: sum(board.frames for board in recording.boards()) > count)

    with monitoring([Given(streaming)], sinks):
        assert "Connection refused" in until(lambda: kept.of_kind("output"))[0].message
        recording_grows()
        for _ in range(2):
            with mosquitto(tmp_path, port) as broker, subscribed(port) as heard:
                until(
                    lambda: "evencell/e661/state" in heard and sum("/config" in t for t in heard.copy()) == 10
                )
                broker.send_signal(signal.SIGSTOP)
                recording_grows()
    assert evencell.load(tmp_path / "run.db").seq.tolist() == list(range(1, len(kept.samples) + 1))


@needs_mosquitto
@long
def test_a_killed_monitor_leaves_its_will(tmp_path):
    with mosquitto(tmp_path, port := free_port()), subscribed(port) as heard:
        command = [
            "monitor",
            "-p",
            "virtual:zcs",
            "--set",
            "autostart=false",
            "-q",
            "--mqtt",
            f"mqtt://127.0.0.1:{port}",
        ]
        with subprocess.Popen([sys.executable, "-m", "evencell", *command]) as monitor:
            try:
                until(lambda: any(topic.endswith("/state") for topic in heard.copy()))
                configs, values = entities(heard)
                will = configs["cell1"]["availability"][0]["topic"]
                assert heard[will] == "online" and float(values["cell1"]) == pytest.approx(12.45, abs=0.01)
            finally:
                monitor.kill()
        until(lambda: heard[will] == "offline")


@needs_mosquitto
@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_tls_and_credentials(tmp_path, monkeypatch):
    key, cert, both, users = (tmp_path / name for name in ("key.pem", "cert.pem", "both.pem", "users"))
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    request += " -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-keyout", key, "-out", cert], check=True, capture_output=True)
    subprocess.run(["mosquitto_passwd", "-b", "-c", users, "lab", "p@ss/1"], check=True)
    both.write_text(cert.read_text() + key.read_text())
    port, secure = free_port(), free_port()
    listener = [f"listener {secure} 127.0.0.1", f"certfile {cert}", f"keyfile {key}", f"cafile {cert}"]
    with (
        mosquitto(tmp_path, port, *listener, "require_certificate true", f"password_file {users}"),
        subscribed(port) as heard,
    ):
        for password, ca, words in (
            ("wrong", cert, "refuses us"),
            ("p%40ss%2F1", None, "self.signed certificate"),
        ):
            sinks = [sink(f"mqtts://lab:{password}@127.0.0.1:{secure}", ca, both), kept := Kept()]
            with (
                pytest.raises(evencell.EvencellError, match="nothing was published"),
                monitoring([Given(streaming)], sinks),
            ):
                message = until(lambda: kept.of_kind("output"))[0].message
                assert re.search(words, message) and password not in message
        assert not heard
        monkeypatch.setenv("EVENCELL_MQTT_PASSWORD", "p@ss/1")
        for prefix, user in (("one", "lab:p%40ss%2F1"), ("two", "lab")):
            with monitoring(
                [Given(streaming)], [sink(f"mqtts://{user}@127.0.0.1:{secure}/{prefix}", cert, both)]
            ):
                until(lambda: f"{prefix}/e661/state" in heard)  # noqa: B023


@pytest.mark.parametrize(
    "url",
    [
        "http://u:secret@127.0.0.1",
        "mqtt://u:secret@",
        "mqtt://u:secret@127.0.0.1:99999",
        "mqtt://u:1/secret@127.0.0.1",
        "mqtt://127.0.0.1/a/+",
    ],
)
def test_a_bad_url_is_refused_without_its_password(url):
    with pytest.raises(evencell.InputError) as refusal:
        parse_broker(url)
    assert "secret" not in str(refusal.value)


def test_metrics_keep_names_as_text_and_drop_stale_readings():
    metrics = MetricsSink("127.0.0.1", 0)
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def scrape():
        with direct.open(metrics.url) as reply:
            families = list(text_string_to_metric_families(reply.read().decode()))
        points = [point for family in families for point in family.samples]
        assert {point.labels["name"] for point in points} == {re.sub("[\n\x1b\ud800]", "?", HOSTILE)}
        return {
            (point.name.removeprefix("evencell_"), point.labels.get("cell")): point.value for point in points
        }

    with contextlib.closing(metrics):
        metrics.take(batch([sample(1), sample(2, faults=HOT)], source(name=HOSTILE)))
        metrics.take(Event(0, "gap", "", "e661", details={"frames": 3}))
        expected = {
            ("up", None): 1,
            ("cell_voltage_volts", "2"): 3.6,
            ("cell_flow", "2"): -1,
            ("fault", "2"): 1,
        }
        assert (
            scrape().items()
            >= (expected | {("frames_total", None): 2, ("frames_lost_total", None): 3}).items()
        )
        metrics.take(Event(0, "unplugged", "", "e661"))
        assert scrape()["up", None] == 0 and ("cell_voltage_volts", "2") not in scrape()
        with pytest.raises(evencell.InputError, match="Cannot serve metrics"):
            MetricsSink("127.0.0.1", int(re.search(r":(\d+)/", metrics.url)[1]))


def test_the_page_names_each_metric_and_label():
    with contextlib.closing(MetricsSink("127.0.0.1", 0)) as metrics:
        metrics.take(batch([sample(1, faults=HOT)]))
        points = [point for metric in metrics.collect() for point in metric.samples]
    section = (ROOT / "docs" / "fleets.md").read_text(encoding="utf-8").partition("## Prometheus")[2]
    named = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\|[^|]*", section, re.MULTILINE)))
    assert {point.name for point in points} == {f"evencell_{name}" for name in named}
    assert all(f"`{label}`" in section for point in points for label in point.labels)
