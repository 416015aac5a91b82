"""The window, driven as an operator would."""

from pathlib import Path

import numpy as np
import pytest

import rtkf
from rtkf._display.link import Hold, Save, Saved
from rtkf._doubt import Doubt
from rtkf._mode import Mode
from rtkf._model import read_model
from rtkf._stream.monitor import Arm, Note, Retune, SetRecording, Stop, TakeZero
from tests.display.rig import MODES, Rig, burn, clean, ring, status_of

pytest.importorskip(
    "pyqtgraph", reason="the plot extra is not installed or cannot load", exc_type=ImportError
)

from PySide6.QtCore import QPoint, QPointF, Qt
from PySide6.QtGui import QColor, QWheelEvent
from PySide6.QtWidgets import QApplication, QFileDialog, QLabel, QPushButton

from rtkf._display.window import model_offer, report_panel, response_control, tap, theme
from rtkf._display.window.run_window import RunWindow

PATIENCE_MS = 60_000
Key, Modifier, LEFT = Qt.Key, Qt.KeyboardModifier, Qt.MouseButton.LeftButton


class Desk(Rig):
    def __init__(self, qtbot, status, size):
        super().__init__(status)
        self.qtbot, self.sent = qtbot, []
        self.window = RunWindow(self.watch, self.sent.append)
        self.traces = self.window.traces
        self.window.resize(*size)
        with qtbot.waitActive(self.window, timeout=PATIENCE_MS):
            self.window.show()

    def frame(self):
        self.window.refresh_numbers()
        QApplication.processEvents()
        self.window.refresh()
        QApplication.processEvents()

    def until(self, condition):
        self.qtbot.waitUntil(lambda: self.frame() or bool(condition()), timeout=PATIENCE_MS)

    def press(self, key, modifier=Modifier.NoModifier):
        self.qtbot.keyClick(self.window, key, modifier)
        self.frame()

    def click(self, button):
        self.qtbot.mouseClick(self.window.buttons[button] if isinstance(button, str) else button, LEFT)
        self.frame()

    def pixels(self, colour, lane=0):
        """Where a lane's plot area has this colour, as `(rows, columns)`."""
        if lane == 0:
            self.frame()
        lane = self.traces.lanes[lane]
        image = lane.canvas.grab(lane.view.geometry().toRect()).toImage()
        pixels = np.frombuffer(image.constBits(), np.uint32).reshape(image.height(), -1)
        return pixels == QColor(colour).rgba()


@pytest.fixture
def open_desk(qt, qtbot):
    desks = []

    def open_desk(*names, size=(1366, 768), **status):
        desks.append(Desk(qtbot, status_of(names or ["thrust"], **status), size))
        return desks[-1]

    yield open_desk
    for desk in desks:
        desk.window.hide()
        desk.window.deleteLater()


@pytest.mark.parametrize(("size", "count"), [((1000, 600), 1), ((1920, 1080), 6), ((1366, 768), 16)])
def test_everything_fits_and_every_channel_is_drawn(open_desk, size, count):
    desk = open_desk(*(f"cell {number} " * 20 for number in range(count)), size=size)
    reading = np.tile(ring(burn(1000, 11, 4, 7), MODES, 1000)[:, None], count)
    desk.play(reading, clean(reading, MODES, 1000), block_s=1)
    window = desk.window
    desk.frame()
    places = [button.mapTo(window, QPoint()) for button in window.findChildren(QPushButton)]
    doubts = tuple(Doubt("source.warning", "careful " * 99 + str(k)) for k in range(9))
    desk.tell(fault="full " * 99, doubts=doubts, notes=("news " * 99,), state="recording", armed=True)
    desk.press(Key.Key_X)
    assert places == [button.mapTo(window, QPoint()) for button in window.findChildren(QPushButton)]
    desk.press(Key.Key_X)
    for lane in range(count):
        assert desk.pixels(theme.ESTIMATE, lane).any(axis=0).mean() > 0.99
        assert desk.pixels(theme.READING, lane).any()
        assert len(desk.traces.lanes[lane]._ticks) >= 2
    assert window.size().toTuple() == size
    for widget in (window.health, window.banner, window.badge, *window.buttons.values()):
        assert widget.visibleRegion().boundingRect() == widget.rect()
    assert window.cards.peak.height() > 95


def test_one_sample_in_half_a_million_shows_at_its_own_time_and_height(open_desk):
    desk = open_desk(rate_hz=51_200.0)
    estimate = np.zeros(12 * 51_200)
    estimate[7 * 51_200] = 80.0
    desk.play(estimate)
    drawn = desk.pixels(theme.ESTIMATE)
    top = np.flatnonzero(drawn.any(axis=1))[0]
    low, high = desk.traces.lanes[0].view.viewRange()[1]
    tick = {text: x for x, text in desk.traces.rulers[0].ticks}["7 s"]
    assert high - top / len(drawn) * (high - low) == pytest.approx(80, abs=1)
    assert drawn[top].argmax() == pytest.approx(tick, abs=2)
    assert tick == pytest.approx(drawn.shape[1] / 2, abs=2)
    assert desk.window.cards.peak.figure.digits == "80.00"


def test_a_scrolling_trace_keeps_its_shape_to_the_pixel(open_desk):
    desk = open_desk(rate_hz=1652.0)
    noise = np.random.default_rng(0).uniform(-1, 1, 21_000) ** 3
    desk.play(noise[:20_000])
    before = desk.pixels(theme.ESTIMATE)[:, 200:600]
    desk.play(noise[20_000:20_333])
    after = desk.pixels(theme.ESTIMATE)
    assert any(np.array_equal(before, after[:, left : left + 400]) for left in range(170, 195))


@pytest.mark.parametrize("rate_hz", [20, 5000])
def test_a_gap_is_left_open_and_marked(open_desk, rate_hz):
    desk = open_desk(rate_hz=float(rate_hz))
    desk.write(np.ones(4 * rate_hz))
    desk.write(np.ones(4 * rate_hz), first=6 * rate_hz)
    desk.tell(lost_samples=2 * rate_hz)
    drawn, marked = (desk.pixels(colour).any(axis=0) for colour in (theme.ESTIMATE, theme.ALARM))
    time_s = np.linspace(0, 10, len(drawn))
    inside, outside = abs(time_s - 5) < 0.9, (abs(time_s - 5) > 1.1) & (abs(time_s - 5) < 4.8)
    assert (drawn[outside].all(), drawn[inside].any()) == (True, False)
    assert (marked[inside].all(), marked[outside].any()) == (True, False)
    desk.frame()
    assert desk.window.cards.impulse.figure.doubt == "samples missing"


def test_pause_and_zoom_reveal_the_samples_while_the_numbers_go_on(open_desk):
    desk = open_desk()
    desk.play(np.arange(10_000))
    desk.press(Key.Key_Space)
    desk.play(np.full(20_000, -5e4))
    lane = desk.traces.lanes[0]
    point = QPointF(lane.mapTo(desk.traces, lane.canvas.pos() + lane.view.geometry().center().toPoint()))
    wheel = (QPoint(), QPoint(0, 240 * 8), Qt.MouseButton.NoButton, Modifier.NoModifier)
    QApplication.sendEvent(
        desk.traces, QWheelEvent(point, point, *wheel, Qt.ScrollPhase.NoScrollPhase, False)
    )
    desk.frame()
    shown = lane.dots.getData()[1]
    assert (np.diff(shown) == 1).all()
    assert (len(shown), shown.mean()) == (pytest.approx(40, abs=3), pytest.approx(5000, abs=15))
    assert "PAUSED" in desk.window.bar.heading.text
    assert desk.window.cards.force.figure.digits == "-50000"
    desk.press(Key.Key_Space)
    assert desk.traces.timebase.bounds == (20_000, 30_000)
    assert desk.sent == [Hold(True), Hold(False)]


def test_dragging_pauses_and_moves_back_in_time(open_desk, qtbot):
    desk = open_desk()
    desk.play(np.zeros(30_000))
    desk.frame()
    qtbot.mousePress(desk.traces, LEFT, pos=QPoint(200, 200))
    qtbot.mouseMove(desk.traces, QPoint(200 + round(desk.traces.lanes[0].view.width() / 2), 200))
    qtbot.mouseRelease(desk.traces, LEFT)
    assert desk.traces.timebase.bounds[1] == pytest.approx(25_000, abs=50)


def test_the_spectrum_shows_the_ringing_before_and_not_after(open_desk):
    desk = open_desk(rate_hz=2000.0)
    reading = ring(burn(2000), MODES, 2000)
    desk.play(reading, clean(reading, MODES, 2000))
    spectrum = desk.window.spectrum
    desk.until(lambda: spectrum.labels)
    before, after = (
        10 ** y[abs(10**x - 62) < 2].max()
        for x, y in (spectrum.reading.getData(), spectrum.estimate.getData())
    )
    assert before > 10 * after
    assert 10 ** np.unique(spectrum.marks.xData) == pytest.approx([62, 210])
    assert [label.text().strip() for label in spectrum.labels] == ["62 Hz", "210 Hz"]


def test_buttons_follow_the_state_of_the_run(open_desk):
    desk = open_desk(has_trigger=True)
    for name in ("zero", "arm", "record"):
        desk.click(name)
    desk.tell(state="recording", armed=True)
    for name in ("arm", "record", "stop"):
        desk.click(name)
    assert desk.sent == [TakeZero(), Arm(True), SetRecording(True), Arm(False), SetRecording(False), Stop()]
    assert "RECORDING" in desk.window.badge.text


def test_the_keys_are_listed_once(open_desk):
    desk = open_desk()
    desk.press(Key.Key_F1)
    desk.click("keys")
    texts = [label.text() for label in desk.window.findChildren(QLabel) if label.isVisible()]
    assert (texts.count("Zoom in, out"), texts.count("+   -")) == (1, 1)


def test_no_single_key_ends_a_recording(open_desk):
    desk = open_desk(has_trigger=True)
    for key in (Key.Key_Z, Key.Key_A, Key.Key_R):
        desk.press(key)
    assert desk.sent == [TakeZero(), Arm(True), SetRecording(True)]
    desk.tell(state="recording", armed=True)
    for key in (Key.Key_R, Key.Key_A, Key.Key_Q, Key.Key_Escape, Key.Key_Return, Key.Key_Space):
        desk.press(key)
    assert not {SetRecording(False), SetRecording(True), Arm(False), Stop()} & set(desk.sent[3:])
    desk.press(Key.Key_R, Modifier.ShiftModifier)
    desk.press(Key.Key_A, Modifier.ShiftModifier)
    desk.press(Key.Key_Q, Modifier.ControlModifier)
    assert desk.sent[-3:] == [SetRecording(False), Arm(False), Stop()]


def test_channels_are_chosen_paged_and_shown_alone(open_desk, qtbot):
    desk = open_desk(*(f"cell {number}" for number in range(20)))
    desk.play(np.tile(np.arange(20.0), (200, 1)))
    desk.frame()
    qtbot.mouseClick(desk.traces, LEFT, pos=desk.traces.lanes[9].geometry().center())
    assert desk.window.cards.force.title == "cell 9"
    desk.press(Key.Key_PageDown)
    desk.press(Key.Key_Up)
    assert [lane.panel.name for lane in desk.traces.lanes] == [f"cell {number}" for number in range(16, 20)]
    assert desk.window.cards.force.figure.digits == "18.00"
    desk.press(Key.Key_S)
    assert [lane.channel for lane in desk.traces.lanes] == [18]
    assert desk.traces.lanes[0].view.viewRange()[1] == pytest.approx([18, 18], abs=0.01)


def test_the_response_control_asks_and_then_shows_the_truth(open_desk, qtbot, monkeypatch):
    desk = open_desk("a", "b")
    control = desk.window.response
    desk.press(Key.Key_Down)
    desk.press(Key.Key_BracketRight)
    assert desk.sent == [Retune(1, MODES, 3.75)]
    desk.click(control.every)
    desk.click(control.box)
    qtbot.keyClicks(control.box, "2,5")
    qtbot.keyClick(control.box, Key.Key_Return)
    assert desk.sent[1:] == [Retune(0, MODES, 2.5), Retune(1, MODES, 2.5)]
    monkeypatch.setattr(response_control, "_ANSWER_S", 0)
    desk.frame()  # the run did not take it
    assert (control.box.value, len(desk.sent)) == (3, 3)


def test_the_response_box_ignores_the_wheel_and_leaves_the_shortcuts_to_the_window(open_desk, qtbot):
    desk = open_desk()
    box, point = desk.window.response.box, QPointF(5, 5)
    wheel = (QPoint(), QPoint(0, 120), Qt.MouseButton.NoButton, Modifier.NoModifier)
    QApplication.sendEvent(box, QWheelEvent(point, point, *wheel, Qt.ScrollPhase.NoScrollPhase, False))
    desk.click(box)
    qtbot.keyClick(box, Key.Key_Return)
    desk.click(box)
    qtbot.keyClicks(box, "7r")
    desk.frame()
    assert (box.text(), box.hasFocus(), desk.sent) == ("3", False, [SetRecording(True)])


def test_a_small_force_under_large_ringing_can_be_made_to_fill_its_lane(open_desk, qtbot):
    desk = open_desk()
    force = np.linspace(0, 5, 10_000)
    desk.play(500 * np.sin(np.arange(10_000)), force)

    def height():
        return desk.pixels(theme.ESTIMATE).any(axis=1).mean()

    assert height() < 0.03
    for key, reading in ((Key.Key_E, True), (Key.Key_H, False)):
        desk.press(key)
        assert (height() > 0.7, desk.pixels(theme.READING).any()) == (True, reading)
        desk.press(key)
    desk.press(Key.Key_Y)
    form = desk.window.bar.range_form
    for top, stays in (("-2000", True), ("7,5", False)):
        form.top.setText(top)
        form.bottom.setText("-2.5")
        qtbot.keyClick(form.top, Key.Key_Return)
        assert form.isVisible() == stays
    assert height() == pytest.approx(0.5, abs=0.02)
    form.buttons["Automatic"].click()
    assert height() < 0.03
    force[5000:5020] = 400  # a kick
    desk.play(force)
    desk.press(Key.Key_E)
    assert desk.traces.lanes[0].view.viewRange()[1] == pytest.approx([0, 5], abs=1)


def test_cursors_are_dragged_and_give_the_difference_and_the_impulse(open_desk, qtbot):
    desk = open_desk()
    desk.play(np.arange(10_000) / 10)  # 100 N more each second
    desk.press(Key.Key_X)
    canvas = desk.traces.lanes[0].canvas
    start, end = (QPoint(round(54 + at * (canvas.width() - 54)), 99) for at in (0.75, 0.9))
    qtbot.mousePress(desk.traces, LEFT, pos=start)
    qtbot.mouseMove(desk.traces, end)
    qtbot.mouseRelease(desk.traces, LEFT)
    desk.frame()
    a, b = np.divide(desk.traces.timebase.cursors, 1000)
    assert (a, b) == (2.5, pytest.approx(9, abs=0.02))
    said = f"Impulse {50 * (b**2 - a**2):.0f} N·s  ·  Δ {100 * (b - a):.1f} N in {b - a:.3f} s"
    assert desk.traces.measurement.text.startswith(said)
    desk.press(Key.Key_Space)
    assert not desk.traces.measurement.isVisible()


def test_zeroing_under_load_needs_a_second_word(open_desk):
    desk = open_desk()
    desk.play(burn(1000, 1.5))
    desk.press(Key.Key_Z)
    desk.press(Key.Key_Z)
    question = desk.window.zero_question
    assert (desk.sent, question.isVisible(), "thrust carries" in question.text.text()) == ([], True, True)
    desk.click(question.buttons["Zero anyway"])
    assert desk.sent == [TakeZero()]


def test_doubts_are_listed_with_their_times_until_resolved_and_clipping_stays_marked(open_desk):
    desk = open_desk("a", "b")
    desk.play(np.zeros((30_000, 2)), block_s=5)
    desk.tell_channel(1, clipped_samples=3)
    desk.tell(doubts=(Doubt("zero.unsteady", "It moved.", "a", (4.5, 5)), Doubt("source.rate", "Slow.")))
    desk.frame()
    rows = desk.window.doubts.rows
    assert [rows.item(k).text() for k in range(2)] == ["30.00 s  ·  Slow.", "4.50 s  ·  a: It moved."]
    rows.itemClicked.emit(rows.item(1))
    assert desk.traces.timebase.bounds == (3500, 5500)
    desk.tell(doubts=())
    desk.press(Key.Key_C)
    assert (rows.count(), desk.window.banner.text) == (0, "")
    assert [desk.pixels(theme.ALARM, lane).any() for lane in (0, 1)] == [False, True]


def test_an_unrecorded_event_raises_an_alarm_until_it_is_saved_even_behind_a_paused_picture(open_desk):
    desk = open_desk(has_trigger=True)
    desk.tell_channel(0, trigger_level=50.0)
    desk.play(np.zeros(1000))
    level = desk.pixels(theme.CAUTION)[:, -100:].any(axis=1)
    assert desk.traces.lanes[0].height_of(50) == pytest.approx(1 - level.argmax() / len(level), abs=0.01)
    desk.press(Key.Key_Space)
    desk.play(burn(1000))
    desk.tell(doubts=(Doubt("run.disarmed", "thrust passed 50.", "thrust", (1.7, 1.8)),))
    desk.press(Key.Key_S, Modifier.ControlModifier)
    assert desk.sent == [Hold(True), Save(held=True), Save(held=False)]
    assert (desk.window.close(), desk.window.unsaved.isVisible()) == (False, True)
    banner = desk.window.banner
    for name, fill, words in (("1.csv", theme.ALARM, "Press Save"), ("2.csv", theme.PANEL, "Saved as 2.csv")):
        desk.window.saved(Saved(Path(name)))
        desk.frame()
        assert (banner.fill, words in banner.text) == (fill, True)


def test_markers_and_notes_are_sent_and_drawn(open_desk, qtbot):
    desk = open_desk()
    desk.play(np.zeros(1000))
    desk.press(Key.Key_M)
    desk.play(np.zeros(1000))
    desk.press(Key.Key_N)
    desk.play(np.zeros(1000))
    qtbot.keyClicks(desk.window.note_form.words, "zero & rearm")
    qtbot.keyClick(desk.window.note_form.words, Key.Key_Return)
    assert desk.sent == [Note(1000, "marker 1"), Note(2000, "zero & rearm")]
    marked = np.flatnonzero(desk.pixels(theme.MARKER)[:50].any(axis=0))
    assert marked / desk.traces.lanes[0].view.width() == pytest.approx([0.1, 0.2], abs=0.003)


def test_a_failure_is_red_with_its_cause_and_puts_the_numbers_in_doubt(open_desk):
    desk = open_desk()
    desk.play(burn(1000, 1.5))
    desk.tell(error="the device <b>was unplugged.", ended=True)
    window = desk.window
    window.end(np.inf)
    assert (window.badge.text, window.badge.fill) == ("FAILED 0:01.5", theme.ALARM)
    assert (window.banner.text, window.banner.fill) == ("FAILED: the device <b>was unplugged.", theme.ALARM)
    assert (window.cards.force.figure.digits, window.cards.impulse.figure.doubt) == ("-", "run failed")


def test_after_the_end_the_reports_figures_are_shown_and_its_page_opens(open_desk, tmp_path, monkeypatch):
    path, opened = tmp_path / "run.csv", []
    np.savetxt(
        path, np.c_[np.arange(3000) / 1000, burn(1000)], "%g", ",", header="time (s),thrust (N)", comments=""
    )
    monkeypatch.setattr(
        report_panel.QDesktopServices, "openUrl", lambda url: opened.append(url.toLocalFile())
    )
    monkeypatch.setattr("rtkf._jobs.event_reports.write_report_beside", lambda *given: [tmp_path / given[1]])
    desk = open_desk(file=path, file_bytes=1)
    desk.window.end(np.inf)
    panel = desk.window.report
    desk.until(lambda: "Working" not in panel.text.toPlainText())
    assert f"{rtkf.report(path)['total_impulse_ns']:.0f} N" in panel.text.toPlainText()
    assert list(tmp_path.iterdir()) == [path]
    desk.click(panel.button)
    desk.until(lambda: opened)
    assert Path(opened[0]) == tmp_path / "firing"


def test_a_tap_test_finds_the_stand_and_changes_nothing_unasked(open_desk, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("stand.toml").write_text("mine")
    desk = open_desk("<b>a", "b", rate_hz=2000.0)
    reading = ring(burn(2000, 3, 1, 1.002), [Mode(70, 0.02)], 2000) + np.random.default_rng(0).normal(
        0, 1, 6000
    )
    reading = np.column_stack([reading, 0 * reading])
    desk.play(reading, clean(reading, MODES, 2000))
    desk.tell(doubts=(Doubt("estimate.ringing", "Ringing at 70 Hz remains.", "<b>a"),))
    desk.frame()
    assert "<b>a: Ringing at" in desk.window.banner.text
    desk.press(Key.Key_T)
    dialog = desk.window.tap
    desk.until(dialog.buttons[model_offer.APPLY].isEnabled)
    assert "The modes of <b>a" in dialog.text.text()
    assert {label.textFormat() for label in desk.window.findChildren(QLabel)} == {Qt.TextFormat.PlainText}
    assert desk.sent == []
    desk.click(dialog.buttons[model_offer.APPLY])
    [retune] = desk.sent
    assert (retune.channel, [mode.frequency_hz for mode in retune.modes]) == (
        0,
        [pytest.approx(70, rel=0.003)],
    )

    desk.press(Key.Key_BracketRight)  # before the status tells of the new modes
    assert desk.sent[1].modes == retune.modes

    desk.click(dialog.buttons[model_offer.SAVE])
    assert not dialog.chooser.testOption(QFileDialog.Option.DontConfirmOverwrite)
    dialog.chooser.accept()
    found, other = read_model(Path("stand-2.toml")).channels
    assert (found.modes[0].frequency_hz, other.stand.modes) == (pytest.approx(70, rel=0.003), MODES)
    assert Path("stand.toml").read_text() == "mine"
    desk.tell(file=Path("stand.toml"))
    dialog.chooser.fileSelected.emit("stand.toml")
    assert "Not saved" in dialog.text.text()


def test_the_tap_test_leads_through_the_axes_of_a_balance(open_desk, tmp_path):
    desk = open_desk("drag", "lift", "Hammer", rate_hz=2000.0)
    shapes, modes = np.array([[0.8, 0.6], [-0.6, 0.8]]), (Mode(40, 0.03), Mode(95, 0.02))
    hammer, rng = 100 * np.exp(-(((np.arange(3000) - 500) / 3) ** 2)), np.random.default_rng(0)
    desk.window.tap.buttons[tap.ALL_AXES].click()
    test = desk.window.tap.balance

    def take(axis, strength=1):
        modal = [
            ring(strength * hammer * shape[axis], [mode], 2000)
            for shape, mode in zip(shapes, modes, strict=True)
        ]
        desk.play(
            np.c_[np.transpose(modal) @ shapes, strength * hammer] + rng.normal(0, 0.02, (3000, 3)), block_s=1
        )
        desk.press(Key.Key_T)
        desk.until(lambda: "Finding" not in test.text.text())
        return test.text.text()

    assert "Axis 1 of 2. Tap along drag" in test.text.text()
    assert "Axis 2 of 2. Tap along lift" in take(0)
    said = take(1, strength=0)
    assert ("Nothing has struck" in said, "Axis 2 of 2" in said) == (True, True)
    assert "Every axis" in take(1)
    assert desk.sent == []
    desk.click(test.buttons[model_offer.APPLY])
    [retune] = desk.sent
    assert [mode.frequency_hz for mode in retune.balance.stand.modes] == pytest.approx([40, 95], rel=0.005)
    desk.click(test.buttons[model_offer.SAVE])
    test.chooser.fileSelected.emit(str(tmp_path / "stand.toml"))
    assert read_model(tmp_path / "stand.toml").balance.names == ("drag", "lift")


def test_the_model_of_a_clipped_tap_keeps_that_doubt():
    reading = ring(burn(2000, 1.5, 0.3, 0.302), [Mode(70, 0.02)], 2000) + np.random.default_rng(0).normal(
        0, 1, 3000
    )
    model, report = tap._examine(rtkf.Signal("a", "N", reading.clip(max=500), 2000), status_of().channels[0])
    assert "model.from_clipped" in [doubt.code for doubt in model.doubts]
    assert "was clipped" in report


def test_a_tap_test_of_noise_offers_nothing(open_desk):
    desk = open_desk()
    desk.play(np.random.default_rng(0).normal(size=3000))
    desk.click("tap")
    desk.until(lambda: "does not ring" in desk.window.tap.text.text())
    assert not any(
        desk.window.tap.buttons[name].isEnabled() for name in (model_offer.APPLY, model_offer.SAVE)
    )


@pytest.mark.parametrize(
    ("answer", "sent", "stays"),
    [("Stop the run", [Stop()], False), ("Go on without the window", [], False), ("Cancel", [], True)],
)
def test_closing_the_window_asks_what_becomes_of_the_run(open_desk, answer, sent, stays):
    desk = open_desk(state="recording", file=Path("firing.tdms"))
    desk.window.close()
    question = desk.window.question
    assert desk.window.isVisible()
    assert "recording to firing.tdms" in question.text.text()
    desk.click(question.buttons[answer])
    assert (desk.sent, desk.window.isVisible(), question.isVisible()) == (sent, stays, False)


def test_an_ended_run_fills_the_view_and_stays_once_touched(open_desk):
    desk = open_desk()
    desk.play(np.ones(3000))
    desk.window.end(1000)
    assert desk.traces.timebase.bounds == (0, 3000)
    assert "Closes in" in desk.window.title.text
    desk.press(Key.Key_Z)
    assert (desk.window.title.text, desk.sent) == ("stand", [])
    assert desk.window.close()
