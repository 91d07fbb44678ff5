"""The table of formats. A new format is one more entry."""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tdtcli.formats.base import Reader, Writer


@dataclass(frozen=True)
class Format:
    label: str
    suffixes: tuple[str, ...]
    reader_name: str
    writer_name: str
    hints: tuple[str, ...] = ()  # the options that its reader understands
    needs_seek: bool = False  # to be written
    is_binary: bool = True
    binary_suffix: str = ""  # of a second file, which holds the samples

    @property
    def usual_suffix(self) -> str:
        return (*self.suffixes, ".bin")[0]

    @property
    def reader(self) -> "type[Reader]":
        reader: type[Reader] = resolve_name(f"tdtcli.formats.{self.reader_name}")
        return reader

    @property
    def writer(self) -> "type[Writer]":
        writer: type[Writer] = resolve_name(f"tdtcli.formats.{self.writer_name}")
        return writer


# In the order of detection: those with the surest signature first.
FORMATS = {
    "npy": Format(
        "NumPy", (".npy",), "npy:NpyReader", "npy:NpyWriter", ("time_axis",), needs_seek=True
    ),
    "hdf5": Format(
        "HDF5",
        (".h5", ".hdf5", ".hdf", ".asdf"),
        "hdf5.reader:Hdf5Reader",
        "hdf5.writer:Hdf5Writer",
        ("datasets", "time_axis"),
        needs_seek=True,
    ),
    "rsf": Format(
        "RSF",
        (".rsf",),
        "rsf:RsfReader",
        "rsf:RsfWriter",
        ("time_axis",),
        needs_seek=True,
        binary_suffix="@",
    ),
    "sac": Format("SAC", (".sac",), "sac:SacReader", "sac:SacWriter"),
    "mseed": Format("miniSEED", (".mseed", ".miniseed"), "mseed:MseedReader", "mseed:MseedWriter"),
    "text": Format(
        "text",
        (".txt", ".csv", ".tsv", ".asc", ".ascii"),
        "text.reader:TextReader",
        "text.writer:TextWriter",
        ("time_axis", "columns", "samples"),
        is_binary=False,
    ),
    "segy": Format(
        "SEG-Y",
        (".segy", ".sgy"),
        "seismic.segy_reader:SegyReader",
        "seismic.segy_writer:SegyWriter",
        ("samples",),
    ),
    "su": Format(
        "SU", (".su",), "seismic.su_reader:SuReader", "seismic.su_writer:SuWriter", ("samples",)
    ),
    # It has no signature, and no suffix is its alone.
    "raw": Format(
        "raw binary",
        (),
        "raw:RawReader",
        "raw:RawWriter",
        ("samples", "time_axis"),
        needs_seek=True,
    ),
}


def by_suffix(suffix: str) -> str | None:
    return next((name for name, entry in FORMATS.items() if suffix.lower() in entry.suffixes), None)
