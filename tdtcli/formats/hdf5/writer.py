"""Writing HDF5: a copy of the input with only its traces changed, or a new plain file."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from tdtcli.errors import TdtError
from tdtcli.formats import slabs
from tdtcli.formats.arrays import Stored
from tdtcli.formats.base import CHUNK_BYTES, History, Reader, Result, Writer
from tdtcli.formats.hdf5.contents import scales_of
from tdtcli.formats.hdf5.opening import H5PY_ERRORS, open_file
from tdtcli.formats.hdf5.packing import RANGES, Packing
from tdtcli.formats.hdf5.reader import ATTRIBUTE, Hdf5Reader
from tdtcli.formats.hdf5.replacing import replace_dataset
from tdtcli.formats.hdf5.retiming import Retiming, asdf_name, check_resampling
from tdtcli.traces import Axis


def _can_hold(dataset: Any, dtype: Any) -> bool:
    """Whether values of this type can be written into a dataset unchanged, in its own file."""
    if dataset.is_virtual or dataset.external:
        return False
    is_lossless = dataset.dtype.newbyteorder("=") == dtype and dataset.scaleoffset is None
    return is_lossless and not Packing.of(dataset).changes_values


class CopiedFile:
    """An output that starts as a copy of the input's bytes, so that nothing else in it is lost."""

    def __init__(self, reader: Hdf5Reader) -> None:
        self._reader = reader
        self._current: tuple[str, Any] = ("", None)
        self._replaced: list[str] = []
        self._results: dict[str, Result] = {}  # one for each dataset, without its samples

    def open(self, output: BinaryIO) -> Any:
        """Copy the input, except for plainly stored traces, which will be written anew."""
        self._output = output
        with self._reader.path.open("rb") as source:
            size, position = source.seek(0, os.SEEK_END), 0
            for start, stop in [*sorted(self._plain_traces()), (size, size)]:
                source.seek(position)
                output.seek(position)
                for piece in range(position, start, CHUNK_BYTES):
                    output.write(source.read(min(CHUNK_BYTES, start - piece)))
                position = max(position, stop)
        output.truncate(size)
        output.flush()
        return open_file(output.name, writable=True, locking=False)

    def _plain_traces(self) -> Iterator[tuple[int, int]]:
        """The ranges of bytes that hold nothing but traces."""
        return (
            (plain.offset, plain.end) for plain in map(self._plain, self._reader.selected) if plain
        )

    def _plain(self, name: str) -> Stored | None:
        """A dataset as a `Stored` array, if it is all traces and lies as NumPy would hold it."""
        from h5py import h5t

        dataset = self._reader.datasets[name]
        if self._reader.skip(name) or self._reader.file.userblock_size:
            return None
        start = dataset.id.get_offset()
        is_plain = start and dataset.id.get_type() == h5t.py_create(dataset.dtype)
        if not is_plain:
            return None
        return Stored(dataset.shape, dataset.dtype, False, start, self._output)

    def history(self, result: Result) -> History:
        record, reader = result.history[-1], self._reader
        if reader.chosen:
            names = [asdf_name(name, self._results.get(name)) for name in reader.chosen]
            record = {**record, "datasets": names}
        return (*reader.history, record)

    def time_axis(self, result: Result) -> int:
        return self._reader.selected[result.gather.label].axis

    def write(self, file: Any, result: Result, index: Any, slab: Any) -> None:
        if self._current[0] != (name := result.gather.label):
            slabs.finish_staging(self._current[1])
            dataset = self._prepare(file, result)
            self._current = (
                name,
                slabs.staged_for_writing(dataset, index, self.time_axis(result), name),
            )
        self._current[1][index] = slab

    def _prepare(self, file: Any, result: Result) -> Any:
        """The target for a dataset's traces. It is a new one if their type or length changes."""
        name = result.gather.label
        original, dtype = self._reader.datasets[name], result.samples.dtype
        bare = replace(result.gather, stored=np.empty(0))
        self._results[name] = replace(result, gather=bare, samples=np.empty(0))
        if result.resampled:
            check_resampling(self._reader, name, result)
        if _can_hold(original, dtype) and result.axis.samples == result.gather.axis.samples:
            for key in RANGES:  # readers would mask the new values that lie outside the old range
                if key in original.attrs:
                    del file[name].attrs[key]
            # Through h5py, which does one thing at a time, writing would hold up the reading.
            return self._plain(name) or file[name]
        self._replaced.append(name)
        dtype = dtype.newbyteorder(original.dtype.byteorder)
        new = replace_dataset(file, original, dtype, self.time_axis(result), result.axis.samples)
        if skip := self._reader.skip(name):
            new[:skip] = original[:skip]
        return new

    def finish(self, file: Any) -> None:
        slabs.finish_staging(self._current[1])
        self._output.flush()
        retiming = Retiming(self._reader, file, self._replaced)
        for name, result in self._results.items():
            retiming.apply(name, result)
        for name in self._replaced:
            original = self._reader.datasets[name]
            for dimension, scale in scales_of(original):
                had_its_length = len(self._reader.file[scale]) == original.shape[dimension]
                if len(file[scale]) == file[name].shape[dimension] or not had_its_length:
                    file[name].dims[dimension].attach_scale(file[scale])
        for name, result in self._results.items():
            if (renamed := asdf_name(name, result)) not in file:
                file.move(name, renamed)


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
                self._dataset = slabs.staged_for_writing(self._dataset, index, axis, name)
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
        slabs.finish_staging(self._dataset)


class Hdf5Writer(Writer):
    holds_history = True

    def __init__(self, file: BinaryIO, reader: Reader) -> None:
        super().__init__(file, reader)
        self._content = CopiedFile(reader) if isinstance(reader, Hdf5Reader) else NewFile(self)
        self._h5: Any = None
        self._recorded = ""

    def encode(self, result: Result) -> Any:
        axis = self._content.time_axis(result)
        if not result.gather.index:
            return None, result.samples
        return slabs.from_rows(result.samples, result.gather.index, axis)

    def write(self, result: Result, encoded: Any) -> None:
        with _writing():
            if self._h5 is None:
                self._h5 = self._content.open(self.file)
                self._record(result)
            self._content.write(self._h5, result, *encoded)

    def _record(self, first: Result) -> None:
        self._first = first
        text = json.dumps(self._content.history(first))
        if text != self._recorded:
            self._h5.attrs[ATTRIBUTE] = self._recorded = text

    def finish(self) -> None:
        with _writing():
            self._content.finish(self._h5)
            self._record(self._first)  # again, since datasets may have got new names
            self._h5.close()

    def abandon(self) -> None:
        if self._h5 is not None:
            with suppress(*H5PY_ERRORS):
                self._h5.close()


@contextmanager
def _writing() -> Iterator[None]:
    """Turn h5py's many errors into the OSError that any other failed write is."""
    try:
        yield
    except (TdtError, OSError):
        raise
    except H5PY_ERRORS as error:
        raise OSError(f"HDF5 reports: {error}") from None
