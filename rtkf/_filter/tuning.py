"""The filter's one free parameter, and how a response time selects it.

The parameter is the variance of the force's change per sample, over the reading's noise variance.
A good value varies by many orders of magnitude with rate and frequency, so it is searched as its
decimal logarithm, the *level*, and users give a response time instead.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from rtkf._errors import InputError
from rtkf._filter import sections
from rtkf._filter.state_space import gain_of, merge_twins, sample_stand
from rtkf._stand import Stand, StandLike
from rtkf._types import Floats

_HIGHEST_LEVEL = 12.0  # noise is amplified up to a million times here
_SHORTEST_SAMPLES = 0.1  # a faster filter would put its poles on the antiresonances of parallel modes
_DEFAULT_HIGHEST_LEVEL = 3.0
_DEFAULT_PEAK_GAIN = 4.0  # what a mode missing from the model may be amplified by
_PARALLEL_PEAK_GAIN = 2.0  # from force to estimate, if modes without shares really share the load equally


class Tuning:
    """The family of converged filters for one stand at one rate."""

    def __init__(self, stand: StandLike, rate_hz: float) -> None:
        stand = Stand.of(stand)
        if stand.coupling:
            raise InputError(
                "this model couples several channels, so it has no filter for one channel alone."
            )
        self.system = sample_stand(stand, rate_hz)
        self.modes = stand.modes
        self.rate_hz = rate_hz
        self.zeros = sections.stand_poles(merge_twins(self.modes), rate_hz)
        # Slow enough for a million samples, and for a few periods of the slowest mode.
        self._lowest_level = min(-12.0, 2 * math.log10(self.system.angles.min(initial=1.0)) - 3)

    def poles(self, level: float) -> sections.Roots:
        """The filter's poles."""
        return sections.kalman_poles(self.system, self.system.process_noise(10**level))

    def sos(self, level: float) -> Floats:
        """The filter as second-order sections."""
        return sections.cascade(self.zeros, self.poles(level))

    def response_ms(self, level: float) -> float:
        """The mean delay behind a step, which falls as the level rises."""
        return sections.response_ms(self.modes, self.rate_hz, self.zeros, self.poles(level))

    @cached_property
    def range_ms(self) -> tuple[float, float]:
        """The shortest and longest response, rounded inward to three digits."""
        shortest = max(self.response_ms(_HIGHEST_LEVEL), 1e3 * _SHORTEST_SAMPLES / self.rate_hz)
        return _rounded(shortest, math.ceil), _rounded(self.response_ms(self._lowest_level), math.floor)

    def level_for(self, response_ms: float | None) -> float:
        """The level with that response, or the default one."""
        if response_ms is None:
            return self._default_level()
        check_response(response_ms, self.range_ms, self.rate_hz)
        return self._highest(
            lambda level: self.response_ms(level) >= response_ms, _HIGHEST_LEVEL, tolerance=1e-9
        )

    def quiet_level(self) -> float:
        """The highest level that adds no noise, and amplifies no frequency by much."""
        return self._highest(self._is_quiet, _DEFAULT_HIGHEST_LEVEL, tolerance=1e-3)

    def _default_level(self) -> float:
        """The quiet level, lowered if need be for modes that have no shares.

        Those are modelled in series, where the higher ones hardly ring. On a real stand they lie in
        parallel and ring hard, and a fast filter would turn that into a large overshoot.
        """
        if len(self.modes) < 2 or self.modes[0].share is not None:
            return self.quiet_level()
        parallel = sample_stand(
            [replace(mode, share=1 / len(self.modes)) for mode in self.modes], self.rate_hz
        )

        def is_safe(level: float) -> bool:
            sos = self.sos(level)
            angles = sections.resolving_angles(sos)[1:]
            return bool(
                np.abs(sections.gain_at(sos, angles) * gain_of(parallel, angles)).max() <= _PARALLEL_PEAK_GAIN
            )

        return self._highest(is_safe, self.quiet_level(), tolerance=1e-3)

    def _is_quiet(self, level: float) -> bool:
        sos = self.sos(level)
        angles = sections.resolving_angles(sos)
        gain = sections.gain_at(sos, angles)
        return sections.rms_gain(angles, gain) <= 1 and bool(np.abs(gain).max() <= _DEFAULT_PEAK_GAIN)

    def _highest(self, holds: Callable[[float], bool], high: float, tolerance: float) -> float:
        """Bisect for the highest level at which a condition still holds."""
        low = self._lowest_level
        while high - low > tolerance:
            middle = (low + high) / 2
            low, high = (middle, high) if holds(middle) else (low, middle)
        return low


def check_response(response_ms: float, range_ms: tuple[float, float], rate_hz: float) -> None:
    """Refuse a response outside its range."""
    shortest, longest = range_ms
    if not shortest <= response_ms <= longest:
        raise InputError(
            f"a response of {response_ms:g} ms is out of reach: these modes at {rate_hz:g} "
            f"samples per second allow {shortest:g} to {longest:g} ms. Choose a response in that range."
        )


def _rounded(value: float, direction: Callable[[float], int]) -> float:
    exponent = math.floor(math.log10(value)) - 2
    return float(f"{direction(value / 10**exponent)}e{exponent}")
