"""What `Estimation` does for channels that cannot be taken one at a time: a balance's, and sums."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from rtkf._chain.carrying import Recalibrator
from rtkf._doubt import Doubt
from rtkf._errors import InputError
from rtkf._files.column_sums import summed
from rtkf._files.record import Record, RecordStream
from rtkf._jobs.choosing import Chosen, Method, StandOptions, choose_crosstalk, choose_model
from rtkf._model import ChannelModel, Model
from rtkf._signal import Signal
from rtkf._types import Floats


def recalibrator(head: Record, chosen: list[Chosen], given: StandOptions) -> tuple[Recalibrator, str]:
    """What calibrates the channels together, and why a given cross-talk matrix has no part in that."""
    crosstalk, why_not = choose_crosstalk(head, given.model, chosen)
    from_raw = bool(given.model and given.model.from_raw and not given.scale)
    return Recalibrator(head, [one.model for one in chosen], crosstalk, from_raw), why_not


def with_sums(source: RecordStream, given: StandOptions, method: Method) -> RecordStream:
    """The record with each sum of the model worked out afresh, from its parts' calibrated readings."""
    head = source.head
    model = given.ties(head.model)
    sums = [own for own in (model.channels if model else ()) if own.sum and set(own.sum) <= set(head.names)]
    if not sums:
        return source
    measured = [name for name in head.names if name not in [own.name for own in sums]]
    parts = head.only(measured)
    chosen = [choose_model(parts, signal, given, method) for signal in parts.signals]
    calibrator, _ = recalibrator(parts, chosen, given)

    def extended(piece: Record, readings: Record) -> Record:
        signals = [
            summed(
                own.name,
                own.unit if own.calibration.factor == 1 and not given.scale else "",
                [(readings[name], weight) for name, weight in (own.sum or {}).items()],
                whole=not method.causal,
            )
            for own in sums
        ]
        return piece.only(measured).extended(signals)

    def pieces() -> Iterator[Record]:
        return (extended(piece, calibrator.apply(piece.only(measured))) for piece in source.pieces())

    return RecordStream(extended(head, calibrator.head), source.samples, pieces)


def whole_balances(chosen: list[Chosen], origin: Path, given: Model | None) -> list[Chosen]:
    """Refuse a given balance that lacks channels. A recorded one falls apart, with a doubt."""
    names = [one.model.name for one in chosen]
    result = []
    for one in chosen:
        if missing := [
            name for name in (one.model.balance.names if one.model.balance else ()) if name not in names
        ]:
            listed = ", ".join(map(repr, missing))
            if given:
                raise InputError(
                    f"the balance of {given.origin} needs all of its channels, but {listed} did not come "
                    f"from {origin}. Use the same names in both, and leave --column out."
                )
            message = f"It was filtered without {listed}, with which it shares its modes. Leave --column out."
            doubt = Doubt("model.uncoupled", message, one.model.name)
            one = Chosen(ChannelModel.model_validate(one.model.stated()), "signal", (*one.doubts, doubt))
        result.append(one)
    return result


def places_in_balance(models: Sequence[ChannelModel]) -> list[int]:
    """Where the balance's readings lie among these channels, in its own order."""
    balance, names = next((own.balance for own in models if own.balance), None), [own.name for own in models]
    return [names.index(name) for name in balance.names] if balance else []


def added_up(signal: Signal, model: ChannelModel, done: Sequence[Signal]) -> tuple[Floats, Floats]:
    """A sum's estimate and sd, from its parts'. Their errors may well be alike, so those add up in full."""
    parts = [
        (own, model.sum[own.name] * signal.calibration.factor)
        for own in done
        if model.sum and own.name in model.sum
    ]
    force = np.sum([weight * own.estimate for own, weight in parts if own.estimate is not None], axis=0)
    return force, np.sum([abs(weight) * own.sd for own, weight in parts if own.sd is not None], axis=0)
