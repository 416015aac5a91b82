"""The standing doubts, each with its time."""

from collections.abc import Sequence
from dataclasses import dataclass

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QListWidget, QListWidgetItem, QVBoxLayout, QWidget

from rtkf._display.window import theme
from rtkf._display.wording import printable


@dataclass(frozen=True)
class Entry:
    """One row. `time_s` is None for a doubt about the whole record."""

    time_s: float | None
    text: str
    alarm: bool = False


class DoubtList(QWidget):
    """It keeps its size whatever it holds, and scrolls. A click on a row gives `picked` its time."""

    picked = Signal(float)

    def __init__(self) -> None:
        super().__init__()
        self.entries: list[Entry] | None = None
        self.heading, self.rows = theme.Caption(), QListWidget()
        self.rows.setWordWrap(True)
        self.rows.setSpacing(3)
        self.rows.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.rows.setSelectionMode(QListWidget.SelectionMode.NoSelection)
        self.rows.setVerticalScrollMode(QListWidget.ScrollMode.ScrollPerPixel)
        self.rows.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.rows.setTextElideMode(Qt.TextElideMode.ElideNone)
        self.rows.setSizePolicy(theme.FILLING)
        self.rows.itemClicked.connect(self._pick)
        theme.fill(QVBoxLayout(self), self.heading, (self.rows, 1), gap=0)

    def refresh(self, entries: Sequence[Entry]) -> None:
        """Show these, alarms first, and otherwise in this order."""
        entries = sorted(entries, key=lambda entry: not entry.alarm)
        if entries == self.entries:
            return
        self.entries, count = entries, len(entries)
        self.heading.put(
            f"{count or 'No'} doubt{'s' * (count != 1)}", theme.CAUTION if count else theme.MUTED
        )
        self.rows.clear()
        for entry in entries:
            when = "" if entry.time_s is None else f"{entry.time_s:.2f} s  ·  "
            row = QListWidgetItem(when + printable(entry.text), self.rows)
            row.setForeground(QColor(theme.ALARM_TEXT if entry.alarm else theme.CAUTION))
            row.setData(Qt.ItemDataRole.UserRole, entry.time_s)

    def _pick(self, row: QListWidgetItem) -> None:
        if (time_s := row.data(Qt.ItemDataRole.UserRole)) is not None:
            self.picked.emit(time_s)
