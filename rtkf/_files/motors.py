"""Rocketry's own formats: RASP `.eng` and RockSim `.rse` curves, and NAR test-stand records."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from xml.etree.ElementTree import ParseError

import numpy as np

from rtkf._errors import InputError
from rtkf._files.decoding import Text
from rtkf._files.delimited import open_text
from rtkf._files.record import Motor, ReadOptions
from rtkf._files.table import Column, Log, Table, listing, quoted, scan_array
from rtkf._text import cells

_NAR_HEADER_LINES = 30


def open_eng(text: Text, log: Log) -> Table:
    """Open a RASP file: a motor's line of seven fields, then its points."""
    motors: list[Motor] = []
    points = []
    for number, line in enumerate("".join(text.chunks()).split("\n"), 1):
        words = line.partition(";")[0].split()
        values = [cells.number(word) for word in words]
        if len(words) >= 7 and None in values:
            sizes, masses = values[1:3], values[4:6]
            motors.append(
                Motor(words[0], sizes[0], sizes[1], words[3], masses[0], masses[1], " ".join(words[6:]))
            )
        elif words and motors and len(values) % 2 == 0 and None not in values:
            points += [str(value) for value in values]
        elif words and (motors or None not in values):
            expected = "a time and a thrust" if motors else "the motor's seven fields"
            raise InputError(f"line {number}, {quoted(line)}, should hold {expected}.")
    return _curve("RASP motor file", motors, points, log)


def open_rse(text: Text, log: Log) -> Table:
    """Open a RockSim file. Entities are refused, since they can exhaust memory or read other files."""
    from defusedxml import DefusedXmlException, ElementTree

    source = "".join(text.chunks()).strip()
    try:
        root = ElementTree.fromstring(re.sub(r"^<\?xml[^>]*>", "", source))
    except DefusedXmlException:
        raise InputError(
            "its XML declares entities, which rtkf does not expand. Remove the DOCTYPE."
        ) from None
    except ParseError as error:
        raise InputError(f"its XML is damaged: {error}.") from None
    motors = [_rse_motor(engine.attrib) for engine in root.iter("engine")]
    points = [point.get(key, "") for point in root.iter("eng-data") for key in "tf"]
    return _curve("RockSim motor file", motors, points, log)


def _rse_motor(entries: Mapping[str, str]) -> Motor:
    diameter_mm, length_mm, propellant_g, loaded_g = (
        cells.number(entries.get(key, "")) for key in ("dia", "len", "propWt", "initWt")
    )
    return Motor(
        entries.get("code", "unnamed"),
        diameter_mm,
        length_mm,
        entries.get("delays", "").replace(" ", "").replace(",", "-") or None,
        propellant_g and propellant_g / 1e3,
        loaded_g and loaded_g / 1e3,
        entries.get("mfg"),
    )


def _curve(kind: str, motors: Sequence[Motor], numbers: Sequence[str], log: Log) -> Table:
    if len(motors) > 1:
        names = listing((quoted(motor.name) for motor in motors), 8)
        raise InputError(f"it holds {len(motors)} motors: {names}. Save one in a file of its own.")
    if not motors or len(numbers) < 4:
        raise InputError(f"it holds no thrust curve, as a {kind} should.")
    points = np.array([cells.number(number.strip()) for number in numbers], float).reshape(-1, 2)
    faulty = ~(np.abs(points) < 1e12).all(axis=1) | (np.diff(points[:, 0], prepend=0) < 0)
    if faulty.any():
        row = int(faulty.argmax())
        point = quoted(" ".join(numbers[2 * row : 2 * row + 2]))
        raise InputError(f"point {row + 1}, {point}, is not a rising time and a thrust.")
    if points[-1, 1]:
        log.doubt(
            "file.cut_short", f"The curve ends at {points[-1, 1]:g} N, not at zero, so it may be cut short."
        )
    columns = (Column("time", "s", "time"), Column("thrust", "N", "thrust"))
    return Table(f"{kind} of {quoted(motors[0].name)}", columns, scan_array(points), motors[0])


def open_nar(text: Text, log: Log) -> Table | None:
    """Open a record of the NAR's Standards and Testing, or return None for any other text.

    Its header has one unlabelled value a line. Lines 4 and 5 are a time and a date; line 30 is the
    rate, and the product of lines 27 and 29. The thrust follows, in newtons.
    """
    header = [line.strip() for line in text.head(_NAR_HEADER_LINES)]
    if len(header) < _NAR_HEADER_LINES or cells.clock_s(header[3]) is None or cells.number(header[4]):
        return None
    plotted_hz, _, averaged, rate_hz = (cells.number(line) or math.nan for line in header[26:])
    if not 0 < plotted_hz * averaged == rate_hz:
        return None
    table = open_text(text, log, ReadOptions(skip_rows=_NAR_HEADER_LINES))
    return replace(table, format="NAR test-stand record", columns=(Column("thrust", "N", rate_hz=rate_hz),))
