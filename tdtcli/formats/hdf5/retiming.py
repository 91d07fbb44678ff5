"""Making whatever describes the time axis in a copied HDF5 file true of its new traces."""

from typing import Any

import numpy as np

from tdtcli.errors import UsageError
from tdtcli.evidence.clues import text
from tdtcli.formats.base import Result
from tdtcli.formats.hdf5.contents import has_no_values
from tdtcli.formats.hdf5.reader import ATTRIBUTE, Hdf5Reader
from tdtcli.formats.hdf5.replacement import replace_dataset
from tdtcli.formats.solver_marks import GPRMAX_INTERVAL, GPRMAX_OFFSET
from tdtcli.units import listed


def _sharing(reader: Hdf5Reader) -> list[str]:
    """The arrays that are left out and have no time axis of their own."""
    own = set(reader.layout.others)
    return [name for name in reader.left_out if name not in own]


def check_resampling(reader: Hdf5Reader, name: str, result: Result) -> None:
    if result.shift and "t0" in reader.layout.traces.get(name, ()):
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


class Retiming:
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
        if result.shift:
            self._set_start(name, result.axis.t0 or 0.0)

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

    def _set_start(self, name: str, t0: float) -> None:
        number = self._reader.selected[name].start
        if number is None or not number.unit:
            self._set(name, "t0", t0)
        else:
            holder, key = number.place
            self._set(name if key and self._is_shared else holder, key, t0 / number.unit)

    def _resample(self, vector: str, unit: float | None, result: Result) -> None:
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
        elif not (step == 1 and old[0] in (0, 1)):  # which only counts the samples
            step *= result.stretch
        moved = 0.0
        if unit and result.shift:
            moved = ((result.axis.t0 or 0.0) - (result.gather.axis.t0 or 0.0)) / unit
        is_whole = old.dtype.kind in "iu" and abs(step - round(step)) < 1e-9 * step and not moved
        if is_whole and abs(int(old[0]) + step * samples) < np.iinfo(old.dtype).max:
            values, dtype = int(old[0]) + round(step) * np.arange(samples), old.dtype
        else:
            values = float(old[0]) + moved + step * np.arange(samples)
            dtype = old.dtype if old.dtype.kind == "f" else np.dtype(np.float64)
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
