"""Blind accuracy and the band, on stands that do not obey rtkf's own model."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import bilinear, lfilter

import rtkf
from bench.physical import shot
from rtkf._smooth.uncertainty import impulse_uncertainty, peak_uncertainty

TARGETS = {"steady": 0.3, "burning": 0.35, "worn": 0.55, "unstable": 0.5, "pulsed": 1.5, "clipped": 0.8}
SEED = 2


@cache
def blind(kind):
    made = shot(kind, SEED)
    found = rtkf.identify(made.reading, made.rate_hz)
    return made, found, rtkf.estimate(made.reading, found, made.rate_hz)


@pytest.mark.parametrize("kind", TARGETS)
def test_the_force_is_recovered_within_its_band(kind):
    """The targets are for medians, which bench.accuracy measures. One stand gets half as much again."""
    made, found, result = blind(kind)
    assert found.modes[0].frequency_hz == pytest.approx(made.loaded_hz, rel=0.08 if kind == "worn" else 0.01)
    assert (error := made.error(result.force)) < 1.5 * TARGETS[kind]
    assert made.coverage(result.force, result.sd) >= 0.85
    assert 200 * np.sqrt(np.mean(result.sd[made.window] ** 2)) / made.force.max() < 5 * error
    assert abs(result.force.max() - made.force.max()) < peak_uncertainty(result.force, result.sd)


def test_a_burn_moves_one_mode_and_does_not_split_it():
    made, found, _ = blind("burning")
    assert len(found.modes) == 1
    assert found.burnout.modes[0].frequency_hz == pytest.approx(made.empty_hz, rel=0.02)
    assert found.burnout.impulse == pytest.approx(made.force.sum() / made.rate_hz, rel=0.01)
    assert blind("steady")[1].burnout is None


@pytest.mark.parametrize("method", ["adaptive", "smooth"])
def test_the_modes_follow_each_firing_of_an_unzeroed_record(method):
    made, found, _ = blind("burning")
    rest = np.resize(made.reading[:500], round(2 * made.rate_hz))
    result = rtkf.estimate(np.r_[made.reading, rest, made.reading] + 300, found, made.rate_hz, method=method)
    force, sd = result.force[-len(made.force) :] - 300, result.sd[-len(made.force) :]
    fixed = rtkf.estimate(made.reading, found.modes, made.rate_hz, method=method).force
    assert made.error(force) < 0.8 * made.error(fixed)
    assert made.coverage(force, sd) > 0.9


def test_rounding_in_the_seventh_digit_changes_no_finding():
    made, found, _ = blind("burning")
    again = rtkf.identify([float(f"{value:.7g}") for value in made.reading], made.rate_hz)
    for ours, theirs in zip(
        (*found.modes, *found.burnout.modes), (*again.modes, *again.burnout.modes), strict=True
    ):
        assert ours.frequency_hz == pytest.approx(theirs.frequency_hz, rel=1e-4)


def test_hum_is_no_part_of_the_force():
    made, _, result = blind("worn")
    assert result.force[:500].std() < made.reading[:500].std() / 10


def test_a_clipped_sample_says_at_least_this_much():
    force = np.interp(np.arange(2000), [400, 600, 700, 900], [0, 1000, 1000, 0])
    reading = (force + np.random.default_rng(0).normal(0, 1, 2000)).clip(max=800)
    result = rtkf.estimate(reading, [rtkf.Mode(100, 0.02)], 2000)
    assert 790 < result.force[reading == 800].min() < result.force.max() < 1300
    assert np.isnan(result.sd[650])  # nothing bounds a force that is unseen for long


def test_the_impulses_uncertainty_holds_under_coloured_noise():
    rng, held = np.random.default_rng(0), []
    for _ in range(200):
        noise = np.convolve(rng.standard_normal(3019), np.ones(20), "valid")
        error = (noise[1000:2500] - noise[:1000].mean()).sum() / 1000
        held.append(abs(error) < impulse_uncertainty(noise, None, None, 1000, slice(1000, 2500), slice(1000)))
    assert 0.9 <= np.mean(held) < 0.99


def test_the_impulses_uncertainty_holds_on_a_sensor_that_discharges():
    rng, tau_s, burn, held = np.random.default_rng(0), 0.3, slice(1000, 2500), []
    force = np.pad(np.full(1500, 1000.0), (1000, 500))
    drooping, (above, below) = bilinear([tau_s, 0], [tau_s, 1], 1000), bilinear([tau_s, 1], [tau_s, 0], 1000)
    for _ in range(200):
        reading = lfilter(*drooping, force) + rng.normal(7, 2, len(force))
        estimate = lfilter(above, below, reading - reading[:1000].mean())
        width = impulse_uncertainty(reading, estimate, None, 1000, burn, slice(1000), [tau_s])
        held.append(abs((estimate - force)[burn].sum()) / 1000 < width)
    assert 0.9 <= np.mean(held) < 0.99
