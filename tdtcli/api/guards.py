"""The command's warnings, for a Python caller."""

import os
import sys
import traceback
import warnings
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from tdtcli.api.kinds import Kind
from tdtcli.api.linear import Linear
from tdtcli.arrays import Array
from tdtcli.errors import TdtWarning, in_keywords
from tdtcli.evidence.clues import Clues
from tdtcli.evidence.looks import Read
from tdtcli.notes import Notes
from tdtcli.transforms import checks, findings
from tdtcli.transforms.end_error import RoughEnd, rough_ends
from tdtcli.transforms.timing import Timing

NAME = "the data"
_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"
_SAMPLES_FOR_A_TRACE = 2**19  # a larger array has more of its traces checked,
_MOST_TRACES = 32  # up to this many
_TRACES_FROM_DEVICE, _VALUES_FROM_DEVICE = 6, 2**11


def raised_notes() -> Notes:
    """Notes that become warnings at the line of the caller's own code."""
    return Notes(_warn)


def _warn(text: str) -> None:
    names = [frame.f_code.co_filename for frame, _ in traceback.walk_stack(sys._getframe())]
    # The outermost of our frames, since PyTorch's may lie between them.
    level = max(n for n, name in enumerate(names) if name.startswith(_PACKAGE)) + 2
    warnings.warn(in_keywords(text[0].upper() + text[1:]), TdtWarning, stacklevel=level)


def clues_in(shape: tuple[int, ...], array: Array | None, may_turn: bool) -> Clues:
    """Where the values cannot be read, the shape is the only clue."""
    read = cast(Read, (np.broadcast_to(0.0, shape) if array is None else array).__getitem__)
    return Clues(NAME, shape, read, may_turn=may_turn, is_file=False)


def clues_on_device(kind: Kind, shard: Any) -> Clues:
    clues = clues_in(tuple(shard.shape), None, may_turn=False)
    clues.read = partial(kind.read, shard)
    clues.most_values = _VALUES_FROM_DEVICE
    return clues


def traces_from_device(kind: Kind, data: Any, axis: int) -> Array | None:
    """A few from all over it, and in each shard the one that ends loudest, as rows on the host."""
    whole = [s for s in kind.shards(data) if s.shape[axis] == data.shape[axis] and all(s.shape)]
    rows, shards = [], whole[:: len(whole) // _TRACES_FROM_DEVICE + 1]
    for shard in shards:
        ends = np.abs(_sample_of_each(kind, shard, axis, -1))
        numbers = findings.spread(np.arange(ends.size), _TRACES_FROM_DEVICE // len(shards))
        for number in sorted({*numbers.tolist(), int(ends.argmax())}):
            index: list[int | slice] = [int(n) for n in np.unravel_index(number, ends.shape)]
            index[axis] = slice(None)
            rows.append(kind.read(shard, tuple(index)))
    return np.array(rows) if rows else None


def check_finite(kind: Kind, data: Any, result: Any, axis: int, linear: Linear) -> None:
    """A framework's operator lets a NaN spread over its trace, so one sample of each shows it."""
    firsts = (_sample_of_each(kind, shard, axis, 0) for shard in kind.shards(result))
    is_finite = all(np.isfinite(first).all() for first in firsts)
    if not is_finite and (values := kind.values(data)) is not None:
        linear(values, axis)  # raises the error that names the place


def _sample_of_each(kind: Kind, shard: Any, axis: int, place: int) -> Array:
    index = [slice(None)] * len(shard.shape)
    index[axis] = slice(place, place + 1 or None)
    return kind.read(shard, tuple(index))


def checked_traces(array: Array, axis: int) -> Array:
    """Some traces from all over the array, as rows, without copying the rest."""
    traces = np.moveaxis(array, axis, -1)[None]
    count = min(max(findings.CHECKED_TRACES, array.size // _SAMPLES_FOR_A_TRACE), _MOST_TRACES)
    numbers = findings.spread(np.arange(array.size // traces.shape[-1]), count)
    rows: Array = traces[np.unravel_index(numbers, traces.shape[:-1])] if numbers.size else traces
    return rows.reshape(-1, traces.shape[-1])


def check_data(array: Array, axis: int, timing: Timing, notes: Notes, name: str = NAME) -> None:
    found = findings.findings_in(checked_traces(array, axis), timing)
    found.ends = _rough_ends(array, axis, timing)
    checks.check_findings(found, timing, name, notes)


def check_ends(array: Array, axis: int, timing: Timing) -> None:
    if ends := _rough_ends(array, axis, timing):
        peak = float(np.abs(checked_traces(array, axis)).max())
        checks.check_ends(findings.Findings(peak=peak, ends=ends), timing, NAME, raised_notes())


def _rough_ends(array: Array, axis: int, timing: Timing) -> list[RoughEnd]:
    if timing.settings.taper is not None:  # the user's own choice
        return []
    numbers = np.arange(array.size // array.shape[axis])
    return rough_ends(np.moveaxis(array, axis, -1), timing, numbers)
