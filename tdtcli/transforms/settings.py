"""What the user asks of a transform, checked once and independent of any one trace."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from tdtcli.errors import UsageError
from tdtcli.transforms import schemes, stencils

METHODS = ("fast", "direct")
FORMS = ("wittsten", "koene")


@dataclass(frozen=True)
class Settings:
    direction: str
    scheme: str = "leapfrog"
    stencil: str | None = None
    quality: float | None = None
    dt: float | None = None
    t0: float | None = None
    sim_dt: float | None = None
    every: float | None = None
    lag: float = 0.0
    averaged: bool = False
    taper: float | None = None
    fmax: float | None = None
    out_dt: float | None = None
    out_samples: int | None = None
    method: str = "fast"
    form: str = "wittsten"

    def __post_init__(self) -> None:
        self._check_values()
        self._check_combinations()

    @property
    def is_inverse(self) -> bool:
        return self.direction == "inverse"

    @property
    def scheme_name(self) -> str:
        return f"stencil {self.stencil}" if self.stencil else self.scheme

    @property
    def stepping(self) -> schemes.Scheme:
        if self.stencil is not None:
            return schemes.from_stencil(stencils.parse(self.stencil))
        if self.quality is not None:
            return schemes.attenuating(self.quality)
        return schemes.SCHEMES[self.scheme]

    def _check_values(self) -> None:
        for name, choices in (("scheme", schemes.SCHEMES), ("method", METHODS), ("form", FORMS)):
            if (value := getattr(self, name)) not in tuple(choices):
                raise UsageError(f"Unknown {name} {value!r}. Choose from: {', '.join(choices)}.")
        for name in ("dt", "sim_dt", "every", "fmax", "out_dt", "quality", "t0", "lag", "taper"):
            if (value := getattr(self, name)) is None:
                continue
            option = "--" + name.replace("_", "-")
            if not isinstance(value, Real) or not math.isfinite(value):
                raise UsageError(f"{option} must be a finite number, not {value!r}.")
            number = float(value)  # a NumPy float32 would make every phase single precision
            object.__setattr__(self, name, number)
            if name == "taper" and number < 0:
                raise UsageError(f"--taper must be 0 or more, not {number:g}.")
            if name not in ("t0", "lag", "taper") and not 1e-30 < number < 1e30:
                raise UsageError(f"{option} must be positive (1e-30 to 1e30), not {number:g}.")
        if self.t0 is not None and self.t0 < -1e9:
            raise UsageError(f"--t0 is {self.t0:g} s, which is no simulation's. Check its unit.")
        if self.quality is not None and self.quality < 1:
            raise UsageError(f"--quality is Q itself, 1 or more, not {self.quality:g}.")
        if self.out_samples is not None:
            object.__setattr__(self, "out_samples", count(self.out_samples, "--out-samples"))

    def _check_combinations(self) -> None:
        if self.sim_dt is not None and self.every is not None:
            raise UsageError("--sim-dt and --every say the same thing. Give one of them.")
        if self.stencil is not None and self.scheme != "leapfrog":
            raise UsageError("--stencil defines the scheme. Give --scheme or --stencil, not both.")
        if self.quality is not None and self.scheme_name != "leapfrog":
            raise UsageError("--quality is worked out for the leapfrog scheme only. Leave it out.")
        if not self.is_inverse and (self.averaged or self.form != "wittsten"):
            option = "--averaged" if self.averaged else "--form"
            raise UsageError(f"{option} belongs to the inverse transform. Leave it out here.")
        if self.stepping.is_complex and self.form == "koene":
            raise UsageError(f"The koene form needs a real q, which {self.scheme} lacks.")
        if self.stepping.is_complex and self.fmax is None:
            raise UsageError(
                f"The {self.scheme} scheme can be corrected in a narrow band only. Pass --fmax "
                "with the highest frequency in the data."
            )


def count(value: object, name: str) -> int:
    if not isinstance(value, Integral) or int(value) < 1:
        raise UsageError(f"{name} must be a whole number, 1 or more, not {value!r}.")
    return int(value)
