"""What the two tap tests share: a fit in the background, then the offer to apply and to save its model."""

from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from PySide6.QtWidgets import QFileDialog, QWidget

from rtkf._atomic import check_target
from rtkf._display.window.dialogs import Actions, Notice
from rtkf._display.window.job import Job
from rtkf._display.window.traces import Traces
from rtkf._errors import RtkfError
from rtkf._numbers import rounded
from rtkf._stand import Stand
from rtkf._stream.monitor import Retune

if TYPE_CHECKING:
    from rtkf._model import ChannelModel, Model

APPLY, SAVE = "Apply", "Save model…"

Finding: TypeAlias = tuple["Model | None", str]
"""The model of some channels, if one was found, and a report of it."""


class ModelOffer(Notice):
    """Changes nothing, in the run or on the disk, until the operator says so."""

    def __init__(
        self,
        parent: QWidget,
        title: str,
        traces: Traces,
        send: Callable[[Retune], None] | None,
        actions: Actions,
    ) -> None:
        super().__init__(parent, title, {**actions, APPLY: self._apply, SAVE: self._choose_file}, "Close")
        self._traces, self._send = traces, send
        self.buttons[APPLY].setVisible(send is not None)
        self._job = Job[Finding](
            self, self.conclude, lambda error: self.conclude((None, f"The tap test failed: {error}"))
        )
        self._report = ""
        self._latest: Model | None = None
        self._found: dict[str, ChannelModel] = {}
        self.chooser: QFileDialog | None = None

    def fit(self, subject: str, work: Callable[[], Finding]) -> None:
        """Start the work, unless some is under way."""
        if not self._job.busy:
            self._job.start(work)
            self.offer(None, f"Finding the modes of {subject}…")

    def conclude(self, finding: Finding) -> None:
        """Take the result of `fit`."""
        self.offer(*finding)

    def offer(self, model: "Model | None", report: str) -> None:
        """Show a report, and the buttons that its model allows."""
        self._latest, self._report = model, report
        self._found |= {channel.name: channel for channel in model.channels} if model else {}
        self.buttons[APPLY].setEnabled(model is not None and not self._traces.subject.ended)
        self.buttons[SAVE].setEnabled(model is not None)
        self.say(report)

    def _apply(self) -> None:
        self.buttons[APPLY].setEnabled(False)
        subject, model = self._traces.subject, self._latest
        if subject.ended or not (self._send and model):
            self.say(f"{self._report}\n\nThe run has ended. Save the model to use it in the next one.")
            return
        names = [channel.name for channel in subject.status.channels]
        for own in model.channels[:1] if model.balance else model.channels:
            self._send(Retune(names.index(own.name), own.stand.modes, own.response_ms, model.balance))
        self.say(f"{self._report}\n\nSent to the run. Save the model to keep it for the next one.")

    def _choose_file(self) -> None:
        """Ask where to save, proposing a free name. The dialog asks before it replaces a file."""
        names = (
            Path.cwd() / ("stand.toml" if number == 1 else f"stand-{number}.toml") for number in count(1)
        )
        free = next(path for path in names if not path.exists())
        self.chooser = QFileDialog(self, "Save the model", str(free), "Model (*.toml)")
        self.chooser.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        self.chooser.setDefaultSuffix("toml")
        self.chooser.fileSelected.connect(lambda name: self._save(Path(name)))
        self.chooser.open()

    def _save(self, path: Path) -> None:
        """Write each channel with the model from its latest tap test, or else the modes in use."""
        from rtkf._model import ChannelModel, Model  # here, so that the window opens without pydantic

        status, models = self._traces.subject.status, []
        for own in status.channels:
            if own.name in self._found:
                models.append(self._found[own.name])
            elif not (own.coupled or own.is_sum):
                response_ms = rounded(own.response_ms, 4) or None
                models.append(
                    ChannelModel.of(own.name, Stand(own.modes), unit=own.unit, response_ms=response_ms)
                )
        try:
            check_target(path, overwrite=True, inputs=[status.file] if status.file else [])
            Model(tuple(models)).save(path, overwrite=True)
        except RtkfError as error:
            self.say(f"{self._report}\n\nNot saved: {error}")
        else:
            self.say(f"{self._report}\n\nSaved as {path}. A set-up loads it with its model key.")
