"""The linear smoother: the live filter's model, with every later sample taken into account."""

from dataclasses import replace

import numpy as np

from rtkf._faults import bridged
from rtkf._filter import sections
from rtkf._filter.design import Design
from rtkf._filter.live import Filter
from rtkf._filter.state_space import OSCILLATOR_NOISE, gain_of
from rtkf._filter.tuning import Tuning
from rtkf._jit import compiled
from rtkf._noise import block_means, noise_sd
from rtkf._smooth.kalman import BESIDE, DIAGONAL, JUMP, KICK, H, J
from rtkf._smooth.plant import Plant
from rtkf._smooth.variances import Stretch, learn, local_mean
from rtkf._stand import Stand
from rtkf._types import Floats

_NO_SLOPE = 1e3  # the rate at which the force's slope fades
_NOISE = 1e-5  # only ratios of variances matter


class Linear:
    """The smoother for one stand and tuning.

    Attributes:
        settling: The samples in which the live filter forgets how it started.
    """

    def __init__(self, stand: Stand, plant: Plant, rate_hz: float, response_ms: float | None) -> None:
        tuning = Tuning(stand.modes, rate_hz)
        level = tuning.quiet_level() if response_ms is None else tuning.level_for(response_ms)
        self._plant, self._system, self._jump_variance = plant, tuning.system, 10**level
        self._design = Design(stand.modes, rate_hz, tuning.response_ms(level), tuning.sos(level))
        self.settling = int(self._design.settling_s * rate_hz)

    def converged(self, reading: Floats) -> Floats:
        """With fixed gains, it is the live filter run forwards, then the stand and that filter backwards."""
        live = Filter(self._design)
        forward = live.process(reading)
        if live.invalid_samples:
            forward = bridged(forward)
        last = forward[-1]
        forward -= last
        backward = _respond_backwards(self._plant.blocks(1, _NO_SLOPE)[0], forward)
        live.reset()
        live.step(0.0)
        np.add(live.process(backward, out=forward)[::-1], last, out=backward)
        return backward

    def exact(self, stretch: Stretch) -> Floats:
        """With the full recursion, which can start in mid-swing, follow a burn and honour a bound."""
        blocks = self._plant.blocks(1, _NO_SLOPE)
        known = np.zeros((KICK + len(self._plant.omegas), 1))
        known[JUMP] = self._jump_variance
        known[KICK:, 0] = OSCILLATOR_NOISE * self._plant.omegas**2 / (blocks[0, H, 1:, 0] ** 2 + 1e-6)
        stretch = replace(stretch, noise=_NOISE, known=_NOISE * known)
        return learn(stretch, blocks, {}, 4 if stretch.bound.any() else 1).smoothed.force

    def sd(self, reading: Floats, force: Floats) -> Floats:
        """From the noise near the modes, the uncertainty of the modes, and the detail that is rounded off."""
        angles = sections.resolving_angles(self._design.sos)[1:]
        gain = gain_of(self._system, angles) * sections.gain_at(self._design.sos, angles) ** 2
        response = max(1.0, self._design.response_ms * self._design.rate_hz / 1e3)
        count = max(1, min(int(response / 2), len(force) // 8))
        noise = sections.rms_gain(angles, gain) * noise_sd(reading, count)
        means = block_means(force, count)
        detail = means - local_mean(means, response / count)
        ringing = np.nan_to_num(block_means(reading, count) - means)
        squares = 2 * detail**2 + (2 * self._plant.pole_sd[0] * ringing) ** 2
        sd = np.sqrt(noise**2 + local_mean(squares, 2 * response / count))
        times = np.full(len(sd), count)
        times[-1] += len(force) % count
        return np.repeat(sd, times)


@compiled
def _respond_backwards(blocks: Floats, force: Floats) -> Floats:
    """The reading under the reversed force. In modal form that is several times faster than `respond`."""
    reading, x, before = np.empty(len(force)), np.zeros(blocks.shape[1:]), 0.0
    diagonal, beside, j, h = blocks[DIAGONAL], blocks[BESIDE], blocks[J], blocks[H]
    for k in range(len(force)):
        total = now = force[len(force) - 1 - k]
        for m in range(1, len(x)):
            x0, x1, jump = x[m, 0], x[m, 1], now - before + 1e-100  # clear of subnormal numbers
            x[m, 0] = diagonal[m, 0] * x0 + beside[m, 0] * x1 + j[m, 0] * jump
            x[m, 1] = diagonal[m, 1] * x1 + beside[m, 1] * x0 + j[m, 1] * jump
            total += h[m, 0] * x[m, 0] + h[m, 1] * x[m, 1]
        reading[k], before = total, now
    return reading
