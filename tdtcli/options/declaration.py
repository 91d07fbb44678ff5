"""What is declared of an option: its kind of value, its help, and where it applies."""

from dataclasses import fields
from functools import cache
from typing import Any, NamedTuple

from tdtcli.options.values import ValueType

TRANSFORMS = ("forward", "inverse")


class Option(NamedTuple):
    """The annotation of a field that is an option. Its name is the keyword, key and flag."""

    kind: ValueType
    help: str
    commands: tuple[str, ...]  # that have the flag
    stamp_code: int | None = None  # its number in an SU stamp: below 64, and never used again
    default_text: str | None = None  # for the help
    inverse_only: bool = False
    needs_interval: bool = False  # it is in seconds or hertz, which mean nothing without one
    changes_result: bool = True  # if not, provenance leaves it out
    flag_name: str | None = None  # where that is not the field's


@cache
def declared(group: type) -> dict[str, Option]:
    """The options among a dataclass's fields, in their order."""
    return {
        field.name: note
        for field in fields(group)
        for note in getattr(field.type, "__metadata__", ())
    }


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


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
