"""The host's end of the link: frames out of a noisy stream, and commands that are retried until answered."""

import json
import random
import struct
from collections import deque
from typing import Any

from balancer import protocol, telemetry
from balancer.readings import ZERO_CELSIUS_DK
from evencell.device.faults import describe_fault
from evencell.device.ports import Port
from evencell.device.telemetry import Flow, Sample
from evencell.errors import BoardError, InputError

_LONGEST_LINE_BYTES = 16384
_MOST_QUEUED_FRAMES = 10_000
_RETRY_S = 0.7
_FLOWS: dict[int, Flow] = {protocol.GIVES: "gives", protocol.TAKES: "takes"}


class NoAnswer(BoardError):
    """The port is open, but no evencell firmware answers on it."""


class Refused(BoardError):
    """The board understood the command and declined it."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"The board refused: {reason}.")
        self.reason = reason


class Link:
    def __init__(self, port: Port) -> None:
        self.port = port
        self.console: deque[str] = deque(maxlen=20)  # lines that were not frames, such as a traceback
        self.frames: deque[tuple[int, bytes]] = deque(maxlen=_MOST_QUEUED_FRAMES)  # telemetry
        self._partial = b""
        self._reply: bytes | None = None
        self._seq = random.randrange(0x10000)  # so that this command is not taken for the last host's

    def receive(self, timeout_s: float) -> None:
        *lines, partial = (self._partial + self.port.read(timeout_s)).split(b"\n")
        self._partial = partial[-_LONGEST_LINE_BYTES:]
        for line in lines:
            frame = protocol.decode(line[-_LONGEST_LINE_BYTES:])
            if frame is None:
                if b"#" not in line and line.strip():
                    self.console.append(line[:200].decode(errors="replace").strip())
                continue
            version, kind, seq, payload = frame
            if version != protocol.VERSION:
                raise BoardError(
                    f"The board on {self.port.name} speaks link version {version}, and this evencell speaks"
                    f" {protocol.VERSION}; flash it again or upgrade evencell."
                )
            if kind == protocol.TELEMETRY:
                self.frames.append((seq, payload))
            elif kind == protocol.REPLY and seq == self._seq and self._reply is None:
                self._reply = payload
                self.frames.clear()  # what the caller reads next is from after its command

    def command(self, name: str, timeout_s: float = 5.0, **arguments: Any) -> dict[str, Any]:
        self._seq = (self._seq + 1) & 0xFFFF
        self._reply = None
        request = json.dumps({"do": name, **arguments}, separators=(",", ":")).encode()
        line = bytes(protocol.encode(protocol.COMMAND, self._seq, request)).rstrip() + b"\r"
        if len(line) > protocol.MAX_COMMAND_CHARS:
            raise InputError(f"The {name} command is too long for the link; send fewer values at once.")
        port = self.port
        deadline_s = port.now_s() + timeout_s
        while port.now_s() < deadline_s:
            port.write(line)
            retry_s = min(port.now_s() + _RETRY_S, deadline_s)
            while port.now_s() < retry_s:
                self.receive(retry_s - port.now_s())
                if self._reply is not None:
                    return self._parse_reply(self._reply)
        raise self.no_answer()

    def no_answer(self) -> NoAnswer:
        name = self.port.name
        if errors := [line for line in self.console if "Error" in line]:
            return NoAnswer(f"The firmware on {name} stopped with {errors[-1]!r}; flash it again.")
        if b">>> " in self._partial:
            return NoAnswer(f"{name} is at the MicroPython prompt; reset the board, or run `evencell flash`.")
        return NoAnswer(f"No evencell firmware answers on {name}; reset the board, or run `evencell flash`.")

    def _parse_reply(self, payload: bytes) -> dict[str, Any]:
        try:
            reply = dict(json.loads(payload))
        except (ValueError, TypeError, RecursionError) as error:
            raise BoardError(
                f"{self.port.name} sent a reply that is no JSON object; flash it again."
            ) from error
        if "error" in reply:
            raise Refused(str(reply["error"]))
        return reply


def _modes(flows: tuple[int, ...], names: tuple[str, ...]) -> tuple[str, ...]:
    numbers = [flow >> 2 for flow in flows]
    return tuple(
        [names[number].lstrip("~") if number < len(names) else f"mode_{number}" for number in numbers]
    )


def decode_sample(
    seq: int, payload: bytes, extra_names: tuple[str, ...], mode_names: tuple[str, ...] = ()
) -> Sample | None:
    try:
        head, cells, extras, faults = telemetry.unpack(payload)
    except struct.error:
        return None
    seconds, milliseconds, state, flags, dropped, temperature_dk = head
    valid = bool(flags & protocol.VALID)
    return Sample(
        seq=seq,
        time_s=(seconds * 1000 + milliseconds) / 1000,
        state=protocol.STATES[state] if state < len(protocol.STATES) else f"state_{state}",
        cell_v=tuple([millivolts / 1000 for millivolts in cells[::2]]),
        flow=tuple([_FLOWS.get(flow & 3, "rests") for flow in cells[1::2]]),
        faults=tuple([describe_fault(entry >> 8, entry & 0xFF) for entry in faults]),
        temperature_c=(temperature_dk - ZERO_CELSIUS_DK) / 10 if valid else None,
        valid=valid,
        gates_on=bool(flags & protocol.GATES_ON),
        stopped=bool(flags & protocol.STOPPED),
        forced=bool(flags & protocol.FORCED),
        injected=bool(flags & protocol.INJECTED),
        bench=bool(flags & protocol.BENCH),
        dropped=dropped,
        extras=dict(zip(extra_names, extras, strict=False)),
        mode=_modes(cells[1::2], mode_names) if mode_names else (),
        mode_is_estimate=any(name.startswith("~") for name in mode_names),
    )
