"""What the user says of an input file, where detection cannot tell."""

from dataclasses import dataclass
from typing import Annotated

from tdtcli.options.declaration import TRANSFORMS, Option, check_values
from tdtcli.options.values import Choice, Text, Whole

_ALL = (*TRANSFORMS, "info", "calibrate", "compare", "plot")


@dataclass(frozen=True)
class Hints:
    format: Annotated[
        str | None,
        Option(Text("FORMAT"), "The input's format.", _ALL, default_text="found from the content"),
    ] = None
    endian: Annotated[
        str | None,
        Option(
            Choice(("big", "little")),
            "The byte order of SU or raw input, or of SU, SAC or raw output from another format.",
            _ALL,
            default_text="found from the content",
        ),
    ] = None
    samples: Annotated[
        int | None,
        Option(
            Whole(most=2**24),
            "The number of samples in each trace, for raw input, for text with one trace after "
            "another, or where SU or SEG-Y headers are wrong.",
            _ALL,
            stamp_code=15,
        ),
    ] = None
    datasets: Annotated[
        tuple[str, ...],
        Option(
            Text("GLOB", repeats=True),
            "The HDF5 datasets that hold the traces. You can give this more than once.",
            _ALL,
            default_text="found from the file's layout",
            flag_name="dataset",
        ),
    ] = ()
    time_axis: Annotated[
        int | None,
        Option(
            Whole("AXIS", least=-64),
            "The axis along which time runs, in NumPy's order; for text, 0 is down the lines.",
            _ALL,
            stamp_code=16,
            default_text="what the file says, or else the last unless that cannot be time",
        ),
    ] = None
    columns: Annotated[
        str | None,
        Option(
            Text("LIST"),
            "The columns of a text file that hold traces, by name or from 1, as in 2,4-9 or vx,vz.",
            _ALL,
            default_text="all but times, row numbers and constants",
        ),
    ] = None
    is_double: bool = False  # a solver's parameters say that raw samples are float64
    given_dt: float | None = None  # these two overrule the file, so its doubts need no warning
    given_t0: float | None = None
    is_source: bool = False  # a wavelet, which need not start at rest
    is_observed: bool = False  # field data, whose samples say nothing about their time axis

    def __post_init__(self) -> None:
        check_values(self)
