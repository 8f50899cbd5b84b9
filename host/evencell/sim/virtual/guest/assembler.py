"""`rp2.asm_pio`: turns a decorated function into PIO instruction words (RP2040 datasheet 3.4)."""

from array import array

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_JMP, _WAIT, _IN, _OUT, _PUSH_PULL, _MOV, _IRQ, _SET = range(8)
# An operand is its own name; each instruction looks it up in the list of those that it can encode.
_CONDITIONS = (None, "not_x", "x_dec", "not_y", "y_dec", "x_not_y", "pin", "not_osre")
_SOURCES = ("pins", "x", "y", "null", None, "status", "isr", "osr")
_OUT_TARGETS = ("pins", "x", "y", "null", "pindirs", "pc", "isr", "exec")
_MOV_TARGETS = ("pins", "x", "y", None, "exec", "pc", "isr", "osr")
_SET_TARGETS = ("pins", "x", "y", None, "pindirs")
_FLAGS = ("gpio", "block", "noblock", "iffull", "ifempty", "clear")
_VERBS = (
    "wrap_target",
    "wrap",
    "label",
    "word",
    "nop",
    "jmp",
    "wait",
    "in_",
    "out",
    "push",
    "pull",
    "mov",
    "irq",
    "set",
)


class PIOASMError(Exception):
    pass


def _code(names: "tuple[str | None, ...]", operand: "Any") -> int:
    if operand not in names:
        raise PIOASMError(f"invalid operand {operand}")
    return names.index(operand)


def _bit_count(bits: int) -> int:
    if not 1 <= bits <= 32:
        raise PIOASMError(f"invalid bit count {bits}")
    return bits % 32


class _Instruction:
    def __init__(self, word: int, target: object = None) -> None:
        self.word, self.target = word, target
        self.cycles, self.side_value = 0, -1

    def delay(self, cycles: int) -> "_Instruction":
        self.cycles = cycles
        return self

    __getitem__ = delay

    def side(self, value: int) -> "_Instruction":
        self.side_value = value
        return self


class _Listing:
    def __init__(self) -> None:
        self.instructions: list[_Instruction] = []
        self.labels: dict[object, int] = {}
        self.bottom, self.top = 0, -1

    def wrap_target(self) -> None:
        self.bottom = len(self.instructions)

    def wrap(self) -> None:
        self.top = len(self.instructions) - 1

    def label(self, name: object) -> None:
        if name in self.labels:
            raise PIOASMError(f"duplicate label {name}")
        self.labels[name] = len(self.instructions)

    def word(self, word: int, target: object = None) -> _Instruction:
        self.instructions.append(_Instruction(word, target))
        return self.instructions[-1]

    def _add(self, opcode: int, field: int, operand: int, target: object = None) -> _Instruction:
        if not 0 <= operand < 32:
            raise PIOASMError(f"operand {operand} does not fit in five bits")
        return self.word(opcode << 13 | field << 5 | operand, target)

    def nop(self) -> _Instruction:
        return self.mov("y", "y")

    def jmp(self, *operands: "Any") -> _Instruction:
        return self._add(_JMP, _code(_CONDITIONS, operands[0]) if len(operands) > 1 else 0, 0, operands[-1])

    def wait(self, polarity: int, source: object, index: int) -> _Instruction:
        return self._add(
            _WAIT, polarity << 2 | (0 if source == "gpio" else 1 if source == "pin" else 2), index
        )

    def in_(self, source: str, bits: int) -> _Instruction:
        return self._add(_IN, _code(_SOURCES, source), _bit_count(bits))

    def out(self, target: str, bits: int) -> _Instruction:
        return self._add(_OUT, _code(_OUT_TARGETS, target), _bit_count(bits))

    def push(self, *flags: str) -> _Instruction:
        return self._add(_PUSH_PULL, ("iffull" in flags) << 1 | ("noblock" not in flags), 0)

    def pull(self, *flags: str) -> _Instruction:
        return self._add(_PUSH_PULL, 4 | ("ifempty" in flags) << 1 | ("noblock" not in flags), 0)

    def mov(self, target: str, source: "Any") -> _Instruction:
        operation, name = source if isinstance(source, tuple) else (0, source)
        return self._add(_MOV, _code(_MOV_TARGETS, target), operation << 3 | _code(_SOURCES, name))

    def irq(self, *operands: "Any") -> _Instruction:
        return self._add(_IRQ, ("clear" in operands) << 1 | ("block" in operands), operands[-1])

    def set(self, target: str, value: int) -> _Instruction:
        return self._add(_SET, _code(_SET_TARGETS, target), value)

    def encode(self, side_pins: int) -> "tuple[array[int], bool]":
        optional = side_pins > 0 and any(line.side_value < 0 for line in self.instructions)
        delay_bits = 5 - side_pins - optional
        words = array("H")
        for line in self.instructions:
            if line.cycles >> delay_bits:
                raise PIOASMError("delay too large")
            if line.side_value >= (1 << side_pins if side_pins else 0):
                raise PIOASMError("sideset too large" if side_pins else "no sideset")
            if line.target is not None and line.target not in self.labels:
                raise PIOASMError(f"unknown label {line.target}")
            side = optional << 4 | line.side_value << delay_bits if line.side_value >= 0 else 0
            words.append(line.word | (side | line.cycles) << 8 | self.labels.get(line.target, 0))
        return words, optional


def asm_pio(
    *,
    out_init: "Any" = None,
    set_init: "Any" = None,
    sideset_init: "Any" = None,
    side_pindir: bool = False,
    in_shiftdir: int = 0,
    out_shiftdir: int = 0,
    autopush: bool = False,
    autopull: bool = False,
    push_thresh: int = 32,
    pull_thresh: int = 32,
    fifo_join: int = 0,
) -> "Callable[[Any], list[Any]]":
    def assemble(function: "Any") -> "list[Any]":
        listing = _Listing()
        names: dict[Any, Any] = {
            name: name for name in _CONDITIONS + _SOURCES + _OUT_TARGETS + _FLAGS if name
        }
        names.update({verb: getattr(listing, verb) for verb in _VERBS})
        names.update(
            {"invert": lambda name: (1, name), "reverse": lambda name: (2, name), "rel": lambda n: n | 16}
        )
        # As on the chip, the function sees none of its module's own names while it runs.
        scope = function.__globals__
        own_names = dict(scope)
        scope.clear()
        scope.update(names)
        try:
            function()
        finally:
            scope.clear()
            scope.update(own_names)
        side_pins = 0 if sideset_init is None else 1 if isinstance(sideset_init, int) else len(sideset_init)
        words, optional = listing.encode(side_pins)
        execctrl = optional << 30 | side_pindir << 29 | listing.top % len(words) << 12 | listing.bottom << 7
        shiftctrl = fifo_join << 30 | pull_thresh % 32 << 25 | push_thresh % 32 << 20
        shiftctrl |= out_shiftdir << 19 | in_shiftdir << 18 | autopull << 17 | autopush << 16
        return [words, -1, -1, execctrl, shiftctrl, out_init, set_init, sideset_init]

    return assemble
