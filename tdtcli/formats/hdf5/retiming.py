"""Making whatever describes the time axis in a copied file true of its resampled traces."""

from typing import Any

import numpy as np

from tdtcli.errors import UsageError
from tdtcli.evidence.metadata import NamedNumber, text
from tdtcli.formats.base import Result
from tdtcli.formats.hdf5.contents import has_no_values
from tdtcli.formats.hdf5.reader import ATTRIBUTE, Hdf5Reader
from tdtcli.formats.hdf5.replacing import replace_dataset
from tdtcli.formats.solver_marks import GPRMAX_INTERVAL, GPRMAX_OFFSET
from tdtcli.traces import Array
from tdtcli.units import date_text, listed, nanoseconds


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
    holds_own_times = reader.skip(name) > 0
    if holds_own_times or (_sharing(reader) and _has_shared_times(reader, name)):
        raise UsageError(
            f"{name} shares its time axis with other data in {reader.name} "
            f"({listed(_sharing(reader)) or 'its own times'}), so it cannot be resampled alone. "
            "Name all of it with --dataset, or write another format."
        )


def _has_shared_times(reader: Hdf5Reader, name: str) -> bool:
    """Whether a dataset's times are given by something that it cannot have its own copy of."""
    resolved = reader.selected[name]
    for holder, key in (number.place for number in resolved.numbers):
        # In a plain file, an attribute of the dataset's own can stand in for a parent's.
        can_be_copied = key and not reader.layout.traces
        if holder != name and not can_be_copied:
            return True
    return bool(resolved.vectors)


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
                self._replace(number, name, number.resampled(result.axis, result.stretch))
        has_times = any(resolved.vectors.values()) or resolved.time_line is not None
        if has_times:
            return
        if result.new_interval:
            self._add_missing_interval(name, result.axis.spacing)
        if result.new_start:
            self._set_start(name, result)

    def _replace(self, number: NamedNumber, name: str, value: float) -> None:
        """Change a dataset's number. If other data shares that attribute, it gets its own."""
        holder, key = number.place
        if key and self._is_shared:
            holder = name
        self._set(holder, key, value)

    def _add_missing_interval(self, name: str, interval: float) -> None:
        if any(number.interval for number in self._reader.selected[name].numbers):
            return
        self._set(name, "dt", interval)
        if not self._reader.notes.has("stale"):
            self._warn_of_stale_interval()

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
        number, t0 = self._reader.selected[name].start, result.axis.start
        if result.start_date is not None:
            self._file[name].attrs["starttime"] = np.int64(result.start_date)
        elif number is None or not number.unit:
            self._set(name, "t0", t0)
        else:
            self._replace(number, name, t0 / number.unit)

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
        values = _resampled_values(self._reader.contents.values(vector), unit, result)
        new = replace_dataset(self._file, original, values.dtype, axis, samples)
        new[...] = values.reshape(new.shape)

    def _set(self, name: str, key: str | None, value: float) -> None:
        """Change a number that is an attribute or a small dataset, in its type where it fits."""
        file, original = self._file, self._reader.datasets.get(name) or self._reader.file[name]
        if key is None:
            old = np.asarray(original[()])
        else:
            old = np.asarray(original.attrs.get(key, value))
        new = _filled_like(old, value)
        fits = new.dtype == old.dtype
        if key is not None:
            file[name].attrs[key] = new
        elif fits and not (original.is_virtual or original.external):
            file[name][...] = new
        else:
            del file[name]
            file.create_dataset(name, data=new, track_times=False).attrs.update(original.attrs)


def _is_whole(value: float) -> bool:
    return abs(value - round(value)) < 1e-9 * abs(value)


def _filled_like(old: Array, value: float) -> Array:
    """The value in the old one's shape, and in its type if that can hold it."""
    if old.dtype.kind == "f":
        return np.full_like(old, value)
    if old.dtype.kind in "iu" and _is_whole(value):
        return np.full_like(old, round(value))
    return np.full(old.shape, value, np.float64)


def _resampled_values(old: Array, unit: float | None, result: Result) -> Array:
    """An even vector's values at the new samples, in its own type if that can hold them."""
    step, samples = _new_step(old, unit, result), result.axis.samples
    moved = 0.0
    if unit and result.new_start:
        moved = (result.axis.start - result.gather.axis.start) / unit
    values: Array = float(old[0]) + moved + step * np.arange(samples)
    if old.dtype.kind == "f":
        return values.astype(old.dtype)
    is_in_range = abs(int(old[0]) + step * samples) < np.iinfo(old.dtype).max
    if _is_whole(step) and is_in_range and not moved:
        return (int(old[0]) + round(step) * np.arange(samples)).astype(old.dtype)
    return values


def _new_step(old: Array, unit: float | None, result: Result) -> float:
    if unit and result.new_interval:
        return result.axis.spacing / unit
    step = float(old[-1] - old[0]) / (old.size - 1)
    only_counts_samples = step == 1 and old[0] in (0, 1)
    if only_counts_samples:
        return step
    return step * result.stretch
