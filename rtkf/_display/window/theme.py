"""The window's colours and type, and the widgets that all its parts use."""

import html
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeAlias

import pyqtgraph as pg
from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QFont, QFontMetricsF, QPainter, QPaintEvent
from PySide6.QtWidgets import QBoxLayout, QLabel, QLayout, QPushButton, QSizePolicy, QWidget

from rtkf._display.wording import printable

BACKGROUND = "#0d1117"
PANEL = "#161c26"
RULE = "#27303d"
INK = "#f0f4f8"
MUTED = "#98a4b3"
READING = "#78879c"
ESTIMATE = "#45c8ff"
MODE = "#c79bff"
CAUTION = "#ffbe3d"
ALARM = "#e5383b"
ALARM_TEXT = "#ff7b7d"
BAND = "#45c8ff48"  # translucent
MARKER = "#3ddc84"

STYLE = f"""
QWidget {{ color: {INK}; font-size: 14px; }}
QMainWindow, QDialog {{ background: {BACKGROUND}; }}
QAbstractItemView, QHeaderView::section, QLineEdit, QComboBox, QMenu, QToolButton, QToolTip {{
    background: {PANEL}; color: {INK};
}}
QPushButton {{ background: {RULE}; border: none; border-radius: 5px; padding: 8px 11px; font-weight: 600; }}
QPushButton:hover, QPushButton:focus {{ background: #39465a; }}
QPushButton:disabled {{ background: {PANEL}; color: #566273; }}
QPushButton#small {{ padding: 5px 10px; font-size: 13px; color: {MUTED}; background: {PANEL}; }}
QPushButton#small:hover {{ color: {INK}; }}
QPushButton#small:checked {{ color: {INK}; background: #39465a; }}
QLineEdit {{ background: {RULE}; border: none; border-radius: 5px; padding: 7px; font-weight: 600; }}
QLineEdit:disabled, QCheckBox:disabled {{ color: #566273; }}
QListWidget, QTextBrowser {{ background: {PANEL}; border: none; border-radius: 6px; padding: 4px; }}
QListWidget {{ font-size: 13px; }}
QScrollArea, QScrollArea QLabel {{ background: {BACKGROUND}; border: none; }}
QTabWidget::pane {{ border: none; }}
QTabBar::tab {{ background: {PANEL}; color: {MUTED}; padding: 5px 10px; font-size: 13px; font-weight: 600; }}
QTabBar::tab:selected {{ background: #39465a; color: {INK}; }}
QScrollBar {{ background: {PANEL}; width: 8px; }}
QScrollBar::handle {{ background: #39465a; border-radius: 4px; min-height: 20px; }}
QScrollBar::add-line, QScrollBar::sub-line {{ height: 0; }}
QScrollBar::add-page, QScrollBar::sub-page {{ background: none; }}
QCheckBox::indicator {{ width: 14px; height: 14px; border: 2px solid {READING}; border-radius: 4px; }}
QCheckBox::indicator:checked {{ background: {ESTIMATE}; }}
"""

LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter
RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
FILLING = QSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)  # whatever it holds

_Part: TypeAlias = QWidget | QLayout | tuple[QWidget | QLayout, int] | int


def font(pixels: float, bold: bool = False) -> QFont:
    """The system's type, with digits of equal width so that a changing number stands still."""
    face = QFont()
    face.setPixelSize(max(1, round(pixels)))
    face.setBold(bold)
    with suppress(AttributeError, TypeError, ValueError):  # not every PySide6 can ask for this
        face.setFeature(QFont.Tag("tnum"), 1)
    return face


def text_width(text: str, face: QFont) -> float:
    """The width of a line, in pixels."""
    return QFontMetricsF(face).horizontalAdvance(text)


def write(
    painter: QPainter, box: QRectF, text: str, face: QFont, colour: str, align: Qt.AlignmentFlag = LEFT
) -> float:
    """Paint one line of plain text, cut short with an ellipsis if need be, and return its width."""
    metrics = QFontMetricsF(face)
    # Short texts are names, such as "load cell 12", whose end tells them apart.
    cut = Qt.TextElideMode.ElideMiddle if len(text) < 40 else Qt.TextElideMode.ElideRight
    text = metrics.elidedText(printable(text), cut, box.width() + 1)
    painter.setFont(face)
    painter.setPen(colour)
    painter.drawText(box, align | Qt.TextFlag.TextDontClip, text)
    return metrics.horizontalAdvance(text)


def slab(painter: QPainter, box: QRectF, colour: str) -> None:
    """Paint a rounded panel."""
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(pg.mkColor(colour))
    painter.drawRoundedRect(box, 6, 6)


def label(text: str = "", colour: str = INK) -> QLabel:
    """A paragraph of plain text."""
    widget = QLabel(textFormat=Qt.TextFormat.PlainText, wordWrap=True)
    widget.setStyleSheet(f"color: {colour}")
    widget.setText(text)
    return widget


def button(text: str, action: Callable[[], object], tip: str = "") -> QPushButton:
    """A button that never takes the keyboard, where Space would press it again."""
    widget = QPushButton(text, autoDefault=False)
    widget.setToolTip(tip)
    widget.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    widget.clicked.connect(lambda: action())
    return widget


def fill(layout: QBoxLayout, *parts: _Part, gap: int = -1, margins: Sequence[int] = (0,) * 4) -> QBoxLayout:
    """Put parts in a row or a column, `gap` pixels apart or else as in the layout around it.

    A part paired with a number takes that share of the spare room. A number alone is that much space.
    """
    layout.setContentsMargins(*margins)
    layout.setSpacing(gap)
    for entry in parts:
        part, share = entry if isinstance(entry, tuple) else (entry, 0)
        if isinstance(part, int):
            layout.addSpacing(part)
        elif isinstance(part, QLayout):
            layout.addLayout(part, share)
        else:
            layout.addWidget(part, share)
    return layout


def urge(widget: QPushButton, on: bool) -> None:
    """Make a button stand out, or not."""
    style = f"background: {CAUTION}; color: {BACKGROUND}" if on else ""
    if style != widget.styleSheet():
        widget.setStyleSheet(style)


class Caption(QWidget):
    """One line of plain text on a colour. Unlike a label, it never makes the window grow."""

    def __init__(self, pixels: int = 14, bold: bool = False, align: Qt.AlignmentFlag = LEFT) -> None:
        super().__init__()
        self.text, self.colour, self.fill = "", INK, ""
        self._font, self._align = font(pixels, bold), align
        self.setFixedHeight(2 * pixels)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)

    def put(self, text: str, colour: str = INK, fill: str = "") -> None:
        """Show this."""
        if (text, colour, fill) != (self.text, self.colour, self.fill):
            self.text, self.colour, self.fill = text, colour, fill
            self.setToolTip(f"<p>{html.escape(text)}</p>" if len(text) > 40 else "")  # a tip is always HTML
            self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        box = QRectF(self.rect())
        with QPainter(self) as painter:
            if self.fill:
                slab(painter, box, self.fill)
                box.adjust(10, 0, -10, 0)
            write(painter, box, self.text, self._font, self.colour, self._align)
