"""The look that all of rtkf's figures share, and how they reach a file.

    check_targets(path, None, overwrite, inputs)  # before the work, so that a typo costs nothing
    with drawing(path) as figure:
        figure.subplots().plot(*trace(values, rate_hz), color=ESTIMATE)

pyplot is never loaded, so no display is needed. matplotlib itself loads only in `drawing`.
"""

import re
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rtkf._atomic import check_target, replacing
from rtkf._errors import InputError
from rtkf._faults import bridged
from rtkf._types import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# These differ in lightness too, so they survive colour blindness and a grey printer.
RAW = "#a3abb5"
ESTIMATE = "#0b5cad"
ACCENT = "#d9590b"
INK = "#1d232a"
MUTED = "#5f6975"
RULE = "#e3e6ea"
SERIES = (ESTIMATE, ACCENT, "#1b9e77", "#8e5bb5", "#c9a100", MUTED)

_TYPES = (".png", ".pdf", ".svg")
_CJK_FONTS = ("Noto Sans CJK JP", "Yu Gothic", "Microsoft YaHei", "Malgun Gothic", "Hiragino Sans")
_CONTROL_CHARACTERS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_STYLE = {
    "agg.path.chunksize": 10_000,
    "axes.axisbelow": True,
    "axes.edgecolor": MUTED,
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.labelcolor": INK,
    "axes.prop_cycle": f"cycler(color={list(SERIES)})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.xmargin": 0,
    "figure.dpi": 150,
    "font.size": 9,
    "grid.color": RULE,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "text.color": INK,
    "text.parse_math": False,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
}
_style_lock = threading.RLock()  # matplotlib's settings are global


def check_figure_type(path: Path) -> None:
    """Refuse a name that does not say which kind of figure to write."""
    if path.suffix.lower() not in _TYPES:
        raise InputError(f"cannot tell the type of the figure {path}. End its name with .png, .pdf or .svg.")


def check_targets(figure: Path | None, other: Path | None, overwrite: bool, inputs: Sequence[Path]) -> None:
    """Refuse, before any work is done, whichever of a figure and another file cannot be written."""
    if figure:
        check_figure_type(figure)
    for path in filter(None, (other, figure)):
        check_target(path, overwrite, inputs)


@contextmanager
def drawing(path: Path, size_in: tuple[float, float] = (9.0, 6.0)) -> Iterator["Figure"]:
    """Yield an empty figure with constrained layout, and save it atomically if all goes well.

    All text is literal: `$` never starts mathtext, so write σ and ² as such.
    """
    check_figure_type(path)
    from matplotlib import font_manager, style
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    installed = font_manager.get_font_names()
    fonts = ["DejaVu Sans", *(name for name in _CJK_FONTS if name in installed), "sans-serif"]
    with _style_lock, style.context(["default", _STYLE, {"font.family": fonts}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure = Figure(figsize=size_in, layout="constrained")
        FigureCanvasAgg(figure)  # it measures the text
        yield figure
        _make_plain(figure)
        if engine := figure.get_layout_engine():  # left to `savefig`, the layout would cost a second drawing
            engine.execute(figure)
            figure.set_layout_engine(None)
        with replacing(path) as temporary:
            figure.savefig(temporary, format=path.suffix[1:].lower())


def _make_plain(figure: "Figure") -> None:
    """Label logarithmic axes without mathtext, and drop the characters that SVG cannot hold."""
    from matplotlib.text import Text
    from matplotlib.ticker import LogFormatterSciNotation

    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if isinstance(axis.get_major_formatter(), LogFormatterSciNotation):
            axis.set_major_formatter("{x:g}")
            low, high = sorted(axis.get_view_interval())
            axis.set_minor_formatter("{x:g}" if high < 10 * low else "")
    for text in figure.findobj(Text):
        text.set_text(_CONTROL_CHARACTERS.sub(" ", text.get_text()))


def trace(values: Floats, rate_hz: float, start_s: float = 0.0, bins: int = 2000) -> tuple[Floats, Floats]:
    """Times and values that draw like all of `values`: each bin's extremes, so that no peak hides.

    A bin that holds nothing but NaN leaves a gap in the line.
    """
    width = len(values) // bins
    if width <= 2:
        return start_s + np.arange(len(values)) / rate_hz, values
    rows = np.pad(values, (0, -len(values) % width), constant_values=np.nan).reshape(-1, width)
    missing, firsts = np.isnan(rows), np.arange(0, len(values), width)
    lowest = np.where(missing, np.inf, rows).argmin(axis=1)
    highest = np.where(missing, -np.inf, rows).argmax(axis=1)
    indices = np.unique(np.r_[0, firsts + lowest, firsts + highest, len(values) - 1])
    return start_s + indices / rate_hz, values[indices]


def spectrum(values: Floats, rate_hz: float, bins: int = 1500) -> tuple[Floats, Floats]:
    """Frequencies above 0 Hz and amplitudes, in the signal's unit, thinned for a logarithmic axis.

    A steady sine of amplitude A reads about A. Only the outer tenths are tapered, so that a
    transient counts in full wherever it lies. Missing samples are bridged by straight lines.
    """
    if np.count_nonzero(np.isfinite(values)) < 4:
        return np.empty(0), np.empty(0)
    values = bridged(values)
    place = np.linspace(0, 1, len(values))
    window = np.sin(np.pi / 2 * np.minimum(10 * np.minimum(place, 1 - place), 1)) ** 2
    length = fast_length(len(values))
    tapered = (values - np.average(values, weights=window)) * window
    amplitudes = np.abs(np.fft.rfft(tapered, length)) * (2 / window.sum())
    edges = np.unique(np.geomspace(1, len(amplitudes), bins).round().astype(int))
    peaks = np.array([a + amplitudes[a:b].argmax() for a, b in pairwise(edges)])
    return peaks * (rate_hz / length), amplitudes[peaks]


def fast_length(least: int) -> int:
    """The next product of 2, 3 and 5, as SciPy's `next_fast_len`. Loading that would hold up the window."""
    odd = (3**threes * 5**fives for threes in range(20) for fives in range(14))
    return int(min(factor << (-(-least // factor) - 1).bit_length() for factor in odd))
