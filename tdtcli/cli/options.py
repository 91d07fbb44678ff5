"""From the declared options to click's, and back."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from tdtcli import units
from tdtcli.cli import console
from tdtcli.errors import Notes, UsageError
from tdtcli.options import values
from tdtcli.options.declaration import TRANSFORMS, declared, flag, refuse_without_solver
from tdtcli.options.hints import Hints
from tdtcli.options.settings import Settings

if TYPE_CHECKING:
    from tdtcli.solvers.base import Solver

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


class _FormatNames(click.Choice[str]):
    """The table of formats, imported only when it is needed. A suffix names its format too."""

    case_sensitive = False

    def __init__(self) -> None:
        pass

    @property
    def choices(self) -> tuple[str, ...]:  # type: ignore[override]
        from tdtcli.formats.registry import FORMATS

        return tuple(FORMATS)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        from tdtcli.formats.registry import by_suffix

        return super().convert(by_suffix(f".{value}") or value, param, ctx)


FORMAT = _FormatNames()


def together(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def declared_for(command: str) -> Callable[[Command], Command]:
    """Give a command every declared option that names it."""
    return together(
        *(
            click.option(
                _flags(option.flag_name or name, option.kind),
                name,
                help=option.help
                + (f"  [default: {option.default_text}]" if option.default_text else ""),
                # Still accepted, so that the refusal can say why.
                hidden=command in TRANSFORMS and command not in option.directions,
                **({"type": FORMAT} if name == "format" else _parsing(option.kind)),
            )
            for name, option in (declared(Settings) | declared(Hints)).items()
            if command in option.commands
        )
    )


def _flags(name: str, kind: values.ValueType) -> str:
    return f"{flag(name)}/{flag('no_' + name)}" if isinstance(kind, values.Switch) else flag(name)


def _parsing(kind: values.ValueType) -> dict[str, Any]:
    match kind:
        case values.Number(metavar, unit):
            return {"type": {"s": TIME, "Hz": FREQUENCY, None: float}[unit], "metavar": metavar}
        case values.Whole(metavar):
            return {"type": int, "metavar": metavar}
        case values.Switch():
            return {"is_flag": True, "default": None}
        case values.Choice(names):
            return {"type": click.Choice(names, case_sensitive=False)}
    return {"metavar": kind.metavar, "multiple": isinstance(kind, values.Text) and kind.repeats}


solver = together(
    click.option(
        "--solver",
        type=PATH,
        metavar="FILE",
        help="The solver's own parameter file (SOFI2D, ASOFI3D, DENISE, SPECFEM, fdelmodc, SW4, "
        "OpenSWPC or gprMax), from which tdt takes the timing and the wavelet. Any option beside "
        "it wins.",
    ),
    click.option(
        "--solver-version",
        metavar="V",
        help="The solver's release, or the date of its last commit, where tdt asks for it.",
    ),
)
component = click.option(
    "--component",
    metavar="NAME",
    help="With --solver, which of its outputs the input is, such as p, vz or velocity.  [default: "
    "by the input's name]",
)
force = click.option("--force", is_flag=True, help="Replace an existing output (never an input).")
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")


def _among(group: type, options: dict[str, Any]) -> dict[str, Any]:
    return {name: options[name] for name in declared(group) if options.get(name) is not None}


def settings_from(direction: str, options: dict[str, Any]) -> Settings:
    values = _among(Settings, options)
    stated = frozenset(values)
    if "wavelet" in values:
        from tdtcli.formats.wavelet_file import named_wavelet

        values["wavelet"] = named_wavelet(values["wavelet"], Notes(console.warn))
    return Settings(direction, **values, stated=stated)


def solver_from(options: dict[str, Any]) -> "Solver | None":
    if options["solver"] is None:
        refuse_without_solver(options)
        return None
    from tdtcli.solvers.registry import read_solver

    return read_solver(Path(options["solver"]), options["solver_version"], options.get("component"))


def hints_from(options: dict[str, Any]) -> Hints:
    return Hints(**_among(Hints, options), given_dt=options.get("dt"), given_t0=options.get("t0"))


def input_path(name: str) -> Path | None:
    """An input's path, or None for standard input, which is refused if it is a terminal."""
    import os

    if name == "-" and os.isatty(0):
        raise UsageError("No input. Name a file, or pipe data in.")
    return None if name == "-" else Path(name)
