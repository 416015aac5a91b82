"""The tap test of a balance, which leads the operator through its axes."""

from collections.abc import Callable, Sequence

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QComboBox, QFormLayout, QWidget

from rtkf._display.window import theme
from rtkf._display.window.model_offer import Finding, ModelOffer
from rtkf._display.window.traces import Traces
from rtkf._quiet import lead_in
from rtkf._signal import Signal
from rtkf._stream.monitor import Retune
from rtkf._units import is_load, newtons_per

TAKE, BACK = "Take this tap", "Back"


def _examine(captures: Sequence[list[Signal]], components: int, has_hammer: bool) -> Finding:
    """Each capture holds the components, then any accelerometers, then any hammer."""
    from rtkf._coupled.taps import Tap  # here, as loading them takes seconds
    from rtkf._jobs.tapping import model_from_taps

    if all((quiet := lead_in(own.values)) and quiet.stop == len(own.values) for own in captures[-1]):
        return None, "Nothing has struck the balance."
    readings = len(captures[0]) - has_hammer
    taps = [
        Tap(f"the tap along {signals[axis].name}", signals[:readings], signals[-1] if has_hammer else None)
        for axis, signals in enumerate(captures)
    ]
    model, fit = model_from_taps(taps, accelerometers=readings - components)
    share, name = min(zip(fit.explained, model.names, strict=True))
    lines = [
        "The modes so far:",
        *(f"    {mode}" for mode in fit.stand.modes),
        f"They explain least of {name}: {share:.1%}.",
    ]
    return model, "\n\n".join(["\n".join(lines), *map(str, fit.stand.doubts)])


class BalanceTest(ModelOffer):
    """Takes one tap for each component, and fits all that it has after each."""

    def __init__(self, parent: QWidget, traces: Traces, send: Callable[[Retune], None] | None) -> None:
        super().__init__(parent, "Tap test of a balance", traces, send, {TAKE: self.take, BACK: self._back})
        self._channels = traces.subject.status.channels
        self._captures: list[list[Signal]] = []
        self._findings: list[Finding] = []  # one for each capture that has been fitted
        self._asked_at = 0
        self.hammer = QComboBox()
        self.hammer.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.hammer.addItem("not measured", -1)
        for index, channel in enumerate(self._channels):
            if newtons_per(channel.unit) and not (channel.coupled or channel.is_sum):
                self.hammer.addItem(channel.name, index)
        self.hammer.setCurrentIndex(max(0, self.hammer.findText("hammer", Qt.MatchFlag.MatchContains)))
        self.hammer.activated.connect(lambda _: self.begin())
        form = QFormLayout()
        form.addRow(theme.label("Hammer"), self.hammer)
        self.column.insertLayout(0, form)

    @property
    def _roles(self) -> tuple[list[int], list[int], list[int]]:
        """The channels that are components, the accelerometers of the model in use, and any hammer."""
        hammer, channels = self.hammer.currentData(), self._channels
        others = [k for k, own in enumerate(channels) if k != hammer and not own.is_sum]
        members = [k for k in others if channels[k].coupled] or others
        components = [k for k in members if is_load(channels[k].unit)] or members
        accelerometers = [k for k in members if channels[k].coupled and k not in components]
        return components, accelerometers, [hammer] * (hammer >= 0)

    def begin(self) -> None:
        """Start with the first axis."""
        self._job.forget()
        self._captures, self._findings = [], []
        self._ask()

    def take(self) -> None:
        """Capture what has come since the operator was asked to tap; on a still picture, what is selected."""
        (components, accelerometers, hammer), timebase = self._roles, self._traces.timebase
        if not self._job.busy and len(self._captures) < len(components):
            history = timebase.history
            span = (
                timebase.selection
                if timebase.paused
                else (max(self._asked_at, history.start), history.end - 1)
            )
            self._captures.append(
                [self._traces.reading(k, span) for k in (*components, *accelerometers, *hammer)]
            )
            captures = list(self._captures)
            self.fit("the balance", lambda: _examine(captures, len(components), bool(hammer)))

    def conclude(self, finding: Finding) -> None:
        model, report = finding
        if model:
            self._findings.append(finding)
        else:
            self._captures.pop()
        self._ask("" if model else report)

    def _back(self) -> None:
        if not self._job.busy and self._captures:
            del self._captures[-1], self._findings[-1]
            self._ask()

    def _ask(self, trouble: str = "") -> None:
        components, done = self._roles[0], len(self._captures)
        self._asked_at = self._traces.subject.history.end
        self.buttons[TAKE].setEnabled(done < len(components))
        self.buttons[BACK].setEnabled(done > 0)
        step = "Every axis has been tapped."
        if done < len(components):
            how = "Put the cursors round the tap" if self._traces.subject.ended else "Tap"
            then = "" if self._traces.subject.ended else " let it ring down,"
            name = self._channels[components[done]].name
            step = f"Axis {done + 1} of {len(components)}. {how} along {name},{then} and press T."
        model, report = self._findings[-1] if self._findings else (None, "")
        self.offer(model, "\n\n".join(filter(None, (trouble, step, report))))
