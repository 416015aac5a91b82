"""From steady readings under known loads to a set-up's keys: what `rtkf calibrate` does."""

import datetime
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomlkit

from rtkf._doubt import Doubt
from rtkf._errors import InputError
from rtkf._files.record import Record
from rtkf._jobs.weighing import Weighings
from rtkf._numbers import rounded
from rtkf._settings import load_toml, suggest
from rtkf._stand import Matrix
from rtkf._static.known_loads import KnownLoad, load_matrix, parse_load
from rtkf._static.line import CalibrationLine, Contribution, fit_lines
from rtkf._stream.editing import edit_setup
from rtkf._stream.setup import Setup
from rtkf._stream.tables import ChannelTable
from rtkf._types import Floats
from rtkf._units import STANDARD_GRAVITY

_GRAVITY_SD = 0.0027 / math.sqrt(3)  # from the equator to the poles, g lies within 0.27 % of the standard
_SUSPECT = 0.01  # of the range: a strain-gauge cell stays several times closer to its line
_OFF_LINE = "calibration.off_line"
_USELESS = 0.1
_SHORTEST_DISCHARGE_S = 1000.0


@dataclass(frozen=True)
class Plan:
    """What is to be calibrated, and what is known of the loads.

    Attributes:
        names: The channels. Several are calibrated together, with their cross-talk.
        unit: Of the readings, if the user chose one.
        load_uncertainty_percent: For 95 %.
        gravity: The local one, in m/s², if it is known.
    """

    setup: Setup | None
    names: tuple[str, ...]
    unit: str | None = None
    load_uncertainty_percent: float = 0.1
    gravity: float | None = None

    def __post_init__(self) -> None:
        if self.gravity is not None and not 9.7 < self.gravity < 9.9:
            raise InputError(f"--gravity is in m/s², from 9.76 to 9.84 on Earth, not {self.gravity:g}.")
        if not 0 <= self.load_uncertainty_percent < 100 * _USELESS:
            raise InputError(f"--load-uncertainty is in per cent, and below {100 * _USELESS:g}.")
        for table in self.tables.values():
            if (discharge_s := min(table.discharge_s, default=math.inf)) < _SHORTEST_DISCHARGE_S:
                raise InputError(
                    f"{table.name} loses a steady load in about {discharge_s:g} s, so weights cannot "
                    "calibrate it. Take `scale` from its certificate, or use `rtkf identify --input`."
                )

    @property
    def tables(self) -> dict[str, ChannelTable]:
        """What the set-up says of these channels so far."""
        channels = self.setup.channels if self.setup else ()
        return {table.name: table for table in channels if table.name in self.names}

    def load(self, text: str) -> KnownLoad:
        """Read a load on these channels."""
        return parse_load(text, self.names, self.gravity or STANDARD_GRAVITY)

    def matrix(self, loads: Sequence[KnownLoad]) -> tuple[Floats, tuple[str, ...]]:
        """The loads as numbers, and their units. A channel keeps the set-up's unit if it can."""
        units = {name: self.unit or (self.tables[name].unit if self.setup else "") for name in self.names}
        return load_matrix(loads, units, insist=bool(self.unit))


def channels_to_calibrate(setup: Setup, channel: str | None, crosstalk: bool) -> tuple[str, ...]:
    """One channel, or all of them for the matrix."""
    names = tuple(own.name for own in setup.inputs)  # a sum follows its parts
    if crosstalk:
        if channel or len(names) < 2:
            raise InputError(
                "--crosstalk calibrates all the channels of a balance together. Drop it, or --channel."
            )
        return names
    if setup.calibration.crosstalk:
        raise InputError(
            f"{setup.path} has a cross-talk matrix, which goes with its present scales. Add --crosstalk to "
            "calibrate all the channels together, or delete the matrix."
        )
    if channel is None and len(names) > 1:
        raise InputError(
            f"choose one of {', '.join(names)} with --channel, or add --crosstalk to calibrate a balance."
        )
    if channel is not None and channel not in names:
        raise InputError(f"{setup.path} measures no channel named {channel!r}. {suggest(channel, names)}")
    return (channel or names[0],)


def signals_to_calibrate(record: Record, names: Sequence[str], picked: bool) -> list[str]:
    """The file's signal for each channel: that of the same name, or else those `picked`, in their order."""
    if {*names} <= {*record.names}:
        return list(names)
    if len(record.names) == len(names) and (picked or len(names) == 1):
        return list(record.names)
    raise InputError(
        f"{record.path} holds {', '.join(record.names)}. Give one --column for {', '.join(names)}."
    )


class StaticCalibration:
    """The result of a plan's weighings.

    Attributes:
        lines: By channel.
        keys: By channel, what its table gets.
        crosstalk: The matrix, if there are several channels.
        refusal: Why it is not fit to be used, if it is not.
    """

    def __init__(self, plan: Plan, weighings: Weighings) -> None:
        self.plan, self.weighings, names = plan, weighings, plan.names
        for load, level in zip(weighings.loads, weighings.levels, strict=True):
            if level.clipped:
                raise InputError(
                    f"the reading clips under the load {load.text!r}. Use less, or a wider range."
                )
        self.loads, units = plan.matrix(weighings.loads)
        self.units = dict(zip(names, units, strict=True))
        lines, matrix = fit_lines(self.loads, weighings.levels, names, list(map(self._shared, names)))
        self.lines = dict(zip(names, lines, strict=True))
        self.crosstalk: Matrix | None = None
        if len(names) > 1:
            self.crosstalk = tuple(tuple(rounded(entry, 7) for entry in row) for row in matrix)
        self.keys = {
            name: self._keys(name, unit) for name, unit in zip(names, weighings.raw_units, strict=True)
        }
        self.doubts = (*weighings.doubts, *self._departures())
        worst = max(self.lines, key=lambda name: self.lines[name].uncertainty)
        self.refusal = None
        if (uncertainty := self.lines[worst].uncertainty) > _USELESS:
            self.refusal = (
                f"the scale of {worst} is uncertain by {100 * uncertainty:.0f} %, which is no calibration. "
                "Check each load against its reading, and use heavier ones."
            )

    def _shared(self, name: str) -> list[Contribution]:
        parts = [Contribution("loads", self.plan.load_uncertainty_percent / 200)]
        weighed = any(load.amounts[name].weighed for load in self.weighings.loads if name in load.amounts)
        return parts + [Contribution("gravity", _GRAVITY_SD)] * (weighed and self.plan.gravity is None)

    def _keys(self, name: str, raw_unit: str) -> dict[str, object]:
        line, old = self.lines[name], self.plan.tables.get(name)
        keys: dict[str, object] = {"scale": rounded(line.scale, 7), "offset": rounded(line.offset, 7)}
        keys["unit"] = self.units[name]
        if raw_unit or (old and old.raw_unit):
            keys["raw_unit"] = raw_unit
        if old and old.gain != 1:
            keys["gain"] = 1  # the weights have measured it with the scale
        percent = rounded(100 * line.uncertainty, 2)
        return keys | {"uncertainty_percent": percent, "calibrated_on": datetime.date.today()}

    def _departures(self) -> Iterator[Doubt]:
        for (name, line), loads in zip(self.lines.items(), self.loads.T, strict=True):
            worst = int(abs(line.errors).argmax())
            departure = abs(line.errors[worst]) / (loads.max() - loads.min())
            if max(departure, line.hysteresis or 0.0) > _SUSPECT:
                message = (
                    f"The readings lie up to {100 * departure:.2g} % of the range off the line, the furthest "
                    f"under the load {self.weighings.loads[worst].text!r}. Check that load, and look for "
                    "friction, a cable that pulls, or an overloaded cell."
                )
                yield Doubt(_OFF_LINE, message, name)

    def notes(self) -> Iterator[str]:
        """What the user should know beside the figures."""
        for name, line in self.lines.items():
            if line.non_linearity is None:
                yield f"{name}: one load cannot show non-linearity, so the uncertainty leaves it out."
            if line.scale < 0:
                yield f"{name}: the raw numbers fall as the load rises, so the scale is negative."
            old = self.plan.tables.get(name)
            if old and (old.unit != self.units[name] or not 0.9 < line.scale * old.gain / old.scale < 1.1):
                trigger = self.plan.setup and self.plan.setup.trigger
                sized = [key for key in ("spike_limit", "impulse") if getattr(old, key)]
                if sized := sized + ["the trigger's level"] * bool(trigger):
                    yield f"{name}: the reading has changed in size, so check {' and '.join(sized)}."

    def write(self, path: Path) -> None:
        """Put the keys into the set-up."""
        if self.refusal:
            raise InputError(self.refusal)
        tables = {table.get("name"): table for table in load_toml(path).get("channel", ())}
        keys = {name: own | self._doubts_key(name, tables.get(name, {})) for name, own in self.keys.items()}
        edit_setup(path, keys, self.crosstalk)

    def _doubts_key(self, name: str, table: Mapping[str, Any]) -> dict[str, object]:
        """A table's `doubts`, with this calibration's in place of the last one's. Runs inherit them."""
        old = table.get("doubts", [])
        new = [own for own in old if own.get("code") != _OFF_LINE]
        new += [
            {"code": own.code, "message": own.message} for own in self._departures() if own.channel == name
        ]
        entries = tomlkit.array().multiline(bool(new))
        for own in new:
            entries.append(entry := tomlkit.inline_table())
            entry.update(own)
        return {} if new == old else {"doubts": entries}

    def as_json(self) -> dict[str, Any]:
        """What `--json` prints."""
        points = [
            {
                "load": load.text,
                "loads": values.tolist(),
                "raw": level.mean.tolist(),
                "errors": [float(line.errors[k]) for line in self.lines.values()],
            }
            for k, (load, level, values) in enumerate(
                zip(self.weighings.loads, self.weighings.levels, self.loads, strict=True)
            )
        ]
        return {
            "channels": [
                {"name": name, **self.keys[name], **_figures(line)} for name, line in self.lines.items()
            ],
            "crosstalk": self.crosstalk,
            "points": points,
            "notes": list(self.notes()),
            "warnings": list(map(str, self.doubts)),
        }


def _figures(line: CalibrationLine) -> dict[str, object]:
    return {
        "slope": 1 / line.scale,
        "non_linearity_percent": line.non_linearity and 100 * line.non_linearity,
        "hysteresis_percent": line.hysteresis and 100 * line.hysteresis,
        "coverage_factor": line.coverage_factor,
        "budget_percent": {part.name: 100 * part.sd for part in line.budget},
    }
