"""The command's warnings, for a Python caller."""

import os
import sys
import traceback
import warnings
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from tdtcli.api.array_types import ArrayType, Linear, numpy_arrays
from tdtcli.api.spelling import naming_keywords
from tdtcli.checks import advice, measurements
from tdtcli.checks.measurements import Findings, end_error
from tdtcli.errors import Notes, TdtWarning
from tdtcli.evidence.metadata import AxisMetadata
from tdtcli.evidence.sample_statistics import Read
from tdtcli.traces import Array, peaks_of
from tdtcli.transforms.sampling import Timing

NAME = "the data"
_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"
_SAMPLES_FOR_A_TRACE = 2**19  # a larger array has more of its traces checked,
_MOST_TRACES = 32  # up to this many
_TRACES_FROM_DEVICE, _VALUES_FROM_DEVICE = 6, 2**11


def raised_notes() -> Notes:
    """Notes that become warnings at the line of the caller's own code."""
    return Notes(_warn)


def _warn(text: str) -> None:
    """Raise a warning at the line that called tdt."""
    names = [frame.f_code.co_filename for frame, _ in traceback.walk_stack(sys._getframe())]
    # The outermost of our frames, since PyTorch's may lie between them.
    level = max(n for n, name in enumerate(names) if name.startswith(_PACKAGE)) + 2
    warnings.warn(text[0].upper() + text[1:], TdtWarning, stacklevel=level)


def metadata_of(shape: tuple[int, ...], array: Array | None, may_turn: bool) -> AxisMetadata:
    """The metadata on the time axis. If the values cannot be read, the shape is the only one."""
    if array is None:
        array = np.broadcast_to(0.0, shape)
    read = cast(Read, array.__getitem__)
    return AxisMetadata(NAME, shape, read, may_turn=may_turn, is_file=False)


def metadata_on_device(array_type: ArrayType, shard: Any) -> AxisMetadata:
    """The metadata on the time axis, from a few values that are copied to the host."""
    metadata = metadata_of(tuple(shard.shape), None, may_turn=False)
    metadata.read = partial(array_type.read, shard)
    metadata.most_values = _VALUES_FROM_DEVICE
    return metadata


def traces_from_device(array_type: ArrayType, data: Any, axis: int) -> Array | None:
    """Copy a few traces to the host: some evenly spread, and each shard's loudest at the end."""
    whole = [
        s for s in array_type.shards(data) if s.shape[axis] == data.shape[axis] and all(s.shape)
    ]
    rows, shards = [], whole[:: len(whole) // _TRACES_FROM_DEVICE + 1]
    for shard in shards:
        ends = np.abs(_sample_of_each(array_type, shard, axis, -1))
        numbers = measurements.spread(np.arange(ends.size), _TRACES_FROM_DEVICE // len(shards))
        for number in sorted({*numbers.tolist(), int(ends.argmax())}):
            index: list[int | slice] = [int(n) for n in np.unravel_index(number, ends.shape)]
            index[axis] = slice(None)
            rows.append(array_type.read(shard, tuple(index)))
    return np.array(rows) if rows else None


def check_finite(array_type: ArrayType, data: Any, result: Any, axis: int, linear: Linear) -> None:
    """Raise an error for a NaN in the data. It spreads over its trace, so one sample shows it."""
    if array_type is numpy_arrays:  # for NumPy the kernel has raised the error
        return
    firsts = (_sample_of_each(array_type, shard, axis, 0) for shard in array_type.shards(result))
    is_finite = all(np.isfinite(first).all() for first in firsts)
    if not is_finite and (values := array_type.values(data)) is not None:
        linear(values, axis)  # raises the error that names the place


def _sample_of_each(array_type: ArrayType, shard: Any, axis: int, place: int) -> Array:
    """One sample of every trace in a shard."""
    index = [slice(None)] * len(shard.shape)
    index[axis] = slice(place, place + 1 or None)
    return array_type.read(shard, tuple(index))


def checked_traces(array: Array, axis: int) -> Array:
    """Some traces from all over the array, as rows, without copying the rest."""
    traces = np.moveaxis(array, axis, -1)[None]
    count = min(max(measurements.CHECKED_TRACES, array.size // _SAMPLES_FOR_A_TRACE), _MOST_TRACES)
    numbers = measurements.spread(np.arange(array.size // traces.shape[-1]), count)
    if numbers.size:
        traces = traces[np.unravel_index(numbers, traces.shape[:-1])]
    return traces.reshape(-1, traces.shape[-1])


def check_data(
    array: Array,
    axis: int,
    timing: Timing,
    notes: Notes,
    name: str = NAME,
    peaks: Array | None = None,
) -> None:
    """Give the warnings about this data. `peaks` are its traces', if they are known already."""
    findings = measurements.findings_in(checked_traces(array, axis), timing)
    if timing.settings.taper is None:  # a taper is the user's own choice
        findings.update(_findings_at_ends(array, axis, timing, peaks))
    advice.check_findings(findings, timing, name, notes)


def check_ends(array: Array, axis: int, timing: Timing) -> None:
    findings = _findings_at_ends(array, axis, timing, None)
    with naming_keywords():
        advice.check_end(end_error(findings.ends, findings.peak), timing, NAME, raised_notes())


def _findings_at_ends(array: Array, axis: int, timing: Timing, peaks: Array | None) -> Findings:
    traces = np.moveaxis(array, axis, -1)
    if peaks is None:
        peaks = peaks_of(traces)
    return measurements.findings_at_ends(traces, peaks, timing, np.arange(peaks.size))
