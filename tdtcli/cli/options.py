"""The options that several commands share."""

from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, TypeVar

import click

from tdtcli import units
from tdtcli.errors import UsageError

if TYPE_CHECKING:
    from tdtcli.formats.base import Hints
    from tdtcli.transforms.settings import Settings

Command = TypeVar("Command", bound=Callable[..., Any])
PATH = click.Path(readable=False, allow_dash=True)  # only for completion: readers explain better


class _Quantity(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    def __init__(self, name: str, known: dict[str, int], example: str) -> None:
        self.name, self._units, self._example = name, known, example

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        try:
            return units.parse_quantity(str(value), self._units)
        except ValueError:
            self.fail(f"cannot read {value!r}. Give {self._example}.", param, ctx)


TIME = _Quantity("TIME", units.TIME_UNITS, "seconds, or a number with s, ms, us or ns, as in 0.5ms")
FREQUENCY = _Quantity("HZ", units.FREQUENCY_UNITS, "hertz, or a number with kHz, MHz or GHz")


class Names(click.Choice[str]):
    """A choice among the keys of a table that is imported only when it is needed."""

    case_sensitive = False

    def __init__(self, table: str) -> None:
        self._table = table

    @property
    def choices(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(resolve_name(self._table))


class _FormatNames(Names):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        """A suffix, such as sgy or h5, names its format too."""
        from tdtcli.formats.registry import by_suffix

        return super().convert(by_suffix(f".{value}") or value, param, ctx)


FORMAT = _FormatNames("tdtcli.formats.registry:FORMATS")


def together(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


scheme = together(
    click.option(
        "--scheme",
        type=Names("tdtcli.transforms.schemes:SCHEMES"),
        help="The solver's time stepping.  [default: leapfrog]",
    ),
    click.option(
        "--stencil",
        metavar="OFFSET:WEIGHT,...",
        help="Or the positive half of its first derivative, as in 1/2:9/8,3/2:-1/24.",
    ),
    click.option(
        "--quality",
        type=float,
        metavar="Q",
        help="The medium's Q, for leapfrog with memory variables.  [default: elastic]",
    ),
)
dt = click.option("--dt", type=TIME, help="The sample interval.  [default: the file's]")
step = together(
    click.option("--sim-dt", type=TIME, help="The solver's step.  [default: the sample interval]"),
    click.option("--every", type=float, metavar="K", help="Or its steps per sample.  [default: 1]"),
    dt,
    click.option(
        "--t0",
        type=TIME,
        help="The first sample's time after the simulation starts.  [default: the file's]",
    ),
)
lag = click.option(
    "--lag",
    type=float,
    metavar="STEPS",
    help="The solver's samples really lie this many steps after their stated times.  [default: 0]",
)
averaged = click.option(
    "--averaged", is_flag=True, help="The solver averages two half steps: divide out that gain."
)
taper = click.option(
    "--taper",
    type=TIME,
    help="A cosine taper over the record's end; 0 pads with zeros.  "
    "[default: whatever keeps a loud end from ringing]",
)
fmax = click.option(
    "--fmax",
    type=FREQUENCY,
    help="Keep everything up to this frequency, and nothing above 1.25 times it.  [default: all]",
)
reading = together(
    click.option("--format", type=FORMAT, help="The input's format.  [default: by content]"),
    click.option(
        "--endian",
        type=click.Choice(["big", "little"]),
        help="The byte order of SU or SEG-Y input, or of new SU or SAC.  [default: by content]",
    ),
    click.option(
        "--samples",
        type=click.IntRange(1, 2**24),
        metavar="N",
        help="Samples a trace, where SU or SEG-Y headers are wrong.",
    ),
    click.option(
        "--dataset",
        "datasets",
        multiple=True,
        metavar="GLOB",
        help="The HDF5 datasets that hold traces; may be repeated.  [default: by layout]",
    ),
    click.option(
        "--time-axis", type=int, metavar="AXIS", help="Of an HDF5 or .npy array.  [default: last]"
    ),
)
force = click.option("--force", is_flag=True, help="Replace an existing output (never an input).")
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")


def _among(kind: Any, options: dict[str, Any]) -> dict[str, Any]:
    return {f.name: options[f.name] for f in fields(kind) if options.get(f.name) is not None}


def settings_from(direction: str, options: dict[str, Any]) -> "Settings":
    from tdtcli.transforms import stencils
    from tdtcli.transforms.settings import Settings

    given = _among(Settings, options)
    if "stencil" in given:
        given["stencil"] = stencils.as_text(given["stencil"])
    return Settings(direction, **given)


def hints_from(options: dict[str, Any]) -> "Hints":
    from tdtcli.formats.base import Hints

    return Hints(**_among(Hints, options))


def input_path(name: str) -> Path | None:
    """None for standard input, which must then not be a keyboard."""
    import os

    if name == "-" and os.isatty(0):
        raise UsageError("No input. Name a file, or pipe data in.")
    return None if name == "-" else Path(name)
