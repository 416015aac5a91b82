"""What the window of a run and that of a file share: the layout, and the keys that change the view."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import TypeAlias

from PySide6.QtCore import Qt
from PySide6.QtGui import QCloseEvent, QKeySequence, QResizeEvent, QShortcut
from PySide6.QtWidgets import QDialog, QHBoxLayout, QMainWindow, QPushButton, QTabWidget, QVBoxLayout, QWidget

from rtkf._display.window import theme
from rtkf._display.window.cards import Cards, Subject
from rtkf._display.window.dialogs import Actions, key_list
from rtkf._display.window.doubt_list import DoubtList
from rtkf._display.window.spectrum import Spectrum
from rtkf._display.window.traces import PAGE, Traces
from rtkf._display.window.view_bar import ViewBar
from rtkf._display.wording import printable

Keys: TypeAlias = Mapping[str, Actions]
"""For each purpose, its keys and their actions. Keys that do the same stand together, with spaces between."""

_NUMBERS_S = 0.2  # digits that change faster cannot be read
_REPEATING = ("+ =", "-", "Left", "Right", "Up", "Down")


class BaseWindow(QMainWindow):
    """No message moves a button: each part has its place from the start. Call `refresh` for each frame.

    Attributes:
        banner: One line, for the most urgent thing that there is to say.
        side: Holds the spectrum, and later perhaps another tab.
    """

    def __init__(self, subject: Subject) -> None:
        super().__init__()
        self._numbers_at = -math.inf
        self.setWindowTitle(f"{printable(subject.status.title)} – rtkf")
        self.setStyleSheet(theme.STYLE)
        self.setMinimumSize(1000, 600)
        self.title, self.banner = theme.Caption(), theme.Caption(15, bold=True)
        self.cards, self.traces, self.spectrum = Cards(), Traces(subject), Spectrum()
        self.bar, self.doubts, self.side = ViewBar(self.traces), DoubtList(), QTabWidget(tabBarAutoHide=True)
        self.buttons: dict[str, QPushButton] = {}
        self.side.addTab(self.spectrum, "Spectrum")
        self.side.tabBar().setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.side.setSizePolicy(theme.FILLING)
        self.traces.changed.connect(self.refresh_numbers)
        self.doubts.picked.connect(self.traces.go_to)

    def lay_out(
        self, top: Iterable[QWidget | None], side: Iterable[QWidget], foot: Iterable[QWidget]
    ) -> None:
        """Place the shared parts, and these in the top row, below the doubts and at the foot.

        None leaves a gap between two groups of buttons.
        """
        row = theme.fill(QHBoxLayout(), *(part or 12 for part in top))
        left = theme.fill(QVBoxLayout(), self.bar, (self.traces, 1), gap=0)
        right = theme.fill(QVBoxLayout(), (self.side, 2), (self.doubts, 1), *side)
        middle = theme.fill(QHBoxLayout(), (left, 72), 10, (right, 28))
        self.setCentralWidget(page := QWidget())
        page.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        theme.fill(
            QVBoxLayout(page), row, self.cards, (middle, 1), self.banner, *foot, gap=6, margins=(10,) * 4
        )

    def bind(self, own: Keys) -> QPushButton:
        """Bind these keys and those of the view, and return the button that lists them."""
        listed: Callable[[], QDialog] = cache(lambda: key_list(self, keys))  # made when it is first asked for
        keys = {**own, **self._view_keys(), "This list": {"F1 ?": lambda: listed().show()}}
        for actions in keys.values():
            for names, action in actions.items():
                shortcut = QShortcut(self)
                shortcut.setContext(Qt.ShortcutContext.ApplicationShortcut)  # also while a dialog is open
                shortcut.setKeys([QKeySequence(name) for name in names.split()])
                shortcut.setAutoRepeat(names in _REPEATING)
                shortcut.activated.connect(action)
                shortcut.activated.connect(self.refresh_numbers)
        return theme.button("Keys", lambda: listed().show(), "List the keys (F1)")

    def _view_keys(self) -> Keys:
        traces, timebase = self.traces, self.traces.timebase
        return {
            "Zoom in, out": {"+ =": lambda: timebase.zoom(0.5), "-": lambda: timebase.zoom(2)},
            "Earlier, later": {"Left": lambda: timebase.pan(-0.25), "Right": lambda: timebase.pan(0.25)},
            "The usual view": {"Home": timebase.go_live},
            "Hide the reading, or show it": {"H": traces.toggle_reading},
            "Scale to the estimate, or to both": {"E": traces.toggle_fit},
            "Set the range by hand": {"Y": self.bar.range_form.ask},
            "Cursors on, off": {"X": timebase.toggle_cursors},
            "Bring a cursor to the pointer": {"1": lambda: traces.fetch(0), "2": lambda: traces.fetch(1)},
            "Choose a channel": {"Up": lambda: traces.step(-1), "Down": lambda: traces.step(1)},
            f"Turn a page of {PAGE} channels": {
                "PgUp": lambda: traces.step(-PAGE),
                "PgDown": lambda: traces.step(PAGE),
            },
            "The chosen channel alone, or all": {"S": traces.toggle_alone},
            "Full screen": {
                "F": lambda: self.setWindowState(self.windowState() ^ Qt.WindowState.WindowFullScreen)
            },
        }

    def refresh(self) -> None:
        """Draw a frame."""
        if time.monotonic() - self._numbers_at > _NUMBERS_S:
            self.refresh_numbers()
        if not self.isMinimized():
            self.traces.draw()
        if self.spectrum.isVisible() and not self.isMinimized():
            chosen = self.traces.chosen
            self.spectrum.refresh(self.traces.timebase, chosen, self.traces.subject.status.channels[chosen])

    def refresh_numbers(self) -> None:
        """Bring all that is written up to date."""
        self._numbers_at = time.monotonic()
        self.traces.refresh_numbers()
        self.bar.refresh()

    def closeEvent(self, event: QCloseEvent) -> None:
        for dialog in self.findChildren(QDialog):
            dialog.hide()

    def resizeEvent(self, event: QResizeEvent) -> None:
        few = len(self.traces.subject.status.channels) <= 3
        self.cards.setFixedHeight(round((0.17 if few else 0.135) * self.height()))
