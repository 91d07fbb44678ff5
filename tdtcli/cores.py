"""How many cores and how much memory this process may use."""

import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tdtcli import system
from tdtcli.errors import OutOfMemoryError

_USUAL_MEMORY = 8 << 30  # bytes, where the system does not say
_SMALL = 64 << 20  # bytes; a shortage in a smaller task is not that task's fault


class ProcessLock:
    """A lock that a forked child gets anew, since the thread that held it is not forked."""

    def __init__(self) -> None:
        self._locks: dict[int, threading.Lock] = {}

    def __enter__(self) -> None:
        self._locks.setdefault(os.getpid(), threading.Lock()).acquire()

    def __exit__(self, *details: object) -> None:
        self._locks[os.getpid()].release()


def usable_cores() -> int:
    return math.ceil(system.allowed_cores())


def default_jobs() -> int:
    """The default number of jobs. It is capped, since each takes memory and all share the disk."""
    return min(usable_cores(), 16)


def usable_memory() -> float:
    """The bytes of memory that this machine has, or that its container allows."""
    sizes = filter(None, (system.installed_memory(), system.memory_cap()))
    return min(sizes, default=_USUAL_MEMORY)


@contextmanager
def needing_memory(size: float, task: str, cure: str) -> Iterator[None]:
    """Refuse a task at once if the `size` bytes that it needs are not available."""
    try:
        if size > _SMALL and not _can_take(math.ceil(size)):
            raise MemoryError
        yield
    except MemoryError:
        if size <= _SMALL:
            raise
        raise OutOfMemoryError(
            f"There is not enough memory {task}, which takes {size / 1e6:,.0f} MB or more. Raise "
            f"the memory limit, or {cure}."
        ) from None


def _can_take(size: int) -> bool:
    return size <= (system.memory_cap() or math.inf) and system.can_reserve(size)
