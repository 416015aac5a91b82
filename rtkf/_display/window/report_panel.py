"""The figures of a finished recording, as `rtkf report` gives them, and the way to its page."""

from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeAlias

from PySide6.QtCore import Qt, QUrl
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QTextBrowser, QVBoxLayout, QWidget

from rtkf._display.window import theme
from rtkf._display.window.job import Job
from rtkf._stream.monitor import Status

if TYPE_CHECKING:
    from rtkf._report.content import Report

_LARGEST_UNASKED_BYTES = 1 << 28

_Asked: TypeAlias = Literal["firing", "tunnel", "none"]


def _kind_of(path: Path, asked: _Asked) -> Literal["firing", "tunnel"]:
    """What the set-up asks for, or else what the channels suggest."""
    from rtkf._files.read import stream  # these imports wait until here, as they take a second
    from rtkf._files.record import ReadOptions
    from rtkf._jobs.report_signals import looks_like_a_balance

    if asked != "none":
        return asked
    return "tunnel" if looks_like_a_balance(stream(path, ReadOptions()).head) else "firing"


def _figures(path: Path, asked: _Asked) -> str:
    from rtkf._jobs.reporting import report

    return _as_html(report(path, tunnel=_kind_of(path, asked) == "tunnel"))


def _page(path: Path, asked: _Asked) -> Path:
    from rtkf._jobs.event_reports import write_report_beside

    return write_report_beside(path, _kind_of(path, asked))[0]


def _as_html(made: "Report") -> str:
    """The table's main columns, and the doubts. Of a tunnel run, each channel's last row is the result."""
    table = made.table
    if table.main:
        shown = [[row[k] for k in (0, *table.main)] for row in table.rows if any(row[k] for k in table.main)]
    else:
        results, name = {}, ""
        for row in table.rows:
            name = row[0] or name
            results[name] = row[2:4]
        shown = [["", *table.heads[2:4]], *([name, *cells] for name, cells in results.items())]
    rows = "".join(
        f"<tr><td>{escape(name)}</td>{''.join(f'<td align=right>{escape(cell)}</td>' for cell in cells)}</tr>"
        for name, *cells in shown
    )
    doubts = "".join(f"<p style='color: {theme.CAUTION}'>{escape(text)}</p>" for text in made.warnings)
    return f"<b style='font-size: 17px'>{escape(made.title)}</b><table width=100%>{rows}</table>{doubts}"


class ReportPanel(QWidget):
    """It writes nothing until the operator asks for the page."""

    def __init__(self) -> None:
        super().__init__()
        self.heading, self.text = theme.Caption(), QTextBrowser()
        self.text.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.text.setSizePolicy(theme.FILLING)
        self.button = theme.button(
            "Open report", self._open, "Write the page beside the recording, and open it"
        )
        self._subject: tuple[Path, _Asked] = Path(), "none"
        self._figures = Job(self, self.text.setHtml, self._lack_figures)
        self._page = Job(self, self._show_page, lambda error: self._end_page(f"There is no page: {error}"))
        theme.fill(QVBoxLayout(self), self.heading, (self.text, 1), self.button, gap=4)

    def start(self, path: Path, status: Status) -> None:
        """Begin on a closed recording of this run."""
        subject = self._subject = path, status.report
        self.heading.put(path.name, theme.MUTED)
        self.button.setEnabled(True)
        if path == status.file and status.file_bytes > _LARGEST_UNASKED_BYTES:
            self.text.setPlainText("The recording is large, so its report is made only if you open it.")
        else:
            self.text.setPlainText("Working out the figures…")
            self._figures.start(lambda: _figures(*subject))

    def _lack_figures(self, error: BaseException) -> None:
        self.text.setPlainText(f"There are no figures: {error}")
        self.button.setEnabled(False)

    def _open(self) -> None:
        subject = self._subject
        self.button.setEnabled(False)
        self.heading.put("Writing the page…", theme.MUTED)
        self._page.start(lambda: _page(*subject))

    def _show_page(self, page: Path) -> None:
        if QDesktopServices.openUrl(QUrl.fromLocalFile(page.absolute())):
            self._end_page(f"Wrote {page}", theme.MUTED)
        else:
            self._end_page(f"Wrote {page}, but no program opens it")

    def _end_page(self, outcome: str, colour: str = theme.CAUTION) -> None:
        self.button.setEnabled(True)
        self.heading.put(outcome, colour)
