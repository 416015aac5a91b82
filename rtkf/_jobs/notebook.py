"""The commands' jobs for Python, taking what a notebook user has at hand."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from rtkf._crosstalk import part_of
from rtkf._doubt import Doubt, distinct
from rtkf._errors import InputError
from rtkf._files.record import Record, RecordStream
from rtkf._identify.result import Identification
from rtkf._jobs.choosing import Method, MethodName, StandOptions
from rtkf._jobs.estimating import Estimation
from rtkf._jobs.filtering import filter_into
from rtkf._jobs.identifying import channel_model, identify_signal, reading_doubts
from rtkf._jobs.loading import load_model, read_options
from rtkf._model import ChannelModel, Model
from rtkf._signal import Signal
from rtkf._smooth.estimate import Estimate
from rtkf._stand import Stand, StandLike
from rtkf._types import Floats, Progress, no_progress

Samples: TypeAlias = ArrayLike | Signal | Record
ModelLike: TypeAlias = StandLike | Model | str | Path | Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class _Identified(Identification):
    """What was found, with the model that the command would have written."""

    model: ChannelModel | None = field(default=None, repr=False)

    def as_model(self) -> Model:
        return _model_of([("force", self)])


def identify(
    reading: Samples,
    rate_hz: float | None = None,
    *,
    window_s: tuple[float, float] | None = None,
    force: Samples | None = None,
    step: bool = False,
    discharge_s: Sequence[float] = (),
) -> Identification:
    """Find the modes that ring in a reading, as `rtkf identify` does.

    >>> found = rtkf.identify(rtkf.read("firing.csv"))
    >>> round(found.modes[0].frequency_hz)
    62

    Args:
        reading: One channel: `(samples,)` evenly sampled, a `Signal`, or a `Record` with one signal.
            NaN or a mask marks a missing sample.
        rate_hz: Samples per second, for an array.
        window_s: Look only between these times. An array's first sample lies at 0.
        force: The measured input, on the same clock. It gives shares, gain and delay too.
        step: The input is a step of unknown size, such as a cut wire. It gives shares too.
        discharge_s: A piezoelectric sensor's time constants, which matter only with a known input.

    Raises:
        InputError: An argument is unusable, or the reading does not follow the stated input.
    """
    record = as_record(reading, rate_hz, one=True)
    signal = record.signals[0]
    known = None if force is None else as_record(force, signal.rate_hz, "force", one=True).signals[0]
    if known and len(known.values) != len(signal.values):
        raise InputError(
            f"the force has {len(known.values)} samples and the reading {len(signal.values)}. "
            "They must match."
        )
    stages = _stages(discharge_s)
    model, found = identify_signal(signal, window_s, known, step, stages, record.path.name)
    doubts = distinct((*found.doubts, *reading_doubts(signal)))
    return _Identified(**vars(replace(found, doubts=doubts)), model=model)


def estimate(
    reading: Samples,
    modes: ModelLike | None = None,
    rate_hz: float | None = None,
    *,
    method: MethodName = "adaptive",
    response_ms: float | None = None,
    at_rest: bool = False,
    progress: Progress | None = None,
    zero: bool = False,
    discharge_s: Sequence[float] = (),
) -> Estimate:
    """Estimate the force behind a whole record, as `rtkf filter` does.

    >>> record = rtkf.read("firing.csv")
    >>> result = rtkf.estimate(record, [rtkf.Mode(62, 0.02), rtkf.Mode(210, 0.015)], zero=True)
    >>> round(record["thrust"].values.max(), -2), round(result.force.max(), -1), result.doubts
    (1800.0, 1000.0, ())

    Args:
        reading: One channel, as `identify` takes it. For a balance's model, a `Record` or `(samples,
            channels)`; the result then has a column for each of the balance's channels.
        modes: The stand: its modes, an `Identification`, a `Model` or a model file. With None it is
            identified first. With no modes, the reading only loses its glitches, and `sd` is NaN.
        rate_hz: Samples per second, for an array.
        method: `adaptive` keeps edges sharp and averages steady stretches. `smooth` is linear and fast.
            `live` and `paper` lag behind the force, and give no `sd`.
        response_ms: Tunes `smooth` and `live` as it tunes `design`. `adaptive` tunes itself.
        at_rest: The stand is known to be still and unloaded before the first sample. Otherwise the
            record may start anywhere, even in mid-swing.
        progress: Called with the fraction done.
        zero: Take the quiet lead-in as no force.
        discharge_s: A piezoelectric sensor's time constants.
    """
    given = stand_options(modes, discharge_s)
    balance = given.model and given.model.balance
    record = (
        _of_balance(reading, rate_hz, balance.names) if balance else as_record(reading, rate_hz, one=True)
    )
    how = Method(method, response_ms, zero=zero, at_rest=at_rest)
    if not len(record.signals[0].values):
        return Estimate(*np.empty((2, 0, len(record.signals)) if balance else (2, 0)))
    estimation = Estimation(RecordStream.of(record), given, how)
    count = len(record.signals)  # the model may add sums
    signals, outcomes = estimation.whole(progress or no_progress).signals[:count], estimation.outcomes[:count]
    force = np.array([signal.estimate for signal in signals]).T
    sd = np.array([np.full(len(force), np.nan) if signal.sd is None else signal.sd for signal in signals]).T
    doubts = distinct(doubt for outcome in outcomes for doubt in outcome.doubts)
    columns = slice(None) if balance else 0
    return Estimate(force[:, columns], sd[:, columns], outcomes[0].unexplained, doubts)


def _of_balance(samples: Samples, rate_hz: float | None, names: Sequence[str]) -> Record:
    """A balance's readings, in the order of its model."""
    if isinstance(samples, Record | Signal):
        record = as_record(samples, rate_hz)
        places = [record.names.index(record[name].name) for name in names]
        signals = tuple(record.signals[place] for place in places)
        return replace(record, signals=signals, crosstalk=part_of(record.crosstalk, places))
    table: Any = np.ma.asarray(samples)
    if table.shape[1:] != (len(names),):
        raise InputError(
            f"this balance's readings must have the shape (samples, {len(names)}), not {table.shape}: "
            f"a column for each of {', '.join(names)}."
        )
    columns = (as_record(column, rate_hz, name) for column, name in zip(table.T, names, strict=True))
    return Record(Path("reading"), tuple(own.signals[0] for own in columns))


def filter_file(
    path: str | Path,
    out: str | Path,
    model: ModelLike | None = None,
    *,
    method: MethodName = "adaptive",
    response_ms: float | None = None,
    lag_ms: float | None = None,
    zero: bool = False,
    remove_drift: bool = False,
    discharge_s: Sequence[float] = (),
    scale: float | None = None,
    overwrite: bool = False,
    **reading: Any,
) -> tuple[Doubt, ...]:
    """Filter every force in a file into a recording, as `rtkf filter` does. Return the doubts.

    >>> rtkf.filter_file("firing.csv", "clean.tdms", [rtkf.Mode(62, 0.02), rtkf.Mode(210, 0.015)], zero=True)
    ()
    >>> round(rtkf.read("clean.tdms")["thrust"].estimate.max(), -1)
    1000.0

    Args:
        model: The stand, as `estimate` takes it.
        reading: The options of `read`. The other arguments are the command's options.
    """
    if isinstance(path, Record | Signal):
        raise InputError("filter_file takes the path of a file. For samples in memory, use rtkf.estimate.")
    stand = replace(stand_options(model, discharge_s), scale=scale)
    how = Method(method, response_ms, lag_ms, zero=zero, remove_drift=remove_drift)
    return filter_into(Path(path), Path(out), read_options(**reading), stand, how, overwrite).doubts


def save_model(
    found: StandLike | Model | Mapping[str, Identification], path: str | Path, *, overwrite: bool = False
) -> None:
    """Write a model file, as `rtkf identify --out` does. A dict gives several channels by name.

    >>> rtkf.save_model(rtkf.identify(rtkf.read("firing.csv")), "stand.toml")
    >>> round(rtkf.load_model("stand.toml").stand.modes[0].frequency_hz)
    62
    """
    if isinstance(found, Identification):
        found = {"force": found}
    if isinstance(found, Mapping):
        found = _model_of(found.items())
    model = found if isinstance(found, Model) else Model((ChannelModel.of("force", Stand.of(found)),))
    model.save(path, overwrite)


def _model_of(pairs: Iterable[tuple[str, Identification]]) -> Model:
    """The modes as they now stand, with what their signal gave the model: units, discharge and doubts."""
    models = []
    for name, found in pairs:
        keys = channel_model(Signal(name, "", np.empty(0), 1.0), found).stated()
        if isinstance(found, _Identified) and found.model:
            keys |= found.model.stated(only={"unit", "raw_unit", "gain", "discharge_s", "doubts"})
        models.append(ChannelModel.model_validate(keys))
    return Model(tuple(models))


def stand_options(given: ModelLike | None, discharge_s: Sequence[float]) -> StandOptions:
    """What any of the ways to describe a stand comes to."""
    stages = _stages(discharge_s)
    if isinstance(given, Identification):
        given = _model_of([("force", given)])
    if isinstance(given, str | Path | Mapping):
        given = load_model(given)
    if given is None or isinstance(given, Model):
        return StandOptions(None, given, stages)
    return StandOptions(Stand.of(given), None, stages)


def _stages(discharge_s: Sequence[float] | None) -> tuple[float, ...]:
    return () if discharge_s is None else tuple(np.atleast_1d(discharge_s).tolist())


def as_record(
    samples: Samples, rate_hz: float | None, name: str = "reading", one: bool = False, unit: str = ""
) -> Record:
    """Whatever holds the samples, as a record. `one` refuses several signals."""
    if isinstance(samples, Signal):
        samples = Record(Path(samples.name), (samples,))
    if isinstance(samples, Record):
        if rate_hz is not None and not math.isclose(rate_hz, samples.rate_hz, rel_tol=1e-6):
            raise InputError(
                f"the {name} is sampled at {samples.rate_hz:g} Hz, not {rate_hz:g}. Leave rate_hz out."
            )
        if one and len(samples.signals) > 1:
            raise InputError(f"the record has several signals. Pick one, as in record[{samples.names[0]!r}].")
        return samples
    if rate_hz is None or not 0 < rate_hz < math.inf:
        raise InputError(f"the sample rate must be above 0 Hz and finite, not {rate_hz}. Give rate_hz.")
    try:
        values: Floats = np.ma.filled(np.ma.masked_invalid(np.ma.asarray(samples, dtype=float)), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"the {name} must be an array of numbers. Open a file with rtkf.read.") from None
    if values.ndim != 1:
        raise InputError(f"the {name} must have the shape (samples,), not {values.shape}. Pass one channel.")
    return Record(Path(name), (Signal(name, unit, values, float(rate_hz)),))
