"""`tdt plot`."""

import os
from pathlib import Path
from typing import Any

import click

from tdtcli.cli import console, options
from tdtcli.errors import Notes, UsageError

_KINDS = ("png", "svg", "pdf")
_TRACES = 1000  # more than a panel has pixels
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
    from tdtcli.workflow.output import Replace, check_output

    if Path(output).suffix[1:].lower() not in _KINDS:
        raise UsageError(f"Cannot tell what to draw in {output}. End it in .png, .svg or .pdf.")
    inputs = [os.stat(name) for name in names if os.path.exists(name)]
    check_output(Path(output), Replace.ALWAYS if force else Replace.NEVER, inputs)


def write_picture(
    output: str, names: list[str], given: dict[str, Any], samples: int | None = None
) -> None:
    from tdtcli.analysis.excerpt import read_excerpt
    from tdtcli.analysis.plot.figure import draw
    from tdtcli.workflow.output import Output, Replace

    settings, hints = options.settings_from("forward", given), options.hints_from(given)
    excerpts = [
        read_excerpt(options.input_path(name), hints, Notes(console.warn), _TRACES)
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
