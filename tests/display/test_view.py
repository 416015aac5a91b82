"""`rtkf view`: the window on a finished file."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import rtkf
from rtkf._display.file_history import FileHistory
from rtkf._display.review import Review
from rtkf._display.viewing import view
from rtkf._doubt import Doubt
from rtkf._faults import Flag
from rtkf._files.record import Record
from rtkf._jobs.choosing import StandOptions
from rtkf._recording.header import Event
from rtkf._signal import Signal, Zero
from tests.display.rig import MODES, burn, ring

pytest.importorskip(
    "pyqtgraph", reason="the plot extra is not installed or cannot load", exc_type=ImportError
)

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QApplication

from rtkf._display.window.file_window import FileWindow


@pytest.mark.parametrize("width", [3, 700, 5000])
def test_a_wide_view_hides_no_sample_and_moves_none_by_more_than_a_sixteenth_of_a_column(width):
    values = np.random.default_rng(width).normal(size=40 * width + 7).astype(np.float32)
    values[5 * width + width // 2] = np.nan
    edges = np.append(np.arange(0, 40 * width, width), len(values))
    low, high, broken = FileHistory([Signal("a", "N", values, 1.0)]).extremes(0, edges)[:, 0]
    assert (low.min(), high.max()) == (np.nanmin(values), np.nanmax(values))
    assert_array_equal(np.flatnonzero(broken), [5])
    slack = width // 16
    for highest, (start, stop) in zip(high, pairwise(edges), strict=True):
        assert (
            np.nanmax(values[start : stop - slack])
            <= highest
            <= np.nanmax(values[max(0, start - slack) : stop])
        )


@given(st.integers(0, 400), st.integers(0, 400))
def test_the_totals_of_any_span_are_numpys(start, count):
    values = np.random.default_rng(0).integers(-99, 99, 700).astype(float)
    values[500] = np.nan
    part = values[start : start + count]
    part = part[~np.isnan(part)]
    totals = FileHistory([Signal("a", "N", values, 1.0)]).totals(0, start, start + count)
    assert totals == (len(part), part.sum(), part.min(initial=np.inf), part.max(initial=-np.inf))


def test_a_recording_is_shown_zeroed_on_its_own_clock_with_its_band_notes_and_faults(qt, qtbot):
    force, flags = burn(1000), np.zeros(3000, np.uint8)
    flags[1900] = Flag.CLIPPED
    thrust = Signal(
        "thrust",
        "N",
        force + 40,
        1000,
        60,
        zeros=(Zero(0, 9, 40),),
        recorded_flags=flags,
        estimate=force,
        sd=np.full(3000, 30.0),
    )
    record = Record(Path("a.csv"), (thrust,), events=(Event(1500, "note", {"text": "smoke"}),))
    qtbot.addWidget(window := FileWindow(Review(record), None))
    window.show()
    window.refresh()
    lane = window.traces.lanes[0]
    assert (lane.reading.yData.max(), lane.band.yData.max()) == pytest.approx((1000, 1060), abs=6)
    assert "61.5 s" in [text for _, text in window.traces.rulers[0].ticks]
    assert [(round(rule.at, 2), rule.text) for rule in lane.canvas.overlay.markers] == [(0.5, "smoke")]
    assert window.doubts.rows.item(0).text().startswith("61.90 s  ·  thrust: The reading was clipped")
    assert (window.cards.peak.figure.digits, window.cards.peak.figure.doubt) == ("1000", "clipped")
    window.traces.timebase.cursors = 700, 1700
    window.refresh_numbers()
    assert (window.cards.impulse.figure.digits, window.cards.impulse.figure.doubt) == ("925.0", "")


def test_the_command_filters_a_foreign_file_as_filter_does_and_writes_nothing(qt, qapp, cli):
    reading = ring(burn(1000), MODES[:1], 1000) + np.random.default_rng(0).normal(0, 2, 3000)
    table = np.c_[np.arange(3000) / 1000, reading, 20 + 0 * reading]
    np.savetxt("a.csv", table, "%.7g", ",", header="time (s),thrust (N),case (degC)", comments="")
    seen = []

    def look():
        for window in QApplication.topLevelWidgets():
            shown = isinstance(window, FileWindow) and window.isVisible()
            if shown and window.banner.text.startswith(("The estimate", "Filtering failed")):
                seen.append(window.review)
                window.close()
                QApplication.exit()

    timer = QTimer(interval=20, timeout=look)
    timer.start()
    assert cli("view", "a.csv", "--mode", "62:0.02").status == 0
    timer.stop()
    expected = rtkf.estimate(rtkf.read("a.csv")["thrust"], MODES[:1])
    assert_array_equal(seen[0].record["thrust"].estimate, expected.force)
    assert (seen[0].history.has_band, seen[0].history.unfiltered) == (True, {1})
    assert [path.name for path in Path().iterdir()] == ["a.csv"]


def test_the_command_says_why_there_can_be_no_window(cli, monkeypatch):
    monkeypatch.setattr("rtkf._display.qt_advice.find_spec", lambda name: None)
    result = cli("view", "a.csv")
    assert (result.status, "the plot extra is not installed" in result.err) == (1, True)


def test_a_bad_zero_marks_the_read_outs_and_a_tap_takes_the_files_doubts(qt, qtbot):
    doubts = Doubt("zero.unsteady", "It moved.", "a", (0, 0.1)), Doubt("file.rate", "Assumed.")
    review = Review(Record(Path("a.csv"), (Signal("a", "N", burn(1000), 1000, doubts=doubts),)))
    assert review.between(review.history, 0, (500, 2500)).impulse.doubt == "bad zero"
    qtbot.addWidget(window := FileWindow(review, None))
    assert window.traces.reading(0, (0, 999)).doubts == doubts[1:]


@pytest.mark.parametrize(("modes", "at_once"), [([], True), (MODES, False)])
def test_a_recording_made_with_no_modes_is_filtered_at_once(qt, monkeypatch, modes, at_once):
    shown = []
    monkeypatch.setattr("rtkf._display.window.viewer.show_file", lambda *given: shown.append(given[2]))
    signal = Signal("a", "N", burn(1000), 1000, estimate=burn(1000))
    model = rtkf.load_model({"channel": [{"name": "a", "modes": modes}]})
    view(Record(Path("a.csv"), (signal,), model=model), StandOptions())
    assert shown == [at_once]
