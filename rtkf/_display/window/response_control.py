"""The control for `response_ms`."""

import math
import time
from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QHBoxLayout, QWidget

from rtkf._display.watch import Watch
from rtkf._display.window import theme
from rtkf._display.window.number_box import NumberBox
from rtkf._mode import Mode
from rtkf._numbers import rounded
from rtkf._stream.monitor import Command, Retune

STEP = 1.25
_ANSWER_S = 3.0  # a new filter shows in the status only once it has settled


class ResponseControl(QWidget):
    """Asks for a new response time, on Enter. If the run does not take it, the true one comes back."""

    def __init__(self, watch: Watch, send: Callable[[Command], None]) -> None:
        super().__init__()
        self._watch, self._send = watch, send
        self._channel = 0
        self._asked_at, self._asked_ms = -math.inf, 0.0
        self._asked_modes: dict[int, tuple[Mode, ...]] = {}
        self.box = NumberBox()
        self.box.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.box.setFixedWidth(64)
        self.box.setToolTip("Shorter is sharper and noisier. Type a value, or 0 for the default, and Enter.")
        self.box.returnPressed.connect(self._take_typed)
        self.every = QCheckBox("all")
        self.every.setToolTip("Retune every channel, not just the chosen one")
        self.every.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        title = theme.label("Response, ms", theme.MUTED)
        sharper = theme.button("−", lambda: self.step(-1), "Sharper ([)")
        smoother = theme.button("+", lambda: self.step(1), "Smoother (])")
        theme.fill(QHBoxLayout(self), (title, 1), sharper, self.box, smoother, self.every, gap=4)
        self.every.setVisible(len(watch.status.channels) > 1)

    @property
    def _shown_ms(self) -> float:
        if time.monotonic() - self._asked_at < _ANSWER_S:
            return self._asked_ms
        return rounded(self._watch.status.channels[self._channel].response_ms, 3)

    def step(self, steps: int) -> None:
        """Lengthen or shorten the response. An unfiltered channel starts from one sample."""
        self.box.clearFocus()
        if self._shown_ms or steps > 0:
            self._ask(self._shown_ms * STEP**steps or 1e3 / self._watch.status.rate_hz)

    def refresh(self, channel: int) -> None:
        """Show this channel's response, unless the operator is typing."""
        if channel != self._channel:
            self._channel, self._asked_at = channel, -math.inf
        if not self.box.hasFocus():
            self.box.setText(f"{self._shown_ms:g}")

    def retune(self, request: Retune) -> None:
        """Send a request. Its modes are remembered, lest the next one undo them before the status tells."""
        self._asked_modes[request.channel] = request.modes
        self._send(request)

    def _take_typed(self) -> None:
        typed_ms = self.box.value
        if typed_ms is None or not 0 <= typed_ms < math.inf:
            self.box.selectAll()
            return
        self.box.clearFocus()
        if self.box.isModified():
            self._ask(typed_ms)

    def _ask(self, response_ms: float) -> None:
        self._asked_at, self._asked_ms = time.monotonic(), rounded(response_ms, 3)
        for index, channel in enumerate(self._watch.status.channels):
            if index == self._channel or self.every.isChecked():
                modes = self._asked_modes.get(index, channel.modes)
                self.retune(Retune(index, modes, self._asked_ms or None))
