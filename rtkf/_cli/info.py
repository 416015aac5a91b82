"""`rtkf info`: how a file is read."""

from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from rtkf._cli import options, terminal

if TYPE_CHECKING:
    from rtkf._files.summary import FileSummary

_CLOCKS = {
    "declared": "as stated",
    "even": "from even time stamps",
    "fitted": "fitted to scattered time stamps",
    "resampled": "on average; the points are uneven",
}


def command(file: options.File, reading: options.Reading, as_json: bool = options.JSON) -> None:
    """Show how a file is read: its format, time, rate and channels."""
    from rtkf._files.summary import summarise
    from rtkf._recording.provenance import inherited_doubts

    with terminal.progress(f"Reading {file.name}") as progress:
        summary = summarise(file, reading, progress)
    recording = summary.recording
    doubts = (*summary.doubts, *(inherited_doubts(recording.header, recording.events) if recording else ()))
    if as_json:
        terminal.print_json(_as_json(file, summary), doubts)
    else:
        _print(file, summary)
    terminal.remark(summary.notes, doubts)


def _as_json(file: Path, summary: "FileSummary") -> dict[str, object]:
    clock, time = summary.clock, summary.time
    return {
        "file": str(file),
        "format": summary.format,
        "rows": summary.rows,
        "rate_hz": clock and clock.stored_rate_hz,
        "clock": clock and clock.kind,
        "resampled_rate_hz": clock.rate_hz if clock and clock.kind == "resampled" else None,
        "samples": clock and clock.samples,
        "start_s": clock and clock.start_s,
        "duration_s": clock and (clock.samples - 1) / clock.rate_hz,
        "time_column": None if time.index is None else time.index + 1,
        "channels": [asdict(channel) for channel in summary.channels],
        "notes": summary.notes,
        "warnings": summary.warnings,
    }


def _print(file: Path, summary: "FileSummary") -> None:
    rows = [
        {"Column": str(one.column), "Name": one.name, "Unit": one.unit or "?"}
        | {"Least": f"{one.min:.6g}", "Greatest": f"{one.max:.6g}", "Missing": str(one.missing)}
        for one in summary.channels
    ]
    terminal.print_facts(_facts(file, summary))
    terminal.out.print()
    terminal.print_rows(rows, ("Name", "Unit"))
    terminal.out.print()


def _facts(file: Path, summary: "FileSummary") -> dict[str, str]:
    clock, time = summary.clock, summary.time
    facts = {"File": str(file), "Format": summary.format, "Rows": f"{summary.rows}", "Time": "no column used"}
    if time.column and time.index is not None:
        name = f", {time.column.name}" if time.column.label else ""
        unit = " (clock time)" if time.dial else f" ({time.unit})" if time.unit else ""
        facts["Time"] = f"column {time.index + 1}{name}{unit}"
    facts["Rate"] = f"{clock.stored_rate_hz:.7g} Hz, {_CLOCKS[clock.kind]}" if clock else "unknown"
    if clock:
        facts["Span"] = f"{(clock.samples - 1) / clock.rate_hz:.7g} s, starting at {clock.start_s:.13g} s"
    if recording := summary.recording:
        if recording.header.start_time:
            facts["Recorded"] = recording.header.start_time.isoformat(" ", "seconds")
        if recording.header.method:
            facts["Estimate"] = recording.header.method
        if kinds := Counter(event.kind for event in recording.events):
            facts["Events"] = ", ".join(f"{count} {kind}" for kind, count in kinds.items())
    return facts
