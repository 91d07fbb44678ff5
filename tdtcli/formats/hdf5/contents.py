"""The arrays of an HDF5 file, and the metadata on each one's time axis."""

import posixpath
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from tdtcli.evidence import names
from tdtcli.evidence.metadata import (
    AxisMetadata,
    NamedNumber,
    Vector,
    is_marked_as_time,
    numbers_among,
    possible_starts,
    text,
    unit_among,
)
from tdtcli.formats.hdf5.opening import H5PY_ERRORS
from tdtcli.formats.hdf5.packing import Packing
from tdtcli.traces import MAX_SAMPLES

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
            self._vectors[name] = self._read_vector(name)
        return self._vectors[name]

    def _read_vector(self, name: str) -> Vector | None:
        dataset = self.datasets.get(name)
        if dataset is None or dataset.dtype.kind == "c" or has_no_values(dataset):
            return None
        if not 1 < dataset.size == max(dataset.shape) <= MAX_SAMPLES:
            return None
        is_time_scale = dataset.is_scale and names.is_plainly_time(posixpath.basename(name))
        is_time = is_marked_as_time(dataset.attrs) or bool(is_time_scale)
        vector = Vector.of(name, self.values(name), unit_among(dataset.attrs), is_time)
        return vector if vector.ramp or vector.rank else None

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
        dataset = self.datasets[name]
        scales, decode = scales_of(dataset), Packing.of(dataset).decode
        dimensions = list(enumerate(self._axis_names(name)))
        dimensions += [(n, posixpath.basename(scale)) for n, scale in scales]
        starts = [start for holder in _lineage(name) for start in self._starts_on(holder)]
        return AxisMetadata(
            name=f"{name} in {self._name}",
            shape=dataset.shape,
            read=lambda index: decode(dataset[index]),
            dimensions=dimensions,
            vectors=self._vectors_near(name, scales),
            numbers=self._numbers_near(name),
            other_times=starts + self._starts,
        )

    def _numbers_near(self, name: str) -> list[NamedNumber]:
        """The numbers on a dataset and above it. A nearer one hides others of its name."""
        numbers: list[NamedNumber] = []
        for distance, holder in enumerate(_lineage(name)):
            hidden = {number.label for number in numbers}
            own = [number for number in self.numbers(holder) if number.label not in hidden]
            numbers += [number._replace(distance=distance) for number in own]
        return numbers

    def _vectors_near(self, name: str, scales: list[tuple[int, str]]) -> list[Vector]:
        """A dataset's scales, and the vectors above it that are as long as one of its axes."""
        shape, nearby = self.datasets[name].shape, [scale for _, scale in scales]
        for holder in _lineage(name):
            for size in set(shape):
                nearby += self._vectors_in(holder, size)
        others = [other for other in dict.fromkeys(nearby) if other != name]
        return list(filter(None, (self._placed(other, shape, scales) for other in others)))

    def _axis_names(self, name: str) -> list[str]:
        """The names that an attribute gives to a dataset's axes, or none.

        Each writer has its own attribute for that. So beside the usual ones, any on the dataset or
        above it counts if it has one name for each axis, of which one is time.
        """
        dataset = self.datasets[name]
        for key in _LABELS:
            if key in dataset.attrs and len(labels := np.ravel(dataset.attrs[key])) == dataset.ndim:
                return list(map(text, labels))
        if dataset.ndim < 2:
            return []
        for holder in _lineage(name):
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
            is_of_another_dimension = len(own) > 1 or dataset.is_scale
            if is_of_another_dimension and not vector.rank:
                return None
        return vector._replace(axes=axes)
