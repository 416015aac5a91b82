"""The running filter: a checked, stateful wrapper over the kernel."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np
from numpy.ma import MaskedArray
from numpy.typing import ArrayLike

from rtkf._errors import InputError
from rtkf._filter import burn, kernel
from rtkf._filter.design import Design
from rtkf._filter.lag import Lag
from rtkf._filter.lanes import aligned
from rtkf._types import Floats

_FLOAT64 = np.dtype(np.float64)
_WORTH_ALIGNING = 1 << 17  # values


class Filter:
    """Turns readings into the force, block by block or sample by sample.

    It starts settled on each channel's first reading, and its output does not depend on how the stream
    is cut into blocks. A NaN, infinite or masked reading gives a NaN force and is counted; the filter
    carries on from the stand's predicted motion. The kernel is compiled on construction and releases the GIL.
    One filter serves one thread at a time.

    If a design's stand has a burnout, the filter moves its notches with the impulse delivered. It finds the
    rest level by itself, so the reading need not be zeroed, and it starts afresh after each firing.

    Args:
        design: One design for all channels, or one for each.
        channels: How many channels share a single design. The default is 1.

    Attributes:
        designs: Each channel's design.
        coupled: Whether some channels are filtered together, as a balance's are.
        invalid_samples: How many readings were NaN or infinite, over all channels.

    Example:
        >>> live = rtkf.Filter(rtkf.design([rtkf.Mode(50, 0.0)], rate_hz=5000))
        >>> reading = 100 * (1 - np.cos(2 * np.pi * 50 * np.arange(2000) / 5000))  # a step of 100 N rings
        >>> estimates = [live.process(block) for block in np.split(reading, 10)]
        >>> round(reading[-200:].max()), round(estimates[-1].max())
        (200, 100)
    """

    def __init__(self, design: Design | Sequence[Design], channels: int | None = None) -> None:
        if isinstance(design, Design):
            design = design.for_channels(channels)
        self.designs = tuple(design) if isinstance(design, Iterable) else (design,)
        if not all(isinstance(own, Design) for own in self.designs):
            raise InputError("a filter takes a design. Make one with rtkf.design(modes, rate_hz).")
        self.channels = len(self.designs)
        if not self.designs:
            raise InputError("a filter needs at least one channel")
        if channels not in (None, self.channels):
            raise InputError(
                f"{self.channels} designs cannot serve {channels} channels. Give one, or one each."
            )
        if len({own.rate_hz for own in self.designs}) > 1:
            raise InputError("the designs are for different sample rates. Give each rate its own filter.")
        self._kernel = kernel.load()
        self._bank, self._burns = kernel.pack(self.designs), burn.records(self.designs)
        self._plan = kernel.plan_for(self._bank, self._burns)
        self._joints = [joint for own in self.designs if (joint := own.joint_filter(self.designs))]
        self.coupled = bool(self._joints)
        taps = [own.lag_taps for own in self.designs]
        self._lag = Lag(taps) if max(map(len, taps)) > 1 else None
        self._reading, self._force = np.zeros(self.channels), np.zeros(self.channels)
        self.reset()
        self._run(self._reading, self._force)
        self.reset()

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _kernel=kernel.load())
        kernel.link(self._plan, self._bank, self._burns)

    @property
    def burnt(self) -> Floats:
        """For each channel, how far its modes have now moved towards burnout, from 0 to 1."""
        return burn.burnt(self._burns, self.channels)

    def reset(self) -> None:
        """Forget the past, and settle on the next reading."""
        kernel.forget(self._bank, self._burns, self._plan)
        for joint in self._joints:
            joint.reset()
        if self._lag:
            self._lag.reset()
        self.invalid_samples = 0

    def process(self, block: ArrayLike, out: Floats | None = None) -> Floats:
        """Filter the next samples.

        Args:
            block: `(samples, channels)`, or `(samples,)` for one channel.
            out: A float64 array of the same shape for the result. Nothing is allocated when both are
                C-contiguous float64 and do not overlap.

        Returns:
            The force, in the reading's unit and shape.
        """
        if isinstance(block, MaskedArray):
            block = np.ma.filled(block.astype(_FLOAT64), np.nan)
        try:
            readings = np.asarray(block, _FLOAT64)
        except (TypeError, ValueError):
            raise InputError("a block must be an array of numbers. Of a signal, give its `values`.") from None
        shape = readings.shape
        if shape[1:] != (self.channels,) and (len(shape) != 1 or self.channels != 1):
            raise InputError(
                f"this filter takes blocks of shape (samples, {self.channels}), not {shape}. "
                "Put one channel in each column, and give Filter the number of channels."
            )
        if out is None:
            out = aligned(*shape, fill=None) if readings.size >= _WORTH_ALIGNING else np.empty(shape)
        elif out.shape != shape or out.dtype != _FLOAT64 or not out.flags.writeable:
            raise InputError(
                f"out must be a writable float64 array of shape {shape}, not {out.dtype} {out.shape}"
            )
        elif not out.flags.c_contiguous:
            out[...] = self.process(readings)
            return out
        self._run(readings.ravel(), out.ravel())
        return out

    def step(self, reading: float) -> float:
        """Filter the next sample of a single channel."""
        if self.channels != 1:
            raise InputError(f"step serves one channel. Give process a block of shape (1, {self.channels}).")
        self._reading[0] = np.nan if isinstance(reading, MaskedArray) and reading.mask else reading
        self._run(self._reading, self._force)
        return self._force.item()

    def _run(self, readings: Floats, forces: Floats) -> None:
        invalid = self._kernel(readings, forces, self._bank, self._burns, self._plan)
        if invalid == kernel.OVERLAP:
            invalid = self._kernel(readings.copy(), forces, self._bank, self._burns, self._plan)
        self.invalid_samples += invalid
        for joint in self._joints:
            joint.process(forces)
        if self._lag:
            self._lag.process(forces)


def unchecked(live: Filter, readings: Floats, out: Floats) -> Callable[[], None]:
    """A call that does `live.process(readings, out)`, for C-contiguous float64 arrays of the right shape."""
    return partial(live._run, readings.ravel(), out.ravel())
