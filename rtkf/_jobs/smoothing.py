"""The last step of `adaptive` and `smooth`: a whole record through its smoother."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtkf._coupled.joint_smoother import smooth_jointly
from rtkf._doubt import of_channel
from rtkf._files.record import Record
from rtkf._filter.discharge import undo_discharge
from rtkf._jobs import together, zeros
from rtkf._jobs.choosing import Method
from rtkf._jobs.outcome import Outcome, peak_of
from rtkf._ringing import ringing_left
from rtkf._signal import Signal
from rtkf._smooth.estimate import Estimate, smooth_signal
from rtkf._smooth.uncertainty import peak_uncertainty
from rtkf._types import Floats, Progress


def smoothed(
    head: Record, method: Method, outcomes: Sequence[Outcome], progress: Progress
) -> tuple[Signal, ...]:
    """Each signal with its estimate and flags. Each outcome is told what came of it."""
    models, done = [outcome.model for outcome in outcomes], list[Signal]()
    assert method.name == "adaptive" or method.name == "smooth"
    jointly: dict[int, Estimate] = {}
    if shared := together.places_in_balance(models):
        found = smooth_jointly(
            [_zeroed(outcomes[place])[0] for place in shared],
            (first := models[shared[0]]).stand,
            method=method.name,
            response_ms=first.response_ms,
            progress=lambda part: progress(part * len(shared) / len(models)),
        )
        jointly = dict(zip(shared, found, strict=True))
    for place, outcome in enumerate(outcomes):
        signal, model = outcome.survey.start, outcome.model
        if model.adds_estimates:
            done.append(_finished(outcome, method, Estimate(*together.added_up(signal, model, done))))
            continue
        reading, later_zeros = _zeroed(outcome)
        before = len(shared) + sum(own not in shared for own in range(place))
        result = jointly.get(place) or smooth_signal(
            reading,
            model.stand,
            method=method.name,
            response_ms=model.response_ms,
            at_rest=method.at_rest or head.motor is not None,  # a motor's curve starts at ignition
            progress=lambda part, k=before: progress((k + part) / len(models)),  # type: ignore[misc]
        )
        force, sd = (
            _advanced(own, model.delay_ms * signal.rate_hz / 1e3) for own in (result.force, result.sd)
        )
        force = force if later_zeros is None else force - later_zeros
        done.append(_finished(outcome, method, replace(result, force=force, sd=sd)))
    return tuple(done)


def _zeroed(outcome: Outcome) -> tuple[Signal, Floats | None]:
    """The reading as a smoother takes it, and what later zeros take off its estimate.

    A new zero is no step for the smoother to see, but a discharge can only be undone about the zero.
    """
    signal = outcome.survey.start
    levels, discharge_s = zeros.zero_levels(outcome.zeros, len(signal.values)), outcome.model.discharge_s
    first = levels if discharge_s or isinstance(levels, float) else outcome.zeros[0].level
    zeroed = signal.screened - first if outcome.zeros else signal.screened
    reading = signal.with_reading(undo_discharge(zeroed, discharge_s, signal.rate_hz))
    return reading, None if first is levels else np.asarray(levels - first)


def _finished(outcome: Outcome, method: Method, result: Estimate) -> Signal:
    signal, model, remarks = outcome.survey.start, outcome.model, outcome.remarks
    force, sd = result.force, result.sd
    if method.remove_drift:
        zeros.remove_drift(force, signal.rate_hz, remarks)
    remarks.doubts += of_channel(result.doubts, signal.name)
    if model.modes and not any(doubt.code == "model.detuned" for doubt in result.doubts):
        remarks.doubts += ringing_left(signal, force, model.stand.modes)
    outcome.unexplained, peak = result.unexplained, peak_of(force, math.nan)
    if model.discharge_s or method.remove_drift:
        outcome.left_after = zeros.left_after(force, remarks, peak)
    if math.isfinite(peak) and np.isfinite(sd).any():
        band = 2 * float(sd[np.nanargmax(np.abs(force))])
        outcome.noise_band = band if math.isfinite(band) else None
        own = peak_uncertainty(force if peak > 0 else -force, sd)
        outcome.peak_uncertainty = signal.calibration.combined(own, peak)
    return replace(signal, estimate=force, sd=sd, zeros=outcome.zeros, recorded_flags=signal.flags)


def _advanced(values: Floats, samples: float) -> Floats:
    if not samples:
        return values
    index = np.arange(len(values), dtype=float)
    return np.interp(index + samples, index, values)
