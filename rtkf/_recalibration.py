"""Which calibration a channel gets, when both its numbers and its model come with one.

A recording's reading has been through a scale and a gain already, and a model's keys may start from
the raw numbers, from the scaled ones, or from that reading. `raw_unit` says which. Without it, the keys are
taken as a correction, so they start from wherever that changes the calibration least.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

from rtkf._calibration import Calibration
from rtkf._doubt import Doubt, resolved
from rtkf._errors import InputError
from rtkf._model import ChannelModel
from rtkf._model.layering import gain_dispute
from rtkf._units import force_ratio, newtons_per, spelling

_CLEARLY = math.log(2)  # a later starting point must be nearer by this much
_PLAUSIBLE = math.log(10)  # the largest correction of a reading that is a force already
_SLIGHT = math.log(1.25)  # a --scale so near to 1 can only be a correction


@dataclass(frozen=True)
class Recalibration:
    """A channel's calibration, what there is to say of it, and the doubts that it is left with."""

    calibration: Calibration
    doubts: tuple[Doubt, ...] = ()
    notes: tuple[str, ...] = ()


def recalibrate(
    model: ChannelModel, carried: Calibration, doubts: tuple[Doubt, ...] = (), from_raw: bool = False
) -> Recalibration:
    """Combine a model's keys with the calibration and the `doubts` that its channel carries.

    Args:
        from_raw: The model is the set-up of a device.
    """
    stated = model.model_fields_set & {"scale", "gain"}
    starts = _starts(model, carried, from_raw)
    if not starts:
        note = f"{model.name} is in {carried.unit} already, so the model's calibration from {model.raw_unit}"
        return Recalibration(carried, doubts, (f"{note} was not applied.",))

    def change(new: Calibration) -> float:
        return abs(math.log(abs(new.factor / carried.factor / (force_ratio(carried.unit, model.unit) or 1))))

    least = min(map(change, starts))
    new = next(start for start in starts if change(start) <= least + _CLEARLY)
    uncertainty = model.calibration.uncertainty or (0.0 if "scale" in stated else carried.uncertainty)
    raw_unit, unit = _units(model, carried, new)
    new = replace(new, uncertainty=uncertainty, mixed=carried.mixed, raw_unit=raw_unit, unit=unit)
    if "scale" in stated or (stated and new.factor != carried.factor):
        doubts = resolved(doubts, "calibration")

    def doubted(code: str, message: str) -> Recalibration:
        return Recalibration(new, (*doubts, Doubt(code, message, model.name)))

    if new.factor == 1 and "scale" not in stated and carried.unit not in ("", new.unit):
        return doubted(
            "calibration.no_scale",
            f"The source delivers {new.raw_unit} and the set-up says {new.unit}, with no scale between "
            f"them. Give `scale` in {new.unit} per {new.raw_unit}, or --scale to `filter` or `report`.",
        )
    if model.raw_unit and carried.unit and spelling(model.raw_unit) not in (carried.raw_unit, carried.unit):
        return doubted(
            "calibration.other_unit",
            f"The calibration is from {model.raw_unit}, but the numbers are in {carried.raw_unit}. "
            "Correct `scale` or `gain`, and `raw_unit`.",
        )
    unsure = len(starts) > 1 and carried.changes_values if "scale" in stated else newtons_per(carried.unit)
    if unsure and not model.raw_unit and least > _PLAUSIBLE:
        return doubted(
            "calibration.twice",
            f"The reading was in {carried.unit or 'its unit'} already, and this calibration multiplies it by "
            f"{new.factor / carried.factor:.4g}. Give `raw_unit`, the unit that the calibration starts from.",
        )
    if "scale" not in stated and (message := gain_dispute(model, 200 * carried.uncertainty)):
        return doubted("calibration.gain_differs", message)
    return Recalibration(new, doubts)


def check_scale(scale: float | None) -> None:
    """Refuse a --scale that would erase the reading."""
    if scale is not None and not 0 < abs(scale) < math.inf:
        raise InputError(f"--scale must be a finite number other than 0, not {scale:g}.")


def scale_keys(scale: float, carried: Calibration) -> dict[str, Any]:
    """The model's keys for --scale. It starts from the raw unit, unless it may be meant as a correction."""
    may_correct = abs(math.log(abs(scale))) <= _PLAUSIBLE or is_nearer_to_one(scale, carried.factor)
    unsure = carried.changes_values and (may_correct or carried.raw_unit == carried.unit)
    return {"scale": scale, "unit": "N", "raw_unit": "" if unsure else carried.raw_unit}


def is_nearer_to_one(scale: float, factor: float) -> bool:
    """Whether a scale changes this factor clearly less by multiplying it than by replacing it."""
    return abs(math.log(abs(scale))) + _CLEARLY < abs(math.log(abs(scale / factor)))


def under_scale(
    keys: dict[str, Any], model: ChannelModel, scale: float, carried: Calibration, name: str
) -> tuple[dict[str, Any], tuple[Doubt, ...]]:
    """A model's keys with --scale laid over them: as a correction of its calibration, or else in its place.

    A recording shows that the model's calibration suits its raw numbers. Other files may be in another unit.
    """
    factor, size = model.calibration.factor * (newtons_per(model.unit) or 1.0), abs(math.log(abs(scale)))
    same_unit = not (model.raw_unit and carried.raw_unit) or spelling(model.raw_unit) == carried.raw_unit
    may_correct = model.calibrates and same_unit and size <= _PLAUSIBLE and is_nearer_to_one(scale, factor)
    if may_correct and (carried.changes_values or (size <= _SLIGHT and scale != 1)):
        if "scale" in keys:
            return keys | {key: keys[key] * scale for key in ("scale", "offset") if key in keys}, ()
        return keys | {"gain": model.gain / scale}, ()
    keys = {key: value for key, value in keys.items() if key != "gain" or not model.gain_converts}
    message = (
        f"--scale {scale:g} has replaced the model's {factor:.4g} N for each raw unit. "
        "Put the scale that is right for this file in the model, and leave --scale out."
    )
    return (
        {"uncertainty_percent": 200 * carried.uncertainty} | keys | scale_keys(scale, carried),
        (Doubt("calibration.other_unit", message, name),) * may_correct,
    )


def mixed_doubts(name: str, old: Calibration, new: Calibration) -> tuple[Doubt, ...]:
    """The doubt, if a reading gets another scale without the channels that cross-talk has mixed into it."""
    message = (
        "The new scale has also changed the share of other channels that the cross-talk matrix added. "
        "To avoid that, correct the set-up, and filter all the channels with it as --model."
    )
    return (Doubt("calibration.mixed", message, name),) * (old.mixed and new.scale != old.scale)


def is_calibrated_already(model: ChannelModel, carried: Calibration) -> bool:
    """Whether a scale that is far from 1 meets a force, which was then exported after that scale."""
    if "scale" not in model.model_fields_set or model.raw_unit or carried.changes_values:
        return False
    is_force = newtons_per(carried.raw_unit) is not None or carried.raw_unit == model.unit != ""
    return (
        is_force
        and abs(math.log(abs(model.scale / (force_ratio(carried.unit, model.unit) or 1)))) > _PLAUSIBLE
    )


def _starts(model: ChannelModel, carried: Calibration, from_raw: bool) -> list[Calibration]:
    """What the keys amount to from each place at which they may start, the earliest that fits first."""

    stated = model.model_fields_set

    def after(stage: Calibration, unit: str) -> Calibration:
        scale = model.scale if "scale" in stated else force_ratio(unit, model.unit) or 1.0
        offset = model.offset * stage.gain if "offset" in stated else stage.offset * scale
        return replace(stage, scale=stage.scale * scale, offset=offset, gain=stage.gain * model.gain)

    tare = 0.0 if from_raw else carried.offset / carried.scale  # in raw units, so that it outlasts the scale
    raw, reading = after(Calibration(offset=tare), carried.raw_unit), after(carried, carried.unit)
    if not stated & {"scale", "gain"}:
        return [reading]
    if (given := spelling(model.raw_unit)) and carried.raw_unit != carried.unit:
        if given in (carried.raw_unit, carried.unit):
            return [raw if given == carried.raw_unit else reading]
    elif given and newtons_per(carried.raw_unit) and not newtons_per(given):
        return []
    if "scale" in stated:
        return [raw] if from_raw else [raw, reading]
    return [after(replace(carried, gain=1.0), carried.unit), raw, reading]


def _units(model: ChannelModel, carried: Calibration, new: Calibration) -> tuple[str, str]:
    """The raw unit and the reading's. Where nothing scales the numbers, each implies the other."""
    raw_unit = carried.raw_unit or model.raw_unit
    if abs(new.factor) == 1:
        return raw_unit or model.unit, model.unit or carried.unit or raw_unit
    corrected = carried.changes_values or (
        "scale" not in model.model_fields_set and newtons_per(carried.unit)
    )
    return raw_unit, model.unit or (carried.unit if corrected else "")
