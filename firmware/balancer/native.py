"""Lets viper functions run as plain Python: on CPython, and where there is no code emitter.

Viper code here keeps to what behaves alike in both: ptr8 for a bytearray, ptr16 for array("H"),
ptr32 for array("i") or array("I"), and results within 31 bits. A 64-bit viper does not extend the
sign of a 32-bit load, so stored values carry a bias where they may be negative.
Viper refuses `-> None`, so a function with no result says `-> object`.

On a Cortex-M0+, looking up a name costs about 4 us and a call about 8 us, while indexing a pointer
costs next to nothing. Code that runs on every tick therefore keeps its numbers in arrays, and takes
its buffers and bound methods out of one tuple.
"""

TYPE_CHECKING = False

if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, TypeVar

    _Function = TypeVar("_Function", bound=Callable[..., object])

    ptr8: Any
    ptr16: Any
    ptr32: Any

    def const(value: int) -> int: ...

    class micropython:
        @staticmethod
        def viper(function: _Function) -> _Function: ...
        @staticmethod
        def native(function: _Function) -> _Function: ...

else:

    def _unchanged(value: object) -> object:
        return value

    const = ptr8 = ptr16 = ptr32 = _unchanged

    # The compiler knows const() and these decorators by their spelling and never calls them.
    class micropython:
        viper = native = staticmethod(_unchanged)
