"""The live filter of a balance."""

import copy
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from scipy import signal
from scipy.linalg import solve_discrete_are

import rtkf
from rtkf._filter.joint.joint_design import joint_paper_design
from rtkf._filter.joint.joint_filter import CLIPPED
from rtkf._filter.paper import paper_design
from rtkf._filter.state_space import respond, sample_stand
from rtkf._stand import Coupling, Stand
from tests.coupled.sting import error, sting

STING = sting(fins=1, moments=1)
DESIGN = rtkf.design(STING.stand, STING.rate_hz)
FORCE, READINGS = STING.run()


def textbook(design, readings):
    """filterpy's recursion, from SciPy's converged covariance, on the readings that there are."""
    system, noise = design.kalman.system, design.kalman.process_noise
    h, scaled = system.outputs, readings / system.scales
    kalman = KalmanFilter(dim_x=len(noise), dim_z=len(h))
    kalman.F, kalman.Q, kalman.x = system.transition, noise, system.settled @ scaled[0]
    predicted = solve_discrete_are(kalman.F.T, h.T, noise, np.eye(len(h)))
    kalman.P = predicted - predicted @ h.T @ np.linalg.solve(
        h @ predicted @ h.T + np.eye(len(h)), h @ predicted
    )
    estimates = []
    for row in scaled:
        kalman.predict()
        kalman.update(np.nan_to_num(row), H=h * np.isfinite(row)[:, None])
        estimates.append(kalman.x[design.kalman.estimates] * system.scales[: system.components])
    return np.array(estimates)


def with_gaps(readings):
    faulty = readings.copy()
    faulty[300, 1] = faulty[420:432, 0] = faulty[600:605] = np.nan
    faulty[700, 2] = np.inf
    return faulty


@pytest.mark.parametrize("readings", [READINGS, with_gaps(READINGS)], ids=["sound", "gaps"])
def test_it_is_the_kalman_filter(readings):
    live = rtkf.Filter(DESIGN)
    estimate, missing = live.process(readings), ~np.isfinite(readings)
    expected = textbook(DESIGN, np.where(missing, np.nan, readings))
    assert np.array_equal(np.isnan(estimate), missing)
    assert live.invalid_samples == missing.sum()
    assert np.nanmax(np.abs(estimate - expected) * STING.units) < (1e-3 if missing.any() else 1e-7)


@pytest.mark.parametrize("lag_ms", [0, 4])
def test_the_bits_do_not_depend_on_the_blocks(lag_ms):
    live, readings = rtkf.Filter(rtkf.design(STING.stand, STING.rate_hz, lag_ms=lag_ms)), with_gaps(READINGS)
    whole = live.process(readings)
    live.reset()
    blocks = np.split(readings.copy(), np.sort(np.random.default_rng(0).integers(len(readings), size=200)))
    parts = [live.process(block, out=block) for block in blocks[:100]]
    twin = copy.deepcopy(live)
    assert np.array_equal(
        np.vstack(parts + [twin.process(block) for block in blocks[100:]]), whole, equal_nan=True
    )


def test_sound_readings_allocate_no_array():
    live, block, out = rtkf.Filter(DESIGN), READINGS.copy(), np.empty(READINGS.shape)
    live.process(block, out)
    tracemalloc.start()
    live.process(block, out)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000


@pytest.mark.parametrize(
    "kind",
    [{}, {"fins": 2}, {"twins": True}, {"components": 6, "fins": 3, "moments": 3}, {"accelerometers": 1}],
)
def test_a_run_is_recovered_and_a_step_stays_in_its_component(kind):
    rig = sting(seed=1, **kind)
    design, (force, readings), n = rtkf.design(rig.stand, rig.rate_hz), rig.run(), rig.components
    assert error(readings, force) > 5
    assert error(rtkf.Filter(design).process(readings), force, 20) < 0.6
    for axis in np.eye(n):
        load = np.outer(np.arange(600) > 0, axis / rig.units)
        step = (
            rtkf.Filter(design).process(respond(sample_stand(rig.stand, rig.rate_hz), load))[:, :n]
            * rig.units
        )
        assert np.abs(step * (1 - axis)).max() < 0.01
        assert 1e3 * np.sum((load * rig.units - step) @ axis) / rig.rate_hz == pytest.approx(
            design.delay_ms, rel=0.03
        )


def test_a_component_that_does_not_ring_has_the_same_response():
    coupling = Coupling(((0.0, 1.0),), ((0.0,), (1.0,)))
    stand, load = Stand((rtkf.Mode(40, 0.01),), coupling=coupling), np.outer(np.arange(200) > 0, [1.0, 1.0])
    step = rtkf.Filter(rtkf.design(stand, 2500)).process(respond(sample_stand(stand, 2500), load))
    assert np.abs(step[:, 0] - step[:, 1]).max() < 0.02


@pytest.mark.parametrize("noise_known", [True, False])
def test_units_do_not_matter(noise_known):
    def estimate(rig):
        coupling = rig.stand.coupling if noise_known else replace(rig.stand.coupling, noise_sd=())
        design = rtkf.design(replace(rig.stand, coupling=coupling), rig.rate_hz)
        return rtkf.Filter(design).process(rig.run()[1]) * rig.units

    other = replace(STING, units=np.array([1e-3, 4.448, 1e3]))
    assert estimate(other) == pytest.approx(estimate(STING), abs=1e-3)


def test_the_stated_gains_are_those_of_the_running_filter():
    design = rtkf.design(STING.stand, STING.rate_hz, 4, lag_ms=2)
    impulse = np.zeros((8192, 3))
    impulse[1, 2] = 1.0
    hz, gain = signal.freqz(rtkf.Filter(design).process(impulse)[1:, 0], worN=[10, 55, 300], fs=STING.rate_hz)
    assert design.gain_at(hz)[:, 0, 2] == pytest.approx(gain, rel=1e-4)
    noise = np.random.default_rng(0).standard_normal((20_000, 3)) / STING.units
    live = rtkf.Filter(design)
    measured = live.process(noise)[1000:].std(axis=0) * STING.units
    assert measured == pytest.approx([own.noise_gain for own in live.designs], rel=0.05)


def test_it_starts_settled_and_outlives_a_dead_channel():
    readings = np.tile([30.0, -20.0, np.nan], (6000, 1))
    readings[:3], readings[-200:, 2] = np.nan, 4.0
    estimate = rtkf.Filter(DESIGN).process(readings)
    assert estimate[3:-200, :2] == pytest.approx(readings[3:-200, :2], abs=0.01)
    assert estimate[-1] == pytest.approx(readings[-1], abs=0.1)


@pytest.mark.parametrize("dead", [[1], [0, 2], [0, 1, 2]])
def test_a_long_outage_takes_the_converged_gain_and_loses_little_by_it(dead):
    readings, live = READINGS.copy(), rtkf.Filter(DESIGN)
    readings[100:-600, dead] = np.nan
    estimate, expected = live.process(readings), textbook(DESIGN, readings)
    assert np.array_equal(np.isnan(estimate), np.isnan(readings))
    excess = np.abs(estimate - expected) * STING.units / np.abs(FORCE * STING.units).max()
    assert np.nanmax(excess[-600:-540]) < 0.05  # while the readings that are back settle the modes
    assert max(np.nanmax(excess[:-600]), excess[-540:].max()) < 0.01
    live.reset()
    parts = [live.process(block) for block in np.array_split(readings, 97)]
    assert np.array_equal(np.vstack(parts), estimate, equal_nan=True)


def test_a_clipped_crest_gets_an_estimate_but_a_channel_at_its_rail_does_not():
    readings = READINGS.copy()
    crest = int(np.abs(readings[:, 1]).argmax())
    readings[crest - 3 : crest + 4, 1] = readings[-300:, 0] = CLIPPED
    estimate = rtkf.Filter(DESIGN).process(readings)
    expected = textbook(DESIGN, np.where(readings == CLIPPED, np.nan, readings))
    assert np.abs((estimate - expected)[:-280] * STING.units).max() < 1e-3
    assert np.isnan(estimate[-200:]).tolist() == [[True, False, False]] * 200


def test_the_papers_filter_of_one_component_is_the_papers_own():
    mode, reading = rtkf.Mode(40, 0.01), READINGS[:, :1]
    stand = Stand((mode,), coupling=Coupling(((1.0,),), ((1.0,),)))
    joint, alone = joint_paper_design(stand, 2500, 1e7, 0.01), paper_design([mode], 2500, 1e7, 0.01)
    assert rtkf.Filter(joint).process(reading) == pytest.approx(rtkf.Filter(alone).process(reading), abs=1e-4)
    assert joint.delay_ms == pytest.approx(alone.delay_ms, rel=0.05)


def test_a_balance_can_lie_among_other_channels_in_any_order():
    drag, side, lift = DESIGN.for_channels(None)
    alone = rtkf.design([rtkf.Mode(62, 0.02)], STING.rate_hz)
    estimate = rtkf.Filter([lift, alone, drag, side]).process(READINGS[:, [2, 0, 0, 1]])
    assert np.array_equal(estimate[:, [2, 3, 0]], rtkf.Filter(DESIGN).process(READINGS))
    assert estimate[:, 1] == pytest.approx(rtkf.Filter(alone).process(READINGS[:, 0]))
    with pytest.raises(rtkf.InputError, match="3 channels together"):
        rtkf.Filter([drag, side])


def test_accelerometers_make_up_for_a_loosened_joint_and_their_offsets_do_no_harm():
    def errors(accelerometers):
        rig = sting(accelerometers=accelerometers)
        force, readings = rig.changed(stiffness=0.9).run()
        readings[:, 3:] += 9.81 + np.linspace(0, 0.1, len(readings))[:, None]
        estimate = rtkf.Filter(rtkf.design(rig.stand, rig.rate_hz)).process(readings)
        assert np.array_equal(estimate[:, 3:], readings[:, 3:])
        return error(estimate, force, 20)

    assert errors(3) < 0.6 < 2 < errors(0)


@pytest.mark.parametrize(
    ("rate_hz", "response_ms"), [(200_000, None), (2500, 0.4), (2500, 400), (51_200, 0.3)]
)
def test_any_tuning_within_reach_passes_a_steady_load(rate_hz, response_ms):
    design = rtkf.design(STING.stand, rate_hz, response_ms)
    load = np.outer(np.arange(round(15 * design.response_ms * rate_hz / 1e3) + 100) > 0, [1, -2, 0.1])
    step = rtkf.Filter(design).process(respond(sample_stand(STING.stand, rate_hz), load))
    assert step[-1] == pytest.approx(load[-1], rel=2e-3)


def test_a_response_out_of_reach_is_refused():
    with pytest.raises(rtkf.InputError, match=r"allow 0\.4 to"):
        rtkf.design(STING.stand, STING.rate_hz, 0.1)
