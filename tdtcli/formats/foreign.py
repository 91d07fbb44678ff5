"""Formats that tdt does not read, so that a valid file is never called damaged."""

import re

_TO_NPY = "numpy.save the array"
_WITH_OBSPY = "Convert it with ObsPy: obspy.read(NAME).write(NEW, format='{}')"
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
    (rb"PAR1", "Parquet", "Save it with to_csv, or as .npy"),
    (rb"\x0e\x03\x13\x01", "HDF4", "Convert it with h4toh5"),
    (rb"\x1f\x8b", "packed with gzip", _UNPACK),
    (rb"PK\x03\x04", "packed with zip (as .npz and .xlsx are)", _UNPACK),
    (rb"\xfd7zXZ", "packed with xz", _UNPACK),
)


def foreign_format(start: bytes) -> str | None:
    """What a file that starts so is, and the way out."""
    found = (f"is {name}. {remedy}." for magic, name, remedy in _KNOWN if re.match(magic, start))
    return next(found, None)
