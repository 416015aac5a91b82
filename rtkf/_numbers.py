"""Numbers as people read them."""

import math


def rounded(value: float, digits: int) -> float:
    """To this many significant digits."""
    return float(f"{value:.{digits}g}")


def quantity(value: float | None, unit: str = "", digits: int = 4, scale: float = 0.0) -> str:
    """So many significant digits, or all those before the point, and no exponent for any likely size.

    The digits are those of `scale` if that is larger, so that a changing number's point stays put.
    """
    if value is None or math.isnan(value):
        return "-"
    size = abs(rounded(max(abs(value), abs(scale)), digits))
    if not 1e-5 <= size < 1e9:
        return f"{value + 0.0:.{digits}g} {unit}".rstrip()
    return f"{value:z.{max(digits - 1 - math.floor(math.log10(size)), 0)}f} {unit}".rstrip()


def with_uncertainty(value: float, half_width: float | None, unit: str = "") -> str:
    """A `quantity` with its uncertainty, which is rounded up to the same decimal place."""
    if not half_width or not math.isfinite(half_width):
        return quantity(value, unit)
    decimals = len(quantity(value).partition(".")[2])
    half_width = math.ceil(half_width * 10**decimals) / 10**decimals
    return f"{quantity(value)} ± {half_width:.{decimals}f} {unit}".rstrip()


def plus_minus(value: float, spread: float | None) -> str:
    """A value to the digits that its spread supports, and no more than seven."""
    if not spread:
        return f"{value:.6g}"
    spread = max(spread, 1e-6 * abs(value))
    decimals = max(0, -math.floor(math.log10(spread / 3)))
    return f"{value:.{decimals}f} ± {spread:.{decimals}f}"
