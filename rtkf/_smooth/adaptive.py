"""The adaptive smoother: it learns where the force jumps and bends, and where the model fails.

Learning runs on means of a few samples, at the rate that suits the modes. There, whatever rings well above
the modes looks like noise, and so is smoothed away and not amplified. The edges are then sharpened at the
full rate.

A real stand obeys its model the less, the harder it rings. So the noise and the modes' kicks each have a part
that follows the ringing's size. As those grow, the estimate passes smoothly into a low-pass and a notch.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtkf._noise import block_means, noise_sd
from rtkf._smooth.kalman import BEND, JUMP, KICK, NOISE, H, Smoothed
from rtkf._smooth.plant import Plant
from rtkf._smooth.variances import Learned, Part, Stretch, learn, local_mean
from rtkf._types import Floats

_FADING = 0.1  # of the force's slope, per step
_JUMPS, _BENDS = Part(JUMP, 0.5, 6.0), Part(BEND, 1.6, 3.0)
_SHARPENED = {_JUMPS: _JUMPS._replace(width=0.1), _BENDS: _BENDS._replace(width=0.8)}
_FIRST_SIZES = {
    Part(NOISE, 8.0): 0.5,
    _JUMPS: 1.0,
    _BENDS: 1.0,
    Part(JUMP, 30.0): 3e-3,
    Part(BEND, 30.0): 1.0,
}
# A threshold below 1 gives the benefit of the doubt: what may be misfit is not taken for force.
_MISFIT, _DETUNING = Part(NOISE, math.inf, 0.6), Part(KICK, math.inf, 0.65)

_UNSEEN_MODE = 0.05  # the error from a mode too faint to find, over f″/ω² at the highest known one
_FRICTION = 18.0  # what blurs a pole also acts as a force, about this many times larger, and for longer
_UNSEEN_MISFIT = 4.0  # what passed for force, such as friction, over what was seen to be misfit, as variances


class Piece(NamedTuple):
    """The estimate of one stretch of a record.

    Attributes:
        unexplained: What the estimate leaves of the reading where that is well above the noise; 0 elsewhere.
    """

    force: Floats
    variance: Floats
    unexplained: Floats


def adapt(plant: Plant, fine: Stretch) -> Piece:
    """Estimate the force in one stretch."""
    count = max(1, min(int(fine.step), len(fine.y) // 8))
    coarse = _decimated(fine, count)
    learned, ringing, first = _learn_coarsely(plant, coarse, count)
    places = (np.arange(len(fine.y)) - (count - 1) / 2) / count

    def finely(values: Floats) -> Floats:
        return np.interp(places, np.arange(len(values)), values) if count > 1 else values

    parts, known = {}, np.zeros_like(learned.variances)
    for part, q in learned.parts.items():
        rescaled = q * count * fine.usual(part.row) / coarse.usual(part.row)
        if part in _SHARPENED:
            parts[_SHARPENED[part]] = finely(rescaled)
        else:
            known[part.row] += rescaled
    blocks = plant.blocks(1, _FADING / fine.step)
    last = learn(replace(fine, known=np.array([finely(row) for row in known])), blocks, parts, 3)
    left = last.residual
    noise = max(fine.noise, count * noise_sd(coarse.y) ** 2)
    unexplained = left * np.clip(1 - 6 * noise / last.variances[NOISE], 0, 1)
    # Well below the lowest mode the reading is the force, whatever the model's faults: give that part back.
    # It includes the impulse of kicks that change a mode's velocity.
    modes = len(plant.omegas)
    kicked = blocks[0, H, 1 : 1 + modes, :1] * last.variances[KICK : KICK + modes]
    kicked *= last.smoothed.r[:, 3 : 2 * modes + 2 : 2].T
    kicked[:, list(fine.starts)] = 0
    slow = local_mean(unexplained + (1 / plant.omegas) @ kicked, 2 / plant.omegas[0])
    model_variance = _model_variance(plant, learned, ringing, noise / count, count)
    # What was put down to misfit may have been force after all.
    apart = (first.force - learned.smoothed.force) ** 2 - np.abs(first.force_variance)
    model_variance += 2 * np.maximum(local_mean(apart, coarse.step), 0)
    variance = np.abs(last.smoothed.force_variance) + finely(model_variance)
    return Piece(last.smoothed.force + slow, variance, unexplained * (left**2 > 25 * noise))


def _decimated(fine: Stretch, count: int) -> Stretch:
    y = block_means(fine.y, count)
    missing = block_means(fine.missing.astype(float), count) > 0
    bound = np.sign(block_means(fine.bound, count))
    stage = fine.stage[count // 2 :: count][: len(y)].copy()
    return Stretch(y, missing, bound, fine.noise / count, fine.step / count, stage, fine.starts)


def _learn_coarsely(plant: Plant, coarse: Stretch, count: int) -> tuple[Learned, Floats, Smoothed]:
    """Also return the local mean square of the ringing, and a first estimate that trusts the model."""
    blocks = plant.blocks(count, _FADING / coarse.step)
    first = learn(coarse, blocks, coarse.first_guess(_FIRST_SIZES), 2)
    fitted = coarse.y - first.variances[NOISE] * first.smoothed.u[NOISE]
    ringing = local_mean((fitted - first.smoothed.force) ** 2, math.pi / (plant.omegas[0] * count))
    ringing += 1e-3 * coarse.noise
    parts = first.parts | {_MISFIT: 1e-3 * ringing}
    for m, omega in enumerate(plant.oscillators.omega[0] * count):
        if m >= len(plant.omegas):  # hum wanders a little
            parts[Part(KICK + m, math.inf)] = np.full(len(ringing), 1e-5 * coarse.noise)
        else:  # how hard an edge rings the higher modes is the least certain part of a model
            part = Part(KICK + m, 10.0) if m else _DETUNING
            parts[part] = 1e-5 * omega * ringing / (blocks[0, H, 1 + m, 0] ** 2 + 1e-6)
    return learn(coarse, blocks, parts, 14), ringing, first.smoothed


def _model_variance(plant: Plant, learned: Learned, ringing: Floats, noise: float, count: int) -> Floats:
    """The errors that look like force: from uncertain modes, from misfit, and from a missing mode."""
    period, force = 2 * math.pi / (plant.omegas[0] * count), learned.smoothed.force
    bends = np.diff(np.pad(force, 1, mode="edge"), 2) / (plant.omegas[-1] * count) ** 2
    return np.asarray(
        plant.pole_sd[0] ** 2 * (6 * ringing + _FRICTION**2 * local_mean(ringing, 30 * period))
        + _UNSEEN_MISFIT * np.maximum(local_mean(learned.residual**2, 20 * period) - noise, 0)
        + local_mean((_UNSEEN_MODE * bends) ** 2, period / 4)
    )
