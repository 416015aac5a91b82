"""The method of Andreas Müller's "Deconvolving oscillatory transients with a Kalman filter"."""

import math
from collections.abc import Iterable

import numpy as np

from rtkf._errors import InputError
from rtkf._filter import sections
from rtkf._filter.design import Design, design
from rtkf._filter.state_space import sample_stand
from rtkf._mode import Mode


def usual_force_variance(modes: Iterable[Mode], noise_variance: float) -> float:
    """σx² ω⁴ for the lowest mode: its stage then expects the force to change by one noise width a sample."""
    return noise_variance * (2 * math.pi * min((mode.frequency_hz for mode in modes), default=1.0)) ** 4


def paper_level(mode: Mode, force_variance: float, noise_variance: float) -> float:
    """σf² / (σx² ω⁴): the variance of the force's change in a sample, in noise variances."""
    for name, variance in ("noise", noise_variance), ("force", force_variance):
        if not 0 < variance < math.inf:
            raise InputError(f"the {name} variance must be above 0 and finite, not {variance}")
    omega = 2 * math.pi * mode.frequency_hz
    level = force_variance / noise_variance / omega**4
    if not 1e-14 <= level <= 1e14:
        lowest, highest = (bound * noise_variance * omega**4 for bound in (1e-14, 1e14))
        raise InputError(
            f"a force variance of {force_variance:g} is out of reach for the mode at "
            f"{mode.frequency_hz:g} Hz. Choose one from {lowest:.2g} to {highest:.2g}."
        )
    return level


def paper_design(
    modes: Iterable[Mode], rate_hz: float, force_variance: float, noise_variance: float
) -> Design:
    """Chain one three-state Kalman filter per mode, in the order given. Shares are ignored.

    A stage has the state (x, v, f) with x'' + 2ζω x' + ω² x = f, Q = diag(σx², σx², σf²) and R = σx².
    It passes on f/ω², so that a steady reading keeps its value.

    Args:
        force_variance: σf².
        noise_variance: σx².
    """
    modes = tuple(modes)
    if not modes:
        return design(modes, rate_hz)
    stages, response_ms = [], 0.0
    for mode in modes:
        alone = [Mode(mode.frequency_hz, mode.damping_ratio)]
        omega = 2 * math.pi * mode.frequency_hz
        level = paper_level(mode, force_variance, noise_variance)
        # The stand's states are (x, v/ω, f/ω²), so Q is scaled to match.
        poles = sections.kalman_poles(sample_stand(alone, rate_hz), np.diag([1, omega**-2, level]))
        zeros = sections.stand_poles(alone, rate_hz)
        stages.append(sections.cascade(zeros, poles))
        response_ms += sections.response_ms(alone, rate_hz, zeros, poles)
    return Design(modes, float(rate_hz), response_ms, np.vstack(stages))
