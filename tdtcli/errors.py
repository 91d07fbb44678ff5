"""The errors and warnings that a user can cause. Each message names the cause and the remedy."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any


class TdtError(ValueError):
    """Options or data that cannot be transformed, or a failed write. The message names the cure."""

    status = 1


class UsageError(TdtError):
    """Options that make no sense, alone or for this input."""

    status = 2


class LimitError(UsageError):
    """A time axis far beyond real use."""


class NotFiniteError(TdtError):
    """A NaN or an infinity among the samples."""


class TooLargeError(TdtError):
    """A result beyond the range of its type."""


class OutOfMemoryError(TdtError, MemoryError):
    """A trace or a file that needs more memory than this process may take."""


class ClosedPipe(Exception):
    """The program that read the output has stopped, which is not an error in tdt."""


class TdtWarning(UserWarning):
    """The result is probably wrong, although it may look right."""


# The flags that Python has too. Any other word that starts with -- may be part of a path.
_FLAGS_IN_PYTHON = (
    "solver solver-version component source origin duration dt t0 sim-dt every scheme stencil "
    "quality lag averaged "
    "wavelet taper padded fmax out-dt out-samples out-t0 method form cell space-order speed jobs "
    "lazy"
)
_KEYWORDS = {f"--{name}": name.replace("-", "_") for name in _FLAGS_IN_PYTHON.split()}
_KEYWORDS |= {"--time-axis": "axis", "--no-averaged": "averaged=False"}
_KEYWORDS |= {"--no-padded": "padded=False"}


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
        flag = word.lstrip("(`").partition("=")[0].rstrip(".,;:)`").removesuffix("'s")
        if flag in _KEYWORDS:
            takes_value = word.endswith(flag) and words and _as_value(words[0])
            word = word.replace(flag, _KEYWORDS[flag])
            word += f"={_as_value(words.pop(0))}" if takes_value else ""
        spelt.append(word)
    return " ".join(spelt)


def _as_value(word: str) -> str:
    """A word after a flag as a Python value, with its punctuation; empty if it is no value."""
    value = word.rstrip(".,;:)")
    if value == "none":
        return word.replace(value, repr(value))
    with suppress(ValueError):
        float(value)
        return word
    return ""


@contextmanager
def naming_keywords() -> Iterator[None]:
    """Make errors speak of the keyword ``sim_dt`` instead of the option ``--sim-dt``."""
    try:
        yield
    except TdtError as error:
        error.args = (in_keywords(str(error)),)
        raise


class Notes:
    """Warnings about one file or array: each kind once."""

    def __init__(self, show: Callable[[str], None] = lambda text: None) -> None:
        self._texts: dict[str, str] = {}
        self._show = show
        self._lock = threading.Lock()

    def add(self, kind: str, text: str) -> None:
        """Give a warning, unless one of this kind has been given."""
        with self._lock:
            if kind not in self._texts:
                self._texts[kind] = text
                self._show(text)

    def __reduce__(self) -> tuple[Any, ...]:
        return Notes, (self._show,), {"_texts": dict(self._texts)}  # for Dask's workers

    def has(self, kind: str) -> bool:
        return kind in self._texts

    def __iter__(self) -> Iterator[str]:
        return iter(self._texts.values())
