"""The kernel G, for an auxiliary equation that is stepped with another scheme than the main one."""

from collections.abc import Mapping

import numpy as np

from tdtcli.api.array_types import untraced
from tdtcli.api.spelling import naming_keywords
from tdtcli.errors import UsageError
from tdtcli.options.declaration import Whole, plain
from tdtcli.options.settings import Settings
from tdtcli.traces import Array, Axis
from tdtcli.transforms.passband import ROLL_OFF, roll_off
from tdtcli.transforms.resolved_times import ResolvedTimes
from tdtcli.transforms.schemes import SCHEMES, Scheme, scheme_of


@untraced
def nonmatching_kernel(
    n_samples: int,
    *,
    auxiliary: str | Mapping[float, float],
    scheme: str | Mapping[float, float] = "leapfrog",
    dt: float = 1.0,
    decay: float | None = None,
    fmax: float | None = None,
) -> Array:
    """The convolution that lets the transforms correct a system with two time derivatives.

    A scheme's difference acts on a wave of θ radians per step as an exact derivative would on one
    of q(θ). Let the main equation be stepped with one scheme (q), and an auxiliary one,
    u₂′ = L₂₁u₁ − C u₂, with another (q̃, whose difference is D̃). The transforms are then exact
    only if the solver convolves with this kernel, G.

    Parameters
    ----------
    n_samples
        The number of steps in the run.
    auxiliary, scheme
        The two equations' schemes, each as a name or a stencil; see `inverse`.
    dt
        The solver's step in seconds.
    decay
        The rate C, in 1/s. G then has the spectrum (iq̃ + C)/(iq + C), and the solver steps
        D̃v₂ = G * L₂₁v₁ − C v₂. Without it, C may be any operator, G has the spectrum q̃/q, and
        the solver steps D̃v₂ = G * (L₂₁v₁ − C v₂).
    fmax
        Round off G's band above this frequency in Hz. G is not causal, and this shortens it.

    Returns
    -------
    array
        The weights at lags from −(n_samples − 1) to n_samples − 1 steps, so that
        ``np.convolve(v, G, "valid")`` is G * v.

    Raises
    ------
    TdtError
        If a scheme is unknown, or the auxiliary one breaks down inside the main one's band.

    Examples
    --------
    A memory variable that decays at 5/s is stepped by Euler, and the wavefield by central
    differences. Where the two schemes are the same, there is nothing to convolve with.

    >>> nonmatching_kernel(1000, scheme="central", auxiliary="euler", dt=2e-3, decay=5).shape
    (1999,)
    >>> nonmatching_kernel(2, auxiliary="leapfrog").round(12) + 0
    array([0., 1., 0.])
    """
    with naming_keywords():
        samples = Whole().check(n_samples, "The number of samples")
        settings = Settings("forward", dt=dt, fmax=fmax)
        main, other = _named(scheme), _named(auxiliary)
    dt = ResolvedTimes.of(Axis(samples), settings).interval
    fmax, decay = settings.fmax, plain(decay)
    if decay is not None and not 0 <= decay < np.inf:
        raise UsageError(f"decay is the rate C in 1/s, 0 or more, not {decay}.")
    passband = 2 * np.pi * (fmax or np.inf) * dt

    length = 4 * samples
    theta = 2 * np.pi * np.arange(1, length // 2 + 1) / length
    theta = theta[theta <= main.band * (1 + 1e-12)]
    theta = theta[main.q(theta).real < ROLL_OFF * passband]
    q, rate = main.q(theta), (decay or 0.0) * dt
    with np.errstate(invalid="ignore"):
        ratio = (1j * other.q(theta) + rate) / (1j * q + rate) * roll_off(q.real, passband)
    if not np.all(np.abs(ratio) < 1e8):
        raise UsageError("The auxiliary scheme breaks down inside the main one's band. Pass fmax.")
    kernel = np.fft.irfft(np.concatenate([[1], ratio]), length)
    return kernel[np.arange(1 - samples, samples)]


def _named(scheme: str | Mapping[float, float]) -> Scheme:
    if isinstance(scheme, Mapping) or ":" in scheme:
        return scheme_of(Settings("forward", stencil=scheme))  # type: ignore[arg-type]
    if scheme not in SCHEMES:
        raise UsageError(f"Unknown scheme {scheme!r}. Give a stencil or one of {list(SCHEMES)}.")
    return SCHEMES[scheme]
