"""Reading a model from a model file or a set-up, and filling a set-up in from its model files."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol, TypeAlias, runtime_checkable

from pydantic import Field

from rtkf._balance import BalanceTable
from rtkf._model.channel_model import ChannelModel, joined
from rtkf._model.layering import under_setup
from rtkf._model.whole_model import CalibrationTable, Model, StandTable
from rtkf._settings import Settings, load_toml, validate


class _ModelFile(Settings):
    stand: StandTable = StandTable()
    channel: tuple[ChannelModel, ...] = Field(min_length=1)
    balance: BalanceTable | None = None
    calibration: CalibrationTable = CalibrationTable()


@runtime_checkable
class _Modelled(Protocol):
    """What `rtkf.identify` returns."""

    def as_model(self) -> Model: ...


_Held: TypeAlias = Model | _Modelled


def read_model(path: Path) -> Model:
    """Read a model file, or the model keys of a set-up."""
    return model_in(load_toml(path), str(path), path.parent, (path.resolve(),))


def model_in(
    document: Mapping[str, Any], origin: str, folder: Path | None = None, via: tuple[Path, ...] = ()
) -> Model:
    """The same, from TOML that is already parsed.

    Args:
        folder: Where a set-up's own model files are.
        via: The files that have led here, which must not be followed again.
    """
    source, tables = document.get("source"), document.get("channel")
    if isinstance(source, Mapping) and isinstance(tables, list):
        tables, balance = filled_in(document, folder, via) if folder else (tables, document.get("balance"))
        document = {"channel": list(map(_model_keys, tables)), "calibration": document.get("calibration", {})}
        document = {**document, "balance": balance}
    file = validate(_ModelFile, document, origin)
    from_raw = isinstance(source, Mapping) and source.get("driver") != "replay"
    return Model(joined(file.channel, file.balance, origin), file.calibration, origin, from_raw).checked()


def filled_in(setup: Mapping[str, Any], folder: Path, via: tuple[Path, ...] = ()) -> tuple[list[Any], Any]:
    """A set-up's `[[channel]]` tables and its `[balance]`, with the keys that they leave to model files."""
    tables, balances = [], []
    names = [table.get("name") for table in setup["channel"] if isinstance(table, dict)]
    for table in setup["channel"]:
        given = table.get("model", setup.get("model")) if isinstance(table, dict) else None
        if isinstance(given, str | _Held) and "name" in table:  # or else validation names the fault
            whole = _lent_model(given, folder, via)
            balances += [whole.balance] if whole.balance else []
            # A balance's model need not know the hammer, nor any model a sum.
            if table["name"] in whole.names or "model" in table or not (whole.balance or "sum" in table):
                own = {key: value for key, value in table.items() if key != "model"}
                origin = given if isinstance(given, str) else whole.origin
                table = under_setup(whole.serving(table["name"], names), own, origin)
        tables.append(table)
    balance = setup.get("balance")
    if balances and isinstance(balance, dict | None):
        balance = balances[0].model_dump(mode="json", exclude_defaults=True) | (balance or {})
    return tables, balance


def holds_a_model(setup: Mapping[str, Any]) -> bool:
    """Whether a set-up, as a dict, has a model itself in the place of a file's name."""
    channels = setup.get("channel")
    tables = [setup, *channels] if isinstance(channels, list) else []
    return any(isinstance(own, dict) and isinstance(own.get("model"), _Held) for own in tables)


def _lent_model(given: str | _Held, folder: Path, via: tuple[Path, ...]) -> Model:
    """The model that a set-up names or holds. Another set-up's scale belongs to that set-up's device."""
    if isinstance(given, str):
        path = folder / given
        document, place = load_toml(path), path.resolve()
        whole = model_in(document, str(path), None if place in via else path.parent, (*via, place))
        is_setup = "source" in document
    else:
        whole = given if isinstance(given, Model) else given.as_model()
        is_setup = whole.from_raw
    if not is_setup:
        return whole
    return replace(
        whole, channels=tuple(own.without("scale", "offset", "spike_limit") for own in whole.channels)
    )


def _model_keys(table: object) -> object:
    if not isinstance(table, dict):
        return table
    return {key: value for key, value in table.items() if key in ChannelModel.model_fields}
