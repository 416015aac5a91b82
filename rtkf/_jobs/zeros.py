"""The slow errors of a whole record: which zeros to believe, amplifier drift, and what is left at the end."""

from dataclasses import dataclass, field

import numpy as np

from rtkf._chain.zeroing import unsteady_zero
from rtkf._doubt import Doubt, resolved
from rtkf._errors import InputError
from rtkf._jobs.survey import Survey
from rtkf._numbers import quantity
from rtkf._quiet import Quiet, lead_in, level_and_noise, moved, tail
from rtkf._signal import Signal, Zero
from rtkf._types import Floats

UNDONE = "was taken under load, and has been undone."
"""How the note on such a zero ends. A report repeats that note."""

_SIGNIFICANT_SD = 6.0
_HELD_S = 3.0  # a load that has lasted this long may be a weight
_LARGEST_TARE = 1 / 3  # of the event that follows it


@dataclass
class Remarks:
    """What there is to say of one channel, gathered while it is worked on."""

    name: str
    unit: str
    doubts: tuple[Doubt, ...] = ()
    notes: list[str] = field(default_factory=list)

    def doubt(self, code: str, message: str) -> None:
        """Add a doubt about the whole channel."""
        self.doubts += (Doubt(code, message, self.name),)


def lead_in_zero(signal: Signal, remarks: Remarks) -> tuple[Zero, ...]:
    """The level of the quiet lead-in, if there is one, as the zero of the whole record."""
    if (quiet := lead_in(signal.screened)) is None:
        return ()
    seconds, level = (quiet.stop - quiet.start) / signal.rate_hz, quantity(quiet.level, remarks.unit)
    remarks.notes.append(f"Zeroed on the first {seconds:.3g} s, which read {level}.")
    remarks.doubts = resolved(remarks.doubts, "zero")
    return (Zero(0, 0, quiet.level),)


def first_seconds_zero(signal: Signal, zero_s: float, remarks: Remarks) -> tuple[Zero, ...]:
    """The zero that a run with this `zero_s` would have taken."""
    stretch = signal.values[: max(1, round(zero_s * signal.rate_hz))]
    if not np.isfinite(stretch).any():
        return ()
    if moved(stretch, zero_s):
        remarks.doubts += (unsteady_zero(signal.name, signal.start_s, signal.start_s + zero_s),)
    return (Zero(0, len(stretch), float(np.nanmean(stretch))),)


def sound_zeros(zeros: tuple[Zero, ...], survey: Survey, remarks: Remarks) -> tuple[Zero, ...]:
    """Those that were taken at rest. The lead-in stands in for a first zero that was not.

    With nothing better to go back to, a doubtful zero stays, and so does the doubt.
    """
    signal, kept, dropped = survey.start, list[Zero](), list[Zero]()
    tares = []  # dropped zeros that may have been meant, each with the level that takes its place
    quiet = lead_in(signal.screened) if zeros else None
    for zero in zeros if quiet is None else ():
        if _rang(zero, signal) and not _unsteady(zero, signal, remarks):
            start_s, stop_s = (signal.start_s + index / signal.rate_hz for index in (zero.start, zero.stop))
            remarks.doubts += (unsteady_zero(signal.name, start_s, stop_s),)
    for zero, following in zip(zeros, (*zeros[1:], None), strict=False):
        rest = kept[-1].level if kept else quiet.level if quiet else None
        after = survey.outline[
            max(zero.stop, 0) // survey.stride : following and max(following.start, 0) // survey.stride
        ]
        if rest is None or not _is_wrong(zero, rest, after[np.isfinite(after)], signal, remarks):
            kept.append(zero)
        elif _was_held(zero, rest, survey) and not _unsteady(zero, signal, remarks):
            kept.append(zero)
            remarks.doubt(
                "zero.under_load",
                f"The zero at {signal.start_s + zero.start / signal.rate_hz:.6g} s was kept as a tare, "
                "but the reading later returns to its earlier level. If it was no tare, filter with --zero.",
            )
        else:
            dropped.append(zero)
            if not _unsteady(zero, signal, remarks) and _load_lasts(zero, rest, survey):
                tares.append((zero, rest))
    while len(kept) > 1 and _unsteady(kept[0], signal, remarks):  # the operator zeroed again
        dropped.append(kept.pop(0))
    for zero in dropped:
        time_s, level = signal.start_s + zero.start / signal.rate_hz, quantity(zero.level, remarks.unit)
        remarks.notes.append(f"The zero at {time_s:.6g} s, {level}, {UNDONE}")
    if dropped and not any(_unsteady(zero, signal, remarks) for zero in kept):
        remarks.doubts = tuple(doubt for doubt in remarks.doubts if doubt.code != "zero.unsteady")
    if dropped and not (kept and kept[0].start < dropped[0].start):
        kept[:0] = lead_in_zero(signal, remarks)
    for zero, rest in tares:
        time_s, step = signal.start_s + zero.start / signal.rate_hz, quantity(zero.level - rest, remarks.unit)
        remarks.doubt(
            "zero.undone",
            f"The zero at {time_s:.6g} s was undone, as the reading later returns to its earlier level. "
            f"If it was a tare, take {step} off every later force, as `report --baseline` does.",
        )
    return tuple(kept)


def _unsteady(zero: Zero, signal: Signal, remarks: Remarks) -> bool:
    """Whether the stand moved meanwhile. An older recording's doubt does not say when, so look again."""
    middle_s = signal.start_s + (zero.start + zero.stop) / 2 / signal.rate_hz
    spans_s = [doubt.span_s for doubt in remarks.doubts if doubt.code == "zero.unsteady"]
    if None in spans_s and 0 <= zero.start < zero.stop <= len(signal.values):
        return moved(signal.values[zero.start : zero.stop], (zero.stop - zero.start) / signal.rate_hz)
    return any(span_s is None or span_s[0] <= middle_s <= span_s[1] for span_s in spans_s)


def _rang(zero: Zero, signal: Signal) -> bool:
    """Whether the stand swung about a level far from the rest that it came to, which a run cannot know."""
    if not 0 <= zero.start < zero.stop <= len(signal.values) or not (rest := tail(signal.screened)):
        return False
    scatter = level_and_noise(signal.screened[zero.start : zero.stop])[1]
    return min(scatter, abs(zero.level - rest.level)) > _SIGNIFICANT_SD * max(rest.noise_sd, signal.noise_sd)


def _was_held(zero: Zero, rest: float, survey: Survey) -> bool:
    """Whether the load that this zero took off had been there for as long as a weight is."""
    first = zero.start - round(_HELD_S * survey.start.rate_hz)
    before = survey.outline[max(first, 0) // survey.stride : max(zero.start, 0) // survey.stride]
    loaded = int(np.count_nonzero(abs(before - zero.level) < abs(before - rest)))
    return first >= 0 and loaded > 0.95 * len(before)


def _load_lasts(zero: Zero, rest: float, survey: Survey) -> bool:
    """Whether that load stays for as long as a weight does, counting the time after the zero too."""
    outline, at = survey.outline, max(zero.start, 0) // survey.stride
    unloaded = np.flatnonzero(abs(outline - zero.level) > abs(outline - rest))
    start, stop = unloaded[unloaded < at].max(initial=-1), unloaded[unloaded >= at].min(initial=len(outline))
    return bool((stop - start) * survey.stride >= _HELD_S * survey.start.rate_hz)


def _is_wrong(zero: Zero, rest: float, after: Floats, signal: Signal, remarks: Remarks) -> bool:
    """Whether the old `rest` is the better zero for the readings `after` this one."""
    step, unsteady = abs(zero.level - rest), _unsteady(zero, signal, remarks)
    if not len(after) or step <= _SIGNIFICANT_SD * signal.noise_sd or (unsteady and zero.start == 0):
        return unsteady
    off_rest = abs(level_and_noise(after[-1 - len(after) // 20 :])[0] - rest)
    if zero.start < 0 and not (after.min() <= zero.level <= after.max() and off_rest < np.ptp(after) / 4):
        return False  # the file may well start under a steady load, as in a wind tunnel
    is_tare = step <= _LARGEST_TARE * np.abs(after - zero.level).max()
    return off_rest < step / 2 and (unsteady or not is_tare)


def zero_levels(zeros: tuple[Zero, ...], samples: int) -> Floats | float:
    """The zero at each sample. Each holds from its own stretch on, and the first from the start."""
    if len(zeros) < 2:
        return zeros[0].level if zeros else 0.0
    edges = np.clip([0, *(zero.start for zero in zeros[1:]), samples], 0, samples)
    return np.repeat([zero.level for zero in zeros], np.diff(edges))


def remove_drift(force: Floats, rate_hz: float, remarks: Remarks) -> None:
    """Subtract, in place, the line through the quiet stretches at both ends."""
    before, after = lead_in(force), tail(force)
    if before is None or after is None:
        raise InputError(
            "--remove-drift needs a quiet, unloaded stretch both before and after the event, and this record "
            f"has none {'before' if before is None else 'after'} it. Leave the option out."
        )
    if after.start < before.stop:  # nothing happens but drift
        middle = len(force) // 2
        before, after = (
            Quiet(a, b, float(np.nanmean(force[a:b])), 0.0) for a, b in ((0, middle), (middle, len(force)))
        )
    first, second = ((quiet.start + quiet.stop - 1) / 2 for quiet in (before, after))
    slope = (after.level - before.level) / (second - first)
    force -= before.level + slope * (np.arange(len(force)) - first)
    remarks.notes.append(f"Removed a drift of {quantity(slope * rate_hz, remarks.unit)} per second.")


def left_after(force: Floats, remarks: Remarks, peak: float) -> float | None:
    """The force that remains at the end of the record, which for a firing should be none."""
    quiet = tail(force)
    ending = force[max(quiet.start if quiet else 0, len(force) - 1 - len(force) // 10) :]
    if np.isnan(ending).all():
        return None
    left, peak = float(np.nanmean(ending)), abs(peak)
    percent = 100 * abs(left) / (peak or 1)
    sentence = f"After the event {quantity(left, remarks.unit)} remains, {percent:.2g} % of the peak."
    if abs(left) <= 0.01 * peak:
        remarks.notes.append(sentence)
    else:
        advice = "If the stand was unloaded by then, check the time constants, or add --remove-drift."
        remarks.doubt("estimate.left_after", f"{sentence} {advice}")
    return left
