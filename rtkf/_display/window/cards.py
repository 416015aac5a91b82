"""The read-outs: three large cards for the chosen channel, and a small panel beside each trace."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

from PySide6.QtCore import QRectF
from PySide6.QtGui import QPainter, QPaintEvent
from PySide6.QtWidgets import QHBoxLayout, QWidget

from rtkf._display.readouts import AVERAGE_S
from rtkf._display.watch import Watch
from rtkf._display.window import theme
from rtkf._display.window.theme import font, write
from rtkf._display.wording import figures
from rtkf._units import newtons_per

if TYPE_CHECKING:
    from rtkf._display.review import Review

Subject: TypeAlias = "Watch | Review"


@dataclass(frozen=True)
class Figure:
    """A read-out as it is shown. One in doubt turns amber and gains a question mark."""

    digits: str = ""
    unit: str = ""
    doubt: str = ""

    def paint(self, painter: QPainter, box: QRectF, pixels: float, colour: str = theme.INK) -> None:
        """Paint it against the right of a box, smaller than `pixels` if it would not fit."""
        digits = self.digits + ("?" if self.doubt and self.digits != "-" else "")
        unit_font = font(max(12, 0.42 * pixels))
        unit_width = min(theme.text_width(f" {self.unit}", unit_font), 0.4 * box.width())
        room = box.width() - unit_width
        pixels *= min(1.0, 0.96 * room / theme.text_width(digits.rjust(5, "0"), font(pixels, True)))
        colour = theme.CAUTION if self.doubt else colour
        write(painter, box.adjusted(0, 0, -unit_width, 0), digits, font(pixels, True), colour, theme.RIGHT)
        drop = 0.34 * (pixels - unit_font.pixelSize())  # to the digits' baseline
        write(painter, box.adjusted(room, drop, 0, drop), f" {self.unit}", unit_font, theme.MUTED)


def _figures(subject: Subject, channel: int) -> list[Figure]:
    return [Figure(*parts) for parts in figures(subject.of(channel), subject.status.channels[channel].unit)]


def area_name(unit: str) -> str:
    """What the integral over time of a value in this unit is called."""
    return "Impulse" if newtons_per(unit) else "Integral"


class Card(QWidget):
    """One number, as large as its room allows."""

    def __init__(self, colour: str) -> None:
        super().__init__()
        self.title, self.remark, self.figure = "", "", Figure()
        self._colour = colour

    def put(self, title: str, remark: str, figure: Figure) -> None:
        """Show this. A doubt takes the place of the remark."""
        if (title, remark, figure) != (self.title, self.remark, self.figure):
            self.title, self.remark, self.figure = title, remark, figure
            self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        box = QRectF(self.rect()).adjusted(14, 6, -14, -4)
        pixels = max(14, box.height() / 8)
        top = QRectF(box.left(), box.top(), box.width(), 1.5 * pixels)
        doubt = self.figure.doubt
        with QPainter(self) as painter:
            theme.slab(painter, QRectF(self.rect()), theme.PANEL)
            colour = theme.CAUTION if doubt else theme.MUTED
            note = top.adjusted(0.33 * top.width(), 0, 0, 0)
            used = write(painter, note, doubt or self.remark, font(pixels, bool(doubt)), colour, theme.RIGHT)
            write(painter, top.adjusted(0, 0, -used - 10, 0), self.title, font(pixels + 1, True), theme.INK)
            box.setTop(top.bottom())
            self.figure.paint(painter, box, min(0.92 * box.height(), box.width() / 4.8), self._colour)


class Cards(QWidget):
    """Force, peak hold and running impulse of one channel."""

    def __init__(self) -> None:
        super().__init__()
        self.force, self.peak, self.impulse = Card(theme.ESTIMATE), Card(theme.INK), Card(theme.INK)
        theme.fill(QHBoxLayout(self), self.force, self.peak, self.impulse, gap=8)

    def follow(self, watch: Watch, index: int) -> None:
        """Show a running channel's numbers."""
        since = f"since {watch.history.time_s(watch.readouts.since):.1f} s"
        self._put(watch, index, f"mean of {AVERAGE_S:g} s", since)

    def survey(self, review: "Review", index: int, where: str) -> None:
        """Show the numbers of a part of a file."""
        where = f"of the reading, {where}" if index in review.history.unfiltered else where
        self._put(review, index, f"mean {where}", where)

    def _put(self, subject: Subject, index: int, mean_of: str, rest_of: str) -> None:
        channel = subject.status.channels[index]
        force, peak, impulse = _figures(subject, index)
        self.force.put(channel.name, mean_of, force)
        self.peak.put("Peak", rest_of, peak)
        self.impulse.put(area_name(channel.unit), rest_of, impulse)


class LanePanel(QWidget):
    """A channel's name and force, with its peak and impulse where there is room."""

    def __init__(self) -> None:
        super().__init__()
        self.name, self.figures, self.chosen = "", [Figure()] * 3, False

    def refresh(self, subject: Subject, index: int, chosen: bool) -> None:
        """Show this channel's numbers."""
        shown = (subject.status.channels[index].name, _figures(subject, index), chosen)
        if shown != (self.name, self.figures, self.chosen):
            self.name, self.figures, self.chosen = shown
            self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        box = QRectF(self.rect()).adjusted(10, 2, -6, -2)
        extras = min(2, max(0, int(box.height() - 42) // 19))
        value_height = min(box.height() - 18 * (1 + extras), 0.24 * box.width())
        top = box.center().y() - (value_height + 18 * (1 + extras)) / 2
        row = QRectF(box.left(), top, box.width(), 18)
        with QPainter(self) as painter:
            theme.slab(painter, QRectF(self.rect()), theme.RULE if self.chosen else theme.PANEL)
            if self.chosen:
                painter.fillRect(QRectF(0, 4, 3, self.height() - 8), theme.ESTIMATE)
            write(painter, row, self.name, font(14, True), theme.INK)
            value = QRectF(box.left(), row.bottom(), box.width(), value_height)
            self.figures[0].paint(painter, value, 0.9 * value_height, theme.ESTIMATE)
            row.moveTop(value.bottom())
            for title, figure in list(zip(("peak", "∫"), self.figures[1:], strict=True))[:extras]:
                used = write(painter, row, title, font(12), theme.MUTED)
                figure.paint(painter, row.adjusted(used + 4, 0, 0, 0), 14)
                row.translate(0, 18)
