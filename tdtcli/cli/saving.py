"""--save, with which `tdt calibrate` and `tdt info` write a run description."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tdtcli.errors import UsageError
from tdtcli.options.settings import Settings
from tdtcli.options.wavelet import Samples
from tdtcli.units import rounded

if TYPE_CHECKING:
    from tdtcli.analysis.excerpt import Excerpt
    from tdtcli.formats.base import Reader
    from tdtcli.solvers.description import RunDescription
    from tdtcli.traces import Axis

_AS_IN_THE_SETTINGS = (
    "lag", "averaged", "wavelet", "scheme", "stencil", "quality", "cell", "space_order", "speed",
    "space_weights",
)  # fmt: skip


def description_of(
    excerpt: "Excerpt", settings: Settings, run: "RunDescription | None"
) -> "RunDescription":
    """The run that wrote these traces, and that these settings correct."""
    from tdtcli.solvers.description import RunDescription
    from tdtcli.transforms.resolved_times import ResolvedTimes

    reader, axis = excerpt.reader, excerpt.axis
    resolved = ResolvedTimes.of(axis, settings)
    if not resolved.has_interval:
        raise UsageError(f"{reader.name} does not show the solver's step. Pass --sim-dt.")
    step = rounded(resolved.step)
    run = run or RunDescription()
    run = replace(run, **{name: getattr(settings, name) for name in _AS_IN_THE_SETTINGS})
    run = replace(run, sim_dt=step, every=resolved.every, lag=resolved.lag)
    if run.samples is None or settings.stated & {"sim_dt", "every"}:
        run = replace(run, samples=axis.samples)
    run = replace(run, steps=run.wavelet_samples(step))
    if reader.states_lags and "lag" not in settings.stated:
        run = replace(run, lag=None)
    return _with_times(_with_layout(run, reader), axis, resolved.interval, resolved.start)


def _with_layout(run: "RunDescription", reader: "Reader") -> "RunDescription":
    run = replace(run, format=reader.format)
    if reader.format in ("su", "sac", "raw"):
        run = replace(run, endian=reader.byte_order)
    if reader.format == "raw" and reader.time_axis == 0:
        run = replace(run, time_axis=0)
    return run


def _with_times(
    run: "RunDescription", stated: "Axis", interval: float, start: float
) -> "RunDescription":
    """Add the true start, and any interval that the output states wrongly."""
    if stated.dt and abs(stated.dt - interval) > max(stated.rounding, 1e-5 * stated.dt):
        run = replace(run, stated_dt=stated.dt)
    if start < 0:
        return replace(run, sim_start=start)
    if start or stated.start:
        return replace(run, t0=start)
    return run


def planned_description(run: "RunDescription", asked: Settings) -> "RunDescription":
    """The run that a solver's file describes, with the user's options overruling it."""
    run.require("lag", "wavelet", "t0")
    overruled = asked.stated & {*_AS_IN_THE_SETTINGS, "sim_dt", "every", "t0"}
    run = replace(run, **{name: getattr(asked, name) for name in overruled})
    if run.sim_dt is None:
        raise UsageError(f"{run.label} does not give the solver's step. Pass --sim-dt.")
    steps = run.wavelet_samples(run.sim_dt)
    if run.samples is None and run.every is None:  # it keeps every step
        return replace(run, steps=steps, samples=steps)
    return replace(run, steps=steps)


def check(given: dict[str, Any], inputs: list[str], path: Path | None = None) -> None:
    """Refuse, before any work, a description that cannot or must not be written."""
    from tdtcli.workflow.output import Replace, check_output

    if given["save"] is None:
        return
    if Path(given["save"]).suffix.lower() != ".toml":
        raise UsageError(f"A run description is TOML. End the name {given['save']} in .toml.")
    names = [*inputs, given["solver"], given["wavelet"], given.get("finer_solver")]
    files = [os.stat(name) for name in names if name and os.path.isfile(name)]
    check_output(path or Path(given["save"]), Replace.if_forced(given["force"]), files)


def save(run: "RunDescription", given: dict[str, Any], inputs: list[str]) -> None:
    from tdtcli.solvers.description_file import files_of
    from tdtcli.workflow.output import Output, Replace

    wavelet_file = None
    if isinstance(run.wavelet, Samples) and given["wavelet"]:
        wavelet_file = Path(given["wavelet"]).absolute()
    files = files_of(run, Path(given["save"]), wavelet_file)
    for path in files:
        check(given, inputs, path)
    for path, content in files.items():
        with Output(path, Replace.if_forced(given["force"])) as output:
            output.file.write(content)
            output.publish()
