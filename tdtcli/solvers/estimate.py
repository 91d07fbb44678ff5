"""The error that time stepping will cause in a run that has not been made."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tdtcli.checks.measurements import Spectrum
from tdtcli.checks.verdict import Verdict, stepping_error, verdict_on
from tdtcli.errors import Notes, UsageError
from tdtcli.options.declaration import DURATION
from tdtcli.options.settings import Settings
from tdtcli.options.spelling import option
from tdtcli.solvers.description import RunDescription, Seismograms, SolverFile
from tdtcli.solvers.run_settings import settings_for_estimate
from tdtcli.traces import Axis
from tdtcli.transforms.sampling import Timing, make_timing
from tdtcli.transforms.wavelet_filter import samples_of
from tdtcli.transforms.wavelets import brought_to_rest
from tdtcli.units import rounded, seconds

_PADDING = 16  # times the wavelet's length, so that its band has enough frequencies


class Estimate(NamedTuple):
    """What `tdt estimate` reports. `tdtcli.estimate` explains each field."""

    waveform_error: float
    finer_steps: float
    verdict: str
    limits: tuple[str, ...]
    sim_dt: float
    duration: float
    wavelet: str


def estimate_of(
    asked: Settings, duration: float | None, solver: SolverFile | None, notes: Notes
) -> tuple[Estimate, Verdict]:
    if duration is not None:
        duration = DURATION.check(duration, option("duration"))
    run = RunDescription()
    if solver:
        run = solver.describe(Seismograms.of_a_planned_run(notes), asked)
    settings = settings_for_estimate(run, asked)
    step, wavelet = settings.sim_dt, settings.wavelet
    duration = duration or _duration_of(run)
    if step is None or duration is None or wavelet is None:
        raise _lacking({"sim_dt": step, "duration": duration, "wavelet": wavelet}, solver)
    if duration < 2 * step:
        raise UsageError(
            f"A run of {seconds(duration)} has under two steps of {seconds(step)}. Check their "
            "units: a time with no unit is in seconds."
        )
    # One sample at the run's end is all that the errors depend on, however many steps it has.
    timing = make_timing(Axis(2, duration), replace(settings, wavelet=None, taper=0))
    spectrum = _spectrum_of_wavelet(settings, timing)
    verdict = verdict_on(spectrum, timing)
    limits = run.warnings(asked)
    if verdict.word == "harmful":
        limits.insert(0, str(verdict))
    elif verdict.slow_waves:
        limits.insert(0, str(verdict.slow_waves))
    error = stepping_error(spectrum, timing)
    return Estimate(*error, verdict.word, tuple(limits), step, duration, str(wavelet)), verdict


def _lacking(values: dict[str, object], solver: SolverFile | None) -> UsageError:
    """The error that asks for the options whose values are None."""
    lacking = " and ".join(option(name) for name, value in values.items() if value is None)
    if solver:
        return UsageError(
            f"{solver.label} does not show all that an estimate needs. Pass {lacking}."
        )
    return UsageError(
        f"An estimate needs a step, a duration and a wavelet. Pass {lacking}, or "
        f"{option('solver')}."
    )


def _duration_of(run: RunDescription) -> float | None:
    if run.steps and run.sim_dt and not run.duration:
        return rounded(run.steps * run.sim_dt, 12)
    return run.duration


def _spectrum_of_wavelet(settings: Settings, timing: Timing) -> Spectrum:
    """The wavelet's spectrum, in radians for each of the timing's samples.

    A step has no finite energy, so it is judged by its derivative.
    """
    assert settings.wavelet is not None
    values, start, spacing = samples_of(settings.wavelet, timing.sampling.step, timing.last_step)
    pulse = brought_to_rest(values, start, spacing)[0]
    spectrum = Spectrum.of(np.atleast_2d(pulse), least=min(_PADDING * pulse.size, 2**22))
    return spectrum._replace(frequency=spectrum.frequency * timing.every / spacing)
