"""The errors that rtkf raises. Each message says what is wrong, where, and what to do."""

from collections.abc import Iterator
from contextlib import contextmanager


class RtkfError(Exception):
    """The root of every error that rtkf raises on purpose."""


class InputError(RtkfError, ValueError):
    """A file, set-up or argument cannot be used as given. The command line exits with 2."""


class RunError(RtkfError, RuntimeError):
    """A device, disk or run failed. The command line exits with 1."""


@contextmanager
def concerning(where: str) -> Iterator[None]:
    """Say where the fault lies, in front of any `InputError` that the block raises."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
