"""A plain copy of a dataset in a temporary file, for chunks that cut across its traces.

A solver appends one chunk a time step. Every slab of traces would then unpack all of them, and the
time would grow with the square of the size. Through the copy, each is unpacked and packed once.
"""

import itertools
import math
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from tdtcli.arrays import Array
from tdtcli.errors import TdtError
from tdtcli.formats.slabs import Index
from tdtcli.formats.stored import Stored

_BLOCK_BYTES = 8 << 20


def is_needed(dataset: Any, slabs: Iterable[Index]) -> bool:
    """Whether these slabs would unpack the dataset more than twice over."""
    if not dataset.chunks:
        return False

    def chunks_under(index: Iterable[slice]) -> int:
        sides = zip(index, dataset.chunks, strict=True)
        return math.prod(-(-part.stop // size) - part.start // size for part, size in sides)

    whole = [slice(0, size) for size in dataset.shape]
    return sum(map(chunks_under, slabs)) > 2 * chunks_under(whole)


class Staged:
    """Stands in for the dataset's rows from `skip` on, and is indexed as the dataset is."""

    def __init__(self, dataset: Any, skip: int) -> None:
        self._dataset, self._skip = dataset, skip
        self._array = Stored(dataset.shape, dataset.dtype)
        with self._on_disk():
            self._file = tempfile.TemporaryFile()  # noqa: SIM115 - see close

    def __getitem__(self, index: Index) -> Array:
        with self._on_disk():
            self._file.flush()
            return self._array.read(self._file, index)

    def __setitem__(self, index: Index, slab: Array) -> None:
        with self._on_disk():
            self._array.write(self._file, index, slab)

    def load(self) -> None:
        for index in self._whole_chunks():
            self[index] = self._dataset[index]

    def save(self) -> None:
        for index in self._whole_chunks():
            self._dataset[index] = self[index]

    def close(self) -> None:
        with suppress(OSError):  # it is deleted, so what could not be written is no loss
            self._file.close()

    def _whole_chunks(self) -> Iterator[Index]:
        shape, steps = self._dataset.shape, list(self._dataset.chunks)
        for axis in reversed(range(len(shape))):
            room = max(1, _BLOCK_BYTES // (math.prod(steps) * self._dataset.dtype.itemsize))
            steps[axis] = min(steps[axis] * room, shape[axis])
        sides = [
            [
                slice(max(start, first), min(start + step, size))
                for start in range(first // step * step, size, step)
            ]
            for size, step, first in itertools.zip_longest(shape, steps, [self._skip], fillvalue=0)
        ]
        return itertools.product(*sides)

    @contextmanager
    def _on_disk(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise TdtError(
                f"The chunks of {self._dataset.name} cut across its traces, so it goes through "
                f"temporary files of up to {2e-6 * self._array.end:,.0f} MB, and that failed "
                f"({error.strerror}). Set TMPDIR to a folder with that much room."
            ) from None
