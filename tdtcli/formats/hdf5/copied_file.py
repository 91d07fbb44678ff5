"""The content of an HDF5 file made from another: everything, with only the traces changed."""

import os
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from tdtcli.axis import Axis
from tdtcli.errors import UsageError
from tdtcli.formats.base import CHUNK_BYTES, History, Result
from tdtcli.formats.hdf5 import access, layouts
from tdtcli.formats.hdf5.reader import Hdf5Reader
from tdtcli.formats.hdf5.replacement import replace_dataset, scales_of


class CopiedFile:
    """Starts from the input's very bytes, so nothing in it can be lost in translation."""

    def __init__(self, reader: Hdf5Reader) -> None:
        self._reader = reader
        self._current: tuple[str, Any] = ("", None)
        self._replaced: list[str] = []
        self._moved: dict[str, float] = {}
        self._resampled: dict[str, tuple[Axis, bool]] = {}

    def open(self, output: BinaryIO) -> Any:
        """Copy all but the plainly stored traces, which are written anew and are most of it."""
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
        file = self._reader.file
        for name, traces in self._reader.selected.items():
            if not (traces.skip or file.userblock_size) and (start := file[name].id.get_offset()):
                yield start, start + file[name].id.get_storage_size()

    def history(self, result: Result) -> History:
        record, reader = result.history[-1], self._reader
        if reader.chosen:
            record = {**record, "datasets": reader.chosen}
        return (*reader.history, record)

    def time_axis(self, result: Result) -> int:
        return self._reader.time_axes[result.gather.label]

    def write(self, file: Any, result: Result, index: Any, slab: Any) -> None:
        if self._current[0] != result.gather.label:
            self._current = result.gather.label, self._prepare(file, result)
        self._current[1][index] = slab

    def _prepare(self, file: Any, result: Result) -> Any:
        name = result.gather.label
        original, dtype = self._reader.file[name], result.samples.dtype
        is_elsewhere = original.is_virtual or original.external
        fits = original.dtype.newbyteorder("=") == dtype and original.scaleoffset is None
        if self._reader.selected[name].lag is not None:
            self._moved[name] = result.moved
        if result.resampled:
            self._resampled[name] = result.axis, result.new_interval
            self._check_resampling(self._reader.selected[name])
        if fits and not is_elsewhere and result.axis.samples == result.gather.axis.samples:
            return file[name]
        self._replaced.append(name)
        dtype = dtype.newbyteorder(original.dtype.byteorder)
        new = replace_dataset(file, original, dtype, self.time_axis(result), result.axis.samples)
        if skip := self._reader.selected[name].skip:
            new[:skip] = original[:skip]
        return new

    def _check_resampling(self, traces: layouts.Traces) -> None:
        shared = traces.times_at or (traces.interval_at and traces.interval_at[0] != traces.name)
        left_out = any(t.name not in self._reader.selected for t in self._reader.layout.traces)
        if traces.skip or (shared and left_out):
            raise UsageError(
                f"{traces.name} shares its time axis with other data in {self._reader.name}, so "
                "it cannot be resampled alone. Leave out --dataset, or write another format."
            )

    def finish(self, file: Any) -> None:
        for name, (axis, new_interval) in self._resampled.items():
            self._retime(file, self._reader.selected[name], axis, new_interval)
        for name, moved in self._moved.items():
            attributes = self._reader.file[name].attrs
            offset = float(attributes[layouts.OFFSET]) - moved
            is_zero = abs(offset) < 1e-6 * float(attributes[layouts.INTERVAL])
            self._set(file, (name, layouts.OFFSET), 0.0 if is_zero else offset)
        for name in self._replaced:
            original = self._reader.file[name]
            for dimension, scale in scales_of(original):
                if len(file[scale]) == file[name].shape[dimension]:
                    file[name].dims[dimension].attach_scale(file[scale])

    def _retime(self, file: Any, traces: layouts.Traces, axis: Axis, new_interval: bool) -> None:
        if traces.count_at:
            self._set(file, traces.count_at, axis.samples)
        if new_interval and axis.dt:
            place = traces.interval_at or (traces.name, "dt")
            if not self._reader.layout.traces and self._reader.chosen:
                place = (traces.name, place[1])  # a parent's may serve other arrays too
            self._set(file, place, 1 / axis.dt if place[1] == "sampling_rate" else axis.dt)
            if traces.lag is not None:
                self._set(file, (traces.name, layouts.INTERVAL), axis.dt)
        if traces.times_at and traces.times_at not in self._replaced and axis.dt:
            original = self._reader.file[traces.times_at]
            self._replaced.append(traces.times_at)
            dtype = original.dtype if original.dtype.kind == "f" else np.float64
            times = replace_dataset(file, original, dtype, 0, axis.samples)
            times[:] = float(original[0]) + axis.dt * np.arange(axis.samples)

    def _set(self, file: Any, place: tuple[str, str | None], value: float) -> None:
        """Change a number that is an attribute or a small dataset, in its type where it fits."""
        name, key = place
        original = self._reader.file[name]
        old = np.asarray(original[()] if key is None else original.attrs.get(key, value))
        fits = old.dtype.kind == "f" or (old.dtype.kind in "iu" and value == int(value))
        new = np.full(old.shape, value, old.dtype if fits else np.float64)
        if key is not None:
            file[name].attrs[key] = new
        elif fits and not (original.is_virtual or original.external):
            file[name][...] = new
        else:
            del file[name]
            file.create_dataset(name, data=new, track_times=False)
