"""Known inputs, and how one pole responds to each.

A drive gives the input u as the stand feels it and, for each pole s, the complex response
q' = s·q + u in continuous time. Its `timing` holds what the fit may adjust, in samples.
"""

from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from rtkf._types import Floats

Poles: TypeAlias = NDArray[np.complex128]
"""The rates s of ringings exp(s·k), per sample k."""

Responses: TypeAlias = tuple[Floats, NDArray[np.complex128]]
"""u as `(samples,)` and q as `(samples, poles)`."""


class Drive(Protocol):
    def responses(self, poles: Poles, timing: Floats) -> Responses: ...


class Measured:
    """A recorded force, taken as band-limited. Its timing is its delay.

    The responses are periodic. They differ from those of a stand at rest by free ringing, which
    the fit allows for anyway.
    """

    def __init__(self, force: Floats) -> None:
        self._count = len(force)
        length = fft.next_fast_len(self._count + max(64, self._count // 4))
        blend = np.clip(np.linspace(-1, 2, length - self._count), 0, 1)
        way_back = force[-1] + (force[0] - force[-1]) * np.sin(np.pi / 2 * blend) ** 2
        self.spectrum = fft.fft(np.concatenate([force, way_back]) - force[0])
        self.angles = 2j * np.pi * fft.fftfreq(length)
        self._latest = 0.0, self.spectrum, force - force[0]

    def delayed(self, delay: float) -> tuple[NDArray[np.complex128], Floats]:
        """The spectrum and the samples of the force after this delay, which a fit seldom changes."""
        if delay != self._latest[0]:
            spectrum = self.spectrum * np.exp(-self.angles * delay)
            self._latest = delay, spectrum, fft.ifft(spectrum).real[: self._count]
        return self._latest[1:]

    def responses(self, poles: Poles, timing: Floats) -> Responses:
        spectrum, force = self.delayed(timing[0])
        return force, fft.ifft(spectrum / (self.angles - poles[:, None]))[:, : self._count].T


class Step:
    """A unit step. Its timing is its moment and, if there is a second entry, its rise time."""

    def __init__(self, count: int) -> None:
        self._times = np.arange(count, dtype=float)

    def responses(self, poles: Poles, timing: Floats) -> Responses:
        rise = max(abs(timing[1]), 1e-3) if len(timing) > 1 else 1e-3
        since = self._times - timing[0] + rise / 2
        begun, risen = np.searchsorted(since, [0, rise])
        rising = np.append(since[begun:risen], rise)[:, None]
        ramped = (np.expm1(poles * rising) - poles * rising) / (poles**2 * rise)
        # Once the step has risen, q rings freely about −1/s.
        swing = (ramped[-1] + 1 / poles) * np.exp(poles * (since[risen : risen + 1, None] - rise))
        ringing = swing * waves_of(poles, len(since) - risen) - 1 / poles
        return np.clip(since / rise, 0, 1), np.vstack([np.zeros((begun, len(poles))), ramped[:-1], ringing])


def waves_of(poles: Poles, count: int) -> NDArray[np.complex128]:
    """exp(s·k), `(count, poles)`, as products of two short tables. It never gets slow and subnormal."""
    width = int(np.sqrt(count)) + 1
    fine, coarse = (np.exp(np.outer(np.arange(width) * step, poles)) for step in (1, width))
    fine[np.abs(fine) < 1e-40] = coarse[np.abs(coarse) < 1e-40] = 0
    waves: NDArray[np.complex128] = (coarse[:, None] * fine).reshape(width**2, len(poles))[:count]
    return waves
