"""What the user asks of a transform, and says of its input. Both are checked once."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf
from typing import Any, ClassVar

from tdtcli.errors import UsageError
from tdtcli.options.declaration import (
    DURATION,
    FREQUENCY,
    OF_TRACES,
    TRANSFORMS,
    Choice,
    Date,
    Number,
    Option,
    Pairs,
    Switch,
    Text,
    Whole,
    check_values,
    declared,
    given,
)
from tdtcli.options.spelling import option
from tdtcli.options.wavelet import Shape, Wavelet

SCHEME_NAMES = (
    "leapfrog", "central", "crank-nicolson", "lax-wendroff4", "lax-wendroff4-source",
    "euler", "backward-euler", "lax-wendroff4-sw4",
)  # fmt: skip

_JUDGING = (*TRANSFORMS, "info")
_GRID = (*OF_TRACES, "info", "estimate")
_TIMING = (*_JUDGING, "calibrate", "plot")
_READING = (*_TIMING, "compare")
_STEPPING = (*_TIMING, "estimate")
_OF_A_RUN = (*_GRID, "calibrate")
_INVERSE, _DISPERSE = ("inverse",), ("disperse",)
_OF_AN_END = ("inverse", "info")
_NO_TAPER = "none; each trace is continued from its last samples"
_WHOLE_RECORD = "enough to reach the input's last sample"
# For some options, another that says the same.
_EQUIVALENTS = {"every": "sim_dt", "sim_dt": "every", "scheme": "stencil", "stencil": "scheme"}


_TIME_ON_A_CLOCK = Number("TIME", "s", least=-1e9)

_OPTIONS = {
    # name                kind                            commands     code  default in the help
    "scheme":      Option(Choice(SCHEME_NAMES),           _STEPPING,   1,    "leapfrog"),
    "stencil":     Option(Pairs("OFFSET:WEIGHT,..."),     _STEPPING),
    "quality":     Option(Number("Q", least=1),           _TIMING,     2,    "no attenuation"),
    "sim_dt":      Option(DURATION,                       _STEPPING,   3,    "the sample interval"),
    "every":       Option(Number("K"),                    _TIMING,     4,    "1"),
    "dt":          Option(DURATION,                       _READING,    5,    "the file's"),
    "t0":          Option(_TIME_ON_A_CLOCK,               _TIMING,     6,    "the file's"),
    "lag":         Option(Number("STEPS", least=-inf),    _JUDGING,    7,    "0"),
    "averaged":    Option(Switch(),                       _JUDGING,    8,    directions=OF_TRACES),
    "wavelet":     Option(Text("FILE|SHAPE:HZ:DELAY"),    _OF_A_RUN,         directions=OF_TRACES),
    "taper":       Option(Number("TIME", "s", least=0),   _JUDGING,    9,    _NO_TAPER),
    "padded":      Option(Switch(),                       _OF_AN_END,  24,   directions=_INVERSE),
    "fmax":        Option(FREQUENCY,                      _TIMING,     10,   "all"),
    "out_dt":      Option(DURATION,                       TRANSFORMS,  11),
    "out_samples": Option(Whole(),                        TRANSFORMS,  12,   _WHOLE_RECORD),
    "out_t0":      Option(_TIME_ON_A_CLOCK,               _DISPERSE,   23,   "the input's start",
                          directions=_DISPERSE),
    "origin":      Option(Date(),                         _DISPERSE,   None, "the file's",
                          directions=_DISPERSE),
    "method":      Option(Choice(("fast", "direct")),     TRANSFORMS,  13,   "fast"),
    "cell":        Option(Number("SIZE"),                 _GRID,             directions=OF_TRACES),
    "space_order": Option(Whole(least=2, most=32),        _GRID,             directions=OF_TRACES),
    "speed":       Option(Number("V"),                    _GRID,             directions=OF_TRACES),
    "form":        Option(Choice(("wittsten", "koene")),  (),          14,   directions=_INVERSE),
}  # fmt: skip
# These are in seconds or hertz, which mean nothing without the sample interval.
_NEEDING_INTERVAL = {"sim_dt", "t0", "taper", "fmax", "out_dt", "speed"}
# These only serve the verdict on the grid, so provenance leaves them out.
OF_THE_GRID = ("cell", "space_order", "speed")


@dataclass(frozen=True)
class Settings:
    """The options of one transform, from the user or from a solver's file. None is "not given".

    cli/options.py has the help that explains each. `ResolvedTimes` adds what the input states.
    """

    OPTIONS: ClassVar = _OPTIONS

    direction: str
    scheme: str = "leapfrog"
    stencil: str | None = None
    quality: float | None = None
    sim_dt: float | None = None
    every: float | None = None
    dt: float | None = None
    t0: float | None = None
    lag: float = 0.0
    averaged: bool = False
    wavelet: Wavelet | None = None
    taper: float | None = None
    padded: bool | None = None  # None if the user has not said what the final zeros are
    fmax: float | None = None
    out_dt: float | None = None
    out_samples: int | None = None
    out_t0: float | None = None
    origin: str | None = None
    method: str = "fast"
    cell: float | None = None
    space_order: int | None = None
    speed: float | None = None
    form: str = "wittsten"  # "koene" samples the inverse evenly in true frequency
    only_resamples: bool = False  # the scheme is taken to be exact, so only the times change
    sim_start: float | None = None  # on the data's clock, if not 0 or an earlier output's start
    space_weights: tuple[float, ...] | None = None  # a solver's own, where they are not Taylor's
    # The options that the user gave, at their defaults or not. They win over what a file says.
    stated: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        Choice(TRANSFORMS).check(self.direction, "direction")
        check_values(self)
        self._check_combinations()
        self._check_direction()

    @property
    def is_forward(self) -> bool:
        return self.direction == "forward"

    @property
    def is_inverse(self) -> bool:
        return self.direction == "inverse"

    @property
    def is_disperse(self) -> bool:
        return self.direction == "disperse"

    @property
    def scheme_name(self) -> str:
        if self.stencil:
            return f"stencil {self.stencil}"
        return self.scheme

    def completed(self, values: Mapping[str, Any]) -> "Settings":
        """These settings with further values, wherever the user has given none."""
        free = {
            name: value
            for name, value in values.items()
            if value is not None and not self.stated & {name, _EQUIVALENTS.get(name)}
        }
        return replace(self, **free)

    def needing_interval(self) -> list[str]:
        """The names of the given options that mean nothing without the sample interval."""
        return [
            name
            for name, value in given(self).items()
            if isinstance(value, Shape) or (name in _NEEDING_INTERVAL and value > 0)
        ]

    def _check_combinations(self) -> None:
        """Refuse options that contradict each other."""
        if self.sim_dt is not None and self.every is not None:
            raise UsageError(
                f"{option('sim_dt')} and {option('every')} say the same thing. Give one of them."
            )
        if self.origin is not None and {"origin", "t0"} <= self.stated:
            raise UsageError(
                f"{option('origin')} and {option('t0')} both say where time 0 is. Give one of them."
            )
        if self.stencil is not None and self.scheme != "leapfrog":
            raise UsageError(
                f"{option('stencil')} defines the scheme. Give {option('scheme')} or "
                f"{option('stencil')}, not both."
            )
        if self.space_order is not None and self.space_order % 2:
            raise UsageError(
                f"{option('space_order')} must be even, such as 4 or 8, not {self.space_order}."
            )
        if self.quality is not None and self.scheme_name != "leapfrog":
            raise UsageError(
                f"{option('quality')} is worked out for the leapfrog scheme only. Leave it out."
            )

    def _check_direction(self) -> None:
        for name in given(self):
            if self.direction not in (directions := declared(Settings)[name].directions):
                raise UsageError(
                    f"{option(name)} belongs to the {directions[0]} transform. Leave it out here."
                )


_ALL = (*TRANSFORMS, "info", "calibrate", "compare", "plot")


_BY_CONTENT = "found from the content"
_BY_LAYOUT = "found from the file's layout"
_BY_METADATA = "what the file says, or else the last unless that cannot be time"
_ALL_TRACES = "all but times, row numbers and constants"

_HINTS = {
    # name              kind                        commands code  default in the help
    "format":    Option(Text("FORMAT"),             _ALL,    None, _BY_CONTENT),
    "endian":    Option(Choice(("big", "little")),  _ALL,    None, _BY_CONTENT),
    "samples":   Option(Whole(most=2**24),          _ALL,    15),
    "datasets":  Option(Text("GLOB", repeats=True), _ALL,    None, _BY_LAYOUT, flag_name="dataset"),
    "time_axis": Option(Whole("AXIS", least=-64),   _ALL,    16,   _BY_METADATA),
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
