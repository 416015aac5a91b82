"""The tap test of one channel, on what is in view."""

from collections.abc import Callable

from PySide6.QtWidgets import QWidget

from rtkf._display.window.balance_test import BalanceTest
from rtkf._display.window.model_offer import Finding, ModelOffer
from rtkf._display.window.traces import Traces
from rtkf._numbers import plus_minus
from rtkf._signal import Signal
from rtkf._stand import Stand
from rtkf._stream.monitor import ChannelStatus, Retune

ALL_AXES = "All axes…"


def _examine(signal: Signal, channel: ChannelStatus) -> Finding:
    from rtkf._jobs.identifying import details, identify_signal  # here, as loading them takes seconds
    from rtkf._model import Model

    model, found = identify_signal(signal, origin="a tap in the window")
    span = f"the {len(signal.values) / signal.rate_hz:.3g} s examined"
    if not model.modes:
        lines = [f"{channel.name} does not ring in {span}. Tap the stand, let it ring down, and try again."]
        return None, "\n\n".join([*lines, *found.warnings])
    lines = [
        f"The modes of {channel.name}, from {span}:",
        *(
            f"    {plus_minus(mode.frequency_hz, mode.frequency_sd_hz)} Hz "
            f"(damping ratio {plus_minus(mode.damping_ratio, mode.damping_ratio_sd)})"
            for mode in model.modes
        ),
        "",
        "The filter had:",
        *(f"    {mode}" for mode in channel.modes or ["none"]),
        "",
        *details(model, found),
    ]
    if model.stand.in_series and not Stand(channel.modes).in_series:
        lines.append("\nApplying drops the shares, which only a known force reveals.")
    return Model((model,)), "\n\n".join(["\n".join(lines), *(doubt.message for doubt in model.doubts)])


class TapTest(ModelOffer):
    """For a channel of a balance, and on request, it hands over to `balance`."""

    def __init__(self, parent: QWidget, traces: Traces, send: Callable[[Retune], None] | None) -> None:
        super().__init__(parent, "Tap test", traces, send, {ALL_AXES: self._hand_over})
        self.balance = BalanceTest(parent, traces, send)
        self.buttons[ALL_AXES].setVisible(len(traces.subject.status.channels) > 1)
        self.buttons[ALL_AXES].setToolTip(
            "Tap a balance along each axis in turn, for one model of all channels"
        )

    def start(self) -> None:
        """Begin on the chosen reading, between the cursors or in view; or go on with the balance's test."""
        traces = self._traces
        channel = traces.subject.status.channels[traces.chosen]
        if self.balance.isVisible():
            self.balance.take()
        elif channel.coupled:
            self._hand_over()
        else:
            signal = traces.reading(traces.chosen, traces.timebase.selection)
            self.fit(channel.name, lambda: _examine(signal, channel))

    def _hand_over(self) -> None:
        self.hide()
        self.balance.begin()
