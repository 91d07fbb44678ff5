"""Corrected wavefields at a few times, added up while the solver runs."""

import math
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tdtcli.api import guards
from tdtcli.api.array_types import untraced
from tdtcli.api.plan import wavelet_from
from tdtcli.api.spelling import naming_keywords
from tdtcli.checks import advice
from tdtcli.errors import TdtError, UsageError
from tdtcli.options.declaration import DURATION, FREQUENCY, Number, Whole
from tdtcli.options.settings import Settings
from tdtcli.traces import Array, Axis
from tdtcli.transforms.operators import sums_of
from tdtcli.transforms.passband import ROLL_OFF, ringing
from tdtcli.transforms.sampling import Sampling, Times, Timing, make_timing
from tdtcli.transforms.schemes import scheme_of
from tdtcli.units import hertz

_DROPPED = 2e-7  # the sum of the weights' sizes that each end of a row may lose


class Snapshots:
    """The corrected wavefield at a few times, without storing every step.

    The inverse transform at one time is a weighted sum of the solver's fields at nearby steps.
    Hand each step's field to `add`, and the sums build up as the solver runs. That takes the
    memory of one field a snapshot, and work only in the steps that count. The result equals
    `inverse` of the stored history, with the same keywords, to 1e-5.

    Parameters
    ----------
    times
        The snapshots' true times, in seconds from the start of the simulation. They need not
        fall on steps.
    sim_dt
        The solver's time step in seconds.
    fmax
        The highest frequency in the wavefield, in Hz. The higher it is, the fewer steps count.
    lag
        The field after n steps really lies at n + lag steps.
    averaged, scheme, stencil, quality, wavelet
        As for `inverse`. Without `wavelet`, the solver must be given the
        wavelet from `forward`.

    Raises
    ------
    TdtError
        If `fmax` is too high for the step, or for one of the Euler schemes.

    Examples
    --------
    An oscillator of 10 Hz, whose exact response to this pulse is a sine:

    >>> import numpy as np
    >>> dt, omega = 4e-3, 2 * np.pi * 10
    >>> taken = Snapshots([1.9, 2.05], sim_dt=dt, fmax=50, wavelet="gaussian:10Hz:0.2s")
    >>> before = now = np.zeros(1)
    >>> for step in range(taken.steps):
    ...     taken.add(step, now)
    ...     force = np.exp(-((np.pi * 10 * (step * dt - 0.2)) ** 2))
    ...     before, now = now, 2 * now - before + dt**2 * (force - omega**2 * now)
    >>> exact = np.sin(omega * (taken.times - 0.2)) / (omega * 10 * np.sqrt(np.pi) * np.e)
    >>> np.allclose(np.ravel(taken.fields), exact, rtol=0, atol=1e-8)
    True
    """

    __module__ = "tdtcli"

    @untraced
    def __init__(
        self,
        times: ArrayLike,
        *,
        sim_dt: float,
        fmax: float,
        lag: float = 0.0,
        averaged: bool = False,
        scheme: str = "leapfrog",
        stencil: str | Mapping[float, float] | None = None,
        quality: float | None = None,
        wavelet: ArrayLike | str | PathLike[str] | None = None,
    ) -> None:
        notes, time = guards.raised_notes(), Number("TIME", "s", least=0)
        with naming_keywords():
            self._times = [time.check(t, "Each of the times") for t in np.ravel(times)]
            step = DURATION.check(sim_dt, "sim_dt")
            settings = Settings(
                "inverse",
                dt=step,
                fmax=FREQUENCY.check(fmax, "fmax"),
                lag=lag,
                averaged=averaged,
                scheme=scheme,
                stencil=stencil,  # type: ignore[arg-type]
                quality=quality,
                wavelet=wavelet_from(wavelet, notes),
            )
            if not self._times:
                raise UsageError("There are no times. Give at least one, in seconds.")
            timing = _timing_up_to(max(self._times), step, settings)
            advice.check_settings(timing, "the wavefield", notes)
        self._rows = [_row_at(t, timing.sampling) for t in self._times]
        self._firsts = np.array([first for first, _ in self._rows])
        self._stops = self._firsts + [weights.size for _, weights in self._rows]
        self._is_added = np.zeros(self.steps, bool)
        self._sums: list[Any] = [None] * len(self._rows)
        self._shape: tuple[int, ...] | None = None

    @property
    def times(self) -> Any:
        """The snapshots' times in seconds, as an array."""
        return np.array(self._times)

    @property
    def steps(self) -> int:
        """How far the solver must run: `add` takes the steps in ``range(steps)``."""
        return int(self._stops.max())

    @untraced
    def add(self, step: int, field: Any) -> None:
        """Take the field as it is after this many steps; step 0 is the state of rest.

        It may be a NumPy array, a PyTorch tensor or a JAX array, and is neither changed nor kept.
        """
        step = Whole(least=0).check(step, "step")
        needing = np.flatnonzero((self._firsts <= step) & (step < self._stops)).tolist()
        if not needing:
            return
        if self._is_added[step]:
            raise TdtError(f"Step {step} has been added already. Make new Snapshots for each run.")
        if isinstance(field, np.ndarray) or not hasattr(field, "shape"):
            field = np.asarray(field)
        if self._shape not in (None, shape := tuple(field.shape)):
            raise TdtError(f"The field of step {step} has shape {shape}, and others {self._shape}.")
        self._shape, self._is_added[step] = shape, True
        for n in needing:
            first, weights = self._rows[n]
            term = float(weights[step - first]) * field
            if self._sums[n] is None:
                self._sums[n] = term
            else:
                self._sums[n] += term

    @property
    def fields(self) -> list[Any]:
        """One corrected field for each time, of the kind that was added.

        Raises `TdtError` if a step that counts has not been added.
        """
        for time, first, stop in zip(self._times, self._firsts, self._stops, strict=True):
            if not self._is_added[first:stop].all():
                missing = first + int(self._is_added[first:stop].argmin())
                raise TdtError(
                    f"The snapshot at {time:g} s needs steps {first:,} to {stop - 1:,}, and step "
                    f"{missing:,} has not been added. Add every step in range({self.steps})."
                )
        return list(self._sums)


def _timing_up_to(latest: float, step: float, settings: Settings) -> Timing:
    """The timing of a record, one sample a step, that is long enough for a snapshot at `latest`."""
    scheme = scheme_of(settings)
    edge = 2 * math.pi * (settings.fmax or math.inf) * step
    if scheme.is_complex:
        raise UsageError(
            f"Snapshots need a scheme that keeps amplitudes, unlike {settings.scheme}."
        )
    if not ROLL_OFF * edge < 0.99 * scheme.reach:
        limit = 0.98 * scheme.reach / (ROLL_OFF * 2 * math.pi * step)
        raise UsageError(
            "Only a band that ends inside the scheme's own lets a snapshot do with some of the "
            f"steps. At this step, pass an fmax below {hertz(limit)}."
        )
    low, high = (float(scheme.theta(q)) for q in (edge, ROLL_OFF * edge))
    slope = float(np.max(scheme.slope(np.linspace(0, high, 64))))
    steps = (
        latest / step * slope + ringing(min(high - low, (ROLL_OFF - 1) * edge)) + abs(settings.lag)
    )
    if settings.wavelet is not None:  # its filter looks a little ahead
        steps *= 1.15
    return make_timing(Axis(math.ceil(min(steps, 1e12))), replace(settings, taper=0))


def _row_at(time: float, sampling: Sampling) -> tuple[int, Array]:
    """One row of the inverse transform: the first step that counts, and the weights from it on."""
    sums = sums_of(replace(sampling, target=Times(1, time / sampling.step, 1.0)))
    row = np.fft.fft(sums.weights, sums.length).real[: sampling.source.samples]
    first = int(np.searchsorted(np.cumsum(np.abs(row)), _DROPPED))
    dropped = int(np.searchsorted(np.cumsum(np.abs(row[::-1])), _DROPPED))
    return first, row[first : row.size - dropped]
