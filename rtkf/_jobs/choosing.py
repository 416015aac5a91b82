"""What the user says of the stand and the method, and the model that each signal then starts from."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, TypeAlias, get_args

from rtkf._calibration import Calibration
from rtkf._crosstalk import part_of
from rtkf._doubt import Doubt
from rtkf._errors import InputError
from rtkf._files.record import Record
from rtkf._filter.discharge import check_time_constants
from rtkf._model import ChannelModel, Model
from rtkf._model.channel_model import CALIBRATION_KEYS
from rtkf._model.layering import amounts_in
from rtkf._recalibration import check_scale, is_calibrated_already, recalibrate, under_scale
from rtkf._signal import Signal
from rtkf._stand import Matrix, Stand
from rtkf._units import newtons_per, pascals_per, spelling

MethodName: TypeAlias = Literal["adaptive", "smooth", "live", "paper"]
_ModesFrom: TypeAlias = Literal["user", "recording", "signal"]


@dataclass(frozen=True)
class StandOptions:
    """What the user says of the stand. With neither `stand` nor `model`, the modes are identified.

    Attributes:
        scale: Newtons for each raw unit.
        as_recorded: Use the model that made the recording's own estimate.
    """

    stand: Stand | None = None
    model: Model | None = None
    discharge_s: tuple[float, ...] = ()
    scale: float | None = None
    as_recorded: bool = False

    def __post_init__(self) -> None:
        check_scale(self.scale)

    def ties(self, recorded: Model | None) -> Model | None:
        """The model that says which channels go together, given that of the recording.

        Given modes take each channel by itself, but a new scale must still reach a sum through its parts.
        """
        return self.model or (recorded if self.stand is None or self.scale else None)

    @property
    def pressures(self) -> list[str]:
        """The channels that the model calls pressures, whatever their unit in a file."""
        return [own.name for own in (self.model.channels if self.model else ()) if pascals_per(own.unit)]

    @property
    def files(self) -> list[Path]:
        """The model's file, which no output may replace."""
        return [Path(self.model.origin)] if self.model else []


@dataclass(frozen=True)
class Method:
    """How to filter. A tuning left as None comes from the model, or else is the default."""

    name: MethodName = "adaptive"
    response_ms: float | None = None
    lag_ms: float | None = None
    force_variance: float | None = None
    noise_variance: float | None = None
    zero: bool = False
    remove_drift: bool = False
    at_rest: bool = False

    def __post_init__(self) -> None:
        if self.name not in get_args(MethodName):
            raise InputError(f"the method must be 'adaptive', 'smooth', 'live' or 'paper', not {self.name!r}")
        for flag, given, takers in (
            ("--response-ms", self.response_ms is not None, ("smooth", "live", "adaptive")),
            ("--lag-ms", bool(self.lag_ms), ("live",)),
            ("--force-variance", self.force_variance is not None, ("paper",)),
            ("--noise-variance", self.noise_variance is not None, ("paper",)),
            ("--remove-drift", self.remove_drift, ("adaptive", "smooth")),
        ):
            if given and self.name not in takers:
                raise InputError(
                    f"{flag} has no effect with --method {self.name}. Drop it, or give --method {takers[0]}."
                )

    @property
    def causal(self) -> bool:
        """Whether it needs no later samples, and so can stream."""
        return self.name in ("live", "paper")


@dataclass(frozen=True)
class Chosen:
    """One signal's model as far as it is given, and where its modes are from."""

    model: ChannelModel
    modes_from: _ModesFrom
    doubts: tuple[Doubt, ...] = ()


def choose_model(record: Record, signal: Signal, given: StandOptions, method: Method) -> Chosen:
    """By default a recording keeps its discharge, delay, spike limit and ties, and for `live` its modes."""
    check_time_constants(given.discharge_s, record.rate_hz)
    recorded = record.recorded_model(signal.name)
    keys = recorded.stated(only={"spike_limit", "sum", "delay_ms"}) if recorded else {}
    if signal.discharge_s:
        keys["discharge_s"] = signal.discharge_s
    was_live = record.header is not None and record.header.method == method.name == "live"
    # One channel alone could not show how it is coupled, nor that it is the sum of others' estimates.
    tied = recorded and (
        recorded.balance or (recorded.adds_estimates and set(recorded.sum or ()) <= set(record.names))
    )
    modes_from: _ModesFrom = "user"
    doubts: tuple[Doubt, ...] = ()
    balance, model = None, ChannelModel(name=signal.name)
    if given.model:
        model, balance = given.model.serving(signal.name, record.names), given.model.balance
        keys |= {key: value for key, value in model.stated().items() if value or key not in keys}
        if not record.is_from_device(signal.name) and is_calibrated_already(model, signal.calibration):
            message = (
                f"The file is in {signal.unit} already, so the model's scale of {model.scale:g} was not "
                f'applied. If it should be, add raw_unit = "{signal.unit}" to the model.'
            )
            doubts = (Doubt("calibration.unused", message, signal.name),)
            keys = {key: value for key, value in keys.items() if key not in ("scale", "offset")}
            model = model.without("scale", "offset")
    elif given.stand is not None:
        keys |= ChannelModel.of(signal.name, given.stand, exact=True).stated()
    elif recorded and (given.as_recorded or tied or (was_live and recorded.modes)):
        keys = {key: value for key, value in recorded.stated().items() if key not in CALIBRATION_KEYS}
        keys["doubts"], modes_from = (), "recording"
        balance = record.model.balance if record.model else None
    else:
        modes_from = "signal"
    if not set(keys.get("sum", ())) <= set(record.names):
        del keys["sum"]
    if given.scale and "sum" in keys:  # its parts get the scale
        keys.pop("unit", None)
    elif given.scale:
        keys, more = under_scale(keys, model, given.scale, signal.calibration, signal.name)
        doubts += more if given.model else unused_matrix(signal)
    elif "scale" not in keys and ("gain" not in keys or newtons_per(signal.unit)):
        keys.pop("unit", None)  # without a calibration, a file's numbers keep their unit
    if given.model:
        keys |= _amounts(model, keys, signal.calibration)
    if given.discharge_s:
        keys["discharge_s"] = given.discharge_s
    if modes_from == "user" and not (balance and signal.name in balance.names):
        doubts += uncoupled(recorded)
    return Chosen(
        ChannelModel.model_validate(keys | {"name": signal.name}).in_balance(balance), modes_from, doubts
    )


def uncoupled(recorded: ChannelModel | None) -> tuple[Doubt, ...]:
    """The doubt about giving a channel modes of its own, if it was recorded as part of a balance."""
    if recorded is None or recorded.balance is None or not recorded.modes:
        return ()
    message = (
        "It was recorded as part of a balance, so modes of its own leave the other loads' ringing in it. "
        "Use the recording's model, or one from `rtkf identify --coupled`."
    )
    return (Doubt("model.uncoupled", message, recorded.name),)


def unused_matrix(signal: Signal) -> tuple[Doubt, ...]:
    """Its doubt about a cross-talk matrix that was not applied, which no scale resolves."""
    return tuple(own for own in signal.doubts if own.code == "calibration.unused" and own.channel is None)


def _amounts(model: ChannelModel, keys: dict[str, Any], carried: Calibration) -> dict[str, float]:
    """The model's amounts for the reading that `keys` make. Those of a model of raw numbers grow with it."""
    new = recalibrate(ChannelModel.model_validate(keys | {"name": model.name}), carried).calibration
    of_raw = not model.calibrates and spelling(model.unit) == new.raw_unit != ""
    return amounts_in(model, new.unit, new.factor if of_raw else 1.0)


def change_by_scale(record: Record, signal: Signal, given: StandOptions) -> float:
    """The factor by which the given scale changes the reading that the given model makes."""
    new, old = (
        recalibrate(choose_model(record, signal, own, Method()).model, signal.calibration).calibration.factor
        for own in (given, replace(given, scale=None))
    )
    return new / old


def choose_crosstalk(record: Record, model: Model | None, chosen: list[Chosen]) -> tuple[Matrix | None, str]:
    """The model's cross-talk matrix, in the signals' order; or else why it is not applied."""
    matrix = model.crosstalk if model else None
    if model is None or matrix is None:
        return None, ""
    known = set(record.names) <= set(model.names)
    part = part_of(matrix, [model.names.index(name) for name in record.names]) if known else None
    if part is None or (record.signals[0].calibration.mixed and not record.crosstalk):
        recorded = record.header and record.header.crosstalk
        kept = all(signal.calibration.mixed for signal in record.signals) and recorded in (None, matrix)
        return None, "" if kept else "it needs every one of its channels. Leave --column out"
    scaled = any("scale" in one.model.model_fields_set for one in chosen)
    if not (record.header or scaled) and any(newtons_per(signal.unit) for signal in record.signals):
        return None, "the file holds forces already. If it should be, give `scale = 1` in the set-up"
    return part, ""
