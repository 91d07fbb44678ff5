"""The table of formats. A new format is one more entry."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from tdtcli.formats.base import Reader, Writer


class Format(NamedTuple):
    """One format. Its reader and its writer are imported only when they are used."""

    label: str
    suffixes: tuple[str, ...]
    reader_name: str
    writer_name: str  # empty for a format that is only read
    hints: tuple[str, ...] = ()  # the options that its reader understands
    needs_seek: bool = False  # to be written
    is_binary: bool = True
    # A pattern that the start of every such file matches. Without it, the reader is not imported.
    marker: bytes = b""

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
        "NumPy",
        (".npy",),
        "arrays:NpyReader",
        "arrays:NpyWriter",
        ("time_axis",),
        needs_seek=True,
        marker=rb"\x93NUMPY",
    ),
    "hdf5": Format(
        "HDF5",
        (".h5", ".hdf5", ".hdf", ".asdf"),
        "hdf5.reader:Hdf5Reader",
        "hdf5.writer:Hdf5Writer",
        ("datasets", "time_axis"),
        needs_seek=True,
        marker=rb"(?s)(.{512})*?\x89HDF",
    ),
    "rsf": Format(
        "RSF",
        (".rsf",),
        "rsf:RsfReader",
        "rsf:RsfWriter",
        ("time_axis",),
        needs_seek=True,
        marker=rb"[^\0=]{0,4095}+=",
    ),
    # The marker is -12345, the value of an undefined word, in either byte order.
    "sac": Format(
        "SAC",
        (".sac",),
        "sac:SacReader",
        "sac:SacWriter",
        marker=rb"(?s).{0,632}?(\xe4@\xc6|\xc6@\xe4)",
    ),
    "mseed": Format(
        "miniSEED",
        (".mseed", ".miniseed"),
        "mseed:MseedReader",
        "mseed:MseedWriter",
        marker=rb"[\d \0]{6}[DRQMV ]",
    ),
    "seg2": Format("SEG-2", (".sg2", ".seg2"), "seg2:Seg2Reader", "", marker=rb"U:|:U"),
    "text": Format(
        "text",
        (".txt", ".csv", ".tsv", ".asc", ".ascii"),
        "text.reader:TextReader",
        "text.writer:TextWriter",
        ("time_axis", "columns", "samples"),
        is_binary=False,
        # Only UTF-32, which has a byte order mark, has three zero bytes in a row.
        marker=rb"(?s)(\xff\xfe|\0\0\xfe\xff|(?!.{0,240}?\0\0\0))",
    ),
    "segy": Format(
        "SEG-Y",
        (".segy", ".sgy"),
        "seismic.segy_reader:SegyReader",
        "seismic.segy_writer:SegyWriter",
        ("samples",),
    ),
    "su": Format("SU", (".su",), "seismic.su:SuReader", "seismic.su:SuWriter", ("samples",)),
    # It has no signature, and no suffix is its alone.
    "raw": Format(
        "raw binary",
        (),
        "arrays:RawReader",
        "arrays:RawWriter",
        ("samples", "time_axis"),
        needs_seek=True,
    ),
}


def by_suffix(suffix: str) -> str | None:
    return next((name for name, entry in FORMATS.items() if suffix.lower() in entry.suffixes), None)
