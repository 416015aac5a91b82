"""Trying a set-up for a moment. Only its source is opened: nothing is recorded and no output is driven."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rtkf._chain.journal import Journal
from rtkf._chain.summing import Sums
from rtkf._doubt import Doubt
from rtkf._errors import InputError
from rtkf._filter.live import Filter
from rtkf._mode import Mode
from rtkf._quiet import lead_in, level_and_noise
from rtkf._rate import RateMeter
from rtkf._stream.listening import OpenSource, opened
from rtkf._stream.setup import Setup
from rtkf._stream.wiring import build_chain
from rtkf._types import Floats, Progress
from rtkf.driver import Block

_KEPT_VALUES = 1 << 23  # later samples count towards rate, losses and clipping only
_LONGEST_S = 600.0
_RATE_TOLERANCE = 0.01  # a 2 % error in frequency can double the estimate's error
_SIGNIFICANT_SD = 6.0
_SHORTEST_S = 0.15  # of a trial whose rate is worth stating
_JITTER_S = 0.002


@dataclass(frozen=True)
class ChannelCheck:
    """One channel, in `unit`, after calibration and before zeroing. What could not be measured is NaN.

    Attributes:
        offset: The mean reading at rest.
        noise_sd: Of the reading at rest, without glitches.
        estimate_noise_sd: What the filter leaves of it.
        delay_ms: Of filter, stand and converter together.
        modes: Those that the filter removes.
    """

    name: str
    unit: str
    offset: float
    noise_sd: float
    estimate_noise_sd: float
    min: float
    max: float
    clipped_samples: int
    invalid_samples: int
    filter_delay_ms: float
    delay_ms: float
    modes: tuple[Mode, ...]


@dataclass(frozen=True)
class Check:
    """What a trial found.

    Attributes:
        setup_rate_hz: What the set-up asks for, where it names a rate.
        rate_hz: What the device reports, and the filter is designed for.
        measured_rate_hz: By the computer's clock. None for a replay, or too few samples.
        samples: Per channel, lost ones included.
        doubts: Those that a run would raise about set-up and source. `warnings` holds their sentences.
        error: Why the set-up would not give a usable run.
    """

    source: str
    setup_rate_hz: float | None
    rate_hz: float
    measured_rate_hz: float | None
    converter_delay_ms: float
    samples: int
    lost_samples: int
    bad_lines: int
    channels: tuple[ChannelCheck, ...]
    warnings: tuple[str, ...]
    advice: tuple[str, ...]
    error: str | None
    doubts: tuple[Doubt, ...]

    @property
    def ok(self) -> bool:
        """Nothing failed and no sample was lost."""
        return self.error is None and not self.lost_samples


def check(setup: Setup, duration_s: float, wait_s: float, progress: Progress | None = None) -> Check:
    """Listen for `duration_s` from the first sample, which may take `wait_s` to come."""
    for option, seconds in (("--duration", duration_s), ("--wait", wait_s)):
        if not 0 < seconds <= _LONGEST_S:
            raise InputError(f"{option} must be above 0 and at most {_LONGEST_S:g} seconds, not {seconds:g}.")
    journal = Journal()
    with opened(setup, duration_s, journal) as source:
        trial = _Trial(setup, source, journal)
        try:
            for block in source.blocks(duration_s, wait_s):
                trial.take(block)
                if progress and source.began_at:
                    progress((source.arrived_at - source.began_at) / duration_s)
        except Exception as error:  # what came before it is still worth reporting
            journal.fail("the source", error)
    return trial.result()


class _Trial:
    """Gathers an opened source's samples, with the calibration and the designs that a run would use."""

    def __init__(self, setup: Setup, source: OpenSource, journal: Journal) -> None:
        self._setup, self._source, self._stream, self._journal = setup, source, source.stream, journal
        self._chain = build_chain(setup, source.stream, journal)
        self._kept = [np.empty((0, len(setup.channels)))]
        self._meter = RateMeter()

    def take(self, block: Block) -> None:
        self._meter.add(self._source.samples, self._source.arrived_at)
        raw = np.array(block.samples, dtype=np.float64, order="C")
        self._chain.calibrator.flagging(raw, np.empty(raw.shape, np.uint8), block.overloaded)()
        if (self._source.samples - self._source.lost_samples - len(raw)) * raw.shape[1] < _KEPT_VALUES:
            self._kept.append(raw)

    def result(self) -> Check:
        setup, stream = self._setup, self._stream
        raw = np.concatenate(self._kept)
        reading = np.empty_like(raw)
        self._chain.calibrator.apply(raw, reading)
        timed = not stream.can_wait and self._meter.span_s >= _SHORTEST_S
        measured = self._meter.measure(_JITTER_S) if timed else None
        concerns: dict[str, list[str]] = {}  # each piece of advice, and the channels that it is for
        channels, error = [], self._journal.error
        estimates = Filter(self._chain.filter.designs).process(reading)
        Sums(setup.channels, of_estimates=True).fill(estimates)
        for position, values in enumerate(reading.T):
            channel, steady = self._channel(position, values, estimates[:, position])
            channels.append(channel)
            if math.isnan(channel.offset):
                error = error or f"{channel.name} had no valid reading. Check its `input` and the format."
            else:
                for text in _advice(setup, position, channel, steady, _hum_hz(values, stream.rate_hz)):
                    concerns.setdefault(text, []).append(channel.name)
        asked = getattr(setup.source_settings, "rate_hz", None)
        return Check(
            source=stream.description or setup.driver.__name__,
            setup_rate_hz=asked if isinstance(asked, int | float) else None,
            rate_hz=stream.rate_hz,
            measured_rate_hz=measured[0] if measured else None,
            converter_delay_ms=1e3 * stream.delay_s,
            samples=self._source.samples,
            lost_samples=self._source.lost_samples,
            bad_lines=self._source.bad_lines,
            channels=tuple(channels),
            warnings=self._journal.warnings,
            advice=(
                *self._source_advice(measured),
                *(f"{', '.join(names)}: {text}" for text, names in concerns.items()),
            ),
            error=error,
            doubts=self._journal.doubts,
        )

    def _source_advice(self, measured: tuple[float, float] | None) -> Iterator[str]:
        if measured:
            rate_hz, uncertainty = measured
            error = rate_hz / self._stream.rate_hz - 1
            if abs(error) > _RATE_TOLERANCE + 2 * uncertainty:
                yield (
                    f"Samples arrive at {rate_hz:.5g} S/s, {error:+.1%} from the rate that the filter is "
                    f"designed for. That moves every notch and stretches time. Set rate_hz = {rate_hz:.5g}, "
                    "unless the link is too slow and drops samples."
                )
        if self._source.lost_samples:
            yield "Samples were lost. Lower the rate, use a faster link, or close other programs."
        if self._source.bad_lines:
            yield "Some lines could not be read. Check the baud rate, the format and the cable."

    def _channel(self, position: int, values: Floats, estimate: Floats) -> tuple[ChannelCheck, bool]:
        """The figures of a channel, from its quiet lead-in if it moved later, and whether it never did."""
        table, design = self._setup.channels[position], self._chain.filter.designs[position]
        calibrator = self._chain.calibrator
        valid = values[np.isfinite(values)]
        later = valid[len(valid) // 20 :]  # a converter's first samples are not typical
        quiet = lead_in(later)
        at_rest = later[rest := slice(quiet.start, quiet.stop) if quiet else slice(None)]
        offset, noise_sd = level_and_noise(at_rest)
        settled = estimate[np.isfinite(values)][len(valid) // 20 :][rest][len(at_rest) // 2 :]
        channel = ChannelCheck(
            name=table.name,
            unit=calibrator.calibrations[position].unit,
            offset=offset,
            noise_sd=noise_sd,
            estimate_noise_sd=level_and_noise(settled)[1],
            min=float(valid.min()) if len(valid) else math.nan,
            max=float(valid.max()) if len(valid) else math.nan,
            clipped_samples=int(calibrator.clipped[position]),
            invalid_samples=int(calibrator.invalid[position]),
            filter_delay_ms=design.delay_ms,
            delay_ms=self._chain.delays_ms()[position],
            modes=design.modes,
        )
        return channel, len(valid) < 16 or (quiet is not None and quiet.stop == len(later))


def _hum_hz(values: Floats, rate_hz: float) -> int | None:
    """The mains frequency within 1 Hz of which a third of the variance lies, far more than by chance."""
    if rate_hz < 200 or len(values) < rate_hz / 2:
        return None
    valid = np.isfinite(values)
    power = np.abs(np.fft.rfft(np.where(valid, values - values[valid].mean(), 0))) ** 2
    frequencies_hz = np.fft.rfftfreq(len(values), 1 / rate_hz)
    return next((hz for hz in (50, 60) if power[abs(frequencies_hz - hz) <= 1].sum() > power.sum() / 3), None)


def _advice(
    setup: Setup, position: int, found: ChannelCheck, steady: bool, hum_hz: int | None
) -> Iterator[str]:
    """What to correct on a channel."""
    table = setup.channels[position]
    offset = f"{found.offset:.4g} {found.unit}".strip()
    zeroed = setup.calibration.zero_s or table.discharge_s
    if found.clipped_samples:
        yield "clipping. Widen the range or lower the amplifier's gain, and look for an open input."
    elif found.min == found.max:
        yield f"exactly {offset} throughout. A live sensor has noise: check the wiring and `input`."
    if hum_hz:
        yield f"a tone at {hum_hz} Hz, probably mains hum. Shield the cable, and earth it at one end only."
    elif not steady:
        yield "not at rest throughout, so noise and offset may be off. Let it settle, and check again."
    elif not zeroed and abs(found.offset) > _SIGNIFICANT_SD * found.noise_sd > 0:
        yield f"{offset} at rest. If that is not a load, set zero_s in [calibration]."
    if found.invalid_samples:
        yield f"{found.invalid_samples} invalid readings, which a run flags and bridges."
    parts = [own for own in setup.channels if table.adds_estimates and own.name in (table.sum or ())]
    if not (table.modes or table.balance or any(own.modes for own in parts)):
        yield "no modes, so any ringing stays. Record a tap on the stand, and run `rtkf identify` on it."
    trigger = setup.trigger
    if trigger and (trigger.channel or setup.names[0]) == table.name:
        rest = 0 if zeroed else found.offset * math.copysign(1, trigger.level)
        if abs(trigger.level) < (reach := rest + _SIGNIFICANT_SD * found.estimate_noise_sd):
            yield f"the trigger could fire at rest. Put its level beyond ±{reach:.3g}."
