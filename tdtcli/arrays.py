"""What every layer needs to know of a NumPy array."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def first_not_finite(traces: Array) -> tuple[int, ...] | None:
    bad = ~np.isfinite(traces)
    if not bad.any():
        return None
    return tuple(int(i) for i in np.unravel_index(bad.argmax(), bad.shape))
