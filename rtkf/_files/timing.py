"""From a file's stamps, its header and the user's options to its clock, saying what was done."""

import math
from typing import Literal

from rtkf._errors import InputError
from rtkf._files.clocks import Clock, EvenClock, check_length, resampled_clock
from rtkf._files.fitting import ClockFit, fit_clock
from rtkf._files.stamps import Stamps, mend
from rtkf._files.table import Log, counted, quoted
from rtkf._files.time_column import TIME_UNITS, Time
from rtkf._units import DAY_S, seconds_per

_AGREEMENT = 0.01
_SERIAL_DATES = (36526, 73051)  # 2000 to 2100, in a spreadsheet's days


class UndecidedError(InputError):
    """The numbers can be read, but an option is needed to put them in time."""


def find_clock(time: Time, stamps: Stamps, rows: int, given_hz: float | None, curve: bool, log: Log) -> Clock:
    """The clock of `rows` rows. `given_hz` is the user's rate, which outranks the file's."""
    rate_hz = given_hz or time.declared_hz
    if time.column is None or rows < 2:
        if not rate_hz:
            lack = "no time column" if time.column is None else "only one row"
            hint = ", or name a time column with --time-column" * (time.column is None)
            raise UndecidedError(f"it has {lack} and states no sample rate. Give --rate HZ{hint}.")
        if time.declared_hz and not math.isclose(rate_hz, time.declared_hz, rel_tol=1e-6):
            log.doubt(
                "file.rate", f"--rate {rate_hz:g} was used, but the file states {time.declared_hz:g} Hz."
            )
        gaps = tuple(pause for pause in time.pauses if pause[0] < rows)
        return _with_gaps_named(EvenClock("declared", rate_hz, time.start_s, rows, gaps), log)
    if not curve:
        mend(stamps, time.dial, log)
    fit = None if curve else fit_clock(stamps, time.counter)
    step = fit.step if fit else (stamps.at(-1) - stamps.at(0)) / (rows - 1)
    unit_s = _unit_s(time, step, stamps.at(0), rate_hz, log)
    if fit is None:
        return resampled_clock(stamps, unit_s, given_hz, curve, log)
    return _even_clock(fit, stamps, unit_s, time.declared_hz, given_hz, log)


def _unit_s(time: Time, step: float, first: float, rate_hz: float | None, log: Log) -> float:
    """The stamps' unit: stated, or implied by a rate, another clock or an epoch, or else assumed aloud."""
    assert time.column is not None
    if stated := seconds_per(time.unit):
        return stated
    name = quoted(time.column.name)
    if not step > 0:
        raise InputError(f"the time in {name} does not rise. Name another column with --time-column.")
    expected_s = 1 / rate_hz if rate_hz else time.dial_step_s
    for unit, size in TIME_UNITS.items():
        if not time.counter and expected_s and 0.5 < step * size / expected_s < 2:
            source = "the sample rate" if rate_hz else "the clock beside it"
            log.notes.append(f"The time in {name} has no unit; {source} shows that it is in {unit}.")
            return size
    countable = time.whole or time.counter or step >= 1
    if rate_hz and countable:
        log.notes.append(f"The numbers in {name} were taken to count samples.")
        return 1 / (rate_hz * step)
    if time.counter:
        raise UndecidedError(f"{name} counts samples, and the file states no sample rate. Give --rate HZ.")
    for unit, size in TIME_UNITS.items():
        if 1e9 < first * size < 5e9 and step * size < 2:
            epoch = "1970" if first * size < 3e9 else "1904, as LabVIEW counts"
            log.notes.append(f"The time in {name} was taken as {unit} since {epoch}.")
            return size
    if time.unit or countable:
        readings = ", ".join(
            f"{1 / (step * TIME_UNITS[unit]):.4g} Hz in {unit}" for unit in ("s", "ms", "us")
        )
        problem = f"the unknown unit {quoted(time.unit)}" if time.unit else "no unit"
        raise UndecidedError(
            f"the time in {name} has {problem}, and steps by {step:.4g}: that is {readings}. "
            "Give --time-unit, or --rate HZ if it counts samples."
        )
    return _assumed_unit_s(name, step, first, log)


def _assumed_unit_s(name: str, step: float, first: float, log: Log) -> float:
    """Seconds, unless the stamps look like the days in which a spreadsheet counts time."""
    in_days_hz = 1 / (step * DAY_S)
    if in_days_hz > 0.7:  # as seconds, that would be over 60 kHz
        if _SERIAL_DATES[0] < first < _SERIAL_DATES[1]:
            log.doubt(
                "file.time_unit",
                f"The time in {name} was taken as a spreadsheet's date, in days, which gives "
                f"{in_days_hz:.6g} Hz; if that is wrong, give --time-unit.",
            )
            return DAY_S
        if math.isclose(in_days_hz, round_hz := float(f"{in_days_hz:.2g}"), rel_tol=2e-5):
            raise UndecidedError(
                f"the time in {name} has no unit, and gives {1 / step:.6g} Hz in s, or {round_hz:g} Hz "
                "in days, as a spreadsheet counts. Give --time-unit s or --time-unit d."
            )
    assumed = (
        f"The time in {name} has no unit. Seconds were assumed, which gives {1 / step:.6g} Hz; "
        "if that is wrong, give --time-unit."
    )
    if step < 0.05:
        log.notes.append(assumed)
    else:
        log.doubt("file.time_unit", assumed)
    return 1.0


def _even_clock(
    fit: ClockFit, stamps: Stamps, unit_s: float, declared_hz: float | None, given_hz: float | None, log: Log
) -> EvenClock:
    rows = len(stamps)
    if not 1e-15 < fit.step * unit_s < 1e15:
        raise InputError("its time steps are too small or too large to be real. Check --time-unit.")
    tolerance = max(min(2 * fit.jitter, 0.1) / rows, 1e-12)
    rate_hz = _plainest(1 / (fit.step * unit_s), tolerance, declared_hz)
    if given_hz and not math.isclose(given_hz, rate_hz, rel_tol=_AGREEMENT):
        log.doubt("file.rate", f"--rate {given_hz:g} was used, but the time stamps give {rate_hz:.6g} Hz.")
    elif declared_hz and not math.isclose(declared_hz, rate_hz, rel_tol=3 * _AGREEMENT) and not given_hz:
        log.doubt(
            "file.rate",
            f"The header states {declared_hz:g} Hz, but the time stamps give {rate_hz:.6g} Hz, which was "
            "used. To use the other, give --rate.",
        )
    fitted = fit.jitter > 0.05
    if fitted:
        _report_jitter(fit, rate_hz, declared_hz or given_hz, log)
    gaps = tuple(zip(fit.gap_rows.tolist(), fit.gap_sizes.tolist(), strict=True))
    kind: Literal["fitted", "even"] = "fitted" if fitted else "even"
    return _with_gaps_named(EvenClock(kind, given_hz or rate_hz, stamps.at(0) * unit_s, rows, gaps), log)


def _with_gaps_named(clock: EvenClock, log: Log) -> EvenClock:
    check_length(clock.samples, clock.rows)
    if clock.gaps:
        row, size = clock.gaps[0]
        span_s = clock.time_s(row - 1), clock.time_s(clock.gaps[-1][0])
        first = f"{size / clock.rate_hz:.4g} s after row {row}, at {span_s[0]:.12g} s"
        what = f"Gaps in time, which lack {clock.samples - clock.rows} samples"
        log.doubt("file.gaps", counted(what, len(clock.gaps), first), span_s=span_s)
    return clock


def _report_jitter(fit: ClockFit, rate_hz: float, known_hz: float | None, log: Log) -> None:
    blind = f" A gap of under {math.ceil(fit.blind)} samples would not show." if fit.blind > 1 else ""
    log.notes.append(
        f"The time stamps scatter over {1e3 * fit.jitter / rate_hz:.3g} ms about an even clock, which was "
        f"fitted at {rate_hz:.6g} Hz.{blind}"
    )
    if fit.rounded_every and not (known_hz and abs(known_hz / rate_hz - 1) * fit.rounded_every < 0.5):
        log.doubt(
            "file.stamps",
            f"One time step in {fit.rounded_every:.3g} is double. That was put down to rounded stamps, "
            "but would look the same if those samples were missing.",
        )
    if fit.drift > 2 * max(1.0, fit.blind):
        log.doubt(
            "file.stamps",
            f"The time stamps drift by {1e3 * fit.drift / rate_hz:.3g} ms against the fitted clock: "
            "the rate varies, or single samples are missing.",
        )


def _plainest(rate_hz: float, tolerance: float, declared_hz: float | None) -> float:
    """The declared rate, or else the one with fewest digits, if the stamps cannot tell it from theirs."""
    if declared_hz and math.isclose(declared_hz, rate_hz, rel_tol=4 * tolerance):
        return declared_hz
    rounded = (float(f"{rate_hz:.{digits}g}") for digits in range(1, 18))
    return next(rate for rate in rounded if math.isclose(rate, rate_hz, rel_tol=tolerance))
