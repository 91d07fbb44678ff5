"""`tdt compare`."""

from contextlib import ExitStack
from typing import Any

import click

from tdtcli.cli import console, options, plot
from tdtcli.errors import Notes, UsageError

_MEASURES = {"relative_l2": "relative L2", "summed_rms": "summed RMS", "max_abs": "largest error"}


@click.command()
@click.argument("file", type=options.PATH)
@click.argument("reference", type=options.PATH)
@click.option("--baseline", type=options.PATH, help="An uncorrected run, to give the reduction.")
@click.option("--until", type=options.TIME, help="Compare up to this time.  [default: the end]")
@click.option("--plot", "picture", type=options.PATH, help="Also draw to this PNG, SVG or PDF.")
@options.force
@options.declared_for("compare")
@options.as_json
def compare(
    file: str,
    reference: str,
    baseline: str | None,
    picture: str | None,
    as_json: bool,
    **given: Any,
) -> None:
    """Measure the error of FILE against REFERENCE.

    The files may be in different formats, but need the same traces and time axis. The summed RMS
    error is each trace's RMS error, added up; the reduction is the baseline's over FILE's.

    \b
    Example:
      tdt compare shotgather.itdt.segy reference.segy --baseline uncorrected.segy
    """
    from tdtcli.analysis.compare import compare, ratio
    from tdtcli.formats.detection import open_reader
    from tdtcli.workflow.output import is_stream

    names = [name for name in (baseline, file, reference) if name is not None]
    paths = [options.input_path(name) for name in names]
    settings, hints = options.settings_from("forward", given), options.hints_from(given)
    if paths.count(None) > 1 or (picture is not None and any(map(is_stream, paths))):
        raise UsageError("A pipe can be read only once. Save it to a file first.")
    if picture is not None:
        plot.check_picture(picture, names, given["force"])
    with ExitStack() as stack:
        *readers, truth = (
            stack.enter_context(open_reader(path, hints, Notes(console.warn), strict=False))
            for path in paths
        )
        *before, misfit = compare(readers, truth, given["until"], settings.dt)

    report = {name: getattr(misfit, name) for name in _MEASURES}
    if before:
        report["reduction"] = ratio(before[0].summed_rms, misfit.summed_rms)
    if picture is not None:
        plot.write_picture(picture, names, given, misfit.samples)
    if as_json:
        console.print_json(report)
    else:
        _print_misfits(before, misfit, report)


def _print_misfits(before: list[Any], misfit: Any, report: dict[str, Any]) -> None:
    """Print the measures, beside those of the baseline if `before` holds one."""
    rows = [("", f"{'before':<12}after")] if before else []
    for name, label in _MEASURES.items():
        rows.append((label, "   ".join(f"{getattr(m, name):.3e}" for m in (*before, misfit))))
    if before:
        reduction = report["reduction"]
        rows.append(
            ("reduction", f"{reduction:,.0f}x" if reduction >= 100 else f"{reduction:.3g}x")
        )
    console.print_table(rows)
