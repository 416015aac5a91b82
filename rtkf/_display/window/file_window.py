"""The window of a finished file."""

from collections.abc import Callable

from rtkf._display.file_history import BAND_SD
from rtkf._display.review import Review
from rtkf._display.window import theme
from rtkf._display.window.base_window import BaseWindow, Keys
from rtkf._display.window.doubt_list import Entry
from rtkf._display.window.job import Job
from rtkf._display.window.tap import TapTest
from rtkf._files.record import Record
from rtkf._types import Progress


class FileWindow(BaseWindow):
    """Shows the file at once. `refilter` makes a new estimate, in the background."""

    def __init__(self, review: Review, refilter: Callable[[Progress], Record]) -> None:
        super().__init__(review)
        self.review, self._refilter = review, refilter
        self._job = Job(
            self, self._take, lambda error: self._tell(f"Filtering failed: {error}", theme.CAUTION)
        )
        self._done = 0.0
        self._news = _origin(review), theme.MUTED
        self.tap = TapTest(self, self.traces, None)
        self.buttons = {
            "filter": theme.button(
                "Filter", self.start_filter, "Estimate as rtkf filter does, with a band (O)"
            ),
            "tap": theme.button("Tap test", self.tap.start, "Find the modes from what is in view (T)"),
        }
        keys: Keys = {
            "Filter": {"O": self.start_filter},
            "Tap test": {"T": self.tap.start},
            "Close": {"Ctrl+Q": self.close},
        }
        self.lay_out([self.title, *self.buttons.values(), None, self.bind(keys)], [], [])
        history = review.history
        size = f"{history.end:,} samples at {history.rate_hz:,.6g} S/s"
        self.title.put(f"{review.record.path}  ·  {size}")
        self.traces.timebase.hold_end()
        self.refresh_numbers()

    @property
    def filtering(self) -> bool:
        """A new estimate is under way."""
        return self._job.busy

    def start_filter(self) -> None:
        """Begin on a new estimate, unless that has been done."""
        if self.buttons["filter"].isEnabled():
            self.buttons["filter"].setEnabled(False)
            self._job.start(lambda: Review(self._refilter(lambda done: setattr(self, "_done", done))))

    def _take(self, review: Review) -> None:
        self.review = self.traces.subject = review
        self.traces.timebase.swap(review.history)
        self._tell(f"{_origin(review)} The file is unchanged.", theme.MUTED)

    def _tell(self, news: str, colour: str) -> None:
        self._news = news, colour
        self.refresh_numbers()

    def refresh_numbers(self) -> None:
        review, timebase = self.review, self.traces.timebase
        review.span = timebase.selection
        super().refresh_numbers()
        self.cards.survey(review, self.traces.chosen, "between cursors" if timebase.cursors else "in view")
        doubts = [Entry(doubt.span_s and doubt.span_s[0], str(doubt)) for doubt in review.status.doubts]
        self.doubts.refresh(doubts)
        self.banner.put(
            *((f"Filtering… {self._done:.0%}", theme.INK) if self._job.busy else self._news), theme.PANEL
        )


def _origin(review: Review) -> str:
    """What the blue trace is."""
    header, history = review.record.header, review.history
    if len(history.unfiltered) == history.channels:
        return "There is only the reading."
    if history.has_band:
        return f"The estimate is {header and header.method}, and its band is ± {BAND_SD} standard deviations."
    if header and header.method in ("live", "paper"):
        return "This is the live estimate, as recorded. Filter gives a sharper one, with its band."
    return "The estimate has no band, as no modes are known."
