"""What the user says of an input file, where detection cannot tell."""

from dataclasses import dataclass
from typing import ClassVar

from tdtcli.options.declaration import TRANSFORMS, Option, check_values
from tdtcli.options.values import Choice, Text, Whole

_ALL = (*TRANSFORMS, "info", "calibrate", "compare", "plot")


_BY_CONTENT = "found from the content"
_BY_LAYOUT = "found from the file's layout"
_BY_CLUES = "what the file says, or else the last unless that cannot be time"
_ALL_TRACES = "all but times, row numbers and constants"

_HINTS = {
    # name              kind                        commands code  default in the help
    "format":    Option(Text("FORMAT"),             _ALL,    None, _BY_CONTENT),
    "endian":    Option(Choice(("big", "little")),  _ALL,    None, _BY_CONTENT),
    "samples":   Option(Whole(most=2**24),          _ALL,    15),
    "datasets":  Option(Text("GLOB", repeats=True), _ALL,    None, _BY_LAYOUT, flag_name="dataset"),
    "time_axis": Option(Whole("AXIS", least=-64),   _ALL,    16,   _BY_CLUES),
    "columns":   Option(Text("LIST"),               _ALL,    None, _ALL_TRACES),
}  # fmt: skip


@dataclass(frozen=True)
class Hints:
    """What the user says of an input file, where detection cannot tell."""

    OPTIONS: ClassVar = _HINTS

    format: str | None = None
    endian: str | None = None
    samples: int | None = None
    datasets: tuple[str, ...] = ()
    time_axis: int | None = None
    columns: str | None = None
    is_double: bool = False  # a solver's parameters say that raw samples are float64
    given_dt: float | None = None  # these two overrule the file, so its doubts need no warning
    given_t0: float | None = None
    is_source: bool = False  # a wavelet, which need not start at rest
    is_observed: bool = False  # field data, whose samples say nothing about their time axis

    def __post_init__(self) -> None:
        check_values(self)
