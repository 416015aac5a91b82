"""`rtkf demo`."""

from typing import TYPE_CHECKING

from rich.table import Table
from rich.text import Text

from rtkf._cli import live_run, terminal

if TYPE_CHECKING:
    from rtkf._stream.run_summary import Summary
    from rtkf._types import Floats

_COMPARED_S = 5.0  # the length of config/demo.toml's run
_SKETCH_S = (-0.01, 0.086)  # around ignition
_SKETCH_WIDTH = 48
_BARS = "▁▂▃▄▅▆▇█"


def command(asked: live_run.Asked) -> None:
    """Watch a simulated motor firing lose its ringing, live. It needs no hardware and no set-up."""
    from rtkf._stream.shipped import shipped_setups

    if not asked.json:
        terminal.note("A motor is about to fire on a simulated stand that rings at 62 Hz and 210 Hz.")
    live_run.run_and_tell(shipped_setups()["demo"], asked, _epilogue, compile_ahead=True)


def _epilogue(summary: "Summary") -> None:
    if not (summary.ok and summary.files):
        return
    steps = {"rtkf init": "write a set-up for your own stand"}
    if comparison := _comparison(summary):
        terminal.out.print()
        terminal.out.print(comparison)
        path = terminal.quoted(summary.files[0])
        steps = {
            f"rtkf report {path} --plot report.png": "impulse, class and a figure",
            f"rtkf identify {path}": "find the modes from the recording",
        } | steps
    terminal.out.print("\nTry next:")
    for step, purpose in (steps | {"rtkf run wind-tunnel": "six components at once"}).items():
        terminal.say(Text.assemble((f"  {step}", "bold"), (f"  # {purpose}", "dim")))


def _comparison(summary: "Summary") -> Table | None:
    """Reading and estimate against the true force, from the recording. None if the motor never fired."""
    import numpy as np

    rate_hz = summary.rate_hz or 1.0
    reading, estimate, truth = _recorded(summary, round(_COMPARED_S * rate_hz))
    burn = np.flatnonzero(truth)
    start, stop = (round(seconds * rate_hz) for seconds in _SKETCH_S)
    if len(burn) < stop:
        return None
    reading -= reading[: burn[0]].mean()
    estimate = estimate[round(summary.channels[0].delay_ms * rate_hz / 1e3) :]
    burn = burn[burn < len(estimate)]

    table = Table("", "Peak", "RMS error", "The first 0.1 s", box=None, pad_edge=False)
    table.columns[1].justify = table.columns[2].justify = "right"
    rows = {"Load cell": (reading, "yellow"), "Estimate": (estimate, "cyan"), "True force": (truth, "")}
    for label, (force, colour) in rows.items():
        error = np.sqrt(np.mean((force[burn] - truth[burn]) ** 2)) / truth.max()
        sketch = _sketch(force[burn[0] + start : burn[0] + stop] / reading.max())
        table.add_row(label, f"{force.max():,.0f} N", f"{error:.2%}" if error else "", Text(sketch, colour))
    return table


def _recorded(summary: "Summary", most: int) -> "Floats":
    """The first rows of the raw, estimate and true columns, as `(3, samples)`."""
    import numpy as np

    from rtkf._files.read import stream
    from rtkf._files.record import ReadOptions

    name = summary.channels[0].name
    columns = tuple(f"{name} {role}" for role in ("raw", "estimate", "true"))
    blocks = []
    for piece in stream(summary.files[0], ReadOptions(columns)).pieces():
        blocks.append(np.column_stack([signal.values for signal in piece.signals]))
        if sum(map(len, blocks)) >= most:
            break
    return np.concatenate(blocks)[:most].T


def _sketch(fractions: "Floats") -> str:
    """A line of bars for values from 0 to 1."""
    bars = "_.-~=^*#" if terminal.out.options.ascii_only else _BARS
    picked = fractions[:: max(1, len(fractions) // _SKETCH_WIDTH)][:_SKETCH_WIDTH]
    return "".join(bars[min(max(round(value * (len(bars) - 1)), 0), len(bars) - 1)] for value in picked)
