"""The guest's end of the pipes. Requests that need no answer travel with the next one that does."""

import sys
from struct import calcsize, pack, unpack

from messages import REPLY, REQUEST, STATUS, WAIT

CLOCKS_PER_US = 125
CLOCKS_PER_MS = 125_000
_REQUEST_CLOCKS = 2 * CLOCKS_PER_US  # so that polling loops see time pass
_MOST_AHEAD_CLOCKS = 20 * CLOCKS_PER_MS
_REPLY_BYTES = calcsize(REPLY)
_MOST_INPUT_BYTES = 65536

_write = open(int(sys.argv[1]), "wb").write  # noqa: SIM115 - open for the life of the process
_read = open(int(sys.argv[2]), "rb").read  # noqa: SIM115
_exit = sys.exit

clock = 0
room = 0
payload = b""  # of the last reply
serial_input = b""
interrupt_char = -1

_posted = b""
_answered_at = 0
_status = b""
_status_uses = 0


def post(request: int, first: int = 0, second: int = 0, data: bytes = b"") -> None:
    global clock, _posted, _status
    clock += _REQUEST_CLOCKS
    _status = b""
    _posted += pack(REQUEST, request, 0, len(data), clock, first, second) + data
    if len(_posted) > 16384 or clock - _answered_at > _MOST_AHEAD_CLOCKS:
        wait(clock, 0)


def call(request: int, first: int = 0, second: int = 0, data: bytes = b"") -> int:
    global clock, room, payload, _posted, _answered_at, _status
    _write(_posted + pack(REQUEST, request, 1, len(data), clock + _REQUEST_CLOCKS, first, second) + data)
    _posted = _status = b""
    head = _read(_REPLY_BYTES)
    if not head:
        _exit()  # the simulation has gone
    clock, value, room, payload_bytes, input_bytes = unpack(REPLY, head)
    _answered_at = clock
    payload = _read(payload_bytes) if payload_bytes else b""
    if input_bytes:
        _take_input(_read(input_bytes))
    return int(value)


def _take_input(data: bytes) -> None:
    global serial_input
    if interrupt_char >= 0 and interrupt_char in data:
        serial_input = data.split(bytes([interrupt_char]), 1)[1]
        raise KeyboardInterrupt
    if len(serial_input) < _MOST_INPUT_BYTES:
        serial_input += data


def wait(until_clock: int, events: int) -> None:
    """A negative clock waits for ever."""
    call(WAIT, until_clock, events)


def spend(clocks: int) -> None:
    global clock, _status
    until = clock + clocks
    _status = b""
    if until - _answered_at > _MOST_AHEAD_CLOCKS:
        while clock < until:
            wait(until, 0)
    else:
        clock = until


def status() -> bytes:
    """Pins, FIFOs and DMA in one reply, which also serves the next few questions."""
    global _status, _status_uses
    if not _status or _status_uses > 16:
        call(STATUS)
        _status, _status_uses = payload, 0
    _status_uses += 1
    return _status
