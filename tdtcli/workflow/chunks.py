"""From a reader to a writer, a chunk of traces at a time, in order and in bounded memory.

Every thread reads, transforms and writes in turn, so a chunk stays in the cache of the core that
read it and there are no more busy threads than cores.
"""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any, Generic, TypeVar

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
from tdtcli.workflow.settling import Settled

Item = TypeVar("Item")
Done = TypeVar("Done")


def run_in_order(
    items: Iterator[Item], work: Callable[[Item], Done], write: Callable[[Done], None], threads: int
) -> None:
    """Do `for item in items: write(work(item))` on several threads, with the same first error."""
    # Most files are one chunk, and need no threads.
    for item in islice(items, 1 if threads > 1 else None):
        write(work(item))
    for item in items:
        _Pipeline(chain([item], items), work, write, threads).run()
        return


class _Pipeline(Generic[Item, Done]):
    """Threads that each read an item, work on it, and write whatever is next in order."""

    def __init__(
        self,
        items: Iterator[Item],
        work: Callable[[Item], Done],
        write: Callable[[Done], None],
        threads: int,
    ) -> None:
        self._items, self._work, self._write, self._threads = items, work, write, threads
        self._reading, self._state = threading.Lock(), threading.Lock()
        self._room = threading.Semaphore(threads + 2)
        self._taken = self._written = 0
        self._ready: dict[int, Done | BaseException] = {}
        self._is_writing = False
        self._stopped = threading.Event()
        self._end: BaseException | None = None

    def run(self) -> None:
        # Daemons: one may be stuck on a pipe when the run has to end.
        workers = [threading.Thread(target=self._loop, daemon=True) for _ in range(self._threads)]
        try:
            for worker in workers:
                worker.start()
            while not self._stopped.wait(0.1):  # wakes for a signal that another thread caught
                pass
        finally:
            self._stopped.set()
            self._room.release(self._threads)
            for worker in workers:
                if worker.is_alive():
                    worker.join(0.5 / self._threads)
        if self._end is not None and not isinstance(self._end, StopIteration):
            raise self._end

    def _loop(self) -> None:
        while self._room.acquire() and not self._stopped.is_set():
            try:
                with self._reading:
                    number, self._taken = self._taken, self._taken + 1
                    item = next(self._items)
                done: Done | BaseException = self._work(item)
            except BaseException as error:  # the end of the items too: each takes its turn
                done = error
            self._deliver(number, done)
            if isinstance(done, BaseException):
                return

    def _deliver(self, number: int, done: Done | BaseException) -> None:
        """Write whatever is next in order, unless another thread is doing so."""
        with self._state:
            self._ready[number] = done
            if self._is_writing:
                return
            self._is_writing = True
        while not self._stopped.is_set():
            with self._state:
                if self._written not in self._ready:
                    self._is_writing = False
                    return
                done = self._ready.pop(self._written)
            try:
                if isinstance(done, BaseException):
                    raise done
                self._write(done)
            except BaseException as error:
                self._end = error
                self._stopped.set()
            self._written += 1
            self._room.release()


def _auxiliary_rows(gather: Gather, settings: Settings) -> Array | None:
    """Which rows are not to be transformed."""
    if gather.roles is None:
        return None
    rows = are_auxiliary(gather.roles, settings.is_forward)
    return rows if rows.any() else None


def _restore_auxiliary_traces(
    result: Array, gather: Gather, timing: Timing, reader: Reader
) -> None:
    """Put these traces into the result without correction, resampled to its time axis."""
    if (rows := _auxiliary_rows(gather, timing.settings)) is None or gather.roles is None:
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
        start = -timing.shift / timing.intervals.interval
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
            period = max((_period(timing) for chunk in first for _, timing in chunk), default=1)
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
            timing = timing_of_file(gather.axis, self._placed(gather)[0], self.reader.name)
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

    def _placed(self, gather: Gather) -> tuple[Settings, Calendar | None]:
        """The settings and the calendar of a gather. Each observed trace may have its own date."""
        if self._clock and gather.calendar:
            return self._clock.place(gather.axis, gather.calendar)[:2]
        return self.job.settings, gather.calendar

    def _history(self, gather: Gather) -> History:
        own = gather.history
        if own is None or self.reader.has_sidecar:
            return self.reader.history
        return own

    def _transform(self, numbered: tuple[int, list[tuple[Gather, Timing]]]) -> _Chunk:
        """Transform, encode and measure one chunk. This runs on any thread."""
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
            _restore_auxiliary_traces(samples, gather, timing, self.reader)
            records_so_far = (*self._history(gather), self._record)
            result = Result(gather, samples, timing.axis, records_so_far, new_interval)
            result.stretch = timing.stretch
            result.shift = timing.shift
            result.new_start = timing.has_new_start(gather.axis)
            result.calendar = self._placed(gather)[1]
            result.moved = timing.settings.lag * timing.sampling.step
            result.moved *= -1 if timing.settings.is_disperse else 1
            done.results.append((result, self.writer.encode(result)))
        # Spectra are checked ever more sparsely, to stay cheap. Every trace's end is looked at.
        is_checked = number & (number - 1) == 0 or number % 64 == 0
        picks = range(0, len(chunk) if is_checked else 0, -(-len(chunk) // CHECKED_TRACES))
        for n, ((gather, timing), (_, _, traces)) in enumerate(zip(chunk, batches, strict=True)):
            numbers, peaks = gather.first + np.arange(len(gather)), outputs[n][1]
            if (rows := _auxiliary_rows(gather, self.job.settings)) is not None:
                traces, peaks, numbers = traces[~rows], peaks[~rows], numbers[~rows]
            done.findings.update(findings_at_ends(traces, peaks, timing, numbers))
            if n in picks:
                few = spread(traces, CHECKED_TRACES // len(picks))
                done.findings.update(findings_in(few, timing))
        return done

    def _write(self, chunk: _Chunk) -> None:
        """Write one chunk. Chunks arrive here in their order."""
        for result, encoded in chunk.results:
            self.writer.write(result, encoded)
            self.traces += len(result.samples)
            auxiliary = _auxiliary_rows(result.gather, self.job.settings)
            self._has_transformed |= auxiliary is None or not auxiliary.all()
            self.history = self.history or result.history
        self.findings.update(chunk.findings)
        self._progress(self.traces, self.reader.traces)
