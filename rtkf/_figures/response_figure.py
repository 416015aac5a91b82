"""The figure of `rtkf response`: frequency and step responses for several tunings."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from rtkf._figures.drawing import MUTED, RAW, drawing, trace
from rtkf._filter.design import Design
from rtkf._filter.performance import FREQUENCY_ERROR, force_gain, steps
from rtkf._types import Floats


def draw_response(path: Path, designs: Mapping[str, Design]) -> None:
    """Draw labelled designs, which all serve the same stand and rate."""
    first = next(iter(designs.values()))
    modes, rate_hz = first.modes, first.rate_hz
    modes_hz = [mode.frequency_hz for mode in modes]
    slowest_s = max(design.delay_ms for design in designs.values()) / 1e3
    samples = min(1 << 22, 4 + math.ceil(rate_hz * max(6 * slowest_s, 2.5 / min(modes_hz))))
    lowest_hz = min(min(modes_hz) / 10, rate_hz / samples / 3)
    hz = np.union1d(np.geomspace(lowest_hz, min(rate_hz / 2, 20 * max(modes_hz)), 2000), modes_hz)
    raw = steps(first, samples)[0].ravel()

    def against_ms(values: Floats) -> tuple[Floats, Floats]:
        return trace(values, rate_hz / 1e3, -0.5e3 / rate_hz)  # the step's middle lies between two samples

    with drawing(path, (10.0, 6.8)) as figure:
        figure.suptitle(f"{', '.join(map(str, modes))}; {rate_hz:g} samples per second", wrap=True)
        (own, overall), (step, wrong) = figure.subplots(2, 2)
        for axes in step, wrong:
            axes.plot(*against_ms(raw), color=RAW, label="reading")
            axes.set(xlabel="Time (ms)", ylabel="Fraction of the step")
        for label, design in designs.items():
            own.semilogx(hz, _decibels(np.abs(design.gain_at(hz))))
            overall.semilogx(
                hz, _decibels(np.abs(force_gain(design, hz * (1 + 1e-7))))
            )  # off an undamped pole
            step.plot(*against_ms(steps(design, samples)[1].ravel()), label=label)
            wrong.plot(*against_ms(steps(design, samples, 1 + FREQUENCY_ERROR)[1].ravel()))
        for axes, floor_db in (own, -60), (overall, -40):
            for mode_hz in modes_hz:
                axes.axvline(mode_hz, color=MUTED, linestyle=":", linewidth=0.8)
            highest_db = max(np.max(line.get_ydata()) for line in axes.lines)
            axes.set(xlabel="Frequency (Hz)", ylabel="Gain (dB)", ylim=(floor_db, highest_db + 4))
        own.set_title("Reading to estimate")
        overall.set_title("True force to estimate")
        step.set_title("A step in the force")
        wrong.set_title(f"The same, on a stand {100 * FREQUENCY_ERROR:g} % higher in frequency")
        figure.legend(*step.get_legend_handles_labels(), loc="outside lower center", ncols=5)


def _decibels(gain: Floats) -> Floats:
    return 20 * np.log10(np.maximum(gain, 1e-9))
