"""The block-diagonal smoother, against filterpy and against the live filter's discretisation."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from scipy.linalg import block_diag

from rtkf import Mode
from rtkf._filter.state_space import respond, sample_stand
from rtkf._noise import noise_sd
from rtkf._smooth.kalman import _symmetrise, smooth
from rtkf._smooth.plant import Plant
from rtkf._stand import Stand

STANDS = [
    [Mode(62, 0.02), Mode(210, 0.015)],
    [Mode(62, 0.02, 0.6), Mode(210, 0.015, 0.3)],
    [Mode(62, 1.0), Mode(210, 3.0)],
]


def matrices(modes):
    blocks = Plant.of(Stand(tuple(modes)), 2000).blocks(1, 0.3)
    diagonal, beside, *vectors = blocks[0]
    transition = block_diag(
        *(np.diag(own) + np.diag(other)[:, ::-1] for own, other in zip(diagonal, beside, strict=True))
    )
    return blocks, transition, *(vector.ravel() for vector in vectors)


@pytest.mark.parametrize("modes", STANDS)
def test_the_modal_form_is_the_same_stand(modes):
    _, f, jump, _, h = matrices(modes)
    changes = np.random.default_rng(0).standard_normal(200)
    state, reading = np.zeros(len(h)), []
    for change in changes:
        state = f @ state + jump * change
        reading.append(h @ state)
    assert reading == pytest.approx(respond(sample_stand(modes, 2000), np.cumsum(changes)), abs=1e-6)


@pytest.mark.parametrize("count", [1, 2, 5])
def test_the_smoother_equals_filterpys_under_changing_variances(count):
    blocks, f, jump, bend, h = matrices([Mode(62 + 150 * m, 0.02) for m in range(count)])
    rng = np.random.default_rng(0)
    y, variances = rng.standard_normal(150), np.exp(rng.normal(0, 2, (3 + count, 150)))
    qs = [
        q[1] * np.outer(jump, jump) + q[2] * np.outer(bend, bend) + np.diag(np.repeat([0, *q[3:]], 2))
        for q in variances.T
    ]
    kalman = KalmanFilter(len(h), 1)
    kalman.F, kalman.H, kalman.P = f, h[None], 0 * f
    means, covariances = kalman.rts_smoother(
        *kalman.batch_filter(y, Qs=qs, Rs=list(variances[0]))[:2], Qs=qs
    )[:2]
    result = smooth(blocks, np.zeros(150, np.uint8), y, variances)
    assert result.force == pytest.approx(means[:, 0, 0], abs=1e-7)
    assert result.force_variance == pytest.approx(covariances[:, 0, 0], rel=1e-6)
    assert variances[0] * result.u[0] == pytest.approx(y - means[..., 0] @ h, abs=1e-7)


def test_symmetrising_averages_a_corner_with_its_transpose_and_leaves_the_rest():
    table = np.random.default_rng(0).standard_normal((8, 8))
    expected = table.copy()
    expected[:6, :6] = (table[:6, :6] + table[:6, :6].T) / 2
    _symmetrise(table, 6)
    assert np.array_equal(table, expected)


def test_the_noise_leaves_out_hum_and_can_be_taken_near_the_modes():
    white = np.random.default_rng(0).normal(0, 2, 100_000)
    assert noise_sd(white + 100 * np.sin(0.9 * np.arange(len(white)))) == pytest.approx(2, rel=0.05)
    filtered = np.convolve(white, np.ones(8) / 8, "valid")
    assert noise_sd(filtered) < 1
    assert noise_sd(filtered, decimation=64) == pytest.approx(2, rel=0.1)
