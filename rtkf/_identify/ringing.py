"""One oscillator's motion under an explanation, split by what set it off."""

import math
from typing import NamedTuple

import numpy as np

from rtkf._identify.explanation import ZETA, Explanation
from rtkf._smooth.kalman import BEND, JUMP, KICK, B, H, J
from rtkf._smooth.variances import local_mean
from rtkf._types import Floats

_LASTING_CYCLES = 8


class Ringing(NamedTuple):
    """Sizes are in the excerpt's unit.

    Attributes:
        envelope: Its amplitude at each sample.
        cycle: In samples.
        struck: The part of its energy that follows a sharp event, and is not there all the time.
        unpredicted: The most by which gentle inputs changed it within one cycle.
    """

    envelope: Floats
    cycle: int
    struck: float
    unpredicted: float

    @property
    def peak(self) -> float:
        """Its greatest amplitude."""
        return float(self.envelope.max())

    @property
    def onset(self) -> int:
        """The sample at which it first reaches half its peak."""
        return int(np.argmax(self.envelope > self.peak / 2))

    def begins_with(self, other: "Ringing") -> bool:
        """Whether the event that set this off, in the record or before it, set the other off too."""
        onset, reach = self.onset, 2 * max(self.cycle, other.cycle)
        around = other.envelope[max(0, onset - reach) : onset + reach]
        if onset < self.cycle / 2:  # it was there from the start, as a tone is, but a tone does not fade
            quarters = np.array_split(self.envelope, 4)
            return bool(quarters[-1].mean() < 0.7 * quarters[0].mean())
        return bool(np.max(around - np.minimum.accumulate(around)) > other.peak / 10)


def ringing_of(explanation: Explanation, m: int | np.intp) -> Ringing:
    """Pass the smoothed inputs through oscillator m, as a phasor: the sharp ones, and the gentle ones."""
    learned, stretch = explanation.learned, explanation.excerpt.stretch
    parts, smoothed = learned.parts, learned.smoothed
    block, omega, zeta = explanation.blocks[0, :, 1 + m], explanation.omegas[m], explanation.theta[m, ZETA]
    turn, decay = omega * math.sqrt(1 - zeta**2), omega * zeta
    to_phasor = np.array([1 - 1j * decay / turn, -1j * omega / turn]) * math.hypot(*block[H])
    per_variance = {
        JUMP: smoothed.u[JUMP] * (block[J] @ to_phasor),
        BEND: smoothed.u[BEND] * (block[B] @ to_phasor),
        KICK + int(m): smoothed.r[:, 2 * m + 2 : 2 * m + 4] @ to_phasor,
    }
    sharp, gentle = motion = np.zeros((2, len(stretch.y)), complex)
    for part, q in parts.items():
        motion[int(part.threshold == 1)] += q * per_variance.get(part.row, 0.0)
    known = stretch.variances({}, len(explanation.theta), stretch.missing)  # what went before each start
    sharp += sum(known[row] * each for row, each in per_variance.items())
    rise = explanation.stages.omega[explanation.stage, m] / omega
    motion *= np.exp(-1j * np.cumsum(turn * rise))
    length = 2 << (len(sharp) - 1).bit_length()
    dying = np.fft.fft(np.exp(-np.minimum(decay * np.arange(len(sharp)), 100)), length)
    motion[:] = np.fft.ifft(np.fft.fft(motion, length) * dying)[:, : len(sharp)]
    envelope, cycle = np.abs(sharp + gentle), min(len(sharp) - 1, round(2 * math.pi / turn))
    lasting = local_mean(envelope**2, min(_LASTING_CYCLES * cycle, len(sharp) / 8)).min()
    energies = np.mean(np.abs([sharp, gentle, envelope]) ** 2, axis=1) + 1e-300
    struck = min(energies[0] / energies[:2].sum(), 1 - lasting / energies[2])
    unpredicted = np.abs(gentle[cycle:] - gentle[:-cycle] * math.exp(-decay * cycle)).max()
    return Ringing(envelope, cycle, max(0.0, float(struck)), float(unpredicted))
