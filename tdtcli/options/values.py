"""The kinds of value that an option can have, each with its unit and its check."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple

from tdtcli.errors import UsageError


def plain(value: Any) -> Any:
    """The Python value in a NumPy scalar or an array with no axes."""
    return value.item() if getattr(value, "ndim", None) == 0 else value


class Number(NamedTuple):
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
    metavar: str = "N"
    least: int = 1
    most: float = math.inf

    def check(self, value: Any, name: str) -> int:
        value = plain(value)
        if not isinstance(value, Integral) or not self.least <= int(value) <= self.most:
            limit = f"to {self.most:,}" if self.most < math.inf else "or more"
            raise UsageError(f"{name} must be a whole number, {self.least} {limit}, not {value!r}.")
        return int(value)


class Switch(NamedTuple):
    def check(self, value: Any, name: str) -> bool:
        if not (isinstance(plain(value), Real) and plain(value) in (0, 1)):
            raise UsageError(f"{name} must be True or False, not {value!r}.")
        return bool(value)


class Choice(NamedTuple):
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


ValueType = Number | Whole | Switch | Choice | Pairs | Text

DURATION = Number("TIME", "s")
FREQUENCY = Number("HZ", "Hz")
