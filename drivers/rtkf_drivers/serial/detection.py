"""Listening to an unknown device, to find the keys that read it."""

import itertools
import re
import time
from collections import Counter
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from rtkf import RunError
from rtkf.driver import Channel, Context, Detection, Dialect, Floats, LineCutter, RateMeter, tokenise
from rtkf_drivers.serial import dataq
from rtkf_drivers.serial.binary import Numbers
from rtkf_drivers.serial.byte_source import SECONDS_PER
from rtkf_drivers.serial.decoder import is_text, quote
from rtkf_drivers.serial.frames import FrameFormat
from rtkf_drivers.serial.keys import CountKeys, FrameKeys, PortKeys, SourceSettings
from rtkf_drivers.serial.port import PORT_ERRORS, Port, attached
from rtkf_drivers.serial.port_source import SerialSource

_BAUDS = [115200, 9600, 57600, 921600, 38400, 19200, 230400, 250000, 460800, 500000, 1000000, 2000000]
_BAUDS += [4800, 2400, 1200]
_BOOT_S = 4.0  # at the first rate, as opening the port may have reset the device
_EACH_S = 1.2
_TEXT_S = 20.0  # for a device that is legible but slow, or tares itself first
_ENOUGH_BYTES = 4096
_LINES = 16
_FRAMES = 10


class _Heard(NamedTuple):
    """The keys of `[source]`, and for each numeric field its `input` and its label."""

    keys: dict[str, Any]
    fields: dict[int | str, str]
    notes: tuple[str, ...] = ()


def detect(name: str) -> Detection:
    """Only listen, and send nothing, unless USB says that the device is a DATAQ."""
    port = Port.take(PortKeys(port=name), "source")
    try:
        if any(device.name == name and "DATAQ" in device.description for device in attached()):
            source = {"port": name, "format": dataq.model_on(port), "rate_hz": 1000}
            return Detection(source, [{"name": "thrust", "input": 1}])
        heard = _try_bauds(port)
    except PORT_ERRORS:
        raise RunError(f"{name} was unplugged, or closed at its other end. Try again.") from None
    finally:
        port.release("source")
    return _read_with(heard)


def _try_bauds(port: Port) -> _Heard:
    hint = ""
    for attempt, baud in enumerate(_BAUDS if port.may_reboot else _BAUDS[:1]):
        if attempt:
            try:
                port.change_baud(baud)
            except (ValueError, NotImplementedError):  # not every adapter has every rate
                continue
        data, heard = _listen(port, _EACH_S if attempt else _BOOT_S)
        if heard:
            return heard._replace(keys={"port": port.name, "baud": baud} | heard.keys)
        if not data and not attempt:
            raise RunError(
                f"{port.name} is silent. Check the port with `rtkf devices`. If the device must be told to "
                "send, start from `rtkf init serial-adc`, and give start_command or poll_command."
            )
        if len(data) > 20 and is_text(data[-256:]):
            raise RunError(
                f"at {baud} baud {port.name} sends text with no steady lines of numbers, such as "
                f"{quote(data[-60:])}. Start from `rtkf init serial-adc`; the key terminator may help."
            )
        if not hint and (length := next(iter(_periods(data)), None)):
            example = data[-length:].hex(" ").upper()
            hint = f" At {baud} baud it seems to send frames of {length} bytes: {example}."
    raise RunError(
        f"{port.name} sends neither text, nor frames that give their size, at any usual baud rate.{hint} "
        "Start from `rtkf init serial-adc`, and give baud, format, sample_type, fields and the frame's keys."
    )


def _listen(port: Port, limit_s: float) -> tuple[bytes, _Heard | None]:
    data, started_s = b"", time.perf_counter()
    judged = 0
    while time.perf_counter() - started_s < limit_s:
        data += port.read()
        if len(data) > 1.2 * judged:
            judged = len(data)
            if heard := _as_text(data[-_ENOUGH_BYTES:]) or _as_frames(data[-_ENOUGH_BYTES:]):
                return data, heard
            if len(data) > 20 and (is_text(data[-256:]) or Dialect.of(data[-256:]).parity):
                limit_s = _TEXT_S
            if len(data) > 4 * _ENOUGH_BYTES:
                break
    return data, None


def _as_text(data: bytes) -> _Heard | None:
    dialect = Dialect.of(data)
    lines = [tokenise(text) for text in LineCutter(dialect).feed(data).split("\n") if text.strip()]
    recent = lines[-2 * _LINES :]
    shapes = Counter(line.shape for line in recent if line.has_numbers).most_common(1)
    if not shapes or shapes[0][1] < _LINES:
        return None
    line = next(line for line in reversed(recent) if line.shape == shapes[0][0])
    headings = next((other.headings for other in reversed(lines) if other.headings), ())
    names = headings if len(headings) == len(line.labels) else line.labels
    keys: dict[str, Any] = {"format": "text"}
    if dialect.parity:
        keys |= {"data_bits": 7, "parity": "odd" if data[-1].bit_count() % 2 else "even"}
    keys |= {key: value for key in ("terminator", "monitor_prefix") if (value := getattr(dialect, key))}
    if dialect.hexadecimal:
        keys["hexadecimal"] = [position + 1 for position in dialect.hexadecimal]
    fields = {
        line.labels[at] if dialect.turns else at + 1: names[at]
        for at, field in enumerate(line.fields)
        if field.kind == "number"
    }
    fields = dict(sorted(fields.items()))  # whichever line was heard first
    return _Heard(keys, fields, (f"It sends lines such as {quote(line.text.encode())}.",))


def _periods(data: bytes) -> list[int]:
    """The first few lengths at which some byte other than 0 always comes round."""
    raw = np.frombuffer(data[-_ENOUGH_BYTES:], np.uint8)
    tables = (raw[len(raw) % length :].reshape(-1, length) for length in range(3, len(raw) // (_FRAMES + 1)))
    found = (table.shape[1] for table in tables if (table[0] * (table == table[0]).all(axis=0)).any())
    return list(itertools.islice(found, 3))


def _as_frames(data: bytes) -> _Heard | None:
    """The layout that, given the payloads, encodes to the very bytes that were heard.

    Without a size, or without both a checksum and the usual sync, a quiet payload could pass for framing.
    """
    for length in _periods(data):
        for start in range(len(data) - (_FRAMES + 1) * length, len(data) - _FRAMES * length):
            table = np.frombuffer(data, np.uint8, _FRAMES * length, start).reshape(_FRAMES, length)
            constant = int(np.cumprod((table == table[0]).all(axis=0)).sum())
            layouts = itertools.product(range(1, min(constant, 7)), (1, 2), (0, 1, 2, 4), ("little", "big"))
            for (sync, size, counter, order), checksum in itertools.product(
                layouts, ("crc16", "sum", "none")
            ):
                keys: dict[str, Any] = {"sync": bytes(table[0, :sync]).hex(" ").upper(), "size_bytes": size}
                keys |= {"counter_bytes": counter, "checksum": checksum, "byte_order": order}
                if (checksum != "none" or keys["sync"] == "AA BB") and (found := _payloads(table, keys)):
                    keys = {"format": "frames"} | keys | _numbers(found, keys)
                    note = "The sample_type and fields are the best guess from the numbers: check the sketch."
                    return _Heard(keys, dict.fromkeys(range(1, keys["fields"] + 1), ""), (note,))
    return None


def _payloads(table: np.ndarray[Any, np.dtype[np.uint8]], keys: dict[str, Any]) -> bytes:
    framing = FrameFormat(FrameKeys.model_construct(sample_type="uint8", **keys))
    size = int.from_bytes(table[0, len(framing.sync) : framing.counter_at], framing.order)
    if not 0 < size == table.shape[1] - framing.overhead_bytes:
        return b""
    payloads = table[:, framing.payload_at : framing.payload_at + size]
    first = int.from_bytes(table[0, framing.counter_at : framing.payload_at], framing.order)
    return payloads.tobytes() * (framing.encode(first, payloads.astype(float)) == table.tobytes())


def _numbers(payloads: bytes, keys: dict[str, Any]) -> dict[str, Any]:
    """The type that describes the payloads in the fewest bits, as levels and steps between samples."""
    size = len(payloads) // _FRAMES
    ordered = keys["checksum"] == "crc16" or max(keys["size_bytes"], keys["counter_bytes"]) > 1
    costs = {}
    for name, order in itertools.product(
        ("float32", "int32", "int24", "int16", "uint16", "int8", "uint8"),
        [keys["byte_order"]] if ordered else ["little", "big"],
    ):
        numbers = Numbers(name, order)
        if size % numbers.size:
            continue
        values = numbers.decode(payloads, size // numbers.size)
        if numbers.is_integer:
            steps = np.abs(np.diff(values, axis=0)).mean(axis=0)
            costs[name, order] = (2 + np.log2(1 + steps) + 0.1 * np.log2(1 + np.abs(values[0]))).sum()
        elif values.any() and ((values == 0) | ((np.abs(values) > 1e-8) & (np.abs(values) < 1e8))).all():
            costs[name, order] = 0.0  # integers hardly ever make such ordinary floats
    name, order = min(costs, key=costs.__getitem__)
    return {"byte_order": order, "sample_type": name, "fields": size // Numbers(name, order).size}


def _read_with(heard: _Heard) -> Detection:
    """Read every field as a run would. That gives the rate, and shows which field is the device's clock."""
    channels = [Channel(str(field), field, CountKeys()) for field in heard.fields]
    with closing(SerialSource(SourceSettings(rate_hz="auto", **heard.keys), channels, Context())) as source:
        rate_hz = source.open().rate_hz
        table = np.concatenate([block.samples for block in source.drain()])
    columns = dict(zip(heard.fields, table.T, strict=True))
    keys = heard.keys | {"rate_hz": float(f"{rate_hz:.4g}")}
    for field, values in list(columns.items()) if not keys.get("counter_bytes") else ():
        if len(columns) > 1 and (clock := _as_clock(field, values, rate_hz)):
            del columns[field]
            if "counter" not in keys and "timestamp" not in keys:
                keys |= clock
    tables: list[dict[str, object]] = []
    notes = list(heard.notes)
    for field, values in columns.items():
        name = re.sub(r"\W+", "_", heard.fields[field]).strip("_")
        if not name or any(name.lower() == str(other["name"]).lower() for other in tables):
            name = "thrust" if len(columns) == 1 else f"field_{field}"
        tables.append({"name": name, "input": field})
        notes.append(f"{name} read from {np.fmin.reduce(values):.7g} to {np.fmax.reduce(values):.7g}.")
    return Detection(keys, tables, tuple(notes))


def _as_clock(field: int | str, values: Floats, rate_hz: float) -> dict[str, Any]:
    """The keys for a field that counts samples, or keeps pace with the computer's clock."""
    steps = np.diff(values)
    if np.mean(steps == 1) > 0.9:
        return {"counter": field}
    if np.mean(steps >= 0) > 0.9:
        for unit, seconds in SECONDS_PER.items():
            meter = RateMeter()
            meter.add(
                np.flatnonzero(np.isfinite(values)).astype(float), values[np.isfinite(values)] * seconds
            )
            if (measured := meter.measure()) and abs(measured.rate_hz / rate_hz - 1) < 0.1:
                return {
                    "timestamp": field,
                    "timestamp_unit": unit,
                    "rate_hz": float(f"{measured.rate_hz:.5g}"),
                }
    return {}
