"""The guest's end of the pipes. Requests that need no answer travel with the next one that does."""

import sys
from struct import calcsize, pack, unpack

from messages import REPLY, REQUEST, STATUS, STATUS_BYTES, WAIT

CLOCK_HZ = 125_000_000
CLOCKS_PER_US = 125
CLOCKS_PER_MS = 125_000
NEVER = 1 << 61
TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_REQUEST_CLOCKS = 2 * CLOCKS_PER_US  # so that polling loops see time pass
_MOST_AHEAD_CLOCKS = 25 * CLOCKS_PER_MS
_REPLY_BYTES = calcsize(REPLY)
_LONGEST_UNSEEN_WAIT_CLOCKS = 100 * CLOCKS_PER_MS  # after a longer one, a lease may have run out
_LONGEST_BUSY_CLOCKS = 10 * CLOCKS_PER_MS  # of waits filled with interrupts, before the host gets a turn
_MOST_INPUT_BYTES = 65536

_write = open(int(sys.argv[2]), "wb").write  # noqa: SIM115 - open for the life of the process
_read = open(int(sys.argv[3]), "rb").read  # noqa: SIM115
_exit = sys.exit

clock = 0
room = 0
payload = b""  # of the last reply
serial_input = b""
interrupt_char = -1
interrupt_due = NEVER  # these two are set by interrupts.py
serve_interrupt: "Any" = None

twins: "list[tuple[Any, int]]" = []  # chip models that run in here, and the size of each one's inputs

_posted = b""
_sync_by = 0  # the clock by which the simulation must be heard from again
_free_until = 0  # waits that end before this clock need no answer
_waited_at = 0
_status = b""
_status_uses = 0


def post(request: int, first: int = 0, second: int = 0, data: bytes = b"") -> None:
    """A request that changes what the hardware does."""
    global _status, _free_until
    _status, _free_until = b"", 0
    post_routine(request, first, second, data)


def post_routine(request: int, first: int = 0, second: int = 0, data: bytes = b"") -> None:
    """A request after which the hardware carries on as it was."""
    global clock, _posted
    clock += _REQUEST_CLOCKS
    _posted += pack(REQUEST, request, 0, len(data), clock, first, second) + data
    if len(_posted) > 16384 or clock > _sync_by:
        _synchronise(clock, 0)


def call(request: int, first: int = 0, second: int = 0, data: bytes = b"") -> int:
    global clock, room, payload, _posted, _sync_by, _free_until, _status
    _write(_posted + pack(REQUEST, request, 1, len(data), clock + _REQUEST_CLOCKS, first, second) + data)
    _posted = _status = b""
    head = _read(_REPLY_BYTES)
    if not head:
        _exit()  # the simulation has gone
    clock, value, room, payload_bytes, input_bytes = unpack(REPLY, head)
    _sync_by, _free_until = clock + _MOST_AHEAD_CLOCKS, 0
    payload = _read(payload_bytes) if payload_bytes else b""
    if request == WAIT:
        _free_until, _status = value, payload
        start = STATUS_BYTES
        for chip, size in twins:
            chip.adopt(payload[start : start + size])
            start += size
    if input_bytes:
        take_input(_read(input_bytes))
    return int(value)


def take_input(data: bytes) -> None:
    global serial_input
    if interrupt_char >= 0 and interrupt_char in data:
        serial_input = data.split(bytes([interrupt_char]), 1)[1]
        raise KeyboardInterrupt
    if len(serial_input) < _MOST_INPUT_BYTES:
        serial_input += data


def _synchronise(until_clock: int, events: int) -> None:
    global _status_uses, _waited_at
    _status_uses = 0
    call(WAIT, until_clock, events)
    _waited_at = clock


def wait(until_clock: int, events: int) -> None:
    """A negative clock waits for ever. An interrupt ends the wait early."""
    global clock, _posted, _sync_by, _status_uses
    if interrupt_due <= (until_clock if until_clock >= 0 else NEVER - 1):
        if max(clock, interrupt_due) > _waited_at + _LONGEST_BUSY_CLOCKS:
            _synchronise(max(clock, interrupt_due), events)
        else:
            serve_interrupt()
    elif clock < until_clock < _free_until and until_clock - clock <= _LONGEST_UNSEEN_WAIT_CLOCKS:
        _write(_posted)
        clock, _posted, _sync_by, _status_uses = until_clock, b"", until_clock + _MOST_AHEAD_CLOCKS, 0
    else:
        _synchronise(until_clock, events)


def spend(clocks: int) -> None:
    global clock
    until = clock + clocks
    while interrupt_due <= until:
        wait(until, 0)
    if clock < until <= _sync_by:
        clock = until
    while clock < until:
        _synchronise(until, 0)


def status(fresh: bool = False) -> bytes:
    """Pins, FIFOs and DMA in one reply, which also serves the next few questions. Each wait brings one."""
    global _status, _status_uses
    if fresh or not _status or _status_uses > 16:
        call(STATUS)
        _status, _status_uses = payload, 0
    _status_uses += 1
    return _status
