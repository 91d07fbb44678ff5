"""`tdt plot` and `tdt compare`."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tdtcli.cli import console, options
from tdtcli.errors import Notes, UsageError

if TYPE_CHECKING:
    from tdtcli.analysis.compare import Misfit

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
    check_output(Path(output), Replace.if_forced(force), inputs)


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
    with Output(path, Replace.if_forced(given["force"])) as picture:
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
    from tdtcli.analysis.compare import ratio
    from tdtcli.workflow.output import is_stream

    names = [name for name in (baseline, file, reference) if name is not None]
    paths = [options.input_path(name) for name in names]
    reads_a_pipe_twice = paths.count(None) > 1 or (picture and any(map(is_stream, paths)))
    if reads_a_pipe_twice:
        raise UsageError("A pipe can be read only once. Save it to a file first.")
    if picture is not None:
        check_picture(picture, names, given["force"])

    misfits = _misfits(paths, given)
    report = {name: getattr(misfits[-1], name) for name in _MEASURES}
    if baseline is not None:
        report["reduction"] = ratio(misfits[0].summed_rms, misfits[-1].summed_rms)
    if picture is not None:
        write_picture(picture, names, given, misfits[-1].samples)
    if as_json:
        console.print_json(report)
    else:
        _print_misfits(misfits, report.get("reduction"))


def _misfits(paths: list[Path | None], given: dict[str, Any]) -> "list[Misfit]":
    """The misfit of each file to the last."""
    from tdtcli.analysis.compare import compare
    from tdtcli.formats.detection import open_reader

    settings, hints = options.settings_from("forward", given), options.hints_from(given)
    with ExitStack() as stack:
        *readers, reference = (
            stack.enter_context(open_reader(path, hints, Notes(console.warn), strict=False))
            for path in paths
        )
        return compare(readers, reference, given["until"], settings.dt)


def _print_misfits(misfits: "list[Misfit]", reduction: float | None) -> None:
    """Print the measures. With a baseline, that has the first misfit and there is a reduction."""
    rows = []
    for name, label in _MEASURES.items():
        rows.append((label, "   ".join(f"{getattr(misfit, name):.3e}" for misfit in misfits)))
    if reduction is not None:
        digits = ",.0f" if reduction >= 100 else ".3g"
        rows = [("", f"{'before':<12}after"), *rows, ("reduction", f"{reduction:{digits}}x")]
    console.print_table(rows)
