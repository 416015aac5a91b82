"""Speed of the public `Filter.process`, three modes in float64, as ratios from one run.

`scipy.signal.sosfilt` runs the same sections, carrying its state, on its own best layout: one
contiguous row per channel. Both allocate their result. filterpy runs its steady-state predict and
update with the same model and the converged gain. Each figure is the best of several interleaved rounds.

The AVX2 rows come from a second process that compiles for that instruction set, if the processor has it.
A filter that follows a burn moves all three modes at every tick. Compiling is timed with an empty cache,
against importing numba and compiling a trivial function.

    python -m bench.speed
"""

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import replace

import numpy as np
from filterpy.kalman import KalmanFilter
from llvmlite.binding import get_host_cpu_features
from scipy.linalg import solve_discrete_are
from scipy.signal import sosfilt

import rtkf
from bench.timing import best_seconds, print_table
from rtkf._filter.tuning import Tuning
from rtkf._stand import Burnout, Stand

MODES = [rtkf.Mode(62, 0.02), rtkf.Mode(210, 0.015), rtkf.Mode(480, 0.01)]
DESIGN = rtkf.design(MODES, rate_hz=10_000, response_ms=3)
BURNOUT = Burnout(tuple(replace(mode, frequency_hz=1.1 * mode.frequency_hz) for mode in MODES), impulse=1e4)
FOLLOWING = rtkf.design(Stand(tuple(MODES), burnout=BURNOUT), rate_hz=10_000, response_ms=3)
WORK = [(1, 262_144, 3.5), (8, 8192, 8), (32, 8192, 11), (3, 8192, 4), (6, 8192, 4), (1, 32, 10), (8, 32, 10)]
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}
COMPILING = """
from time import process_time
import numba
numba.njit(lambda x: x + 1)(1)
trivial = process_time()
from bench.speed import DESIGN, FOLLOWING, rtkf
times = [process_time()]
for design in DESIGN, FOLLOWING:
    rtkf.Filter(design)
    times.append(process_time())
print([trivial, times[1] - times[0], times[2] - times[0]])
"""
NOISE = np.random.default_rng(0)


def against_sosfilt(channels, samples):
    block = NOISE.normal(size=(samples, channels))
    rows = np.ascontiguousarray(block.T)
    state = np.zeros((len(DESIGN.sos), channels, 2))
    live = rtkf.Filter(DESIGN, channels)
    calls = min(2000, max(1, 1_000_000 // block.size))
    ours, theirs = best_seconds(
        lambda: live.process(block), lambda: sosfilt(DESIGN.sos, rows, zi=state), rounds=60, calls=calls
    )
    return ours / block.size, theirs / ours


def against_filterpy():
    tuning = Tuning(MODES, DESIGN.rate_hz)
    kalman = KalmanFilter(dim_x=len(tuning.system.transition), dim_z=1)
    kalman.F, kalman.H = tuning.system.transition, tuning.system.outputs
    noise = tuning.system.process_noise(10 ** tuning.level_for(DESIGN.response_ms))
    covariance = solve_discrete_are(kalman.F.T, kalman.H.T, noise, np.eye(1))
    kalman.K = covariance @ kalman.H.T / (kalman.H @ covariance @ kalman.H.T + 1)
    block, live = NOISE.normal(size=262_144), rtkf.Filter(DESIGN)
    few = block[:4096]

    def loop():
        for reading in few:
            kalman.predict_steadystate()
            kalman.update_steadystate(reading)

    ours, theirs = best_seconds(lambda: live.process(block), loop)
    return ours / len(block), theirs / len(few) / (ours / len(block))


def decaying_against_noise():
    noise = NOISE.normal(size=262_144)
    decay = np.exp(-np.arange(len(noise)) / 200)  # passes through the subnormal numbers to 0
    live = rtkf.Filter(DESIGN)
    ours, usual = best_seconds(lambda: live.process(decay), lambda: live.process(noise), rounds=25)
    return ours / len(decay), usual / ours


def following_against_fixed(channels, samples):
    block = NOISE.normal(size=(samples, channels))
    block[samples // 8 :] += 200  # at 10 kS/s, a burn that lasts for 50 s
    following, fixed = rtkf.Filter(FOLLOWING, channels), rtkf.Filter(DESIGN, channels)

    def burn(live):
        live.reset()
        live.process(block)

    ours, usual = best_seconds(lambda: burn(following), lambda: burn(fixed), rounds=60)
    assert 0 < following.burnt.min() < 1
    return ours / block.size, usual / ours


def in_new_process(code, **environment):
    """What the code prints, as JSON, with an empty cache."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | environment | {"NUMBA_CACHE_DIR": cache}
        return json.loads(subprocess.check_output([sys.executable, "-c", code], env=environment))


def main():
    results = [
        (f"{channels} × {samples}", "sosfilt", *against_sosfilt(channels, samples), target)
        for channels, samples, target in WORK
    ]
    if get_host_cpu_features().get("avx2"):
        code = "from bench.speed import against_sosfilt as run; print([[*run(n, 8192)] for n in (8, 32)])"
        for channels, figures in zip((8, 32), in_new_process(code, **AVX2), strict=True):
            results.append((f"{channels} × 8192, AVX2", "sosfilt", *figures, 8))
    for channels, samples, _ in WORK[:3]:
        figures = following_against_fixed(channels, samples)
        results.append((f"{channels} × {samples}, following a burn", "the fixed filter", *figures, 0.5))
    results.append(("1 × 262144", "filterpy", *against_filterpy(), 1000))
    results.append(("1 × 262144, decaying to 0", "itself on noise", *decaying_against_noise(), 0.9))
    print_table(
        ["Channels × samples", "Against", "ns per sample", "Speed", "Target", "Met"],
        [
            [
                work,
                rival,
                f"{each * 1e9:.2f}",
                f"{ratio:.{1 if ratio > 2 else 2}f} ×",
                f"{target} ×",
                "yes" if ratio >= target else "NO",
            ]
            for work, rival, each, ratio, target in results
        ],
    )
    trivial, fixed, both = in_new_process(COMPILING)
    print(
        f"Compiling takes {fixed:.2f} s for a fixed filter, and {both:.2f} s with following a burn: "
        f"{fixed / trivial:.1f} and {both / trivial:.1f} × the {trivial:.2f} s of a trivial function."
    )


if __name__ == "__main__":
    main()
