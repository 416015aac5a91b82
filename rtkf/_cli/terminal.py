"""Printing. Results go to standard output; progress and warnings to standard error.

Markup is off, so that a user's channel name is always printed as it stands.
"""

import json
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from rtkf._doubt import Doubt, as_json

if TYPE_CHECKING:
    from rtkf._files.record import Pick, ReadOptions, Record

out = Console(markup=False, emoji=False, highlight=False)
err = Console(markup=False, emoji=False, highlight=False, stderr=True)


def say(*lines: str | Text) -> None:
    """Print lines of a result. A narrow terminal may wrap one, but no number is cut or folded."""
    out.print(*lines, sep="\n", soft_wrap=True)


def note(message: str) -> None:
    """Say what was done or assumed."""
    err.print(message, soft_wrap=True)


def warn(message: str) -> None:
    """Say that a result may be affected."""
    err.print(Text.assemble(("Warning: ", "bold yellow"), message), soft_wrap=True)


def remark(notes: Iterable[str], doubts: Iterable[Doubt | str] = ()) -> None:
    """Print several notes, then each doubt once."""
    for message in notes:
        note(message)
    for message in dict.fromkeys(map(str, doubts)):
        warn(message)


def fail(message: str) -> None:
    """Say why the command did not finish."""
    err.print(Text.assemble(("Error: ", "bold red"), message), soft_wrap=True)


def wrote(*paths: Path | None) -> None:
    """Name the files that were asked for, and have been written."""
    for path in filter(None, paths):
        note(f"Wrote {path}.")


def quoted(path: Path) -> str:
    """A path as it is typed in a command."""
    return f'"{path}"' if " " in str(path) else str(path)


def ruled_table(*columns: Column | str) -> Table:
    """An empty table with a rule under its headings."""
    return Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)


def print_facts(facts: Mapping[str, str]) -> None:
    """Print each fact beside its label."""
    grid = Table.grid(Column(style="bold"), Column(overflow="fold"), padding=(0, 2))
    for label, fact in facts.items():
        grid.add_row(label, fact)
    out.print(grid)


def print_rows(rows: Sequence[Mapping[str, str]], text_columns: Collection[str], **style: Any) -> None:
    """Print rows, which each give their cells by heading. Numbers stand to the right."""
    columns = (
        Column(head, justify="left" if head in text_columns else "right", overflow="fold") for head in rows[0]
    )
    table = Table(*columns, box=None, pad_edge=False, **style)
    for row in rows:
        table.add_row(*row.values())
    out.print(table)


def print_json(result: Mapping[str, object], doubts: Iterable[Doubt] = ()) -> None:
    """Print strict JSON, with null for a number that is not finite. Every object has `doubts`."""
    result = {**result, "doubts": as_json(doubts)}
    print(json.dumps(_plain(result), indent=2, allow_nan=False, default=str))


def _plain(value: object) -> object:
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if hasattr(value, "item"):  # a NumPy scalar
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Show a bar on a terminal, and yield the function that takes the fraction done."""
    if not err.is_terminal:
        yield lambda done: None
        return
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    label_column = TextColumn("{task.description}", markup=False)
    columns = (label_column, BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    with Progress(*columns, console=err, transient=True) as bar:
        task = bar.add_task(label, total=1.0)
        yield lambda done: bar.update(task, completed=done)


def spinner(message: str, kind: str = "dots") -> AbstractContextManager[object]:
    """Show on a terminal that something of unknown length is under way."""
    return err.status(Text(message), spinner=kind) if err.is_terminal else nullcontext()


def read(path: Path, reading: "ReadOptions", pick: "Pick" = "all") -> "Record":
    """Read a file behind a bar."""
    from rtkf._files.read import read

    with progress(f"Reading {path.name}") as show:
        return read(path, reading, show, pick=pick)
