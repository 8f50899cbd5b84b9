"""What a master and a slave share: counters, checksums, expiry and passing faults.

Each identifier has its own counter. It is 0 in the first frame after a boot, and then runs from 1 to 15.
"""

from array import array

from balancer.can.codec import (
    COUNTER_BYTE,
    CRC_BYTE,
    CRC_TABLE,
    FRAME_BYTES,
    LENGTH,
    checksum,
    decode,
    encode,
)
from balancer.can.controller import COUNT_MASK, DOWN, ERRORS, OFF_BUS, RECEIVE_FRAMES, SEND_FRAMES
from balancer.can.messages import EXPIRY_MS, FIRST_DETAIL, MOST_PACKS, REPORTS_ID
from balancer.faults import (
    ADDRESS_TAKEN,
    BOARD,
    BUS_ERRORS,
    BUS_OFF,
    CAN_CONTROLLER,
    FRAME_CORRUPT,
    FRAME_LOST,
    FRAME_REPEATED,
    MASTER_RESTARTED,
    MAX_FAULTS,
    PACK_RESTARTED,
)
from balancer.native import const, micropython, ptr8, ptr16, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from balancer.can.codec import Image
    from balancer.can.controller import Controller
    from balancer.can.messages import Message
    from balancer.faults import Latch

BOOT_GRACE_MS = const(3000)  # boards do not start together, so at first a silent one is no fault
EVENT_MS = const(3000)  # how long a fault is shown after a single event
_DETAIL_EXPIRY_MS = const(5000)  # details take turns, and so come far less often
_MOST_NOTICES = const(16)
_MOST_SKIPPED = const(7)  # a counter that is further ahead looks like an old one

# A slot's counters: the last one accepted, above it the last one seen, and then this flag.
_KNOWN = const(0x100)

# Indices into the state.
_TICK_MS = const(0)
_FIRST_ID = const(1)
_SLOTS = const(2)
_QUEUED = const(3)
_NOTICES = const(4)
_OWN_ID = const(5)
_AGE_MS = const(6)


class Endpoint:
    """A message's slot is its identifier less the lowest incoming one. Each message comes with its pack."""

    def __init__(
        self,
        controller: "Controller",
        image: "Image",
        incoming: "list[tuple[Message, int]]",
        outgoing: "list[tuple[Message, int]]",
        latch: "Latch",
        tick_ms: int,
    ) -> None:
        first_id = incoming[0][0][0]
        slots = incoming[-1][0][0] - first_id + 1
        layouts: list[Any] = [None] * slots
        for message, pack in incoming:
            layouts[message[0] - first_id] = image.layout(message, pack, True)
        self.life_ms = array("H", [0] * slots)  # until each slot's values expire
        self.arrivals = bytearray(slots)  # set for each frame, sound or not; the node resets them
        self._state = state = array(
            "i", [tick_ms, first_id, slots, 0, 0, outgoing[0][0][0] if outgoing else 0x800, 0]
        )
        self._notices = array("H", [0, 0] * _MOST_NOTICES)  # an entry, and how long it is still shown
        self._latch = latch
        buffers = (state, self.life_ms, self.arrivals, array("H", [0] * slots), image.values)
        steps = (controller.receive, checksum, decode, CRC_TABLE, tuple(layouts))
        self._receiving: Any = buffers + steps + (bytearray(RECEIVE_FRAMES * FRAME_BYTES),)
        frames = bytearray(SEND_FRAMES * FRAME_BYTES)
        sent = tuple(image.layout(message, pack, False) for message, pack in outgoing)
        self._queueing: Any = (
            state,
            frames,
            sent,
            bytearray(len(sent)),
            image.values,
            encode,
            checksum,
            CRC_TABLE,
        )
        self._sending: Any = (state, frames, controller.send)

    @micropython.viper
    def receive(self) -> object:
        """Once on every tick."""
        (state_array, life_array, arrival_array, counter_array, values, fetch, crc_of, unpack, table, layouts,
         buffer) = self._receiving  # fmt: skip
        state, life_ms, counters = ptr32(state_array), ptr16(life_array), ptr16(counter_array)
        frames, tick_ms = ptr8(buffer), state[_TICK_MS]
        for slot in range(state[_SLOTS]):
            life_ms[slot] = life_ms[slot] - tick_ms if life_ms[slot] > tick_ms else 0
        if state[_AGE_MS] < BOOT_GRACE_MS:
            state[_AGE_MS] = state[_AGE_MS] + tick_ms
        result = int(fetch(buffer))
        if result & int(DOWN):
            self.notice(int(CAN_CONTROLLER) << 8, EVENT_MS)
        elif result & int(OFF_BUS):
            self.notice(int(BUS_OFF) << 8, EVENT_MS)
        elif result & int(ERRORS) and state[_AGE_MS] >= BOOT_GRACE_MS:  # the first one up is not acknowledged
            self.notice(int(BUS_ERRORS) << 8, EVENT_MS)
        for frame in range(result & int(COUNT_MASK)):
            at = frame * int(FRAME_BYTES)
            identifier = frames[at] | frames[at + 1] << 8
            slot = identifier - state[_FIRST_ID]
            if identifier == state[_OWN_ID] and frames[at + int(CRC_BYTE)] == int(crc_of(buffer, at, table)):
                self._latch.add(ADDRESS_TAKEN, BOARD)
            if slot < 0 or slot >= state[_SLOTS] or not layouts[slot]:
                continue
            ptr8(arrival_array)[slot] = 1
            sender = (identifier >> 4 & int(MOST_PACKS) - 1) + 1 if identifier >= int(REPORTS_ID) else 0
            if frames[at + int(LENGTH)] != 8 or frames[at + int(CRC_BYTE)] != int(crc_of(buffer, at, table)):
                self.notice(int(FRAME_CORRUPT) << 8 | sender, EVENT_MS)
                continue
            counter, before = frames[at + int(COUNTER_BYTE)] >> 4, counters[slot]
            unexpected = counter - (before & 15) - 1 if before else 0
            if unexpected and not self._judge(counter, before, sender, life_ms[slot]):
                counters[slot] = before & (_KNOWN | 15) | counter << 4
                continue
            counters[slot] = _KNOWN | counter << 4 | counter
            life_ms[slot] = _DETAIL_EXPIRY_MS if identifier & int(FIRST_DETAIL) else int(EXPIRY_MS)
            unpack(layouts[slot], values, buffer, at)

    def skip_backlog(self) -> None:
        """After this board's own stall, the waiting frames are of unknown age, and the gap is not the bus's fault."""
        _, _, _, counters, _, fetch, _, _, _, _, buffer = self._receiving
        fetch(buffer)
        for slot in range(len(counters)):
            counters[slot] = 0

    def _judge(self, counter: int, before: int, sender: int, life_ms: int) -> bool:
        """Whether to accept a frame whose counter is not simply the next."""
        accepted, seen = before & 15, before >> 4 & 15
        skipped = (counter - accepted - 1) % 15
        if counter == 0 and (accepted or not life_ms):
            self.notice((PACK_RESTARTED if sender else MASTER_RESTARTED) << 8 | sender, EVENT_MS)
            return accepted != 0
        # After a long gap a counter may look old. Two in a row settle it.
        if counter != accepted and (skipped <= _MOST_SKIPPED or counter == seen % 15 + 1):
            if skipped:
                self.notice(FRAME_LOST << 8 | sender, EVENT_MS)
            return True
        if life_ms or counter == seen:
            self.notice(FRAME_REPEATED << 8 | sender, EVENT_MS)
        return False

    @micropython.viper
    def queue(self, message: int) -> object:
        """By its place among the outgoing ones."""
        state_array, buffer, layouts, counter_array, values, pack, crc_of, table = self._queueing
        state, frames, counters = ptr32(state_array), ptr8(buffer), ptr8(counter_array)
        at = state[_QUEUED] * int(FRAME_BYTES)
        state[_QUEUED] = state[_QUEUED] + 1
        pack(layouts[message], values, buffer, at)
        frames[at + int(COUNTER_BYTE)] = frames[at + int(COUNTER_BYTE)] | counters[message] << 4
        frames[at + int(CRC_BYTE)] = int(crc_of(buffer, at, table))
        counters[message] = counters[message] + 1 if counters[message] < 15 else 1

    @micropython.native
    def send(self) -> None:
        state, frames, send = self._sending
        count, state[_QUEUED] = state[_QUEUED], 0
        send(frames, count)

    @micropython.viper
    def notice(self, entry: int, duration_ms: int) -> object:
        """Show a fault, as code << 8 | cell, for this long. With 1 ms, that is this tick alone."""
        state, notices = ptr32(self._state), ptr16(self._notices)
        index = 0
        while index < state[_NOTICES] and notices[2 * index] != entry:
            index += 1
        if index < _MOST_NOTICES:
            notices[2 * index] = entry
            notices[2 * index + 1] = duration_ms
            if index == state[_NOTICES]:
                state[_NOTICES] = index + 1

    @micropython.viper
    def show_notices(self) -> object:
        """Once on every tick: list them behind the latched faults."""
        latch = self._latch
        state, notices, entries = ptr32(self._state), ptr16(self._notices), ptr16(latch.entries)
        shown, kept = int(latch.count), 0
        for index in range(state[_NOTICES]):
            entry, left_ms = notices[2 * index], notices[2 * index + 1]
            if left_ms:
                notices[2 * kept] = entry
                notices[2 * kept + 1] = left_ms - state[_TICK_MS] if left_ms > state[_TICK_MS] else 0
                kept += 1
                listed = 0
                while listed < shown and entries[listed] != entry:
                    listed += 1
                if listed == shown and shown < int(MAX_FAULTS):
                    entries[shown] = entry
                    shown += 1
        state[_NOTICES] = kept
        latch.shown = shown
