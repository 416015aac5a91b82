"""Pushing a recording from the system's cache onto the disk as it grows.

Left alone, the system may keep half a minute of a recording in memory, where a power cut loses it and
where a failing disk goes unnoticed. A long recording also takes ever new pages of cache, which is
slower than using the same few again.
"""

import errno
import os
import sys
import threading
import time
from pathlib import Path
from queue import SimpleQueue

from rtkf._atomic import sync_to_disk, write_failure
from rtkf._chain.journal import Journal
from rtkf._lull import give_way

_EVERY_S = 1.0
_EVERY_BYTES = 16 << 20


class Writeback:
    """A thread that does the waiting for the disk, so that the recorder need not."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._queue: SimpleQueue[Path | None] = SimpleQueue()
        self._asked_at, self._asked_size = time.monotonic(), 0
        self.thread = threading.Thread(target=self._serve, name="writeback", daemon=True)

    def grown(self, path: Path, size: int) -> None:
        """Note the size of the open file, and push it if that is due."""
        late = time.monotonic() - self._asked_at >= _EVERY_S
        if (late or size - self._asked_size >= _EVERY_BYTES) and self._queue.empty():
            self._asked_at, self._asked_size = time.monotonic(), size
            self._queue.put(path)

    def closed(self, path: Path) -> None:
        """Push the rest of a file."""
        self._asked_size = 0
        self._queue.put(path)

    def finish(self) -> None:
        """End the thread, once it has done what was asked."""
        self._queue.put(None)

    def _serve(self) -> None:
        while (path := self._queue.get()) is not None:
            give_way()
            try:
                _push(path)
            except FileNotFoundError:
                self._journal.warn(
                    "run.file_moved", f"{path} was moved or deleted while it was being recorded."
                )
            except OSError as error:  # other errors only say that this disk cannot be pushed
                if error.errno in (errno.EIO, errno.ENOSPC, errno.EDQUOT):
                    self._journal.outlive(f"The recording may be incomplete: {write_failure(path, error)}")


def _push(path: Path) -> None:
    with path.open("r+b", buffering=0) as file:  # Windows flushes only a file that is open for writing
        sync_to_disk(file.fileno())
        if sys.platform == "linux":
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
