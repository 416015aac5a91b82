"""Units of force, moment, pressure and time, and the ways in which files spell them."""

import re

STANDARD_GRAVITY = 9.80665  # m/s²
DAY_S = 86400.0
_POUND_KG = 0.45359237

# A load cell calibrated with weights reads in kg, which is then a force. A bare "g" is left out:
# it is as often an acceleration.
_NEWTONS = {
    "N": 1.0,
    "mN": 1e-3,
    "daN": 10.0,
    "kN": 1e3,
    "MN": 1e6,
    "lbf": _POUND_KG * STANDARD_GRAVITY,
    "ozf": _POUND_KG * STANDARD_GRAVITY / 16,
    "kip": _POUND_KG * STANDARD_GRAVITY * 1e3,
    "kgf": STANDARD_GRAVITY,
    "kg": STANDARD_GRAVITY,
    "gf": STANDARD_GRAVITY / 1e3,
}
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": DAY_S}

# Lower case, and without a plural's "s".
_WORDS = {
    "N": "n newton н",
    "kN": "kn kilonewton кн",
    "daN": "dan",
    "lbf": "lbf lb lb_f lb-f pound pound-force",
    "ozf": "ozf oz ounce",
    "kip": "kip klbf",
    "kgf": "kgf kp kg-f kg_f kilogram-force кгс",
    "kg": "kg kilogram",
    "gf": "gf gram gramme gram-force",
    "s": "s sec sek seg second seconde sekunde sekunden segundo 秒 с сек",
    "ms": "ms msec milli millisec millisecond millisekunden мс",
    "us": "us µs μs usec µsec μsec micro microsec microsecond мкс",
    "ns": "ns nsec nano nanosecond",
    "min": "min minute",
    "h": "h hr hour",
    "d": "day",
    "V": "v volt",
}
_SPELLINGS = {word: unit for unit, words in _WORDS.items() for word in words.split()}
_SPELLINGS |= {f"{word}s": unit for word, unit in _SPELLINGS.items() if len(word) > 1}
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "in": 0.0254, "ft": 0.3048}
_FORCE, _ARM, _TIMES = "([mk]?N|lbf?s?|ozf?|kgf)", f"({'|'.join(_METRES)})", "[-.·*_ ]?"
_MOMENT = re.compile(f"{_FORCE}{_TIMES}{_ARM}|{_ARM}{_TIMES}{_FORCE}")
_PASCALS = {"pa": 1.0, "hpa": 1e2, "kpa": 1e3, "mpa": 1e6, "mbar": 1e2, "bar": 1e5, "atm": 101_325.0}
_PASCALS["psi"] = _NEWTONS["lbf"] / _METRES["in"] ** 2
_PRESSURE = re.compile(rf"({'|'.join(_PASCALS)})[ _]?\(?[ag]?\)?")  # perhaps marked absolute or gauge
_NOT_TIMES = ("Ns", "Ms", "H")  # an impulse, and other quantities


def spelling(unit: str) -> str:
    """The usual symbol, such as N for Newtons. A unit that is not known is returned as it stands."""
    unit = unit.strip()
    return unit if unit in _NOT_TIMES else _SPELLINGS.get(unit.lower().removesuffix("."), unit)


def with_unit(name: str, unit: str) -> str:
    """The heading of a column or an axis, such as "thrust (N)"."""
    return f"{name} ({unit})" if unit else name


def newtons_per(unit: str) -> float | None:
    """The size of a unit of force, or None for any other unit."""
    return _NEWTONS.get(spelling(unit))


def force_ratio(unit: str, wanted: str) -> float | None:
    """So many of the `wanted` unit make one `unit`, if both are units of force."""
    have, want = newtons_per(unit), newtons_per(wanted)
    return have / want if have and want else None


def metres_per(unit: str) -> float | None:
    """The size of a unit of length, or None for any other unit."""
    return _METRES.get(unit)


def newton_metres_per(unit: str) -> float | None:
    """The size of a unit of a moment, or None for any other unit."""
    found = _MOMENT.fullmatch(unit)
    return _NEWTONS[spelling(found[1] or found[4])] * _METRES[found[2] or found[3]] if found else None


def is_load(unit: str) -> bool:
    """Whether it is a unit of force or of a moment."""
    return bool(newtons_per(unit) or newton_metres_per(unit))


def is_electrical(unit: str) -> bool:
    """Whether it is a unit in which a sensor's signal comes before it is calibrated."""
    return bool(re.fullmatch(r"[mµμu]?[VA](/V)?|(?i:counts?|lsb)", spelling(unit)))


def pascals_per(unit: str) -> float | None:
    """The size of a unit of pressure, or None for any other unit."""
    found = _PRESSURE.fullmatch(unit.strip().lower())
    return _PASCALS[found[1]] if found and unit.strip() != "pA" else None


def seconds_per(unit: str) -> float | None:
    """The size of a unit of time, or None for any other unit."""
    return _SECONDS.get(spelling(unit))
