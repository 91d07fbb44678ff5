"""How a message names an option: the command has `--sim-dt`, and Python has `sim_dt`.

A message calls `option`, and the interface that is in use decides how that is spelt.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Value = float | str | None
Spelling = Callable[[str, Value], str]


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def as_flag(name: str, value: Value = None) -> str:
    """An option as it is typed on the command line.

    >>> as_flag("sim_dt", 0.002), as_flag("padded", True), as_flag("padded", False)
    ('--sim-dt 0.002', '--padded', '--no-padded')
    """
    if value is None or value is True:
        return flag(name)
    if value is False:
        return flag(f"no_{name}")
    if isinstance(value, float):
        return f"{flag(name)} {value:.9g}"
    return f"{flag(name)} {value}"


_spelling: ContextVar[Spelling] = ContextVar("spelling", default=as_flag)


def option(name: str, value: Value = None) -> str:
    """An option, with its value if one is given, as the user of this interface would write it."""
    return _spelling.get()(name, value)


@contextmanager
def spelling_options(spelling: Spelling) -> Iterator[None]:
    """Spell the options in this way in all messages that are made within the block."""
    token = _spelling.set(spelling)
    try:
        yield
    finally:
        _spelling.reset(token)
