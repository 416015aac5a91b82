"""The buttons above the traces, which choose what is drawn and to what scale."""

import math

from PySide6.QtWidgets import QFormLayout, QHBoxLayout, QWidget

from rtkf._display.window import theme
from rtkf._display.window.dialogs import Notice
from rtkf._display.window.number_box import NumberBox
from rtkf._display.window.traces import Traces
from rtkf._numbers import quantity


class RangeForm(Notice):
    """Asks for the ends of the chosen channel's axis."""

    def __init__(self, parent: QWidget, traces: Traces) -> None:
        super().__init__(parent, "Range", {"Set": self._set, "Automatic": self._release})
        self._traces, self._channel = traces, 0
        self.top, self.bottom = NumberBox(), NumberBox()
        form = QFormLayout()
        for name, box in (("Top", self.top), ("Bottom", self.bottom)):
            form.addRow(theme.label(name), box)
            box.returnPressed.connect(self._set)
        self.column.insertLayout(1, form)

    def ask(self) -> None:
        """Propose the range that is on show."""
        self._channel = self._traces.chosen
        low, high = self._traces.chosen_lane.view.viewRange()[1]
        for box, value in ((self.top, high), (self.bottom, low)):
            box.setText(
                quantity(value, digits=3, scale=high - low)
                if abs(value) < 9 * (high - low)
                else f"{value:.7g}"
            )
        self.say(f"The range of {self._traces.title_of(self._channel)}:")
        self.top.setFocus()
        self.top.selectAll()

    def _set(self) -> None:
        low, high = self.bottom.value, self.top.value
        if low is None or high is None or not 1e-7 * abs(high) < high - low < math.inf:
            self.say("Give two numbers, with the top above the bottom.")
            return
        self._traces.ranges[self._channel] = low, high
        self.hide()

    def _release(self) -> None:
        self._traces.ranges.pop(self._channel, None)
        self.hide()


class ViewBar(QWidget):
    """What is in view, in words, beside four buttons that are lit while they apply."""

    def __init__(self, traces: Traces) -> None:
        super().__init__()
        self._traces = traces
        self.heading = theme.Caption()
        self.range_form = RangeForm(self, traces)
        self.buttons = {
            "reading": theme.button("Reading", traces.toggle_reading, "Show or hide the grey trace (H)"),
            "fit": theme.button(
                "Fit estimate", traces.toggle_fit, "Scale to the blue trace, less any kick (E)"
            ),
            "range": theme.button("Range…", self.range_form.ask, "Fix the chosen channel's axis (Y)"),
            "cursors": theme.button(
                "Cursors", traces.timebase.toggle_cursors, "Measure between two times (X)"
            ),
        }
        theme.fill(QHBoxLayout(self), (self.heading, 1), *self.buttons.values(), gap=4, margins=(0, 0, 0, 4))
        for button in self.buttons.values():
            button.setCheckable(True)
            button.setObjectName("small")
            button.clicked.connect(self.refresh)

    def refresh(self) -> None:
        """Show what holds now."""
        traces = self._traces
        lit = (
            traces.shows_reading,
            traces.fits_estimate,
            traces.chosen in traces.ranges,
            traces.timebase.cursors,
        )
        for button, on in zip(self.buttons.values(), lit, strict=True):
            button.setChecked(bool(on))
        self.heading.put(traces.description(), theme.CAUTION if traces.held else theme.MUTED)
