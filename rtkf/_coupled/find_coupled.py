"""One model of a balance, from taps or cut wires along its axes, or from its ringing alone."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from rtkf._coupled.free_ringing import free_stretches
from rtkf._coupled.modal_fit import ModalFit, Spectra, fit_modes
from rtkf._coupled.taps import Tap, around_event, noise_of, sound_samples, spectra_of
from rtkf._doubt import Doubt
from rtkf._errors import InputError
from rtkf._mode import Mode
from rtkf._stand import Coupling, Stand, Uncertainty
from rtkf._types import Floats

_INDEPENDENT = 0.02  # loads or shapes with a smaller singular value are taken to lie in one plane
_RINGING = 0.2  # free motion with a larger damping ratio is the end of the load, rather than a mode
_VAGUE = 0.05  # a mode whose frequency is less certain than this fraction stands in for nothing
_FAINT = 0.02  # of the strongest mode's swing; such a mode must be ten times surer
_POOR_FIT = 0.98
_MISFIT = 30.0  # times the variance that is expected
_ASKEW = 0.15


@dataclass(frozen=True, eq=False)
class FittedSpectrum:
    """One record's amplitudes and the model's, each `(frequencies, components)`."""

    name: str
    hz: Floats
    reading: Floats
    fitted: Floats


@dataclass(frozen=True, eq=False)
class CoupledFit:
    """What the taps showed.

    Attributes:
        stand: It has no coupling if the records show only the modes.
        noise_sd: One for each reading.
        explained: For each reading, the fraction of its energy beyond noise that the model accounts for.
        gains: For each component, its steady reading for one unit of its stated load. None without a
            measured force.
        delay_ms: How far the readings lag a measured force, beyond what the modes explain, else None.
        spectra: One for each record, or stretch of free ringing.
    """

    stand: Stand
    noise_sd: tuple[float, ...]
    explained: tuple[float, ...]
    gains: tuple[float, ...] | None = None
    delay_ms: float | None = None
    spectra: tuple[FittedSpectrum, ...] = field(default=(), repr=False)


def find_coupled(taps: Sequence[Tap], *, step: bool = False, accelerometers: int = 0) -> CoupledFit:
    """Fit one model to all records and channels.

    Each tap's load is taken as the balance's own static calibration reads it. So a steady load always reads
    true, and a hammer that is a little askew, or out of calibration, does no harm. The stated loads are a
    check.

    Args:
        taps: All have the same channels. Without loads, tap i is along component i.
        step: Each is a cut wire whose force was not measured.
        accelerometers: How many of the last readings are accelerometers.
    """
    names = [signal.name for signal in taps[0].readings]
    components = len(names) - accelerometers
    driven = step or taps[0].force is not None
    stated = _stated_loads(taps, components) if driven else None
    noise = np.median([[noise_of(signal) for signal in tap.readings] for tap in taps], axis=0)
    records, delays_s, titles = [], [], []
    for tap in taps:
        for values in [around_event(tap)] if driven else _ring_downs(tap, noise, components):
            force = values[:, -1] if tap.force else None
            record, delay_s = spectra_of(
                values[:, : len(names)] / noise, tap.rate_hz, force, step, components
            )
            records.append(record)
            titles.append(tap.name)
            delays_s.append(delay_s)
    bridges = [replace(own, readings=own.readings[:, :components]) for own in records]
    fit = fit_modes(bridges, delays_s if step else [0.0])
    if taps[0].force and fit.cost > _MISFIT * fit.count:  # perhaps the force is on another clock
        fit = min(fit, fit_modes(bridges, [np.median(delays_s)]), key=lambda own: own.cost)
    fit = _without_tones(fit, driven)
    if not len(fit.shapes):
        raise InputError(
            "nothing rings in these records. Tap harder, and record until the ringing dies down."
        )

    extra, extra_left = _accelerometer_shapes(fit, records)
    shapes = np.vstack([fit.shapes.T, extra])
    explained = _explained(fit, records, extra_left)
    doubts = list(_fit_doubts(names, explained))
    found = CoupledFit(
        Stand(), tuple(noise.tolist()), explained, spectra=_amplitudes(fit, titles, noise[:components])
    )
    if stated is None:
        participation = _guessed_participation(shapes[:components])
        doubts.append(_unmeasured(participation is not None))
    else:
        excitation = fit.amplitudes[:, 0].T
        loads = fit.plain[:, 0].T + shapes[:components] @ excitation
        participation, unloaded = _participation(excitation, loads, shapes[:components])
        gains = _gains(loads * noise[:components, None], stated)
        doubts += _load_doubts(taps, names, loads, stated / noise[:components, None], gains, unloaded, step)
        if not step:
            found = replace(found, gains=tuple(gains.tolist()), delay_ms=1e3 * float(fit.timing[0, 0]))
    return replace(found, stand=_stand_of(fit, shapes, participation, noise, doubts))


def _stated_loads(taps: Sequence[Tap], components: int) -> Floats:
    """`(components, taps)`."""
    loads = np.eye(components, len(taps))
    for index, tap in enumerate(taps):
        if tap.load is None and index >= components:
            raise InputError(
                f"there are {len(taps)} taps for {components} components, so they cannot each lie along one. "
                "Give each tap's load."
            )
        if tap.load is not None:
            if len(tap.load) != components or not np.isfinite(tap.load).all() or not any(tap.load):
                raise InputError(
                    f"the load of {tap.name} must be {components} finite numbers, one for each component and "
                    f"not all 0, not {', '.join(f'{value:g}' for value in tap.load)}."
                )
            loads[:, index] = tap.load
    return loads


def _ring_downs(tap: Tap, noise: Floats, components: int) -> list[Floats]:
    values = sound_samples(tap)
    stretches = free_stretches((values / noise)[:, :components])
    found = [values[part] for part in stretches if np.isfinite(values[part]).all()]
    if not found:
        raise InputError(f"nothing rings freely in {tap.name}. Leave it out, or tap harder.")
    return found


def _without_tones(fit: ModalFit, driven: bool) -> ModalFit:
    """Keep the modes that the force excites, or without a force, those that die away. Hum does neither."""
    if driven:
        excitation, cosine, sine = fit.amplitudes.transpose(1, 0, 2)
        force = [np.interp(fit.omegas, own.s.imag, np.abs(own.force)) / own.rate_hz for own in fit.records]
        struck = np.linalg.norm(excitation * force * fit.omegas / 2, axis=0)
        real = struck > 0.1 * np.linalg.norm(np.hypot(cosine, sine), axis=0)
        size = struck * np.linalg.norm(fit.shapes, axis=1)
        real &= (fit.pole_sd[0] < _VAGUE / 10) | (size > _FAINT * size.max(initial=0))
    else:
        longest_s = 2 * math.pi / min(own.s[0].imag for own in fit.records)
        real = (fit.damping * fit.omegas * longest_s > 0.05) & (fit.damping < _RINGING)
        real &= fit.pole_sd[0] < _VAGUE
    if real.all():
        return fit
    # The tones stay out of the residual, so that they count neither as misfit nor as uncertainty.
    rest = fit.only(real)
    records = [
        replace(own, readings=own.readings - (fewer.residual - every.residual) / every.weights[:, None])
        for own, fewer, every in zip(fit.records, rest.motions, fit.motions, strict=True)
    ]
    return replace(rest, records=records)


def _accelerometer_shapes(fit: ModalFit, records: Sequence[Spectra]) -> tuple[Floats, list[Floats]]:
    """Regress the readings beyond the components on the modes' accelerations. Also return what is left."""
    regressors, targets = [], []
    for index, (motion, record) in enumerate(zip(fit.motions, records, strict=True)):
        ramps = np.outer(motion.ramp, np.arange(len(records)) == index)
        regressors.append(np.hstack([motion.accelerations().T, ramps]))
        targets.append(record.readings[:, fit.shapes.shape[1] :])
    weights = np.concatenate([motion.weights for motion in fit.motions])[:, None]
    a, b = np.vstack(regressors) * weights, np.vstack(targets) * weights
    solution = np.linalg.lstsq(np.vstack([a.real, a.imag]), np.vstack([b.real, b.imag]))[0]
    left = [np.abs(target - own @ solution) for own, target in zip(regressors, targets, strict=True)]
    return solution[: len(fit.shapes)].T, left


def _explained(fit: ModalFit, records: Sequence[Spectra], extra_left: Sequence[Floats]) -> tuple[float, ...]:
    left, whole, noise = np.zeros((3, records[0].readings.shape[1]))
    for motion, own, record, extra in zip(fit.motions, fit.records, records, extra_left, strict=True):
        # A step's spectrum is mostly its level. In the spectrum of its slope, the ringing counts.
        weight = np.abs(record.s[:, None] / fit.omegas.min()).clip(max=1) ** 2
        left += np.sum(
            weight * np.hstack([np.abs(motion.residual) / motion.weights[:, None], extra]) ** 2, axis=0
        )
        readings = np.hstack([own.readings, record.readings[:, own.readings.shape[1] :]])
        whole += np.sum(weight * np.abs(readings) ** 2, axis=0)
        noise += 2 * weight.sum()
    return tuple(np.clip(1 - (left - 2 * noise) / whole, 0, 1).tolist())


def _amplitudes(fit: ModalFit, titles: Sequence[str], noise: Floats) -> tuple[FittedSpectrum, ...]:
    return tuple(
        FittedSpectrum(
            title,
            own.s.imag / (2 * math.pi),
            np.abs(own.readings) * noise,
            np.abs(own.readings - motion.residual / motion.weights[:, None]) * noise,
        )
        for title, own, motion in zip(titles, fit.records, fit.motions, strict=True)
    )


def _participation(excitation: Floats, loads: Floats, shapes: Floats) -> tuple[Floats, Floats]:
    """Solve excitation = participation · loads. Also return the projector on the loads that were not tried.

    Those are taken to be carried by the modes alone.
    """
    sizes = np.linalg.norm(loads, axis=0)
    inverse = np.linalg.pinv(loads / sizes, _INDEPENDENT)
    unloaded = np.eye(len(loads)) - loads / sizes @ inverse
    return excitation / sizes @ inverse + _inverse(shapes) @ unloaded, unloaded


def _inverse(shapes: Floats) -> Floats:
    sizes = np.linalg.norm(shapes, axis=0)
    return np.asarray(np.linalg.pinv(shapes / sizes, _INDEPENDENT) / sizes[:, None])


def _guessed_participation(shapes: Floats) -> Floats | None:
    """If the shapes are independent, each mode can be taken to carry all of a load of its own shape."""
    participation = _inverse(shapes)
    return participation if np.allclose(participation @ shapes, np.eye(shapes.shape[1]), atol=1e-6) else None


def _gains(measured: Floats, stated: Floats) -> Floats:
    """The diagonal of the static matrix; 1 for a component that was never loaded."""
    rows = np.linalg.norm(stated, axis=1, keepdims=True)
    rows[rows == 0] = 1.0
    inverse = np.linalg.pinv(stated / rows)
    determined = np.isclose(np.diag(stated / rows @ inverse), 1)
    return np.where(determined, np.diag(measured / rows @ inverse), 1.0)


def _load_doubts(
    taps: Sequence[Tap],
    names: Sequence[str],
    loads: Floats,
    stated: Floats,
    gains: Floats,
    unloaded: Floats,
    step: bool,
) -> Iterator[Doubt]:
    missing = np.diag(unloaded)
    if missing.sum() > 0.5:
        axes = [name for name, part in zip(names, missing, strict=False) if part > missing.max() / 10]
        mixed = len(axes) > round(missing.sum())
        yield Doubt(
            "model.undetermined_axis",
            f"The taps {'do not tell apart' if mixed else 'leave undetermined'} how the balance responds to "
            f"{_listed(axes)}, so the model guesses it. Add a tap that loads {_listed(axes, 'or')}"
            f"{' in another proportion' if mixed else ''}.",
        )
    if not step:
        stated = stated * gains[:, None]
    for tap, read, said in zip(taps, loads.T, stated.T, strict=True):
        stray = read - said * (read @ said) / (said @ said)
        if (part := np.linalg.norm(stray) / np.linalg.norm(read)) > _ASKEW:
            yield Doubt(
                "model.load_differs",
                f"By the balance's own reading, {part:.0%} of the load in {tap.name} was not as stated, most "
                f"of it in {names[int(np.abs(stray).argmax())]}. The model follows the reading. Check the "
                "order of the files, their loads, and the cross-talk matrix.",
            )


def _listed(names: Sequence[str], word: str = "and") -> str:
    return f"{', '.join(names[:-1])} {word} {names[-1]}" if len(names) > 1 else names[0]


def _fit_doubts(names: Sequence[str], explained: Sequence[float]) -> Iterator[Doubt]:
    for name, part in zip(names, explained, strict=True):
        if part < _POOR_FIT:
            yield Doubt(
                "model.coupled_fit",
                f"The coupled model explains only {100 * part:.1f} % of this reading. Look for a loose "
                "joint, a cable that touches, or a load that the stated force does not describe.",
                name,
            )


def _unmeasured(coupled: bool) -> Doubt:
    outcome = (
        "each mode is taken to carry all of a load of its own shape"
        if coupled
        else "there are more modes than independent shapes, so each channel is filtered alone"
    )
    return Doubt(
        "model.coupling_unmeasured",
        f"Without a known force, {outcome}. A sharp load may show in other components, and a mode that did "
        "not ring here is missing. Tap along each axis with a measured force, or cut a wire on each.",
    )


def _stand_of(
    fit: ModalFit, shapes: Floats, participation: Floats | None, noise: Floats, doubts: Sequence[Doubt]
) -> Stand:
    """Go back to the readings' units, with each shape 1 in the component that shows it best."""
    frequencies_hz = fit.omegas / (2 * math.pi)
    modes = tuple(map(Mode, frequencies_hz.tolist(), fit.damping.tolist()))
    sd = fit.pole_sd * [frequencies_hz, fit.damping]
    stand = partial(Stand, modes, tuple(map(Uncertainty, *sd.tolist())), doubts=tuple(doubts))
    if participation is None:
        return stand()
    components = participation.shape[1]
    best = np.abs(shapes[:components]).argmax(axis=0)
    shapes = shapes * noise[:, None]
    scale = shapes[best, np.arange(len(modes))]
    participation = participation / noise[:components] * scale[:, None]
    return stand(coupling=Coupling.of(participation, shapes / scale, noise.tolist()))
