"""The force in one channel's whole record: the entry to both smoothers."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from rtkf._doubt import Doubt
from rtkf._errors import InputError
from rtkf._faults import bridged, runs
from rtkf._filter.state_space import check_modes
from rtkf._signal import Signal
from rtkf._smooth.adaptive import Piece, adapt
from rtkf._smooth.burnt import delivered, rest_level, stages
from rtkf._smooth.pieces import in_pieces
from rtkf._smooth.plant import Plant
from rtkf._smooth.prepared import Prepared
from rtkf._smooth.variances import Stretch
from rtkf._stand import Stand
from rtkf._types import Floats, Progress, no_progress

Smoother: TypeAlias = Literal["adaptive", "smooth"]

_NOTABLE_MISFIT = 0.05  # of the force's range


@dataclass(frozen=True, eq=False)
class Estimate:
    """The force at each sample, in the reading's unit, with no delay. It is NaN where the reading is.

    Attributes:
        sd: The estimate's standard deviation at each sample, from the noise and the model's error, but not
            the calibration's. ±2 of them is the band. It is NaN if the stand has no modes, and where
            the reading is clipped for longer than a period.
        unexplained: For `adaptive`, the largest swing of the reading, beyond its noise, that the modes
            did not explain and that was smoothed away.
        doubts: What limits the estimate.
    """

    force: Floats
    sd: Floats
    unexplained: float = 0.0
    doubts: tuple[Doubt, ...] = ()


def smooth_signal(
    signal: Signal,
    stand: Stand,
    *,
    method: Smoother = "adaptive",
    response_ms: float | None = None,
    at_rest: bool = False,
    progress: Progress = no_progress,
) -> Estimate:
    """The force behind a signal's screened reading. A clipped sample says that it was at least that much.

    Args:
        response_ms: Tunes `smooth` as it tunes `design`. `adaptive` tunes itself.
        at_rest: The stand is known to be still and unloaded before the first sample.
    """
    if method not in ("adaptive", "smooth"):
        raise InputError(f"the method must be 'adaptive' or 'smooth', not {method!r}")
    check_modes(stand, signal.rate_hz)
    missing = ~np.isfinite(signal.screened)
    if not stand.modes or missing.all():
        return Estimate(np.where(missing, np.nan, signal.screened), np.full(len(missing), np.nan))

    if response_ms is not None and not 0 < response_ms < math.inf:
        raise InputError(f"a response of {response_ms:g} ms is out of reach: it must be above 0 and finite.")
    job = _Smoothing(signal, stand, at_rest, progress)
    force, sd, unexplained = job.adaptive() if method == "adaptive" else job.linear(response_ms)
    scale = job.reading.scale
    force *= scale
    force += job.reading.origin
    sd *= scale
    force[missing] = sd[missing] = np.nan
    for start, stop in job.long_clipped():
        sd[start:stop] = np.nan
    doubts: tuple[Doubt, ...] = ()
    if unexplained and unexplained * scale > _NOTABLE_MISFIT * (np.nanmax(force) - np.nanmin(force)):
        message = (
            f"The modes do not explain swings of up to {unexplained * scale:.4g} {signal.unit}".rstrip()
            + " in the reading, so those were smoothed away. If they are real force, --method smooth keeps "
            "more of them."
        )
        doubts = (Doubt("estimate.unexplained", message),)
    return Estimate(force, sd, unexplained * scale, doubts)


class _Smoothing:
    """Each smoother returns the force, its standard deviation and the most left unexplained, still scaled."""

    def __init__(self, signal: Signal, stand: Stand, at_rest: bool, progress: Progress) -> None:
        self.reading, self._plant = Prepared(signal), Plant.of(stand, signal.rate_hz)
        self._stand, self._at_rest, self._progress = stand, at_rest, progress
        self._period = 2 * math.pi / self._plant.omegas[0]
        self._noise = self.reading.noise_near(self._plant.omegas[-1], max(1, int(self._plant.step)))
        self._bound = self.reading.bounds(self._plant.step)
        self._stage = np.zeros(len(self._bound), np.uint8)
        if stand.burnout:
            thrust = signal.screened - (0.0 if at_rest else rest_level(signal.screened))
            self._stage = stages(delivered(thrust, signal.rate_hz), stand.burnout.impulse)

    def _stretch(self, span: slice) -> tuple[Stretch, float]:
        """Some of the samples, and the level that was taken off them."""
        values, still = self.reading.values[span], self._at_rest and not span.start
        y = bridged(values)
        level = -self.reading.origin / self.reading.scale if still else y[0]
        bound, stage, starts = self._bound[span].astype(float), self._stage[span], () if still else (0,)
        stretch = Stretch(y - level, np.isnan(values), bound, self._noise, self._plant.step, stage, starts)
        return stretch, level

    def long_clipped(self) -> list[tuple[int, int]]:
        """The stretches that outlast a period. The ringing after them cannot tell what the force did."""
        return [(a, b) for a, b in zip(*runs(self._bound != 0), strict=True) if b - a > self._period]

    def adaptive(self) -> tuple[Floats, Floats, float]:
        plant = self._plant.with_hum(self.reading.values)

        def work(span: slice) -> Piece:
            stretch, level = self._stretch(span)
            piece = adapt(plant, stretch)
            return piece._replace(force=piece.force + level)

        return in_pieces(work, len(self._bound), self._period, self._progress)

    def linear(self, response_ms: float | None) -> tuple[Floats, Floats, float]:
        from rtkf._smooth.linear import Linear  # loads the live filter

        linear = Linear(self._stand, self._plant, self.reading.rate_hz, response_ms)
        values = self.reading.values

        def work(span: slice) -> Piece:
            stretch, level = self._stretch(span)
            return Piece(linear.exact(stretch) + level, *np.zeros((2, len(stretch.y))))

        if self._stand.burnout or self._bound.any():
            force = in_pieces(work, len(values), self._period, self._progress)[0]
        else:  # only at the start have the gains yet to converge
            force, length = linear.converged(values), int(np.isnan(values).argmin()) + linear.settling
            head = work(slice(0, min(2 * length, 1 << 19))).force[:length]
            fade = np.linspace(2, 0, length).clip(max=1)[: len(head)]
            force[: len(head)] += (head - force[: len(head)]) * fade
        return force, linear.sd(values, force), 0.0
