"""The window's process: `python -m rtkf._display.child`, started by `process.WindowProcess`."""

import os
import sys
from typing import IO

from rtkf._display.link import Link


def _take_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """Move the link off the standard streams, where a library's stray print would damage it.

    On Windows, a thread that waits on standard input also blocks the loading of some libraries.
    """
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return incoming, outgoing


def main() -> None:
    """Show the window until the operator closes it or the run hangs up."""
    link = Link(*_take_pipes(), on_hang_up=lambda: os._exit(0))

    def give_up(kind: type[BaseException], error: BaseException, trace: object) -> None:
        # Qt would carry on after an error, with numbers on show that no longer change.
        sys.__excepthook__(kind, error, error.__traceback__)
        sys.stderr.flush()
        os._exit(1)

    sys.excepthook = give_up
    from rtkf._display.window.application import start_qt

    start_qt()  # first, so that a missing display is told of at once
    from rtkf._display.window.session import run

    run(link)
    link.hang_up(1.0)
    os._exit(0)  # do not wait for a tap test, nor for Qt to take itself apart


if __name__ == "__main__":
    main()
