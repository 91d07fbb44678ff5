"""What is declared of an option: its kind of value, its help, and where it applies."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from tdtcli.errors import UsageError
from tdtcli.options.values import ValueType

TRANSFORMS = ("forward", "inverse", "disperse")
OF_TRACES = ("inverse", "disperse")  # the transforms of recorded traces, which undo each other


class Option(NamedTuple):
    """One row of a table of options. The row's name is the keyword, the key and the flag."""

    kind: ValueType
    commands: tuple[str, ...]  # those that have the flag
    stamp_code: int | None = None  # its number in an SU stamp; formats/su_stamp.py has the rules
    default_text: str | None = None  # for the help
    directions: tuple[str, ...] = TRANSFORMS  # the transforms for which it has a meaning
    flag_name: str | None = None  # where that is not the row's name


def declared(group: Any) -> dict[str, Option]:
    """The table of those fields of `Settings` or `Hints` that are options."""
    table: dict[str, Option] = group.OPTIONS
    return table


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def refuse_without_solver(options: Mapping[str, Any]) -> None:
    """Refuse the options that only describe a solver's parameter file, when there is none."""
    for name in ("solver_version", "component"):
        if options.get(name) is not None:
            raise UsageError(f"{flag(name)} needs the solver's parameter file. Pass --solver.")


def check_values(values: Any) -> None:
    """Refuse a frozen dataclass's bad values, and put the rest in their plain form."""
    for name, option in declared(values.__class__).items():
        if (value := getattr(values, name)) is not None:
            object.__setattr__(values, name, option.kind.check(value, flag(name)))


def given(values: Any) -> dict[str, Any]:
    """The options that are not at their defaults."""
    group = values.__class__
    pairs = ((name, getattr(values, name)) for name in declared(group))
    return {name: value for name, value in pairs if value != getattr(group, name)}
