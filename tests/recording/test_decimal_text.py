"""The text of numbers against Python's own `repr`."""

from decimal import Decimal

import numpy as np
import pytest

from rtkf._recording.decimal_text import LONGEST_CELL, put_rows


def texts(values):
    text = np.empty(LONGEST_CELL * len(values), np.uint8)
    return text[: put_rows(text, np.array(values, np.float64)[:, None])].tobytes().decode().splitlines()


def with_neighbours(values):
    return np.concatenate([values, np.nextafter(values, 0), np.nextafter(values, np.inf)])


FAMILIES = {
    "any bits": lambda random: random.integers(0, 2**64, 100_000, np.uint64).view(np.float64),
    "readings": lambda random: random.normal(size=50_000) * 10.0 ** random.integers(-7, 19, 50_000),
    "short decimals": lambda random: random.integers(-(10**6), 10**6, 20_000) / 1000,
    "converter steps": lambda random: random.integers(-(2**23), 2**23, 20_000) * (5 / 2**23),
    "integers": lambda random: random.integers(0, 2**63, 20_000) >> random.integers(0, 63, 20_000),
    "ties": lambda random: random.integers(2**49, 2**53, 20_000) / 2.0 ** random.integers(0, 6, 20_000),
    "powers of two": lambda _: with_neighbours(2.0 ** np.arange(-1074, 1024)),
    "powers of ten": lambda _: with_neighbours([float(f"1e{power}") for power in range(-323, 309)]),
    "subnormal": lambda _: np.arange(2000) * 5e-324,
}


@pytest.mark.parametrize("family", FAMILIES)
def test_digits_are_those_of_repr(family):
    values = FAMILIES[family](np.random.default_rng(1)).astype(np.float64)
    values = values[np.isfinite(values)]
    written = texts(values)
    for ours, theirs in zip(written, map(repr, values.tolist()), strict=True):
        assert ours == theirs or Decimal(ours) == Decimal(theirs)
    assert max(map(len, written)) < LONGEST_CELL


def test_spelling():
    spellings = "0 -0 1 -1200 0.1 12.5 0.0001 100.05 -1.25e-7 1000000000000000 5e-324"
    assert texts([float(text) for text in spellings.split()]) == spellings.split()
    assert texts([np.nan, -np.nan, np.inf, -np.inf]) == ["NaN", "NaN", "Inf", "-Inf"]
