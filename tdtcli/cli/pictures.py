"""`tdt plot` and `tdt compare`."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tdtcli.cli import console, options
from tdtcli.errors import Notes, UsageError

if TYPE_CHECKING:
    pass

_KINDS = ("png", "svg", "pdf")
_TRACES_TO_DRAW = 1000  # more than a panel has pixels
_FILES = 6


@click.command()
@click.argument("files", nargs=-1, required=True, type=options.PATH, metavar="FILE...")
@click.option("-o", "--output", type=options.PATH, help="A PNG, SVG or PDF.  [default: NAME.png]")
@click.option("--trace", type=int, metavar="N", help="The trace to overlay.  [default: a late one]")
@click.option(
    "--key",
    metavar="WORD",
    help="The SU or SEG-Y header word for the horizontal axis, such as gx.  "
    "[default: offset, if it is evenly spaced]",
)
@options.force
@options.declared_for("plot")
def plot(files: tuple[str, ...], output: str | None, **given: Any) -> None:
    """Draw wavelets or gathers to a file.

    Single traces are drawn with their spectra and the scheme's band limit; a lone wavelet is drawn
    before and after the forward transform. Gathers share one colour scale, and each is subtracted
    from the last.

    \b
    Examples:
      tdt plot wavelet.su
      tdt plot uncorrected.segy shotgather.itdt.segy reference.segy -o gathers.pdf
    """
    if len(files) > _FILES:
        raise UsageError(f"One picture has room for {_FILES} files, not {len(files)}. Give fewer.")
    if output is None:
        first = Path("plot" if files[0] == "-" else files[0])
        output = str(first.parent / f"{first.stem}.png")
    check_picture(output, list(files), given["force"])
    write_picture(output, list(files), given)


def check_picture(output: str, names: list[str], force: bool) -> None:
    """Refuse, before any work, a picture that cannot or must not be written."""
    from tdtcli.workflow.output import Replace, check_output

    if Path(output).suffix[1:].lower() not in _KINDS:
        raise UsageError(f"Cannot tell what to draw in {output}. End it in .png, .svg or .pdf.")
    inputs = [os.stat(name) for name in names if os.path.exists(name)]
    check_output(Path(output), Replace.ALWAYS if force else Replace.NEVER, inputs)


def write_picture(
    output: str, names: list[str], given: dict[str, Any], samples: int | None = None
) -> None:
    """Draw these files, or only their first `samples`, into a picture."""
    from tdtcli.analysis.excerpt import read_excerpt
    from tdtcli.analysis.plot import draw
    from tdtcli.workflow.output import Output, Replace

    settings, hints = options.settings_from("forward", given), options.hints_from(given)
    excerpts = [
        read_excerpt(options.input_path(name), hints, Notes(console.warn), _TRACES_TO_DRAW)
        for name in names
    ]
    if samples is not None:
        excerpts = [excerpt.first(samples) for excerpt in excerpts]
    path = Path(output)
    with Output(path, Replace.ALWAYS if given["force"] else Replace.NEVER) as picture:
        draw(
            excerpts,
            settings,
            picture.file,
            path.suffix[1:].lower(),
            given.get("trace"),
            given.get("key"),
        )
        picture.publish()
    console.say(f"drew {', '.join(names)} -> {output}")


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
        check_picture(picture, names, given["force"])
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
        write_picture(picture, names, given, misfit.samples)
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
