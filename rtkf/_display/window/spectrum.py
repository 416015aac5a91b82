"""The spectrum of what is in view, before and after the filter, with the model's modes marked."""

import math
import time

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGraphicsItem, QGraphicsSimpleTextItem, QVBoxLayout, QWidget

from rtkf._display.timebase import Timebase
from rtkf._display.window import theme
from rtkf._display.window.canvas import Axis, Canvas, Curve, Ticks
from rtkf._display.window.job import Job
from rtkf._figures.drawing import spectrum
from rtkf._stream.monitor import ChannelStatus
from rtkf._types import Floats
from rtkf._units import with_unit

_EVERY_S = 0.5
_MOST_SAMPLES = 1 << 18
_MOST_DECADES = 7


class Spectrum(QWidget):
    """Amplitude against frequency. The curves hold the logarithms of both."""

    def __init__(self) -> None:
        super().__init__()
        self.heading, canvas = theme.Caption(), Canvas()
        self._left, self._view = canvas.add_view()
        self._bottom = Axis("bottom")
        self._bottom.linkToView(self._view)
        canvas.addItem(self._bottom, 1, 1)
        self._grid = Curve(self._view, theme.RULE)
        self.marks = Curve(self._view, theme.MODE)
        self.marks.setPen(theme.MODE, style=Qt.PenStyle.DashLine)
        self.reading = Curve(self._view, theme.READING)
        self.estimate = Curve(self._view, theme.ESTIMATE)
        self.labels: list[QGraphicsSimpleTextItem] = []
        self._job = Job(self, self._draw)
        self._asked: object = None
        self._asked_at = 0.0
        self._subject = (ChannelStatus("", ""), 0.0)
        theme.fill(QVBoxLayout(self), self.heading, (canvas, 1), gap=0)

    def refresh(self, timebase: Timebase, index: int, channel: ChannelStatus) -> None:
        """Ask for the next spectrum, when it is due."""
        history = timebase.history
        first, last = timebase.selection
        start, stop = max(first, last + 1 - _MOST_SAMPLES), last + 1
        wanted = (history, index, channel.modes, start, stop, self.size())
        if wanted != self._asked and not self._job.busy and time.monotonic() - self._asked_at > _EVERY_S:
            self._asked, self._asked_at = wanted, time.monotonic()
            samples, rate_hz = history.read(start, stop, index)[:2].astype(float), history.rate_hz
            self.estimate.setVisible(index not in history.unfiltered)
            self._subject = channel, samples.shape[1] / rate_hz
            self._job.start(lambda: [spectrum(values, rate_hz, bins=300) for values in samples])

    def _draw(self, spectra: list[tuple[Floats, Floats]]) -> None:
        channel, span_s = self._subject
        self.heading.put(
            f"Spectrum of {span_s:.3g} s  ·  {with_unit(channel.name, channel.unit)}", theme.MUTED
        )
        logs = [(np.log10(hz), np.log10(np.maximum(amplitude, 1e-30))) for hz, amplitude in spectra]
        for curve, (x, y) in zip((self.reading, self.estimate), logs, strict=True):
            curve.setData(x, y, antialias=True)
        x, y = logs[0]
        if len(x) < 2:
            return
        modes_hz = sorted(mode.frequency_hz for mode in channel.modes)
        left = max(x[0], min([x[-1] - 2.5, *(math.log10(hz / 10) for hz in modes_hz)]))
        right = min(x[-1], math.log10(30 * modes_hz[-1])) if modes_hz else x[-1]
        y = y[x >= left]
        top = math.ceil(2 * y.max()) / 2 + 0.5
        bottom = max(math.floor(2 * y.min()) / 2 - 0.7, top - _MOST_DECADES)
        self._view.setRange(xRange=(left, max(right, left + 0.1)), yRange=(bottom, top), padding=0)
        x_ticks = [
            (at, f"{hz / 1e3:g} kHz" if hz >= 1e3 else f"{hz:g} Hz") for at, hz in _log_ticks(left, right)
        ]
        y_ticks: Ticks = [(at, f"{10.0**at:g}") for at in range(math.ceil(bottom), math.floor(top) + 1)]
        self._bottom.setTicks([x_ticks])
        self._left.setTicks([y_ticks])
        self._grid.rule(x_ticks, y_ticks)
        self._mark(modes_hz, bottom, top)

    def _mark(self, modes_hz: list[float], bottom: float, top: float) -> None:
        """Rule each mode, and label it a line lower than the last so that close ones stay legible."""
        self.marks.rule([(math.log10(hz), "") for hz in modes_hz], [])
        while len(self.labels) < len(modes_hz):
            label = QGraphicsSimpleTextItem()
            label.setFlag(QGraphicsItem.GraphicsItemFlag.ItemIgnoresTransformations)
            label.setFont(theme.font(13, True))
            label.setBrush(pg.mkBrush(theme.MODE))
            self._view.addItem(label, ignoreBounds=True)
            self.labels.append(label)
        left, right = self._view.viewRange()[0]
        pixel = (right - left) / max(1.0, self._view.width())
        line = 17 * (top - bottom) / max(1.0, self._view.height())
        for index, label in enumerate(self.labels):
            label.setText(f" {modes_hz[index]:.4g} Hz" if index < len(modes_hz) else "")
            if index < len(modes_hz):
                x = min(math.log10(modes_hz[index]), right - pixel * (label.boundingRect().width() + 4))
                label.setPos(x, top - line * (0.2 + index % 8))


def _log_ticks(left: float, right: float) -> list[tuple[float, float]]:
    """Round frequencies between two logarithms, each as its logarithm and itself."""
    factors = (1,) if right - left > 2 else (1, 3)
    values = (
        factor * 10.0**power for power in range(math.floor(left), math.ceil(right)) for factor in factors
    )
    return [(math.log10(hz), hz) for hz in values if left <= math.log10(hz) <= right]
