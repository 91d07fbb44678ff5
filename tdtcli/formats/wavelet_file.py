"""Reading the one trace of a wavelet's file, or a shape's name, as --wavelet means them."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tdtcli import system
from tdtcli.errors import Notes, TdtError, UsageError
from tdtcli.formats import provenance
from tdtcli.formats.base import History
from tdtcli.formats.detection import open_reader
from tdtcli.options.settings import Hints
from tdtcli.options.spelling import option
from tdtcli.options.wavelet import SHAPE_NAMES, Samples, Wavelet, parse_shape
from tdtcli.traces import Array, Axis


def named_wavelet(text: str, notes: Notes) -> Wavelet | None:
    """The wavelet that --wavelet names: a shape, a file, or None for "none"."""
    if text.lower() == "none":
        return None
    if shape := parse_shape(text):
        return shape
    if not os.path.exists(text):
        raise UsageError(
            f"{option('wavelet', text)} is neither a file nor a shape such as ricker:15Hz:0.1s. "
            f"The shapes are {', '.join(SHAPE_NAMES)}."
        )
    samples, history = read_wavelet(Path(text), notes)
    if forward_record(history):
        raise UsageError(
            f"{text} has had the forward transform, so {option('wavelet')} would apply that "
            f"twice. Leave {option('wavelet')} out: it is for a run that had the plain wavelet."
        )
    return samples


def forward_record(history: History) -> dict[str, Any] | None:
    """The record of the forward transform, unless an inverse one has undone it."""
    if provenance.latest(history) == "forward":
        return history[-1]
    return None


def read_wavelet(path: Path, notes: Notes, column: int | None = None) -> tuple[Samples, History]:
    """Read a wavelet. Without `column`, all traces must be the same one, apart from their size."""
    with open_reader(path, Hints(is_source=True), notes) as reader:
        gathers = reader.gathers()
        first = next(gathers)
        traces = first.samples()
        if column is None and (next(gathers, None) or not _are_alike(traces)):
            raise TdtError(
                f"{path} holds several different traces, and only a run with one wavelet can be "
                "corrected afterwards. Give that one; or give each source its `tdt forward` "
                "wavelet, and run again."
            )
        axis = replace(first.axis, t0=reader.source_delay or first.axis.t0)
        if column is None:
            row = np.abs(traces).max(axis=1).argmax()
        else:
            row = column
        return as_samples(traces[row], system.relative(path), axis), reader.history


def as_samples(values: Array, name: str, axis: Axis | None = None) -> Samples:
    """An array as a wavelet, if it is one row of finite numbers that are not all zero."""
    if values.dtype.kind not in "iuf" or values.size < 2 or values.size != max(values.shape):
        raise UsageError(
            f"A wavelet is one row of real numbers, but {name} is {values.dtype} of shape "
            f"{values.shape}. Give the samples that one source had."
        )
    if not np.isfinite(values).all() or not values.any():
        raise TdtError(f"{name} is all zeros, or not finite. Give the wavelet that the run had.")
    axis = axis or Axis(values.size)
    content = values.astype("<f8").tobytes()
    return Samples(content, axis.dt, max(axis.start, 0.0), axis.rounding, name)


def _are_alike(traces: Array) -> bool:
    """Whether the traces differ only in size and sign."""
    if len(traces) == 1 or not np.isfinite(traces).all():
        return True
    sizes = np.linalg.svd(traces, compute_uv=False)
    return bool(sizes[1:].sum() <= 1e-6 * sizes[0])
