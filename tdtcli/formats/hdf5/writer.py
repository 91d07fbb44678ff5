"""Writing HDF5: a copy of the input with only its traces changed, or a new plain file."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO

from tdtcli.errors import TdtError
from tdtcli.formats import slabs, staging
from tdtcli.formats.base import History, Reader, Result, Writer
from tdtcli.formats.hdf5 import access
from tdtcli.formats.hdf5.copied_file import CopiedFile
from tdtcli.formats.hdf5.reader import ATTRIBUTE, Hdf5Reader
from tdtcli.traces import Axis


class NewFile:
    """One dataset, /traces, in the input's shape if that is one array, or else a trace a row."""

    def __init__(self, writer: Writer) -> None:
        self._writer, self._reader = writer, writer.reader
        self._dataset: Any = None

    def open(self, output: BinaryIO) -> Any:
        import h5py

        return h5py.File(output.name, "w", locking=False, rdcc_nbytes=0)

    def history(self, result: Result) -> History:
        return result.history

    def time_axis(self, result: Result) -> int:
        return self._reader.time_axis

    def write(self, file: Any, result: Result, index: Any, slab: Any) -> None:
        self._writer.require_one_axis(result, "A new HDF5 file")
        if self._dataset is None:
            self._dataset = self._create(file, result.axis, slab.dtype)
            if self._reader.shape and index:
                axis, name = self._reader.time_axis, self._reader.name
                self._dataset = staging.for_writing(self._dataset, index, axis, name)
        if self._reader.shape is None:
            self._dataset.resize(result.gather.first + len(slab), axis=0)
            index = slice(result.gather.first, None)
        elif index is None:
            index, slab = Ellipsis, slab[0]
        self._dataset[index] = slab

    def _create(self, file: Any, axis: Axis, dtype: Any) -> Any:
        shape, time_axis, storage = self._reader.shape, self._reader.time_axis, {}
        if shape is None:
            rows = min(self._reader.traces or 32, 32, max(1, 2**18 // axis.samples))
            shape, time_axis = (0, axis.samples), 1
            storage = {"maxshape": (None, axis.samples), "chunks": (rows, axis.samples)}
        shape = slabs.resized(shape, time_axis, axis.samples)
        dataset = file.create_dataset("traces", shape, dtype, track_times=False, **storage)
        dataset.dims[time_axis].label = "time"
        for key, value in (("dt", axis.dt), ("t0", axis.t0)):
            if value is not None:
                dataset.attrs[key] = value
        return dataset

    def finish(self, file: Any) -> None:
        staging.finish(self._dataset)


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
