"""The sink that publishes to an MQTT broker. It takes no commands from there."""

import contextlib
import json
import sys
import threading
import time
from dataclasses import asdict
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from evencell.device.updates import OUTAGES, Batch, Update
from evencell.errors import EvencellError
from evencell.monitor.broker import PASSWORD_VARIABLE, Broker
from evencell.monitor.core import Monitor, Sink
from evencell.monitor.home_assistant import discovery_messages, topic_level
from evencell.monitor.lines import frame_record

PAYLOAD_VERSION = 1
_KEEPALIVE_S = 15
_LONGEST_RETRY_S = 10
_FAREWELL_S = 2.0
_MOST_UNACKNOWLEDGED = 1000  # events that wait in memory for the broker


class MqttSink(Sink):
    """paho's own thread does all the waiting. What must be current is sent afresh on each connection."""

    name = "MQTT"

    def __init__(
        self, broker: Broker, monitor_id: str, discovery_prefix: str | None, interval_s: float = 1.0
    ) -> None:
        self._broker = broker
        self._discovery_prefix = discovery_prefix
        self._interval_s = interval_s
        self._will_topic = f"{broker.prefix}/monitor/{topic_level(monitor_id)}/availability"
        self._latest: dict[str, Batch] = {}
        self._unsent: set[str] = set()
        self._due_s: dict[str, float] = {}
        self._retained: dict[str, str] = {self._will_topic: "online"}  # what the broker should hold
        self._delivered: dict[str, str] = {}  # on this connection
        self._entities: dict[str, list[str]] = {}
        self._is_new_connection = threading.Event()
        self._trouble, self._has_connected = "", False
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        client.will_set(self._will_topic, "offline", qos=1, retain=True)
        client.reconnect_delay_set(1, _LONGEST_RETRY_S)
        client.max_queued_messages_set(_MOST_UNACKNOWLEDGED)
        if broker.username:
            client.username_pw_set(broker.username, broker.password)
        if broker.tls:
            client.tls_set_context(broker.tls)
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_connect_fail = self._on_connect_fail

    def open(self, monitor: Monitor) -> None:
        super().open(monitor)
        self._client.connect_async(self._broker.host, self._broker.port, _KEEPALIVE_S)
        self._client.loop_start()

    def take(self, update: Update) -> None:
        if not isinstance(update, Batch):
            if update.kind in OUTAGES and update.serial:
                self._retained[self._topic(update.serial, "availability")] = "offline"
            if update.serial and update.details.get("cause") != "noise":  # which can be one for each frame
                self._client.publish(self._topic(update.serial, "event"), _payload(asdict(update)), qos=1)
            return
        key = update.source.key
        before, self._latest[key] = self._latest.get(key), update
        if before is None or before.source != update.source:
            self._announce(update)
        if before is None or _condition(before) != _condition(update):
            self._due_s[key] = 0
        self._retained[self._topic(key, "availability")] = "online"
        self._unsent.add(key)

    def tick(self) -> None:
        if not self._client.is_connected():
            return
        if self._is_new_connection.is_set():
            self._is_new_connection.clear()
            self._delivered = {}  # the broker may have restarted empty
        if self._retained != self._delivered:
            for topic, payload in self._retained.items():
                if self._delivered.get(topic) != payload:
                    self._client.publish(topic, payload, retain=True)
            self._delivered = dict(self._retained)
        now_s = time.monotonic()
        for key in [key for key in self._unsent if now_s >= self._due_s[key]]:
            batch, self._due_s[key] = self._latest[key], now_s + self._interval_s
            self._unsent.remove(key)
            record = frame_record(batch.source, batch.samples[-1], batch.utc_s)
            self._client.publish(self._topic(key, "state"), _payload(record))

    def close(self) -> None:
        """A clean disconnection cancels the will, so say it. Never waits for paho's thread, which may be stuck."""
        client = self._client
        if not (self._has_connected or self._trouble):  # a short run can end before the broker answers
            self._is_new_connection.wait(_FAREWELL_S)
        client.on_disconnect = client.on_connect_fail = None
        self._due_s = dict.fromkeys(self._due_s, 0.0)
        self._retained |= {self._topic(key, "availability"): "offline" for key in self._latest}
        self.tick()
        if client.is_connected():
            with contextlib.suppress(RuntimeError, ValueError):  # the connection broke, so the will is sent
                client.publish(self._will_topic, "offline", qos=1, retain=True).wait_for_publish(_FAREWELL_S)
        client.disconnect()
        if not self._has_connected:
            raise EvencellError(
                f"The MQTT broker {self._broker.host}:{self._broker.port} never took the connection, so"
                " nothing was published; check --mqtt."
            )

    def _topic(self, key: str, leaf: str) -> str:
        return f"{self._broker.prefix}/{topic_level(key)}/{leaf}"

    def _announce(self, batch: Batch) -> None:
        source, key = batch.source, batch.source.key
        about = asdict(source.description) | {"serial": key, "name": source.description.name or None}
        self._retained[self._topic(key, "description")] = _payload(about)
        if self._discovery_prefix:
            availability = [self._will_topic, self._topic(key, "availability")]
            messages = discovery_messages(
                source, self._discovery_prefix, self._topic(key, "state"), availability
            )
            # An empty message removes an entity, such as a cell that a new profile does not have.
            self._retained |= dict.fromkeys(self._entities.get(key, ()), "") | messages
            self._entities[key] = list(messages)

    def _on_connect(self, client: Client, data: Any, flags: Any, reason: ReasonCode, properties: Any) -> None:
        if reason.is_failure:
            self._report(f"refuses us ({reason}); check the user name and {PASSWORD_VARIABLE}")
            return
        self._has_connected = True
        self._is_new_connection.set()
        if self._trouble:
            self._trouble = ""
            self.monitor.report(self.name, "The MQTT broker is connected.", ok=True)

    def _on_connect_fail(self, client: Client, data: Any) -> None:
        error = sys.exception()  # paho calls this while it handles the error, but does not pass it
        reason = getattr(error, "verify_message", None) or getattr(error, "strerror", None) or error
        self._report(f"cannot be reached ({reason}); still trying")

    def _on_disconnect(
        self, client: Client, data: Any, flags: Any, reason: ReasonCode, properties: Any
    ) -> None:
        if not self._trouble:
            self._report("dropped the connection; still trying")

    def _report(self, trouble: str) -> None:
        if trouble != self._trouble:
            self._trouble = trouble
            self.monitor.report(
                self.name, f"The MQTT broker {self._broker.host}:{self._broker.port} {trouble}."
            )


def _payload(document: dict[str, Any]) -> str:
    return json.dumps({"version": PAYLOAD_VERSION} | document)


def _condition(batch: Batch) -> object:
    return batch.samples[-1].state, batch.samples[-1].faults
