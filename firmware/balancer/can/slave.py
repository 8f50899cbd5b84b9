"""A slave's end of the bus: it takes references that expire, and answers each pair with two reports."""

from array import array

from balancer.can.codec import Image
from balancer.can.endpoint import BOOT_GRACE_MS, EVENT_MS, Endpoint
from balancer.can.messages import (
    EXPIRY_MS,
    PACK_STEP,
    REFERENCES_ID,
    REPORTS_ID,
    SOC_UNKNOWN,
    VERSION,
    references,
    reports,
)
from balancer.faults import MASTER_SILENT, PACK_MISMATCH
from balancer.native import const, micropython, ptr8, ptr16, ptr32
from balancer.readings import TEMPERATURE_DK

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from balancer.can.controller import Controller
    from balancer.faults import Latch
    from balancer.readings import Readings

RAMP_MA_PER_MS = const(50)  # after expiry: 10 A are gone in 200 ms
_UNASKED_MS = const(100)  # between two pairs of reports while no master asks
_SIGN = const(0x800000)
_SIGNED = const(0xFFFFFF)

# Indices into the state.
_CELLS = const(0)
_TICK_MS = const(1)
_PACK = const(2)
_GRACE_MS = const(3)
_READY_MS = const(4)
_QUIET_MS = const(5)
_ON = const(6)
_CLEARING = const(7)
_TURN = const(8)  # status, each pair of cells, one detail
_DETAIL = const(9)
_ARMED = const(10)  # the master has said "off" since this boot, so its plan is not one from before


class SlaveNode:
    def __init__(
        self, config: "dict[str, Any]", readings: "Readings", latch: "Latch", controller: "Controller | None"
    ) -> None:
        cells, pack, tick_ms = readings.cell_count, config["can"]["pack"], config["tick_ms"]
        image = Image(1, cells)
        # For the converter to write.
        self.soc_bp = image.view("soc_bp", SOC_UNKNOWN)
        self.acceptance_permille = image.view("acceptance_permille", 1000)
        self.soc_sigma_bp, self.capacity_mah = image.views("soc_sigma_bp capacity_mah")
        self.link_ma, self.pack_ma = image.views("link_ma pack_ma")
        # For it to read.
        self.reference_ma = array("i", [0] * cells)
        self.port_ma = image.view("port_ma")

        self._state = state = array("i", [cells, tick_ms, pack, BOOT_GRACE_MS, 0, EXPIRY_MS, 0, 0, 0, 0, 0])
        self._latch = latch
        self._hot: Any = None
        if controller is None:
            return
        image.view("version", VERSION)
        image.view("cell_count", cells)
        incoming = [(message, 0) for message in references(pack - 1)]
        outgoing = [(message, 0) for message in reports(pack - 1, cells)]
        end = Endpoint(controller, image, incoming, outgoing, latch, tick_ms)
        # The mask also lets this pack's first reports in. Only a second slave with its number sends those.
        controller.listen(REFERENCES_ID + PACK_STEP * (pack - 1), 0x7FE ^ REFERENCES_ID ^ REPORTS_ID)
        self._end = end
        self._hot = (
            state,
            end.receive,
            end.show_notices,
            end.arrivals,
            end.life_ms,
            self._follow,
            self._report,
        )
        orders = image.views("reference_ma enable clear master_version")
        self._following: Any = (state, end.life_ms, end.notice, self.reference_ma, self.port_ma) + orders
        status = image.views("ready running latched fault fault_cell temperature_dk cell_mv")
        self._reporting: Any = (state, readings, latch, end.queue, end.send) + status

    @micropython.viper
    def wanted(self) -> bool:
        """Whether the links should be on. Asking also tells the master that this pack takes part."""
        state = ptr32(self._state)
        state[_READY_MS] = int(EXPIRY_MS)
        return bool(state[_ON] != 0)

    def skip_backlog(self) -> None:
        """Call before a poll() that comes late."""
        if self._hot:
            self._end.skip_backlog()

    @micropython.viper
    def poll(self, running: bool) -> object:
        if not self._hot:
            return None
        state_array, receive, show_notices, arrival_array, life_ms, follow, report = self._hot
        state, arrivals = ptr32(state_array), ptr8(arrival_array)
        tick_ms = state[_TICK_MS]
        receive()
        follow()
        show_notices()
        for timer in range(_GRACE_MS, _QUIET_MS + 1):
            state[timer] = state[timer] - tick_ms if state[timer] > tick_ms else 0
        if arrivals[1] or (not state[_QUIET_MS] and not ptr16(life_ms)[1]):
            state[_QUIET_MS] = _UNASKED_MS
            arrivals[1] = 0
            report(running)
        return None

    @micropython.viper
    def _follow(self) -> object:
        state_array, life_array, notice, out_array, port_ma, in_array, enable, clear, version = (
            self._following
        )
        state, life_ms = ptr32(state_array), ptr16(life_array)
        reference_ma, received_ma = ptr32(out_array), ptr32(in_array)
        links = state[_CELLS] - 1
        if life_ms[0] and life_ms[1]:
            state[_GRACE_MS] = 0
            if ptr32(version)[0] == int(VERSION):
                if not ptr32(enable)[0]:
                    state[_ARMED] = 1
                state[_ON] = ptr32(enable)[0] & state[_ARMED]
                for link in range(links):
                    reference_ma[link] = received_ma[link] if state[_ON] else 0
                if ptr32(clear)[0] > state[_CLEARING]:
                    self._latch.clear_remotely()
                state[_CLEARING] = ptr32(clear)[0]
                return None
            notice(int(PACK_MISMATCH) << 8 | state[_PACK], 1)
        elif not state[_GRACE_MS]:
            notice(int(MASTER_SILENT) << 8, EVENT_MS)
        ptr32(port_ma)[0] = 0
        step_ma = int(RAMP_MA_PER_MS) * state[_TICK_MS]
        state[_ON] = 0
        for link in range(links):
            now_ma = ((reference_ma[link] + _SIGN) & _SIGNED) - _SIGN
            if now_ma:
                state[_ON] = 1
            if now_ma > step_ma:
                reference_ma[link] = now_ma - step_ma
            else:
                reference_ma[link] = now_ma + step_ma if now_ma + step_ma < 0 else 0
        return None

    @micropython.viper
    def _report(self, running: bool) -> object:
        (state_array, readings, latch, queue, send, ready, runs, latched, fault, fault_cell, temperature_dk,
         cell_array) = self._reporting  # fmt: skip
        state, cell_mv, measured_mv = ptr32(state_array), ptr32(cell_array), ptr32(readings.cell_mv)
        valid = 1 if readings.valid else 0
        for cell in range(state[_CELLS]):
            cell_mv[cell] = measured_mv[cell] * valid
        ptr32(ready)[0] = valid & state[_ARMED] if state[_READY_MS] else 0
        ptr32(runs)[0] = 1 if running else 0
        ptr32(latched)[0] = 1 if latch.count else 0
        entry = ptr16(latch.entries)[0] if latch.shown else 0
        ptr32(fault)[0] = entry >> 8
        ptr32(fault_cell)[0] = entry & 0xFF
        ptr32(temperature_dk)[0] = ptr32(readings.summary)[int(TEMPERATURE_DK)]
        first_detail = 1 + (state[_CELLS] + 1 >> 1)
        for _ in range(2):
            if state[_TURN] < first_detail:
                queue(state[_TURN])
                state[_TURN] = state[_TURN] + 1
            else:
                queue(first_detail + state[_DETAIL])
                state[_DETAIL] = state[_DETAIL] + 1 if state[_DETAIL] + 1 < state[_CELLS] else 0
                state[_TURN] = 0
        send()
