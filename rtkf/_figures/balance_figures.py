"""A balance's figures. In each, a column is a load and a row is the component that reads it."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from rtkf._coupled.find_coupled import CoupledFit
from rtkf._figures.drawing import ESTIMATE, RAW, drawing, trace
from rtkf._filter.design import Design
from rtkf._filter.performance import steps


def draw_steps(path: Path, designs: Mapping[str, Design], components: Sequence[str]) -> None:
    """What `response` shows: a step in each component, for each labelled design."""
    first, count = next(iter(designs.values())), len(components)
    slowest_s = max(design.delay_ms for design in designs.values()) / 1e3
    samples = 4 + math.ceil(first.rate_hz * max(6 * slowest_s, 2 / first.modes[0].frequency_hz))
    curves = {label: steps(design, samples) for label, design in designs.items()}
    with drawing(path, _size(count, count)) as figure:
        figure.suptitle("A step in each component, with every channel scaled by its noise")
        grid = figure.subplots(count, count, sharex=True, squeeze=False)
        for (row, load), axes in np.ndenumerate(grid):
            reading = next(iter(curves.values()))[0][load, :, row]
            axes.plot(*trace(reading, first.rate_hz / 1e3), color=RAW, label="reading")
            for label, (_, estimates) in curves.items():
                axes.plot(*trace(estimates[load, :, row], first.rate_hz / 1e3), label=label)
        for name, top, bottom, left in zip(components, grid[0], grid[-1], grid[:, 0], strict=True):
            top.set_title(f"Step in {name}")
            bottom.set_xlabel("Time (ms)")
            left.set_ylabel(name)
        figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5)


def draw_spectra(path: Path, found: CoupledFit, names: Sequence[str]) -> None:
    """What `identify` shows: the spectrum of each record and component, and the model's."""
    count, highest_hz = found.spectra[0].reading.shape[1], 2 * found.stand.modes[-1].frequency_hz
    with drawing(path, _size(count, len(found.spectra))) as figure:
        figure.suptitle("Amplitude spectra")
        grid = figure.subplots(count, len(found.spectra), sharex=True, sharey="row", squeeze=False)
        for (row, column), axes in np.ndenumerate(grid):
            own = found.spectra[column]
            shown = own.hz <= highest_hz
            axes.semilogy(own.hz[shown], own.reading[shown, row], color=RAW, linewidth=2.5, label="reading")
            axes.semilogy(own.hz[shown], own.fitted[shown, row], color=ESTIMATE, linewidth=0.9, label="model")
        for own, top, bottom in zip(found.spectra, grid[0], grid[-1], strict=True):
            top.set_title(own.name)
            bottom.set_xlabel("Frequency (Hz)")
        for name, axes in zip(names, grid[:, 0], strict=False):
            axes.set_ylabel(name)
        figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)


def _size(rows: int, columns: int) -> tuple[float, float]:
    return max(8.0, 2.2 * columns), max(5.0, 1 + 1.5 * rows)
