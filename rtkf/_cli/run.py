"""`rtkf run`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from rtkf._cli import live_run


def command(
    setup: Annotated[
        Path,
        Argument(metavar="SETUP", help="A set-up file, or the name of a shipped one, such as test-stand."),
    ],
    asked: live_run.Asked,
) -> None:
    """Acquire, filter, show and record. Ctrl-C ends the run and closes the file."""
    live_run.run_and_tell(setup, asked)
