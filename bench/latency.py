"""From a block's arrival to its output: a whole run against a bare read-and-forward loop.

Another process plays the device. Every millisecond it sends a block of 10 samples of 3 channels to a
loopback socket, and it notes when their datagram comes back. So both contenders are timed from outside,
by one clock, with the system's wake-ups included. The bare loop only reads and sends. rtkf runs as
`rtkf run --no-plot` does: calibration, a three-mode filter, the UDP output, the recorder and the status.
They take turns in each of five runs, which last under a minute together, and the first 0.3 s of each turn is
left out. "Added" is the difference between the 99th percentiles.

On a virtual machine, the host may take milliseconds to wake an idle processor, which decides the 99th
percentile. On Linux the time so stolen is printed too: trust the tail only when it is near 0.
"""

import multiprocessing
import select
import socket
import struct
import tempfile
import time
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np

from bench.timing import print_table
from rtkf._display.display import Display
from rtkf._stream.running import run
from rtkf._stream.setup import load_setup
from rtkf.driver import Block, Source, Stream

RATE_HZ, BLOCK, CHANNELS = 10_000, 10, 3
BLOCKS, BARE_BLOCKS, WARM_UP_BLOCKS, RUNS = 3_500, 2_300, 300, 5
MOST_MEDIAN_RATIO, MOST_ADDED_MS = 2.5, 0.5
HEADER = struct.Struct("<4sBBHq")
HOST = "127.0.0.1"

SETUP = """
[source]
driver = "simulated"
[[output]]
driver = "udp"
host = "{host}"
port = {port}
"""
CHANNEL = """
[[channel]]
name = "force {number}"
scale = 2.0
modes = [
    {{ frequency_hz = 62, damping_ratio = 0.02 }},
    {{ frequency_hz = 210, damping_ratio = 0.015 }},
    {{ frequency_hz = 540, damping_ratio = 0.01 }},
]
"""


def bound() -> socket.socket:
    link = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    link.bind((HOST, 0))
    return link


def device(pipe: Connection) -> None:
    """Say where it listens. Then, for each address it is given, play one turn and return the delays."""
    payload = np.random.default_rng(0).normal(size=(BLOCK, CHANNELS)).tobytes()
    with bound() as link:
        pipe.send(link.getsockname()[1])
        while turn := pipe.recv():
            address, blocks = turn
            sent_at, delays = [], np.full(blocks, np.inf)
            start = time.perf_counter()
            for block in range(blocks):
                datagram = HEADER.pack(b"RTKF", 0, CHANNELS, BLOCK, block * BLOCK) + payload
                sent_at.append(time.perf_counter())
                link.sendto(datagram, address)
                due = start + (block + 1) * BLOCK / RATE_HZ + 0.1 * (block == blocks - 1)
                while select.select([link], [], [], max(0, due - time.perf_counter()))[0]:
                    now = time.perf_counter()
                    _, kind, _, samples, first = HEADER.unpack_from(link.recv(2048))
                    if kind == 0 and (first + samples) % BLOCK == 0:
                        delays[first // BLOCK] = now - sent_at[first // BLOCK]
            link.sendto(b"", address)
            pipe.send(delays[WARM_UP_BLOCKS:])


def bare_turn(pipe: Connection, port: int) -> np.ndarray:
    with bound() as link:
        pipe.send((link.getsockname(), BARE_BLOCKS))
        while datagram := link.recv(2048):
            link.sendto(datagram, (HOST, port))
    return pipe.recv()


def rtkf_turn(pipe: Connection, port: int, suffix: str) -> np.ndarray:
    class Socket(Source):
        def open(self) -> Stream:
            return Stream(RATE_HZ)

        def start(self) -> None:
            pipe.send((link.getsockname(), BLOCKS))

        def read(self) -> Block | None:
            if not (datagram := link.recv(2048)):
                return None
            samples = np.frombuffer(datagram, offset=HEADER.size).reshape(BLOCK, CHANNELS)
            return Block(HEADER.unpack_from(datagram)[-1], samples)

    with bound() as link, tempfile.TemporaryDirectory() as folder:
        channels = "".join(CHANNEL.format(number=number) for number in range(CHANNELS))
        (path := Path(folder, "latency.toml")).write_text(SETUP.format(host=HOST, port=port) + channels)
        monitor = Display(plot=False)
        try:
            summary = run(
                replace(load_setup(path), driver=Socket), out=path.with_suffix(suffix), monitor=monitor
            )
        finally:
            monitor.close()
    assert summary.ok, summary
    return pipe.recv()


def figures_ms(delays: np.ndarray) -> np.ndarray:
    """The median, the 99th percentile and the worst. A block that never came back counts as infinite."""
    return 1e3 * np.percentile(delays, [50, 99, 100], method="higher")


def stolen_s() -> float:
    """How long the host has kept this machine's processors waiting, where the system tells."""
    stat = Path("/proc/stat")
    return int(stat.read_text().split()[8]) / 100 if stat.exists() else np.nan


def main() -> None:
    pipe, other_end = multiprocessing.Pipe()
    player = multiprocessing.get_context("spawn").Process(target=device, args=(other_end,), daemon=True)
    player.start()
    port = pipe.recv()
    rows, met = [], []
    started_s, stolen_before_s = time.perf_counter(), stolen_s()
    for number in range(1, RUNS + 1):
        bare = figures_ms(bare_turn(pipe, port))
        rows.append((number, "bare loop", *(f"{ms:.3f}" for ms in bare), "", ""))
        for suffix in (".tdms", ".csv"):
            ours = figures_ms(rtkf_turn(pipe, port, suffix))
            ratio, added_ms = ours[0] / bare[0], ours[1] - bare[1]
            figures = (*(f"{ms:.3f}" for ms in ours), f"{ratio:.2f}", f"{added_ms:.3f}")
            rows.append((number, f"rtkf, recording {suffix}", *figures))
            met.append((ratio <= MOST_MEDIAN_RATIO, added_ms <= MOST_ADDED_MS))
    stolen = (stolen_s() - stolen_before_s) / (time.perf_counter() - started_s)
    pipe.send(None)
    player.join()

    print_table(("Run", "Path", "Median, ms", "99 %, ms", "Worst, ms", "Median ÷ bare", "Added, ms"), rows)
    targets = (f"Median within {MOST_MEDIAN_RATIO:g} × the bare loop", f"At most {MOST_ADDED_MS:g} ms added")
    for target, count in zip(targets, np.sum(met, axis=0), strict=True):
        print(f"{target}: {'yes' if count == len(met) else 'NO'}, in {count} of {len(met)} turns.")
    print(f"Stolen by the host: {100 * stolen:.1f} % of one processor's time.")


if __name__ == "__main__":
    main()
