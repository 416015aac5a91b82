"""What `rtkf view` does."""

import os
from dataclasses import replace
from functools import partial

from rtkf._display.qt_advice import explain, obstacle
from rtkf._display.review import Review
from rtkf._errors import RunError
from rtkf._files.record import Record, RecordStream
from rtkf._jobs.choosing import Method, StandOptions
from rtkf._jobs.loading import pick_for
from rtkf._report.curves import lacks_modes
from rtkf._types import Progress
from rtkf._units import is_load, newtons_per


def check_screen() -> None:
    """Refuse, before a long file is read, if no window can open."""
    if reason := obstacle():
        raise RunError(f"no window can open: {reason}. `rtkf report --plot` draws a file without one.")


def view(record: Record, stand: StandOptions) -> None:
    """Show a record until its window is closed. It is filtered if a stand is given, or none was known."""
    os.environ["PYQTGRAPH_QT_LIB"] = "PySide6"
    try:
        from rtkf._display.window.viewer import show_file
    except ImportError as error:
        raise RunError(f"no window can open: {explain(str(error))}.") from None
    rings = all(own.estimate is None or lacks_modes(record, own.name) for own in record.signals)
    at_once = stand != StandOptions() or rings
    show_file(Review(record), partial(filtered, record, stand), at_once)


def filtered(record: Record, stand: StandOptions, progress: Progress) -> Record:
    """The record with the estimate that `rtkf filter` makes of its loads, beside its other signals."""
    from rtkf._jobs.estimating import Estimation  # here, so that the window need not wait for the filters

    modelled = stand.model.names if stand.model else ()
    is_taken = is_load if pick_for(stand) == "load" else newtons_per
    names = [
        signal.name
        for signal in record.signals
        if signal.estimate is not None or signal.name in modelled or is_taken(signal.unit)
    ]
    source = RecordStream.of(record.only(names or record.names))
    estimation = Estimation(source, stand, Method(), lambda done: progress(done / 2))
    result = estimation.whole(lambda done: progress((1 + done) / 2))
    return replace(
        result, signals=tuple(result[own.name] if own.name in result.names else own for own in record.signals)
    )
