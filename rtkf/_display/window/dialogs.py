"""Questions for the operator, and the list of keys. None of them stops the frames."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

from PySide6.QtCore import Qt
from PySide6.QtGui import QKeySequence
from PySide6.QtWidgets import QDialog, QFormLayout, QHBoxLayout, QLineEdit, QScrollArea, QVBoxLayout, QWidget

from rtkf._display.window import theme
from rtkf._stream.monitor import Status

Actions: TypeAlias = Mapping[str, Callable[[], object]]
"""What each button, or each key, does."""

_TEXT_WIDTH, _TEXT_HEIGHT = 540, 360
_MOUSE = {
    "Wheel": "Zoom; while paused, about the pointer",
    "Drag": "Pause, and move in time; or move a cursor",
    "Click": "Choose a channel; twice, show it alone",
}


class Notice(QDialog):
    """Plain text, which scrolls if it is long, above a row of buttons. The last, `way_out`, only hides it."""

    def __init__(self, parent: QWidget, title: str, actions: Actions, way_out: str = "Cancel") -> None:
        super().__init__(parent)
        self.setWindowTitle(title)
        self.text = theme.label()
        self.text.setAlignment(Qt.AlignmentFlag.AlignTop)
        self._page = QScrollArea()
        self._page.setWidgetResizable(True)
        self._page.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self._page.setMinimumWidth(_TEXT_WIDTH)
        self._page.setWidget(self.text)
        actions = {**actions, way_out: self.hide}
        self.buttons = {text: theme.button(text, action) for text, action in actions.items()}
        row = theme.fill(QHBoxLayout(), *self.buttons.values())
        row.insertStretch(0)
        self.column = theme.fill(QVBoxLayout(self), (self._page, 1), row, gap=16, margins=(20, 20, 20, 16))

    def say(self, text: str) -> None:
        """Show the dialog with this text."""
        self.text.setText(text)
        self.text.ensurePolished()
        self._page.setFixedHeight(min(self.text.heightForWidth(_TEXT_WIDTH) + 2, _TEXT_HEIGHT))
        self.adjustSize()
        self.show()
        self.activateWindow()


class Question(Notice):
    """A notice that goes as soon as it is answered."""

    def __init__(self, parent: QWidget, title: str, answers: Actions) -> None:
        super().__init__(parent, title, dict.fromkeys(answers, self.hide))
        for text, action in answers.items():
            self.buttons[text].clicked.connect(lambda _=False, action=action: action())


class NoteForm(Notice):
    """Takes the words for the sample at which it was opened."""

    def __init__(self, parent: QWidget, note: Callable[[int, str], None]) -> None:
        super().__init__(parent, "Note", {"Add": self._add})
        self._note, self._index = note, 0
        self.words = QLineEdit(maxLength=500)
        self.words.returnPressed.connect(self._add)
        self.column.insertWidget(1, self.words)

    def ask(self, index: int, status: Status) -> None:
        """Open, for this sample."""
        self._index = index
        self.words.clear()
        where = "the recording" if status.state == "recording" else "the next recording, as none is open"
        self.say(f"A note at {index / status.rate_hz:.2f} s. It goes into {where}.")
        self.words.setFocus()

    def _add(self) -> None:
        self.hide()
        self._note(self._index, self.words.text().strip())


def key_list(parent: QWidget, keys: Mapping[str, Actions]) -> QDialog:
    """A dialog that lists each purpose with its keys, as this system names them."""
    dialog = QDialog(parent)
    dialog.setWindowTitle("Keys")
    native = QKeySequence.SequenceFormat.NativeText
    rows = {
        "   ".join(QKeySequence(names.split()[0]).toString(native) for names in actions): use
        for use, actions in keys.items()
    }
    form = QFormLayout(dialog)
    form.setContentsMargins(20, 20, 20, 20)
    form.setHorizontalSpacing(24)
    form.setVerticalSpacing(3)
    for names, use in (rows | _MOUSE).items():
        labels = theme.label(names, theme.ESTIMATE), theme.label(use)
        for label in labels:
            label.setWordWrap(False)
        form.addRow(*labels)
    return dialog
