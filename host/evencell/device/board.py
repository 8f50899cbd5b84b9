"""A running board, seen through its port."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from balancer.readings import ZERO_CELSIUS_DK
from evencell.device.frames import decode_sample
from evencell.device.link import Link
from evencell.device.names import name_of
from evencell.device.ports import Port
from evencell.device.probe import probe_pins
from evencell.device.telemetry import Description, Sample
from evencell.errors import BoardError
from evencell.waveforms.gates import only
from evencell.waveforms.logic import LogicTrace

SILENCE_S = 2.0  # twenty of the slowest ticks
_SCANS_TO_LATCH = 3
_GATES_ON_WITHIN_S = 5.0  # of the end of a pause
_SOFT_START_WITHIN_S = 60.0


class Board:
    def __init__(self, port: Port, timeout_s: float = 5.0) -> None:
        self.port = port
        self.link = Link(port)
        self.describe(timeout_s)

    def describe(self, timeout_s: float = 5.0) -> Description:
        self.details = self.link.command("describe", timeout_s)
        try:
            described = Description.from_json(self.details)
        except ValueError as error:
            raise BoardError(f"The board's description {error}; flash it again.") from error
        self.description = replace(described, name=name_of(self.port.serial or described.serial))
        return self.description

    def command(self, name: str, **arguments: Any) -> dict[str, Any]:
        return self.link.command(name, **arguments)

    def sample(self, timeout_s: float = SILENCE_S) -> Sample:
        """The next telemetry frame."""
        deadline_s, known = self.port.now_s() + timeout_s, self.description
        while True:
            while self.link.frames:
                if sample := decode_sample(*self.link.frames.popleft(), known.extras, known.modes):
                    return sample
            remaining_s = deadline_s - self.port.now_s()
            if remaining_s <= 0:
                raise self.link.no_answer()
            self.link.receive(remaining_s)

    def wait_for(self, condition: Callable[[Sample], object], timeout_s: float) -> Sample:
        """The first sample that meets the condition, or else the one at which the time ran out."""
        deadline_s = self.port.now_s() + timeout_s
        while not condition(sample := self.sample()) and self.port.now_s() < deadline_s:
            pass
        return sample

    def settled_sample(self) -> Sample:
        """A sample from after the first decision, and after any standing fault has had time to latch."""
        for _ in range(_SCANS_TO_LATCH):
            self.sample()
        return self.wait_for(lambda sample: sample.state != "boot", SILENCE_S)

    def inject(
        self,
        cell_v: Sequence[float],
        aux: Sequence[int],
        *,
        temperature_c: float = 25.0,
        comparators: Sequence[int] = (0,),
        fault_input: bool = False,
        jump: bool = True,
        hold: bool = False,
    ) -> None:
        """Replace the sensors' readings. Unless this is a bench board, the gates stay off meanwhile.

        With `jump`, the step to the new voltages is not taken for a loose wire. The comparator
        readings repeat, one a cycle; they and the fault input only reach a bench board's pins.
        With `hold`, the gates stay off on a bench board too.
        """
        self.command(
            "inject",
            cell_mv=[round(volts * 1000) for volts in cell_v],
            aux=list(aux),
            temperature_dk=ZERO_CELSIUS_DK + round(temperature_c * 10),
            comparators=list(comparators),
            fault_input=int(fault_input),
            jump=jump,
            hold=hold,
        )

    def capture(self, probe: int = 1, clocks_per_sample: int = 2) -> LogicTrace:
        """Record one group of pins. While the board balances, this waits out a pause and the soft start."""
        if self.details.get("chip", "rp2040") != "rp2040":
            return probe_pins(self, probe, clocks_per_sample)
        setup = self.command("capture", probe=probe, clocks_per_sample=clocks_per_sample)
        resolution_ns, total = setup["resolution_ns"], setup["samples"]
        since_s = self.port.now_s() + self.description.settings["pause_ms"] / 1000
        patience_s = _GATES_ON_WITHIN_S
        changes: list[tuple[int, int]] = []
        start = 0
        while start < total:
            reply = self.command("trace", start=start)
            if reply.get("waiting"):
                if self.port.now_s() > since_s + patience_s:
                    raise BoardError(
                        "The capture never began, as the gates do not stay on or are still in their soft start;"
                        " see `evencell status`."
                    )
                if self.sample().gates_on:
                    patience_s = _SOFT_START_WITHIN_S
                continue
            indices, levels = reply["changes"][::2], reply["changes"][1::2]
            changes += [(index * resolution_ns, level) for index, level in zip(indices, levels, strict=True)]
            start = reply["next"]
        names = tuple(setup["channels"])  # the analyser takes eight pins, even where fewer have names
        return LogicTrace(
            names, tuple(only(changes, (1 << len(names)) - 1)), total * resolution_ns, resolution_ns
        )
