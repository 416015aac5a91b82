"""Which figures a doubt makes meaningless. A report shows those with a question mark."""

from collections.abc import Iterable, Mapping
from typing import Literal, TypeAlias

import numpy as np

from rtkf._doubt import Doubt
from rtkf._faults import Flag
from rtkf._signal import Signal

MARK = " ?"

_FAULTY = 0.01  # of a stretch's samples: fewer leave its mean as it is

Basis: TypeAlias = Literal["peak", "area", "time", "level", "mass", "throat"]
"""What a figure rests on: the highest sample, the whole curve, its start and end, its steady part, or the
propellant's mass or the throat's diameter as the user gave them."""

_FORCES: set[Basis] = {"peak", "area", "level"}
_SPOILS: dict[str, set[Basis]] = {
    "calibration.no_scale": _FORCES,
    "calibration.other_unit": _FORCES,
    "calibration.twice": _FORCES,
    "estimate.discharged": _FORCES,
    "estimate.glitch": {"peak", "time"},
    "estimate.ringing": {"peak", "time"},
    "model.damping": {"peak", "time"},
    "model.input_unit": _FORCES,
    "model.uncoupled": {"peak", "time"},
    "reading.crosstalk": {"peak", "area"},
    "reading.clipped": {"peak", "area"},
    "reading.lost": {"peak", "area"},
    "report.cut": {"area", "time"},
    "report.discharge": _FORCES,
    "report.not_settled": {"level"},
    "report.pressure": {"peak", "area"},
    "report.propellant": {"mass"},
    "report.residual": {"area"},
    "report.ringing": {"peak"},
    "report.single_sample": {"peak", "time"},
    "report.throat": {"throat"},
    "report.unsteady": {"peak", "level"},
}


def marked(doubts: Iterable[Doubt], kinds: dict[str, set[Basis]]) -> dict[str, list[str]]:
    """For each figure that is in doubt, the codes that say why. `kinds` gives what each figure rests on."""
    codes = list(dict.fromkeys(doubt.code for doubt in doubts))
    found = {key: [code for code in codes if _SPOILS.get(code, set()) & own] for key, own in kinds.items()}
    return {key: why for key, why in found.items() if why}


def with_faults(
    marks: dict[str, list[str]], signal: Signal, stretches: Mapping[str, slice | list[int]]
) -> dict[str, list[str]]:
    """The marks, and those of each figure that rests on a stretch in which samples are lost or clipped.

    Where another channel has clipped is not known here, so its cross-talk marks them all.
    """
    marks = dict(marks)
    for key, samples in stretches.items():
        flags = signal.flags[samples]
        faulty = {
            "reading.lost": np.count_nonzero(flags & (Flag.LOST | Flag.INVALID)) > _FAULTY * len(flags),
            "reading.clipped": np.count_nonzero(flags & Flag.CLIPPED) > _FAULTY * len(flags),
            "reading.crosstalk": any(doubt.code == "reading.crosstalk" for doubt in signal.doubts),
        }
        if codes := [code for code, holds in faulty.items() if holds]:
            marks[key] = list(dict.fromkeys([*marks.get(key, ()), *codes]))
    return marks
