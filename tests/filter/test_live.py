import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import sosfilt, sosfilt_zi

import rtkf
from rtkf import Filter, Mode

RATE = 10_000
DESIGNS = [
    rtkf.design([Mode(62 * 1.6**k, 0.02) for k in range(count)], RATE) for count in (0, 1, 2, 3, 4, 5, 9)
]
LAGGED = rtkf.design([Mode(62, 0.02)], RATE, 3, lag_ms=30)
THREE = DESIGNS[3]


def noise(*shape):
    return 50 + np.random.default_rng(0).normal(size=shape)


def by_scipy(design, values):
    return sosfilt(design.sos, values, zi=sosfilt_zi(design.sos) * values[0])[0]


@pytest.mark.parametrize(
    ("length", "channels"),
    [(0, 1), (1, 1), (3, 1), (6, 1), (0, 3), (1, 8), (2, 7), (3, 2), (4, 19), (5, 32), (6, 3)],
)
def test_narrow_and_wide_and_short_and_long_cascades_equal_scipy(length, channels):
    design = DESIGNS[length]
    block = noise(600, channels)
    expected = np.column_stack([by_scipy(design, column) for column in block.T])
    np.testing.assert_allclose(Filter(design, channels).process(block), expected, atol=1e-7)


def test_each_channel_may_have_its_own_design():
    designs, block = [*DESIGNS, LAGGED, THREE], noise(900, len(DESIGNS) + 2)
    alone = [Filter(design).process(column) for design, column in zip(designs, block.T, strict=True)]
    np.testing.assert_allclose(Filter(designs).process(block), np.column_stack(alone), atol=1e-8)


@given(
    st.sampled_from(
        [[DESIGNS[0]], [THREE], [LAGGED], [DESIGNS[-1]], [THREE, LAGGED], [*DESIGNS, LAGGED, THREE]]
    ),
    st.lists(st.integers(0, 900), max_size=8),
    st.lists(st.integers(0, 899), max_size=4),
)
def test_the_output_is_the_same_to_the_bit_however_the_stream_is_cut(designs, cuts, faults):
    block = noise(900, len(designs))
    block[faults, 0] = np.nan
    live = Filter(designs)
    parts = [live.process(part) for part in np.split(block, sorted(cuts))]
    assert np.array_equal(np.concatenate(parts), Filter(designs).process(block), equal_nan=True)


@pytest.mark.parametrize("design", [THREE, LAGGED])
def test_steps_equal_a_block_and_a_reset_starts_afresh(design):
    live, values = Filter(design), noise(400)
    steps = [live.step(value) for value in values]
    live.reset()
    assert steps == live.process(values).tolist()
    assert isinstance(steps[0], float)


@pytest.mark.parametrize("design", [*DESIGNS, LAGGED])
def test_it_starts_settled_on_the_first_valid_reading(design):
    force = Filter(design).process([np.nan, *[-812.5] * 500])
    assert np.isnan(force[0])
    assert force[1:] == pytest.approx(-812.5, rel=1e-9)


@pytest.mark.parametrize("fault", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("design", [DESIGNS[0], DESIGNS[-1], LAGGED])
def test_an_invalid_reading_is_flagged_and_harms_nothing_else(design, fault):
    block = noise(3000, 3)
    clean = Filter(design, 3).process(block)
    block[[255, 256, 700], 1] = fault
    live = Filter(design, 3)
    force = live.process(block)
    assert np.array_equal(np.isnan(force), ~np.isfinite(block))
    assert live.invalid_samples == 3
    assert np.array_equal(force[:, [0, 2]], clean[:, [0, 2]])
    assert force[-1, 1] == pytest.approx(clean[-1, 1], abs=1e-3)


def test_a_gap_in_violent_ringing_leaves_no_glitch():
    ringing = 100 + 1000 * np.sin(2 * np.pi * 62 * np.arange(9000) / RATE)
    ringing[8000:8040] = np.nan
    force = Filter(rtkf.design([Mode(62, 0)], RATE)).process(ringing)
    assert np.nanmax(np.abs(force[7000:] - 100)) < 1e-6


def test_a_signal_that_decays_to_zero_leaves_no_subnormal_number():
    live = Filter(THREE)
    force = live.process(np.exp(-np.arange(100_000) / 50))
    assert not force[-1000:].any()
    assert np.abs(live._bank[live._bank != 0]).min() > 1e-200


def test_any_array_layout_gives_the_same():
    block = noise(700, 4).round()
    expected = Filter(THREE, 4).process(block)
    frozen = block.copy()
    frozen.flags.writeable = False
    for form in block.astype(np.int16), np.asfortranarray(block), block.astype(">f8"), frozen, block.tolist():
        assert np.array_equal(Filter(THREE, 4).process(form), expected)
    for out in np.empty((700, 4)), np.empty((700, 8))[:, ::2]:
        assert Filter(THREE, 4).process(block, out=out) is out
        assert np.array_equal(out, expected)


def test_a_masked_reading_is_a_missing_one():
    values, live = np.ma.masked_greater(noise(50).astype(int), 50), Filter(THREE)
    expected = Filter(THREE).process(np.where(values.mask, np.nan, values.data))
    assert np.isnan(expected).any()
    assert np.array_equal(Filter(THREE).process(values), expected, equal_nan=True)
    assert np.array_equal([live.step(value) for value in values], expected, equal_nan=True)


def test_filtering_in_place_works_even_across_an_invalid_reading():
    block = noise(700, 2)
    block[300, 0] = np.nan
    expected = Filter(THREE, 2).process(block)
    assert np.array_equal(Filter(THREE, 2).process(block, out=block), expected, equal_nan=True)


def test_with_out_no_array_is_allocated():
    live, block, out = Filter([THREE, LAGGED]), noise(100_000, 2), np.empty((100_000, 2))
    live.process(block, out=out)
    tracemalloc.start()
    live.process(block, out=out)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5000


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda: Filter(THREE, 2).process(np.zeros(8)), r"\(samples, 2\), not \(8,\)"),
        (lambda: Filter(THREE, 2).process(np.zeros((2, 8))), r"not \(2, 8\)"),
        (lambda: Filter(THREE).process(1.0), r"not \(\)"),
        (lambda: Filter(THREE).process(np.zeros(8), out=np.zeros(7)), "out must be"),
        (lambda: Filter(THREE).process(np.zeros(8), out=np.zeros(8, np.float32)), "float32"),
        (lambda: Filter(THREE, 2).step(1.0), "one channel"),
        (lambda: Filter([THREE, THREE], 3), "2 designs cannot serve 3"),
        (lambda: Filter(rtkf.Identification(THREE.modes)), "rtkf.design"),
        (lambda: Filter(THREE.modes), "rtkf.design"),
        (lambda: Filter(THREE).process(rtkf.Signal("a", "N", np.zeros(8), RATE)), "its `values`"),
        (lambda: Filter(THREE, 0), "at least one"),
        (lambda: Filter([THREE, rtkf.design([], 50)]), "different sample rates"),
    ],
)
def test_misuse_is_refused(misuse, message):
    with pytest.raises(rtkf.InputError, match=message):
        misuse()
