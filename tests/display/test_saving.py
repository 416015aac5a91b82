"""What the window asks of a run: notes, the set-up's test data, and saving the unrecorded past."""

import numpy as np
from numpy.testing import assert_array_equal

import rtkf
from rtkf._stream.monitor import Arm, Note, SetRecording, TakeZero
from tests.stream.conftest import rig
from tests.stream.rig import Operator, blocks, plain, read
from tests.stream.test_controls import TRIGGER, pulses, with_commands

__all__ = ["rig"]


class Saver(Operator):
    def keep(self, take):
        self.take = take
        return 1500


def test_the_past_is_saved_with_its_raw_numbers_flags_and_zeros_even_after_the_run(rig):
    raw, operator = pulses(3000, (2000, 2100), (2500, 2600)), Saver()
    raw[2200] = np.nan
    script = with_commands(raw, operator, {100: TakeZero(), 2700: TakeZero()})
    summary = rig.run(plain("a") + "scale = 2\n" + TRIGGER + "armed = false", script, monitor=operator)
    assert "passed 50 at 2.00 s while the trigger was disarmed" in " ".join(summary.warnings)
    path = operator.take()()
    saved = rtkf.read(path)
    first = saved.header.first_index
    assert (path.name, summary.files) == ("run-saved-001.tdms", ())
    assert first <= 1500
    assert_array_equal(saved["a"].raw, raw[first:])
    assert np.flatnonzero(saved["a"].recorded_flags).tolist() == [2200 - first]
    assert [zero.start + first for zero in saved["a"].zeros] == [100, 2700]
    assert operator.take()().name == "run-saved-002.tdms"


def test_a_run_that_records_everything_keeps_no_past(rig):
    operator = Saver()
    rig.run(plain("a"), blocks(np.zeros(500)), monitor=operator)
    assert operator.take() is None


def test_notes_and_test_data_go_into_the_recording_and_a_note_waits_for_the_next_file(rig):
    operator = Operator()
    commands = {
        100: Note(50, "igniter in"),
        200: SetRecording(True),
        400: Note(10**9, "<b>é"),
        500: SetRecording(False),
    }
    script = with_commands(pulses(1500, (20, 30), (1000, 1100)), operator, commands | {600: Arm(True)})
    text = plain("a") + TRIGGER + 'armed = false\n[test]\nmotor = "K550"'
    first, second = map(read, rig.run(text, script, monitor=operator).files)
    notes = [(event.index, event.details["text"]) for event in first.events if event.kind == "note"]
    assert notes == [(50, "igniter in"), (400, "<b>é")]
    assert not second.logged("note")
    assert first.header.test == second.header.test == {"motor": "K550"}
    status = operator.status
    assert (status.event_start, status.channels[0].trigger_level, status.doubts) == (800, 50, ())
