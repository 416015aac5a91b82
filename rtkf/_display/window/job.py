"""Work that would hold up the frames."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Generic, TypeVar

from PySide6.QtCore import QObject, QTimer

_Result = TypeVar("_Result")
_LOOK_MS = 10


class Job(Generic[_Result]):
    """Does one piece of work at a time, and calls `done` or `failed` from the window's thread.

    The work must touch no widget. Unlike an executor's thread, its own never delays an exit.
    """

    def __init__(
        self,
        owner: QObject,
        done: Callable[[_Result], object],
        failed: Callable[[BaseException], object] | None = None,
    ) -> None:
        self._done, self._failed = done, failed
        self._future: Future[_Result] = Future()
        self._timer = QTimer(owner, interval=_LOOK_MS)
        self._timer.timeout.connect(self._look)

    @property
    def busy(self) -> bool:
        """Some work has not been answered yet."""
        return self._timer.isActive()

    def start(self, work: Callable[[], _Result]) -> None:
        """Begin, and forget any earlier work."""
        future = self._future = Future()

        def run() -> None:
            try:
                future.set_result(work())
            except Exception as error:
                future.set_exception(error)

        threading.Thread(target=run, daemon=True).start()
        self._timer.start()

    def forget(self) -> None:
        """Let the work under way go unanswered."""
        self._timer.stop()

    def _look(self) -> None:
        if self._future.done():
            self._timer.stop()
            if self._failed and (error := self._future.exception()):
                self._failed(error)
            else:
                self._done(self._future.result())
