"""Type aliases and typing helpers shared by the whole package."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Flags: TypeAlias = NDArray[np.uint8]
"""A `Flag` word for each sample."""

Progress: TypeAlias = Callable[[float], None]
"""Called with the fraction of a long job that is done, from 0 to 1."""


def no_progress(_done: float) -> None:
    """The `Progress` of a job that nobody watches."""
