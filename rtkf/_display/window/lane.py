"""One channel's reading and estimate against time."""

import math
from dataclasses import dataclass

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QHBoxLayout, QWidget

from rtkf._display.history import BAND, ESTIMATE, READING, History, Samples
from rtkf._display.timebase import Columns, Envelope, round_ticks
from rtkf._display.window import theme
from rtkf._display.window.canvas import Canvas, Curve, Ticks
from rtkf._display.window.cards import LanePanel
from rtkf._types import Floats

_DOT_PIXELS = 8  # between samples, from which each gets a dot
_SMOOTH_SAMPLES = 300  # in view, up to which smooth lines are cheap enough
_BRIEF = 0.02  # of the view
_DWARFING = 1.5  # times the range of the rest


@dataclass(frozen=True)
class Framing:
    """What a lane draws, and to what scale.

    Attributes:
        fits_estimate: The scale ignores the reading, and brief kicks in the estimate too.
        limits: The ends of the axis, if the operator has set them.
        level: A value that the automatic scale must take in.
    """

    shows_reading: bool = True
    fits_estimate: bool = False
    limits: tuple[float, float] | None = None
    level: float | None = None


def _centres(columns: Columns) -> Floats:
    return np.linspace(0.5, columns.count - 0.5, columns.count)


def _set_bars(curve: Curve, x: Floats, low: Floats | float, high: Floats | float) -> None:
    ends = np.empty((len(x), 2))
    ends[:, 0], ends[:, 1] = low, high
    curve.setData(x.repeat(2), ends.ravel(), connect="pairs", skipFiniteCheck=True, antialias=False)


def _value_ticks(low: float, high: float, height: int) -> Ticks:
    """Ticks whose labels fit. Even the flattest lane gets two, as one alone gives no scale."""
    margin = min(0.3, 8 / height) * (high - low)
    low, high = low + margin, high - margin
    ticks = round_ticks(low, high, min(height / 22, 3 + height / 80))
    if len(ticks) < 2:
        fine = round_ticks(low, high, 12)
        ticks = [fine[0], fine[-1]]
    return ticks


def _without_kicks(lows: Samples, highs: Samples) -> tuple[Samples, Samples]:
    """The values, less a few that would dwarf the rest, as the kick that ejects a parachute does."""
    lows, highs = lows[~np.isnan(lows)], highs[~np.isnan(highs)]
    if not len(lows):
        return lows, highs
    low, high = np.quantile(lows, _BRIEF, method="lower"), np.quantile(highs, 1 - _BRIEF, method="higher")
    reach = _DWARFING * (float(high) - float(low)) or np.inf
    return lows[lows >= np.float64(low) - reach], highs[highs <= np.float64(high) + reach]


class Lane(QWidget):
    """Draws in pixel columns, so that scrolling changes the curves and nothing else."""

    def __init__(self) -> None:
        super().__init__()
        self.channel = 0
        self.panel, self.canvas = LanePanel(), Canvas()
        self._axis, self.view = self.canvas.add_view()
        self._grid = Curve(self.view, theme.RULE)
        self.gaps = Curve(self.view, theme.ALARM)
        self.reading = Curve(self.view, theme.READING)
        self.band = Curve(self.view, theme.BAND)
        self.estimate = Curve(self.view, theme.ESTIMATE)
        self.dots = pg.ScatterPlotItem(pen=None, brush=theme.INK, size=5)
        self.view.addItem(self.dots, ignoreBounds=True)
        self._envelope: Envelope | None = None
        self._drawn: object = None
        self._scale = (0, 0, 0.0, 0.0)
        self._ticks: Ticks = []
        self._pen_width = 1
        self._framing, self._fitted = Framing(), slice(None)
        theme.fill(QHBoxLayout(self), self.panel, (self.canvas, 1), gap=0)

    def draw(self, history: History, columns: Columns, time_ticks: Ticks, framing: Framing) -> None:
        """Bring the traces up to date."""
        wanted = (history, history.end, self.channel, columns, self.height(), framing)
        if wanted == self._drawn:
            return
        if framing != self._framing:
            self._scale = (0, 0, 0.0, 0.0)
        self._drawn, self._framing = wanted, framing
        filtered = self.channel not in history.unfiltered
        self.reading.setVisible(framing.shows_reading or not filtered)
        self.estimate.setVisible(filtered)
        self.band.setVisible(history.has_band)
        both = framing.shows_reading and not framing.fits_estimate
        self._fitted = slice(READING if both else ESTIMATE, None)
        if columns.samples >= 1:
            gaps = self._draw_envelope(history, columns)
        else:
            gaps = self._draw_samples(history, columns)
        if len(gaps) or self.gaps.isVisible():
            low, high = self.view.viewRange()[1]
            _set_bars(self.gaps, gaps, low, low + 8 * (high - low) / max(8, self.height()))
            self.gaps.setVisible(len(gaps) > 0)
        self._grid.rule(time_ticks, self._ticks)

    def _draw_envelope(self, history: History, columns: Columns) -> Floats:
        """One bar a column, from its lowest sample to its highest. Return the columns with gaps."""
        envelope = self._envelope
        if envelope is None or not envelope.fits(history, self.channel, columns):
            envelope = self._envelope = Envelope(history, self.channel, columns)
        envelope.update(columns)
        pixel = self._frame(columns, envelope.low, envelope.high)
        self._use_pen(1)
        # The reading's bars are joined. The estimate's spread to the next column, as a thick pen's would.
        low, high = envelope.low.copy(), envelope.high.copy()
        centres = _centres(columns)
        present = ~np.isnan(low)
        low[0, 1:] = np.fmin(low[0, 1:], envelope.high[0, :-1])
        high[0, 1:] = np.fmax(high[0, 1:], envelope.low[0, :-1])
        low[1, 1:] = np.fmin(low[1, 1:], envelope.low[1, :-1])
        high[1, 1:] = np.fmax(high[1, 1:], envelope.high[1, :-1])
        for row, (curve, margin) in enumerate([(self.reading, 0.5 * pixel), (self.estimate, pixel)]):
            if curve.isVisible():
                shown = np.flatnonzero(present[row])
                self._draw_bars(curve, centres[shown], low[row, shown] - margin, high[row, shown] + margin)
        if history.has_band:
            self._draw_bars(self.band, centres, low[BAND][0], high[BAND][1])
        self.dots.hide()
        return centres[envelope.broken]

    def _draw_bars(self, curve: Curve, x: Floats, low: Samples | Floats, high: Samples | Floats) -> None:
        """Draw the parts of the bars that are in view."""
        bottom, top = self._scale[2:]
        seen = np.flatnonzero((low <= top) & (high >= bottom))
        _set_bars(curve, x[seen], np.maximum(low[seen], bottom), np.minimum(high[seen], top))

    def _draw_samples(self, history: History, columns: Columns) -> Floats:
        """Every sample, joined by lines. Return the columns with gaps."""
        start = max(history.start, math.floor(columns.first * columns.samples))
        stop = math.ceil((columns.first + columns.count) * columns.samples) + 1
        samples = history.read(start, stop, self.channel).copy()
        x = columns.x_of(np.arange(start, start + samples.shape[1], dtype=float))
        self._frame(columns, samples, samples)
        self._use_pen(2)
        for curve, values in zip((self.reading, self.estimate), samples, strict=False):
            curve.setData(
                x, values, connect="finite", skipFiniteCheck=False, antialias=len(x) < _SMOOTH_SAMPLES
            )
        centres = _centres(columns)
        if history.has_band and len(x):
            low, high = (np.interp(centres, x, edge, left=np.nan, right=np.nan) for edge in samples[BAND])
            self._draw_bars(self.band, centres, low, high)
        self.dots.setVisible(columns.samples * _DOT_PIXELS < 1)
        if self.dots.isVisible():
            known = ~np.isnan(samples[1])
            self.dots.setData(x[known], samples[1, known])
        missing = np.isnan(samples[:2]).any(axis=0)
        if not missing.any():
            return np.empty(0)
        return centres.compress(np.interp(centres, x, missing, left=0, right=0) >= 0.5)

    def _use_pen(self, width: int) -> None:
        if width != self._pen_width:
            self._pen_width = width
            self.reading.setPen(theme.READING, width=width)
            self.estimate.setPen(theme.ESTIMATE, width=width)

    def _frame(self, columns: Columns, lows: Samples, highs: Samples) -> float:
        """Set the axis for these values, and return a pixel's worth."""
        low, high = self._framing.limits or self._fit(lows[self._fitted], highs[self._fitted])
        height = max(1, self.height())
        if (scale := (columns.count, height, low, high)) != self._scale:
            self._scale = scale
            self.view.setRange(xRange=(0, columns.count), yRange=(low, high), padding=0)
            self._ticks = _value_ticks(low, high, height)
            self._axis.setTicks([self._ticks])
        return (high - low) / height

    def _fit(self, lows: Samples, highs: Samples) -> tuple[float, float]:
        """The ends of an axis that fits the values, but holds still while they fit fairly."""
        if self._framing.fits_estimate:
            lows, highs = _without_kicks(lows, highs)
        level = np.nan if self._framing.level is None else self._framing.level
        least = float(np.fmin.reduce(lows, axis=None, initial=level))
        most = float(np.fmax.reduce(highs, axis=None, initial=level))
        if math.isnan(least):
            least = most = 0.0
        size = max(most - least, 1e-4 * max(abs(least), abs(most))) or 1.0
        low, high = self._scale[2:]
        if low < least - 0.02 * size and most + 0.02 * size < high and high - low < 2 * size:
            return low, high
        return (least + most) / 2 - 0.62 * size, (least + most) / 2 + 0.62 * size

    def height_of(self, value: float) -> float:
        """How far up the lane a value lies, from 0 to 1."""
        low, high = self._scale[2:]
        return (value - low) / (high - low)
