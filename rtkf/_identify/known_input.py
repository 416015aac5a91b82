"""Modes, shares, gain and delay from a measured force or a step, starting from the blind poles."""

from dataclasses import replace

import numpy as np
from scipy import fft, signal

from rtkf._identify.drives import Drive, Measured, Poles, Step, waves_of
from rtkf._identify.explanation import DECISIVE_NATS
from rtkf._identify.transfer import Form, Transfer
from rtkf._identify.verdict import HEAVIEST_DAMPING
from rtkf._noise import noise_sd
from rtkf._types import Floats

_MOST_MODES = 8
# A mode that never rings freely must explain this part of what a rigid stand would leave. Smaller
# gains are also to be had from the ways in which a sampled force differs from the real one.
_LEAST_PART = 0.02


def fit_measured(values: Floats, force: Floats, poles: Poles, tones: Poles) -> Transfer:
    """The fewest modes that turn `force` into `values`; perhaps none."""
    drive = Measured(force)
    start = _model(values, drive, poles, tones)
    late = replace(start, timing=np.array([_rough_delay(start)]))
    # Without a mode to go by, the lag of a resonance may pass for a delay.
    starts = [_least(start, late)] if len(poles) or not late.timing[0] else [start, late]
    model = _least(*(_with_all_modes(each, drive) for each in starts))
    parallel = _without_needless(replace(model, form=Form.PARALLEL).refined())
    model = model if len(parallel.poles) == len(model.poles) else parallel
    if len(model.poles) < 2:
        return parallel
    series = replace(model, form=Form.SERIES).refined()
    return _choose(parallel, series) if all(map(_resonant, series.poles)) else parallel


def _with_all_modes(model: Transfer, drive: Measured) -> Transfer:
    """Add the modes that never ring freely, as under a sweep or a random force."""
    least_gain = _LEAST_PART * replace(model, poles=model.poles[:0]).refined().squares
    model = _without_needless(model.refined())
    rang_freely = len(model.poles) > 0
    while len(model.poles) < _MOST_MODES and model.squares > least_gain:
        trial = replace(model, poles=np.append(model.poles, _strongest_left(model, drive))).refined()
        enough = max(least_gain, model.squares / 2 if len(model.poles) and rang_freely else 0.0)
        if model.squares - trial.squares < enough or not all(map(_resonant, trial.poles)):
            break
        if not _needs(trial, -1, model):
            break
        model = _without_needless(trial)
        if len(model.poles) < len(trial.poles):
            break
    return model


def fit_step(values: Floats, poles: Poles, tones: Poles, moments: Floats) -> Transfer:
    """The response to a step of unknown size and rise time near one of `moments`."""
    model = replace(_model(values, Step(len(values)), poles, tones), held=True)
    best = _choose(*(_step_in(form, model, tones, moments) for form in (Form.PARALLEL, Form.SERIES)))
    return replace(best, held=False).refined()


def _step_in(form: Form, model: Transfer, tones: Poles, moments: Floats) -> Transfer:
    span = moments[-1] - moments[0]
    first = max(0, int(moments[0] - 2 * span))
    around = model.values[first : int(moments[-1] + 6 * span) + 32]
    near = replace(_model(around, Step(len(around)), model.poles, tones), form=form)
    moment = first + _least(*(replace(near, timing=np.array([at - first])) for at in moments)).timing
    rough = replace(model, form=form, timing=moment).refined()
    # The direct share makes the samples on either side of a sharp step all or nothing.
    clear = np.abs(np.arange(len(model.values)) - rough.timing[0]) > 1
    sharp = replace(rough, used=model.used & clear).refined()
    rises = np.array([1.5, 3.0, 4.5]) / model.poles.imag.max()
    rising = _least(*(replace(rough, timing=np.append(sharp.timing, rise)).refined() for rise in rises))
    needed = rising.nats_over(rough) > DECISIVE_NATS / 2 > sharp.nats_over(rising)
    return rising if needed else sharp


def _model(values: Floats, drive: Drive, poles: Poles, tones: Poles) -> Transfer:
    waves = waves_of(tones - tones.real, len(values))
    line = np.vander(np.linspace(-1, 1, len(values)), 2)
    background = np.hstack([line, waves.real, waves.imag])
    return Transfer(values, ~np.isnan(values), background, drive, Form.FREE, poles, np.zeros(1))


def _least(*models: Transfer) -> Transfer:
    return min(models, key=lambda model: model.variance)


def _rough_delay(model: Transfer) -> float:
    """The whole number of samples by which the modes' responses best line up with the reading."""
    direct, each = model.drive.responses(model.poles, model.timing)
    each = each - each[0] * waves_of(model.poles, len(direct))
    # Differences weigh the onset, which fixes the delay, above the level.
    basis = np.linalg.qr(np.diff(np.column_stack([direct, each.real, each.imag]), axis=0))[0]
    changes = np.nan_to_num(np.diff(model.values))
    matched = sum(signal.correlate(changes, column, method="fft") ** 2 for column in basis.T)
    lags = signal.correlation_lags(len(changes), len(changes))
    return float(lags[np.argmax(matched * (np.abs(lags) < len(changes) // 12))])


def _strongest_left(model: Transfer, drive: Measured) -> complex:
    """The pole whose response to the force best matches the residual."""
    length = len(drive.spectrum)
    delayed = drive.delayed(model.timing[0])[0]
    cross = fft.ifft(fft.fft(model.residual, length) * delayed.conj()).real[: length // 2]
    power = fft.ifft(np.abs(delayed) ** 2).real[: length // 2]
    power[0] /= 2
    angles = 2 * np.pi * fft.rfftfreq(2 * length)
    best = 0.0, complex(-0.01, 1.0)
    for decay in np.geomspace(8 / length, 0.2, 8):
        envelope = np.exp(-decay * np.arange(len(cross)))
        energy = np.abs(fft.rfft(power * envelope, 2 * length).real) / decay
        match = np.abs(fft.rfft(cross * envelope, 2 * length)) ** 2 / (energy + 1e-9 * energy.max())
        match[(angles < 8 * decay) | (angles > 0.9 * np.pi)] = 0
        if match.max() > best[0]:
            best = match.max(), complex(-decay, angles[match.argmax()])
    return best[1]


def _resonant(pole: complex) -> bool:
    return -pole.real < HEAVIEST_DAMPING * abs(pole) and abs(pole) < 0.96 * np.pi


def _needs(model: Transfer, index: int, without: Transfer) -> bool:
    """Whether a pole is a resonance, and explains more than chance or misfit near it would."""
    pole = model.poles[index]
    others = np.array([other for other in np.delete(model.poles, index) if _resonant(other)])
    # Two poles within each other's bandwidth can imitate one mode that has friction, though never exactly.
    overlaps = np.any(np.abs(others.imag - pole.imag) < -(others.real + pole.real))
    if not _resonant(pole) or (overlaps and model.variance > 1.5 * noise_sd(model.values) ** 2):
        return False
    return (without.squares - model.squares) / model.variance_near(pole) > 3 * DECISIVE_NATS


def _without_needless(model: Transfer) -> Transfer:
    """Drop the poles that the force does not excite, such as those of its own ringing."""
    for index in range(len(model.poles) - 1, -1, -1):
        fewer = replace(model, poles=np.delete(model.poles, index))
        hardly_worse = fewer.variance < 3 * model.variance
        fewer = fewer.refined() if hardly_worse else fewer
        if not _needs(model, index, fewer):
            model = fewer if hardly_worse else fewer.refined()
    return model


def _choose(parallel: Transfer, series: Transfer) -> Transfer:
    """Modes in parallel, as on real stands, unless several in series fit at least as well."""
    return series if len(series.poles) > 1 and parallel.nats_over(series) < DECISIVE_NATS else parallel
