"""`tdt calibrate`."""

from typing import Any

import click

from tdtcli.cli import console, options
from tdtcli.options.declaration import declared, flag
from tdtcli.options.settings import Settings

_TRACES = 48  # looked at


@click.command()
@click.argument("coarse", type=options.PATH)
@click.argument("finer", type=options.PATH)
@options.declared_for("calibrate")
@click.option("--finer-sim-dt", type=options.TIME, help="As --sim-dt, but for FINER.")
@click.option("--finer-every", type=float, metavar="K", help="As --every, but for FINER.")
@click.option("--finer-dt", type=options.TIME, help="As --dt, but for FINER.")
@options.as_json
def calibrate(coarse: str, finer: str, as_json: bool, **given: Any) -> None:
    """Find a solver's --lag and --averaged from two cheap runs.

    COARSE and FINER are the raw output of one shot at two steps, say the usual one and half of it,
    each driven by its own `tdt forward` wavelet. --sim-dt, --every and --dt describe COARSE.

    \b
    Examples:
      tdt calibrate coarse.su finer.su
      tdt calibrate coarse.su finer.su --every 2 --finer-every 4
    """
    from tdtcli.analysis.calibrate import calibrate
    from tdtcli.analysis.excerpt import read_excerpt
    from tdtcli.notes import Notes

    own = {name: given[f"finer_{name}"] for name in ("sim_dt", "every", "dt")}
    settings = [options.settings_from("inverse", values) for values in (given, given | own)]
    excerpts = [
        read_excerpt(
            options.input_path(name), options.hints_from(given), Notes(console.warn), _TRACES
        )
        for name in (coarse, finer)
    ]
    found = calibrate(excerpts, settings)
    if found.scale != 1:
        console.warn(
            f"The solver's amplitude depends on its step: {finer} was multiplied by "
            f"{found.scale:g} to match. The transforms leave that factor alone."
        )
    if as_json:
        report = {
            "lag": found.choice.lag,
            "averaged": found.choice.averaged,
            "misfit": found.misfit,
        }
        console.print_json(report)
        return
    repeated = [
        f"{flag(name)} {given[name]}".removesuffix(".0")
        for name in declared(Settings)
        if given.get(name) is not None
    ]
    console.print_table(
        [
            ("options", " ".join([*repeated, str(found.choice)])),
            ("misfit", f"{found.misfit:.2g} (relative L2), an estimate of the error that is left"),
            ("uncorrected", f"{found.uncorrected:.2g}, after the best shift in time"),
        ]
    )
