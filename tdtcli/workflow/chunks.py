"""From a reader to a writer, a chunk of traces at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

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
from tdtcli.formats.base import CHUNK_BYTES, Gather, History, Reader, Record, Result, Writer
from tdtcli.transforms.batches import transform_all
from tdtcli.transforms.sampling import Timing, timing_of_file
from tdtcli.workflow import auxiliary_traces, history, pipeline
from tdtcli.workflow.job import Job

Progress = Callable[[int, int | None], None]  # traces done, and how many there are

_MOST_THREADS = 8  # one writes at a time, so more would only hold more chunks in memory
_PERIODS_AT_ONCE = 2**21  # padded samples in all threads' buffers; long traces get fewer threads


@dataclass
class _Chunk:
    results: list[tuple[Result, Any]]  # each with its encoding
    findings: Findings


def _period(timing: Timing) -> int:
    sampling = timing.sampling
    return max(sampling.length, 2 * sampling.source.samples, 2 * sampling.target.samples)


class Transfer:
    def __init__(
        self, job: Job, reader: Reader, writer: Writer, record: Record, progress: Progress
    ) -> None:
        self.job, self.reader, self.writer = job, reader, writer
        self._record, self._progress = record, progress
        self.traces, self.varies = 0, False
        self.history: History = ()
        self.findings = Findings()

    def run(self, gathers: Iterator[Gather]) -> None:
        # Once it has freed a block this large, glibc keeps smaller ones for reuse instead of
        # handing each chunk's memory back, which would cost a page fault for every 4 kB.
        np.empty(30 << 20, np.uint8)
        try:
            chunks = self._chunks(gathers)
            first = list(islice(chunks, 1))
            period = max((_period(timing) for chunk in first for _, timing in chunk), default=1)
            threads = min(self.job.threads, _MOST_THREADS, max(1, _PERIODS_AT_ONCE // period))
            numbered = enumerate(chain(first, chunks))
            pipeline.run_in_order(numbered, self._transform, self._write, threads)
            self.writer.finish()
        except BaseException:
            self.writer.abandon()
            raise

    def _chunks(self, gathers: Iterator[Gather]) -> Iterator[list[tuple[Gather, Timing]]]:
        """Cut the gathers into chunks. Small ones share a chunk, even if their time axes differ."""
        chunk, size, first_axis = [], 0, None
        for gather in gathers:
            if gather.objection:
                raise TdtError(gather.objection)
            if gather.axis.lag and self.job.settings.is_disperse:
                raise TdtError(
                    f"{self.reader.name} is a solver's raw output, whose samples lie off their "
                    "stated times. Correct it with `tdt inverse` first."
                )
            history.refuse_repeat(self._history(gather), self.job, self.reader.name, gather.first)
            timing = timing_of_file(gather.axis, self.job.settings, self.reader.name)
            first_axis = first_axis or gather.axis
            self.varies |= gather.axis != first_axis
            # A delay or a finer output can make a trace far longer than it is stored.
            cost = 4 * max(timing.sampling.length // 4, timing.axis.samples, gather.axis.samples)
            for part in gather.parts(max(1, 8 * CHUNK_BYTES // cost)):
                chunk.append((part, timing))
                size += len(part) * cost
                if size >= CHUNK_BYTES // 2:
                    yield chunk
                    chunk, size = [], 0
        if chunk:
            yield chunk

    def _history(self, gather: Gather) -> History:
        own = gather.history
        return self.reader.history if own is None or self.reader.has_sidecar else own

    def _transform(self, numbered: tuple[int, list[tuple[Gather, Timing]]]) -> _Chunk:
        number, chunk = numbered
        batches = [(timing.sampling, timing.ending, gather.samples()) for gather, timing in chunk]
        try:
            outputs = transform_all(batches, self.job.settings.method)
        except NotFiniteError:
            for (gather, _), (_, _, samples) in zip(chunk, batches, strict=True):
                require_finite(gather, samples, self.reader.name)
            raise TdtError(f"Samples in {self.reader.name} overflow. Scale them down.") from None

        done = _Chunk([], Findings())
        new_interval = self.job.settings.out_dt is not None
        for (gather, timing), (samples, _) in zip(chunk, outputs, strict=True):
            auxiliary_traces.restore(samples, gather, timing, self.reader)
            records_so_far = (*self._history(gather), self._record)
            result = Result(gather, samples, timing.axis, records_so_far, new_interval)
            result.stretch = timing.stretch
            result.shift = timing.shift
            result.moved = timing.settings.lag * timing.sampling.step
            result.moved *= -1 if timing.settings.is_disperse else 1
            done.results.append((result, self.writer.encode(result)))
        # Spectra are checked ever more sparsely, to stay cheap. Every trace's end is looked at.
        is_checked = number & (number - 1) == 0 or number % 64 == 0
        picks = range(0, len(chunk) if is_checked else 0, -(-len(chunk) // CHECKED_TRACES))
        for n, ((gather, timing), (_, _, traces)) in enumerate(zip(chunk, batches, strict=True)):
            numbers, peaks = gather.first + np.arange(len(gather)), outputs[n][1]
            if (rows := auxiliary_traces.rows_of(gather, self.job.settings)) is not None:
                traces, peaks, numbers = traces[~rows], peaks[~rows], numbers[~rows]
            done.findings.update(findings_at_ends(traces, peaks, timing, numbers))
            if n in picks:
                few = spread(traces, CHECKED_TRACES // len(picks))
                done.findings.update(findings_in(few, timing))
        return done

    def _write(self, chunk: _Chunk) -> None:
        for result, encoded in chunk.results:
            self.writer.write(result, encoded)
            self.traces += len(result.samples)
            self.history = self.history or result.history
        self.findings.update(chunk.findings)
        self._progress(self.traces, self.reader.traces)
