"""Everything that differs between Linux, macOS and Windows, and the cores and memory to be had.

Two differences need no code here. On Windows, click expands the wildcards that the shell has left,
and Python puts every descriptor that `FileIO` wraps into binary mode.
"""

import errno
import io
import math
import mmap
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tdtcli.errors import OutOfMemoryError

IS_WINDOWS = sys.platform == "win32"
CAN_COMPILE = not IS_WINDOWS  # the kernel is written in the vector extensions of GCC and Clang
# Forking is quickest, but macOS's own libraries do not survive it, and Windows lacks it.
START_METHOD = "fork" if sys.platform == "linux" and hasattr(os, "fork") else "spawn"
MOST_PROCESSES = 61 if IS_WINDOWS else sys.maxsize  # in one pool
STOP_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
]
CLOSED_PIPE_STATUS = 141  # as for a program that SIGPIPE has ended

_QUOTA = Path("/sys/fs/cgroup/cpu.max")
_MEMORY_CAP = Path("/sys/fs/cgroup/memory.max")
_seeking = threading.Lock()


def is_ignored_by_nohup(number: int) -> bool:
    return number == getattr(signal, "SIGHUP", None) and signal.getsignal(number) == signal.SIG_IGN


def interrupt_soon(handler: Callable[[], None]) -> None:
    """Call `handler` in the main thread in a moment, as a signal's handler is called."""
    if hasattr(signal, "setitimer"):
        signal.signal(signal.SIGALRM, lambda *_: handler())
        signal.setitimer(signal.ITIMER_REAL, 0.01)
    else:
        signal.signal(signal.SIGINT, lambda *_: handler())
        threading.Timer(0.01, signal.raise_signal, [signal.SIGINT]).start()


def allow_any_character() -> None:
    """Keep a report from failing where standard output has a narrow encoding, as on Windows."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")


def widen_pipe(descriptor: int) -> None:
    """A pipe of 1 MB instead of 64 kB saves most switches between its two ends."""
    with suppress(ImportError, AttributeError, OSError):
        import fcntl

        fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, 1 << 20)


def is_closed_pipe(error: BaseException | None) -> bool:
    """Whether a write to a pipe has failed because its reader has stopped."""
    is_invalid = isinstance(error, OSError) and error.errno == errno.EINVAL
    return isinstance(error, BrokenPipeError) or (IS_WINDOWS and is_invalid)


def read_at(descriptor: int, count: int, position: int) -> bytes:
    """Read bytes from a place in a file, and leave the file's own position as it is."""
    if hasattr(os, "pread"):
        return os.pread(descriptor, count, position)
    with _seeking:
        before = os.lseek(descriptor, 0, os.SEEK_CUR)
        try:
            os.lseek(descriptor, position, os.SEEK_SET)
            return os.read(descriptor, count)
        finally:
            os.lseek(descriptor, before, os.SEEK_SET)


def sync(path: Path) -> None:
    """Write a file through to the disk. Windows does that only for one that is open for writing."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def identity(status: os.stat_result) -> tuple[int, ...]:
    """A value that is equal for two names of one file. Some drives on Windows number no files."""
    if status.st_ino:
        return status.st_dev, status.st_ino
    return status.st_dev, status.st_size, status.st_mtime_ns


def relative(path: Path) -> str:
    """A path from the current folder, or as it is if it lies on another drive."""
    try:
        return os.path.relpath(path)
    except ValueError:
        return str(path)


def usable_cores() -> int:
    """The cores that this process's affinity and its container's quota allow."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with suppress(OSError, ValueError):
        quota, period = map(int, _QUOTA.read_text().split())
        return min(cores or 1, math.ceil(quota / period))
    return cores or 1


def memory_cap() -> int | None:
    """The bytes beyond which a container kills this process."""
    with suppress(OSError, ValueError):
        return int(_MEMORY_CAP.read_text())
    return None


def installed_memory() -> int | None:
    """The machine's memory in bytes, where the system says."""
    with suppress(AttributeError, OSError, ValueError):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return None


def can_reserve(size: int) -> bool:
    """Whether the system grants so many bytes. Pages that are never touched cost nothing."""
    if size > (memory_cap() or math.inf):
        return False
    try:
        if hasattr(mmap, "MAP_PRIVATE"):
            mmap.mmap(-1, size, mmap.MAP_PRIVATE).close()
        else:
            mmap.mmap(-1, size).close()
    except (OSError, OverflowError):
        return False
    return True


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


def default_jobs() -> int:
    """The default number of jobs. It is capped, since each takes memory and all share the disk."""
    return min(usable_cores(), 16)


def usable_memory() -> float:
    """The bytes of memory that this machine has, or that its container allows."""
    sizes = filter(None, (installed_memory(), memory_cap()))
    return min(sizes, default=_USUAL_MEMORY)


@contextmanager
def needing_memory(size: float, task: str, remedy: str) -> Iterator[None]:
    """Refuse a task at once if the `size` bytes that it needs are not available."""
    try:
        if size > _SMALL and not can_reserve(math.ceil(size)):
            raise MemoryError
        yield
    except MemoryError:
        if size <= _SMALL:
            raise
        raise OutOfMemoryError(
            f"There is not enough memory {task}, which takes {size / 1e6:,.0f} MB or more. Raise "
            f"the memory limit, or {remedy}."
        ) from None
