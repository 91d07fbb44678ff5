"""The error of one file against another, streamed."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tdtcli.analysis import header_words
from tdtcli.analysis.excerpt import require_finite
from tdtcli.errors import TdtError, UsageError
from tdtcli.formats.base import Reader, Role
from tdtcli.traces import Array, Axis
from tdtcli.units import seconds


@dataclass
class Misfit:
    """The error of traces against a reference, added up a block at a time."""

    summed_rms: float = 0.0  # the paper's measure: each trace's RMS error, added up
    max_abs: float = 0.0
    samples: int = 0  # the most that any trace had in the window
    error_norm: float = 0.0
    reference_norm: float = 0.0

    def add(self, traces: Array, reference: Array) -> None:
        error = np.abs(traces - reference)
        norms = _norms(error)
        self.summed_rms += float(norms.sum()) / math.sqrt(error.shape[1])
        self.samples = max(self.samples, error.shape[1])
        self.max_abs = max(self.max_abs, float(error.max()))
        self.error_norm = math.hypot(self.error_norm, *norms)
        self.reference_norm = math.hypot(self.reference_norm, *_norms(np.abs(reference)))

    @property
    def relative_l2(self) -> float:
        if not self.error_norm:
            return 0.0
        return ratio(self.error_norm, self.reference_norm)


def ratio(numerator: float, denominator: float) -> float:
    if denominator:
        return numerator / denominator
    if numerator:
        return math.inf
    return 1.0


def _norms(sizes: Array) -> Array:
    """The L2 norm of each row."""
    scale = sizes.max() or 1.0  # squares of tiny values would vanish
    norms: Array = np.linalg.norm(sizes / scale, axis=1) * scale
    return norms


def compare(
    readers: Sequence[Reader], reference: Reader, until: float | None, dt: float | None
) -> list[Misfit]:
    """The misfit of each reader's traces to the reference's, up to a time if one is given."""
    misfits = [Misfit() for _ in readers]
    names = [reader.name for reader in (*readers, reference)]
    for first, parts in _same_traces([*readers, reference]):
        for reader, part in zip(readers, parts, strict=False):
            _check_positions(reader, part.headers, reference, parts[-1].headers, first)
        stop = _window([part.axis for part in parts], names, first, until, dt)
        *others, truth = (_in_double_precision(part.traces[:, :stop]) for part in parts)
        for misfit, traces in zip(misfits, others, strict=True):
            misfit.add(traces, truth)
    return misfits


def _in_double_precision(traces: Array) -> Array:
    return traces.astype(np.result_type(traces, np.float64))


def _check_positions(
    reader: Reader, own: Array | None, reference: Reader, theirs: Array | None, first: int
) -> None:
    """Warn if the positions differ. Only header words that are set in both files are compared."""
    if own is None or theirs is None or reader.notes.has(f"positions of {reader.name}"):
        return
    for name in header_words.POSITIONS:
        here, there = (
            header_words.scaled(own, name, reader),
            header_words.scaled(theirs, name, reference),
        )
        differ = ~np.isclose(here, there, rtol=1e-9, atol=0)
        if here.any() and there.any() and differ.any():
            row = int(differ.argmax())
            reader.notes.add(
                f"positions of {reader.name}",
                f"The positions differ: trace {first + row + 1:,} has {name} {here[row]:g} in "
                f"{reader.name}, but {there[row]:g} in {reference.name}. Check that both are the "
                "same shot and receivers, in the same order.",
            )
            return


def same_times(axis: Axis, other: Axis) -> bool:
    """Whether the samples that both have lie at the same times, as far as the files say."""
    slack = 1e-6 * (axis.dt or other.dt or 0)
    if axis.dt and other.dt:
        # Where one file has rounded the interval, only the other can be the exact one.
        coarser, finer = sorted((axis.rounding, other.rounding), reverse=True)
        if coarser > 10 * finer:
            rounding = min(0.999 * coarser, 0.02 * axis.dt)
        else:
            rounding = 0.51 * finer
        if abs(axis.dt - other.dt) > max(rounding, slack):
            return False
    if axis.t0 is None or other.t0 is None:
        return True
    return abs(axis.t0 - other.t0) <= 1e4 * slack


def _window(
    axes: list[Axis], names: list[str], first: int, until: float | None, dt: float | None
) -> int:
    """How many samples are compared. It is an error if the time axes differ within those."""
    stop = max(axis.samples for axis in axes)
    if until is not None:
        stop = math.floor(min(stop, _samples_until(until, axes, dt)))
    reference = axes[-1]
    for axis, name in zip(axes[:-1], names, strict=False):
        if not same_times(axis, reference):
            remedy = "Resample with --out-dt when you transform."
        elif min(axis.samples, reference.samples) < stop:
            remedy = "Pass --until, to compare only the time that both have."
        else:
            continue
        raise TdtError(
            f"The time axes differ: trace {first + 1:,} has {axis} in {name}, but {reference} in "
            f"{names[-1]}. {remedy}"
        )
    return stop


def _samples_until(until: float, axes: list[Axis], dt: float | None) -> float:
    """The samples up to a time, by the first interval and the first start that any axis has."""
    dt = dt or next((axis.dt for axis in axes if axis.dt), None)
    if dt is None:
        raise UsageError("--until needs the sample interval, which no file has. Pass --dt.")
    t0 = next((axis.t0 for axis in axes if axis.t0 is not None), 0.0)
    samples = (until - t0) / dt + 1 + 1e-6
    if samples < 1:
        raise UsageError(f"--until is before the first sample, at {seconds(t0)}. Raise it.")
    return samples


class _Part(NamedTuple):
    """Consecutive traces of one file."""

    axis: Axis
    traces: Array
    headers: Array | None

    def rows(self, rows: slice) -> "_Part":
        if self.headers is None:
            return _Part(self.axis, self.traces[rows], None)
        return _Part(self.axis, self.traces[rows], self.headers[rows])


def _same_traces(readers: list[Reader]) -> Iterator[tuple[int, list[_Part]]]:
    """Yield the same traces from every reader, however each cuts its file into gathers.

    They come with the number of the first of them.
    """
    streams = [_decoded(reader) for reader in readers]
    unread = [next(stream, None) for stream in streams]
    done = 0
    while parts := list(filter(None, unread)):
        if len(parts) < len(readers):
            raise _unequal_counts(readers, unread, done)
        count = min(len(part.traces) for part in parts)
        yield done, [part.rows(slice(count)) for part in parts]
        done += count
        for n, part in enumerate(parts):
            if len(part.traces) > count:
                unread[n] = part.rows(slice(count, None))
            else:
                unread[n] = next(streams[n], None)


def _unequal_counts(readers: list[Reader], unread: list[_Part | None], done: int) -> TdtError:
    has_ended = [part is None for part in unread]
    shorter, longer = readers[has_ended.index(True)], readers[has_ended.index(False)]
    count = f"{longer.traces:,}" if longer.traces else "more"
    return TdtError(
        f"{shorter.name} has {done:,} traces, but {longer.name} has {count}. Compare the same "
        "receivers."
    )


def _decoded(reader: Reader) -> Iterator[_Part]:
    """A file's traces as numbers, without any line of times. A NaN is an error."""
    for gather in reader.gathers():
        samples = gather.samples()
        require_finite(gather, samples, reader.name)
        if gather.roles is not None and Role.TIMES in gather.roles:
            samples = samples[gather.roles != Role.TIMES]
        if len(samples):
            yield _Part(gather.axis, samples, gather.headers)
