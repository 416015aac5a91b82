"""Identification from the reading alone, against SciPy simulations."""

import numpy as np
import pytest
from scipy import signal

from rtkf import InputError, Mode, design, identify
from rtkf_drivers.simulated import true_force
from tests.identify import family

RATE_HZ = 5000
STAND = (Mode(62, 0.02), Mode(210, 0.015))
TIME_S = np.arange(4500) / RATE_HZ
BURN = np.interp(TIME_S, [0.2, 0.203, 0.3, 0.6, 0.62], [0, 1000, 1100, 900, 0])


def noisy(force=BURN, modes=STAND, sd=1.0, seed=0):
    return family.respond(modes, force, RATE_HZ) + np.random.default_rng(seed).normal(0, sd, len(force))


def assert_finds(reading, modes=STAND, rate_hz=RATE_HZ, **options):
    found = identify(reading, rate_hz, **options)
    assert family.matches(found.modes, modes), found
    return found


def warned(found, words):
    return any(words in warning for warning in found.warnings)


@pytest.mark.parametrize("seed", [0, 3, 5, 9, 19])
def test_every_mode_and_no_other_on_random_stands(seed):
    case = family.random_case(seed)
    found = assert_finds(case.reading, case.modes, case.rate_hz)
    assert found.noise_sd == pytest.approx(case.noise_sd, rel=0.2)
    design(found.modes, case.rate_hz, found.response_ms)


@pytest.mark.parametrize("seed", [107, 123])
def test_close_modes_that_hide_behind_one_oscillator_are_separated(seed):
    case = family.random_case(seed)
    assert_finds(case.reading, case.modes, case.rate_hz)


@pytest.mark.parametrize("periods", [4.0, 4.11, 4.5])
def test_the_harmonics_of_a_train_of_pulses_are_no_modes(periods):
    modes, phase = (Mode(90, 0.012, 1.15), Mode(250, 0.03, -0.15)), (TIME_S - 0.15) * 90 % periods
    valve = np.clip(phase / 0.4, 0, 1) * np.clip((0.4 * periods - phase) / 0.4, 0, 1)
    pulses = 1000 * valve * (TIME_S > 0.15) * (0.15 + 12 * periods / 90 > TIME_S)
    assert family.shares_match(assert_finds(noisy(pulses, modes), modes).modes, modes)


def test_an_overshoot_of_the_force_itself_is_no_mode():
    since = np.clip(TIME_S - 0.2, 0, None)
    force = 1000 * (1 - np.exp(-30 * since) * np.cos(150 * since)) * (TIME_S < 0.6)
    assert_finds(noisy(force, (Mode(90, 0.02),)), (Mode(90, 0.02),))


@pytest.mark.parametrize(
    "force", [BURN, np.pad(3000 * np.hanning(20), (900, 3000))], ids=["ring-down", "soft tap"]
)
def test_no_shares_are_claimed_where_the_record_cannot_show_them(force):
    modes = Mode(62, 0.02, 0.75), Mode(210, 0.015, 0.25)
    reading = noisy(force, modes)[1100:2900] if force is BURN else noisy(force, modes)
    assert [mode.share for mode in assert_finds(reading, modes).modes] == [None, None]


def test_an_oscillation_that_sets_in_during_a_burn_is_no_mode():
    since = np.clip(TIME_S - 0.38, 0, None)
    chuff = 0.15 * np.sin(2 * np.pi * 88 * since) * np.exp(-12 * since) * np.clip(since * 40, 0, 1)
    assert_finds(noisy(BURN * (1 + chuff), STAND[:1]), STAND[:1])


def test_a_noisy_firing_gets_a_slower_response():
    clean, rough = (identify(noisy(modes=STAND[:1], sd=sd), RATE_HZ) for sd in (0.3, 10))
    assert clean.response_ms == pytest.approx(design(STAND[:1], RATE_HZ).response_ms, rel=0.01)
    assert 1.2 < rough.response_ms / clean.response_ms < 2


@pytest.mark.parametrize("spoil", [family.with_hum, family.with_coloured_noise])
@pytest.mark.parametrize("seed", [16])
def test_hum_and_coloured_noise_neither_hide_nor_add_modes(spoil, seed):
    case = spoil(family.random_case(seed), seed)
    assert_finds(case.reading, case.modes, case.rate_hz)


def test_a_mode_between_two_loud_tones_is_kept():
    case = family.with_hum(family.random_case(1019), 1019)
    assert len(assert_finds(case.reading, case.modes, case.rate_hz).tones_hz) == 2


def test_hum_beside_a_mode_is_reported_as_a_tone():
    found = assert_finds(noisy() + 40 * np.sin(2 * np.pi * 60 * TIME_S))
    assert found.tones_hz == pytest.approx([60], rel=1e-3)
    assert found.modes[0].frequency_hz == pytest.approx(62, rel=3e-4)


@pytest.mark.parametrize("seed", [3])
def test_nothing_is_invented(seed):
    readings = family.without_modes(seed)
    assert [name for name, reading in readings.items() if identify(reading, 1000).modes] == []


@pytest.mark.parametrize(("seed", "name"), [(2, "tooth passing"), (4, "hum"), (9, "rigid curved burn")])
def test_a_mode_that_no_longer_earns_its_place_after_the_last_fit_is_dropped(seed, name):
    assert identify(family.without_modes(seed)[name], 1000).modes == ()


def test_a_stand_that_is_shaken_throughout_is_not_trusted():
    found = identify(noisy(100 * np.random.default_rng(1).standard_normal(10_000), STAND[:1]), RATE_HZ)
    assert found.modes == ()
    assert warned(found, "never rings down")


def test_standard_deviations_match_the_scatter():
    results = [identify(noisy(seed=seed), RATE_HZ) for seed in range(5)]
    for name in ("frequency_hz", "damping_ratio"):
        scores = [
            (getattr(mode, name) - getattr(true, name)) / getattr(sd, name)
            for found in results
            for mode, sd, true in zip(found.modes, found.uncertainties, STAND, strict=True)
        ]
        assert 0.3 < np.sqrt(np.mean(np.square(scores))) < 2


@pytest.mark.parametrize("damping_ratio", [0, 0.2])
def test_light_and_heavy_damping(damping_ratio):
    modes = (Mode(12, damping_ratio),)
    assert_finds(noisy(1000.0 * ((TIME_S > 0.2) & (TIME_S < 0.24)), modes), modes)


def test_a_ring_down_whose_start_is_missing():
    assert_finds(noisy()[1100:2900])


def test_repeated_taps():
    taps = np.tile(np.concatenate([np.zeros(1490), 5000 * np.hanning(10)]), 12)
    assert len(assert_finds(noisy(taps)).windows_s) >= 11


def test_a_rough_burn():
    roughness = signal.lfilter([1], [1, -0.98], np.random.default_rng(3).normal(0, 0.001, len(BURN)))
    assert_finds(noisy(BURN * (1 + roughness)))


def test_a_stand_that_softens_under_load_is_fitted_where_it_rings_hard():
    time_s = np.arange(5000) / RATE_HZ
    envelope = np.exp(-12 * time_s)
    ringing = 100 * envelope * np.sin(2 * np.pi * np.cumsum(130 - 5 * envelope) / RATE_HZ)
    found = identify(noisy(np.concatenate([np.zeros(1000), ringing]), (), sd=0.01), RATE_HZ)
    assert found.modes[0].frequency_hz == pytest.approx(127, abs=1.5)
    assert len(found.modes) <= 2


def test_droop_does_not_move_the_modes():
    assert_finds(signal.lfilter([1, -1], [1, -np.exp(-1 / (0.2 * RATE_HZ))], noisy()))


@pytest.mark.parametrize("scale", [1e-30, -1e30])
def test_units_do_not_matter(scale):
    assert_finds(noisy() * scale)


def test_noiseless_and_coarsely_rounded_readings():
    assert_finds(noisy(sd=0))
    found = assert_finds(np.round(noisy(sd=0.3) / 4).astype(int))
    assert not warned(found, "clipped")


def test_missing_samples_and_glitches():
    reading = noisy()
    reading[::97], reading[2000:2100], reading[:50], reading[4000] = np.nan, np.nan, np.nan, np.inf
    reading[[500, 1800, 3500]] += 3000
    untouched = reading.copy()
    assert_finds(reading)
    np.testing.assert_array_equal(reading, untouched)


def test_clipping_is_reported_and_left_out():
    assert warned(assert_finds(np.minimum(noisy(), 1700)), "clipped")


def test_few_samples_per_cycle_are_reported():
    found = assert_finds(noisy(sd=0.1)[::8], rate_hz=RATE_HZ / 8)
    assert warned(found, "210 Hz has only 3.0 samples per cycle")


def test_a_window_picks_one_event():
    other = (Mode(90, 0.03),)
    reading = np.concatenate([noisy(), noisy(modes=other)])
    found = assert_finds(reading, other, window_s=(1.0, np.inf))
    assert found.windows_s[0][0] == pytest.approx(1.1, abs=0.02)
    assert found.explained > 0.999


def test_one_event_in_a_long_fast_record():
    force = np.interp(np.arange(600_000) / 100_000, [3, 3.003, 4, 4.02], [0, 1000, 900, 0])
    reading = family.respond(STAND, force, 100_000) + np.random.default_rng(0).normal(0, 5, len(force))
    assert_finds(reading, rate_hz=100_000)


@pytest.mark.parametrize("count", [0, 1, 19, 21, 70])
@pytest.mark.parametrize("kind", ["noise", "constant", "missing", "alternating", "one spike", "ramp"])
def test_short_and_degenerate_readings_yield_nothing(kind, count):
    reading = {
        "noise": np.random.default_rng(count).standard_normal(count),
        "constant": np.full(count, 3.0),
        "missing": np.full(count, np.nan),
        "alternating": np.arange(count) % 2,
        "one spike": np.arange(count) == count // 2,
        "ramp": np.arange(count),
    }[kind]
    found = identify(reading, 100)
    assert (found.modes, found.explained, found.response_ms) == ((), None, None)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"rate_hz": 0}, "sample rate"),
        ({"reading": np.zeros((100, 2))}, r"shape \(samples,\)"),
        ({"reading": ["a"]}, "numbers"),
        ({"window_s": (0.5, 0.1)}, "end after it starts"),
        ({"window_s": (np.nan, 1)}, "end after it starts"),
        ({"window_s": (7, 8)}, "outside the record"),
        ({"force": np.ones(5)}, "must match"),
        ({"force": np.ones(len(BURN))}, "constant"),
        ({"force": BURN, "step": True}, "only one"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(InputError, match=words):
        identify(**{"reading": BURN, "rate_hz": RATE_HZ} | arguments)


def test_firings_far_apart_are_not_taken_for_cycles_of_a_slow_mode():
    burn, force = true_force("firing", rate_hz=RATE_HZ), np.zeros(400_000)
    force[200_000:][: len(burn)], force[330_000:][: len(burn)] = burn, burn / 2
    assert not assert_finds(noisy(force, STAND[:1], sd=2), STAND[:1]).doubts
