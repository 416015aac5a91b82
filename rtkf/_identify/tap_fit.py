"""From a reading and its known input to an `Identification`: which samples to fit, and how."""

import math
from dataclasses import replace

import numpy as np

from rtkf._doubt import Doubt
from rtkf._errors import InputError
from rtkf._faults import fill_short_gaps, runs
from rtkf._identify.drives import Measured, Poles
from rtkf._identify.known_input import fit_measured, fit_step
from rtkf._identify.recovery import recovering
from rtkf._identify.result import FittedWindow, Identification
from rtkf._identify.transfer import Form, Transfer
from rtkf._identify.verdict import Blind
from rtkf._mode import Mode
from rtkf._noise import block_means, noise_sd
from rtkf._smooth.prepared import Prepared
from rtkf._stand import Uncertainty
from rtkf._types import Floats

_MOST_SAMPLES = 12_000
_SAMPLES_PER_CYCLE = 24  # averaging a sharp force more than this would distort the shares
_NOTABLE_MISFIT = 0.05
_MOST_BIAS = 0.1  # however poor the fit, it disproves a gain or a share that is twice this far off
_HAMMER = 0.01  # the relative standard uncertainty of a reference force's own calibration


def from_force(
    reading: Prepared, force: Prepared, blind: Blind, calibrated: bool
) -> tuple[Identification, float]:
    """Fit the response to a measured force. Also return the relative RMS misfit beyond the noise.

    A `calibrated` reading is in the force's unit already. It keeps a gain of 1 unless the fit disproves that.
    Friction and a stiffening mount bias a tap's gain and direct share by about as much as they spoil the fit.
    """
    count = _decimation(blind, len(reading.values))
    known = force.values.copy()
    fill_short_gaps(known)
    means, inputs = _means(reading, count), block_means(known, count)
    part = _around_input(inputs)
    if np.count_nonzero(~np.isnan(means[part])) < 32:
        raise InputError(
            "the input and the reading have fewer than 32 samples in a row around the input's event. "
            "Check the input for gaps, or widen the window."
        )
    model = fit_measured(means[part], inputs[part], *_poles(blind, count, shaken=not blind.is_mode.any()))
    if _follows(model) < 0.5 or not model.gain:
        raise InputError(
            "the reading does not follow the input. Check that the input is the force on this channel, "
            "and that both were recorded together."
        )
    squares = max(model.variance - noise_sd(means[part]) ** 2, 0.0) * len(model.values)
    misfit = math.sqrt(squares / np.nansum((model.values - np.nanmean(model.values)) ** 2))
    ratio, bias = reading.scale / force.scale, min(misfit, _MOST_BIAS)
    gain_sd = math.hypot(_HAMMER, model.gain_sd * ratio, bias)
    upheld = calibrated and abs(model.gain * ratio - 1) < 2 * gain_sd
    shares, delay = model.shares()[0], float(model.timing[0])
    if len(model.poles) and misfit > _HAMMER:
        gain, direct = 1 / ratio if upheld else model.gain, abs(1 - shares.sum()) > 2 * bias
        shares, delay = recovering(model, inputs[part], gain, direct)
        delay *= not upheld or abs(delay) * np.abs(model.poles).min() > 4 * bias
    doubts: tuple[Doubt, ...] = ()
    if misfit > _NOTABLE_MISFIT:
        message = (
            f"The model follows the reading only within {100 * misfit:.2g} % (RMS). The stand may "
            "have friction, or the input may be noisy or only part of the force, so "
            "trust the gain and shares less."
        )
        doubts = (Doubt("model.input_misfit", message),)
    found = replace(
        _described(model, shares, reading, part.start, count, misfit),
        gain=1.0 if upheld else model.gain * ratio,
        delay_ms=1e3 * delay * count / reading.rate_hz,
        doubts=doubts,
    )
    return found, misfit


def from_step(reading: Prepared, blind: Blind) -> Identification:
    """Fit the response to the largest step, between whatever else happens before and after it."""
    count, excerpt = _decimation(blind, len(reading.values)), blind.explanation.excerpt
    cycle = math.ceil(np.sum(2 * math.pi / blind.explanation.omegas[blind.is_mode]))
    force = np.pad(blind.explanation.learned.smoothed.force, cycle, mode="edge")
    change = np.abs(force[2 * cycle :] - force[: -2 * cycle])
    starts, stops = runs(change > change.max() / 20)
    if len(starts):
        places = excerpt.index * excerpt.decimation / count
        step = int(np.searchsorted(stops, change.argmax(), side="right"))
        earlier = places[min(stops[step - 1], len(places) - 1)] if step else 0
        later = places[starts[step + 1]] if step + 1 < len(starts) else len(reading.values) // count
        during = slice(starts[step], stops[step])
        middle = places[during][change[during] > change.max() / 2].mean()
        part = _around(int(middle), int(earlier), int(later))
        moments = middle - part.start + np.linspace(-0.6, 0.6, 64) * cycle * excerpt.decimation / count
        model = fit_step(_means(reading, count)[part], *_poles(blind, count), moments)
        if _follows(model) > 0.5 and abs(model.gain) > max(0.002, 3 * math.sqrt(model.variance)):
            return _described(model, model.shares()[0], reading, part.start, count)
    raise InputError(
        "no step was found. Record the stand at rest before the step and ringing about its new level after "
        "it, or leave the step option out."
    )


def _decimation(blind: Blind, samples: int) -> int:
    fastest = blind.omegas.max(where=blind.is_mode, initial=0.0) or math.inf
    return max(1, min(int(2 * math.pi / fastest / _SAMPLES_PER_CYCLE), samples // 1000))


def _means(reading: Prepared, count: int) -> Floats:
    return block_means(np.where(reading.bound, np.nan, reading.values), count)


def _poles(blind: Blind, count: int, shaken: bool = False) -> tuple[Poles, Poles]:
    """Those of the modes, perhaps with the `shaken` oscillators, and of the tones, per mean of `count`."""
    poles = blind.explanation.stages.poles[0] * count / blind.explanation.excerpt.decimation
    return poles[~blind.is_tone if shaken else blind.is_mode], poles[blind.is_tone]


def _around(event: int, start: int, stop: int) -> slice:
    start = max(start, min(event - _MOST_SAMPLES // 6, stop - _MOST_SAMPLES))
    return slice(int(start), int(min(stop, start + _MOST_SAMPLES)))


def _around_input(inputs: Floats) -> slice:
    """The unbroken samples around the input's first large change."""
    starts, stops = runs(~np.isnan(inputs))
    if not len(starts):
        return slice(0)
    change = np.abs(inputs - inputs[starts[0]])
    event = int(np.argmax(change >= np.nanmax(change) / 2))
    run = int(np.searchsorted(stops, event, side="right"))
    return _around(event, starts[run], stops[run])


def _follows(model: Transfer) -> float:
    """The part that the input explains of what offset, drift, tones and earlier ringing leave."""
    unforced = replace(model, drive=Measured(np.zeros(len(model.values))), timing=np.zeros(1))
    return 1 - model.variance / unforced.variance


def _described(
    model: Transfer, shares: Floats, reading: Prepared, first: int, count: int, misfit: float = 0.0
) -> Identification:
    """The modes, and the window that was fitted. A pole may be off by what would cause the misfit."""
    to_hz, modes, uncertainties = reading.rate_hz / (2 * math.pi * count), [], []
    share_sds = model.shares()[1]
    for m in np.argsort(np.abs(model.poles)):
        pole, pair = model.poles[m], [m, len(model.poles) + m]
        size, covariance = abs(pole), model.covariance[np.ix_(pair, pair)]
        along, across = np.array([[pole.real, pole.imag], [-pole.imag, pole.real]]) / size
        share, share_sd = (None, None) if model.form is Form.SERIES else (shares[m], float(share_sds[m]))
        modes.append(Mode(float(size * to_hz), max(0.0, float(-pole.real / size)), share))
        blur = misfit * abs(pole.real) / size
        frequency_sd = math.sqrt(along @ covariance @ along + (blur * size) ** 2) * to_hz
        damping_sd = math.hypot(math.sqrt(across @ covariance @ across) * pole.imag / size**2, blur)
        uncertainties.append(Uncertainty(float(frequency_sd), damping_sd, share_sd))
    fitted = model.basis @ model.coefficients
    smooth = model.gain * model.drive.responses(model.poles, model.timing)[0]
    smooth += model.background @ np.linalg.lstsq(model.background, fitted - smooth)[0]
    time_s = ((first + np.flatnonzero(model.used)) * count + (count - 1) / 2) / reading.rate_hz
    curves = (reading.restored(each[model.used]) for each in (model.values, fitted, smooth))
    return Identification(tuple(modes), tuple(uncertainties), windows=(FittedWindow(time_s, *curves),))
