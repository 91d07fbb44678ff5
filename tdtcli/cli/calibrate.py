"""`tdt calibrate`."""

import shlex
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from tdtcli.cli import console, options
from tdtcli.cli.help import GroupedCommand
from tdtcli.errors import Notes
from tdtcli.options.declaration import declared, flag
from tdtcli.options.settings import Settings

if TYPE_CHECKING:
    from tdtcli.analysis.excerpt import Excerpt

_TRACES = 48  # looked at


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
@options.as_json
def calibrate(coarse: str, finer: str, as_json: bool, **given: Any) -> None:
    """Find a solver's --lag and --averaged from two cheap runs.

    COARSE and FINER are the raw output of one shot at two steps, say the usual one and half of it.
    Each had its own `tdt forward` wavelet, or both had the plain one that --wavelet names.
    --solver, --sim-dt, --every and --dt describe COARSE.

    \b
    Examples:
      tdt calibrate coarse.su finer.su --every 4 --finer-every 4
      tdt calibrate coarse.npy finer.npy --sim-dt 2ms --finer-sim-dt 1ms --wavelet w.txt
    """
    from tdtcli.analysis.calibrate import calibrate
    from tdtcli.analysis.excerpt import read_excerpt

    hints = options.hints_from(given)
    excerpts = [
        read_excerpt(options.input_path(name), hints, Notes(console.warn), _TRACES)
        for name in (coarse, finer)
    ]
    for excerpt, run in zip(excerpts, ("", "finer_"), strict=True):
        # If that is wrong, the search for a forgotten decimation shows it.
        if given[f"{run}sim_dt"] and not (given[f"{run}dt"] or excerpt.axis.dt):
            given[f"{run}dt"] = given[f"{run}sim_dt"]
            console.say(
                f"{excerpt.reader.name} has no interval, so every step is taken to be kept."
            )
    settings = _settings(excerpts, given)
    calibration = calibrate(excerpts, settings)
    if calibration.caution:
        console.warn(calibration.caution)
    if calibration.scale != 1:
        console.warn(
            f"The solver's amplitude depends on its step: {finer} was multiplied by "
            f"{calibration.scale:g} to match. The transforms leave that factor alone."
        )
    if as_json:
        report = {
            "lag": calibration.candidate.lag,
            "averaged": calibration.candidate.averaged,
            "misfit": calibration.misfit,
        }
        console.print_json(report)
        return
    repeated = [
        f"{flag(name)} {shlex.quote(str(given[name]).removesuffix('.0'))}"
        for name in ("solver", *declared(Settings))
        if given.get(name) is not None
    ]
    unaveraged = (
        ["--no-averaged"] if settings[0].averaged and not calibration.candidate.averaged else []
    )
    console.print_table(
        [
            ("options", " ".join([*repeated, str(calibration.candidate), *unaveraged])),
            (
                "misfit",
                f"{calibration.misfit:.2g} (relative L2), the error of time stepping that is left",
            ),
            ("", "Both runs share the grid, so its spatial error is not in this figure."),
            ("uncorrected", f"{calibration.uncorrected:.2g}, after the best shift in time"),
        ]
    )


def _settings(excerpts: "list[Excerpt]", given: dict[str, Any]) -> list[Settings]:
    """The settings of both runs. Without --finer-solver, they share the scheme and the wavelet."""
    from tdtcli.options.wavelet import Samples
    from tdtcli.solvers.recipe import recipe_for
    from tdtcli.transforms.sampling import settings_for, steps_per_sample

    def of(excerpt: "Excerpt", values: dict[str, Any]) -> Settings:
        asked, solver = options.settings_from("inverse", values), options.solver_from(values)
        asked = replace(asked, stated=asked.stated | {"lag"})  # which is to be found
        return recipe_for(excerpt.reader, excerpt.axis, asked, solver).settings

    own = {name: given[f"finer_{name}"] for name in ("sim_dt", "every", "dt", "solver")}
    own["solver_version"] = own["solver"] and given["solver_version"]
    coarse, finer = of(excerpts[0], given), of(excerpts[1], given | own)
    if own["solver"] is None:
        wavelet, resolved = coarse.wavelet, settings_for(excerpts[0].axis, coarse)
        if isinstance(wavelet, Samples) and not wavelet.dt and resolved.dt:
            wavelet = replace(wavelet, dt=resolved.dt / steps_per_sample(resolved))
        finer = replace(finer.completed({"scheme": coarse.scheme}), wavelet=wavelet)
        if given["solver"] and not (own["sim_dt"] or own["every"]):
            finer = replace(finer, every=coarse.every)
    return [coarse, finer]
