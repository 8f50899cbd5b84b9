"""What a converter needs of its gates. Each is the state machine's or the feed's own method, as a call is dear."""

import rp2
from machine import Pin

from balancer.gates.feed import Feed
from balancer.native import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_SET_PINS = const(6)  # of an assembled program


class PioDriver:
    def __init__(self, program: "Any", first_gpio: int, fault_gpio: int, **feeding: "Any") -> None:
        fault_input = Pin(fault_gpio, Pin.IN, Pin.PULL_UP)  # a broken loop is a fault
        first = Pin(first_gpio)
        set_base = None if program[_SET_PINS] is None else first
        machine = rp2.StateMachine(0, program, out_base=first, set_base=set_base, jmp_pin=fault_input)
        feed = Feed([machine], **feeding)
        # Its level, and whether it has tripped the gates.
        self.checking = (fault_input.value, machine.rx_fifo)
        self.take_trip, self.execute = machine.get, machine.exec
        self.next_table = feed.next_table
        self.start, self.renew, self.park, self.stop = feed.start, feed.renew, feed.park, feed.stop
