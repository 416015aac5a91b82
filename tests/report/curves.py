"""Small firings whose figures are known exactly."""

from pathlib import Path

import numpy as np
from scipy import signal

RATE_HZ = 2000.0


def times(duration_s=4.0, rate_hz=RATE_HZ):
    return np.arange(round(duration_s * rate_hz)) / rate_hz


def trapezoid(t, start_s=1.0, peak=100.0):
    """Up in 0.1 s, level for 0.8 s, down in 0.2 s: 0.95 × peak of impulse, and 1.085 s of burn time."""
    return np.interp(t - start_s, [0, 0.1, 0.9, 1.1], [0, peak, peak, 0])


def spike(t, at_s, height, width_s=0.01):
    return np.interp(t - at_s, [0, width_s / 2, width_s], [0, height, 0])


def opening(t, steady=20.0):
    """A load that rises in 0.1 s to twice `steady`, and has settled 0.1 s later."""
    return np.interp(t, [1.0, 1.1, 1.2], [0, 2 * steady, steady])


def noise(t, sd=0.1, seed=0):
    return np.random.default_rng(seed).normal(0, sd, len(t))


def rung(t, force, frequency_hz=8.0, damping_ratio=0.03):
    omega = 2 * np.pi * frequency_hz
    stand = [omega**2], [1, 2 * damping_ratio * omega, omega**2]
    b, a, _ = signal.cont2discrete(stand, t[1] - t[0], "foh")  # as `lsim` takes it, without its loop
    return signal.lfilter(b[0], a, force)


def save(path, t, columns):
    """Write a CSV. `columns` is one array of newtons, or arrays by title."""
    columns = columns if isinstance(columns, dict) else {"thrust [N]": columns}
    table = np.column_stack([t, *columns.values()])
    row = ",".join(["%.9g"] * table.shape[1]) + "\n"
    text = ",".join(["time [s]", *columns]) + "\n" + (row * len(table)) % tuple(table.ravel().tolist())
    Path(path).write_text(text, encoding="utf-8")
    return path
