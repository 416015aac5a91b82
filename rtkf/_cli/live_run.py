"""What `rtkf run` and `rtkf demo` share: their options, the display, and the summary."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, closing
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.filesize import decimal
from rich.text import Text

from rtkf._cli import options, terminal
from rtkf._cli.options import general
from rtkf._errors import RtkfError

if TYPE_CHECKING:
    from rtkf._stream.run_summary import Summary


@dataclass(frozen=True)
class RunOptions:
    """The options of both commands."""

    duration_s: float | None = general("--duration S", "End after this many seconds of signal.")
    out: Path | None = general(
        "--out FILE", "The recording, .tdms or .csv. Default: a new file named after the time."
    )
    no_plot: bool = general("--no-plot", "Show the status in the terminal, with no window.")
    fast: bool = general("--fast", "Run a simulation or replay as fast as it can go.")
    overwrite: bool = options.OVERWRITE
    json: bool = options.JSON


Asked = Annotated[RunOptions, RunOptions]


def getting_ready() -> AbstractContextManager[object]:
    """A spinner, on a terminal, for the seconds of loading and compiling in which no sample is taken."""
    return terminal.spinner("Getting ready, not yet sampling.", "line")


def run_and_tell(
    setup: str | Path,
    asked: RunOptions,
    epilogue: Callable[["Summary"], None] | None = None,
    compile_ahead: bool = False,
) -> None:
    """Run a set-up, print its summary, and exit with 1 if it failed or lost samples."""
    with ExitStack() as stack:
        waiting = stack.enter_context(ExitStack())
        waiting.enter_context(getting_ready())
        from rtkf._cli import compiling
        from rtkf._display.display import Display
        from rtkf._stream.run_summary import Summary
        from rtkf._stream.running import run

        if compile_ahead:
            waiting.enter_context(compiling.announced(ahead=True))
        monitor = stack.enter_context(closing(Display(not asked.no_plot, on_ready=waiting.close)))
        try:
            summary = run(
                setup,
                out=asked.out,
                duration_s=asked.duration_s,
                fast=asked.fast,
                overwrite=asked.overwrite,
                monitor=monitor,
            )
        except RtkfError as error:
            waiting.close()
            if asked.json:
                terminal.print_json(asdict(Summary(error=str(error))))
            raise
        monitor.finish()
        if asked.json:
            terminal.print_json(asdict(summary), summary.doubts)
        else:
            _print_summary(summary)
            if epilogue:
                epilogue(summary)
        _print_problems(summary)
        if not asked.json:
            monitor.linger(summary.stopped)
    if not summary.ok:
        raise typer.Exit(1)


def _print_summary(summary: "Summary") -> None:
    rate_hz = summary.rate_hz or 1.0
    lost = f"{summary.lost_samples:,} LOST" if summary.lost_samples else "none lost"
    if summary.unrecorded_samples:
        lost += f" on the way in, but up to {summary.unrecorded_samples:,} NOT RECORDED"
    bad = f", {summary.bad_lines:,} bad lines" if summary.bad_lines else ""
    bad += f", {summary.reordered_samples:,} put back in order" if summary.reordered_samples else ""
    rows = [
        (
            "Samples",
            f"{summary.samples:,} in {summary.samples / rate_hz:.6g} s at {rate_hz:,.6g} S/s, {lost}{bad}",
        )
    ]
    for channel in summary.channels:
        counts = {
            "clipped": channel.clipped_samples,
            "invalid": channel.invalid_samples,
            "rejected": channel.rejected_samples,
        }
        faults = "".join(f", {count:,} {kind}" for kind, count in counts.items() if count)
        rows.append(("Channel", f"{channel.name}: the estimate lags by {channel.delay_ms:.3g} ms{faults}"))
    for output in summary.outputs:
        skipped = f", {output.skipped_samples:,} SKIPPED" if output.skipped_samples else ""
        rows.append(("Output", f"{output.driver}: {output.sent_samples:,} samples sent{skipped}"))
    if summary.latency:
        rows.append(("Latency", f"to the {'output' if summary.outputs else 'estimate'}: {summary.latency}"))
    rows += [("Recorded", _with_size(path)) for path in summary.files] or [("Recorded", "nothing")]
    rows += [("Report", str(path)) for path in summary.reports]
    for (label, text), (above, _) in zip(rows, [("", ""), *rows], strict=False):
        terminal.say(Text.assemble((f"{'' if label == above else label:10}", "bold"), text))


def _with_size(path: Path) -> str:
    return f"{path} ({decimal(path.stat().st_size)})" if path.is_file() else str(path)


def _print_problems(summary: "Summary") -> None:
    if summary.lost_samples:
        terminal.fail(f"{summary.lost_samples:,} of {summary.samples:,} samples were lost.")
    if summary.error:
        terminal.fail(summary.error)
