"""Opening an input as whatever its content says it is."""

import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from tdtcli.errors import Notes, TdtError, UsageError
from tdtcli.formats import provenance
from tdtcli.formats.base import Match, Reader, Source
from tdtcli.formats.registry import FORMATS, Format, by_suffix
from tdtcli.options.settings import Hints
from tdtcli.options.spelling import option

_OF_SOME_FORMATS = ("samples", "datasets", "time_axis", "columns")  # the hints that others ignore

_TO_NPY = "numpy.save the array"
_WITH_OBSPY = "Convert it with ObsPy: obspy.read(NAME).write(NEW, format='{}')"
_WITH_IMPDAR = (
    "Convert it with ImpDAR: numpy.save(NEW, impdar.lib.load.load('{}', [NAME])[0].data.T). "
    "Then pass its interval as {{dt}}"
)
_UNPACK = "Unpack or export it first"
_KNOWN = (
    (
        rb"CDF[\x01\x02\x05]",
        "NetCDF-3",
        "Convert it with nccopy -k nc4, or save it with xarray's format='NETCDF4'",
    ),
    (rb"MATLAB 5\.0 MAT-file", "a MATLAB v5 file (as -v6 and -v7 write)", "Save it with -v7.3"),
    (rb"MS\x03", "miniSEED 3", "Convert it to miniSEED 2, for instance with mseedconvert -F 2"),
    (
        rb"(?: +-?[\d.]+(?:[eE][-+]?\d+)?){5}\r?\n(?s:.{0,1100})(?:-12345\.0+ +){3}",
        "alphanumeric SAC",
        _WITH_OBSPY.format("SAC"),
    ),
    (
        rb"TIMESERIES \S+, \d+ samples, ",
        "ObsPy's SLIST or TSPAIR text",
        _WITH_OBSPY.format("MSEED"),
    ),
    (
        rb"\x80[\x02-\x05](?:\x95|c[a-z_])",
        "a Python pickle, which tdt never loads",
        f"Load it yourself, and {_TO_NPY}",
    ),
    (
        # A tape's label, or the general header: a format code, and a date in decimal digits.
        rb"(?s:.{4}SD\d\.\d(?:RECORD|FIXREC)|..[\x80\x90][\x15\x22\x24\x36\x38\x42\x44\x48\x58\x80]"
        rb".{6}[\x00-\x99].[\x00-\x99][\x00-\x23][\x00-\x59]{2})",
        "SEG-D",
        "Export it as SEG-Y with the recorder's software. ObsPy converts Fairfield's files: "
        "obspy.read(NAME).write(NEW, format='MSEED')",
    ),
    (
        # Its tag, the header's size, the samples in a scan, and their bits.
        rb"(?s:\xff[\x00-\x0f](?!\0\0)..(?!\0\0)..[\x08\x10\x20]\0)",
        "GSSI's DZT",
        _WITH_IMPDAR.format("gssi"),
    ),
    (
        # In float32: trace number 1, four other values, and 2 or 4 bytes to a sample.
        rb"(?s:\0\0\x80\x3f.{4}\0.{2}[\x41-\x47].{8}\0\0[\0\x80]\x40)",
        "Sensors & Software's DT1",
        _WITH_IMPDAR.format("pe"),
    ),
    (rb"PAR1", "Parquet", "Save it with to_csv, or as .npy"),
    (rb"\x0e\x03\x13\x01", "HDF4", "Convert it with h4toh5"),
    (rb"\x1f\x8b", "packed with gzip", _UNPACK),
    (rb"PK\x03\x04", "packed with zip (as .npz and .xlsx are)", _UNPACK),
    (rb"\xfd7zXZ", "packed with xz", _UNPACK),
)


@contextmanager
def open_reader(
    path: Path | None, hints: Hints, notes: Notes, strict: bool = True
) -> Iterator[Reader]:
    """Open a file, or standard input for None. With `strict`, an unused hint is an error."""
    with closing(Source(path)) as source:
        if not source.window(4096).size:
            raise TdtError(f"{source.name} is empty. Check the step that should have written it.")
        entry = FORMATS[hints.format or _detect(source, hints)]
        if strict:
            _refuse_unused_hints(hints, entry, source.name)
        with closing(entry.reader(source, hints, notes)) as reader:
            if source.path and (history := provenance.read_sidecar(source.path, notes)):
                reader.history, reader.has_sidecar = history, True
            yield reader


def _refuse_unused_hints(hints: Hints, entry: Format, name: str) -> None:
    for hint in _OF_SOME_FORMATS:
        if getattr(hints, hint) not in (None, ()) and hint not in entry.hints:
            unused = option(Hints.OPTIONS[hint].flag_name or hint)
            raise UsageError(
                f"{name} is {entry.label}, where {unused} means nothing. Leave it out."
            )


def _detect(source: Source, hints: Hints) -> str:
    """The name of a file's format: by its content, and by its suffix only where that is unsure."""
    foreign = foreign_format(source.peek(0, 4096))
    if foreign and not _is_su_or_sac(source, replace(hints, samples=None)):
        raise TdtError(f"{source.name} {foreign}")
    possible = []
    for name, match in _matches(source, hints):
        if match == Match.SURE:
            return name
        if match == Match.MAYBE:
            possible.append(name)
    # Where nothing is sure, a reader's own complaint says most about what is wrong.
    suggested = by_suffix(Path(source.name).suffix)
    if possible and suggested not in possible:
        return possible[0]
    if suggested:
        return suggested
    labels = ", ".join(entry.label for entry in FORMATS.values())
    raise TdtError(
        f"{source.name} is not in a format that tdt recognises ({labels}), or is cut short. If it "
        "is one of these, pass --format; for bare float32 samples, --format raw and "
        f"{option('samples')}."
    )


def _matches(source: Source, hints: Hints) -> Iterator[tuple[str, Match]]:
    """How well the file matches each format whose marker it has."""
    start = source.peek(0, 2**16 + 8)
    for name, entry in FORMATS.items():
        if re.match(entry.marker, start):
            yield name, entry.reader.match(source, hints)


def _is_su_or_sac(source: Source, hints: Hints) -> bool:
    """These start with numbers, which could spell the marks of any other format."""
    return any(FORMATS[name].reader.match(source, hints) == Match.SURE for name in ("su", "sac"))


def foreign_format(start: bytes) -> str | None:
    """If these first bytes are of a format that tdt cannot read, its name and how to convert it."""
    for magic, name, remedy in _KNOWN:
        if re.match(magic, start):
            return f"is {name}. {remedy.format(dt=option('dt'))}."
    return None
