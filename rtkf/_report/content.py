"""What a report says, apart from how the terminal or the page shows it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rtkf._doubt import Doubt, as_json
from rtkf._numbers import quantity, with_uncertainty
from rtkf._report.about import About
from rtkf._report.curves import Curves, count_within
from rtkf._report.marks import MARK
from rtkf._types import Floats


@dataclass(frozen=True)
class FigureTable:
    """Cells of text. The first column names the rows, and the `main` columns are the result."""

    heads: tuple[str, ...]
    rows: Sequence[tuple[str, ...]]
    main: tuple[int, ...] = ()

    def __str__(self) -> str:
        rows = [self.heads, *self.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows)
        return "\n".join(map(str.rstrip, lines))


@dataclass(frozen=True)
class Plot:
    """One channel's event, zeroed and in the report's unit.

    Attributes:
        view: The samples of the channel that `reading` and `estimate` hold.
        peak: Its time and height.
        sd: That of `estimate`, if it has one.
        level: The name of the average or steady value, that value, and the times between which it holds.
        pressure: The chamber pressure's label, and its values over `view`.
        events: The first and last time of each of the record's events, if it has several.
    """

    channel: Curves
    label: str
    view: slice
    reading: Floats
    estimate: Floats | None
    peak: tuple[float, float]
    level: tuple[str, float, float, float]
    sd: Floats | None = None
    pressure: tuple[str, Floats] | None = None
    events: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True)
class Report:
    """What `report` returns. `made["peak_n"]` is that key of `--json`, and printing shows the table.

    Attributes:
        figures: The keys that its kind adds to the common ones.
        notes: Sentences on how the figures were come by.
        doubts: Those of the run, the recording, the model and the estimate, and its own.
        events: Those of a firing's record, if it has several.
    """

    path: Path
    kind: str
    title: str
    summary: str
    table: FigureTable = field(repr=False)
    plots: list[Plot] = field(repr=False)
    figures: Mapping[str, object]
    notes: list[str]
    doubts: tuple[Doubt, ...]
    events: FigureTable | None = field(default=None, repr=False)
    about: About = field(default_factory=About)

    @property
    def tables(self) -> list[FigureTable]:
        """The figures, and then the events."""
        return [self.table, self.events] if self.events else [self.table]

    @property
    def warnings(self) -> list[str]:
        """The doubts as sentences, which name their channel if there are several."""
        return [str(doubt) if self.kind == "tunnel" else doubt.message for doubt in self.doubts]

    def as_json(self) -> dict[str, Any]:
        """All that `--json` prints."""
        common = {"file": str(self.path), "kind": self.kind, "rate_hz": self.plots[0].channel.rate_hz}
        remarks = {"notes": self.notes, "warnings": self.warnings, "doubts": as_json(self.doubts)}
        return {**common, **self.figures, **self.about.as_json(), **remarks}

    def __getitem__(self, key: str) -> Any:
        return self.as_json()[key]

    def lines(self) -> Iterator[tuple[str, bool]]:
        """The text above the notes, and for each line whether it is a heading."""
        yield self.title, True
        yield self.summary, False
        yield from ((f"{label}: {text}", False) for label, text in self.about.facts())
        for table in self.tables:
            yield "", False
            yield from ((line, place == 0) for place, line in enumerate(str(table).splitlines()))
        yield "", False

    def __str__(self) -> str:
        warnings = (f"Warning: {warning}" for warning in self.warnings)
        return "\n".join([*(line for line, _ in self.lines()), *self.notes, *warnings])


def cell(
    value: float | str | None, unit: str = "", uncertainty: float | None = None, marked: bool = False
) -> str:
    """A figure as a table shows it. One that is marked has no uncertainty worth stating."""
    if isinstance(value, str) or value is None or marked:
        return (value if isinstance(value, str) else quantity(value, unit)) + MARK * marked
    return with_uncertainty(value, uncertainty, unit)


def with_margins(samples: slice, length: int) -> slice:
    """An event with some of the record on either side."""
    margin = max((samples.stop - samples.start) // 5, 3)
    return slice(max(samples.start - margin, 0), min(samples.stop + 2 * margin, length))


def channel_json(channel: Curves, event: slice) -> dict[str, object]:
    """The keys that say what a channel's figures rest on."""
    return {
        "name": channel.name,
        "used": "raw" if channel.estimate is None else "estimate",
        "lost_samples": len(channel.lost),
        "lost_samples_in_event": count_within(channel.lost, event),
        "clipped_samples": len(channel.clipped),
        "clipped_samples_in_event": count_within(channel.clipped, event),
    }
