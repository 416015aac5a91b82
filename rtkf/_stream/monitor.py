"""What a run shows to its operator, and what the operator may ask of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Protocol, TypeAlias, runtime_checkable

from rtkf._doubt import Doubt
from rtkf._mode import Mode
from rtkf._types import Floats

if TYPE_CHECKING:
    from rtkf._balance import BalanceTable  # the window's process is spared pydantic


@dataclass(frozen=True)
class ChannelStatus:
    """One channel's present tuning and health.

    Attributes:
        delay_ms: How far the estimate lags, with lag and converter.
        trigger_level: The level, if the trigger watches this channel.
        burnt: How far a burn has moved the modes towards burnout, from 0 to 1.
        coupled: It is filtered together with others, as part of a balance.
        is_sum: It adds up other channels.
    """

    name: str
    unit: str
    modes: tuple[Mode, ...] = ()
    response_ms: float = 0.0
    delay_ms: float = 0.0
    clipped_samples: int = 0
    trigger_level: float | None = None
    burnt: float = 0.0
    coupled: bool = False
    is_sum: bool = False


@dataclass(frozen=True)
class Status:
    """A run at one moment.

    Attributes:
        samples: The index of the next sample, lost ones included.
        measured_rate_hz: Samples per second of the computer's clock; None until it is known.
        buffer_fill: The fullest buffer, from 0 to 1.
        state: `idle` writes no file, `armed` waits for the trigger, `recording` writes `file`.
        armed: The trigger is armed, as it may also be while `recording`.
        zeroed_at: The index from which the latest zero applies.
        zeroing: That zero is still being taken.
        warnings: Every doubt so far as a sentence, oldest first.
        doubts: Those whose cause has not been put right.
        notes: News that puts nothing in doubt, oldest first.
        fault: A failure that the run outlived, such as a full disk.
        error: The failure that has ended it.
        event_start: The index at which the latest triggered event's lead-in starts.
        report: The kind of report that the set-up asks for, if it asks for one.
        ended: No more samples will come, and the files are closed. Reports may still be under way.
        reporting: The run has ended, and waits for reports.
    """

    title: str
    rate_hz: float
    channels: tuple[ChannelStatus, ...]
    samples: int = 0
    measured_rate_hz: float | None = None
    buffer_fill: float = 0.0
    lost_samples: int = 0
    bad_lines: int = 0
    state: Literal["idle", "armed", "recording"] = "idle"
    has_trigger: bool = False
    zeroed_at: int | None = None
    file: Path | None = None
    file_bytes: int = 0
    warnings: tuple[str, ...] = ()
    fault: str | None = None
    armed: bool = False
    ended: bool = False
    zeroing: bool = False
    reporting: bool = False
    doubts: tuple[Doubt, ...] = ()
    notes: tuple[str, ...] = ()
    error: str | None = None
    event_start: int | None = None
    report: Literal["firing", "tunnel", "none"] = "none"


@dataclass(frozen=True)
class TakeZero:
    """Take the present load as zero on every channel."""


@dataclass(frozen=True)
class Arm:
    """Arm or disarm the trigger. An event that is being recorded runs to its end."""

    on: bool


@dataclass(frozen=True)
class SetRecording:
    """Start a new numbered file, or end the present one while acquisition goes on."""

    on: bool


@dataclass(frozen=True)
class Stop:
    """End the run: drain, close the files, and set outputs to their safe values."""


@dataclass(frozen=True)
class Retune:
    """Give a channel, by position from 0, a new design without a jump. None asks for the default.

    The channels of a balance change together. With `balance`, those that it names get that model and its
    tuning.
    """

    channel: int
    modes: tuple[Mode, ...]
    response_ms: float | None
    balance: "BalanceTable | None" = None


@dataclass(frozen=True)
class Note:
    """Mark the sample with this index in the recording, with the operator's words."""

    index: int
    text: str


Command: TypeAlias = TakeZero | Arm | SetRecording | Stop | Retune | Note

Excerpt: TypeAlias = Callable[[], Path]
"""Writes rows of the past as a recording of their own, and returns its path."""


class Monitor(Protocol):
    """A view of a run. No method may wait for the view: it skips rather than holds anything up."""

    def open(self, status: Status) -> None:
        """Get ready, before the source starts. This one may take a few seconds."""

    def show(self, first: int, reading: Floats, estimate: Floats) -> None:
        """Take `(samples, channels)` blocks, calibrated and zeroed, valid only during the call.

        It is called from one thread, not the one that calls the other methods. `first` may jump.
        """

    def update(self, status: Status) -> Sequence[Command]:
        """Take the status, about ten times a second, and return what the operator has asked since."""

    def close(self) -> None:
        """Release everything, leaving no process or shared memory."""


@runtime_checkable
class SavingMonitor(Monitor, Protocol):
    """A monitor whose operator can save the recent past."""

    def keep(self, take: Callable[[], Excerpt | None]) -> int:
        """After `open`, say how many samples the run is to keep.

        `take` may be called at any time, also after the run. It gives None if files hold them all.
        """
