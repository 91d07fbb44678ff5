"""Writing HDF5: a copy of the input with only its traces changed, or a new plain file."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO

from tdtcli.errors import TdtError
from tdtcli.formats import slabs
from tdtcli.formats.base import Reader, Result, Writer
from tdtcli.formats.hdf5 import access
from tdtcli.formats.hdf5.copied_file import CopiedFile
from tdtcli.formats.hdf5.new_file import NewFile
from tdtcli.formats.hdf5.reader import ATTRIBUTE, Hdf5Reader


class Hdf5Writer(Writer):
    holds_history = True

    def __init__(self, file: BinaryIO, reader: Reader) -> None:
        super().__init__(file, reader)
        self._content = CopiedFile(reader) if isinstance(reader, Hdf5Reader) else NewFile(self)
        self._h5: Any = None

    def encode(self, result: Result) -> Any:
        axis = self._content.time_axis(result)
        if not result.gather.index:
            return None, result.samples
        return slabs.from_rows(result.samples, result.gather.index, axis)

    def write(self, result: Result, encoded: Any) -> None:
        with _writing():
            if self._h5 is None:
                self._h5 = self._content.open(self.file)
                self._h5.attrs[ATTRIBUTE] = json.dumps(self._content.history(result))
            self._content.write(self._h5, result, *encoded)

    def finish(self) -> None:
        with _writing():
            self._content.finish(self._h5)
            self._h5.close()

    def abandon(self) -> None:
        if self._h5 is not None:
            with suppress(*access.ERRORS):
                self._h5.close()


@contextmanager
def _writing() -> Iterator[None]:
    """Turn h5py's many errors into the OSError that any other failed write is."""
    try:
        yield
    except (TdtError, OSError):
        raise
    except access.ERRORS as error:
        raise OSError(f"HDF5 reports: {error}") from None
