"""How the messages of the Python interface spell an option: by its keyword."""

from collections.abc import Iterator
from contextlib import contextmanager

from tdtcli.options.settings import Hints
from tdtcli.options.spelling import Value, as_flag, spelling_options


def as_keyword(name: str, value: Value = None) -> str:
    """An option as it is written in a call.

    >>> as_keyword("sim_dt"), as_keyword("time_axis", 0), as_keyword("wavelet", "none")
    ('sim_dt', 'axis=0', "wavelet='none'")
    """
    if name == "time_axis":
        name = "axis"
    elif name in Hints.OPTIONS:  # only the command has the other options that describe a file
        return as_flag(name, value)
    if value is None:
        return name
    if isinstance(value, float):
        return f"{name}={value:.9g}"
    return f"{name}={value!r}"


@contextmanager
def naming_keywords() -> Iterator[None]:
    """Make the errors and warnings of a block or a function name keywords, and not flags."""
    with spelling_options(as_keyword):
        yield
