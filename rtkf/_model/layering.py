"""A model's keys beneath those that a set-up gives, so that no calibration is applied twice."""

import math
from collections.abc import Mapping
from typing import Any

from rtkf._model.channel_model import ChannelModel
from rtkf._units import force_ratio, is_electrical


def under_setup(model: ChannelModel, own: Mapping[str, Any], file: str) -> dict[str, Any]:
    """The keys of a set-up's channel: its `own`, and for the rest those of its model from `file`."""
    keys, unit, scale = model.stated(), str(own.get("unit", model.unit)), _number(own, "scale")
    doubts = keys.pop("doubts", [])
    if "modes" in own and model.modes and own["modes"] != keys["modes"]:
        message = (
            f"The set-up lists modes of its own, so those of {file} are not used. "
            "Delete `modes` from the set-up to use them."
        )
        doubts = [{"code": "model.overridden", "message": message}]
    if "gain" not in own and model.gain_converts and scale not in (0, 1):
        message = (
            f"The gain in {file} already turns {model.raw_unit or 'the raw numbers'} into "
            f"{model.unit or 'force'}, and the set-up has a scale as well. Delete one of them."
        )
        doubts.append({"code": "calibration.twice", "message": message})
    elif "gain" not in own and (message := gain_dispute(model, _number(own, "uncertainty_percent"))):
        doubts.append({"code": "calibration.gain_differs", "message": message})
    is_raw = is_electrical(model.unit) and not model.calibrates
    if unit != model.unit or is_raw:
        keys |= amounts_in(model, unit, scale / model.scale if scale else 1.0)
    if is_raw:
        del keys["unit"]
    if (ratio := force_ratio(model.unit, unit)) and model.calibrates and not scale:
        if "scale" in keys:
            keys |= {key: keys[key] * ratio for key in ("scale", "offset") if key in keys}
        else:
            keys["gain"] /= ratio
    if isinstance(more := own.get("doubts", []), list):  # those of its own calibration add to the model's
        return keys | dict(own) | ({"doubts": doubts + more} if doubts else {})
    return keys | dict(own)  # validation will name the fault


def amounts_in(model: ChannelModel, unit: str, factor: float) -> dict[str, float]:
    """The model's keys that are amounts of its reading, for a reading in another unit.

    `factor` is so many of that unit for each of the model's, and is used unless both are units of force.
    """
    factor = force_ratio(model.unit, unit) or abs(factor)
    amounts = model.stated(only={"impulse", "spike_limit", "noise_sd"} if model.unit else {"impulse"})
    return {key: value * factor for key, value in amounts.items()}


def gain_dispute(model: ChannelModel, uncertainty_percent: float) -> str:
    """What to say if the model's gain changes a static calibration by more than its uncertainty."""
    change_percent = 100 * (1 / abs(model.gain) - 1)
    if model.calibrates or model.uncertainty_percent or not 0 < uncertainty_percent < abs(change_percent):
        return ""
    return (
        f"The model's gain changes the calibration by {change_percent:+.2g} %, although that is good to "
        f"{uncertainty_percent:.2g} %. To trust the calibration, give `gain = 1`."
    )


def _number(table: Mapping[str, Any], key: str) -> float:
    """0 for a key that is absent, or that validation will refuse."""
    value = table.get(key)
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else 0.0
