"""The commands' options: their help, the headings that group them, and their values."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from tdtcli import units
from tdtcli.cli import console
from tdtcli.errors import Notes, UsageError
from tdtcli.options import declaration
from tdtcli.options.declaration import TRANSFORMS, declared, refuse_without_solver
from tdtcli.options.settings import Hints, Settings
from tdtcli.options.spelling import flag

if TYPE_CHECKING:
    from tdtcli.solvers.description import SolverFile

Command = TypeVar("Command", bound=Callable[..., Any])
PATH = click.Path(readable=False, allow_dash=True)  # only for completion: readers explain better

HELP = {
    "scheme": "How the solver steps through time. Staggered grids, the three-point second "
    "derivative and explicit Newmark are all leapfrog.",
    "stencil": "The positive half of the solver's first derivative in time, as in "
    "1/2:9/8,3/2:-1/24, in place of --scheme.",
    "quality": "The medium's quality factor Q, for a viscoelastic leapfrog solver with memory "
    "variables.",
    "sim_dt": "The solver's own time step. Give it whenever the solver did not keep every step.",
    "every": "How many steps the solver took for each sample that it kept. Give either this or "
    "--sim-dt.",
    "dt": "The time between the input's samples.",
    "t0": "How long after the start of the simulation the first sample was taken. For observed "
    "data, how long after the shot or the event.",
    "lag": "The solver's samples really lie this many steps after their stated times.",
    "averaged": "The solver smooths its traces slightly, because it averages two half steps or "
    "takes a difference over two steps.",
    "wavelet": "The solver's plain wavelet, as a file or as in ricker:15Hz:0.1s. It then needs no "
    "`tdt forward`. With 'none', the solver has its wavelet from `tdt forward`.",
    "taper": "Fade the record out over this last stretch of time. With 0, it is padded with zeros "
    "instead.",
    "padded": "The zeros that end a trace are padding, so the trace is continued from its last "
    "live sample. Otherwise they are data, as after a mute.",
    "fmax": "Keep everything up to this frequency, and nothing above 1.25 times it.",
    "out_dt": "Resample the result to this interval.",
    "out_samples": "The number of samples to write.",
    "out_t0": "The time of the first sample to write. Without --solver, a negative one is also the "
    "start of the simulation.",
    "origin": "The calendar time of the event or the shot in UTC, as in 2021-03-04T05:06:07.25, "
    "for miniSEED, SAC and ASDF.",
    "method": "How to evaluate the transform. The direct method adds up every term in double "
    "precision, which is slow but serves as a check.",
    "cell": "The size of the grid's cells, in any unit of length.",
    "space_order": "The order of the solver's differences in space.",
    "speed": "The slowest wave speed that matters: in m/s if --cell is in metres.",
    "format": "The input's format.",
    "endian": "The byte order of SU or raw input, or of SU, SAC or raw output from another format.",
    "samples": "The number of samples in each trace, for raw input, for text with one trace after "
    "another, or where SU or SEG-Y headers are wrong.",
    "datasets": "The HDF5 datasets that hold the traces. You can give this more than once.",
    "time_axis": "The axis along which time runs, in NumPy's order; for text, 0 is down the lines.",
    "columns": "The columns of a text file that hold traces, by name or from 1, as in 2,4-9 or "
    "vx,vz.",
}
# By command and option, the help where the usual one would be untrue.
_OWN_HELP = {
    ("estimate", "sim_dt"): "The solver's time step.",
    ("estimate", "wavelet"): "The source wavelet, as a file or as in ricker:15Hz:0.1s.",
}


class _Quantity(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    """A number with an optional unit."""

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
    """One decorator that adds all these options, in this order."""

    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def declared_for(command: str) -> Callable[[Command], Command]:
    """Give a command every declared option that names it."""
    table = declared(Settings) | declared(Hints)
    rows = {name: row for name, row in table.items() if command in row.commands}
    return together(*(_click_option(name, row, command) for name, row in rows.items()))


def _click_option(name: str, row: declaration.Option, command: str) -> Callable[[Any], Any]:
    help_text = HELP[name]
    if (command, name) in _OWN_HELP:
        help_text = _OWN_HELP[command, name]
    elif row.default_text:
        help_text += f"  [default: {row.default_text}]"
    parsing = _parsing(row.kind)
    if name == "format":
        parsing = {"type": FORMAT}
    # An option of another transform is still accepted, so that the refusal can say why.
    is_hidden = command in TRANSFORMS and command not in row.directions
    flags = _flags(row.flag_name or name, row.kind)
    return click.option(flags, name, help=help_text, hidden=is_hidden, **parsing)


def _flags(name: str, kind: declaration.ValueType) -> str:
    if isinstance(kind, declaration.Switch):
        return f"{flag(name)}/{flag('no_' + name)}"
    return flag(name)


def _parsing(kind: declaration.ValueType) -> dict[str, Any]:
    """The arguments with which click reads this kind of value."""
    match kind:
        case declaration.Number(metavar, unit):
            return {"type": {"s": TIME, "Hz": FREQUENCY, None: float}[unit], "metavar": metavar}
        case declaration.Whole(metavar):
            return {"type": int, "metavar": metavar}
        case declaration.Switch():
            return {"is_flag": True, "default": None}
        case declaration.Choice(names):
            return {"type": click.Choice(names, case_sensitive=False)}
    return {
        "metavar": kind.metavar,
        "multiple": isinstance(kind, declaration.Text) and kind.repeats,
    }


solver = together(
    click.option(
        "--solver",
        type=PATH,
        metavar="FILE",
        help="The solver's own parameter file (SOFI2D, SOFI3D, ASOFI3D, DENISE, IFOS2D, SPECFEM, "
        "fdelmodc, SW4, OpenSWPC or gprMax), or a run description from `tdt calibrate --save`. It "
        "gives the timing and the wavelet. Any option beside it wins.",
    ),
    click.option(
        "--source",
        type=PATH,
        metavar="FILE",
        help="This shot's source file, in the place of the one that the parameter file names.",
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
save = click.option(
    "--save",
    type=PATH,
    metavar="FILE.toml",
    help="Write a run description, which every command takes as --solver.",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")


def _among(group: type, options: dict[str, Any]) -> dict[str, Any]:
    return {name: options[name] for name in declared(group) if options.get(name) is not None}


def settings_from(direction: str, options: dict[str, Any]) -> Settings:
    """The settings that a command's options give, with any wavelet read."""
    declaration = _among(Settings, options)
    stated = frozenset(declaration)
    if "wavelet" in declaration:
        from tdtcli.formats.wavelet_file import named_wavelet

        declaration["wavelet"] = named_wavelet(declaration["wavelet"], Notes(console.warn))
    return Settings(direction, **declaration, stated=stated)


def solver_from(options: dict[str, Any]) -> "SolverFile | None":
    """The solver whose file --solver names, or None without that option."""
    if options["solver"] is None:
        refuse_without_solver(options)
        return None
    from tdtcli.solvers.description import SolverOptions
    from tdtcli.solvers.registry import open_solver

    source = Path(options["source"]) if options["source"] else None
    given = SolverOptions(options["solver_version"], options.get("component"), source)
    return open_solver(Path(options["solver"]), given)


def hints_from(options: dict[str, Any]) -> Hints:
    return Hints(**_among(Hints, options), given_dt=options.get("dt"), given_t0=options.get("t0"))


def input_path(name: str) -> Path | None:
    """An input's path, or None for standard input, which is refused if it is a terminal."""
    if name != "-":
        return Path(name)
    if os.isatty(0):
        raise UsageError("No input. Name a file, or pipe data in.")
    return None


# An option that is named nowhere goes under the last heading.
_HEADINGS = {
    "Everyday options": (
        "solver", "component", "sim_dt", "duration", "wavelet", "output", "out_dir", "save",
        "force", "as_json",
    ),
    "When the samples were taken": (
        "every", "dt", "t0", "origin", "lag", "averaged", "source", "solver_version",
    ),
    "The finer run": ("finer_solver", "finer_sim_dt", "finer_every", "finer_dt", "finer_samples"),
    "Whether the correction helps on your grid": ("cell", "space_order", "speed"),
    "Time stepping other than leapfrog": ("scheme", "stencil", "quality"),
    "The result": ("out_format", "out_dt", "out_samples", "out_t0", "fmax", "taper", "padded"),
    "Input that tdt cannot work out for itself": tuple(declared(Hints)),
    "Many files": ("jobs", "resume", "scheduler"),
    "Other options": (),
}  # fmt: skip


class GroupedCommand(click.Command):
    """A command whose help lists its options under headings, the everyday ones first."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records = {
            option.name: option.get_help_record(ctx)
            for option in self.get_params(ctx)
            if isinstance(option, click.Option)
        }
        for heading, names in _HEADINGS.items():
            rows = [row for name in names or list(records) if (row := records.pop(name, None))]
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows, col_max=24)
