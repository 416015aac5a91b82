"""A stand as the smoothers take it: per sample, for each stage of the burn, with the hum beside it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rtkf._noise import block_means
from rtkf._quiet import lead_in
from rtkf._smooth.blocks import Oscillators, blocks_of, series_residues
from rtkf._smooth.burnt import BURNT
from rtkf._smooth.lines import tones
from rtkf._stand import Stand
from rtkf._types import Floats


@dataclass(frozen=True)
class Plant:
    """The modes, and then any steady tones.

    Attributes:
        pole_sd: For each mode, the standard deviation of its pole, over the pole's size.
    """

    oscillators: Oscillators
    pole_sd: Floats

    @classmethod
    def of(cls, stand: Stand, rate_hz: float) -> "Plant":
        """With one stage, or with `STAGES` if the modes move."""
        along = [stand.at(burnt) for burnt in BURNT] if stand.burnout else [stand]
        omega = 2 * math.pi * np.array([[mode.frequency_hz for mode in each] for each in along]) / rate_hz
        zeta = np.array([[mode.damping_ratio for mode in each] for each in along], float)
        if stand.in_series:
            for m in range(1, omega.shape[1]):  # partial fractions need distinct poles
                apart = np.abs(omega[:, :m] / omega[:, m, None] - 1).min(axis=1)
                omega[apart < 2e-3, m] *= 1 + 4e-3 * m
            alpha, beta = series_residues(omega, zeta)
        else:
            alpha, beta = np.vstack([each.shapes for each in along]), np.zeros_like(omega)
        pole_sd = [
            math.hypot(sd.frequency_hz / mode.frequency_hz, sd.damping_ratio)
            for mode, sd in zip(stand, stand.uncertainties, strict=False)
        ]
        oscillators = Oscillators(omega, zeta, alpha, beta, np.ones(len(stand.modes), bool))
        return cls(oscillators, np.nan_to_num(pole_sd or np.zeros(len(stand.modes))))

    @property
    def omegas(self) -> Floats:
        """Those of the loaded stand's modes."""
        return self.oscillators.omega[0, : len(self.pole_sd)]

    @property
    def step(self) -> float:
        """The interval that suits the modes, in samples: 8 to the lowest's period, or 5 to the highest's."""
        return float(2 * math.pi / max(8 * self.omegas[0], 5 * self.omegas[-1]))

    def with_hum(self, values: Floats) -> "Plant":
        """Add the tones that are there before anything happens, and so are no force."""
        decimation = max(1, int(self.step))
        means = block_means(values, decimation)
        quiet = lead_in(means)
        if quiet is None or quiet.stop - quiet.start < 32:
            return self
        rest = np.nan_to_num(means[quiet.start : quiet.stop][-4096:] - quiet.level)
        hum = [omega / decimation for omega in tones(rest)]
        return replace(self, oscillators=self.oscillators.with_tones(hum))

    def blocks(self, decimation: int, fading: float) -> Floats:
        """The discretisation for means of this many samples."""
        omega, zeta, alpha, beta, driven = self.oscillators
        return blocks_of(Oscillators(omega * decimation, zeta, alpha, beta / decimation, driven), fading)
