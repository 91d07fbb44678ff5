"""A file or a pipe as bytes, with the look-ahead that detection needs."""

import os
import stat
from contextlib import ExitStack
from io import FileIO
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tdtcli import system
from tdtcli.errors import TdtError

Bytes = NDArray[np.uint8]


class Source:
    def __init__(self, path: Path | None) -> None:
        """Open a file, or standard input for None."""
        self.name = "standard input" if path is None else str(path)
        self._cleanup = ExitStack()
        try:
            self._file = FileIO(0, closefd=False) if path is None else FileIO(path)
        except OSError as error:
            if path and os.path.isdir(path):
                raise TdtError(
                    f"{path} is a folder. Name the files in it, as in {path}/*.su."
                ) from None
            raise TdtError(f"Cannot read {self.name}: {error.strerror}. Check the path.") from None
        self._cleanup.callback(self._file.close)
        self.status = os.fstat(self._file.fileno())
        self.can_seek = stat.S_ISREG(self.status.st_mode)
        self.path = path if self.can_seek else None
        self._origin = self._file.tell() if self.can_seek else 0
        # A pipe's size becomes known when look-ahead reaches its end.
        self.size = self.status.st_size - self._origin if self.can_seek else None
        self.position = 0
        self._ahead: Bytes = np.empty(0, np.uint8)
        if not self.can_seek:
            system.widen_pipe(self._file.fileno())

    @property
    def remaining(self) -> int | None:
        return None if self.size is None else self.size - self.position

    @property
    def buffered(self) -> int:
        return self._ahead.size

    def window(self, count: int) -> Bytes:
        """The next `count` bytes, fewer only at the end, without consuming them."""
        if self.remaining is not None:
            count = min(count, self.remaining)
        filled = self._ahead.size
        if filled < count:
            window = np.empty(count, np.uint8)
            window[:filled] = self._ahead
            while filled < count and (new := self._read(window[filled:])):
                filled += new
            if filled < count:
                self.size = self.position + filled
            self._ahead = window[:filled]
        return self._ahead[:count]

    def peek(self, offset: int, count: int) -> bytes:
        if self.can_seek and offset + count > self._ahead.size:
            return system.read_at(self._file.fileno(), count, self._origin + self.position + offset)
        return self.window(offset + count)[offset:].tobytes()

    def take(self, count: int) -> Bytes:
        taken = self.window(count)
        self._ahead = self._ahead[taken.size :]
        self.position += taken.size
        return taken

    def seek(self, position: int) -> None:
        self._file.seek(self._origin + position)
        self.position, self._ahead = position, np.empty(0, np.uint8)

    def on_disk(self) -> Path:
        """A path with these bytes, for libraries that need one: a pipe is copied first."""
        if self.path is not None:
            return self.path
        import tempfile

        folder = tempfile.TemporaryDirectory(prefix="tdt-", ignore_cleanup_errors=True)
        path = Path(self._cleanup.enter_context(folder), "input")
        with path.open("wb") as copy:
            while (chunk := self.take(1 << 22)).size:
                copy.write(chunk.data)
        return path

    def close(self) -> None:
        self._cleanup.close()

    def _read(self, into: Bytes) -> int:
        try:
            while (count := self._file.readinto(into.data)) is None:  # a non-blocking pipe
                import select

                select.select([self._file], [], [])
        except OSError as error:
            raise TdtError(f"Cannot read {self.name}: {error.strerror}.") from None
        return count
