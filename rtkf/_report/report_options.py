"""What the user may ask of a report, and what is refused before any work is done."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from rtkf._errors import InputError
from rtkf._figures.drawing import check_targets
from rtkf._files.record import Motor
from rtkf._recalibration import check_scale


@dataclass(frozen=True)
class ReportOptions:
    """The options of `rtkf report`.

    Attributes:
        baseline: What no force reads as, in the file's unit. None takes it from the lead-in.
        vertical: The cell also weighs the motor, which gets lighter as it burns.
        scale: Newtons for each unit of the signal.
        event: Which of the record's events is the burn, from 1. None takes the likeliest.
    """

    tunnel: bool = False
    window_s: tuple[float, float] | None = None
    baseline: float | None = None
    vertical: bool = False
    scale: float | None = None
    motor: Motor = Motor("")
    event: int | None = None
    pressure: str | None = None
    throat_mm: float | None = None
    ambient_kpa: float | None = None
    plot: Path | None = None
    eng: Path | None = None
    eng_points: int = 32

    def check(self, overwrite: bool, inputs: Sequence[Path]) -> None:
        """Refuse what does not go together or cannot be written."""
        given = vars(self) | vars(self.motor)
        for key in ("eng", "vertical", "propellant_kg", "event", "pressure", "throat_mm"):
            if self.tunnel and given[key]:
                raise InputError(f"{_flag(key)} is for a firing. Drop it or --tunnel.")
        for key in ("diameter_mm", "length_mm", "propellant_kg", "loaded_kg", "throat_mm"):
            if given[key] is not None and not 0 < given[key] < math.inf:
                raise InputError(f"{key} ({_flag(key)}) must be above 0 and finite, not {given[key]:g}.")
        if self.baseline is not None and not math.isfinite(self.baseline):
            raise InputError(f"--baseline must be a finite number, not {self.baseline:g}.")
        check_scale(self.scale)
        if self.ambient_kpa is not None and not 0 <= self.ambient_kpa <= 120:
            raise InputError(f"--ambient-kpa is about 101 at sea level, and cannot be {self.ambient_kpa:g}.")
        if self.eng and self.eng.suffix.lower() != ".eng":
            raise InputError(f"--eng {self.eng} must end in .eng, or flight simulators will not open it.")
        check_targets(self.plot, self.eng, overwrite, inputs)


def _flag(key: str) -> str:
    return f"--{key.replace('_', '-')}"
