import re

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lsim, sosfilt

import rtkf
from rtkf import Mode
from rtkf._filter import state_space
from rtkf._filter.design import response_range_ms
from rtkf._filter.paper import paper_design
from rtkf._filter.tuning import Tuning
from rtkf._stand import Coupling, Stand
from tests.filter.oracle import fixed_gain_filter, joint_model, paper_model
from tests.identify.family import respond

RATE = 2000
STANDS = {
    "one": [Mode(62, 0.02)],
    "series": [Mode(62, 0.02), Mode(210, 0.015), Mode(480, 0.01)],
    "parallel": [Mode(62, 0.02, 0.6), Mode(210, 0.015, 0.25)],
    "repeated": [Mode(62, 0.0), Mode(62, 0.0)],
    "overdamped": [Mode(62, 1.0), Mode(300, 2.5)],
}
every_stand = pytest.mark.parametrize("modes", STANDS.values(), ids=STANDS)


def readings(count=1500):
    values = np.random.default_rng(1).normal(size=count).cumsum()
    return values - values[0]


def model_of(design):
    level = Tuning(design.modes, design.rate_hz).level_for(design.response_ms)
    return joint_model(design.modes, design.rate_hz, 10**level)


def filterpy_states(f, h, q, values):
    kalman = KalmanFilter(len(h), 1)
    kalman.F, kalman.H, kalman.Q = f, h[None], q
    return kalman, *kalman.batch_filter(values)[:2]


@every_stand
def test_equals_the_textbook_recursion(modes):
    design = rtkf.design(modes, RATE, response_ms=8)
    expected = fixed_gain_filter(*model_of(design), 1, readings())
    assert rtkf.Filter(design).process(readings()) == pytest.approx(expected, abs=1e-7)
    assert sosfilt(design.sos, readings()) == pytest.approx(expected, abs=1e-7)


@every_stand
def test_equals_filterpy_once_its_gain_has_converged(modes):
    design, values = rtkf.design(modes, RATE, response_ms=8), readings(3000)
    _, states, _ = filterpy_states(*model_of(design), values)
    assert rtkf.Filter(design).process(values)[-200:] == pytest.approx(states[-200:, -1, 0], abs=1e-5)


@pytest.mark.parametrize("modes", [STANDS["one"], STANDS["parallel"]])
def test_a_lag_equals_smoothing_the_record_up_to_that_much_later(modes):
    design, values, lag = rtkf.design(modes, RATE, response_ms=4, lag_ms=5), readings(), 10
    kalman, states, covariances = filterpy_states(*model_of(design), values)
    smoothed = kalman.rts_smoother(states, covariances)[0]
    assert rtkf.Filter(design).process(values)[-1] == pytest.approx(smoothed[-1 - lag, -1, 0], abs=1e-6)


@pytest.mark.parametrize(("response_ms", "lag_ms"), [(1.5, 0), (3, 0), (20, 0), (3, 5)])
def test_the_response_is_the_mean_delay_behind_a_force(response_ms, lag_ms):
    design = rtkf.design(STANDS["one"], RATE, response_ms, lag_ms)
    time_s, omega = np.arange(6000) / RATE, 2 * np.pi * 62
    force = (time_s > 0.1) * 1.0
    reading = lsim(([omega**2], [1, 0.04 * omega, omega**2]), force, time_s)[1]
    delay_ms = 1e3 * np.sum(force - rtkf.Filter(design).process(reading)) / RATE
    assert delay_ms == pytest.approx(design.delay_ms, rel=1e-4)
    assert delay_ms == pytest.approx(lag_ms or response_ms, rel=0.1 if lag_ms else 1e-4)


@every_stand
def test_the_default_adds_no_noise(modes):
    design = rtkf.design(modes, RATE)
    measured = rtkf.Filter(design).process(np.random.default_rng(0).normal(size=200_000)).std()
    assert measured == pytest.approx(design.noise_gain, rel=0.03)
    assert 0.2 < design.noise_gain <= 1


def test_without_shares_the_default_is_safe_on_a_stand_whose_modes_are_really_parallel():
    design = rtkf.design([Mode(62, 0.02), Mode(210, 0.015)], RATE)
    reading = respond([Mode(62, 0.02, 0.5), Mode(210, 0.015, 0.5)], np.minimum(np.arange(900), 1), RATE)
    assert rtkf.Filter(design).process(reading).max() < 1.2


@st.composite
def stands(draw):
    """One to four modes from 1e-5 to 0.45 of the sample rate: apart, close or repeated."""
    count, parallel = draw(st.integers(1, 4)), draw(st.booleans())
    base, spread = draw(st.floats(-5, -0.34)), draw(st.sampled_from([0, 1e-3, 0.5, 3]))
    return [
        Mode(
            float(np.clip(10 ** (base + spread * draw(st.floats(-1, 1))), 1e-5, 0.45)),
            draw(st.sampled_from([0, 0.002, 0.05, 0.7, 1, 3])),
            draw(st.floats(0.3, 1)) / count if parallel else None,
        )
        for _ in range(count)
    ]


@settings(max_examples=16)
@given(stands(), st.floats(0, 1))
def test_any_stand_and_reachable_response_is_stable_with_a_steady_gain_of_1(modes, place):
    shortest, longest = response_range_ms(modes, 1.0)
    response_ms = float(np.clip(shortest * (longest / shortest) ** place, shortest, longest))
    for design in rtkf.design(modes, 1.0), rtkf.design(modes, 1.0, response_ms):
        assert 0 < design.settling_s < np.inf
        assert abs(design.gain_at(np.zeros(1))[0]) == pytest.approx(1, abs=1e-6)
        rounding = 1e-6 * max(1, design.noise_gain**0.5)  # far below any noise that this design would pass
        np.testing.assert_allclose(rtkf.Filter(design).process(np.full(20_000, 123.456)), 123.456, rounding)


@pytest.mark.parametrize("frequency", [1e-5, 1e-3, 0.1, 0.45])
@pytest.mark.parametrize("damping", [0, 0.02, 1.5])
def test_a_step_settles_from_the_slowest_mode_to_the_fastest(frequency, damping):
    modes = [Mode(frequency, damping)]
    design = rtkf.design(modes, 1.0)
    force = np.minimum(np.arange(10 + 2 * design.settling_s), 1)
    assert np.abs(rtkf.Filter(design).process(respond(modes, force, 1.0))[-5:] - 1).max() < 1e-4


def test_the_order_of_the_modes_does_not_matter_and_their_number_is_limited():
    modes = STANDS["series"]
    assert np.array_equal(rtkf.design(modes[::-1], RATE).sos, rtkf.design(Stand(modes), RATE).sos)
    with pytest.raises(rtkf.InputError, match="the limit is 32"):
        rtkf.design([Mode(10 + k / 3, 0.01) for k in range(2000)], RATE)


def test_several_forces_and_readings_are_sampled_as_scipy_simulates_them():
    random, modes = np.random.default_rng(0), STANDS["series"]
    participation, shapes = random.normal(size=(3, 2)), random.normal(size=(3, 3))
    stand = Stand(modes, coupling=Coupling(participation.tolist(), shapes.tolist()))
    forces = np.column_stack([readings(300), readings(300) ** 2])
    expected = forces @ (np.eye(3, 2) - [[1], [1], [0]] * shapes @ participation).T
    for mode, drive, shape in zip(modes, participation, shapes.T, strict=True):
        omega = 2 * np.pi * mode.frequency_hz
        below = [1, 2 * mode.damping_ratio * omega, omega**2]
        for reading, above in enumerate([[omega**2], [omega**2], [1, 0, 0]]):  # the third is an accelerometer
            expected[:, reading] += (
                shape[reading] * lsim((above, below), forces @ drive, np.arange(300) / RATE)[1]
            )
    assert state_space.respond(state_space.sample_stand(stand, RATE), forces) == pytest.approx(expected)


def test_no_modes_pass_the_reading_or_only_smooth_it():
    assert np.array_equal(rtkf.Filter(rtkf.design([], RATE)).process(readings()), readings())
    step = rtkf.Filter(rtkf.design([], RATE, response_ms=5)).process(np.minimum(np.arange(900), 1))
    assert np.sum(1 - step[1:]) == pytest.approx(10, rel=1e-6)


def test_an_unreachable_response_is_refused_with_a_range_that_works():
    with pytest.raises(rtkf.InputError, match="out of reach") as refusal:
        rtkf.design(STANDS["series"], RATE, response_ms=0.01)
    for limit in re.search(r"allow (\S+) to (\S+) ms", str(refusal.value)).groups():
        assert rtkf.design(STANDS["series"], RATE, float(limit)).response_ms == float(limit)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([Mode(1000, 0.01)], RATE), "Nyquist frequency, 1000 Hz"),
        (([Mode(1e-4, 0.01)], RATE), "from 0.002 Hz"),
        (([Mode(62, 0.01, 0.5), Mode(90, 0.01)], RATE), "share for every mode"),
        ((STANDS["one"], 0), "sample rate"),
        ((STANDS["one"], RATE, float("nan")), "out of reach"),
        ((STANDS["one"], RATE, 3, -1), "lag_ms"),
    ],
)
def test_impossible_designs_are_refused(arguments, message):
    with pytest.raises(rtkf.InputError, match=message):
        rtkf.design(*arguments)


@pytest.mark.parametrize("numbers", [(0, 0.1), (np.nan, 0.1), (5, -0.1), (5, np.inf), (5, 0.1, np.nan)])
def test_impossible_modes_are_refused(numbers):
    with pytest.raises(ValueError, match="a mode's"):
        Mode(*numbers)


def test_the_papers_chain_equals_its_stages_run_one_after_another():
    expected = readings()
    for mode in STANDS["series"]:
        *model, b = paper_model(mode, RATE, 1e9, 0.01)
        expected = fixed_gain_filter(*model, 0.01, expected) / b
    design = paper_design(STANDS["series"], RATE, 1e9, 0.01)
    assert rtkf.Filter(design).process(readings()) == pytest.approx(expected, abs=1e-6)


def test_a_missing_reading_is_a_prediction_without_an_update():
    design, values = rtkf.design(STANDS["series"], RATE, response_ms=4), readings()
    values[[300, *range(700, 760)]] = np.nan
    expected = np.where(np.isnan(values), np.nan, fixed_gain_filter(*model_of(design), 1, values))
    assert rtkf.Filter(design).process(values) == pytest.approx(expected, abs=1e-6, nan_ok=True)
