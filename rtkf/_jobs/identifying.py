"""From a signal to its model: what `identify`, `filter` and the tap test do."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from rtkf._balance import DoubtTable
from rtkf._doubt import Doubt, resolved
from rtkf._errors import InputError, concerning
from rtkf._files.record import Record
from rtkf._filter.discharge import check_time_constants, undo_discharge
from rtkf._identify.finding import find_stand
from rtkf._identify.result import Identification
from rtkf._jobs.choosing import uncoupled
from rtkf._model import ChannelModel
from rtkf._numbers import rounded
from rtkf._quiet import lead_in
from rtkf._signal import Signal, window_slice
from rtkf._units import is_electrical, newtons_per

_SAME_SENSITIVITY = 0.01  # a gain this near to 1 does no harm


def identify_signal(
    signal: Signal,
    window_s: tuple[float, float] | None = None,
    force: Signal | None = None,
    step: bool = False,
    discharge_s: Sequence[float] = (),
    origin: str | None = None,
) -> tuple[ChannelModel, Identification]:
    """The signal's model, and how it was found. All times, given and returned, are on the signal's own axis.

    Droop does not move the poles, so `discharge_s` changes the fit only with a known input. A model that is
    to be kept names its `origin`, and then carries those doubts of the signal that could have misled the fit.
    """
    check_time_constants(discharge_s, signal.rate_hz)
    if force is not None and step:
        raise InputError("the input is either measured or a step. Give only one of the two.")
    reading, known = signal, force and in_unit_of(signal, force)
    if force or step:
        reading = undischarged(signal, discharge_s)
    if window_s:
        part = window_slice(window_s, signal)
        reading, known = reading.part(part), known and known.part(part)
    found = find_stand(reading, force=known, step=step)
    model = channel_model(signal, found, discharge_s, known)
    doubts = [] if origin is None else misleading_doubts(signal, origin, window_s)
    if known and is_electrical(known.unit) and found.gain and abs(found.gain - 1) > _SAME_SENSITIVITY:
        message = (
            f"The input is in {known.unit}, so the gain holds that sensor's sensitivity and calibrates "
            "nothing. Record the input with its scale, or delete this doubt and the model's `gain` and units."
        )
        doubts.append(Doubt("model.input_unit", message))
    return _doubting(model, doubts), found


def channel_model(
    signal: Signal, found: Identification, discharge_s: Sequence[float] = (), force: Signal | None = None
) -> ChannelModel:
    """The `[[channel]]` table of a model file. Its gain includes any that the signal has been through."""
    keys: dict[str, Any] = {"unit": signal.unit, "response_ms": found.response_ms}
    if found.gain:
        carried, unit = signal.calibration, force.unit if force else signal.unit
        before = carried.raw_unit if carried.scale == 1 and carried.raw_unit else signal.unit
        keys |= {
            "gain": rounded(found.gain * carried.gain, 6),
            "unit": unit,
            "raw_unit": before * (before != unit),
        }
        keys["delay_ms"] = rounded(found.delay_ms or 0.0, 5)
    noise_sd = rounded(found.noise_sd, 3)
    return ChannelModel.of(
        signal.name, found.stand, noise_sd=noise_sd, discharge_s=tuple(discharge_s), **keys
    )


def as_recorded(model: ChannelModel, record: Record) -> ChannelModel:
    """One channel's model, given how a recording ties it to others. A sum stays the sum of its parts."""
    recorded = record.recorded_model(model.name)
    if recorded and recorded.adds_estimates and set(recorded.sum or ()) <= set(record.names):
        return ChannelModel.model_validate(recorded.stated())
    return _doubting(model, uncoupled(recorded))


def _doubting(model: ChannelModel, doubts: Sequence[Doubt]) -> ChannelModel:
    tables = (DoubtTable(code=own.code, message=own.message) for own in doubts)
    return model.model_copy(update={"doubts": (*model.doubts, *tables)})


def reading_doubts(signal: Signal) -> tuple[Doubt, ...]:
    """Those of the reading alone. A recording's own model, zero and estimate say nothing of it."""
    faults = replace(signal, estimate=None).fault_doubts()
    return resolved((*signal.doubts, *faults), "model", "estimate", "zero")


def misleading_doubts(signal: Signal, file: str, window_s: tuple[float, float] | None) -> list[Doubt]:
    """Those doubts of a signal, as doubts of a model that is made from it."""
    return [
        Doubt(
            f"model.from_{doubt.code.partition('.')[2]}",
            f"The model was identified from {file}, which was in doubt: {doubt.message}",
        )
        for doubt in (*signal.doubts, *signal.fault_doubts(window_slice(window_s, signal)))
        if doubt.subject in ("file", "source") or doubt.code in ("reading.clipped", "reading.crosstalk")
    ]


def undischarged(signal: Signal, discharge_s: Sequence[float]) -> Signal:
    """The signal with its discharge undone. An error in the zero becomes a drift, which a fit allows for."""
    if not discharge_s:
        return signal
    quiet = lead_in(signal.screened)
    zeroed = signal.screened - (quiet.level if quiet else 0.0)
    return signal.with_reading(undo_discharge(zeroed, discharge_s, signal.rate_hz))


def with_burnout(
    model: ChannelModel, after: Record, force: Signal | None, impulse_ns: float, step: bool = False
) -> ChannelModel:
    """The loaded stand's model, with its modes moving to those that the same test shows after the firing.

    For a reading that is not in a unit of force, the impulse is taken to be in its unit times seconds.
    """
    signals = [own for own in after.signals if own.name == model.name or len(after.signals) == 1]
    with concerning(f"{after.path}, {model.name!r}"):
        if not signals:
            raise InputError("there is no such column. Record both taps with the same set-up.")
        empty, _ = identify_signal(signals[0], None, force, step, model.discharge_s, after.path.name)
        stand = model.stand.burning_to(empty.stand, impulse_ns / (newtons_per(model.unit) or 1.0))
    moving = ChannelModel.of(model.name, stand)
    doubts = model.doubts + empty.doubts
    return model.model_copy(
        update={"modes": moving.modes, "impulse": moving.impulse, "doubts": tuple(dict.fromkeys(doubts))}
    )


def in_unit_of(signal: Signal, force: Signal) -> Signal:
    """The input in the reading's unit, if both are units of force. The gain is then a plain number."""
    ours, theirs = newtons_per(signal.unit), newtons_per(force.unit)
    if ours is None or theirs is None:
        return force
    return replace(force, unit=signal.unit, values=force.values * (theirs / ours))


def details(model: ChannelModel, found: Identification) -> list[str]:
    """Sentences on a fit, beyond its modes."""
    unit = f" {model.unit}" if model.unit and found.gain is None else ""  # else it may be the input's
    lines = [f"Noise of the reading: {found.noise_sd:.3g}{unit} (standard deviation)."]
    if found.explained is not None:
        spans = found.windows_s
        where = "one window" if len(spans) == 1 else f"{len(spans)} windows"
        decimals = max(0, 3 - math.floor(math.log10(spans[-1][1] - spans[0][0])))
        lines.append(
            f"Fit: {math.floor(1e4 * found.explained) / 100:g} % of the ringing, in {where} "
            f"from {spans[0][0]:.{decimals}f} to {spans[-1][1]:.{decimals}f} s."
        )
    if found.gain is not None:
        lines.append(f"Against the input: gain {found.gain:.5g}, delay {found.delay_ms:.3g} ms.")
    if found.tones_hz:
        tones = ", ".join(f"{tone_hz:.4g}" for tone_hz in found.tones_hz)
        lines.append(f"Steady tones, not taken for modes: {tones} Hz.")
    if found.response_ms is not None:
        lines.append(f"Recommended for live use: response_ms = {found.response_ms:g}.")
    return lines
