"""The command's warnings, for a Python caller."""

import os
import sys
import warnings
from pathlib import Path
from typing import cast

import numpy as np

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


def raised_notes() -> Notes:
    """Notes that become warnings at the line of the caller's own code."""
    return Notes(_warn)


def _warn(text: str) -> None:
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(in_keywords(text[0].upper() + text[1:]), TdtWarning, stacklevel=level)


def clues_in(shape: tuple[int, ...], array: Array | None, may_turn: bool) -> Clues:
    """Where the values are out of sight, only the shape can speak."""
    read = cast(Read, (np.broadcast_to(0.0, shape) if array is None else array).__getitem__)
    return Clues(NAME, shape, read, may_turn=may_turn, is_file=False)


def checked_traces(array: Array, axis: int) -> Array:
    """Some traces from all over the array, as rows, without copying the rest."""
    traces = np.moveaxis(array, axis, -1)[None]
    count = min(max(findings.CHECKED_TRACES, array.size // _SAMPLES_FOR_A_TRACE), _MOST_TRACES)
    numbers = findings.spread(np.arange(array.size // traces.shape[-1]), count)
    rows: Array = traces[np.unravel_index(numbers, traces.shape[:-1])] if numbers.size else traces
    return rows.reshape(-1, traces.shape[-1])


def check_data(array: Array, axis: int, timing: Timing, notes: Notes) -> None:
    found = findings.findings_in(checked_traces(array, axis), timing)
    found.ends = _rough_ends(array, axis, timing)
    checks.check_findings(found, timing, NAME, notes)


def check_ends(array: Array, axis: int, timing: Timing) -> None:
    if ends := _rough_ends(array, axis, timing):
        peak = float(np.abs(checked_traces(array, axis)).max())
        checks.check_ends(findings.Findings(peak=peak, ends=ends), timing, NAME, raised_notes())


def _rough_ends(array: Array, axis: int, timing: Timing) -> list[RoughEnd]:
    if timing.settings.taper is not None:  # the user's own choice
        return []
    numbers = np.arange(array.size // array.shape[axis])
    return rough_ends(np.moveaxis(array, axis, -1), timing, numbers)
