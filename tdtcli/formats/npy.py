"""NumPy's .npy: one array, no time axis of its own, and never unpickled."""

import warnings

from numpy.lib import format as npy

from tdtcli.errors import Notes, TdtError
from tdtcli.formats.base import Match, Result
from tdtcli.formats.source import Source
from tdtcli.formats.stored import ArrayReader, ArrayWriter, Stored
from tdtcli.options.hints import Hints


class NpyReader(ArrayReader):
    format = "npy"

    @classmethod
    def match(cls, source: Source, hints: Hints) -> Match:
        return Match.SURE if source.peek(0, 6) == npy.MAGIC_PREFIX else Match.NO

    def __init__(self, source: Source, hints: Hints, notes: Notes) -> None:
        super().__init__(source, hints, notes)
        path = source.on_disk()
        try:
            with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
                is_first = npy.read_magic(file) == (1, 0)
                read_header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
                shape, is_fortran, dtype = read_header(file)
                array = Stored(shape, dtype, is_fortran, file.tell())
            if dtype.hasobject or array.end > path.stat().st_size:
                raise ValueError("it is cut short, or holds Python objects")
        except Exception as error:  # NumPy's header parser raises many kinds
            raise TdtError(
                f"{self.name} is not a whole .npy array of numbers ({error}). Save it again with "
                "numpy.save."
            ) from None
        if dtype.kind not in "iufc" or min(shape, default=0) < 1:
            raise TdtError(
                f"{self.name} holds {dtype} of shape {shape}, not traces. Save an array of numbers."
            )
        self._begin(path, array)


class NpyWriter(ArrayWriter):
    label = ".npy"

    def _storage(self, usual: Stored) -> Stored:
        return self._as_in_input(usual)

    def _write_header(self, array: Stored, result: Result) -> None:
        # NumPy leaves room in it for the first dimension to grow.
        header = {"descr": array.dtype.str, "fortran_order": array.is_fortran, "shape": array.shape}
        npy.write_array_header_1_0(self.file, header)
