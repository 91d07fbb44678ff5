"""The content of an HDF5 file made from another: everything, with only the traces changed."""

import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from tdtcli.formats import staging
from tdtcli.formats.base import CHUNK_BYTES, History, Result
from tdtcli.formats.hdf5 import access
from tdtcli.formats.hdf5.contents import scales_of
from tdtcli.formats.hdf5.packing import RANGES, Packing
from tdtcli.formats.hdf5.reader import Hdf5Reader
from tdtcli.formats.hdf5.replacement import replace_dataset
from tdtcli.formats.hdf5.retiming import Retiming, check_resampling
from tdtcli.formats.stored import Stored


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
        return access.open_file(output.name, writable=True, locking=False)

    def _plain_traces(self) -> Iterator[tuple[int, int]]:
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
        return (
            Stored(dataset.shape, dataset.dtype, False, start, self._output) if is_plain else None
        )

    def history(self, result: Result) -> History:
        record, reader = result.history[-1], self._reader
        if reader.chosen:
            record = {**record, "datasets": reader.chosen}
        return (*reader.history, record)

    def time_axis(self, result: Result) -> int:
        return self._reader.selected[result.gather.label].axis

    def write(self, file: Any, result: Result, index: Any, slab: Any) -> None:
        if self._current[0] != (name := result.gather.label):
            staging.finish(self._current[1])
            dataset = self._prepare(file, result)
            self._current = name, staging.for_writing(dataset, index, self.time_axis(result), name)
        self._current[1][index] = slab

    def _prepare(self, file: Any, result: Result) -> Any:
        name = result.gather.label
        original, dtype = self._reader.datasets[name], result.samples.dtype
        is_elsewhere = original.is_virtual or original.external
        fits = original.dtype.newbyteorder("=") == dtype and original.scaleoffset is None
        fits = fits and not Packing.of(original).changes_values
        bare = replace(result.gather, stored=np.empty(0))
        self._results[name] = replace(result, gather=bare, samples=np.empty(0))
        if result.resampled:
            check_resampling(self._reader, name, result)
        if fits and not is_elsewhere and result.axis.samples == result.gather.axis.samples:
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
        staging.finish(self._current[1])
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
