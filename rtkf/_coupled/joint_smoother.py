"""The forces in a balance's whole record, with their standard deviations.

`smooth` takes each force for a random walk of fixed variance. `adaptive` gives each a slope too, and learns
from the record where it jumps and bends, by MacKay's update, as for one channel.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from rtkf._coupled.detuning import model_error
from rtkf._coupled.taps import noise_of
from rtkf._faults import Flag
from rtkf._filter.joint.joint_design import checked_response_ms
from rtkf._filter.joint.joint_system import JointSystem, joint_system
from rtkf._filter.joint.recursion import UNKNOWN, JointPass, Recursion
from rtkf._noise import block_means
from rtkf._signal import Signal
from rtkf._smooth.estimate import Estimate, Smoother
from rtkf._stand import Stand
from rtkf._types import Floats, Progress, no_progress

_PASSES = 6
_JUMPS = 0.01  # at first, of the linear smoother's variance: forces on a balance mostly bend
_LEAST = 1e-6  # of the first variances; it bounds how long a steady stretch is averaged
_POOLED_RESPONSES = 2.0
_SHARPER = 2.0

# A record that is sampled much faster than it need be is averaged down to these.
_SAMPLES_PER_RESPONSE, _SAMPLES_PER_CYCLE = 12, 16
_PIECE, _OVERLAP_PERIODS = 8192, 4


def smooth_jointly(
    signals: Sequence[Signal],
    stand: Stand,
    *,
    method: Smoother = "adaptive",
    response_ms: float | None = None,
    progress: Progress = no_progress,
) -> list[Estimate]:
    """An estimate for each reading of a coupled stand. That of an accelerometer is its reading.

    A clipped sample is left out, and its force inferred from the motion around it and the other readings.
    """
    rate_hz, components = signals[0].rate_hz, stand.participation.shape[1]
    response = checked_response_ms(stand, rate_hz, response_ms) * rate_hz / 1e3
    given = np.column_stack([signal.screened for signal in signals])
    clipped = np.column_stack([signal.flagged(Flag.CLIPPED) for signal in signals])
    cycle = rate_hz / stand.modes[-1].frequency_hz
    most = min(response / _SAMPLES_PER_RESPONSE, cycle / _SAMPLES_PER_CYCLE, len(given) / 64)
    decimation = max(1, int(most))
    readings = block_means(np.where(clipped | ~np.isfinite(given), np.nan, given), decimation)
    noise_sd = np.array([noise_of(signal) for signal in signals]) / math.sqrt(decimation)
    if not all(signal.noise_sd for signal in signals):  # a reading is exact, dead, or too short to tell
        noise_sd = joint_system(stand, rate_hz).scales
    system = joint_system(stand, rate_hz / decimation, noise_sd)

    force, variance = np.empty((2, len(readings), components))
    overlap = math.ceil(_OVERLAP_PERIODS * 2 * math.pi / system.angles.min())
    for piece, kept in _pieces(len(readings), overlap):
        own = readings[piece] / noise_sd
        origin = np.nan_to_num(own[np.isfinite(own).argmax(axis=0), np.arange(len(signals))])
        result = (_linear if method == "smooth" else _adaptive)(system, own - origin, response / decimation)
        force[piece][kept] = (result.force[kept] + origin[:components]) * noise_sd[:components]
        variance[piece][kept] = _sound(result.variance)[kept] * noise_sd[:components] ** 2
        progress(piece.stop / len(readings))
    error, doubts = model_error(stand, force, noise_sd[:components], rate_hz / decimation)

    estimates = [Estimate(values, np.full(len(values), np.nan)) for values in given.T]
    times, centres = np.arange(len(given)), decimation * np.arange(len(force)) + (decimation - 1) / 2
    for index, signal in enumerate(signals[:components]):
        fine, sd = (np.interp(times, centres, own[:, index]) for own in (force, np.sqrt(variance + error)))
        missing = ~np.isfinite(given[:, index])
        fine[missing] = sd[missing | clipped[:, index]] = np.nan
        named = tuple(replace(doubt, channel=signal.name) for doubt in doubts[index])
        estimates[index] = Estimate(fine, sd, doubts=named)
    return estimates


def _pieces(count: int, overlap: int) -> Iterator[tuple[slice, slice]]:
    """Stretches that fit in memory, each with the part of it that lies clear of its cut ends."""
    length = max(_PIECE, 4 * overlap)
    for first in range(0, count, length):
        start = max(0, first - overlap)
        yield slice(start, min(count, first + length + overlap)), slice(first - start, first - start + length)


def _sound(variance: Floats) -> Floats:
    """The variance, but for the first samples, where it is the small difference of two huge numbers."""
    first = min(8, len(variance) - 1)
    variance[:first] = 4 * variance[first]
    return np.abs(variance)


def _start(system: JointSystem, readings: Floats) -> Floats:
    """The loads are unknown at first, and the stand may be in as wide a swing as its first period shows."""
    early = readings[: math.ceil(2 * math.pi / system.angles.min())]
    swing, reach = (
        min(UNKNOWN, 1 + float(np.abs(np.nan_to_num(part)).max()) ** 2) for part in (early, readings)
    )
    if not np.isfinite(early).any():
        swing = reach
    return np.asarray(swing * np.eye(len(system.transition)) + reach * system.settled @ system.settled.T)


def _linear(system: JointSystem, readings: Floats, response: float) -> JointPass:
    """Its variance includes what it rounds off, as far as a sharper smoother shows that beyond the noise."""
    none, start = np.empty((0, len(system.transition))), _start(system, readings)
    result, sharper = (
        Recursion(system, system.process_noise(system.level(factor * 2 / response)), none).smooth(
            readings, np.empty((len(readings), 0)), start
        )
        for factor in (1, _SHARPER)
    )
    apart = _pooled((sharper.force - result.force) ** 2, response)
    # Noise is about a sixth of a smoother's variance, and the sharper one still rounds some force off.
    rounded_off = 2 * (apart - sharper.variance / 6).clip(min=0)
    return replace(result, variance=result.variance + rounded_off)


def _pooled(values: Floats, response: float) -> Floats:
    width = max(3, round(_POOLED_RESPONSES * response) | 1)
    return np.asarray(uniform_filter1d(uniform_filter1d(values, width, 0), width, 0)).clip(min=1e-100)


def _adaptive(stand: JointSystem, readings: Floats, response: float) -> JointPass:
    size, each = len(stand.transition), np.eye(stand.components)
    system = stand.extended(stand.components)
    system.transition[:size, size:], system.transition[size:, size:] = stand.inputs, each
    inputs = np.vstack([system.inputs.T, np.eye(len(each), size + len(each), size)])
    recursion, start = Recursion(system, system.disturbance, inputs), _start(system, readings)
    first = stand.level(2 / response) * np.repeat([_JUMPS, response**-2], stand.components)
    variances = np.tile(first, (len(readings), 1))

    for _ in range(_PASSES - 1):
        result = recursion.smooth(readings, variances, start)
        support = _pooled(variances * result.u**2, response)
        support /= _pooled(variances * np.abs(result.D), response)
        variances = _pooled(variances * support.clip(max=1e3), response) + _LEAST * first
    return recursion.smooth(readings, variances, start)
