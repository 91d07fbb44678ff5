"""What is declared of an option: its kind of value, with its check, and where it applies."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple

from tdtcli.errors import UsageError
from tdtcli.options.spelling import option
from tdtcli.units import date_text, parse_date


def plain(value: Any) -> Any:
    """The Python value in a NumPy scalar or an array with no axes."""
    if getattr(value, "ndim", None) == 0:
        return value.item()
    return value


class Number(NamedTuple):
    """A finite number, perhaps with a unit."""

    metavar: str
    unit: Literal["s", "Hz"] | None = None
    least: float | None = None  # None is for a quantity that is positive

    def check(self, value: Any, name: str) -> float:
        value = plain(value)
        if not isinstance(value, Real) or not math.isfinite(value):
            raise UsageError(f"{name} must be a finite number, not {value!r}.")
        number = float(value)
        if self.least is None and not 1e-30 < number < 1e30:
            raise UsageError(f"{name} must be positive (1e-30 to 1e30), not {number:g}.")
        if self.least is not None and number < self.least:
            advice = " Check its unit." if self.unit else ""
            raise UsageError(f"{name} must be {self.least:g} or more, not {number:g}.{advice}")
        return number


class Whole(NamedTuple):
    """A whole number within limits."""

    metavar: str = "N"
    least: int = 1
    most: float = math.inf

    def check(self, value: Any, name: str) -> int:
        value = plain(value)
        if not isinstance(value, Integral) or not self.least <= int(value) <= self.most:
            limit = "or more"
            if self.most < math.inf:
                limit = f"to {self.most:,}"
            raise UsageError(f"{name} must be a whole number, {self.least} {limit}, not {value!r}.")
        return int(value)


class Switch(NamedTuple):
    """True or False."""

    def check(self, value: Any, name: str) -> bool:
        if not (isinstance(plain(value), Real) and plain(value) in (0, 1)):
            raise UsageError(f"{name} must be True or False, not {value!r}.")
        return bool(value)


class Choice(NamedTuple):
    """One of a few names."""

    names: tuple[str, ...]  # an SU stamp holds a name's position, so add new ones at the end

    def check(self, value: Any, name: str) -> str:
        if not isinstance(plain(value), str) or plain(value) not in self.names:
            choices = ", ".join(self.names)
            raise UsageError(f"Unknown {name.lstrip('-')} {value!r}. Choose from: {choices}.")
        return str(value)


class Pairs(NamedTuple):
    """Pairs of numbers, as text or a dictionary."""

    metavar: str

    def check(self, value: Any, name: str) -> str:
        if isinstance(value, Mapping):
            return ",".join(f"{first}:{second}" for first, second in value.items())
        return "".join(str(value).split())


class Text(NamedTuple):
    """Text that is not checked here, but by the code that uses it."""

    metavar: str
    repeats: bool = False

    def check(self, value: Any, name: str) -> Any:
        return value


class Date(NamedTuple):
    """A calendar time, which is kept as ISO 8601 text in UTC."""

    metavar: str = "DATE-TIME"

    def check(self, value: Any, name: str) -> str:
        try:
            return date_text(parse_date(str(value)))
        except (ValueError, OverflowError):
            raise UsageError(
                f"{name} must be a date and time in UTC, such as 2021-03-04T05:06:07.25, not "
                f"{value!r}."
            ) from None


ValueType = Number | Whole | Switch | Choice | Pairs | Text | Date

DURATION = Number("TIME", "s")
FREQUENCY = Number("HZ", "Hz")


TRANSFORMS = ("forward", "inverse", "disperse")
OF_TRACES = ("inverse", "disperse")  # the transforms of recorded traces, which undo each other
OF_A_SOLVER = ("solver", "solver_version", "component", "source")  # the file, and how to read it


class Option(NamedTuple):
    """One row of a table of options. The row's name is the keyword, the key and the flag."""

    kind: ValueType
    commands: tuple[str, ...]  # those that have the flag
    stamp_code: int | None = None  # its number in an SU stamp; su_stamp.py has the rules
    default_text: str | None = None  # for the help
    directions: tuple[str, ...] = TRANSFORMS  # the transforms for which it has a meaning
    flag_name: str | None = None  # where that is not the row's name


def declared(group: Any) -> dict[str, Option]:
    """The table of those fields of `Settings` or `Hints` that are options."""
    table: dict[str, Option] = group.OPTIONS
    return table


def refuse_without_solver(options: Mapping[str, Any]) -> None:
    """Refuse the options that only describe a solver's parameter file, when there is none."""
    for name in OF_A_SOLVER[1:]:
        if options.get(name) is not None:
            raise UsageError(
                f"{option(name)} needs the solver's parameter file. Pass {option('solver')}."
            )


def check_values(values: Any) -> None:
    """Refuse a frozen dataclass's bad values, and put the rest in their plain form."""
    for name, row in declared(values.__class__).items():
        if (value := getattr(values, name)) is not None:
            object.__setattr__(values, name, row.kind.check(value, option(name)))


def given(values: Any) -> dict[str, Any]:
    """The options that are not at their defaults."""
    group = values.__class__
    pairs = ((name, getattr(values, name)) for name in declared(group))
    return {name: value for name, value in pairs if value != getattr(group, name)}
