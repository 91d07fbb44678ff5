"""Many files on a Dask cluster that shares this machine's file system."""

import logging
import os
import warnings
from collections.abc import Generator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from tdtcli import __version__
from tdtcli.errors import TdtError, UsageError
from tdtcli.workflow.job import Job, Outcome
from tdtcli.workflow.output import is_stream, lease_in, sweep
from tdtcli.workflow.survey import attempt, output_folders

CONNECT_SECONDS = 8
WORKER_SECONDS = 60


def run_on_cluster(jobs: list[Job], address: str) -> Generator[Outcome, None, None]:
    if any(job.shape or is_stream(job.input) or is_stream(job.output) for job in jobs):
        raise UsageError("Workers cannot reach a pipe. With --scheduler, read and write files.")
    try:
        import distributed
    except ImportError:
        raise UsageError(
            "--scheduler needs Dask's `distributed`, which is not installed. Install the extra "
            "tdtcli[cluster]: in a clone, pip install '.[cluster]'."
        ) from None
    logging.disable(logging.CRITICAL)  # Dask logs a traceback for every fault reported below

    folders, token = output_folders(jobs), jobs[0].token
    try:
        with warnings.catch_warnings(action="ignore"):
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # a malformed address raises many kinds
        raise TdtError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Start one with `dask "
            "scheduler`, and pass the address that it prints."
        ) from None
    try:
        _wait_for_a_worker(client, address)
        _check_workers(client, folders, token)
        tasks = [_for_a_worker(job) for job in jobs]
        futures = client.map(_attempt_there, tasks, key=f"tdt-{token}", pure=False)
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
    finally:
        sweep(folders, token)
        with suppress(Exception):
            client.close(timeout=2)


def _for_a_worker(job: Job) -> tuple[Job, int | None]:
    """The job with absolute paths, and the input's size, by which a worker checks the file."""
    assert job.input and job.output
    size = job.input.stat().st_size if os.path.isfile(job.input) else None
    # If a worker dies just after finishing, its task runs again and finds its own output.
    is_new = not os.path.lexists(job.output)
    job = replace(job, input=job.input.absolute(), output=job.output.absolute())
    return replace(job, may_be_repeated=is_new, is_remote=True), size


def _attempt_there(task: tuple[Job, int | None]) -> Outcome:
    job, size = task
    if size is not None and not (
        job.input and os.path.isfile(job.input) and job.input.stat().st_size == size
    ):
        return Outcome(error=_unseen(job.input))
    return attempt(job)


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
