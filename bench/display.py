"""The live window under load: `python -m bench.display [SECONDS]`.

Each case opens the real window in its own process, fills its 10 s view, and then feeds it in real
time, in 10 ms blocks at 51.2 kS/s: firings on a ringing stand, with noise, and their estimate. Frames
are counted where Qt paints the traces. CPU time is the window process's own, over all its threads;
it is known on Linux only. `show` is the call that the run makes for each block, timed in the same loop.

The last table is of `rtkf view` on ten million samples with an estimate and its band. Each frame follows a
step of the gesture, and is timed from that step until it has been painted, read-outs included.

Set QT_QPA_PLATFORM to use a real screen. Otherwise the window is painted offscreen, on a screen of
1920 × 1080, by the same software renderer.
"""

import json
import math
import os
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import rtkf
from bench.timing import print_table
from rtkf._display.display import Display
from rtkf._display.review import Review
from rtkf._display.timebase import DEFAULT_SPAN_S
from rtkf._stream.monitor import ChannelStatus, Status
from rtkf_drivers.simulated import stand_reading, true_force

RATE_HZ = 51_200
BLOCK = 512
VIEWED = 10_000_000
MODES = (rtkf.Mode(62, 0.02), rtkf.Mode(210, 0.015), rtkf.Mode(900, 0.01))


def cpu_seconds(pid):
    try:
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return math.nan
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def measure(channels, seconds):
    """Frames a second, cores used by the window, and the median time of `show` in µs."""
    reading = stand_reading(true_force("firing", RATE_HZ, 3.0), MODES, RATE_HZ)[:, None]
    reading = reading + np.random.default_rng(0).normal(0, 0.01 * reading.max(), (len(reading), channels))
    design = rtkf.design(MODES, RATE_HZ)
    estimate = rtkf.Filter(design, channels=channels).process(reading)
    shown = [ChannelStatus(f"cell {n + 1}", "N", MODES, design.response_ms) for n in range(channels)]
    status = Status("benchmark", RATE_HZ, tuple(shown))
    monitor = Display(plot=True)
    try:
        monitor.open(status)
        if (window := monitor.window) is None:
            sys.exit("This benchmark needs the window.")
        start, marks, show_s, heartbeat = time.perf_counter(), [], [], window.heartbeat
        for first in range(0, round((DEFAULT_SPAN_S + seconds) * RATE_HZ), BLOCK):
            time.sleep(max(0.0, start + first / RATE_HZ - time.perf_counter()))
            rows = slice(first % len(reading), first % len(reading) + BLOCK)
            before = time.perf_counter()
            monitor.show(first, reading[rows], estimate[rows])
            show_s.append(time.perf_counter() - before)
            if first % (10 * BLOCK) == 0:
                monitor.update(replace(status, samples=first))
            window.listen()
            if window.heartbeat is not heartbeat and first > DEFAULT_SPAN_S * RATE_HZ:
                marks.append((time.perf_counter(), window.heartbeat.frames, cpu_seconds(window.pid)))
            heartbeat = window.heartbeat
    finally:
        monitor.close()
    elapsed_s, frames, cpu_s = np.subtract(marks[-1], marks[0])
    return frames / elapsed_s, cpu_s / elapsed_s, 1e6 * np.median(show_s)


def measure_view(frames=120):
    """The seconds to open the window, and for each gesture the milliseconds that its frames took."""
    from PySide6.QtWidgets import QApplication

    from rtkf._display.window.application import start_qt
    from rtkf._display.window.file_window import FileWindow

    force = np.resize(true_force("firing", RATE_HZ, 3.0), VIEWED)
    noise = np.random.default_rng(0).normal(0, 0.01 * force.max(), VIEWED)
    reading = stand_reading(force, MODES, RATE_HZ) + noise
    signal = rtkf.Signal(
        "thrust", "N", reading, RATE_HZ, estimate=force + noise / 2, sd=0 * force + noise.std()
    )
    start_qt()
    start = time.perf_counter()
    window = FileWindow(Review(rtkf.Record(Path("benchmark"), (signal,))), None)
    window.resize(QApplication.primaryScreen().availableSize() * 0.95)
    window.show()
    window.refresh()
    QApplication.processEvents()
    opening_s, timebase = time.perf_counter() - start, window.traces.timebase
    gestures = {
        "Zoom from all samples to ten": (1, lambda k: timebase.zoom((10 / VIEWED) ** (1 / frames))),
        "Drag half of the file": (1 / 2, lambda k: timebase.pan(-0.004)),
        "Drag a twentieth of it": (1 / 20, lambda k: timebase.pan(-0.01)),
        "Drag a cursor across all of it": (1, lambda k: timebase.place_cursor(1, k / frames)),
    }
    times_ms = {name: [] for name in gestures}
    for name, (share, step) in gestures.items():
        timebase.go_live()
        timebase.zoom(share)
        for k in range(frames):
            start = time.perf_counter()
            step(k)
            window.refresh()
            QApplication.processEvents()
            times_ms[name].append(1e3 * (time.perf_counter() - start))
            time.sleep(0.01)
    return opening_s, times_ms


def main():
    seconds = float(sys.argv[1]) if len(sys.argv) > 1 else 15.0
    cases = {
        1: ("", None),
        8: ("≥ 30 frames/s", lambda frames, cores: frames >= 30),
        32: ("< 1 core at ≥ 15 frames/s", lambda frames, cores: cores < 1 and frames >= 15),
    }
    rows = []
    with tempfile.TemporaryDirectory(dir=".") as folder:  # Qt cannot take a path with a drive's colon
        screen = Path(os.path.relpath(folder)) / "screen.json"
        screen.write_text(json.dumps({"screens": [{"name": "full HD", "width": 1920, "height": 1080}]}))
        os.environ.setdefault("QT_QPA_PLATFORM", f"offscreen:configfile={screen}")
        for channels, (target, meets) in cases.items():
            frames, cores, show_us = measure(channels, seconds)
            met = "" if meets is None else "yes" if meets(frames, cores) else "NO"
            rows.append((channels, f"{frames:.1f}", f"{cores:.2f}", f"{show_us:.0f}", target, met))
        opening_s, times_ms = measure_view()
    print_table(("Channels", "Frames/s", "Window's cores", "`show`, µs a block", "Target", "Met"), rows)
    print(f"\nThe window on {VIEWED:,} samples opens {opening_s:.1f} s after the file has been read.\n")
    spreads = {name: np.percentile(own, [50, 95]) for name, own in times_ms.items()}
    print_table(
        ("Gesture", "Median frame, ms", "95th percentile, ms", "Under 50 ms"),
        [
            (name, f"{mid:.0f}", f"{slow:.0f}", "yes" if slow < 50 else "NO")
            for name, (mid, slow) in spreads.items()
        ],
    )


if __name__ == "__main__":
    main()
