"""The master's end of the bus. It serves one pack at a time: two references out, then two reports back.

So however many cells there are, no controller has to hold more than two frames between two ticks.
"""

from array import array

from balancer.can.codec import Image
from balancer.can.endpoint import BOOT_GRACE_MS, EVENT_MS, Endpoint
from balancer.can.messages import (
    EXPIRY_MS,
    FIRST_DETAIL,
    MASTER_FAULTS,
    PACK_STEP,
    REPORTS_ID,
    SOC_UNKNOWN,
    VERSION,
    master_status,
    references,
    reports,
)
from balancer.faults import PACK_FAULT, PACK_LOST, PACK_MISMATCH
from balancer.native import const, micropython, ptr8, ptr16, ptr32
from balancer.protocol import BALANCING, FAULT, GIVES, IDLE, TAKES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from balancer.can.controller import Controller
    from balancer.faults import Latch
    from balancer.readings import Readings

# A pack's standing, which is also the mode of its cells.
MODE_NAMES = ("", "lost", "fault", "stopped", "no SOC")
_USABLE = const(0)
_LOST = const(1)
_FAULTY = const(2)
_STOPPED = const(3)
_NO_SOC = const(4)

ANSWER_MS = const(30)  # a slave's longest tick, and the four frames
_STATUS_MS = const(100)
_FLOW_DEAD_BAND_MA = const(50)
_SIGN = const(0x800000)
_SIGNED = const(0xFFFFFF)

# Indices into the state.
_PACKS = const(0)
_CELLS = const(1)  # of one pack
_TICK_MS = const(2)
_GRACE_MS = const(3)
_ANSWER_LEFT_MS = const(4)
_STATUS_LEFT_MS = const(5)
_CLEAR_LEFT_MS = const(6)
_CLEARS = const(7)
SERVED = const(8)


@micropython.viper
def describe_flow(flow: ptr8, link_ma: ptr32, port_ma: ptr32, standing: ptr8, state: ptr32) -> object:
    """What each cell does, from the currents on either side of it. `state` starts with packs and cells."""
    cell = 0
    for pack in range(state[_PACKS]):
        below_ma = 0
        for _ in range(state[_CELLS]):
            net_ma = ((link_ma[cell] - below_ma + port_ma[pack] + _SIGN) & _SIGNED) - _SIGN
            below_ma = link_ma[cell]
            flow[cell] = 4 * standing[pack]
            if not standing[pack] and (net_ma > _FLOW_DEAD_BAND_MA or net_ma + _FLOW_DEAD_BAND_MA < 0):
                flow[cell] = int(GIVES) if net_ma > 0 else int(TAKES)
            cell += 1


class MasterNode:
    def __init__(
        self, config: "dict[str, Any]", readings: "Readings", latch: "Latch", controller: "Controller | None"
    ) -> None:
        packs, tick_ms = config["can"]["packs"], config["tick_ms"]
        cells = readings.cell_count // packs
        readings.node = self
        image = Image(packs, cells)
        # For the converter to read.
        self.soc_bp = image.view("soc_bp", SOC_UNKNOWN)
        self.acceptance_permille = image.view("acceptance_permille", 1000)
        self.cell_mv, self.capacity_mah, self.pack_ma = image.views("cell_mv capacity_mah pack_ma")
        self.temperature_dk = image.view("temperature_dk")
        self.heard, self.usable = bytearray(packs), bytearray(packs)
        # For it to write.
        self.link_ma, self.port_ma = image.views("reference_ma port_ma")

        self._standing = standing = bytearray([_LOST] * packs)
        self._state = state = array("i", [packs, cells, tick_ms, BOOT_GRACE_MS, 0, 0, 0, 0, 0])
        self._hot: Any = None
        if controller is None:
            return
        image.view("master_version", VERSION)
        image.view("packs", packs)
        image.view("cells_per_pack", cells)
        incoming = [(message, pack) for pack in range(packs) for message in reports(pack, cells)]
        outgoing = [(message, pack) for pack in range(packs) for message in references(pack)]
        end = Endpoint(controller, image, incoming, outgoing + [(master_status(), 0)], latch, tick_ms)
        controller.listen(REPORTS_ID, 0x7C0)
        self._hot = (state, end.receive, self._assess, end.show_notices, end.arrivals, self._serve)
        results = (state, end.life_ms, end.notice, standing, self.heard, self.usable, self.soc_bp)
        self._assessing: Any = results + image.views("version cell_count ready latched fault fault_cell")
        orders = image.views("enable clear master_state master_fault master_fault_cell")
        self._serving: Any = (state, latch, end.queue, end.send) + orders

    @micropython.native
    def describe_flow(self, flow: bytearray) -> None:
        describe_flow(flow, self.link_ma, self.port_ma, self._standing, self._state)

    @micropython.viper
    def poll(self, enabled: bool) -> object:
        if not self._hot:
            return None
        state_array, receive, assess, show_notices, arrival_array, serve = self._hot
        state, arrivals = ptr32(state_array), ptr8(arrival_array)
        tick_ms = state[_TICK_MS]
        receive()
        assess()
        show_notices()
        for timer in range(_GRACE_MS, _CLEAR_LEFT_MS + 1):
            state[timer] = state[timer] - tick_ms if state[timer] > tick_ms else 0
        first, answers = int(PACK_STEP) * state[SERVED], 0
        for slot in range(first, first + int(FIRST_DETAIL) + state[_CELLS]):
            answers += arrivals[slot]
        if answers >= 2 or not state[_ANSWER_LEFT_MS]:
            state[SERVED] = state[SERVED] + 1 if state[SERVED] + 1 < state[_PACKS] else 0
            first = int(PACK_STEP) * state[SERVED]
            for slot in range(first, first + int(FIRST_DETAIL) + state[_CELLS]):
                arrivals[slot] = 0
            state[_ANSWER_LEFT_MS] = ANSWER_MS
            serve(enabled)
        return None

    @micropython.viper
    def _assess(self) -> object:
        (state_array, life_array, notice, standing, heard, usable, soc_array, version, cell_count, ready,
         latched, fault, fault_cell) = self._assessing  # fmt: skip
        state, life_ms, soc_bp = ptr32(state_array), ptr16(life_array), ptr32(soc_array)
        cells = state[_CELLS]
        for pack in range(state[_PACKS]):
            first, verdict = int(PACK_STEP) * pack, _USABLE
            for cell in range(cells):
                if soc_bp[pack * cells + cell] == int(SOC_UNKNOWN):
                    verdict = _NO_SOC
                if not life_ms[first + int(FIRST_DETAIL) + cell]:
                    verdict = _NO_SOC
            if not ptr32(ready)[pack]:
                verdict = _STOPPED
            for slot in range(first, first + 1 + (cells + 1 >> 1)):
                if not life_ms[slot]:
                    verdict = _LOST
            if life_ms[first] and (ptr32(version)[pack] != int(VERSION) or ptr32(cell_count)[pack] != cells):
                verdict = _LOST
                notice(int(PACK_MISMATCH) << 8 | pack + 1, 1)
            elif verdict == _LOST:
                if ptr8(heard)[pack] or not state[_GRACE_MS]:
                    state[_GRACE_MS] = 0
                    notice(int(PACK_LOST) << 8 | pack + 1, EVENT_MS)
            elif ptr32(latched)[pack]:
                verdict, cell = _FAULTY, ptr32(fault_cell)[pack]
                notice(int(PACK_FAULT) << 8 | pack + 1, 1)
                if cell:  # the cause, by its cell's number in the whole string
                    notice(ptr32(fault)[pack] << 8 | pack * cells + cell, 1)
            ptr8(standing)[pack] = verdict
            ptr8(heard)[pack] = 0 if verdict == _LOST else 1
            ptr8(usable)[pack] = 1 if verdict == _USABLE else 0

    @micropython.viper
    def _serve(self, enabled: bool) -> object:
        state_array, latch, queue, send, enable, clear, master_state, faults, fault_cells = self._serving
        state, entries = ptr32(state_array), ptr16(latch.entries)
        pack = state[SERVED]
        if int(latch.clears) != state[_CLEARS]:
            state[_CLEARS] = int(latch.clears)
            state[_CLEAR_LEFT_MS] = int(EXPIRY_MS)
        ptr32(clear)[0] = 1 if state[_CLEAR_LEFT_MS] else 0
        ptr32(enable)[0] = ptr8(self.usable)[pack] if enabled and not latch.count else 0
        queue(2 * pack)
        queue(2 * pack + 1)
        if not state[_STATUS_LEFT_MS]:
            state[_STATUS_LEFT_MS] = _STATUS_MS
            ptr32(master_state)[0] = int(FAULT) if latch.count else int(BALANCING) if enabled else int(IDLE)
            for index in range(int(MASTER_FAULTS)):
                entry = entries[index] if index < int(latch.shown) else 0
                ptr32(faults)[index] = entry >> 8
                ptr32(fault_cells)[index] = entry & 0xFF
            queue(2 * state[_PACKS])
        send()
