"""The errors and warnings that a user can cause. Each message names the cause and the remedy."""

import threading
from collections.abc import Callable, Iterator
from typing import Any


class TdtError(ValueError):
    """Options or data that cannot be transformed, or a failed write. The message says which."""

    status = 1


class UsageError(TdtError):
    """Options that make no sense, alone or for this input."""

    status = 2


class LimitError(UsageError):
    """A time axis far beyond real use."""


class NotFiniteError(TdtError):
    """A NaN or an infinity among the samples."""


class TooLargeError(TdtError):
    """A result beyond the range of its type."""


class OutOfMemoryError(TdtError, MemoryError):
    """A trace or a file that needs more memory than this process may take."""


class ClosedPipe(Exception):
    """The program that read the output has stopped, which is not an error in tdt."""


class TdtWarning(UserWarning):
    """The result is probably wrong, although it may look right."""


class Notes:
    """Warnings about one file or array: each kind once."""

    def __init__(self, show: Callable[[str], None] = lambda text: None) -> None:
        self._texts: dict[str, str] = {}
        self._show = show
        self._lock = threading.Lock()

    def add(self, kind: str, text: str) -> None:
        """Give a warning, unless one of this kind has been given."""
        with self._lock:
            if kind not in self._texts:
                self._texts[kind] = text
                self._show(text)

    def __reduce__(self) -> tuple[Any, ...]:
        return Notes, (self._show,), {"_texts": dict(self._texts)}  # for Dask's workers

    def has(self, kind: str) -> bool:
        return kind in self._texts

    def __iter__(self) -> Iterator[str]:
        return iter(self._texts.values())
