"""The Kalman filter and smoother, for variances that change from sample to sample.

    x[k] = F x[k−1] + j w₁[k] + b w₂[k] + kicks[k]        y[k] = h·x[k] + e[k]

F is block diagonal, with 2 × 2 blocks (blocks.py), so that a step costs the square of the number of modes
and not its cube. The unknown inputs are the noise e, a *jump* w₁ in the force, a *bend* w₂ in it, and for
each oscillator a *kick* that sets it ringing without any force. They are the rows of a `variances` array.

Forwards, with Q the covariance of the inputs, and R that of the noise:

    x ← F x,    P ← F P Fᵀ + Q,    v = y − h·x,    S = h·P h + R,    K = P h / S
    x ← x + K v,    P ← P − K S Kᵀ

Backwards, from r = 0 and N = 0. This is the modified Bryson–Frazier smoother, which inverts no matrix:

    u = v / S − K·r,    D = 1 / S + K·N K
    r ← r + h u,    N ← N + D h hᵀ − h (N K)ᵀ − (N K) hᵀ
    smoothed x = x + P r, with the covariance P − P N P, where x and P are the predicted ones
    r ← Fᵀ r,    N ← Fᵀ N F

An input of variance q along the direction g has the smoothed value q u, where u = g·r. If q is right, u has
the variance D = g·N g. See Durbin and Koopman, *Time Series Analysis by State Space Methods*, chapter 4.
"""

import math
from typing import NamedTuple

import numpy as np

from rtkf._filter.lanes import LANES
from rtkf._jit import compiled
from rtkf._smooth.simd import load, store, swapped, total, zeros
from rtkf._types import Flags, Floats

NOISE, JUMP, BEND, KICK = range(4)
"""The rows of `variances`. Oscillator m's kick is in row KICK + m."""

DIAGONAL, BESIDE, J, B, H = range(5)
"""The rows of `blocks`, `(stages, 5, blocks, 2)`: F's diagonal, the entries beside it, j, b and h."""

_SYMMETRIC_EVERY = 16  # samples. No reading corrects the rounding errors that make P lopsided.


class Smoothed(NamedTuple):
    """One pass, named as above. `u` and `D` have a row for each input, and `r` has one for each sample."""

    force: Floats
    force_variance: Floats
    v: Floats
    S: Floats
    u: Floats
    D: Floats
    r: Floats


def innovations(blocks: Floats, stage: Flags, y: Floats, variances: Floats) -> Floats:
    """v and S, as two rows. Sample k obeys `blocks[stage[k]]`, and before the first the state is 0."""
    table, result = _table(blocks), np.empty((3, len(y)))
    Ph, Pf = np.empty((2, 2, table.shape[1]))
    _forward(table, stage, y, variances, result, Ph, Pf, 1)
    return result[:2]


def log_likelihood(v: Floats, S: Floats) -> float:
    """That of a record, from its innovations, less a constant."""
    return -float(v @ (v / S) + np.log(S).sum()) / 2


def smooth(blocks: Floats, stage: Flags, y: Floats, variances: Floats) -> Smoothed:
    """Filter forwards and smooth backwards."""
    table, result = _table(blocks), np.empty((4, len(y)))
    Ph, Pf = np.empty((2, len(y), table.shape[1]))
    u, D = np.empty((2, *variances.shape))
    _forward(table, stage, y, variances, result, Ph, Pf, -1)
    _backward(table, stage, result, Ph, Pf, u, D)
    return Smoothed(result[2], result[3], result[0], result[1], u, D, Ph)


def _table(blocks: Floats) -> Floats:
    """Five rows for each stage, padded to whole vectors."""
    states = 2 * blocks.shape[2]
    table = np.zeros((5 * len(blocks), states + -states % LANES))
    table[:, :states] = blocks.reshape(-1, states)
    return table


@compiled
def _forward(
    M: Floats, stage: Flags, y: Floats, Q: Floats, result: Floats, Ph: Floats, Pf: Floats, kept: int
) -> None:
    """Give v, S and the predicted force. P h and the force's row of P go into the row k & `kept`."""
    size, width = 2 * (len(Q) - KICK + 1), M.shape[1]
    P, identity = np.zeros((size + 2, width)), np.zeros((size, width))
    x, s = size, size + 1  # the state and the last P h lie in two more rows
    for i in range(size):
        identity[i, i] = 1.0
    v = inverse = 0.0
    for k in range(len(y)):
        m, row = 5 * stage[k], k & kept
        if k % _SYMMETRIC_EVERY == 1:
            _symmetrise(P, size)
        predicted = variance = zeros()
        for c in range(0, width, LANES):  # the last sample's update and this one's prediction, in one visit
            diagonal, beside, h = load(M, m + DIAGONAL, c), load(M, m + BESIDE, c), load(M, m + H, c)
            jump, bend = Q[JUMP, k] * load(M, m + J, c), Q[BEND, k] * load(M, m + B, c)
            K, sums = inverse * load(P, s, c), zeros()
            state = load(P, x, c) + v * K
            state = state * diagonal + swapped(state) * beside
            store(P, x, c, state)
            for i in range(0, size, 2):
                kick = Q[KICK - 1 + i // 2, k] if i else 0.0
                p0, p1 = load(P, i, c) - P[s, i] * K, load(P, i + 1, c) - P[s, i + 1] * K
                p0, p1 = p0 * diagonal + swapped(p0) * beside, p1 * diagonal + swapped(p1) * beside
                q0 = M[m + J, i] * jump + M[m + B, i] * bend + kick * load(identity, i, c)
                q1 = M[m + J, i + 1] * jump + M[m + B, i + 1] * bend + kick * load(identity, i + 1, c)
                q0 = q0 + M[m + DIAGONAL, i] * p0 + M[m + BESIDE, i] * p1
                q1 = q1 + M[m + DIAGONAL, i + 1] * p1 + M[m + BESIDE, i + 1] * p0
                store(P, i, c, q0)
                store(P, i + 1, c, q1)
                sums = sums + (M[m + H, i] * q0 + M[m + H, i + 1] * q1)
            store(Ph, row, c, sums)
            store(Pf, row, c, load(P, 0, c))
            predicted, variance = predicted + h * state, variance + h * sums
        for c in range(0, width, LANES):
            store(P, s, c, load(Ph, row, c))
        v = y[k] - total(predicted)
        S = abs(total(variance)) + Q[NOISE, k]  # rounding must not make it negative
        result[0, k], result[1, k], result[2, k], inverse = v, S, P[x, 0], 1 / S


@compiled
def _backward(M: Floats, stage: Flags, result: Floats, Ph: Floats, Pf: Floats, u: Floats, D: Floats) -> None:
    """Correct the force and add its variance. Each row of `Ph` is replaced by r once it has been used."""
    size, width = 2 * (len(u) - KICK + 1), M.shape[1]
    N = np.zeros((size + 2, width))
    r, NK = size, size + 1  # in two more rows
    for k in range(len(Ph) - 1, -1, -1):
        m, inverse = 5 * stage[k], 1 / result[1, k]
        if k % _SYMMETRIC_EVERY == 1:
            _symmetrise(N, size)
        sNK = sr = zeros()
        for c in range(0, width, LANES):
            sums, s = zeros(), load(Ph, k, c)
            for i in range(0, size, 2):
                sums = sums + (Ph[k, i] * load(N, i, c) + Ph[k, i + 1] * load(N, i + 1, c))
            store(N, NK, c, inverse * sums)
            sNK, sr = sNK + inverse * sums * s, sr + s * load(N, r, c)
        error, d = (result[0, k] - total(sr)) * inverse, (1 + total(sNK)) * inverse
        for i in range(2, size, 2):
            h0, h1 = M[m + H, i], M[m + H, i + 1]
            gained = h0 * (d * h0 - 2 * N[NK, i]) + h1 * (d * h1 - 2 * N[NK, i + 1])
            r0, r1 = N[r, i] + h0 * error, N[r, i + 1] + h1 * error
            u[KICK - 1 + i // 2, k] = math.sqrt(r0 * r0 + r1 * r1)
            D[KICK - 1 + i // 2, k] = N[i, i] + N[i + 1, i + 1] + gained
        jr = br = fr = jNj = bNb = fNf = zeros()
        for c in range(0, width, LANES):
            diagonal, beside, h = load(M, m + DIAGONAL, c), load(M, m + BESIDE, c), load(M, m + H, c)
            j, b, f = load(M, m + J, c), load(M, m + B, c), load(Pf, k, c)
            now, gain = load(N, r, c) + error * h, d * h - load(N, NK, c)
            store(Ph, k, c, now)
            store(N, r, c, now * diagonal + swapped(now * beside))
            Nj = Nb = Nf = zeros()
            for i in range(0, size, 2):
                n0 = load(N, i, c) - N[NK, i] * h + M[m + H, i] * gain
                n1 = load(N, i + 1, c) - N[NK, i + 1] * h + M[m + H, i + 1] * gain
                Nj = Nj + M[m + J, i] * n0 + M[m + J, i + 1] * n1
                Nb = Nb + M[m + B, i] * n0 + M[m + B, i + 1] * n1
                Nf = Nf + Pf[k, i] * n0 + Pf[k, i + 1] * n1
                n0, n1 = n0 * diagonal + swapped(n0 * beside), n1 * diagonal + swapped(n1 * beside)
                store(N, i, c, M[m + DIAGONAL, i] * n0 + M[m + BESIDE, i + 1] * n1)
                store(N, i + 1, c, M[m + DIAGONAL, i + 1] * n1 + M[m + BESIDE, i] * n0)
            jr, br, fr = jr + j * now, br + b * now, fr + f * now
            jNj, bNb, fNf = jNj + j * Nj, bNb + b * Nb, fNf + f * Nf
        u[NOISE, k], u[JUMP, k], u[BEND, k] = error, total(jr), total(br)
        D[NOISE, k], D[JUMP, k], D[BEND, k] = d, total(jNj), total(bNb)
        result[2, k] += total(fr)
        result[3, k] = Pf[k, 0] - total(fNf)


@compiled
def _symmetrise(square: Floats, size: int) -> None:
    for i in range(size):
        for j in range(i):
            square[i, j] = square[j, i] = (square[i, j] + square[j, i]) / 2
