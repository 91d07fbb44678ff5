"""Many files on this machine. A bad one is reported, and the rest go on."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Iterable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from pathlib import Path

from tdtcli import system
from tdtcli.errors import Notes, TdtError
from tdtcli.workflow.job import Job, Outcome
from tdtcli.workflow.one_file import transform_file
from tdtcli.workflow.output import sweep


def attempt(job: Job) -> Outcome:
    """Run one job and report how it went, whether in this process, another one or a cluster."""
    notes = Notes()
    try:
        return transform_file(job, notes)
    except (TdtError, OSError, MemoryError) as error:
        message = str(error) or "Out of memory."
        if str(job.input) not in message:
            message = f"{job.input}: {message}"
        return Outcome(warnings=tuple(notes), error=message, input=str(job.input))


def output_folders(jobs: Iterable[Job]) -> set[Path]:
    """The folders that temporary files may be in, including those that linked outputs lead to."""
    outputs = [job.output.absolute() for job in jobs if job.output]
    return {path.parent for path in (*outputs, *(p.resolve() for p in outputs if p.is_symlink()))}


def run_locally(jobs: list[Job], cores: int) -> Generator[Outcome, None, None]:
    """A few files share the cores one after another. Of many, each process takes its own, since
    small files spend their time in Python, where threads cannot help."""
    if cores == 1 or len(jobs) < 4 * cores:
        yield from (attempt(replace(job, threads=cores)) for job in jobs)
        return
    context = multiprocessing.get_context(system.START_METHOD)
    pool = ProcessPoolExecutor(min(cores, system.MOST_PROCESSES), context, _start_worker)
    try:
        size = min(8, len(jobs) // (64 * cores)) or 1
        # Not pool.map: it cancels what is left, which trips the pool once its workers are gone.
        batches = (jobs[start : start + size] for start in range(0, len(jobs), size))
        for future in [pool.submit(_attempt_each, batch) for batch in batches]:
            yield from future.result()
    except BrokenProcessPool:
        raise TdtError(
            "A worker process was killed, perhaps for lack of memory. Finished outputs are whole; "
            "repeat the command with --resume, and fewer --jobs."
        ) from None
    finally:
        for worker in multiprocessing.active_children():
            worker.kill()
            worker.join()
        pool.shutdown()
        sweep(output_folders(jobs), jobs[0].token)


def _attempt_each(jobs: list[Job]) -> list[Outcome]:
    return [attempt(replace(job, threads=1)) for job in jobs]


def _start_worker() -> None:
    """Leave signals to the parent, which sweeps up, and do not outlive it."""
    for number in system.STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
