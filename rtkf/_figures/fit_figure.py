"""The figure of an identification: where the fit lies, how well it follows, and what it leaves."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.ticker import LogLocator
from scipy.interpolate import CubicSpline

from rtkf._figures.drawing import ACCENT, ESTIMATE, MUTED, RAW, drawing, fast_length, spectrum, trace
from rtkf._files.record import Record
from rtkf._identify.result import FittedWindow, Identification
from rtkf._signal import Signal
from rtkf._types import Floats
from rtkf._units import with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

_MOST_CHANNELS = 8
_CYCLES_SHOWN = 8


def draw(path: Path, record: Record, results: Sequence[Identification]) -> None:
    """One panel for each channel that rings, or for each of the first few if none does."""
    channels = list(zip(record.signals, results, strict=True))
    channels = ([pair for pair in channels if pair[1].modes] or channels)[:_MOST_CHANNELS]
    with drawing(path, (11.0, 6.6 * len(channels))) as figure:
        panels = figure.subfigures(len(channels), 1, squeeze=False)[:, 0]
        for panel, (channel, found) in zip(panels, channels, strict=True):
            _channel(panel, record, channel, found)


def _channel(panel: "SubFigure", record: Record, channel: Signal, found: Identification) -> None:
    count = len(found.modes)
    outcome = f"{count} mode{'s' * (count > 1)}" if count else "no ringing found"
    title = f"{channel.name} in {record.path.name}: {outcome}"
    panel.suptitle(title, x=0.005, ha="left", size=12, weight="bold")
    axes = panel.subplot_mosaic("RR;FS" if count else "R;S", height_ratios=(2, 3))
    label = with_unit("Reading", channel.unit)
    _record(axes["R"], record, channel, found, label)
    if count:
        strongest = max(found.windows, key=lambda window: np.sum((window.fitted - window.smooth) ** 2))
        _fit(axes["F"], strongest, found, label)
        _spectra(axes["S"], found)
    else:
        hz, amplitudes = spectrum(channel.values, record.rate_hz)
        if amplitudes.any():
            axes["S"].loglog(hz, amplitudes, color=RAW, lw=0.8, nonpositive="mask")
        axes["S"].set_title("Spectrum")
        axes["S"].margins(y=0.2)
    _mark_tones(axes["S"], found)
    axes["S"].set(xlabel="Frequency (Hz)", ylabel=label.replace("Reading", "Amplitude"))


def _record(axes: "Axes", record: Record, channel: Signal, found: Identification, label: str) -> None:
    first, stop = 0, len(channel.values)
    if found.windows:  # a brief event in a long record would be a hairline
        start_s, end_s = found.windows_s[0][0], found.windows_s[-1][1]
        edges_s = np.array([start_s, end_s]) + np.array([-1, 1]) * (end_s - start_s) - record.start_s
        first, stop = (int(edge) for edge in np.clip(edges_s * record.rate_hz, 0, stop))
    times, values = trace(channel.values[first:stop], record.rate_hz, record.start_s + first / record.rate_hz)
    axes.plot(times, values, color=MUTED, lw=0.7)
    for start_s, end_s in found.windows_s:
        axes.axvspan(start_s, end_s, facecolor=ESTIMATE, edgecolor="none", alpha=0.09)
        axes.axvline(start_s, color=ESTIMATE, lw=0.6, alpha=0.6)
    title = "Record, with the fitted windows shaded" if found.windows else "Record"
    axes.set(title=title, xlabel="Time (s)", ylabel=label)


def _fit(axes: "Axes", window: FittedWindow, found: Identification, label: str) -> None:
    ringing = np.abs(window.fitted - window.smooth)
    cycle_s = 1 / found.modes[0].frequency_hz
    start_s = max(window.time_s[0], window.time_s[np.argmax(ringing > ringing.max() / 3)] - cycle_s)
    shown = (window.time_s >= start_s) & (window.time_s <= start_s + _CYCLES_SHOWN * cycle_s)
    time_s = window.time_s[shown]
    axes.plot(time_s, window.reading[shown], "o", color=RAW, ms=3.2, mew=0, label="Reading")
    axes.plot(*_rounded(time_s, window.fitted[shown]), color=ESTIMATE, lw=1.0, label="Fit")
    axes.plot(time_s, window.smooth[shown], color=ACCENT, lw=1.1, label="Fit without the ringing")
    assert found.explained is not None
    title = f"Strongest ringing (fit overall: {np.floor(1e4 * found.explained) / 100:g} %)"
    axes.set(title=title, xlabel="Time (s)", ylabel=label)
    axes.margins(y=0.14)
    axes.legend(loc="upper right", ncols=3, borderaxespad=0.1, columnspacing=1.2, handlelength=1.5)


def _rounded(time_s: Floats, values: Floats) -> tuple[Floats, Floats]:
    """A curve through the samples, which may be only a few per cycle."""
    if not 4 <= len(time_s) <= 400:
        return time_s, values
    fine_s = np.linspace(time_s[0], time_s[-1], 6 * len(time_s))
    return fine_s, CubicSpline(time_s, values)(fine_s)


def _spectra(axes: "Axes", found: Identification) -> None:
    """The spectra of the ringing and of what the fit leaves, over all the windows."""
    step_s = float(np.diff(found.windows[0].time_s).min())
    places = [np.rint((each.time_s - each.time_s[0]) / step_s).astype(int) for each in found.windows]
    length = fast_length(max(2 * max(int(each[-1]) for each in places) + 2, 4096))
    cycle = 1 / (found.modes[0].frequency_hz * step_s)
    powers, longest = np.zeros((2, length // 2 + 1)), 0.0
    for window, place in zip(found.windows, places, strict=True):
        # Ringing is strongest at the start, so the taper rises fast: just slowly enough that a strong
        # mode's skirts do not hide a weak one.
        rise = np.sin(np.pi / 2 * np.minimum((place + 1) / (2 * cycle), 1)) ** 2
        taper = rise * np.cos(np.pi / 2 * place / (place[-1] + 1)) ** 2
        even = np.zeros((2, length))
        even[:, place] = (window.reading - np.array([window.fitted, window.smooth])) * taper
        powers += np.abs(np.fft.rfft(even)) ** 2
        longest = max(longest, taper.sum())
    hz = np.fft.rfftfreq(length, step_s)
    shown = (hz >= found.modes[0].frequency_hz / 4) & (hz <= found.modes[-1].frequency_hz * 3)
    for power, colour, name in zip(powers, (RAW, ESTIMATE), ("Left by the fit", "Ringing"), strict=True):
        axes.loglog(hz[shown], 2 * np.sqrt(power[shown]) / longest, color=colour, lw=0.9, label=name)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.tick_params(which="minor", labelbottom=False)
    axes.margins(y=0.2)
    for place, mode in enumerate(found.modes):
        crowded = place > 0 and mode.frequency_hz < 1.6 * found.modes[place - 1].frequency_hz
        height = 0.9 - 0.08 * (place % 2) * crowded
        _mark(
            axes,
            mode.frequency_hz,
            height,
            f"{mode.frequency_hz:.4g} Hz\nζ = {mode.damping_ratio:.2g}",
            ACCENT,
        )
    axes.set_title("Spectrum of the windows")
    axes.legend(loc="lower left", ncols=2, borderaxespad=0.1, columnspacing=1.2, handlelength=1.5)


def _mark_tones(axes: "Axes", found: Identification) -> None:
    low, high = axes.get_xlim()
    shown = [tone_hz for tone_hz in found.tones_hz if low < tone_hz < high]
    for place, tone_hz in enumerate(shown):
        label = f"tone\n{tone_hz:.4g} Hz" if place < 3 else ""
        _mark(axes, tone_hz, 0.72 if found.modes else 0.9, label, MUTED)


def _mark(axes: "Axes", hz: float, height: float, text: str, colour: str) -> None:
    """A line up to a fraction of the axes' height, with a label on top."""
    axes.axvline(hz, ymin=0.08, ymax=height, color=colour, lw=0.7, ls=":", zorder=1)
    axes.text(
        hz, height, text, transform=axes.get_xaxis_transform(), ha="center", va="bottom", size=8, color=colour
    )
