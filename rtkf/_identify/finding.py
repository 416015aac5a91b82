"""Finding a stand's modes in one channel's samples."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rtkf._doubt import Doubt
from rtkf._errors import InputError
from rtkf._filter.tuning import Tuning
from rtkf._identify.blind import FEWEST_SAMPLES, explain
from rtkf._identify.explanation import LOG_OMEGA, ZETA
from rtkf._identify.result import Identification
from rtkf._identify.ringing import ringing_of
from rtkf._identify.shares import with_shares
from rtkf._identify.verdict import NOTABLE, Blind
from rtkf._identify.windows import windows_of
from rtkf._mode import Mode
from rtkf._noise import noise_sd
from rtkf._signal import Signal
from rtkf._smooth.prepared import Prepared
from rtkf._stand import Burnout, Uncertainty

_FEWEST_PER_CYCLE = 5
_FEWEST_PER_PULSE = 4
_POOR_FIT = 0.9
_USUAL_NOISE, _USUAL_MISFIT = 0.002, 0.03  # of a firing's range, and of a tap's ringing
_MOST_ERRORS = 4.0


def find_stand(signal: Signal, *, force: Signal | None = None, step: bool = False) -> Identification:
    """Identify the stand behind a signal's screened reading. Times are on the signal's own axis.

    Args:
        force: The measured input, on the same clock. It gives shares, gain and delay too.
        step: The input is a step of unknown size, such as a cut wire. It gives shares too.

    Raises:
        InputError: The reading does not follow the stated input.
    """
    if force is not None and step:
        raise InputError("the input is either measured or a step. Give only one of the two.")
    reading, known = Prepared(signal), None if force is None else _measured(force, signal)
    if np.count_nonzero(~np.isnan(reading.values)) < FEWEST_SAMPLES:
        message = f"Fewer than {FEWEST_SAMPLES} samples: too few to show any ringing."
        return Identification(doubts=(Doubt("model.too_short", message),))
    if not reading.varies:
        message = "The reading is constant. Check the sensor and its wiring."
        return Identification(doubts=(Doubt("model.constant", message),))

    blind, misfit = explain(reading), 0.0
    if known or (step and blind.is_mode.any()):
        from rtkf._identify.tap_fit import from_force, from_step  # loads SciPy's optimisers

        calibrated = force is not None and force.unit == signal.unit != ""
        found, misfit = (
            from_force(reading, known, blind, calibrated) if known else (from_step(reading, blind), 0.0)
        )
    else:
        found = _from_blind(blind, reading)
    decimation = blind.explanation.excerpt.decimation
    # Ringing that never stops may hide the noise from all but the fit.
    noise = min(noise_sd(reading.values, decimation), 1.4 * math.sqrt(blind.explanation.noise * decimation))
    is_firing = not (known or step) and blind.explanation.excerpt.impulse > 0
    errors = noise / _USUAL_NOISE if is_firing else misfit / _USUAL_MISFIT
    found = replace(
        found,
        noise_sd=noise * reading.scale,
        response_ms=_response_ms(found, signal.rate_hz, errors),
        tones_hz=tuple(sorted((blind.omegas[blind.is_tone] * signal.rate_hz / (2 * math.pi)).tolist())),
        windows=tuple(replace(window, time_s=window.time_s + signal.start_s) for window in found.windows),
    )
    return replace(found, doubts=(*found.doubts, *_input_doubts(known), *_doubts(found, blind, reading)))


def _measured(force: Signal, signal: Signal) -> Prepared:
    if len(force.values) != len(signal.values):
        raise InputError(
            f"the force has {len(force.values)} samples and the reading {len(signal.values)}. "
            "They must match."
        )
    known = Prepared(force.with_reading(force.values))  # a sharp tap is no glitch
    if not known.varies:
        raise InputError(
            "the input is constant, so it says nothing of the stand. Check its column and the window."
        )
    return known


def _from_blind(blind: Blind, reading: Prepared) -> Identification:
    if not blind.is_mode.any():
        return Identification()
    found = with_shares(blind, direct=not reading.is_table)
    omega, zeta, alpha, *_ = found.stages
    hz = omega * reading.rate_hz / (2 * math.pi * found.excerpt.decimation)
    order = sorted(np.flatnonzero(blind.is_mode), key=lambda m: hz[0, m])
    loaded, empty = (
        tuple(
            Mode(float(hz[k, m]), float(zeta[k, m]), float(alpha[k, m]) if found.has_shares else None)
            for m in order
        )
        for k in (0, -1)
    )
    sd = np.sqrt(np.diag(blind.explanation.covariance)).reshape(-1, 4)
    share_sd = found.share_sds() if found.has_shares else None
    uncertainties = tuple(
        Uncertainty(
            float(hz[0, m] * sd[m, LOG_OMEGA]),
            float(sd[m, ZETA]),
            None if share_sd is None else float(share_sd[m]),
        )
        for m in order
    )
    burnout = Burnout(empty, found.excerpt.impulse * reading.scale) if empty != loaded else None
    return Identification(loaded, uncertainties, windows=windows_of(blind, reading), burnout=burnout)


def _response_ms(found: Identification, rate_hz: float, errors: float) -> float | None:
    """The filter's default, to three digits that stay within its range.

    It is slower if the reading has `errors`, in usual sizes, since they add to the filter's noise variance.
    """
    if not found.modes:
        return None
    tuning = Tuning(found.modes, rate_hz)
    response_ms = tuning.response_ms(tuning.level_for(None) - math.log10(1 + min(errors, _MOST_ERRORS) ** 2))
    shortest_ms, longest_ms = tuning.range_ms
    return min(max(float(f"{response_ms:.3g}"), shortest_ms), longest_ms)


def _input_doubts(force: Prepared | None) -> Iterator[Doubt]:
    if force is None:
        return
    if clipped := np.count_nonzero(force.bound):
        yield Doubt(
            "model.input_clipped",
            f"The input is flat at its peak for {clipped} samples. If it is clipped, the gain and "
            "shares are wrong: tap more lightly.",
        )
    distance = np.abs(force.values - np.nanmedian(force.values))
    if (width := np.count_nonzero(distance > np.nanmax(distance) / 2)) < _FEWEST_PER_PULSE:
        yield Doubt(
            "model.input_brief",
            f"The input's pulse is only {width} samples wide at half height, too few to measure its area, so "
            "the gain and shares may be wrong. Use a softer hammer tip, or sample faster.",
        )


def _doubts(found: Identification, blind: Blind, reading: Prepared) -> Iterator[Doubt]:
    for mode in found.modes:
        if (per_cycle := reading.rate_hz / mode.frequency_hz) < _FEWEST_PER_CYCLE:
            yield Doubt(
                "model.undersampled",
                f"The mode at {mode.frequency_hz:.4g} Hz has only {per_cycle:.1f} samples per cycle, and may "
                f"be an alias of a faster one. Sample at {10 * mode.frequency_hz:.0f} Hz or more.",
            )
    if not found.modes:
        if any(ringing_of(blind.explanation, m).peak > NOTABLE for m in np.flatnonzero(~blind.is_tone)):
            yield Doubt(
                "model.never_free",
                "The reading oscillates but never rings down freely, so the stand cannot be told from the "
                "force. Identify the stand from a tap test.",
            )
    elif (explained := found.explained or 0.0) < _POOR_FIT and not found.doubts:
        left = np.concatenate([window.reading - window.fitted for window in found.windows])
        if left.std() > 1.5 * found.noise_sd:  # which averaging can only have lessened
            yield Doubt(
                "model.poor_fit",
                f"The model explains only {100 * explained:.0f} % of the ringing. The force may be rough "
                "or the stand not linear, so expect some ringing to remain.",
            )
