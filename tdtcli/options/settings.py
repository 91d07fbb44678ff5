"""What the user asks of a transform, checked once and independent of any one trace."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any

from tdtcli.errors import UsageError
from tdtcli.options.declaration import (
    OF_TRACES,
    TRANSFORMS,
    Option,
    check_values,
    declared,
    flag,
    given,
)
from tdtcli.options.values import DURATION, FREQUENCY, Choice, Number, Pairs, Switch, Text, Whole
from tdtcli.options.wavelet import Shape, Wavelet

SCHEME_NAMES = (
    "leapfrog", "central", "crank-nicolson", "lax-wendroff4", "lax-wendroff4-source",
    "euler", "backward-euler", "lax-wendroff4-sw4",
)  # fmt: skip

_JUDGING = (*TRANSFORMS, "info")
_GRID = (*OF_TRACES, "info")
_TIMING = (*_JUDGING, "calibrate", "plot")
# For some options, another that says the same.
_RIVALS = {"every": "sim_dt", "sim_dt": "every", "scheme": "stencil", "stencil": "scheme"}


@dataclass(frozen=True)
class Chosen:
    """What provenance keeps of the choices that tdt made itself."""

    ending: Annotated[
        str,
        Option(
            Choice(("predicted", "zeros", "fixed")),
            "How the record was continued past its end, where there was no taper.",
            commands=(),
            stamp_code=21,
        ),
    ]


@dataclass(frozen=True)
class Settings:
    direction: str
    scheme: Annotated[
        str,
        Option(
            Choice(SCHEME_NAMES),
            "How the solver steps through time. Staggered grids, the three-point second "
            "derivative and explicit Newmark are all leapfrog.",
            _TIMING,
            stamp_code=1,
            default_text="leapfrog",
        ),
    ] = "leapfrog"
    stencil: Annotated[
        str | None,
        Option(
            Pairs("OFFSET:WEIGHT,..."),
            "The positive half of the solver's first derivative in time, as in 1/2:9/8,3/2:-1/24, "
            "in place of --scheme.",
            _TIMING,
        ),
    ] = None
    quality: Annotated[
        float | None,
        Option(
            Number("Q", least=1),
            "The medium's quality factor Q, for a viscoelastic leapfrog solver with memory "
            "variables.",
            _TIMING,
            stamp_code=2,
            default_text="no attenuation",
        ),
    ] = None
    sim_dt: Annotated[
        float | None,
        Option(
            DURATION,
            "The solver's own time step. Give it whenever the solver did not keep every step.",
            _TIMING,
            stamp_code=3,
            default_text="the sample interval",
            needs_interval=True,
        ),
    ] = None
    every: Annotated[
        float | None,
        Option(
            Number("K"),
            "How many steps the solver took for each sample that it kept. Give either this or "
            "--sim-dt.",
            _TIMING,
            stamp_code=4,
            default_text="1",
        ),
    ] = None
    dt: Annotated[
        float | None,
        Option(
            DURATION,
            "The time between the input's samples.",
            (*_TIMING, "compare"),
            stamp_code=5,
            default_text="the file's",
        ),
    ] = None
    t0: Annotated[
        float | None,
        Option(
            Number("TIME", "s", least=-1e9),
            "How long after the start of the simulation the first sample was taken.",
            _TIMING,
            stamp_code=6,
            default_text="the file's",
            needs_interval=True,
        ),
    ] = None
    lag: Annotated[
        float,
        Option(
            Number("STEPS", least=-math.inf),
            "The solver's samples really lie this many steps after their stated times.",
            _JUDGING,
            stamp_code=7,
            default_text="0",
        ),
    ] = 0.0
    averaged: Annotated[
        bool,
        Option(
            Switch(),
            "The solver smooths its traces slightly, because it averages two half steps or takes a "
            "difference over two steps.",
            _JUDGING,
            stamp_code=8,
            directions=OF_TRACES,
        ),
    ] = False
    wavelet: Annotated[
        Wavelet | None,
        Option(
            Text("FILE|SHAPE:HZ:DELAY"),
            "The solver's plain wavelet, as a file or as in ricker:15Hz:0.1s. It then needs no "
            "`tdt forward`. With 'none', the solver has its wavelet from `tdt forward`.",
            (*OF_TRACES, "info", "calibrate"),
            directions=OF_TRACES,
        ),
    ] = None
    taper: Annotated[
        float | None,
        Option(
            Number("TIME", "s", least=0),
            "Fade the record out over this last stretch of time. With 0, it is padded with zeros "
            "instead.",
            _JUDGING,
            stamp_code=9,
            default_text="none; each trace is continued from its last samples",
            needs_interval=True,
        ),
    ] = None
    fmax: Annotated[
        float | None,
        Option(
            FREQUENCY,
            "Keep everything up to this frequency, and nothing above 1.25 times it.",
            _TIMING,
            stamp_code=10,
            default_text="all",
            needs_interval=True,
        ),
    ] = None
    out_dt: Annotated[
        float | None,
        Option(
            DURATION,
            "Resample the result to this interval.",
            TRANSFORMS,
            stamp_code=11,
            needs_interval=True,
        ),
    ] = None
    out_samples: Annotated[
        int | None,
        Option(
            Whole(),
            "The number of samples to write.",
            TRANSFORMS,
            stamp_code=12,
            default_text="enough to reach the input's last sample",
        ),
    ] = None
    out_t0: Annotated[
        float | None,
        Option(
            Number("TIME", "s", least=-1e9),
            "The time of the first sample to write. The simulation starts at time 0, or at this "
            "time if it is negative.",
            ("disperse",),
            stamp_code=23,
            default_text="the input's start",
            directions=("disperse",),
        ),
    ] = None
    method: Annotated[
        str,
        Option(
            Choice(("fast", "direct")),
            "How to evaluate the transform. The direct method adds up every term in double "
            "precision, which is slow but serves as a check.",
            TRANSFORMS,
            stamp_code=13,
            default_text="fast",
        ),
    ] = "fast"
    cell: Annotated[
        float | None,
        Option(
            Number("SIZE"),
            "The size of the grid's cells, in any unit of length.",
            _GRID,
            directions=OF_TRACES,
            changes_result=False,
        ),
    ] = None
    space_order: Annotated[
        int | None,
        Option(
            Whole(least=2, most=32),
            "The order of the solver's differences in space.",
            _GRID,
            directions=OF_TRACES,
            changes_result=False,
        ),
    ] = None
    speed: Annotated[
        float | None,
        Option(
            Number("V"),
            "The slowest wave speed that matters: in m/s if --cell is in metres.",
            _GRID,
            directions=OF_TRACES,
            needs_interval=True,
            changes_result=False,
        ),
    ] = None
    form: Annotated[
        str,
        Option(
            Choice(("wittsten", "koene")),
            "koene samples the inverse evenly in true frequency.",
            commands=(),
            stamp_code=14,
            directions=("inverse",),
        ),
    ] = "wittsten"
    only_resamples: bool = False  # the scheme is taken to be exact, so only the times change
    space_weights: tuple[float, ...] | None = None  # a solver's own, where they are not Taylor's
    # The options that the user gave, at their defaults or not. They win over what a file says.
    stated: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        Choice(TRANSFORMS).check(self.direction, "direction")
        check_values(self)
        self._check_combinations()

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
        return f"stencil {self.stencil}" if self.stencil else self.scheme

    def completed(self, values: Mapping[str, Any]) -> "Settings":
        """These settings with further values, wherever the user has given none."""
        free = {
            name: value
            for name, value in values.items()
            if value is not None and not self.stated & {name, _RIVALS.get(name)}
        }
        return replace(self, **free)

    def needing_interval(self) -> list[str]:
        """The flags whose values mean nothing without the sample interval."""
        return [
            flag(name)
            for name, value in given(self).items()
            if isinstance(value, Shape) or (declared(Settings)[name].needs_interval and value > 0)
        ]

    def _check_combinations(self) -> None:
        if self.sim_dt is not None and self.every is not None:
            raise UsageError("--sim-dt and --every say the same thing. Give one of them.")
        if self.stencil is not None and self.scheme != "leapfrog":
            raise UsageError("--stencil defines the scheme. Give --scheme or --stencil, not both.")
        if (self.space_order or 0) % 2:
            raise UsageError(f"--space-order must be even, such as 4 or 8, not {self.space_order}.")
        if self.quality is not None and self.scheme_name != "leapfrog":
            raise UsageError("--quality is worked out for the leapfrog scheme only. Leave it out.")
        for name in given(self):
            if self.direction not in (directions := declared(Settings)[name].directions):
                raise UsageError(
                    f"{flag(name)} belongs to the {directions[0]} transform. Leave it out here."
                )
