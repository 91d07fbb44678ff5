"""The values that a shell's variables and words may have, when the script is not run.

A value is the set of all texts that it may be. A part that only a run would show is written ${?N},
where N is the line on which it enters. So {"1"} is certain, {"1", "6"} are alternatives, and {"1",
"${?7}"} is 1 unless line 7 has changed it. An unknown part after key= is taken to be one word.
"""

import re
from collections.abc import Iterable

Texts = frozenset[str]

UNKNOWN_PART = re.compile(r"\$(?:\{\?(\d+)\})?")
_MOST_TEXTS, _LONGEST_TEXT = 32, 10_000


def unknown_from(line: int) -> str:
    return f"${{?{line}}}"


def is_known(text: str) -> bool:
    return "$" not in text


def only(text: str) -> Texts:
    return frozenset([text])


def shown(texts: Iterable[str]) -> str:
    """The one text that the script shows, or else a text that is not known."""
    known = {text for text in texts if is_known(text)}
    if len(known) > 1:
        return "$"
    return known.pop() if known else min(texts)


def lines_in(texts: Iterable[str]) -> set[int]:
    """The lines from which the unknown parts of these texts come."""
    return {int(line) for text in texts for line in UNKNOWN_PART.findall(text) if line}


def joined(first: Texts, second: Texts, line: int) -> Texts:
    """Each of the first texts followed by each of the second. Too many are left unknown."""
    texts = {start + end for start in first for end in second}
    kept = sorted((text for text in texts if len(text) < _LONGEST_TEXT), key=_known_first)
    if len(kept) < len(texts) or len(kept) > _MOST_TEXTS:
        return frozenset([*kept[:_MOST_TEXTS], f"{unknown_from(line)} {unknown_from(line)}"])
    return frozenset(kept)


def _known_first(text: str) -> tuple[int, str]:
    return text.count("$"), text


class Variables:
    """A shell's variables. Changes can be undone, so that a branch costs only what it changes."""

    def __init__(self) -> None:
        self.doubts: list[int] = []  # the lines that may have changed every variable
        # Each variable's texts, and how many doubts there were when it was set.
        self._values: dict[str, tuple[Texts, int]] = {}
        self._earlier: list[tuple[str, tuple[Texts, int] | None]] = []

    def get(self, name: str, line: int) -> Texts:
        """A variable's texts. One that has not been set comes from outside, at this line."""
        if name not in self._values:
            return only(unknown_from(line))
        texts, doubts = self._values[name]
        if doubts < len(self.doubts):
            return texts | {unknown_from(self.doubts[doubts])}
        return texts

    def set(self, name: str, texts: Texts) -> None:
        self._earlier.append((name, self._values.get(name)))
        self._values[name] = texts, len(self.doubts)

    def mark(self) -> int:
        """A number for the present state."""
        return len(self._earlier)

    def changes_since(self, mark: int, line: int) -> dict[str, Texts]:
        return {name: self.get(name, line) for name, _ in self._earlier[mark:]}

    def undo(self, mark: int) -> None:
        while len(self._earlier) > mark:
            name, value = self._earlier.pop()
            if value is None:
                del self._values[name]
            else:
                self._values[name] = value

    def merge(self, outcomes: list[dict[str, Texts]], line: int) -> None:
        """Make the changes of any one of these outcomes."""
        for name in {name for outcome in outcomes for name in outcome}:
            unchanged = self.get(name, line)
            self.set(name, frozenset().union(*(each.get(name, unchanged) for each in outcomes)))
