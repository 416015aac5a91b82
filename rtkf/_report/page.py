"""A report as one page: curves, spectra, the table, and everything that qualifies it."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import rtkf
from rtkf._figures.drawing import ACCENT, ESTIMATE, INK, MUTED, RAW, RULE, SERIES, drawing, spectrum, trace
from rtkf._report.about import Marker
from rtkf._report.content import FigureTable, Plot, Report
from rtkf._report.marks import MARK
from rtkf._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

_WIDTH_IN = 8.27  # A4
_ROW_IN = 0.23
_LINE_IN = 0.155
_MOST_PLOTS = 12
_MOST_FACT_LINES = 60
_PRESSURE, _MARKER = SERIES[2:4]


def write_page(report: Report, path: Path) -> None:
    """Draw the page. It is as wide as A4, and as long as its content."""
    plots = report.plots[:_MOST_PLOTS]
    remarks = [(f"Warning: {warning}", ACCENT) for warning in report.warnings]
    if any(cell.endswith(MARK) for row in report.table.rows for cell in row[1:]):
        remarks.insert(0, ("A figure with a question mark cannot be relied on, for a reason below.", ACCENT))
    remarks += [(note, MUTED) for note in report.notes]
    if len(plots) < len(report.plots):
        remarks.append(
            (f"Only the first {_MOST_PLOTS} channels are drawn. Pick others with --column.", MUTED)
        )
    lines = [(line, colour) for text, colour in remarks for line in textwrap.wrap(text, 122)]
    facts = _fact_lines(report)
    plots_in = 5.6 + 1.3 * bool(plots[0].pressure) if len(plots) == 1 else max(5.0, 1.15 * len(plots))
    tables_in = [_ROW_IN * (len(table.rows) + 2) for table in report.tables]
    heights = [0.6 + _LINE_IN * (len(facts) + bool(facts)), plots_in, *tables_in, _LINE_IN * len(lines) + 0.3]
    with drawing(path, (_WIDTH_IN, sum(heights))) as figure:
        figure.set_layout_engine("constrained", w_pad=0.12, h_pad=0.06, hspace=0, rect=(0.02, 0, 0.96, 0.99))
        grid = figure.add_gridspec(len(heights), 1, height_ratios=heights)
        head, middle, *numbers, foot = (figure.add_subfigure(grid[k]) for k in range(len(heights)))
        _draw_head(head, report, facts, heights[0])
        if len(plots) == 1:
            _draw_one(middle, plots[0], report.about.markers)
        else:
            _draw_several(middle, plots, report.about.markers)
        for area, table in zip(numbers, report.tables, strict=True):
            _draw_table(area, table)
        for k, (line, colour) in enumerate(lines):
            foot.text(0.03, 1 - _LINE_IN * (k + 1) / heights[-1], line, size=8, color=colour)


def _fact_lines(report: Report) -> list[tuple[str, str]]:
    """The facts of the test, wrapped. Only the first line of each has its label."""
    lines = [
        (label * (k == 0), line)
        for label, text in report.about.facts()
        for k, line in enumerate(part for whole in text.splitlines() for part in textwrap.wrap(whole, 105))
    ]
    return (
        lines
        if len(lines) <= _MOST_FACT_LINES
        else [*lines[:_MOST_FACT_LINES], ("", "… --json has the rest.")]
    )


def _draw_head(area: "SubFigure", report: Report, facts: list[tuple[str, str]], height_in: float) -> None:
    area.text(0.03, 1 - 0.33 / height_in, report.title, size=15, weight="bold")
    area.text(0.97, 1 - 0.33 / height_in, f"rtkf {rtkf.__version__}", size=8, color=MUTED, ha="right")
    area.text(0.03, 1 - 0.54 / height_in, _shortened(report.summary, 105), color=MUTED)
    for k, (label, line) in enumerate(facts):
        base = 1 - (0.62 + _LINE_IN * (k + 1)) / height_in
        area.text(0.03, base, label, size=8, color=MUTED)
        area.text(0.125, base, line, size=8)


def _shortened(text: str, width: int) -> str:
    return text if len(text) <= width else text[: width - 1] + "…"


def _draw_one(area: "SubFigure", plot: Plot, markers: tuple[Marker, ...]) -> None:
    mosaic, heights = ("EE;PP;RS", [2, 0.8, 1]) if plot.pressure else ("EE;RS", [2, 1])
    axes, channel = area.subplot_mosaic(mosaic, height_ratios=heights), plot.channel
    _draw_event(axes["E"], plot)
    _draw_record(axes["R"], plot)
    _draw_spectrum(axes["S"], plot)
    _draw_markers(axes["E"], markers)
    _draw_markers(axes["R"], markers, numbered=False)
    if plot.pressure:
        label, values = plot.pressure
        axes["P"].plot(*trace(values, channel.rate_hz, channel.time_s(plot.view.start)), color=_PRESSURE)
        axes["P"].set_ylabel(textwrap.fill(label, 14, max_lines=3, placeholder="…"))
    axes["P" if plot.pressure else "E"].set_xlabel("Time (s)")
    axes["R"].set(title="Whole record, as read", xlabel="Time (s)", ylabel=_shortened(plot.channel.unit, 20))
    axes["S"].set(title="Amplitude spectrum", xlabel="Frequency (Hz)")
    _add_legend(area, [axes["E"]])


def _draw_several(area: "SubFigure", plots: list[Plot], markers: tuple[Marker, ...]) -> None:
    rows = area.subplots(len(plots), 2, sharex="col", width_ratios=[2, 1])
    for (event, frequencies), plot in zip(rows, plots, strict=True):
        _draw_event(event, plot)
        _draw_spectrum(frequencies, plot)
        _draw_markers(event, markers, numbered=plot is plots[0])
        event.set_ylabel(textwrap.fill(plot.label, 14, max_lines=3, placeholder="…"), size=8)
    rows[-1][0].set_xlabel("Time (s)")
    rows[-1][1].set_xlabel("Frequency (Hz)")
    _add_legend(area, list(rows[:, 0]))


def _add_legend(area: "SubFigure", all_axes: list["Axes"]) -> None:
    handles: dict[str, Any] = {}
    for axes in all_axes:
        handles |= {str(line.get_label()): line for line in (*axes.lines, *axes.collections)}
    handles = {label: line for label, line in handles.items() if not label.startswith("_")}
    area.legend(
        handles=handles.values(), loc="outside upper right", ncols=len(handles), fontsize=8, columnspacing=1.2
    )


def _curves(plot: Plot) -> list[tuple[Floats, dict[str, Any]]]:
    if plot.estimate is None:
        return [(plot.reading, {"label": "Reading", "color": INK, "linewidth": 0.9})]
    reading = {"label": "Reading", "color": RAW, "linewidth": 0.8}
    return [(plot.reading, reading), (plot.estimate, {"label": "Estimate", "color": ESTIMATE})]


def _draw_event(axes: "Axes", plot: Plot) -> None:
    channel, view = plot.channel, plot.view
    for values, style in _curves(plot):
        axes.plot(*trace(values, channel.rate_hz, channel.time_s(view.start)), **style)
    if plot.estimate is not None and plot.sd is not None:
        width = max(1, len(plot.sd) // 1500)
        firsts = np.arange(0, len(plot.sd), width)
        edges = (
            np.fmin.reduceat(plot.estimate - 2 * plot.sd, firsts),
            np.fmax.reduceat(plot.estimate + 2 * plot.sd, firsts),
        )
        times = channel.time_s(view.start) + (firsts + (width - 1) / 2) / channel.rate_hz
        axes.fill_between(times, *edges, color=ESTIMATE, alpha=0.25, linewidth=0, zorder=2, label="95 % band")
    name, level, start_s, end_s = plot.level
    axes.plot([start_s, end_s], [level, level], "|--", color=ACCENT, linewidth=1, label=name)
    axes.plot(*plot.peak, "o", color=ACCENT, markersize=4, label="Peak")
    for label, faults, marker in (("Lost", channel.lost, "x"), ("Clipped", channel.clipped, "v")):
        seen = faults[(faults >= view.start) & (faults < view.stop)] - view.start
        seen = seen[np.unique(seen * 300 // len(plot.reading), return_index=True)[1]]
        if len(seen):
            times = channel.time_s(view.start) + seen / channel.rate_hz
            axes.plot(times, plot.reading[seen], marker, color="crimson", markersize=4, label=label)
    axes.set_ylabel(_shortened(plot.label, 45))
    _keep_estimate_readable(axes, plot)


def _draw_markers(axes: "Axes", markers: tuple[Marker, ...], numbered: bool = True) -> None:
    first_s, last_s = axes.get_xlim()
    for number, marker in enumerate(markers, 1):
        if first_s <= marker.time_s <= last_s:
            axes.axvline(marker.time_s, color=_MARKER, linewidth=0.8, linestyle=":", label="Marker")
            if numbered:
                place = axes.get_xaxis_transform()
                axes.text(
                    marker.time_s, 1.01, str(number), color=_MARKER, size=8, ha="center", transform=place
                )


def _keep_estimate_readable(axes: "Axes", plot: Plot) -> None:
    """Let the reading's ringing run off the plot where it would dwarf the load."""
    height = abs(plot.peak[1])
    if plot.estimate is not None and height > 0:
        low, high = axes.get_ylim()
        below, above = (1.0, 2.5) if plot.peak[1] > 0 else (2.5, 1.0)
        axes.set_ylim(max(low, -below * height), min(high, above * height))


def _draw_record(axes: "Axes", plot: Plot) -> None:
    channel = plot.channel
    axes.plot(*trace(channel.reading, channel.rate_hz, channel.start_s, bins=600), color=MUTED, linewidth=0.6)
    shown = (channel.time_s(plot.view.start), channel.time_s(plot.view.stop - 1))
    axes.axvspan(*shown, color=ESTIMATE, alpha=0.1, linewidth=0)
    for number, (start_s, end_s) in enumerate(plot.events, 1):
        place = axes.get_xaxis_transform()
        axes.text((start_s + end_s) / 2, 0.99, str(number), ha="center", va="top", size=8, transform=place)
    axes.set_ymargin(0.2 if plot.events else 0.05)
    axes.locator_params(axis="x", nbins=5)


def _draw_spectrum(axes: "Axes", plot: Plot) -> None:
    top = 0.0
    for values, style in _curves(plot):
        frequencies_hz, amplitudes = spectrum(values, plot.channel.rate_hz, bins=600)
        if amplitudes.any():
            axes.loglog(frequencies_hz, amplitudes, **style | {"linewidth": 0.8})
            top = max(top, amplitudes.max())
    if top:
        axes.set_ylim(max(axes.get_ylim()[0], 1e-6 * top), 2 * top)


def _draw_table(area: "SubFigure", table: FigureTable) -> None:
    from matplotlib.lines import Line2D

    rows = [
        [_shortened(cell, 32 if len(row) < 5 else 24) for cell in row] for row in (table.heads, *table.rows)
    ]
    widths = np.array([max(map(len, column)) + 3 for column in zip(*rows, strict=True)])
    edges = 0.03 + min(0.94, 0.3 * len(widths)) * np.cumsum(widths) / widths.sum()
    step = 1 / (len(rows) + 1)
    for k, row in enumerate(rows):
        base = 1 - step * (k + 1.3)
        for column, cell in enumerate(row):
            area.text(
                edges[column] if column else 0.03,
                base + 0.3 * step,
                cell,
                ha="right" if column else "left",
                weight="bold" if k == 0 or column in table.main else "normal",
            )
        rule = Line2D([0.03, edges[-1]], [base, base], color=RULE if k else INK, linewidth=0.7)
        rule.set_transform(area.transSubfigure)
        area.add_artist(rule)
