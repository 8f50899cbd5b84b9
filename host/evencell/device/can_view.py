"""The whole system as a listener on its bus sees it, in the form of one board."""

import math
from array import array
from typing import Any

from balancer import faults, protocol
from balancer.can import messages
from balancer.can.codec import CRC_BYTE, CRC_TABLE, FRAME_BYTES, Image, checksum, decode
from balancer.can.master import MODE_NAMES, describe_flow
from balancer.can.messages import MOST_CELLS, MOST_PACKS, PACK_STEP, REPORTS_ID, SOC_UNKNOWN
from balancer.readings import TEMPERATURE_DK, Readings
from balancer.telemetry import Telemetry
from evencell.errors import BoardError
from evencell.sim.can.frame import put_frame

_SILENT_S = 1.0  # twice the boards' own limit, as a host has its delays


class BusView:
    def __init__(self) -> None:
        image = Image(MOST_PACKS, MOST_CELLS)
        self._values = image.values
        self._fields = {field: image.view(field) for field in messages.FIELDS}
        image.view("soc_bp", SOC_UNKNOWN)
        self._layouts = {
            message[0]: image.layout(message, pack, True)
            for pack in range(MOST_PACKS)
            for message in [*messages.references(pack), *messages.reports(pack), messages.master_status()]
        }
        self._heard_s = dict.fromkeys(self._layouts, -math.inf)
        self._shape = (0, 0)
        self.packs = self._cells = 0

    def hear(self, now_s: float, identifier: int, data: bytes) -> None:
        """Other devices' frames and corrupt ones are passed over."""
        if identifier not in self._layouts or len(data) != 8:
            return
        frame, fields = bytearray(FRAME_BYTES), self._fields
        put_frame(frame, 0, identifier, data)
        if frame[CRC_BYTE] != checksum(frame, 0, CRC_TABLE):
            return
        decode(self._layouts[identifier], self._values, frame, 0)
        self._heard_s[identifier] = now_s
        pack, kind = divmod(identifier - REPORTS_ID, PACK_STEP)
        if identifier == messages.MASTER_ID:
            self._note(fields["master_version"][0], fields["packs"][0], fields["cells_per_pack"][0])
        elif pack >= 0 and not kind:
            self._note(fields["version"][pack], pack + 1, fields["cell_count"][pack])

    def _note(self, version: int, packs: int, cells: int) -> None:
        if version != messages.VERSION:
            raise BoardError(
                f"A board speaks CAN version {version}, and this evencell speaks {messages.VERSION};"
                " flash it again or upgrade evencell."
            )
        if 1 <= packs <= MOST_PACKS and 2 <= cells <= MOST_CELLS:
            self.packs, self._cells = max(self.packs, packs), max(self._cells, cells)

    def _of_cells(self, field: str) -> list[int]:
        values = self._fields[field]
        return [values[pack * MOST_CELLS + cell] for pack in range(self.packs) for cell in range(self._cells)]

    def _extras(self) -> dict[str, int]:
        socs_bp = [-1 if bp == SOC_UNKNOWN else bp for bp in self._of_cells("soc_bp")]  # as a board sends it
        extras = {f"soc{cell}_bp": bp for cell, bp in enumerate(socs_bp, start=1)}
        for field in ("port", "pack"):
            extras |= {f"{field}{n + 1}_ma": self._fields[f"{field}_ma"][n] for n in range(self.packs)}
        links = enumerate(self._of_cells("link_ma"), start=1)
        return extras | {f"link{cell}_ma": ma for cell, ma in links if cell % self._cells}

    def description(self) -> dict[str, Any]:
        return {
            "board": "can",
            "converter": "master",
            "chemistry": "unknown chemistry",
            "cell_count": self.packs * self._cells,
            "firmware": f"CAN {messages.VERSION}",
            "build": "",
            "bench": False,
            "settings": {},
            "aux": [],
            "extras": list(self._extras()),
            "probes": [],
            "modes": MODE_NAMES,
        }

    def _standing(self, now_s: float, pack: int, latch: faults.Latch) -> int:
        fields = self._fields
        if now_s - self._heard_s[REPORTS_ID + PACK_STEP * pack] > _SILENT_S:
            latch.add(faults.PACK_LOST, pack + 1)
            return MODE_NAMES.index("lost")
        if fields["latched"][pack]:
            latch.add(faults.PACK_FAULT, pack + 1)
            code, cell = fields["fault"][pack], fields["fault_cell"][pack]
            latch.add(code, cell and pack * self._cells + cell)
            return MODE_NAMES.index("fault")
        if not fields["ready"][pack]:
            return MODE_NAMES.index("stopped")
        known = SOC_UNKNOWN not in fields["soc_bp"][pack * MOST_CELLS :][: self._cells].tolist()
        return 0 if known else MODE_NAMES.index("no SOC")

    def telemetry_line(self, now_s: float, elapsed_ms: int) -> bytes:
        fields, extras = self._fields, array("i", self._extras().values())
        if self._shape != (self.packs, self._cells):  # its uptime starts again, as after a new flash
            self._shape, count = (self.packs, self._cells), self.packs * self._cells
            self._parts = (Readings(count, 0), bytearray(count), array("i", extras), faults.Latch())
            self._telemetry = Telemetry(*self._parts)
        readings, flow, sent_extras, latch = self._parts
        sent_extras[:] = extras
        latch.clear()
        has_master = now_s - self._heard_s[messages.MASTER_ID] <= _SILENT_S
        if has_master:
            for code, cell in zip(fields["master_fault"], fields["master_fault_cell"], strict=True):
                if code:
                    latch.add(code, cell)
        else:
            latch.add(faults.MASTER_SILENT, faults.BOARD)
        standing = bytearray([self._standing(now_s, pack, latch) for pack in range(self.packs)])
        for index, millivolts in enumerate(self._of_cells("cell_mv")):
            readings.cell_mv[index] = millivolts or readings.cell_mv[index]
        heard = [pack for pack in range(self.packs) if MODE_NAMES[standing[pack]] != "lost"]
        readings.summary[TEMPERATURE_DK] = max([fields["temperature_dk"][pack] for pack in heard], default=0)
        state = fields["master_state"][0] if has_master else protocol.IDLE
        flow[:] = bytes(4 * standing[cell // self._cells] for cell in range(len(flow)))
        if state == protocol.BALANCING:
            describe_flow(flow, self._of_cells("reference_ma"), fields["port_ma"], standing, self._shape)
        gates_on = state == protocol.BALANCING or any(fields["running"][pack] for pack in heard)
        flags = protocol.VALID * bool(heard) | protocol.GATES_ON * gates_on
        length = self._telemetry.pack(elapsed_ms, state, flags)
        return bytes(self._telemetry.line[:length])
