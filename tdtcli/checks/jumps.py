"""Finding a trace that jumps to zeros, which may be a mute or padding.

This only decides whether to warn. No result depends on it.
"""

from typing import NamedTuple

import numpy as np

from tdtcli.traces import Array
from tdtcli.transforms.ending import lengths_without_zeros
from tdtcli.transforms.sampling import Timing

_NEARBY = 16  # live samples before the zeros
_SUDDEN = 0.35  # of the largest of those; a taper ends far below it
_HARMLESS = 0.03  # of the trace's peak; a smaller jump changes the result by under 1%
_TRACES_AT_ONCE = 64


class Jump(NamedTuple):
    """Where a trace jumps to zeros."""

    number: int  # of the trace, from 0
    live_samples: int


def first_jump(traces: Array, peaks: Array, timing: Timing, numbers: Array) -> Jump | None:
    """The first trace that jumps to final zeros, unless the user has said what they are.

    Time is the last axis, and the traces have these peaks and numbers.
    """
    settings = timing.settings
    if not (settings.is_inverse and timing.ending.is_predicted and settings.padded is None):
        return None
    ends_in_zeros = ~traces[..., -2:].any(axis=-1).ravel()
    candidates = np.flatnonzero(ends_in_zeros & (peaks > 0))
    for first in range(0, candidates.size, _TRACES_AT_ONCE):
        rows = candidates[first : first + _TRACES_AT_ONCE]
        whole = traces[None][np.unravel_index(rows, (1, *traces.shape[:-1]))]
        lengths = lengths_without_zeros(whole)
        places = np.maximum(lengths[:, None] + np.arange(-_NEARBY, 0), 0)
        nearby = np.abs(np.take_along_axis(whole, places, axis=1))
        least = np.maximum(_SUDDEN * nearby.max(axis=1), _HARMLESS * peaks[rows])
        if (jumps := np.flatnonzero(nearby[:, -1] > least)).size:
            return Jump(int(numbers[rows[jumps[0]]]), int(lengths[jumps[0]]))
    return None
