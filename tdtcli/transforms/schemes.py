"""Time-stepping schemes, each described by what it does to a frequency.

What a solver computes at frequency θ is the true solution at frequency q(θ). Both are in radians
per step.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import lru_cache
from typing import Any

import numpy as np

from tdtcli.errors import UsageError
from tdtcli.options.settings import Settings
from tdtcli.options.spelling import option

Curve = Callable[[Any], Any]

Terms = tuple[tuple[float, float], ...]
EXAMPLE = "1/2:9/8,3/2:-1/24"


class Waves(Enum):
    """What stepping does to a wave, which decides how the inverse must treat a record's end."""

    EARLY = auto()  # q′ ≤ 1: the inverse moves a sudden end later, and so off the record
    LATE = auto()  # q′ > 1: it moves the end earlier, over the whole record
    LATE_NEAR_EDGE = auto()  # the same, but q′ is all but 1 until near the band's edge
    AMPLIFIED = auto()  # q is complex, and the inverse damps
    DAMPED = auto()  # q is complex, and the inverse amplifies, a sudden end included


def _mean_of_half_steps(theta: Any) -> Any:
    return np.cos(theta / 2)


@dataclass(frozen=True)
class Scheme:
    q: Curve
    slope: Curve  # q′
    band: float  # q rises for θ up to this
    waves: Waves = Waves.EARLY
    gain: Curve = np.ones_like  # what the inverse must multiply by, besides q′
    averaging: Curve = _mean_of_half_steps  # the gain that `averaged` divides out
    padding: int = 2  # period over record length; more where q′ > 1 would wrap energy round

    @property
    def reach(self) -> float:
        """The highest true frequency that the scheme can carry."""
        return float(np.real(self.q(self.band)))

    @property
    def is_complex(self) -> bool:
        return self.waves in (Waves.AMPLIFIED, Waves.DAMPED)

    def theta(self, q: Any) -> Any:
        """The solver's frequency at which the true frequency q appears."""
        return bisect(lambda theta: np.real(self.q(theta)) < q, 0.0, self.band)


def bisect(below: Curve, low: Any, high: Any) -> Any:
    """The point of [low, high] at which `below` turns false."""
    for _ in range(60):
        middle = (low + high) / 2
        under = below(middle)
        low, high = np.where(under, middle, low), np.where(under, high, middle)
    return low


def _first_maximum(slope: Curve) -> float:
    theta = np.linspace(0, math.pi, 4097)[:-1]
    falling = np.flatnonzero(slope(theta) <= 0)
    if not falling.size:
        return math.pi
    return float(bisect(lambda t: slope(t) > 0, theta[falling[0] - 1], theta[falling[0]]))


def _lax_wendroff_q(theta: Any) -> Any:
    # The smaller root of q² − q⁴/12 = 4 sin²(θ/2), in a form that is exact near 0.
    sine = np.sin(theta / 2)
    return 2 * sine * np.sqrt(2 / (1 + np.sqrt(1 - 4 * sine**2 / 3)))


def _lax_wendroff(curvature: Curve | None = None) -> Scheme:
    """`curvature` is −f″/f as the solver takes it, if its source is f + (f″ + Lf)/12."""

    def gain(theta: Any) -> Any:
        q = _lax_wendroff_q(theta)
        if curvature is None:
            return 1 - q**2 / 6
        return (1 - q**2 / 6) / (1 - (curvature(theta) + q**2) / 12)

    def slope(theta: Any) -> Any:
        root = np.sqrt(1 - 4 * np.sin(theta / 2) ** 2 / 3)
        return np.cos(theta / 2) * np.sqrt((1 + root) / 2) / root

    # q′ is infinite at 2π/3 itself.
    return Scheme(
        _lax_wendroff_q, slope, 2 * math.pi / 3 - 1e-6, Waves.LATE_NEAR_EDGE, gain, padding=4
    )


def _central_difference(theta: Any) -> Any:
    theta = np.maximum(theta, 1e-9)
    return np.sin(theta) / _lax_wendroff_q(theta)


def _euler(sign: int, waves: Waves) -> Scheme:
    return Scheme(
        lambda theta: 2 * np.sin(theta / 2) * np.exp(0.5j * sign * theta),
        lambda theta: np.exp(1j * sign * theta),
        math.pi / 2,
        waves,
    )


_EXACT = Scheme(lambda theta: theta, np.ones_like, math.pi)
SCHEMES = {
    "leapfrog": Scheme(lambda t: 2 * np.sin(t / 2), lambda t: np.cos(t / 2), math.pi),
    "central": Scheme(np.sin, np.cos, math.pi / 2),
    # Its band ends where q reaches π: sampled data hold nothing higher.
    "crank-nicolson": Scheme(
        lambda t: 2 * np.tan(t / 2),
        lambda t: np.cos(t / 2) ** -2,
        2 * math.atan(math.pi / 2),
        Waves.LATE,
        padding=4,
    ),
    "lax-wendroff4": _lax_wendroff(),
    "lax-wendroff4-source": _lax_wendroff(lambda t: 4 * np.sin(t / 2) ** 2),
    "euler": _euler(+1, Waves.AMPLIFIED),
    "backward-euler": _euler(-1, Waves.DAMPED),
    # SW4 differentiates its source exactly, and takes a velocity as (u[n+1] − u[n−1]) / 2.
    "lax-wendroff4-sw4": replace(_lax_wendroff(np.square), averaging=_central_difference),
}


@lru_cache(maxsize=16)
def from_stencil(terms: tuple[tuple[float, float], ...]) -> Scheme:
    """The scheme of an antisymmetric first derivative: q = 2 Σ c_n sin nθ over n > 0."""

    def q(theta: Any) -> Any:
        return sum(2 * weight * np.sin(offset * theta) for offset, weight in terms)

    def slope(theta: Any) -> Any:
        return sum(2 * weight * offset * np.cos(offset * theta) for offset, weight in terms)

    band = _first_maximum(slope)
    steepest = slope(np.linspace(0, band, 256)).max()
    if steepest < 1.1:  # optimised stencils overshoot 1 a little, which moves nothing far
        return Scheme(q, slope, band)
    return Scheme(q, slope, band, Waves.LATE, padding=2 + math.ceil(steepest))


@lru_cache(maxsize=16)
def attenuating(quality: float) -> Scheme:
    """Leapfrog with memory variables that are averaged over the step, in a medium of constant Q.

    The averaging evaluates the modulus M ∝ (iω)^2γ, γ = arctan(1/Q)/π, at 2 tan(θ/2) while the
    inertia sees 2 sin(θ/2). Only ω²/M matters, so the solver acts as at one real frequency,
    q = 2 sin(θ/2) cos(θ/2)^p with p = γ/(1 − γ).
    """
    gamma = math.atan(1 / quality) / math.pi
    p = gamma / (1 - gamma)
    return Scheme(
        lambda t: 2 * np.sin(t / 2) * np.cos(t / 2) ** p,
        lambda t: np.cos(t / 2) ** (p + 1) * (1 - p * np.tan(t / 2) ** 2),
        2 * math.atan(p**-0.5),
    )


def scheme_of(settings: Settings) -> Scheme:
    """The scheme that the settings name or define."""
    if settings.only_resamples:
        return _EXACT
    if settings.stencil is not None:
        return from_stencil(parse_stencil(settings.stencil))
    if settings.quality is not None:
        return attenuating(settings.quality)
    scheme = SCHEMES[settings.scheme]
    if scheme.is_complex and settings.form == "koene":
        raise UsageError(
            f"The koene form needs a real q, which {settings.scheme} lacks. Leave form out."
        )
    if scheme.is_complex and settings.fmax is None:
        raise UsageError(
            f"The {settings.scheme} scheme can be corrected in a narrow band only. Pass "
            f"{option('fmax')} with the highest frequency in the data."
        )
    return scheme


def parse_stencil(text: str) -> Terms:
    """The (offset, weight) pairs of a stencil that is written as its positive half.

    >>> parse_stencil("1/2:9/8,3/2:-0.0416667")
    ((0.5, 1.125), (1.5, -0.0416667))
    """
    try:
        pairs = [term.split(":") for term in text.split(",")]
        terms = tuple((_number(offset), _number(weight)) for offset, weight in pairs)
    except (ValueError, ArithmeticError):
        raise UsageError(
            f"Cannot read the stencil {text!r}. List OFFSET:WEIGHT pairs, as in {EXAMPLE}."
        ) from None
    offsets = [offset for offset, _ in terms]
    has_repeats = len(set(offsets)) < len(offsets)
    if has_repeats or not all(map(_is_offset, offsets)):
        raise UsageError(
            "A stencil's offsets are whole or half steps from 1/2 to 64, each given once; the "
            f"negative side follows by antisymmetry. For example: {EXAMPLE}."
        )
    slope = 2 * sum(offset * weight for offset, weight in terms)
    # Optimised stencils miss 1 by about 1e-3 on purpose.
    if not abs(slope - 1) <= 5e-3:
        raise UsageError(
            f"The stencil {text} is inconsistent: it is not a first derivative, because twice the "
            f"sum of offset × weight is {slope:.6g} instead of 1. Check the weights, and give "
            f"them for a step of 1, as in {EXAMPLE}."
        )
    return terms


def _is_offset(steps: float) -> bool:
    return 0 < steps <= 64 and steps % 0.5 == 0


def _number(text: str) -> float:
    from fractions import Fraction

    if "/" in text:
        return float(Fraction(text))
    return float(text)


def same_warp(first: str, second: str) -> bool:
    """Whether the schemes with these names have the same forward transform."""
    return first == second or all(name.startswith("lax-wendroff4") for name in (first, second))
