"""An STM32's bxCAN (RM0090 chapter 32), as far as pyb.CAN and two of its registers reach it."""

from evencell.sim.can.bus import WARNING_COUNT, Bus, Node
from evencell.sim.can.frame import Frame

_MAILBOXES = _FIFO_FRAMES = 3
STOPPED, ERROR_ACTIVE, ERROR_WARNING, ERROR_PASSIVE, BUS_OFF = range(5)


class OnChipCan(Node):
    """It always recovers from bus-off by itself, as with auto_restart."""

    def __init__(self, bus: Bus) -> None:
        super().__init__(bus)
        self.reset()

    def reset(self) -> None:
        self._flying: Frame | None = None
        self._mailboxes: list[Frame] = []  # in the order of asking
        self._withdrawn = False
        self.bus.cut_short(self)
        self.bitrate = self.transmit_errors = self.receive_errors = 0
        self.in_order = False  # TXFP
        self.filters: list[tuple[int, int]] = []  # 16-bit identifiers and masks
        self.fifo: list[Frame] = []

    def restore(self) -> None:
        self.plug_in()
        self.bus.restore()

    def state(self) -> int:
        if not self.bitrate or self.off_bus:
            return BUS_OFF if self.bitrate else STOPPED
        warned = max(self.transmit_errors, self.receive_errors) >= WARNING_COUNT
        return ERROR_PASSIVE if self.passive else ERROR_WARNING if warned else ERROR_ACTIVE

    def waiting(self) -> int:
        return len(self._mailboxes)

    def request(self, frame: Frame) -> bool:
        """False if no mailbox is empty."""
        if len(self._mailboxes) == _MAILBOXES:
            return False
        self._mailboxes.append(frame)
        return True

    def abort(self) -> None:
        """A frame that is on the wire goes on, and is not tried again."""
        self._mailboxes = [self._flying] if self._flying else []
        self._withdrawn = True

    def pending(self) -> Frame | None:
        if not self._mailboxes:
            return None
        return self._mailboxes[0] if self.in_order else min(self._mailboxes, key=Frame.arbitration_bits)

    def began(self) -> None:
        self._flying, self._withdrawn = self.pending(), False

    def finished(self, success: bool) -> None:
        if self._flying and (success or self._withdrawn):
            self._mailboxes.remove(self._flying)
        self._flying = None

    def deliver(self, frame: Frame) -> None:
        # The top 11 bits of the identifier, RTR, IDE, and 3 more bits of an extended one.
        top = frame.identifier >> 18 if frame.extended else frame.identifier
        image = top << 5 | frame.remote << 4 | (8 | frame.identifier >> 15 & 7 if frame.extended else 0)
        if any(not (image ^ wanted) & mask for wanted, mask in self.filters):
            if len(self.fifo) == _FIFO_FRAMES:  # the newest takes the place of the last
                self.fifo.pop()
            self.fifo.append(frame)
