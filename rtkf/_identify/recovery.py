"""Shares and delay with which the reading best gives back the measured force (input error).

Where the model does not fit down to the noise, fitting the reading misleads. A resonance amplifies the noise
of a measured input, and that fit shrinks the mode's share to be rid of it. Friction lets the phase drift, and
that fit takes the drift for a delay. Here the force is recovered as the linear smoother does it, with the
gain H* / (|H|² + ω² / q) at the frequency ω, and neither error is amplified.
"""

import numpy as np
from scipy import fft
from scipy.optimize import least_squares

from rtkf._faults import bridged
from rtkf._identify.transfer import Form, Transfer
from rtkf._types import Floats

_SHARPNESS = 25.0  # the smoother then reaches to about three times the highest mode, as the adaptive one does


def recovering(model: Transfer, force: Floats, gain: float, direct: bool) -> tuple[Floats, float]:
    """The shares, which add up to 1 unless there is a `direct` path, and the delay in samples."""
    count, poles = len(force), model.poles
    taper = np.sin(np.pi / 2 * np.minimum(1, np.linspace(5, 0, count))) ** 2
    length = fft.next_fast_len(count + count // 4, real=True)
    s = 2j * np.pi * fft.rfftfreq(length)
    reading = bridged(model.values)
    spectrum = fft.rfft((reading - reading[: 1 + count // 100].mean()) * taper, length) / gain
    modes = np.abs(poles) ** 2 / ((s[:, None] - poles) * (s[:, None] - poles.conj()))
    weights = taper * model.used
    drifts = np.linalg.qr(np.vander(np.linspace(-1, 1, count), 2) * (taper * weights)[:, None])[0]

    fastest = np.abs(poles).max()
    q = (_SHARPNESS * fastest) ** 2

    def shares_in(x: Floats) -> Floats:
        return x[1:] if direct else x[1:] / x[1:].sum()

    def error(x: Floats) -> Floats:
        """x holds the delay and the shares."""
        stand = modes.prod(axis=1) if model.form is Form.SERIES else 1 + (modes - 1) @ shares_in(x)
        smoother = stand.conj() / (np.abs(stand) ** 2 + np.abs(s) ** 2 / q)
        recovered = fft.irfft(spectrum * smoother * np.exp(s * x[0]), length)[:count]
        left = (recovered - (force - force[0]) * taper) * weights
        return np.asarray(left - drifts @ (drifts.T @ left))

    shares = np.ones(1) if model.form is Form.SERIES else model.shares()[0]
    start = np.array([model.timing[0], *shares])
    best = least_squares(error, start, x_scale=[1 / fastest, *np.ones(len(shares))], max_nfev=25).x
    return shares_in(best), float(best[0])
