"""A source with more channels than its device has: the set-up's sums, which it works out block by block."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rtkf._chain.carrying import Recalibrator
from rtkf._chain.summing import Sums
from rtkf._files.column_sums import summed
from rtkf._model import ChannelModel
from rtkf._stand import Matrix
from rtkf._stream.wiring import stream_record
from rtkf._types import Floats
from rtkf.driver import Block, Channel, Settings, Source, Stream


class SummedSource(Source[Any, Any]):
    """Delivers the device's raw numbers, and after them each sum of their calibrated readings."""

    def __init__(
        self, device: Source[Any, Any], channels: Sequence[ChannelModel], crosstalk: Matrix | None
    ) -> None:
        sums = (Channel(own.name, own.name, Settings()) for own in channels if own.sum)
        super().__init__(device.settings, (*device.channels, *sums), device.context)
        self._device, self._models, self._crosstalk = device, channels, crosstalk
        self._sums = Sums(channels)

    def open(self) -> Stream:
        stream, count = self._device.open(), len(self._device.channels)
        measured = self._models[:count]
        record = stream_record(stream, [own.name for own in measured], Path())
        calibrated = Recalibrator(record, measured, self._crosstalk, False)
        self._calibrator = calibrated.calibrator
        signals = [
            summed(
                self._models[place].name,
                self._models[place].unit if self._models[place].calibration.factor == 1 else "",
                [(calibrated.head.signals[part], weight) for part, weight in terms],
                whole=False,
            )
            for place, terms in self._sums.terms.items()
        ]
        self._readings(np.empty((0, count)))
        firsts = [terms[0][0] for terms in self._sums.terms.values()]
        return replace(
            stream,
            units=(*(stream.units or ("",) * count), *(signal.unit for signal in signals)),
            limits=stream.limits and (*stream.limits, *[(-np.inf, np.inf)] * len(signals)),
            delays_s=stream.delays_s and (*stream.delays_s, *(stream.delays_s[first] for first in firsts)),
            record=stream.record and stream.record.extended(signals),
        )

    def start(self) -> None:
        self._device.start()

    def read(self) -> Block | None:
        block = self._device.read()
        return block and self._extended(block)

    def drain(self) -> Iterable[Block]:
        return map(self._extended, self._device.drain())

    def close(self) -> None:
        self._device.close()

    def _extended(self, block: Block) -> Block:
        if block.samples.shape[1:] != (len(self._device.channels),):
            return block  # the run says what is wrong with it
        truth = None if block.truth is None else self._readings(block.truth)
        return replace(block, samples=self._readings(block.samples), truth=truth)

    def _readings(self, raw: Floats) -> Floats:
        readings, rows = np.array(raw, np.float64, order="C"), np.empty((len(raw), len(self._models)))
        self._calibrator.apply(readings, readings)
        rows[:, : raw.shape[1]] = readings
        self._sums.fill(rows)
        rows[:, : raw.shape[1]] = raw
        return rows
