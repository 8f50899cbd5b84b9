"""The last faults, kept in flash."""

from balancer.native import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from balancer.faults import Latch
    from balancer.store import Store

_KEPT = const(16)


class History:
    def __init__(self, store: "Store") -> None:
        self._store = store
        self.entries: list[list[int]] = store.load("history") or []  # code, cell, seconds since boot, count
        self.recorded = 0  # how many of the latched faults are in here

    def record(self, latch: "Latch", uptime_s: int) -> None:
        """Only with the gates off."""
        for index in range(self.recorded, latch.count):
            code, cell = divmod(latch.entries[index], 256)
            # A fault that comes back at every boot must not push the others out.
            times = sum(entry[3] for entry in self.entries if entry[:2] == [code, cell])
            others = [entry for entry in self.entries if entry[:2] != [code, cell]]
            self.entries = others[1 - _KEPT :] + [[code, cell, uptime_s, times + 1]]
        self.recorded = latch.count
        try:
            self._store.save("history", self.entries)
        except OSError:
            pass  # a full flash loses the record, but must not stop the protections
