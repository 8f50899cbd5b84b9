"""The compiled parser, against Python's float() and the row-by-row reader."""

import math
import random
import shutil
from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import pytest

from evencell.tables.layout import split_cells
from evencell.tables.numbers import parse_number
from evencell.tables.plain_rows import parse_block
from evencell.tables.plan import Plan

pytestmark = pytest.mark.skipif(
    not shutil.which("cc"), reason="needs a C compiler when evencell is installed"
)


def parse(text, numbers=(0, 1), ignored=(), separator=",", decimal="."):
    plan = Plan(list(numbers), set(ignored), max(numbers) + 1)
    columns = parse_block(
        text.encode(), text.count("\n"), SimpleNamespace(separator=separator, decimal=decimal), plan
    )
    return None if columns is None else np.array(columns).T


def assert_same_bits(cells):
    (values,) = parse("\n".join(cells) + "\n", [0]).T
    wrong = values.view(np.uint64) != np.array([float(cell) for cell in cells]).view(np.uint64)
    assert list(np.array(cells)[wrong]) == []


@pytest.mark.parametrize("spelling", ["", ".3e", ".8E", "+.18e", ".6g"])
def test_random_numbers_have_the_bits_of_float(spelling):
    rng = random.Random(0)
    assert_same_bits(
        [format(rng.uniform(-1, 1) * 10 ** rng.uniform(-250, 250), spelling) for _ in range(5000)]
    )


def test_numbers_next_to_a_tie_round_as_float_does():
    rng, cells = random.Random(0), []
    for _ in range(3000):
        value = 10 ** rng.uniform(-40, 40)
        cells.append(f"{(Decimal(value) + Decimal(math.nextafter(value, math.inf))) / 2:.18e}")
    ties = [str((2**53 + odd) << shift) for odd in (1, 3, 5, 7) for shift in range(10)]
    assert_same_bits([*cells, *ties, "4503599627370496.5", "4503599627370497.5"])


def test_edge_cases_have_the_bits_of_float():
    powers_of_two = [f"{Decimal(2) ** power:.18e}" for power in range(-800, 800)]
    small = "0.00000000000000000000001234567890123456789"
    assert_same_bits(["0", "-0.0", "+.5", "5.", "0.25", "1e-280", "9" * 19 + "e280", small, *powers_of_two])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("1.5,-2\r\n", {}),
        (" 1.5 , -2 ,,\n", {}),
        ("1,5;-2\n", {"separator": ";", "decimal": ","}),
        ("  1.5   -2 \r\n", {"separator": " "}),
        (",7,1.5,-2,\n", {"numbers": [2, 3], "ignored": [0, 1]}),
        ("-2\t1.5\n", {"numbers": [1, 0], "separator": "\t"}),
    ],
)
def test_dialects(text, options):
    assert parse(text * 2, **options).tolist() == [[1.5, -2], [1.5, -2]]


@pytest.mark.parametrize(
    "row",
    ["", ",", ",2", "1", "1,2,3", "1,2 3", "1,-", "1,.", "1,1e", "1,1e400", "1,0x1", "1," + "1" * 20, "#,1"],
)
def test_anything_else_is_left_to_the_other_parsers(row):
    assert parse(f"1,2\n{row}\n3,4\n") is None


@pytest.mark.parametrize("separator", ", \t")
def test_whatever_it_accepts_the_row_reader_reads_alike(separator):
    rng, accepted = random.Random(0), 0
    for _ in range(5000):
        row = "".join(rng.choices(["1", "0", "25", ".", "-", "+", "e", " ", separator], k=rng.randint(1, 7)))
        if (values := parse(row + "\n", separator=separator)) is not None:
            first, second, *rest = split_cells(row, separator)
            np.testing.assert_array_equal(values[0], [parse_number(first), parse_number(second)], row)
            assert not any(rest)
            accepted += 1
    assert accepted > 100
