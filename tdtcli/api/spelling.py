"""Messages name an option by its flag. A Python caller gets its keyword instead."""

from collections.abc import Iterator
from contextlib import contextmanager

from tdtcli.errors import TdtError
from tdtcli.options.declaration import OF_A_SOLVER, Switch, declared, flag
from tdtcli.options.settings import Settings

_PUNCTUATION = ".,;:)"


def _keywords_by_flag() -> dict[str, str]:
    """The flags that Python has too. Any other word that starts with -- may be part of a path."""
    options = declared(Settings)
    keywords = {flag(name): name for name in (*options, *OF_A_SOLVER, "duration", "jobs", "lazy")}
    for name, option in options.items():
        if isinstance(option.kind, Switch):
            keywords[flag(f"no_{name}")] = f"{name}=False"
    return keywords | {flag("time_axis"): "axis"}


_KEYWORDS = _keywords_by_flag()


def in_keywords(message: str) -> str:
    """The message for a Python caller, who knows keywords and not flags.

    >>> in_keywords("Pass --sim-dt, --time-axis 0 or --wavelet none.")
    "Pass sim_dt, axis=0 or wavelet='none'."
    >>> in_keywords("Cannot read run--dt/--lag or --e-f/w.su; pass --dt=1.")
    'Cannot read run--dt/--lag or --e-f/w.su; pass dt=1.'
    """
    words, spelt = message.split(" "), []
    while words:
        word = words.pop(0)
        name = word.lstrip("(`").partition("=")[0].rstrip(_PUNCTUATION + "`").removesuffix("'s")
        if name in _KEYWORDS:
            is_followed_by_value = word.endswith(name) and words and _is_value(words[0])
            word = word.replace(name, _KEYWORDS[name])
            if is_followed_by_value:
                word += "=" + words.pop(0).replace("none", "'none'")
        spelt.append(word)
    return " ".join(spelt)


def _is_value(word: str) -> bool:
    value = word.rstrip(_PUNCTUATION)
    try:
        float(value)
    except ValueError:
        return value == "none"
    return True


@contextmanager
def naming_keywords() -> Iterator[None]:
    """Make errors speak of the keyword ``sim_dt`` instead of the option ``--sim-dt``."""
    try:
        yield
    except TdtError as error:
        error.args = (in_keywords(str(error)),)
        raise
