"""Finding the keys for an unknown device, which is legible only at its own baud rate."""

import struct
import time
import tomllib
from pathlib import Path

import numpy as np
import pytest

from rtkf import RunError
from rtkf_drivers.serial import detection, reception
from rtkf_drivers.serial.frames import FrameFormat
from rtkf_drivers.serial.keys import FrameKeys
from rtkf_drivers.serial.port_source import SerialSource
from tests.drivers.serial.rig import needs_a_terminal

NOISE = np.random.default_rng(0).normal(size=(100_000, 2))


@pytest.fixture(autouse=True)
def hurry(monkeypatch):
    monkeypatch.setattr(detection, "_BOOT_S", 0.5)
    monkeypatch.setattr(detection, "_BAUDS", [115200, 9600, 250000])
    monkeypatch.setattr(reception, "PAUSE_S", 30.0)


def device(cable, form, baud=115200, rate_hz=500):
    unopened = cable.baud

    def send():
        began, garbage = time.monotonic(), np.random.default_rng(1)
        for first in range(0, len(NOISE), 5):
            if cable.ending.wait(max(0, began + first / rate_hz - time.monotonic())):
                return
            data = b"".join(map(form, range(first, first + 5)))
            if (now := cable.baud) != unopened:  # a terminal would keep what a closed port loses
                cable.send(data if now == baud else garbage.bytes(2000))

    cable.meanwhile(send)


@needs_a_terminal
def test_init_finds_baud_rate_fields_clock_and_rate_and_its_set_up_runs(cable, cli):
    device(cable, lambda at: b"t=%d us, Thrust: %.2f [b], %.1f\r\n" % (2000 * at, *NOISE[at]), baud=250000)
    result = cli("init", "--port", cable.port)
    assert (result.status, "[b]" in result.out) == (0, True), result.err
    keys = {"driver": "serial", "port": cable.port, "baud": 250000, "format": "text", "rate_hz": 500}
    assert tomllib.loads(Path("serial.toml").read_text("utf-8")) == {
        "source": keys | {"timestamp": 1, "timestamp_unit": "us"},
        "channel": [{"name": "Thrust", "input": 2}, {"name": "field_3", "input": 3}],
    }
    assert cable.receive() == b""
    ran = cli("run", "serial.toml", "--no-plot", "--duration", 0.1, "--json")
    assert (ran.status, ran.json["samples"], ran.json["lost_samples"]) == (0, 50, 0)
    assert cli("init", "--port", cable.port).status == 2  # the file exists


@pytest.mark.parametrize(
    ("form", "keys", "fields"),
    [
        (
            lambda at: bytes(b | ~b.bit_count() % 2 << 7 for b in b"ST,+%05d kg\r\n" % at),
            {"data_bits": 7, "parity": "odd"},
            [2],
        ),
        (lambda at: b"$%d %d;" % (at, at), {"terminator": ";"}, [1, 2]),
        (lambda at: b"%X\n" % (1000 + 7 * at), {"hexadecimal": [1]}, [1]),
        (lambda at: b">a:%d\n>b:1\n" % at, {}, ["a", "b"]),
    ],
    ids=["parity", "terminator", "hexadecimal", "turns"],
)
def test_a_texts_dialect_becomes_keys(form, keys, fields):
    heard = detection._as_text(b"".join(map(form, range(60)))[3:])
    assert (heard.keys, list(heard.fields)) == ({"format": "text"} | keys, fields)


@pytest.mark.parametrize("level", [0, 900])
@pytest.mark.parametrize(
    "keys",
    [
        {"sample_type": "int24"},
        {"sample_type": "int16", "checksum": "none", "counter_bytes": 0},
        {"sample_type": "float32", "sync": "A5", "byte_order": "big", "checksum": "sum", "counter_bytes": 1},
        {"sample_type": "int32", "size_bytes": 2, "counter_bytes": 4},
    ],
    ids=lambda keys: keys["sample_type"],
)
def test_the_layout_of_frames_is_found(keys, level):
    data = FrameFormat(FrameKeys(**keys)).encode(250, level + 20 * NOISE[:50])
    found = detection._as_frames(data[2:-3]).keys
    assert found == FrameKeys(**keys).model_dump(exclude={"trailer"}) | {"format": "frames", "fields": 2}


def test_a_counter_is_told_from_a_reading():
    assert detection._as_clock(1, np.arange(600.0) % 256, 300) == {"counter": 1}
    assert detection._as_clock(1, np.full(600, 21.5), 300) == {}
    assert detection._as_clock(1, np.arange(600.0) * 0.5, 300) == {}


@pytest.mark.parametrize(
    ("form", "said"),
    [
        (lambda at: b"", "silent.*poll_command"),
        (lambda at: b"Press any key to calibrate\r\n" * 9, "text with no steady lines"),
        (lambda at: b"\xaa\x13%s\x85" % struct.pack(">2f", *NOISE[at]), "frames of 11 bytes.*sample_type"),
    ],
    ids=["silent", "words", "no size"],
)
@needs_a_terminal
def test_what_cannot_be_told_is_refused_with_the_keys_to_give(cable, monkeypatch, form, said):
    monkeypatch.setattr(detection, "_EACH_S", 0.1)
    device(cable, form)
    with pytest.raises(RunError, match=said):
        SerialSource.detect(cable.port)
