"""`tdt estimate`."""

import math
import shlex
from typing import TYPE_CHECKING, Any

import click

from tdtcli.cli import console, options
from tdtcli.cli.options import GroupedCommand
from tdtcli.errors import Notes
from tdtcli.options.spelling import flag
from tdtcli.units import percent, seconds

if TYPE_CHECKING:
    from tdtcli.checks.verdict import Verdict
    from tdtcli.solvers.estimate import Estimate

_NEEDED_BY_INVERSE = (
    "solver",
    "solver_version",
    "source",
    "sim_dt",
    "scheme",
    "stencil",
    "wavelet",
)


@click.command(cls=GroupedCommand)
@options.solver
@click.option("--duration", type=options.TIME, help="The simulated time.")
@options.declared_for("estimate")
@options.as_json
def estimate(duration: float | None, as_json: bool, **given: Any) -> None:
    """Say whether a run will need the correction, before it is made.

    Gives the error that time stepping will cause, how much finer a step would avoid it, and what
    limits the gain. It needs --solver, or else --sim-dt, --duration and --wavelet.

    \b
    Examples:
      tdt estimate --solver sofi2d.json
      tdt estimate --sim-dt 2ms --duration 3s --wavelet ricker:15Hz:0.1s
    """
    from tdtcli.solvers.estimate import estimate_of

    asked, solver = options.settings_from("inverse", given), options.solver_from(given)
    result, verdict = estimate_of(asked, duration, solver, Notes(console.warn))
    if as_json:
        console.print_json(result._asdict())
        return
    steps = f"{round(result.duration / result.sim_dt):,} steps of {seconds(result.sim_dt)}"
    error = f"{percent(result.waveform_error)} of the waveform after {seconds(result.duration, 3)}"
    console.print_table([("run", f"{steps}; wavelet {result.wavelet}"), ("error", error)])
    if verdict.is_needless:
        console.print_table([("verdict", "tdt is not needed: the error is negligible.")])
    else:
        console.print_table(_advice(result, verdict, given))


def _advice(result: "Estimate", verdict: "Verdict", given: dict[str, Any]) -> list[tuple[str, str]]:
    finer = math.ceil(10 * result.finer_steps) / 10
    rows = [("without tdt", f"a step {finer:g} times smaller would bring that down to 1%")]
    said = str(verdict._replace(slow_waves=None))
    rows.append(("verdict", said))
    rows += [("limit", text) for text in result.limits if not text.startswith(said)]
    if not given["solver"]:
        rows.append(("limit", "An absorbing boundary or attenuation, if the run has one."))
    if verdict.word in ("helpful", "unknown"):
        rows.append(("next", _next_command(result, given)))
    return rows


def _next_command(result: "Estimate", given: dict[str, Any]) -> str:
    words = []
    for name in _NEEDED_BY_INVERSE:
        if given[name]:
            words += [flag(name), str(given[name])]
    if given["solver"]:
        return f"after the run: tdt inverse TRACES {shlex.join(words)}"
    return (
        f"run one shot at this step and at half of it: tdt calibrate COARSE FINER "
        f"{shlex.join(words)} --finer-sim-dt {result.sim_dt / 2:g} --save run.toml"
    )
