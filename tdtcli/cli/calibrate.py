"""`tdt calibrate`."""

import shlex
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from tdtcli.cli import console, options, saving
from tdtcli.cli.options import GroupedCommand
from tdtcli.errors import Notes, TdtError
from tdtcli.options.declaration import declared
from tdtcli.options.settings import Settings
from tdtcli.options.spelling import as_flag, flag, spelling_options
from tdtcli.options.wavelet import Samples, Wavelet

if TYPE_CHECKING:
    from tdtcli.analysis.calibrate import Calibration
    from tdtcli.analysis.excerpt import Excerpt
    from tdtcli.solvers.description import RunDescription

_TRACES_TO_CALIBRATE = 48  # looked at
_IF_DECIMATED = "If the runs did not keep every step, pass their intervals as --dt and --finer-dt."


@click.command(cls=GroupedCommand)
@click.argument("coarse", type=options.PATH)
@click.argument("finer", type=options.PATH)
@options.solver
@options.declared_for("calibrate")
@click.option("--finer-solver", type=options.PATH, help="The parameter file of the finer run.")
@click.option("--finer-sim-dt", type=options.TIME, help="The time step of the finer run.")
@click.option(
    "--finer-every",
    type=float,
    metavar="K",
    help="How many steps the finer run took for each sample that it kept.",
)
@click.option("--finer-dt", type=options.TIME, help="The time between the finer run's samples.")
@click.option(
    "--finer-samples",
    type=click.IntRange(1),
    metavar="N",
    help="The number of samples in each trace of the finer run, where --samples is needed.",
)
@options.save
@options.force
@options.as_json
def calibrate(coarse: str, finer: str, as_json: bool, **given: Any) -> None:
    """Describe any solver from two short runs: its lag, its averaging and its wavelet.

    COARSE and FINER are the raw output of one shot at two steps, say the usual one and half of it,
    with the same number of steps per sample. --solver, --sim-dt, --every and --dt describe COARSE.
    A Ricker wavelet or another derivative of a Gaussian is found too; pass any other as --wavelet.

    \b
    Examples:
      tdt calibrate coarse.su finer.su --sim-dt 2ms --finer-sim-dt 1ms --save run.toml
      tdt calibrate coarse.npy finer.npy --sim-dt 2ms --finer-sim-dt 1ms --wavelet w.txt
    """
    from tdtcli.analysis.calibrate import NoFitError, calibrate

    saving.check(given, [coarse, finer])
    excerpts, is_interval_assumed = _read_both_runs(coarse, finer, given)
    settings, run = _settings_of_both_runs(excerpts, given)
    finds_wavelet = given["wavelet"] is None and given["solver"] is None
    try:
        calibration = calibrate(excerpts, settings, finds_wavelet)
    except NoFitError as error:
        if is_interval_assumed:
            raise TdtError(f"{error} {_IF_DECIMATED}") from None
        raise
    for caution in calibration.cautions:
        console.warn(caution)
    if calibration.scale != 1:
        console.warn(
            f"The solver's amplitude depends on its step: {finer} was multiplied by "
            f"{calibration.scale:g} to match. The transforms leave that factor alone."
        )
    fit = calibration.fit
    found = replace(
        settings[0],
        lag=fit.candidate.lag,
        averaged=fit.candidate.averaged,
        wavelet=fit.wavelet or settings[0].wavelet,
    )
    description = saving.description_of(excerpts[0], found, run)
    if given["save"]:
        saving.save(description, given, [coarse, finer])
    if as_json:
        console.print_json(_report(calibration, description))
    else:
        console.print_table(_rows(calibration, description, settings[0], given))
        console.print_table(_next_commands(coarse, given))


def _read_both_runs(coarse: str, finer: str, given: dict[str, Any]) -> "tuple[list[Excerpt], bool]":
    """Some traces of each run, and whether one has no interval and is taken to keep every step."""
    from tdtcli.analysis.excerpt import read_excerpt
    from tdtcli.analysis.run_pair import as_flag_of_finer_run

    hints, excerpts, is_assumed = options.hints_from(given), [], False
    finer_hints = replace(hints, samples=given["finer_samples"] or hints.samples)
    runs = [(coarse, "", hints, as_flag), (finer, "finer_", finer_hints, as_flag_of_finer_run)]
    for name, prefix, own_hints, spelling in runs:
        path = options.input_path(name)
        with spelling_options(spelling):
            excerpt = read_excerpt(path, own_hints, Notes(console.warn), _TRACES_TO_CALIBRATE)
        excerpts.append(excerpt)
        if given[f"{prefix}sim_dt"] and not (given[f"{prefix}dt"] or excerpt.axis.dt):
            given[f"{prefix}dt"], is_assumed = given[f"{prefix}sim_dt"], True
            console.say(
                f"{excerpt.reader.name} has no interval, so every step is taken to be kept."
            )
    _refuse_shared_length(excerpts, given)
    return excerpts, is_assumed


def _refuse_shared_length(excerpts: "list[Excerpt]", given: dict[str, Any]) -> None:
    """The finer run has more samples, so the coarse run's --samples cuts its traces up."""
    coarse, finer = (excerpt.reader for excerpt in excerpts)
    if given["samples"] and not given["finer_samples"] and coarse.traces != finer.traces:
        raise TdtError(
            f"With --samples {given['samples']}, {coarse.name} has {coarse.traces:,} traces and "
            f"{finer.name} has {finer.traces:,}. Pass the finer run's length as --finer-samples."
        )


def _settings_of_both_runs(
    excerpts: "list[Excerpt]", given: dict[str, Any]
) -> "tuple[list[Settings], RunDescription | None]":
    """The settings of both runs, and what --solver says of the coarse one.

    Without --finer-solver, they share the scheme and the wavelet.
    """
    from tdtcli.analysis.run_pair import as_flag_of_finer_run
    from tdtcli.solvers.file_settings import FileSettings, settings_for_file

    def of(excerpt: "Excerpt", values: dict[str, Any]) -> FileSettings:
        asked, solver = options.settings_from("inverse", values), options.solver_from(values)
        asked = replace(asked, stated=asked.stated | {"lag"})  # the lag is to be found
        return settings_for_file(excerpt.reader, excerpt.axis, asked, solver)

    own = {name: given[f"finer_{name}"] for name in ("sim_dt", "every", "dt", "solver")}
    if own["solver"] is None:
        own |= {"solver_version": None, "source": None}
    coarse, run, _ = of(excerpts[0], given)
    with spelling_options(as_flag_of_finer_run):
        finer = of(excerpts[1], given | own).settings
    if own["solver"] is None:
        finer = finer.completed({"scheme": coarse.scheme})
        finer = replace(finer, wavelet=_wavelet_in_seconds(coarse, excerpts[0]))
        if given["solver"] and not (own["sim_dt"] or own["every"]):
            finer = replace(finer, every=coarse.every)
    return [coarse, finer], run


def _wavelet_in_seconds(settings: Settings, excerpt: "Excerpt") -> Wavelet | None:
    """A run's wavelet. One with a sample a step gets that interval, to suit another step too."""
    from tdtcli.transforms.resolved_times import ResolvedTimes

    wavelet, resolved = settings.wavelet, ResolvedTimes.of(excerpt.axis, settings)
    if isinstance(wavelet, Samples) and not wavelet.dt and resolved.has_interval:
        return replace(wavelet, dt=resolved.step)
    return wavelet


def _report(calibration: "Calibration", run: "RunDescription") -> dict[str, Any]:
    return {
        "lag": run.lag,
        "averaged": run.averaged,
        "misfit": calibration.fit.misfit,
        "uncorrected": calibration.uncorrected,
        "sim_dt": run.sim_dt,
        "every": run.every,
        "wavelet": str(run.wavelet or "none"),
        "partial": calibration.is_partial,
    }


def _rows(
    calibration: "Calibration", run: "RunDescription", asked: Settings, given: dict[str, Any]
) -> list[tuple[str, str]]:
    """What was found, as the options of `inverse` for the coarse run, and how well it fits."""
    fit, words = calibration.fit, []
    for name in ("solver", *declared(Settings)):
        if given.get(name) is not None:
            words += [flag(name), shlex.quote(str(given[name]).removesuffix(".0"))]
    if fit.wavelet:
        words += ["--wavelet", str(fit.wavelet)]
    words.append(str(fit.candidate))
    if asked.averaged and not fit.candidate.averaged:
        words.append("--no-averaged")
    wavelet = f"{run.wavelet}, as given"
    if fit.wavelet:
        wavelet = f"{fit.wavelet}, found from the runs"
    elif run.wavelet is None:
        wavelet = "none to correct for: the runs agree as if each had its `tdt forward` wavelet"
    return [
        ("options", " ".join(words)),
        ("wavelet", wavelet),
        ("misfit", f"{fit.misfit:.2g} (relative L2), the error of time stepping that is left"),
        ("", "Both runs share the grid, so its spatial error is not in this figure."),
        ("uncorrected", f"{calibration.uncorrected:.2g}, after the best shift in time"),
    ]


def _next_commands(coarse: str, given: dict[str, Any]) -> list[tuple[str, str]]:
    if not given["save"]:
        advice = (
            "Repeat this with --save run.toml, which `inverse` and `disperse` take as --solver."
        )
        return [("next", advice)]
    solver = f"--solver {shlex.quote(given['save'])}"
    return [
        ("saved", given["save"]),
        ("next", f"tdt inverse {shlex.quote(coarse)} {solver}"),
        ("or", f"tdt disperse OBSERVED {solver}"),
    ]
