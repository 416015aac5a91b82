"""The last judgements of the search, on explanations that are set up by hand for SciPy's simulations."""

from types import SimpleNamespace

import numpy as np
import pytest

from rtkf import Mode, Signal
from rtkf._identify.rates import Rates
from rtkf._identify.verdict import Blind, _harmonics, merged
from rtkf._smooth.prepared import Prepared
from tests.identify import family

RATE_HZ = 1000
BURN = np.interp(np.arange(1000), [200, 203, 600, 605], [0, 1000, 900, 0])


def explained(true_modes, frequencies_hz):
    """A firing on the true stand, with a struck mode at each of these frequencies."""
    reading = family.respond(true_modes, BURN, RATE_HZ) + np.random.default_rng(0).normal(0, 1, len(BURN))
    found = Rates(Prepared(Signal("load", "N", reading, RATE_HZ))).nothing(1)
    for hz in frequencies_hz:
        row = np.array([np.log(2 * np.pi * hz / RATE_HZ), 0.02, 0, 0])
        found = found.with_oscillator(row, np.array([True, True, False, False]), driven=False)
    return Blind(found.relearned(10), np.ones(len(frequencies_hz), bool))


def test_two_modes_that_stand_in_for_one_are_merged_into_it():
    blind = merged(explained([Mode(62, 0.02)], [60, 65]))
    assert blind.is_mode.tolist() == [True]
    assert blind.omegas * RATE_HZ / (2 * np.pi) == pytest.approx([62], rel=2e-3)


@pytest.mark.parametrize("second_hz", [70, 150], ids=["close", "far"])
def test_two_real_modes_stay(second_hz):
    blind = explained([Mode(62, 0.02, 0.6), Mode(second_hz, 0.02, 0.4)], [62, second_hz])
    assert merged(blind) is blind


@pytest.mark.parametrize(
    ("frequencies_hz", "damping_ratios", "expected"),
    [
        ([50, 62, 150], [0, 0, 0], [True, False, True]),
        ([100.1, 50], [0.001, 0], [True, True]),
        ([50, 101], [0, 0], [False, False]),
        ([50, 100], [0, 0.02], [False, False]),
        ([100, 150], [0, 0], [False, False]),
        ([50, 50], [0, 0], [False, False]),
    ],
    ids=["hum", "any order", "1 % off", "one fades", "no fundamental", "twins"],
)
def test_harmonics_are_steady_whole_multiples(frequencies_hz, damping_ratios, expected):
    omegas = 2 * np.pi * np.array(frequencies_hz) / RATE_HZ
    found = SimpleNamespace(omegas=omegas, theta=np.column_stack([np.log(omegas), damping_ratios]))
    assert _harmonics(found).tolist() == expected
