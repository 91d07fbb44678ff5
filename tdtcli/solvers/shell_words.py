"""Taking the quotes off a script's words, and filling in their variables."""

import re
from collections.abc import Callable

from tdtcli.solvers.shell_syntax import NAME, PLAIN, end_of_part
from tdtcli.solvers.shell_values import Texts, Variables, is_known, joined, only, unknown_from

BREAK = "\1"  # between two words within one text
USUAL_IFS = only(" \t\n")

_VARIABLE = re.compile(rf"\$(?:({NAME}|[\d@*])|\{{({NAME}(?:\[[@*]\])?|[\d@*])\}})")
_WITH_DEFAULT = re.compile(rf"\$\{{({NAME}|\d):?([-=])(.*)\}}", re.DOTALL)
_CHANGED_IN_PASSING = re.compile(
    rf"({NAME})\s*(?:(?:[-+*/%:&|^]|<<|>>)?=(?!=)|\+\+|--)|(?:\+\+|--)\s*({NAME})"
)


class Expander:
    """Gives the texts that a written word may stand for, at one place in a script."""

    def __init__(self, run_substitution: Callable[[str], None]) -> None:
        self.variables, self.line = Variables(), 1
        self.arguments: list[Texts] | None = None  # of the function that is running, if known
        self.variables.set("IFS", USUAL_IFS)
        self._run_substitution = run_substitution

    @property
    def unknown(self) -> Texts:
        return only(unknown_from(self.line))

    def words(self, written: str) -> list[Texts]:
        """The arguments that one written word becomes.

        Where that is not certain they are given as one, whose texts have a BREAK between words.
        """
        if PLAIN.fullmatch(written):
            return [only(written)]
        if self.arguments is not None and re.fullmatch(r'"?\$\{?[@*]\}?"?', written):
            return self.arguments
        texts = self.text(written, splits=True)
        if len(texts) > 1:
            return [texts]
        words = [only(word) for word in min(texts).split(BREAK) if word]
        is_quoted_nothing = not words and re.search("['\"]", written)
        return [only("")] if is_quoted_nothing else words

    def text(self, written: str, is_quoted: bool = False, splits: bool = False) -> Texts:
        """Take off the quotes and fill in the variables. With `splits`, mark where words end."""
        texts, place = only(""), 0
        while place < len(written):
            match = _VARIABLE.match(written, place)
            if match:
                end = match.end()
            else:
                end = end_of_part(written, place, is_quoted)
            part = written[place:end]
            is_pattern = splits and part in "*?{}"
            if part[0] == "$" and len(part) > 1:
                values = self._substituted(part)
                values = self._split(values) if splits else values
            elif not is_quoted and (part in "~$" or is_pattern):
                values = self.unknown
            else:
                values = self._unquoted(part, is_quoted)
            texts, place = joined(texts, values, self.line), end
        return texts

    def forget_changed_in(self, expression: str) -> None:
        """Make unknown the variables that an arithmetic expression changes."""
        for before, after in _CHANGED_IN_PASSING.findall(expression):
            self.variables.set(before or after, self.unknown)

    def _unquoted(self, part: str, is_quoted: bool) -> Texts:
        """The text of plain characters, an escaped one, or a quotation."""
        if len(part) == 1 or part[0] not in "\\'\"`(<>":
            return only(part)
        if part == "\\\n":
            return only("")
        if part[0] == "\\":
            return only(part if is_quoted and part[1] not in '$`"\\' else part[1])
        if part[0] == "'":
            return only(part[1:-1])
        if part[0] == '"':
            return self.text(part[1:-1], is_quoted=True)
        self._run_substitution(part.lstrip("<>")[1:-1])
        return self.unknown

    def _substituted(self, part: str) -> Texts:
        """The value of a part that starts with $."""
        if variable := _VARIABLE.fullmatch(part):
            return self._value_of(variable[1] or variable[2])
        if optional := _WITH_DEFAULT.fullmatch(part):
            name, operator, default = optional.groups()
            values = self._value_of(name)
            if not all(value and is_known(value) for value in values):
                values = values - {""} | self.text(default)
            if operator == "=":
                self.variables.set(name, values)
            return values
        if part.startswith(("$((", "${", "$[")):
            self.forget_changed_in(part)
        elif part.startswith("$("):
            self._run_substitution(part[2:-1])
        return self.unknown

    def _value_of(self, name: str) -> Texts:
        if not (name.isdigit() or name in "@*"):
            return self.variables.get(name.replace("[*]", "[@]"), self.line)
        if self.arguments is None or name == "0":
            return self.unknown
        if name in "@*":
            return self.listed(self.arguments, " ")
        up_to_it = self.arguments[: int(name)]
        if any(BREAK in text or not text for texts in up_to_it for text in texts):
            return self.unknown  # the number of words before it is not certain
        if len(up_to_it) == int(name):
            return up_to_it[-1]
        return only("")

    def listed(self, words: list[Texts], separator: str) -> Texts:
        texts = only("")
        for word in words:
            texts = joined(texts, frozenset(separator + text for text in word), self.line)
        return frozenset(text.removeprefix(separator) for text in texts)

    def _split(self, values: Texts) -> Texts:
        """Mark the blanks in these values. After a change of IFS, a list of words is in doubt."""
        texts = frozenset(re.sub(r"\s+", BREAK, value) for value in values)
        separators = self.variables.get("IFS", self.line) - USUAL_IFS
        stated = "".join(filter(is_known, separators))
        is_list = any(BREAK in text or set(text) & set(stated) for text in texts)
        if separators and is_list:
            return texts | {BREAK + text for text in separators if not is_known(text)}
        return texts
