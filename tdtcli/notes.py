"""Collecting warnings, which the command prints and the Python interface raises."""

import threading
from collections.abc import Callable, Iterator
from typing import Any


class Notes:
    """Warnings about one file or array: each kind once."""

    def __init__(self, show: Callable[[str], None] = lambda text: None) -> None:
        self._texts: dict[str, str] = {}
        self._show = show
        self._lock = threading.Lock()

    def add(self, kind: str, text: str) -> None:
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
