"""Reading a model from a model file or a set-up, and filling a set-up in from its model files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import Field

from rtkf._balance import BalanceTable
from rtkf._model.channel_model import ChannelModel, joined
from rtkf._model.whole_model import CalibrationTable, Model, StandTable
from rtkf._settings import Settings, load_toml, validate
from rtkf._units import newtons_per


class _ModelFile(Settings):
    stand: StandTable = StandTable()
    channel: tuple[ChannelModel, ...] = Field(min_length=1)
    balance: BalanceTable | None = None
    calibration: CalibrationTable = CalibrationTable()


def read_model(path: Path) -> Model:
    """Read a model file, or the model keys of a set-up."""
    return model_in(load_toml(path), str(path), path.parent)


def model_in(document: Mapping[str, Any], origin: str, folder: Path | None = None) -> Model:
    """The same, from TOML that is already parsed. A set-up's own model files are looked for in `folder`."""
    source, tables = document.get("source"), document.get("channel")
    if isinstance(source, Mapping) and isinstance(tables, list):
        balance = balance_in(document, folder) if folder else document.get("balance")
        if folder:
            tables = [with_model(table, document.get("model"), folder) for table in tables]
        document = {"channel": list(map(_model_keys, tables)), "calibration": document.get("calibration", {})}
        document = {**document, "balance": balance}
    file = validate(_ModelFile, document, origin)
    from_raw = isinstance(source, Mapping) and source.get("driver") != "replay"
    return Model(joined(file.channel, file.balance, origin), file.calibration, origin, from_raw).checked()


def balance_in(setup: Mapping[str, Any], folder: Path) -> Any:
    """A set-up's `[balance]` table, with the keys that it leaves to its model file filled in."""
    own = setup.get("balance")
    files = [table.get("model", setup.get("model")) for table in setup["channel"] if isinstance(table, dict)]
    for name in dict.fromkeys(name for name in files if isinstance(name, str)):
        balance = model_in(load_toml(folder / name), str(folder / name)).balance
        if balance and isinstance(own, dict | None):
            return balance.model_dump(mode="json", exclude_defaults=True) | (own or {})
    return own


def _model_keys(table: object) -> object:
    if not isinstance(table, dict):
        return table
    return {key: value for key, value in table.items() if key in ChannelModel.model_fields}


def with_model(table: dict[str, Any], default: object, folder: Path) -> dict[str, Any]:
    """A set-up's `[[channel]]` table, with the keys that it leaves to its model file filled in."""
    name = table.get("model", default) if isinstance(table, dict) else None
    if not isinstance(name, str) or "name" not in table:
        return table  # there is no model, or there is a fault that validation will name
    document = load_toml(folder / name)
    whole = model_in(document, str(folder / name))
    if table["name"] not in whole.names and "model" not in table and (whole.balance or "sum" in table):
        return table  # a balance's model need not know the hammer, nor any model a sum
    model = whole.channel(table["name"])
    keys = model.stated()
    if "source" in document:  # another set-up's scale belongs to that set-up's device
        keys = {key: value for key, value in keys.items() if key not in ("scale", "offset", "spike_limit")}
    own = {key: value for key, value in table.items() if key != "model"}
    doubts = keys.get("doubts", [])
    if "modes" in own and model.modes and own["modes"] != keys["modes"]:
        message = (
            f"The set-up lists modes of its own, so those of {name} are not used. "
            "Delete `modes` from the set-up to use them."
        )
        doubts = [{"code": "model.overridden", "message": message}]
    if model.raw_unit and model.gain != 1 and own.get("scale", 1) != 1 and "gain" not in own:
        message = (
            f"The gain in {name} already turns {model.raw_unit} into {model.unit}, and the set-up has a "
            "scale as well. Delete one of them."
        )
        doubts = [*doubts, {"code": "calibration.twice", "message": message}]
    if model.impulse and own.get("unit", model.unit) != model.unit:
        keys["impulse"] = model.impulse * _units_per(model, own)
    return keys | ({"doubts": doubts} if doubts else {}) | own


def _units_per(model: ChannelModel, table: dict[str, Any]) -> float:
    """How many of a set-up's units make one of its model's, which is a force or else the raw number."""
    ours, theirs = newtons_per(str(table["unit"])), newtons_per(model.unit)
    if ours and theirs:
        return theirs / ours
    scale = table.get("scale")
    return abs(scale / model.scale) if scale and isinstance(scale, int | float) else 1.0
