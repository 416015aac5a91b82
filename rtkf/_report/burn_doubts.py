"""Reasons to distrust the figures of a burn."""

from collections.abc import Iterator

import numpy as np

from rtkf._faults import runs
from rtkf._numbers import quantity
from rtkf._report.burn_extent import BURN_LEVEL, Burn, Core
from rtkf._report.curves import Curves
from rtkf._report.firing import BurnFigures

_TOLERATED = 0.02  # of the average thrust: a zero this far out for half the burn costs 1 % of the impulse
_FEWEST_SAMPLES = 20


def burn_doubts(
    channel: Curves, core: Core, burn: Burn, of_reading: Burn, figures: BurnFigures, vertical: bool
) -> Iterator[tuple[str, str]]:
    """The code and the message of each. `vertical` says that the propellant's weight has been allowed for."""
    yield from _start(channel, core, burn, of_reading, figures)
    yield from _end(channel, burn, figures, vertical)
    yield from _resolution(channel, burn, figures)
    yield from _pause(channel, core)
    yield from _gap(channel, burn, figures)


def _gap(channel: Curves, burn: Burn, figures: BurnFigures) -> Iterator[tuple[str, str]]:
    starts, stops = runs(np.isnan(channel.signal.values))
    apart = (stops <= burn.samples.start) | (starts >= burn.samples.stop)
    for k in np.flatnonzero(apart & (stops - starts >= figures.burn_time_s * channel.rate_hz))[:1]:
        span = channel.span(slice(starts[k], stops[k]))
        yield "report.gap", f"Samples were lost from {span}, which is long enough to hide another event."


def _pause(channel: Curves, core: Core) -> Iterator[tuple[str, str]]:
    if len(core.pulses) == 2:
        span = channel.span(slice(core.pulses[0].stop, core.pulses[1].start + 1))
        yield (
            "report.pause",
            f"The thrust stops from {span}, too briefly to part two events. "
            "If only one side is the burn, choose it with --window A:B.",
        )


def _start(
    channel: Curves, core: Core, burn: Burn, of_reading: Burn, figures: BurnFigures
) -> Iterator[tuple[str, str]]:
    # The force leads the reading, so a record that starts exactly at ignition has some at once.
    at_ignition = of_reading.thrust[0] < BURN_LEVEL * figures.peak and burn.thrust[0] < figures.peak / 2
    if burn.samples.start == 0 and not at_ignition:
        yield (
            "report.cut",
            "The burn is cut by the start of the record, so impulse and burn time are too low.",
        )
    elif (
        burn.lead_in
        and core.rest is not None
        and abs(burn.zero - core.rest) > _TOLERATED * figures.average_thrust
    ):
        message = (
            f"The zero moved by {quantity(burn.zero - core.rest, channel.unit)} between the start of the "
            "record and the burn. If that was thrust, give the true zero with --baseline."
        )
        yield "report.zero_moved", message


def _end(channel: Curves, burn: Burn, figures: BurnFigures, vertical: bool) -> Iterator[tuple[str, str]]:
    if burn.samples.stop == len(channel.reading) and burn.thrust[-1] >= BURN_LEVEL * figures.peak:
        yield "report.cut", "The burn is cut by the end of the record, so impulse and burn time are too low."
    elif burn.residual is not None and abs(burn.residual) > _TOLERATED * figures.average_thrust:
        causes = [] if vertical else ["On a vertical stand, add --vertical."]
        causes.append(
            "For a piezo sensor, give --discharge-s."
            if burn.residual < 0
            else "If the motor was still burning, the record was cut short."
        )
        message = (
            f"After the burn the thrust reads {quantity(burn.residual, channel.unit)}, not zero. That is "
            f"{100 * abs(burn.residual) / figures.average_thrust:.0f} % of the average, so the impulse "
            f"is in doubt. {' '.join(causes)}"
        )
        yield "report.residual", message
        if channel.discharge_s:
            yield (
                "report.discharge",
                "A wrong discharge time would leave that, and spoil every force. Check it.",
            )


def _resolution(channel: Curves, burn: Burn, figures: BurnFigures) -> Iterator[tuple[str, str]]:
    top = int(burn.thrust.argmax())
    neighbours = burn.thrust[[k for k in (top - 1, top + 1) if 0 <= k < len(burn.thrust)]]
    if (samples := figures.burn_time_s * channel.rate_hz) < _FEWEST_SAMPLES:
        yield (
            "report.few_samples",
            f"The burn spans only {samples:.0f} samples, so its figures are rough. Record at a higher rate.",
        )
    elif neighbours.max() < figures.peak / 1.5:
        message = (
            f"The peak, at {figures.peak_time_s:.6g} s, is a single sample. If it is a glitch, the burn "
            "time and average thrust are wrong too."
        )
        yield "report.single_sample", message
    if burn.lead_in and 3 * burn.lead_in.noise_sd > BURN_LEVEL * figures.peak:
        message = (
            f"The noise is {100 * burn.lead_in.noise_sd / figures.peak:.0f} % of the peak. "
            "It raises the peak, and blurs the 5 % level that sets the burn time."
        )
        yield "report.noisy", message
