"""The arrays of an HDF5 file, and the clues that it holds to each one's time axis."""

import posixpath
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from tdtcli.evidence import names
from tdtcli.evidence.clues import (
    Clues,
    NamedNumber,
    Vector,
    is_marked_as_time,
    numbers_among,
    possible_starts,
    text,
    unit_among,
)
from tdtcli.formats.hdf5.packing import Packing
from tdtcli.traces import MAX_SAMPLES

Datasets = dict[str, Any]  # by absolute name; only those that hold numbers
_LABELS = ("DIMENSION_LABELS", "_ARRAY_DIMENSIONS", "dimensions", "dims")


def has_no_values(dataset: Any) -> bool:
    return text(dataset.attrs.get("NAME")).startswith("This is a netCDF dimension but not")


def scales_of(dataset: Any) -> list[tuple[int, str]]:
    if "DIMENSION_LIST" not in dataset.attrs:
        return []
    return [(n, scale.name) for n, axis in enumerate(dataset.dims) for scale in axis.values()]


def _lineage(name: str) -> Iterator[str]:
    yield name
    while name != "/":
        yield (name := posixpath.dirname(name))


class Contents:
    """The datasets of a file, and its clues to their time axes, read once for each group."""

    def __init__(self, file: Any, datasets: Datasets, name: str) -> None:
        self.file, self.datasets, self._name = file, datasets, name
        self._numbers: dict[str, list[NamedNumber]] = {}
        self._vectors: dict[str, Vector | None] = {}
        self._starts_by_holder: dict[str, list[tuple[str, float]]] = {}
        self._nearby: dict[tuple[str, int], list[str]] = {}
        self._members: dict[tuple[str, int], list[str]] = defaultdict(list)  # by group and size
        for member, dataset in datasets.items():
            self._members[posixpath.dirname(member), dataset.size].append(member)

    def vector(self, name: str) -> Vector | None:
        """The dataset as a clue, if it has one axis, and rises evenly or is called time."""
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
                self._vectors[name] = vector if vector.ramp or vector.rank else None
        return self._vectors[name]

    def values(self, name: str) -> Any:
        stored, packing = self.datasets[name][()].ravel(), Packing.of(self.datasets[name])
        return packing.decode(stored, np.float64) if packing.changes_values else stored

    def numbers(self, holder: str) -> list[NamedNumber]:
        """The clues among an object's attributes, and among a group's datasets of one value."""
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

    def clues(self, name: str) -> Clues:
        dataset, numbers, seen = self.datasets[name], list[NamedNumber](), set[str]()
        shape, scales, decode = dataset.shape, scales_of(dataset), Packing.of(dataset).decode
        labels: Any = next((np.ravel(dataset.attrs[k]) for k in _LABELS if k in dataset.attrs), [])
        dimensions = [
            (n, text(label)) for n, label in enumerate(labels) if len(labels) == len(shape)
        ]
        dimensions += [(n, posixpath.basename(scale)) for n, scale in scales]
        nearby = [scale for _, scale in scales]
        for distance, holder in enumerate(_lineage(name)):
            own = [n for n in self.numbers(holder) if n.label not in seen]  # a nearer one hides it
            numbers += [number._replace(distance=distance) for number in own]
            seen |= {number.label for number in own}
            nearby += [other for size in set(shape) for other in self._vectors_in(holder, size)]
        vectors = [self._placed(v, shape, scales) for v in dict.fromkeys(nearby) if v != name]
        return Clues(
            f"{name} in {self._name}",
            shape,
            lambda index: decode(dataset[index]),
            dimensions,
            [vector for vector in vectors if vector],
            numbers,
            [start for holder in _lineage(name) for start in self._starts_on(holder)]
            + self._starts,
        )

    def _starts_on(self, holder: str) -> list[tuple[str, float]]:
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
            for _, value in possible_starts(
                {posixpath.basename(name): dataset[()]}, unit_among(dataset.attrs)
            )
        )
        return list(islice(starts, 8))

    def _vectors_in(self, group: str, size: int) -> list[str]:
        if (group, size) not in self._nearby:
            self._nearby[group, size] = list(
                filter(self.vector, self._members.get((group, size), ()))
            )
        return self._nearby[group, size]

    def _placed(
        self, name: str, shape: tuple[int, ...], scales: list[tuple[int, str]]
    ) -> Vector | None:
        """A vector's clue, with the axes of a dataset of this shape along which it may run."""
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
