"""Parse a block of plain rows with plain_rows.c, which an install compiles where it finds a C compiler."""

import ctypes
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from evencell.tables.layout import Layout
from evencell.tables.plan import Plan

LIBRARY = Path(__file__).with_name("libplain_rows.so")
_IGNORED, _EMPTY = -1, -2
_MOST_POWER = 280  # 19 digits times this, or one digit over it, is still a normal float


class _Format(ctypes.Structure):
    _fields_ = (
        ("powers", ctypes.c_void_p),
        ("most_power", ctypes.c_int64),
        ("slots", ctypes.c_void_p),
        ("slot_count", ctypes.c_int64),
        ("least_cells", ctypes.c_int64),
        ("separator", ctypes.c_char),
        ("decimal", ctypes.c_char),
    )


@cache
def compiled_parser() -> Callable[..., bool] | None:
    try:
        parse_rows = ctypes.CDLL(str(LIBRARY)).parse_rows
    except (OSError, AttributeError):  # a C++ compiler gives it another name
        return None
    parse_rows.argtypes = (ctypes.c_char_p, ctypes.c_int64, ctypes.POINTER(_Format), ctypes.c_void_p)
    parse_rows.restype = ctypes.c_bool
    return parse_rows


def parse_block(block: bytes, rows: int, layout: Layout, plan: Plan) -> list[NDArray[np.float64]] | None:
    """Each column of numbers, or None if the block needs a closer look. It must hold `rows` LFs."""
    parse_rows = compiled_parser()
    least_cells = max(plan.width, max(plan.numbers) + 1)
    if parse_rows is None or rows * least_cells > len(block):
        return None
    if layout.separator not in ",;|\t " or layout.separator == layout.decimal:
        return None  # it could pass for part of a number
    slots = np.full(max([least_cells - 1, *plan.ignored]) + 1, _EMPTY, np.int32)
    slots[list(plan.ignored)] = _IGNORED
    slots[plan.numbers] = range(len(plan.numbers))
    marks = layout.separator.encode(), layout.decimal.encode()
    form = _Format(_POWERS.ctypes.data, _MOST_POWER, slots.ctypes.data, len(slots), least_cells, *marks)
    columns = np.empty((len(plan.numbers), rows))
    return list(columns) if parse_rows(block, rows, form, columns.ctypes.data) else None


def _power(tens: int) -> tuple[int, int]:
    """The top 64 bits of 10 ** tens, and the power of two that scales them."""
    scale_bits = 1024
    whole = (10 ** max(tens, 0) << scale_bits) // 10 ** max(-tens, 0)
    dropped_bits = whole.bit_length() - 64
    return whole >> dropped_bits, dropped_bits - scale_bits


_POWERS = np.array([_power(tens) for tens in range(-_MOST_POWER, _MOST_POWER + 1)], "u8,i8")
