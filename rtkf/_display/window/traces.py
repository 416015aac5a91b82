"""The lanes of the channels in view, their time axis, and what the mouse does to them."""

import math

from PySide6 import QtCore
from PySide6.QtCore import QEvent, QPoint, Qt
from PySide6.QtGui import QMouseEvent, QResizeEvent, QWheelEvent
from PySide6.QtWidgets import QGridLayout, QVBoxLayout, QWidget

from rtkf._display.history import READING, History
from rtkf._display.timebase import Columns, Timebase, round_ticks
from rtkf._display.window import theme
from rtkf._display.window.canvas import AXIS_HEIGHT, AXIS_WIDTH, Axis, Canvas, Ticks
from rtkf._display.window.cards import Subject, area_name
from rtkf._display.window.lane import Framing, Lane
from rtkf._display.window.overlay import Overlay, Rule
from rtkf._display.wording import figures, moment
from rtkf._numbers import quantity
from rtkf._signal import Signal
from rtkf._units import with_unit

PAGE = 16
_MOST_ROWS = 8
_DRAG_PIXELS = 8


def _time_ticks(history: History, columns: Columns, width: int) -> Ticks:
    """Round times, as many as their labels leave room for, each in the middle of its column."""
    ends_s = [history.time_s(k * columns.samples) for k in (columns.first, columns.first + columns.count)]
    letters = max(len(text) for _, text in round_ticks(ends_s[0], ends_s[1], 8) or [(0, "")])
    return [
        (math.floor(history.index_at(time_s) / columns.samples) - columns.first + 0.5, f"{text} s")
        for time_s, text in round_ticks(ends_s[0], ends_s[1], width / max(60, 9 * letters + 28))
    ]


def _rules(marks: list[tuple[int, str]], columns: Columns, colour: str, labelled: bool) -> tuple[Rule, ...]:
    """A line for each of these samples that is in view."""
    places = (((index / columns.samples - columns.first) / columns.count, text) for index, text in marks)
    return tuple(Rule(at, text * labelled, colour) for at, text in places if 0 <= at <= 1)


class Ruler(Canvas):
    """The time axis under a column of lanes."""

    def __init__(self) -> None:
        super().__init__()
        self.ticks: Ticks = []
        self._axis = Axis("bottom")
        self.addItem(self._axis)
        self.setFixedHeight(AXIS_HEIGHT)

    def draw(self, indent: int, columns: Columns, ticks: Ticks) -> None:
        """Label these columns, which start `indent` pixels from the left."""
        if self.ci.getContentsMargins()[0] != indent:
            self.ci.setContentsMargins(indent, 0, 0, 0)
        if ticks != self.ticks:
            self.ticks = ticks
            self._axis.setRange(0, columns.count)
            self._axis.setTicks([ticks])


class Traces(QWidget):
    """Shows the page of channels that holds the chosen one, or that one alone.

    Attributes:
        frames: How many times the traces have been painted.
        ranges: The ends of each axis that the operator has set, by channel.
        measurement: What the cursors measure, while there are any.
    """

    changed = QtCore.Signal()

    def __init__(self, subject: Subject) -> None:
        super().__init__()
        self.subject, self.timebase = subject, Timebase(subject.history)
        self.chosen, self.alone, self.frames = 0, False, 0
        self.shows_reading, self.fits_estimate = True, False
        self.ranges: dict[int, tuple[float, float]] = {}
        self._count = len(subject.status.channels)
        self._pool = [Lane() for _ in range(min(PAGE, self._count))]
        self._pool[0].canvas.painted.connect(self._count_frame)
        self.rulers = [Ruler(), Ruler()]
        self.measurement = theme.Caption(bold=True)
        self._pointer: QPoint | None = None
        self._pressed_at: QPoint | None = None
        self._dragging = False
        self._gripped: int | None = None  # the cursor that is being dragged
        self._grid = QGridLayout()
        self._grid.setVerticalSpacing(4)
        self._grid.setHorizontalSpacing(8)
        theme.fill(QVBoxLayout(self), (self._grid, 1), self.measurement, gap=0)
        self.setMouseTracking(True)
        self.lanes: list[Lane] = []
        self._arrange()

    @property
    def held(self) -> bool:
        """The picture stands still while the run goes on."""
        return self.timebase.paused and not self.subject.ended

    @property
    def chosen_lane(self) -> Lane:
        """The chosen channel is always on show."""
        return next(lane for lane in self.lanes if lane.channel == self.chosen)

    def _count_frame(self) -> None:
        self.frames += 1

    def choose(self, channel: int) -> None:
        """Make this the channel of the large read-outs, the spectrum and the tuning controls."""
        self.chosen = min(max(channel, 0), self._count - 1)
        self._arrange()
        self.changed.emit()

    def step(self, channels: int) -> None:
        """Choose a later or an earlier channel."""
        self.choose(self.chosen + channels)

    def toggle_reading(self) -> None:
        """Hide the readings, or show them."""
        self.shows_reading = not self.shows_reading

    def toggle_fit(self) -> None:
        """Scale every lane to its estimate alone, or to its reading too."""
        self.fits_estimate = not self.fits_estimate
        self.ranges.clear()

    def fetch(self, cursor: int) -> None:
        """Bring cursor 0 or 1 to the pointer."""
        if self._pointer is not None:
            self.timebase.place_cursor(cursor, self._across(self._pointer))

    def go_to(self, time_s: float) -> None:
        """Bring a time that is still held to the middle of the view."""
        history, half = self.timebase.history, self.timebase.span / 2
        if history.start <= (index := history.index_at(time_s)) <= history.end:
            half = min(half, max(history.rate_hz, 50))
            self.timebase.show(index - half, index + half)

    def toggle_alone(self) -> None:
        """Show only the chosen channel, or all again."""
        self.alone = not self.alone
        self.choose(self.chosen)

    def _arrange(self) -> None:
        first = self.chosen if self.alone else self.chosen // PAGE * PAGE
        channels = range(first, first + 1 if self.alone else min(first + PAGE, self._count))
        for lane, channel in zip(self._pool, channels, strict=False):
            lane.channel = channel
        if len(channels) == len(self.lanes):
            return
        self.lanes = self._pool[: len(channels)]
        sides = math.ceil(len(channels) / _MOST_ROWS)
        rows = math.ceil(len(channels) / sides)
        widgets: list[QWidget] = [*self._pool, *self.rulers]
        for widget in widgets:
            self._grid.removeWidget(widget)
            widget.setParent(self)
            widget.hide()
        for index, lane in enumerate(self.lanes):
            self._grid.addWidget(lane, index % rows, index // rows)
            lane.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
            lane.panel.setVisible(len(channels) > 1)
            lane.show()
        for side, ruler in enumerate(self.rulers):
            self._grid.setColumnStretch(side, side < sides)
            if side < sides:
                self._grid.addWidget(ruler, rows, side)
                ruler.show()
        for row in range(_MOST_ROWS + 1):
            self._grid.setRowStretch(row, row < rows)
        self._size_panels()

    def _size_panels(self) -> None:
        share = 0.135 if len(self.lanes) <= _MOST_ROWS else 0.1
        for lane in self.lanes:
            lane.panel.setFixedWidth(max(104, round(share * self.width())))

    def draw(self) -> None:
        """Bring the traces and the time axis up to date."""
        first, history = self.lanes[0], self.timebase.history
        width = max(16, first.canvas.width() - AXIS_WIDTH)
        columns = self.timebase.columns(round(width * self.devicePixelRatioF()))
        ticks = _time_ticks(history, columns, width)
        for ruler in self.rulers:
            ruler.draw(first.canvas.x() + AXIS_WIDTH, columns, ticks)
        ringing = self.subject.ringing()
        cursors = [(index, f"{number}") for number, index in enumerate(self.timebase.cursors, 1)]
        markers = [(note.index, note.text) for note in self.subject.markers]
        for lane in self.lanes:
            channel = self.subject.status.channels[lane.channel]
            level, limits = channel.trigger_level, self.ranges.get(lane.channel)
            lane.draw(history, columns, ticks, Framing(self.shows_reading, self.fits_estimate, limits, level))
            line = level and Rule(lane.height_of(level), f"trigger {level:g} {channel.unit}", theme.CAUTION)
            faults = ["CLIPPED"] * bool(channel.clipped_samples) + ["RINGING"] * (channel.name in ringing)
            overlay = Overlay(
                _rules(cursors, columns, theme.INK, labelled=lane.channel == self.chosen),
                _rules(markers, columns, theme.MARKER, labelled=lane is first),
                line if line and 0 <= line.at <= 1 else None,
                ", ".join(faults),
            )
            lane.canvas.cover(overlay)

    def refresh_numbers(self) -> None:
        """Bring the lanes' read-outs and the cursors' up to date."""
        for lane in self.lanes if len(self.lanes) > 1 else ():
            lane.panel.refresh(self.subject, lane.channel, lane.channel == self.chosen)
        self.measurement.setVisible(bool(self.timebase.cursors))
        if self.timebase.cursors:
            self._measure()

    def _measure(self) -> None:
        history, (one, two) = self.timebase.history, self.timebase.cursors
        unit = self.subject.status.channels[self.chosen].unit
        found = self.subject.between(history, self.chosen, self.timebase.selection)
        first, second = (self._values_at(index, self.chosen)[1] for index in (one, two))
        impulse, impulse_unit, doubt = figures(found, unit)[2]
        apart = quantity((two - one) / history.rate_hz, "s")
        parts = [
            f"{area_name(unit)} {impulse} {impulse_unit}" + f"? ({doubt})" * bool(doubt),
            f"Δ {quantity(second - first, unit, scale=first)} in {apart}",
            f"1: {quantity(first, unit)} at {moment(history, one)}",
            f"2: {quantity(second, unit)} at {moment(history, two)}",
        ]
        self.measurement.put("  ·  ".join(parts), theme.CAUTION if doubt else theme.INK, theme.PANEL)

    def reading(self, index: int, span: tuple[int, int]) -> Signal:
        """A copy of a channel's reading, from one sample to another, with the doubts about its origin."""
        history, channel = self.timebase.history, self.subject.status.channels[index]
        values = history.read(span[0], span[1] + 1, index)[READING].astype(float)
        doubts = tuple(
            doubt
            for doubt in self.subject.status.doubts
            if doubt.subject in ("file", "source") and doubt.channel in (None, channel.name)
        )
        start_s = history.time_s(span[0])
        return Signal(channel.name, channel.unit, values, history.rate_hz, start_s, doubts=doubts)

    def title_of(self, index: int) -> str:
        """A channel's name and unit."""
        channel = self.subject.status.channels[index]
        return with_unit(channel.name, channel.unit)

    def description(self) -> str:
        """What is in view, or under the pointer."""
        parts = ["PAUSED: the run goes on"] * self.held
        if sample := self._under_pointer():
            return "  ·  ".join(["PAUSED"] * self.held + [sample])
        if len(self.lanes) == 1:
            parts.append(self.title_of(self.chosen))
        elif len(self.lanes) < self._count:
            parts.append(
                f"channels {self.lanes[0].channel + 1}–{self.lanes[-1].channel + 1} of {self._count}"
            )
        return "  ·  ".join(
            [*parts, f"{quantity(self.timebase.span / self.timebase.history.rate_hz, 's', 3)} in view"]
        )

    def _under_pointer(self) -> str:
        if not self.timebase.paused or self._pointer is None or not (lane := self._lane_at(self._pointer)):
            return ""
        history, index = self.timebase.history, self.timebase.index_at(self._across(self._pointer))
        unit = self.subject.status.channels[lane.channel].unit
        reading, estimate = (quantity(value, unit) for value in self._values_at(index, lane.channel))
        return f"{moment(history, index)}: reading {reading}" + f", estimate {estimate}" * (
            lane.channel not in history.unfiltered
        )

    def _values_at(self, index: int, channel: int) -> list[float]:
        """The reading and the estimate."""
        return self.timebase.history.read(index, index + 1, channel)[:2].ravel().tolist() or [math.nan] * 2

    def _lane_at(self, point: QPoint) -> Lane | None:
        return next((lane for lane in self.lanes if lane.geometry().contains(point)), None)

    @property
    def _plot_width(self) -> int:
        return int(max(1, self.lanes[0].canvas.width() - AXIS_WIDTH))

    def _across(self, point: QPoint) -> float:
        """How far across its column of plots a point lies, from 0 to 1."""
        lane = self.lanes[-1] if point.x() >= self.lanes[-1].x() else self.lanes[0]
        return float(min(max((point.x() - lane.x() - lane.canvas.x() - AXIS_WIDTH) / self._plot_width, 0), 1))

    def _cursor_near(self, point: QPoint) -> int | None:
        timebase = self.timebase
        index = timebase.bounds[0] + self._across(point) * timebase.span
        pixels = [abs(cursor - index) * self._plot_width / timebase.span for cursor in timebase.cursors]
        return pixels.index(min(pixels)) if pixels and min(pixels) <= _DRAG_PIXELS else None

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._size_panels()

    def wheelEvent(self, event: QWheelEvent) -> None:
        self.timebase.zoom(2 ** (-event.angleDelta().y() / 240), self._across(event.position().toPoint()))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._pressed_at, self._dragging = event.position().toPoint(), False
        self._gripped = self._cursor_near(self._pressed_at)
        if self._gripped is None and (lane := self._lane_at(self._pressed_at)):
            self.choose(lane.channel)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self._pointer = event.position().toPoint()
        if self._pressed_at is None:
            near = self._cursor_near(self._pointer) is not None
            self.setCursor(Qt.CursorShape.SplitHCursor if near else Qt.CursorShape.ArrowCursor)
        elif self._gripped is not None:
            self.fetch(self._gripped)
        else:
            moved = self._pressed_at.x() - self._pointer.x()
            self._dragging |= abs(moved) > _DRAG_PIXELS
            if self._dragging:
                self.timebase.pan(moved / self._plot_width)
                self._pressed_at = self._pointer

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self._pressed_at = None

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self.toggle_alone()

    def leaveEvent(self, event: QEvent) -> None:
        self._pointer = None
