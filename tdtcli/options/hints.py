"""What the user says of an input file, where detection cannot tell."""

from dataclasses import dataclass
from typing import Annotated

from tdtcli.options.declaration import Option, check_values
from tdtcli.options.kinds import Choice, Text, Whole

_ALL = ("forward", "inverse", "info", "calibrate", "compare", "plot")


@dataclass(frozen=True)
class Hints:
    format: Annotated[
        str | None, Option(Text("FORMAT"), "The input's format.", _ALL, default_text="by content")
    ] = None
    endian: Annotated[
        str | None,
        Option(
            Choice(("big", "little")),
            "The byte order of SU or SEG-Y input, or of new SU or SAC.",
            _ALL,
            default_text="by content",
        ),
    ] = None
    samples: Annotated[
        int | None,
        Option(
            Whole(most=2**24),
            "Samples a trace, where SU or SEG-Y headers are wrong.",
            _ALL,
            stamp_code=15,
        ),
    ] = None
    datasets: Annotated[
        tuple[str, ...],
        Option(
            Text("GLOB", repeats=True),
            "The HDF5 datasets that hold traces; may be repeated.",
            _ALL,
            default_text="by layout",
            flag_name="dataset",
        ),
    ] = ()
    time_axis: Annotated[
        int | None,
        Option(
            Whole("AXIS", least=-64),
            "The axis of an HDF5 or .npy array along which time runs.",
            _ALL,
            stamp_code=16,
            default_text="the one along which every trace starts at rest",
        ),
    ] = None
    starts_late: bool = False  # --t0 says so, and the traces then need not start at rest

    def __post_init__(self) -> None:
        check_values(self)
