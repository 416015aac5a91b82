"""Balances: accuracy on simulated stings, what an accelerometer gains, and the speed of the live filter.

The stings are masses and springs (tests/coupled/sting.py), and each model is identified from one noisy tap
along each axis. Errors are RMS, in per cent of each component's true peak: the median and the worst over the
seeds. The low-pass is a zero-phase Butterworth filter, tuned against the truth for each record.

    python -m bench.coupled
"""

from functools import partial

import numpy as np
from scipy import signal

import rtkf
from bench.timing import best_seconds, print_table
from rtkf._coupled.find_coupled import find_coupled
from rtkf._coupled.joint_smoother import smooth_jointly
from tests.coupled.sting import error, sting

SEEDS = range(100, 108)
KINDS = {
    "3 components": {},
    "6 components, N and N m": {"components": 6, "moments": 3},
    "6 components, 9 modes": {"components": 6, "moments": 3, "fins": 3},
    "3 components, two modes equal": {"twins": True},
    "3 components, local dampers": {"dashpots": 0.02},
}
CHANGES = {"none": {}, "stiffness −10 %": {"stiffness": 0.9}, "mass +11 %": {"mass": 1.11}}


def spread(values):
    return f"{np.median(values):.2f} ({np.max(values):.2f})"


def identified(rig):
    return find_coupled(rig.taps(periods=30), accelerometers=len(rig.sensors)).stand


def offline(rig, stand, readings, method):
    estimates = smooth_jointly(rig.signals(readings), stand, method=method)[: rig.components]
    return np.column_stack([own.force for own in estimates]), np.column_stack([own.sd for own in estimates])


def live(rig, design, readings, force):
    return error(rtkf.Filter(design).process(readings), force, round(rig.period / 2))


def low_pass(rig, readings, force):
    corners = rig.modes_hz[0] * np.geomspace(0.15, 2, 16)
    filters = (signal.butter(4, corner, fs=rig.rate_hz, output="sos") for corner in corners)
    return min(error(signal.sosfiltfilt(sos, readings, axis=0), force) for sos in filters)


def accuracy(kind, seed):
    rig = sting(seed=seed, **kind)
    stand, (force, readings) = identified(rig), rig.run(seed)
    adaptive, sd = offline(rig, stand, readings, "adaptive")
    return (
        error(readings, force),
        low_pass(rig, readings, force),
        live(rig, rtkf.design(stand, rig.rate_hz), readings, force),
        error(offline(rig, stand, readings, "smooth")[0], force),
        error(adaptive, force),
        100 * np.mean(np.abs(adaptive - force) < 2 * sd),
    )


def with_accelerometers(count, seed):
    rig = sting(seed=seed, accelerometers=count)
    design = rtkf.design(identified(rig), rig.rate_hz, response_ms=150 / rig.modes_hz[0])
    runs = [rig.changed(**change).run(seed) for change in CHANGES.values()]
    return design.noise_gain, *(live(rig, design, readings, force) for force, readings in runs)


def speed():
    """`dlsim` runs the same converged filter, as a state-space system."""
    design = rtkf.design(sting(6, moments=3).stand, rate_hz=51_200)
    kalman = design.kalman
    a, b = kalman.closed_loop, kalman.gain
    block = np.random.default_rng(0).normal(size=(51_200, 6))
    few, out = block[:1000], np.empty_like(block)
    crests = np.where(np.arange(4000)[:, None] % 400 < [0, 0, 100, 0, 0, 0], np.nan, block[:4000])
    work = {
        "sound": block,
        "one channel dead": block * [1, 1, np.nan, 1, 1, 1],
        "every crest clipped": crests,
    }
    theirs, *ours = best_seconds(
        lambda: signal.dlsim((a, b, a[kalman.estimates], b[kalman.estimates], 1), few),
        *(partial(rtkf.Filter(design).process, own, out[: len(own)]) for own in work.values()),
        rounds=25,
    )
    return [
        [name, f"{1e9 * each:.0f}", f"{theirs / len(few) / each:.3g} ×", f"{1 / (51_200 * each):.3g} ×"]
        for name, each in zip(work, np.divide(ours, [len(own) for own in work.values()]), strict=True)
    ]


if __name__ == "__main__":
    rows = []
    for name, kind in KINDS.items():
        *errors, covered = np.transpose([accuracy(kind, seed) for seed in SEEDS])
        rows.append([name, *map(spread, errors), f"{np.median(covered):.0f} % ({covered.min():.0f} %)"])
    print_table(["Sting", "Reading", "Low-pass", "`live`", "`smooth`", "`adaptive`", "Within ±2 sd"], rows)
    print_table(
        ["Accelerometers", "Noise gain", *(f"Change: {name}" for name in CHANGES)],
        [
            [count, *map(spread, np.transpose([with_accelerometers(count, seed) for seed in SEEDS]))]
            for count in (0, 1, 3)
        ],
    )
    print_table(["Six components", "ns per sample", "Against dlsim", "Real time at 51.2 kS/s"], speed())
