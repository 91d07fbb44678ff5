"""From a reader to a writer, a chunk of traces at a time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from tdtcli.analysis.excerpt import require_finite
from tdtcli.checks.measurements import (
    CHECKED_TRACES,
    Findings,
    findings_at_ends,
    findings_in,
    spread,
)
from tdtcli.errors import NotFiniteError, TdtError
from tdtcli.formats.base import (
    CHUNK_BYTES,
    Gather,
    History,
    Reader,
    Result,
    Role,
    Writer,
    are_auxiliary,
)
from tdtcli.options.settings import Settings
from tdtcli.traces import Array, Axis, Calendar
from tdtcli.transforms.operators import shared_operator, transform_all
from tdtcli.transforms.sampling import Timing, make_timing, timing_of_file
from tdtcli.workflow import history
from tdtcli.workflow.pipeline import run_in_order
from tdtcli.workflow.settling import Settled


class _Part(NamedTuple):
    """Consecutive traces on one time axis, with all that is decided about them."""

    gather: Gather
    timing: Timing
    calendar: Calendar | None  # on the output's clock
    auxiliary: Array | None  # for each trace, whether it is left untransformed; None if none is


def _auxiliary_rows(gather: Gather, settings: Settings) -> Array | None:
    if gather.roles is None:
        return None
    rows = are_auxiliary(gather.roles, settings.is_forward)
    return rows if rows.any() else None


def _restore_auxiliary_traces(result: Array, part: _Part, reader: Reader) -> None:
    """Put these traces into the result without correction, resampled to its time axis."""
    gather, timing, _, rows = part
    if rows is None or gather.roles is None:
        return
    original = gather.decode(gather.stored[rows])
    is_times = gather.roles[rows] == Role.TIMES
    if not is_times.all():
        reader.notes.add(
            "auxiliary",
            f"Trace {gather.first + int(rows.argmax()) + 1:,} of {reader.name} is marked as a time "
            "break, a sweep or the like by its identification code (bytes 29-30). It and any "
            "others so marked are not transformed.",
        )
    if timing.stretch == 1 and timing.axis.samples == gather.axis.samples and not timing.shift:
        result[rows] = original
        return
    settings = Settings(
        "inverse", only_resamples=True, dt=1, out_dt=timing.stretch, out_samples=timing.axis.samples
    )
    if timing.shift:  # only `disperse` can move the start
        start = -timing.shift / timing.resolved.interval
        settings = replace(settings, direction="disperse", t0=start, out_t0=0.0)
    plain = make_timing(Axis(gather.axis.samples), settings)
    resampled = shared_operator(plain.sampling, "fast").apply(original, plain.ending)
    for row in np.flatnonzero(is_times):
        first, last = original[row, [0, -1]].real.astype(float)
        step = (last - first) / (gather.axis.samples - 1) * timing.stretch
        resampled[row] = first + timing.shift + step * np.arange(timing.axis.samples)
    result[rows] = resampled


Progress = Callable[[int, int | None], None]  # traces done, and how many there are

_MOST_THREADS = 8  # one writes at a time, so more would only hold more chunks in memory
_PERIODS_AT_ONCE = 2**21  # padded samples in all threads' buffers; long traces get fewer threads


@dataclass
class _Chunk:
    """A few megabytes of results, with what was measured in their input."""

    results: list[tuple[Result, Any]]  # each with its encoding
    findings: Findings


def _period(timing: Timing) -> int:
    sampling = timing.sampling
    return max(sampling.length, 2 * sampling.source.samples, 2 * sampling.target.samples)


def _findings_in_chunk(
    number: int, parts: list[_Part], samples: list[Array], peaks: list[Array]
) -> Findings:
    """Measure the input of the chunk with this number, without its auxiliary traces.

    Every trace's end is looked at. Spectra are checked ever more sparsely, to stay cheap.
    """
    is_power_of_two = number & (number - 1) == 0
    with_spectra = range(0)
    if is_power_of_two or number % 64 == 0:
        with_spectra = range(0, len(parts), math.ceil(len(parts) / CHECKED_TRACES))
    findings = Findings()
    for n, (gather, timing, _, auxiliary) in enumerate(parts):
        traces, own_peaks, numbers = samples[n], peaks[n], gather.first + np.arange(len(gather))
        if auxiliary is not None:
            traces, own_peaks, numbers = (each[~auxiliary] for each in (traces, own_peaks, numbers))
        findings.update(findings_at_ends(traces, own_peaks, timing, numbers))
        if n in with_spectra:
            few = spread(traces, CHECKED_TRACES // len(with_spectra))
            findings.update(findings_in(few, timing))
    return findings


class Transfer:
    """The traces of one file on their way from its reader to its writer."""

    def __init__(
        self, settled: Settled, reader: Reader, writer: Writer, progress: Progress
    ) -> None:
        self.job, self.reader, self.writer = settled.job, reader, writer
        self._record, self._clock, self._progress = settled.record, settled.clock, progress
        self.traces, self.varies = 0, False
        self._has_transformed = False
        self.history: History = ()
        self.findings = Findings()

    def run(self, gathers: Iterator[Gather]) -> None:
        # Once it has freed a block this large, glibc keeps smaller ones for reuse instead of
        # handing each chunk's memory back, which would cost a page fault for every 4 kB.
        np.empty(30 << 20, np.uint8)
        try:
            chunks = self._chunks(gathers)
            first = list(islice(chunks, 1))
            period = max((_period(part.timing) for chunk in first for part in chunk), default=1)
            threads = min(self.job.threads, _MOST_THREADS, max(1, _PERIODS_AT_ONCE // period))
            numbered = enumerate(chain(first, chunks))
            run_in_order(numbered, self._transform, self._write, threads)
            if not self._has_transformed:
                raise TdtError(
                    f"{self.reader.name} holds no trace to transform, only times or auxiliary "
                    "traces. Check that it is the right file."
                )
            self.writer.finish()
        except BaseException:
            self.writer.abandon()
            raise

    def _chunks(self, gathers: Iterator[Gather]) -> Iterator[list[_Part]]:
        """Cut the gathers into chunks. Small ones share a chunk, even if their time axes differ."""
        chunk, size, first_axis = [], 0, None
        for gather in gathers:
            self._refuse_unsuitable(gather)
            settings, calendar = self._placed(gather)
            timing = timing_of_file(gather.axis, settings, self.reader.name)
            first_axis = first_axis or gather.axis
            self.varies |= gather.axis != first_axis
            # A delay or a finer output can make a trace far longer than it is stored.
            cost = 4 * max(timing.sampling.length // 4, timing.axis.samples, gather.axis.samples)
            for traces in gather.parts(max(1, 8 * CHUNK_BYTES // cost)):
                auxiliary = _auxiliary_rows(traces, settings)
                self._has_transformed |= auxiliary is None or not auxiliary.all()
                chunk.append(_Part(traces, timing, calendar, auxiliary))
                size += len(traces) * cost
                if size >= CHUNK_BYTES // 2:
                    yield chunk
                    chunk, size = [], 0
        if chunk:
            yield chunk

    def _refuse_unsuitable(self, gather: Gather) -> None:
        if gather.objection:
            raise TdtError(gather.objection)
        if gather.axis.lag and self.job.settings.is_disperse:
            raise TdtError(
                f"{self.reader.name} is a solver's raw output, whose samples lie off their "
                "stated times. Correct it with `tdt inverse` first."
            )
        history.refuse_repeat(self._history(gather), self.job, self.reader.name, gather.first)

    def _placed(self, gather: Gather) -> tuple[Settings, Calendar | None]:
        """The settings and the calendar of a gather. Each observed trace may have its own date."""
        if self._clock and gather.calendar:
            placement = self._clock.place(gather.axis, gather.calendar)
            return placement.settings, placement.calendar
        return self.job.settings, gather.calendar

    def _history(self, gather: Gather) -> History:
        own = gather.history
        if own is None or self.reader.has_sidecar:
            return self.reader.history
        return own

    def _transform(self, numbered: tuple[int, list[_Part]]) -> _Chunk:
        """Transform, encode and measure one chunk. This runs on any thread."""
        number, parts = numbered
        inputs = [part.gather.samples() for part in parts]
        results, peaks = [], []
        for part, (samples, own_peaks) in zip(parts, self._apply(parts, inputs), strict=True):
            _restore_auxiliary_traces(samples, part, self.reader)
            result = self._result(part, samples)
            results.append((result, self.writer.encode(result)))
            peaks.append(own_peaks)
        return _Chunk(results, _findings_in_chunk(number, parts, inputs, peaks))

    def _apply(self, parts: list[_Part], inputs: list[Array]) -> list[tuple[Array, Array]]:
        """Each part's transformed samples, and its input's peaks. An error names any NaN."""
        pairs = list(zip(parts, inputs, strict=True))
        batches = [(part.timing.sampling, part.timing.ending, traces) for part, traces in pairs]
        try:
            return transform_all(batches, self.job.settings.method)
        except NotFiniteError:
            for part, traces in pairs:
                require_finite(part.gather, traces, self.reader.name)
            raise TdtError(f"Samples in {self.reader.name} overflow. Scale them down.") from None

    def _result(self, part: _Part, samples: Array) -> Result:
        gather, timing = part.gather, part.timing
        moved = timing.resolved.lag * timing.resolved.step
        if timing.settings.is_disperse:  # which adds the lag that `inverse` takes off
            moved = -moved
        return Result(
            gather,
            samples,
            timing.axis,
            history=(*self._history(gather), self._record),
            new_interval=timing.settings.out_dt is not None,
            stretch=timing.stretch,
            shift=timing.shift,
            moved=moved,
            new_start=timing.has_new_start(gather.axis),
            calendar=part.calendar,
        )

    def _write(self, chunk: _Chunk) -> None:
        """Write one chunk. Chunks arrive here in their order."""
        for result, encoded in chunk.results:
            self.writer.write(result, encoded)
            self.traces += len(result.samples)
            self.history = self.history or result.history
        self.findings.update(chunk.findings)
        self._progress(self.traces, self.reader.traces)
