"""Shares, gain and delay from a measured force or a step."""

import numpy as np
import pytest
from scipy import signal

from rtkf import InputError, Mode, design, identify
from rtkf._identify.known_input import fit_measured
from rtkf._signal import Signal
from tests.identify import family

RATE_HZ = 10_000
STAND = (Mode(62, 0.02, 0.6), Mode(210, 0.015, 0.3))
TIME_S = np.arange(3500) / RATE_HZ


def tap(start_s=0.1):
    return 4000 * np.exp(-(((TIME_S - start_s) / 0.0006) ** 2))


def noise(sd, seed=0):
    return np.random.default_rng(seed).normal(0, sd, len(TIME_S))


def reading_of(force, modes=STAND):
    return family.respond(modes, force, RATE_HZ) + noise(1)


def finely(force, modes=STAND):
    """The noiseless response to a band-limited force."""
    return family.respond(modes, signal.resample(force, 8 * len(force)), 8 * RATE_HZ)[::8]


def assert_right(found, modes=STAND):
    assert family.matches(found.modes, modes), found
    assert family.shares_match(found.modes, modes), found


@pytest.mark.parametrize("seed", [2])
def test_taps_on_random_stands(seed):
    case = family.random_case(seed, "tap", parallel=True)
    found = identify(case.reading, case.rate_hz, force=case.force)
    assert_right(found, case.modes)
    assert found.gain == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(("gain", "delay_ms"), [(0.002, -0.5), (-3, 20)])
def test_gain_and_delay(gain, delay_ms):
    found = identify(7 + gain * reading_of(tap(0.1 + delay_ms / 1e3)), RATE_HZ, force=tap() - 50)
    assert_right(found)
    assert found.gain == pytest.approx(gain, rel=0.005)
    assert found.delay_ms == pytest.approx(delay_ms, abs=0.005)
    assert found.warnings == ()


def test_a_noisy_hammer_does_not_shrink_the_shares():
    found = identify(reading_of(tap()), RATE_HZ, force=tap() + noise(10, seed=1))
    assert_right(found)
    assert found.gain == pytest.approx(1, abs=0.02)


def test_hum_on_the_reading():
    found = identify(reading_of(tap()) + 20 * np.sin(2 * np.pi * 50 * TIME_S), RATE_HZ, force=tap())
    assert_right(found)
    assert found.tones_hz == pytest.approx([50], rel=1e-3)


@pytest.mark.parametrize("kind", ["random", "sweep"])
def test_modes_that_never_ring_freely(kind):
    random = signal.lfilter(*signal.butter(4, 0.1), noise(300, seed=2))
    force = random if kind == "random" else 100 * signal.chirp(TIME_S, 5, TIME_S[-1], 400, phi=90)
    assert_right(identify(reading_of(force), RATE_HZ, force=force))


def test_modes_in_series_get_no_shares():
    series = (Mode(62, 0.02), Mode(210, 0.015))
    found = identify(finely(tap(), series) + noise(1), RATE_HZ, force=tap())
    assert family.matches(found.modes, series)
    assert [mode.share for mode in found.modes] == [None, None]


def test_a_rigid_stand_still_has_gain_and_delay():
    found = identify(2 * reading_of(tap(0.1005), ()), RATE_HZ, force=tap())
    assert found.modes == ()
    assert (found.gain, found.delay_ms) == pytest.approx((2, 0.5), rel=0.002)


def test_shares_lie_within_their_deviations():
    found = identify(finely(tap())[:3000] + noise(10)[:3000], RATE_HZ, force=tap()[:3000])
    for mode, sd, true in zip(found.modes, found.uncertainties, STAND, strict=True):
        assert abs(mode.share - true.share) < 3 * sd.share < 0.02


@pytest.mark.parametrize(("actual", "reported"), [(1.01, 1), (0.9, 0.9)])
def test_a_tap_overrules_a_static_calibration_only_if_it_disproves_it(actual, reported):
    reading, force = (
        Signal("load", "N", values[:3000], RATE_HZ)
        for values in (actual * reading_of(tap(), STAND[:1]), tap())
    )
    assert identify(reading, force=force).gain == pytest.approx(reported, abs=0.002)


def test_a_tap_that_fits_poorly_gets_a_slower_response_and_wider_deviations():
    force = np.pad(1000 * np.hanning(12), (500, 4000))
    linear = family.respond((Mode(62, 0.02),), force, 5000)
    noise = np.random.default_rng(0).normal(0, 0.1, len(force))
    since = np.arange(len(force)) - 500.0
    bent = np.interp(
        since + 10 * (1 - np.exp(-since.clip(0) / 300)), since, linear
    )  # stiffer while it swings far
    good, poor = (identify(reading + noise, 5000, force=force) for reading in (linear, bent))
    assert poor.response_ms > 1.2 * design(poor.modes, 5000).response_ms
    assert good.response_ms == pytest.approx(design(good.modes, 5000).response_ms, rel=0.01)
    assert poor.uncertainties[0].frequency_hz > 0.05 > 10 * good.uncertainties[0].frequency_hz


def test_a_pole_that_does_not_ring_cannot_displace_a_mode():
    force = np.pad(np.hanning(8), (100, 1500))
    reading = family.respond((Mode(35, 0.04),), force, 2000)
    reading *= 1 + 0.3 * np.abs(reading) / reading.max()
    model = fit_measured(reading, force, np.array([-0.09 + 0.18j, -0.004 + 0.11j]), np.zeros(0, complex))
    assert np.abs(model.poles).min() * 2000 / (2 * np.pi) == pytest.approx(35, rel=0.01)


def test_a_tap_too_sharp_for_the_rate_is_reported():
    found = identify(reading_of(tap())[::5], RATE_HZ / 5, force=tap()[::5])
    assert any("softer hammer tip" in warning for warning in found.warnings)


def test_an_unrelated_input_is_refused():
    with pytest.raises(InputError, match="does not follow the input"):
        identify(reading_of(tap()), RATE_HZ, force=noise(5, seed=4))


@pytest.mark.parametrize(("size", "rise_s"), [(500, 1e-6), (-500, 0.002)])
def test_a_step_of_unknown_size_and_rise_time(size, rise_s):
    fine_s = np.arange(8 * len(TIME_S)) / (8 * RATE_HZ)
    force = 500 + size * np.clip((fine_s - 0.10003) / rise_s, 0, 1)
    found = identify(family.respond(STAND, force, 8 * RATE_HZ)[::8] + noise(1), RATE_HZ, step=True)
    assert_right(found)
    assert (found.gain, found.delay_ms) == (None, None)


def test_a_weight_that_is_lifted_again():
    assert_right(identify(reading_of(500.0 * ((TIME_S > 0.1) & (TIME_S < 0.25))), RATE_HZ, step=True))


def test_a_tap_is_not_a_step():
    with pytest.raises(InputError, match="no step was found"):
        identify(reading_of(tap()), RATE_HZ, step=True)
