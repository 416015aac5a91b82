"""The signals that a report is about: the thrust and the chamber pressure, or a balance's loads."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from rtkf._calibration import Calibration
from rtkf._doubt import Doubt, resolved
from rtkf._errors import InputError
from rtkf._files.record import Record
from rtkf._jobs.choosing import StandOptions, unused_matrix
from rtkf._model import ChannelModel
from rtkf._recalibration import Recalibration, mixed_doubts, recalibrate, scale_keys
from rtkf._settings import suggest
from rtkf._signal import Signal, window_slice
from rtkf._units import is_load, newton_metres_per, newtons_per, pascals_per

_CHAMBER = re.compile(r"chamber|\bp_?c\b", re.IGNORECASE)
_ELSEWHERE = re.compile(r"amb|atm|baro|tank|feed|inj|manifold|supply", re.IGNORECASE)


def looks_like_a_balance(record: Record) -> bool:
    """Whether it holds a moment and no signal called thrust, as a wind-tunnel run does."""
    named = any("thrust" in name.lower() for name in record.names)
    return not named and any(newton_metres_per(signal.unit) for signal in record.signals)


def thrust_only(record: Record) -> tuple[Record, list[Doubt]]:
    """The record with only the signal that holds the thrust. In a recording of ours that may be a guess."""
    forces = [signal.name for signal in record.signals if newtons_per(signal.unit)]
    forces = forces or [own.name for own in record.signals if not pascals_per(own.unit)] or list(record.names)
    candidates = [name for name in forces if "thrust" in name.lower()] or forces
    names, balance = ", ".join(map(repr, candidates[:12])), looks_like_a_balance(record)
    tunnel = "This looks like a wind-tunnel balance: add --tunnel to report on all its loads. " * balance
    if len(candidates) == 1:
        message = f"{tunnel}Without that, {names} is taken as the thrust of a motor."
        return record.only(candidates), [Doubt("report.channel", message)] * balance
    advice = "Choose with --column" + ", or add --tunnel for all" * (not balance)
    if record.header is None:
        added = "" if balance else f' To add cells up, write --column "{" + ".join(candidates[:4])}".'
        raise InputError(f"{record.path}: the thrust could be any of {names}. {tunnel}{advice}.{added}")
    guess = f"{tunnel}Of {names}, the first is taken as the thrust. {advice}."
    return record.only(candidates[:1]), [Doubt("report.channel", guess)]


def loads_only(record: Record) -> Record:
    """The record without the signals that are known not to be loads, if it has any force at all."""
    if balance := record.model and record.model.balance:
        record = record.only(
            [name for name in record.names if name not in balance.accelerometers] or record.names
        )
    loads = [signal.name for signal in record.signals if not signal.unit or is_load(signal.unit)]
    has_force = any(newtons_per(signal.unit) for signal in record.signals)
    if record.header or len(loads) == len(record.signals) or not has_force:
        return record
    note = "Only forces and moments are reported. Choose other signals with --column."
    return replace(record.only(loads), notes=(*record.notes, note))


def with_pressure_scale(signal: Signal, record: Record, stand: StandOptions) -> Signal:
    """A signal that the given model calls a pressure, with that model's calibration. Any other is as it was.

    So is one that came in a unit of pressure with no record of its calibration, as it may have had this one.
    """
    stored = {own.name: own.calibration for own in (record.header.channels if record.header else ())}
    model, old = stand.model, stored.get(signal.name) or signal.calibration
    if not (model and signal.name in stand.pressures):
        return signal
    channel = model.channel(signal.name)
    if pascals_per(signal.unit) and not (old.changes_values or record.is_from_device(signal.name)):
        message = f"The file has it in {signal.unit} already, so the model's calibration was not applied."
        unused = (Doubt("calibration.unused", message, signal.name),) * channel.calibration.changes_values
        return replace(signal, doubts=(*signal.doubts, *unused))
    found = recalibrate(channel, old, signal.doubts, model.from_raw)
    new, raw = found.calibration, (signal.values * old.gain - old.offset) / old.scale
    values = (raw * new.scale + new.offset) / new.gain
    return replace(signal, unit=new.unit, values=values, calibration=new, doubts=found.doubts)


def chamber_pressure(
    path: Path, signals: Sequence[Signal], thrust: str, asked: str | None
) -> tuple[Signal | None, list[str]]:
    """The pressure of that name, or else the only one that can be the chamber's; and notes on the choice."""
    offered = {own.name: own for own in signals if pascals_per(own.unit)}
    offered.pop(thrust, None)
    if asked is not None and asked not in offered:
        hint = suggest(asked, offered) if offered else "Its heading needs a unit, as in `chamber (psi)`."
        raise InputError(f"{path} has no pressure named {asked!r}. {hint}")
    names = [asked] if asked else list(filter(_CHAMBER.search, offered))
    names = names or [name for name in offered if not _ELSEWHERE.search(name)]
    if len(names) == 1:
        return replace(offered[names[0]], estimate=None, sd=None), []
    listed = ", ".join(map(repr, list(offered)[:12]))
    return None, [f"If one of {listed} is the chamber pressure, name it with --pressure."] * bool(offered)


def as_calibrated(signal: Signal) -> Signal:
    """A reading that was never scaled is in the source's unit, whatever the set-up called it."""
    unscaled = any(doubt.code == "calibration.no_scale" for doubt in signal.doubts)
    return replace(signal, unit=signal.calibration.raw_unit) if unscaled else signal


def scaled(signal: Signal, scale: float | None) -> tuple[Signal, float | None]:
    """The signal, and the newtons for each of its units. `scale` corrects a recording's own.

    A negative scale reverses the signal, so that the newtons are always above 0.
    """
    signal = as_calibrated(signal)
    if scale is None:
        return signal, None
    old, doubts = signal.calibration, (*resolved(signal.doubts, "calibration"), *unused_matrix(signal))
    if old.changes_values:
        found = _rescaled(signal.name, old, scale)
        scale = found.calibration.factor / old.factor
        doubts += (*found.doubts, *mixed_doubts(signal.name, old, found.calibration))
    signal = replace(signal, doubts=doubts)
    return _times(signal, -1.0) if scale < 0 else signal, abs(scale)


def _rescaled(name: str, old: Calibration, scale: float) -> Recalibration:
    return recalibrate(ChannelModel(name=name, **scale_keys(scale, old)), old)


def in_newtons(signal: Signal, scale: float | None) -> Signal:
    """The signal with any `scale` applied to its numbers."""
    signal, newtons = scaled(signal, scale)
    return replace(_times(signal, newtons), unit="N") if newtons else signal


def _times(signal: Signal, factor: float) -> Signal:
    """The signal with its reading and its estimate multiplied."""
    estimate = None if signal.estimate is None else factor * signal.estimate
    sd = None if signal.sd is None else abs(factor) * signal.sd
    return replace(signal, values=factor * signal.values, estimate=estimate, sd=sd)


def scale_of_sum(record: Record, name: str, scale: float) -> float:
    """What `scale` does to a recorded sum, being meant for its parts. Any other channel takes it as it is."""
    parts = model.sum if (model := record.recorded_model(name)) else None
    factors = [
        _rescaled(own.name, own.calibration, scale).calibration.factor / own.calibration.factor
        for own in (record.header.channels if record.header and parts else ())
        if parts and own.name in parts and own.calibration
    ]
    if factors and not all(math.isclose(factor, factors[0]) for factor in factors):
        raise InputError(
            f"--scale changes the parts of {name!r} by different factors. "
            "Correct the set-up, and give it as --model."
        )
    return factors[0] if factors else scale


def cropped(record: Record, window_s: tuple[float, float] | None) -> Record:
    """The part of a record between two times on its own axis."""
    if window_s is None:
        return record
    part = window_slice(window_s, record.signals[0])
    start_s, end_s = (record.start_s + k / record.rate_hz for k in (part.start, part.stop - 1))
    note = f"Only {start_s:.9g} to {end_s:.9g} s of the file is used."
    signals, pressures = (
        tuple(own.part(part) for own in kind) for kind in (record.signals, record.pressures)
    )
    return replace(record, signals=signals, pressures=pressures, notes=(*record.notes, note))
