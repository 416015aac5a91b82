"""The figures of the chamber pressure during a burn.

With p the absolute pressure, A the throat's area, m the propellant's mass and I the total impulse, the
characteristic velocity is c* = A ∫p dt / m and the thrust coefficient is C_F = I / (A ∫p dt).
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from rtkf import _quiet
from rtkf._doubt import Doubt
from rtkf._numbers import quantity
from rtkf._report.burn_extent import BURN_LEVEL, Burn
from rtkf._report.content import cell
from rtkf._report.curves import Curves
from rtkf._report.firing import BurnFigures
from rtkf._report.geometry import area
from rtkf._report.marks import Basis, marked
from rtkf._report.report_options import ReportOptions
from rtkf._types import Floats
from rtkf._units import pascals_per

_STANDARD_PA = 101_325.0
_AIR_PA = (60e3, 110e3)  # from a stand at 4000 m to the highest on record
_BASES: dict[str, set[Basis]] = {
    "peak_pressure_pa": {"peak"},
    "mean_pressure_pa": {"area"},
    "characteristic_velocity_m_s": {"area", "mass", "throat"},
    "thrust_coefficient": {"area", "throat"},
}
_UNUSED = ("model", "estimate", "zero")  # the pressure is taken from its reading
CHAMBER_KEYS = tuple(_BASES)


class Chamber:
    """Pressures are gauge pressures in the channel's unit, unless their names end in `_pa`.

    Attributes:
        values: The figures under their JSON keys.
        doubts: Those of the pressure's own channel.
    """

    def __init__(
        self, channel: Curves, burn: Burn, figures: BurnFigures, newtons: float | None, options: ReportOptions
    ) -> None:
        self.channel, propellant_kg = channel, options.motor.propellant_kg
        self._pascals = pascals = pascals_per(channel.unit) or math.nan
        self._find_zero(burn, options.ambient_kpa)
        gauge, first_s = self.gauge(burn.samples), channel.time_s(burn.samples.start)
        rise, fall = ((time_s - first_s) * channel.rate_hz for time_s in (figures.start_s, figures.end_s))
        self._peak, self._mean = float(gauge.max()), area(gauge, rise, fall) / (fall - rise)
        # Air at rest in the chamber drives nothing through the throat.
        absolute_pa = gauge * pascals + self._ambient_pa * (gauge > BURN_LEVEL * self._peak)
        throat_m2 = math.pi / 4 * ((options.throat_mm or 0) / 1e3) ** 2
        self._flow = flow = max(throat_m2 * area(absolute_pa, 0, len(gauge) - 1) / channel.rate_hz, 0)
        c_star = flow / propellant_kg if flow and propellant_kg else None
        coefficient = newtons * figures.total_impulse / flow if flow and newtons else None
        found = self._peak * pascals, self._mean * pascals, c_star, coefficient
        self.values = dict(zip(CHAMBER_KEYS, found, strict=True))
        own = [doubt for doubt in channel.signal.doubts if doubt.channel and doubt.subject not in _UNUSED]
        own += channel.signal.fault_doubts(burn.samples, "the burn")
        if self._mean < 0:
            message = "The pressure falls during the burn. Check its wiring, and the sign of its scale."
            own.append(Doubt("report.pressure", message, channel.name))
        self.doubts = tuple(replace(doubt, message=str(doubt)) for doubt in own)

    def _find_zero(self, burn: Burn, ambient_kpa: float | None) -> None:
        """What the sensor reads at the ambient pressure, whether it is a gauge or an absolute one."""
        reading, quiet, unit = self.channel.reading, burn.lead_in, self.channel.unit.lower().rstrip(")")
        rest = _quiet.level_and_noise(reading[quiet.start : quiet.stop])[0] if quiet else math.nan
        reads_air = _AIR_PA[0] < rest * self._pascals < _AIR_PA[1] and not unit.endswith("g")
        measured_pa = rest * self._pascals if reads_air else _STANDARD_PA
        self._ambient_pa = measured_pa if ambient_kpa is None else 1e3 * ambient_kpa
        # A tank that is pumped up before the start does not rest at its zero.
        self._zeroed = reads_air or rest < 0.2 * reading[burn.samples].max()
        absolute = unit.endswith("a") and not unit.endswith("pa")
        self._zero = rest if self._zeroed else absolute * self._ambient_pa / self._pascals

    def gauge(self, samples: slice) -> Floats:
        """The pressure above the ambient one."""
        return self.channel.reading[samples] - self._zero

    def marks(self, others: Sequence[Doubt]) -> dict[str, list[str]]:
        """Why each figure is in doubt. Of the `others`, the thrust's spoil only its coefficient."""
        general = [doubt for doubt in others if doubt.channel is None]
        found = marked((*self.doubts, *general), _BASES)
        found |= marked((*self.doubts, *others), {"thrust_coefficient": _BASES["thrust_coefficient"]})
        return {key: why for key, why in found.items() if self.values[key] is not None}

    def rows(self, marks: dict[str, list[str]]) -> Iterator[tuple[str, str]]:
        """The title and the text of each figure that is known."""
        titles = "Peak pressure", "Mean pressure", "c*", "Thrust coefficient"
        units = self.channel.unit, self.channel.unit, "m/s", ""
        values = self._peak, self._mean, *list(self.values.values())[2:]
        for key, title, value, unit in zip(CHAMBER_KEYS, titles, values, units, strict=True):
            if value is not None:
                yield title, cell(value, unit, marked=key in marks)

    def notes(self) -> Iterator[str]:
        """What was taken for gauge and absolute."""
        zero = quantity(self._zero, self.channel.unit)
        how = (
            f"above the {zero} before the burn"
            if self._zeroed
            else f"less {zero}"
            if self._zero
            else "as read"
        )
        yield f"Pressures are gauge: {self.channel.name!r}, {how}."
        if self._flow:
            ambient = quantity(self._ambient_pa / 1e3, "kPa")
            yield f"c* and the thrust coefficient use the absolute pressure, with {ambient} of ambient."
