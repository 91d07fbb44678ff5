"""What an HDF5 file holds: its arrays, NetCDF's packed values, and the metadata on each time axis.

Files and datasets are opened without disturbing them or any other file.
"""

import errno
import os
import posixpath
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from tdtcli.errors import Notes, TdtError
from tdtcli.evidence import names
from tdtcli.evidence.metadata import (
    AxisMetadata,
    NamedNumber,
    Vector,
    is_marked_as_time,
    numbers_among,
    possible_starts,
    scalar,
    text,
    unit_among,
)
from tdtcli.formats.base import as_floats
from tdtcli.traces import MAX_SAMPLES, Array

# What h5py raises for a file that is damaged or cannot be written.
H5PY_ERRORS = (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError)
_PUT_BACK = "Put that file back beside it."
_DEEPEST = 8  # levels of virtual datasets; more are taken for a loop


def open_file(path: str | Path, writable: bool, locking: bool) -> Any:
    from h5py import File, h5f, h5p

    access = h5p.create(h5p.FILE_ACCESS)
    access.set_file_locking(locking, True)
    access.set_fclose_degree(h5f.CLOSE_STRONG)
    # HDF5's sieve buffer would move 64 kB for each short run of a slab whose time axis is not last.
    access.set_sieve_buf_size(0)
    mode = h5f.ACC_RDWR if writable else h5f.ACC_RDONLY
    return File(h5f.open(os.fsencode(path), mode, fapl=access))


def open_to_read(path: Path, name: str, notes: Notes) -> Any:
    """Open a file, with a warning if its writer still has it locked."""
    try:
        return open_file(path, writable=False, locking=True)
    except OSError as error:
        file = _open_unlocked(path, name)  # some file systems have no locks
        if error.errno in (errno.EAGAIN, errno.EACCES):
            notes.add(
                "locked",
                f"{name} is locked by a program that is writing it, so it may be incomplete. If "
                "that run has not finished, repeat this when it has.",
            )
        return file


def _open_unlocked(path: Path, name: str) -> Any:
    try:
        return open_file(path, writable=False, locking=False)
    except OSError as error:
        # Files in the newest layout are flagged while open for writing, and may be half-written.
        if "already open for write" not in str(error):
            raise
        raise TdtError(
            f"{name} is locked by its writer, or was never closed, and HDF5 will not open it. "
            "Wait for that run to finish; if it has crashed, mend the file with `h5clear -s`."
        ) from None


def numeric_datasets(file: Any, path: Path, name: str, notes: Notes) -> dict[str, Any]:
    """Each array of numbers in the file itself, once; links are not followed."""
    from h5py import Dataset

    datasets = {}

    def visit(key: str | bytes, item: Any) -> None:
        if isinstance(item, Dataset) and item.dtype.kind in "iufc" and item.size:
            datasets["/" + os.fsdecode(key)] = item

    file.visititems(visit)
    # HDF5 looks for external storage in the current folder, which may hold another run's.
    for key in [key for key, dataset in datasets.items() if dataset.external]:
        stored = Path(datasets[key].external[0][0])
        if _storage(stored, path) == path.parent / stored:
            datasets[key] = _reopened_with_storage_beside(datasets[key], key)
        elif not stored.resolve().is_relative_to(path.resolve().parent):
            notes.add(
                "storage",
                f"{key} in {name} is stored in {stored}, which is not beside it, so the one in the "
                "current folder is read. Check that it belongs to this run.",
            )
    return datasets


def _reopened_with_storage_beside(dataset: Any, key: str) -> Any:
    """The dataset, opened so that its external storage is looked for beside its file."""
    from h5py import AttributeManager, Dataset, h5d, h5p

    file, keys = dataset.file, list(dataset.attrs)

    class Attributes(AttributeManager):  # type: ignore[misc]
        def __iter__(self) -> Iterator[str]:  # to list them, HDF5 would open it the usual way
            return iter(keys)

    dataset.id.close()
    beside = h5p.create(h5p.DATASET_ACCESS)
    beside.set_efile_prefix(b"${ORIGIN}")
    kind = type("Reopened", (Dataset,), {"attrs": property(Attributes)})
    return kind(h5d.open(file.id, os.fsencode(key), beside), readonly=True)


def _storage(stored: Path, holder: Path) -> Path:
    beside = holder.parent / stored
    if stored.is_file() and not beside.is_file():
        return stored
    return beside


def check_filters(dataset: Any, name: str) -> None:
    """Refuse a dataset whose compression filter is missing, which HDF5 would call damaged."""
    from h5py import h5z

    creation = dataset.id.get_create_plist()
    for code, _, _, label in map(creation.get_filter, range(creation.get_nfilters())):
        if not h5z.filter_avail(code):
            with suppress(ImportError):
                import_module("hdf5plugin")
        if not h5z.filter_avail(code):
            raise TdtError(
                f"{dataset.name} in {name} is compressed with HDF5 filter {code} "
                f"({label.decode(errors='replace')[:40] or 'no name'}), which is not installed. "
                "pip install hdf5plugin, or repack the file with h5repack -f GZIP=4."
            )


def other_files(
    file: Any, path: Path, datasets: dict[str, Any], needed: list[str], name: str
) -> tuple[Path, ...]:
    """List the other files that hold parts of this one.

    Those of the needed datasets must be whole, since HDF5 reads whatever is missing as zeros.
    """
    from h5py import ExternalLink

    files, needed_names = set(), set(needed)
    for key, dataset in datasets.items():
        for place, problem in _sources(dataset, path, 0):
            files.add(place)
            if problem and key in needed_names:
                raise TdtError(f"{key} in {name} {problem}")

    def visit(key: str, link: Any) -> None:
        if isinstance(link, ExternalLink):
            files.add(_linked(link.filename, path))

    file.visititems_links(visit)
    return tuple(place for place in files if place.is_file())


def _sources(dataset: Any, path: Path, depth: int) -> Iterator[tuple[Path, str]]:
    """The files that a dataset's values lie in, each with what is wrong with it."""
    left = dataset.nbytes
    for stored, offset, size in dataset.external or ():
        place = _storage(Path(stored), path)
        used = min(size, left)
        is_whole = not used or (place.is_file() and place.stat().st_size >= offset + used)
        if not is_whole:
            yield place, f"is stored in {stored}, which is missing or truncated. {_PUT_BACK}"
        elif depth and place.resolve() != Path(stored).resolve():
            yield (
                place,
                f"is virtual, and HDF5 finds {stored} only from {path.parent}. Run it there.",
            )
        yield place, ""
        left -= used
    mappings = dataset.virtual_sources() if dataset.is_virtual else ()
    for file_name, source in {(each.file_name, each.dset_name) for each in mappings}:
        place = path if file_name == "." else _linked(file_name, path)
        if "%b" in file_name + source:  # a pattern: the dataset is as long as the parts that exist
            yield from ((part, "") for part in place.parent.glob(place.name.replace("%b", "*")))
            continue
        problem = f"is virtual, and its source {source} in {file_name} is missing. {_PUT_BACK}"
        if place.is_file() and depth < _DEEPEST:
            with suppress(*H5PY_ERRORS), open_file(place, writable=False, locking=True) as file:
                yield from list(_sources(file[source], place, depth + 1))
                problem = ""
        yield place, problem


def _linked(file_name: str, holder: Path) -> Path:
    """Where HDF5 looks for a file that another names."""
    named = Path(file_name)
    if named.is_absolute():
        rest = Path(named.name)
    else:
        rest = named
    places = (holder.parent / named, holder.parent / rest, rest)
    return next((place for place in places if place.is_file()), places[0])


PACKING = ("scale_factor", "add_offset", "_Unsigned")
MISSING = ("_FillValue", "missing_value")
RANGES = ("valid_range", "valid_min", "valid_max", "actual_range")
# What NetCDF fills each type with, unless told otherwise. Bytes have no such value.
_UNWRITTEN = dict.fromkeys(("f4", "f8"), 9.969209968386869e36)
_UNWRITTEN |= {"i2": 1 - 2**15, "i4": 1 - 2**31, "i8": 2 - 2**63}
_UNWRITTEN |= {"u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2}


@dataclass(frozen=True)
class Packing:
    """How NetCDF's stored numbers stand for values, and which of them mean that one is missing."""

    scale: float = 1.0
    offset: float = 0.0
    missing: tuple[Any, ...] = ()
    is_unsigned: bool = False

    @classmethod
    def of(cls, dataset: Any) -> "Packing":
        attributes, unwritten = dataset.attrs, _UNWRITTEN.get(dataset.dtype.str[1:])
        if not len(attributes):
            return cls()
        fills = [np.ravel(attributes[key]) for key in MISSING if key in attributes]
        missing = [v for values in fills if values.dtype.kind in "iuf" for v in values if v == v]
        is_default = unwritten and "_FillValue" not in attributes and "DIMENSION_LIST" in attributes
        if is_default and (dataset.dtype.kind == "f" or dataset.fillvalue == unwritten):
            missing.append(unwritten)
        scale, offset = (scalar(attributes.get(key)) for key in PACKING[:2])
        is_unsigned = (
            dataset.dtype.kind == "i" and text(attributes.get("_Unsigned")).lower() == "true"
        )
        return cls(scale or 1.0, offset or 0.0, tuple(missing), is_unsigned)

    @property
    def changes_values(self) -> bool:
        return (self.scale, self.offset) != (1, 0) or self.is_unsigned

    def decode(self, stored: Array, dtype: Any = None) -> Array:
        """The values that are meant, with NaN for any that is missing."""
        if self.is_unsigned:
            values = stored.view(stored.dtype.str.replace("i", "u"))
        else:
            values = stored
        if dtype:
            values = values.astype(dtype)
        else:
            values = as_floats(values)
        with np.errstate(over="ignore"):
            if (self.scale, self.offset) != (1, 0):
                values = (values * np.float64(self.scale) + self.offset).astype(values.dtype)
            for fill in self.missing:
                is_fill = stored == (stored.dtype.type(fill) if stored.dtype.kind == "f" else fill)
                if is_fill.any():
                    values = np.where(is_fill, np.nan, values)
        return values


Datasets = dict[str, Any]  # by absolute name; only those that hold numbers
_LABELS = ("DIMENSION_LABELS", "_ARRAY_DIMENSIONS", "dimensions", "dims")
_MOST_AXES = 32


def has_no_values(dataset: Any) -> bool:
    return text(dataset.attrs.get("NAME")).startswith("This is a netCDF dimension but not")


def scales_of(dataset: Any) -> list[tuple[int, str]]:
    """The dimension scales that are attached to a dataset, each with its axis."""
    if "DIMENSION_LIST" not in dataset.attrs:
        return []
    return [(n, scale.name) for n, axis in enumerate(dataset.dims) for scale in axis.values()]


def _lineage(name: str) -> Iterator[str]:
    """An object's name, and those of the groups above it."""
    yield name
    while name != "/":
        yield (name := posixpath.dirname(name))


class Contents:
    """The datasets of a file, and the metadata on their time axes, read once for each group."""

    def __init__(self, file: Any, datasets: Datasets, name: str) -> None:
        self.file, self.datasets, self._name = file, datasets, name
        self._numbers: dict[str, list[NamedNumber]] = {}
        self._vectors: dict[str, Vector | None] = {}
        self._starts_by_holder: dict[str, list[tuple[str, float]]] = {}
        self._lists_by_holder: dict[str, list[list[str]]] = {}
        self._nearby: dict[tuple[str, int], list[str]] = {}
        self._members: dict[tuple[str, int], list[str]] = defaultdict(list)  # by group and size
        for member, dataset in datasets.items():
            self._members[posixpath.dirname(member), dataset.size].append(member)

    def vector(self, name: str) -> Vector | None:
        """The dataset as a vector, if it has one axis, and rises evenly or is called time."""
        if name not in self._vectors:
            dataset, self._vectors[name] = self.datasets.get(name), None
            if dataset is None or dataset.dtype.kind == "c" or has_no_values(dataset):
                return None
            if 1 < dataset.size == max(dataset.shape) <= MAX_SAMPLES:
                attributes, unit = dataset.attrs, unit_among(dataset.attrs)
                is_time = is_marked_as_time(attributes) or bool(
                    dataset.is_scale and names.is_plainly_time(posixpath.basename(name))
                )
                vector = Vector.of(name, self.values(name), unit, is_time)
                if vector.ramp or vector.rank:
                    self._vectors[name] = vector
                else:
                    self._vectors[name] = None
        return self._vectors[name]

    def values(self, name: str) -> Any:
        stored, packing = self.datasets[name][()].ravel(), Packing.of(self.datasets[name])
        if packing.changes_values:
            return packing.decode(stored, np.float64)
        return stored

    def numbers(self, holder: str) -> list[NamedNumber]:
        """The metadata among an object's attributes, and among a group's datasets of one value."""
        if holder not in self._numbers:
            attributes = (self.datasets.get(holder) or self.file[holder]).attrs
            numbers = numbers_among(attributes, holder)
            usual = unit_among(attributes, ("time_units", "time_unit"))
            for name in self._members.get((holder, 1), ()):
                dataset, key = self.datasets[name], posixpath.basename(name)
                if names.meaning_of(key):
                    unit = unit_among(dataset.attrs) or usual
                    numbers += filter(
                        None, [NamedNumber.named(key, dataset[()], unit, (name, None))]
                    )
            self._numbers[holder] = numbers
        return self._numbers[holder]

    def metadata(self, name: str) -> AxisMetadata:
        """The metadata on a dataset's time axis, from itself and from the groups above it."""
        dataset, numbers, seen = self.datasets[name], list[NamedNumber](), set[str]()
        shape, scales, decode = dataset.shape, scales_of(dataset), Packing.of(dataset).decode
        dimensions = list(enumerate(self._axis_names(name)))
        dimensions += [(n, posixpath.basename(scale)) for n, scale in scales]
        nearby = [scale for _, scale in scales]
        for distance, holder in enumerate(_lineage(name)):
            own = [n for n in self.numbers(holder) if n.label not in seen]  # a nearer one hides it
            numbers += [number._replace(distance=distance) for number in own]
            seen |= {number.label for number in own}
            nearby += [other for size in set(shape) for other in self._vectors_in(holder, size)]
        vectors = [self._placed(v, shape, scales) for v in dict.fromkeys(nearby) if v != name]
        return AxisMetadata(
            f"{name} in {self._name}",
            shape,
            lambda index: decode(dataset[index]),
            dimensions,
            [vector for vector in vectors if vector],
            numbers,
            [start for holder in _lineage(name) for start in self._starts_on(holder)]
            + self._starts,
        )

    def _axis_names(self, name: str) -> list[str]:
        """The names that an attribute gives to a dataset's axes, or none.

        Each writer has its own attribute for that. So beside the usual ones, any on the dataset or
        above it counts if it has one name for each axis, of which one is time.
        """
        dataset = self.datasets[name]
        for key in _LABELS:
            if key in dataset.attrs and len(labels := np.ravel(dataset.attrs[key])) == dataset.ndim:
                return list(map(text, labels))
        for holder in _lineage(name) if dataset.ndim > 1 else ():
            lists = [each for each in self._lists_with_time(holder) if len(each) == dataset.ndim]
            if len({tuple(map(names.is_time, each)) for each in lists}) == 1:
                return lists[0]
        return []

    def _lists_with_time(self, holder: str) -> list[list[str]]:
        """An object's attributes that are lists of names, of which exactly one is time."""
        if holder not in self._lists_by_holder:
            attributes, lists = (self.datasets.get(holder) or self.file[holder]).attrs, []
            for key in attributes:
                with suppress(*H5PY_ERRORS):  # h5py cannot read every type
                    values = np.ravel(attributes[key])
                    if values.dtype.kind in "OSU" and values.size <= _MOST_AXES:
                        lists.append(names.names_in(",".join(map(text, values))))
            self._lists_by_holder[holder] = [each for each in lists if names.has_one_time(each)]
        return self._lists_by_holder[holder]

    def _starts_on(self, holder: str) -> list[tuple[str, float]]:
        """The attributes of an object that may be the record's start."""
        if holder not in self._starts_by_holder:
            attributes = (self.datasets.get(holder) or self.file[holder]).attrs
            self._starts_by_holder[holder] = possible_starts(attributes)
        return self._starts_by_holder[holder]

    @cached_property
    def _starts(self) -> list[tuple[str, float]]:
        """A few of the datasets of one value that may be the record's start, wherever they lie."""
        starts = (
            (name, value)
            for name, dataset in self.datasets.items()
            if dataset.size == 1
            for _, value in possible_starts({posixpath.basename(name): dataset[()]})
        )
        return list(islice(starts, 8))

    def _vectors_in(self, group: str, size: int) -> list[str]:
        """A group's datasets of this size that may hold times."""
        if (group, size) not in self._nearby:
            self._nearby[group, size] = list(
                filter(self.vector, self._members.get((group, size), ()))
            )
        return self._nearby[group, size]

    def _placed(
        self, name: str, shape: tuple[int, ...], scales: list[tuple[int, str]]
    ) -> Vector | None:
        """A vector, with the axes of a dataset of this shape along which it may run."""
        if (vector := self.vector(name)) is None:
            return None
        dataset = self.datasets[name]
        axes = tuple(n for n, size in enumerate(shape) if size == dataset.size)
        if scales:
            own = {name, *(scale for _, scale in scales_of(dataset))}
            if shared := [n for n, scale in scales if scale in own and n in axes]:
                return vector.attached(*shared)
            if not vector.rank and (len(own) > 1 or dataset.is_scale):
                return None
        return vector._replace(axes=axes)
