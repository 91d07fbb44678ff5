"""Writing HDF5: a copy of the input with only its traces changed, or a new plain file."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from tdtcli.errors import TdtError, UsageError
from tdtcli.evidence.metadata import text
from tdtcli.formats import slabs
from tdtcli.formats.arrays import Stored
from tdtcli.formats.base import CHUNK_BYTES, History, Reader, Result, Writer
from tdtcli.formats.hdf5.contents import (
    H5PY_ERRORS,
    MISSING,
    PACKING,
    RANGES,
    Packing,
    has_no_values,
    open_file,
    scales_of,
)
from tdtcli.formats.hdf5.reader import ATTRIBUTE, Hdf5Reader
from tdtcli.formats.slabs import resized
from tdtcli.formats.solver_marks import GPRMAX_INTERVAL, GPRMAX_OFFSET
from tdtcli.traces import Axis
from tdtcli.units import date_text, listed, nanoseconds

_SCALE_LINKS = ("DIMENSION_LIST", "REFERENCE_LIST")


def replace_dataset(copy: Any, original: Any, dtype: Any, axis: int, samples: int) -> Any:
    """Replace a dataset, and keep its attributes, storage options and links.

    The caller attaches the dimension scales again. A virtual or externally stored dataset becomes
    an ordinary one, so that no other file is written.
    """
    from h5py import h5o

    names = [original.name]
    if h5o.get_info(original.id).rc > 1:
        names = _hard_links(original)
    for dimension, scale in scales_of(original):
        if not original.is_virtual:  # opening that here would open its sources for writing
            copy[original.name].dims[dimension].detach_scale(copy[scale])
    for name in names:
        del copy[name]

    shape = resized(original.shape, axis, samples)
    storage = _storage_like(original, shape, axis, dtype)
    is_ordered = bool(original.id.get_create_plist().get_attr_creation_order())
    new = copy.create_dataset(
        names[0], shape, dtype, track_times=False, track_order=is_ordered, **storage
    )
    for name in names[1:]:
        copy[name] = new
    _copy_attributes(original, new)
    return new


def _storage_like(original: Any, shape: tuple[int, ...], axis: int, dtype: Any) -> dict[str, Any]:
    """The chunks, filters and fill value for a dataset whose length along `axis` has changed."""
    storage = {}
    if original.chunks:
        limits = list(original.maxshape)
        limits[axis] = limits[axis] and shape[axis]
        storage = {
            "chunks": tuple(map(min, original.chunks, shape))
            if shape != original.shape
            else original.chunks,
            "maxshape": tuple(limits),
            "compression": original.compression if original.compression != "unknown" else "gzip",
            "compression_opts": original.compression_opts,
            "shuffle": original.shuffle,
            "fletcher32": original.fletcher32,
        }
    if np.dtype(dtype) == original.dtype and not original.is_virtual:
        storage["fillvalue"] = original.fillvalue
    return storage


def _copy_attributes(original: Any, new: Any) -> None:
    """Copy the attributes, except those that the new values would make false."""
    for key in original.attrs:
        if key not in (*_SCALE_LINKS, *RANGES):
            _copy_attribute(original, new, key)
    if new.dtype != original.dtype or Packing.of(original).changes_values:
        _describe_new_values(new)


def _copy_attribute(original: Any, new: Any, key: str) -> None:
    from h5py import Datatype, h5a

    # Its HDF5 type, which says more than NumPy's: how a string is padded, for one.
    attribute = original.attrs.get_id(key)
    stored_type = attribute.get_type().copy()
    if attribute.shape is None or attribute.dtype.kind != "S":
        new.attrs.create(key, original.attrs[key], dtype=Datatype(stored_type))
        return
    # As bytes: converting a string that fills its type would put a NUL in its last place.
    content = np.empty(attribute.shape, attribute.dtype)
    attribute.read(content, mtype=stored_type)
    h5a.create(new.id, attribute.name, stored_type, attribute.get_space()).write(
        content, stored_type
    )


def _describe_new_values(new: Any) -> None:
    """Correct the attributes that describe the stored numbers, which are now unpacked floats."""
    for key in PACKING:
        if key in new.attrs:
            del new.attrs[key]
    for key in MISSING:
        if key in new.attrs:
            new.attrs[key] = np.array([np.nan], new.dtype)
    if "MATLAB_class" in new.attrs:
        new.attrs["MATLAB_class"] = np.bytes_("single" if new.dtype.itemsize == 4 else "double")


def _hard_links(dataset: Any) -> list[str]:
    """All the names that a dataset has in its file."""
    from h5py import HardLink

    file, names = dataset.file, []

    def visit(name: str, link: Any) -> None:
        if isinstance(link, HardLink) and file[name] == dataset:
            names.append("/" + name)

    file.visititems_links(visit)
    return names


def _sharing(reader: Hdf5Reader) -> list[str]:
    """The arrays that are left out and have no time axis of their own."""
    own = set(reader.layout.others)
    return [name for name in reader.left_out if name not in own]


def check_resampling(reader: Hdf5Reader, name: str, result: Result) -> None:
    """Refuse to resample a dataset if that would leave something else in its file false."""
    is_undated = result.start_date is None
    if result.new_start and is_undated and "t0" in reader.layout.traces.get(name, ()):
        raise UsageError(
            f"The layout of {reader.name} fixes the start of {name}, so it cannot be moved. Write "
            "another format."
        )
    # In a plain file, an attribute of the dataset's own can stand in for a parent's.
    resolved = reader.selected[name]
    places = (number.place for number in resolved.numbers)
    is_stuck = any(holder != name and (reader.layout.traces or not key) for holder, key in places)
    if reader.skip(name) or ((resolved.vectors or is_stuck) and _sharing(reader)):
        raise UsageError(
            f"{name} shares its time axis with other data in {reader.name} "
            f"({listed(_sharing(reader)) or 'its own times'}), so it cannot be resampled alone. "
            "Name all of it with --dataset, or write another format."
        )


def asdf_name(name: str, result: Result | None) -> str:
    """A dataset's name in the output. That of an ASDF waveform holds its first and last times."""
    parts = name.split("__")
    if result is None or result.start_date is None or not result.new_start or len(parts) != 4:
        return name
    duration = (result.axis.samples - 1) * (result.axis.dt or 0)
    dates = (result.start_date, result.start_date + nanoseconds(duration))
    first, last = (date_text(date).partition(".")[0] for date in dates)
    return "__".join([parts[0], first, last, parts[3]])


class Retiming:
    """Makes whatever describes the time axis in a copied file true of its new traces."""

    def __init__(self, reader: Hdf5Reader, file: Any, replaced: list[str]) -> None:
        self._reader, self._file, self._replaced = reader, file, replaced
        self._is_shared = bool(_sharing(reader))

    def apply(self, name: str, result: Result) -> None:
        resolved, datasets = self._reader.selected[name], self._reader.datasets
        if resolved.time.lag is not None and GPRMAX_OFFSET in datasets[name].attrs:
            offset = float(datasets[name].attrs[GPRMAX_OFFSET]) - result.moved
            is_zero = abs(offset) < 1e-6 * float(datasets[name].attrs[GPRMAX_INTERVAL])
            self._set(name, GPRMAX_OFFSET, 0.0 if is_zero else offset)
        if not result.resampled:
            return
        self._set_numbers(name, result)
        # Scales last, since the others are attached to them.
        for vector in sorted(resolved.vectors, key=lambda vector: datasets[vector].is_scale):
            if vector not in self._replaced:
                self._resample(vector, resolved.vectors[vector], result)

    def _set_numbers(self, name: str, result: Result) -> None:
        """Give the new length, interval and start, in new attributes if nothing gave the old."""
        resolved = self._reader.selected[name]
        for number in resolved.numbers:
            if number.meaning == "count" or result.new_interval:
                holder, key = number.place
                holder = name if key and self._is_shared else holder
                self._set(holder, key, number.resampled(result.axis, result.stretch))
        if any(resolved.vectors.values()) or resolved.time_line is not None:  # it holds the times
            return
        if result.new_interval and result.axis.dt and not any(n.interval for n in resolved.numbers):
            self._set(name, "dt", result.axis.dt)
            if not self._reader.notes.has("stale"):
                self._warn_of_stale_interval()
        if result.new_start:
            self._set_start(name, result)

    def _warn_of_stale_interval(self) -> None:
        """Warn, unless the file holds nothing but its traces."""
        reader = self._reader
        holders = [reader.file]
        reader.file.visititems(lambda _, item: holders.append(item))
        has_attributes = any(set(holder.attrs) - {ATTRIBUTE} for holder in holders)
        if has_attributes or reader.datasets.keys() - reader.selected.keys():
            reader.notes.add(
                "stale",
                f"The traces are resampled, but tdt found no interval in {reader.name} to update. "
                "The new one is in their attribute dt. Correct any other value that gives their "
                "interval or length.",
            )

    def _set_start(self, name: str, result: Result) -> None:
        """Write the new start time where the old one was, or else into an attribute t0."""
        number, t0 = self._reader.selected[name].start, result.axis.t0 or 0.0
        if result.start_date is not None:
            self._file[name].attrs["starttime"] = np.int64(result.start_date)
        elif number is None or not number.unit:
            self._set(name, "t0", t0)
        else:
            holder, key = number.place
            self._set(name if key and self._is_shared else holder, key, t0 / number.unit)

    def _resample(self, vector: str, unit: float | None, result: Result) -> None:
        """Replace a vector along time by one for the new samples. `unit` is in seconds."""
        original, samples = self._reader.datasets[vector], result.axis.samples
        self._replaced.append(vector)
        axis = int(np.argmax(original.shape))
        if has_no_values(original):  # its name ends in its length
            new = replace_dataset(self._file, original, original.dtype, axis, samples)
            del new.attrs["NAME"]
            new.make_scale(f"{text(original.attrs['NAME']).rstrip('0123456789 ')}{samples:10d}")
            return
        old = self._reader.contents.values(vector)
        step = float(old[-1] - old[0]) / (old.size - 1)
        if unit and result.new_interval and result.axis.dt:
            step = result.axis.dt / unit
        elif not (step == 1 and old[0] in (0, 1)):  # 0, 1, 2, … only counts samples
            step *= result.stretch
        moved = 0.0
        if unit and result.new_start:
            moved = ((result.axis.t0 or 0.0) - (result.gather.axis.t0 or 0.0)) / unit
        is_whole = old.dtype.kind in "iu" and abs(step - round(step)) < 1e-9 * step and not moved
        if is_whole and abs(int(old[0]) + step * samples) < np.iinfo(old.dtype).max:
            values, dtype = int(old[0]) + round(step) * np.arange(samples), old.dtype
        else:
            values = float(old[0]) + moved + step * np.arange(samples)
            if old.dtype.kind == "f":
                dtype = old.dtype
            else:
                dtype = np.dtype(np.float64)
        new = replace_dataset(self._file, original, dtype, axis, samples)
        new[...] = values.reshape(new.shape)

    def _set(self, name: str, key: str | None, value: float) -> None:
        """Change a number that is an attribute or a small dataset, in its type where it fits."""
        file, original = self._file, self._reader.datasets.get(name) or self._reader.file[name]
        old = np.asarray(original[()] if key is None else original.attrs.get(key, value))
        fits = old.dtype.kind == "f" or (
            old.dtype.kind in "iu" and abs(value - round(value)) < 1e-9 * abs(value)
        )
        new = np.full(
            old.shape,
            round(value) if fits and old.dtype.kind != "f" else value,
            old.dtype if fits else np.float64,
        )
        if key is not None:
            file[name].attrs[key] = new
        elif fits and not (original.is_virtual or original.external):
            file[name][...] = new
        else:
            del file[name]
            file.create_dataset(name, data=new, track_times=False).attrs.update(original.attrs)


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
