"""Many files, on this machine or on a Dask cluster. A bad one is reported, and the rest go on."""

import logging
import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from tdtcli import __version__, system
from tdtcli.errors import Notes, TdtError, UsageError
from tdtcli.workflow.job import Job, Outcome
from tdtcli.workflow.one_file import transform_file
from tdtcli.workflow.output import is_stream, lease_in, sweep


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


CONNECT_SECONDS = 8
WORKER_SECONDS = 60


def run_on_cluster(jobs: list[Job], address: str) -> Generator[Outcome, None, None]:
    """Run each job on a worker of a Dask cluster that shares this machine's file system."""
    if not all(map(_has_only_files, jobs)):
        raise UsageError("Workers cannot reach a pipe. With --scheduler, read and write files.")
    client = _connect(address)
    folders, token = output_folders(jobs), jobs[0].token
    try:
        _wait_for_a_worker(client, address)
        _check_workers(client, folders, token)
        yield from _outcomes_on_cluster(client, jobs, address)
    finally:
        sweep(folders, token)
        with suppress(Exception):
            client.close(timeout=2)


def _has_only_files(job: Job) -> bool:
    return not (job.shape or is_stream(job.input) or is_stream(job.output))


def _connect(address: str) -> Any:
    """A client of the Dask scheduler at this address."""
    try:
        import distributed
    except ImportError:
        raise UsageError(
            "--scheduler needs Dask's `distributed`, which is not installed. Install the extra "
            "tdtcli[cluster]: in a clone, pip install '.[cluster]'."
        ) from None
    logging.disable(logging.CRITICAL)  # Dask logs a traceback for every fault reported below
    try:
        with warnings.catch_warnings(action="ignore"):
            return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # a malformed address raises many kinds
        raise TdtError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Start one with `dask "
            "scheduler`, and pass the address that it prints."
        ) from None


def _outcomes_on_cluster(client: Any, jobs: list[Job], address: str) -> Iterator[Outcome]:
    """Hand the jobs to the workers, and yield each outcome when it arrives."""
    import distributed

    tasks = [_for_a_worker(job) for job in jobs]
    futures = client.map(_attempt_there, tasks, key=f"tdt-{jobs[0].token}", pure=False)
    inputs = {future.key: job.input for future, job in zip(futures, jobs, strict=True)}
    for future in distributed.as_completed(futures, loop=client.loop):
        try:
            yield future.result()
        except distributed.KilledWorker:
            yield Outcome(error=f"{inputs[future.key]}: every worker that tried it died.")
        except Exception as error:
            raise TdtError(
                f"The cluster at {address} failed ({error!r}). Finished outputs are whole; "
                "repeat the command with --resume."
            ) from None


def _for_a_worker(job: Job) -> tuple[Job, int | None]:
    """The job with absolute paths, and the input's size, by which a worker checks the file."""
    assert job.input and job.output
    size = _size_of(job.input)
    # If a worker dies just after finishing, its task runs again and finds its own output.
    is_new = not os.path.lexists(job.output)
    job = replace(job, input=job.input.absolute(), output=job.output.absolute())
    return replace(job, may_be_repeated=is_new, is_remote=True), size


def _attempt_there(task: tuple[Job, int | None]) -> Outcome:
    """Run a job on a worker, if that sees the same input as the command did."""
    job, size = task
    if size is not None and _size_of(job.input) != size:
        return Outcome(error=_unseen(job.input))
    return attempt(job)


def _size_of(path: Path | None) -> int | None:
    if path is None or not os.path.isfile(path):
        return None
    return path.stat().st_size


def _wait_for_a_worker(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=WORKER_SECONDS)
    except TimeoutError:
        raise TdtError(
            f"The scheduler at {address} has had no workers for {WORKER_SECONDS} s. Start some "
            f"with `dask worker {address}`."
        ) from None


def _check_workers(client: Any, folders: set[Path], token: str) -> None:
    """Refuse workers that have another version of tdt, or cannot see these folders."""
    # A folder of the same name on a worker's own disk would swallow the results.
    probes = [lease_in(folder, token) for folder in folders]
    for probe in probes:
        try:
            probe.touch()
        except OSError as error:
            raise TdtError(f"Cannot write in {probe.parent}: {error.strerror}.") from None
    try:
        reports = client.run(_report, probes)
    except Exception as error:
        raise TdtError(
            f"The workers cannot run tdt ({error!r}). Install tdtcli {__version__} where they run."
        ) from None
    for worker, (version, unseen) in reports.items():
        if version != __version__:
            raise TdtError(f"Worker {worker} has tdtcli {version}. Install {__version__} there.")
        if unseen:
            raise TdtError(_unseen(unseen[0].parent))


def _report(probes: list[Path]) -> tuple[str, list[Path]]:
    return __version__, [probe for probe in probes if not os.path.exists(probe)]


def _unseen(path: Path | None) -> str:
    return (
        f"The workers cannot see {path}. Inputs and outputs must be on a file system that every "
        "worker shares, under the same path."
    )
