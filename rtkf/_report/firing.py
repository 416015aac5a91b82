"""The figures of a firing, as NFPA 1125 and OpenRocket define them."""

import math
from dataclasses import dataclass, replace

from rtkf._report.burn_extent import BURN_LEVEL, Burn
from rtkf._report.geometry import area, first_rise, last_fall, running_area
from rtkf._types import Floats

_CLASSES = ("1/8A", "1/4A", "1/2A", *"ABCDEFGHIJKLMNOPQRSTUVWXYZ")
_SMALLEST_CLASS_NS = 2.5 / 8
INITIAL_S = 0.5


@dataclass(frozen=True)
class BurnFigures:
    """Forces are in the curve's unit, and the impulse in that unit times seconds.

    Attributes:
        start_s: The first rise through 5 % of the peak.
        end_s: The last fall through it.
        total_impulse: The area under the whole curve, tails included.
        average_thrust: The mean from `start_s` to `end_s`.
        initial_thrust: The mean over the first 0.5 s of that.
    """

    peak: float
    peak_time_s: float
    start_s: float
    end_s: float
    total_impulse: float
    average_thrust: float
    initial_thrust: float

    @property
    def burn_time_s(self) -> float:
        return self.end_s - self.start_s


def measure(thrust: Floats, rate_hz: float, start_s: float = 0.0) -> BurnFigures:
    """Measure a zeroed curve of two samples or more, whose peak is above zero."""
    peak = float(thrust.max())
    rise, fall = first_rise(thrust, BURN_LEVEL * peak), last_fall(thrust, BURN_LEVEL * peak)
    initial = min(rise + INITIAL_S * rate_hz, fall)
    return BurnFigures(
        peak=peak,
        peak_time_s=start_s + int(thrust.argmax()) / rate_hz,
        start_s=start_s + rise / rate_hz,
        end_s=start_s + fall / rate_hz,
        total_impulse=area(thrust, 0, len(thrust) - 1) / rate_hz,
        average_thrust=area(thrust, rise, fall) / (fall - rise),
        initial_thrust=area(thrust, rise, initial) / (initial - rise),
    )


def motor_class(total_impulse_ns: float) -> str | None:
    """The class, to which its top edge belongs: 320 N s is still H. None beyond Z."""
    doublings = math.log2(total_impulse_ns / _SMALLEST_CLASS_NS)
    index = max(math.ceil(doublings - 1e-9), 0)  # rounding must not lift an edge into the next class
    return _CLASSES[index] if index < len(_CLASSES) else None


def designation(total_impulse_ns: float, average_thrust_n: float) -> str | None:
    """The class and the average thrust, such as H999."""
    letter = motor_class(total_impulse_ns)
    thrust = f"{average_thrust_n:.0f}" if average_thrust_n >= 1 else f"{average_thrust_n:.1g}"
    return letter and letter + thrust


def without_weight_loss(burn: Burn, shift: float) -> Burn:
    """Remove a shift of the zero that grows to `shift` as the propellant burns.

    Mass flow is taken as proportional to thrust, so the shift follows the impulse delivered so far.
    """
    thrust = burn.thrust - shift / 2
    for _ in range(4):  # each pass shrinks the error by about shift / thrust
        burnt = running_area(thrust.clip(min=0))
        if burnt[-1] > 0:
            thrust = burn.thrust - shift * burnt / burnt[-1]
    return replace(burn, thrust=thrust, residual=None if burn.residual is None else burn.residual - shift)
