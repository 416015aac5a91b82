"""The events of a run so far, for a file that starts in the middle of it."""

from collections import deque
from collections.abc import Sequence
from typing import TypeAlias

from rtkf._recording.header import Event

_RESOLVES = {"zeroed": "zero", "retuned": "model"}  # a kind of event, and the subject whose doubts it ends
_RECENT_EVENTS = 1000

_Standing: TypeAlias = dict[tuple[str, object, object], Event]


class Logbook:
    """Keeps the latest events, and of older ones those that still stand. One thread adds, and any may ask."""

    def __init__(self) -> None:
        self._standing: _Standing = {}
        self._recent: deque[Event] = deque()

    def add(self, event: Event) -> None:
        """Keep an event."""
        self._recent.append(event)
        if len(self._recent) > _RECENT_EVENTS:
            self._standing = _after(self._standing, self._recent[0])
            self._recent.popleft()

    def bearing_on(self, first: int, notes: Sequence[Event]) -> list[Event]:
        """What a file that starts at this index must say: what stood then, these notes, and all since."""
        recent, standing = list(self._recent), self._standing
        for event in recent:
            if event.index < first:
                standing = _after(standing, event)
        events = [*standing.values(), *(note for note in notes if note.index < first)]
        events += [event for event in recent if event.index >= first]
        return sorted(events, key=lambda event: event.index)


def _after(standing: _Standing, event: Event) -> _Standing:
    """What stands after an event: the latest zero and tunings, and the lasting doubts."""
    channel, subject = event.details.get("channel"), str(event.details.get("code")).partition(".")[0]
    if event.kind in _RESOLVES:  # but a new response time alone mends no model
        ended = _RESOLVES[event.kind] if event.details.get("new_modes", True) else None
        left = {
            key: kept for key, kept in standing.items() if key[0] != ended or channel not in (None, key[1])
        }
        return left | {(event.kind, channel, None): event}
    if event.kind == "warning" and (subject == "zero" or event.details["span_s"] is None):
        return standing | {(subject, channel, event.details["message"]): event}
    return standing
