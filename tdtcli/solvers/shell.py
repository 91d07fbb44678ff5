"""The commands of a shell script, with the variables that are certain filled in. Nothing is run.

These are understood: assignments, also with += and export; quotes; $name and ${name}; and cd.
Whatever anything else could have changed is unknown, and an unknown part of a word is given as $.
An unknown value from outside the script, as in xsrc=$1, is taken to be one word.
"""

import itertools
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from tdtcli.solvers.shell_syntax import (
    NAME,
    Choice,
    Function,
    Loop,
    NotUnderstood,
    Script,
    Simple,
    Subshell,
    end_of_part,
    parse,
)

_UNKNOWN = "\0"  # in place of $ until a command is complete, since a here-document may have both
_BREAK = "\1"  # between two words
_FOLDER = "working folder"  # kept among the variables, since it has the same scope
_MOST_COMMANDS = 100_000
_LONGEST_VALUE = 10_000
_ASSIGNMENT = re.compile(rf"({NAME})(\[.*?\])?(\+?)=(.*)", re.DOTALL)
_VARIABLE = re.compile(rf"\$(?:({NAME})|\{{({NAME})\}}|[\d@*#?$!-])")
_CHANGED_IN_PASSING = re.compile(
    rf"({NAME})\s*(?:(?:[-+*/%:&|^]|<<|>>)?=(?!=)|\+\+|--)|(?:\+\+|--)\s*({NAME})"
)
_DECLARING = ("export", "local", "declare", "typeset", "readonly")
_SETTING = ("read", "unset", "getopts", "mapfile", "readarray", "unsetenv")
_LEAVING = ("exit", "return", "break", "continue")
# After `source`, any other name may be a function, which can change any variable.
_PROGRAMS = re.compile(
    r".*/.*|su[a-z]+|make(mod|wave)|fdelmodc.*|mpi(run|exec)|srun|module|echo|printf|cat|cp|mv|rm"
    r"|ln|ls|mkdir|touch|date|which|sed|awk|bc|expr|seq|set|ulimit|test|true|false|wait|[:[].*"
)


def is_known(value: str) -> bool:
    return "$" not in value


@dataclass(frozen=True)
class Command:
    """One command as it would run, with its variables filled in."""

    words: list[str]
    folder: str  # relative to the one in which the script started
    is_certain: bool  # it runs whenever the script does
    branches: tuple[int, ...]  # a number for each branch, loop or function that it is in
    is_repeated: bool  # it is in a loop
    outputs: list[str]
    appended: list[str]
    document: str | None

    def always_precedes(self, later: "Command") -> bool:
        return later.branches[: len(self.branches)] == self.branches


def commands_in(text: str, program: str) -> list[Command]:
    """The commands in their order. Raises NotUnderstood.

    A here-document or a quoted text that names `program` counts as a script, as for a batch job.
    """
    shell = _Shell(program)
    try:
        shell.run(parse(text))
    except RecursionError:
        raise NotUnderstood("its depth of nesting") from None
    return shell.commands


class _Shell:
    """What is known at one place in a script. A variable that is not in `values` is unknown."""

    def __init__(self, program: str) -> None:
        self.commands: list[Command] = []
        self.values = {_FOLDER: "."}
        self._program = program
        self._functions: dict[str, list[Script]] = {}
        self._changes: list[str] = []  # the name of each variable whenever it is set or forgotten
        self._with_blanks: set[str] = set()  # variables that may hold several words
        self._with_attributes: set[str] = set()  # variables for which = does something else
        self._branches: list[int] = []
        self._numbers = itertools.count()
        self._loops = self._count = 0
        self._may_have_left = self._has_sourced = False

    def run(self, script: Script) -> None:
        for part in script:
            match part:
                case Simple():
                    self._run_simple(part)
                case Choice(branches):
                    self._run_one_of(branches)
                case Loop(body):
                    self._run_loop(body)
                case Subshell(body):
                    with self._subshell():
                        self.run(body)
                case Function(name, body):
                    self._define(name, body)

    def _define(self, name: str, body: Script) -> None:
        """Keep every definition of a function, since any of them may be the one in force."""
        if body not in self._functions.setdefault(name, []):
            self._functions[name].append(body)

    @contextmanager
    def _subshell(self) -> Iterator[None]:
        """Undo, at the end of the block, every change to the variables."""
        values, changes = dict(self.values), len(self._changes)
        yield
        self.values = values
        del self._changes[changes:]

    def _run_one_of(self, branches: list[Script]) -> None:
        """Keep the values on which all branches agree."""
        before, outcomes = self.values, []
        for branch in branches:
            self.values = dict(before)
            self._branches.append(next(self._numbers))
            self.run(branch)
            self._branches.pop()
            outcomes.append(set(self.values.items()))
        self.values = dict(set.intersection(*outcomes))

    def _run_block(self, bodies: list[Script]) -> None:
        """Run a loop's or a function's body, which may be left anywhere. Forget what it changes."""
        first_change = len(self._changes)
        self._run_one_of([*bodies, []])
        self._forget(set(self._changes[first_change:]))

    def _run_loop(self, body: Script) -> None:
        """Repeat the body until it makes nothing more unknown, and keep that pass's commands."""
        first_command, before = len(self.commands), None
        self._loops += 1
        while before != (state := (dict(self.values), len(self._with_blanks))):
            before = state
            del self.commands[first_command:]
            self._run_block([body])
        self._loops -= 1

    def _run_simple(self, command: Simple) -> None:
        self._count += 1
        if self._count > _MOST_COMMANDS:
            raise NotUnderstood("its length")
        assignments, written = _split_assignments(command.words)
        if written and written[0] in _DECLARING:
            self._declare(written[0], written[1:])
            return
        words = [field for word in written for field in self._fields(word)]
        is_known_eval = words[:1] == ["eval"] and _UNKNOWN not in "".join(words)
        if not words:
            for assignment in assignments:
                self._assign(assignment, self._text(assignment[4]))
            self._record(command, words)
        elif words[0] in self._functions or is_known_eval:
            self._forget(assignment[1] for assignment in assignments)  # they hold only in the call
            self._call(words)
        else:
            self._record(command, words)
            self._apply_effects(words, written)

    def _call(self, words: list[str]) -> None:
        """Run a function, or the arguments of `eval`."""
        if words[0] in self._functions:
            self._run_block(self._functions[words[0]])
        else:
            self.run(parse(" ".join(words[1:])))

    def _record(self, command: Simple, words: list[str]) -> None:
        """Keep a command, and follow any script that it hands to another shell."""
        document = command.document
        if document and command.expands_document:
            document = self._text(document, is_quoted=True)
        if words or command.outputs or command.appended:
            self.commands.append(
                Command(
                    [_shown(word) for word in words] or [":"],
                    _shown(self.values.get(_FOLDER, _UNKNOWN)),
                    is_certain=not (self._branches or self._may_have_left),
                    branches=tuple(self._branches),
                    is_repeated=self._loops > 0,
                    outputs=[_shown(self._text(word)) for word in command.outputs],
                    appended=[_shown(self._text(word)) for word in command.appended],
                    document=document and _shown(document),
                )
            )
        arguments = [] if words[:1] in (["echo"], ["printf"]) else words[1:]
        for text in (*arguments, document or ""):
            if re.search(rf"{self._program}\S*[\s\\]+(\w+=|{_UNKNOWN}|\$)", text):
                with self._subshell():
                    self._forget(self.values.keys() - {_FOLDER})
                    self._run_one_of([parse(text), []])

    def _apply_effects(self, words: list[str], written: list[str]) -> None:
        """Change what is known as one of the shell's own commands would."""
        name, arguments = words[0], words[1:]
        if name in ("cd", "chdir", "pushd", "popd"):
            self._change_folder(name, arguments)
        elif name in _LEAVING:
            self._may_have_left |= bool(self._branches)
        elif name == "read":
            self._read(arguments, written[1:])
        elif name in _SETTING or words[:2] == ["printf", "-v"]:
            self._forget_named(arguments)
        elif name == "let" or written[0].startswith("(("):
            self._forget_changed_in(" ".join(written))
        else:
            self._allow_for_other_command(name, written[1:])

    def _change_folder(self, name: str, arguments: list[str]) -> None:
        folder = _UNKNOWN
        if name == "cd" and len(arguments) == 1 and not arguments[0].startswith("-"):
            folder = os.path.join(self.values.get(_FOLDER, _UNKNOWN), arguments[0])
        self._set(_FOLDER, _UNKNOWN if _UNKNOWN in folder else os.path.normpath(folder))

    def _allow_for_other_command(self, name: str, written: list[str]) -> None:
        """Forget what a command could change whose own text is out of sight."""
        if name in ("source", ".", "eval", "alias", *_DECLARING):
            self._forget(list(self.values))
            self._has_sourced = True
        elif self._has_sourced and not _PROGRAMS.fullmatch(name):
            self._forget(list(self.values))
        elif name == _UNKNOWN:  # it may be export, and so set the names that are not after a $
            self._forget(re.findall(rf"(?<![$\w]){NAME}", " ".join(written)))

    def _read(self, arguments: list[str], written: list[str]) -> None:
        """The head of a `for` loop comes here too, with its values after the variable."""
        self._forget(word for word in written if re.fullmatch(NAME, word))
        if len(written) == 1:
            self._forget_named(arguments)
        if any(re.search(r"\s.*=", argument) for argument in arguments):
            self._with_blanks.add(arguments[0])

    def _declare(self, keyword: str, words: list[str]) -> None:
        """Run export, local, declare, typeset or readonly."""
        # All its values are worked out before the first is assigned.
        assignments = [match for word in words if (match := _ASSIGNMENT.fullmatch(word))]
        values = [self._text(assignment[4]) for assignment in assignments]
        others = [self._text(word) for word in words if not _ASSIGNMENT.fullmatch(word)]
        if keyword != "export" or not all(re.fullmatch(NAME, word) for word in others):
            self._forget_named(others)
        has_options = any(word.startswith("-") for word in others)
        if has_options:
            self._with_attributes.update(re.findall(NAME, " ".join(words)))
            self._forget(self._with_attributes)
        for assignment, value in zip(assignments, values, strict=True):
            self._assign(assignment, value)
        if keyword == "readonly":
            self._with_attributes.update(re.findall(NAME, " ".join(words)))

    def _assign(self, assignment: re.Match[str], value: str) -> None:
        name, index, adds, written = assignment.groups()
        if name == "IFS":
            raise NotUnderstood("its change of IFS")
        if index or written.startswith("("):  # an array
            value = _UNKNOWN
        self._set(name, self._value_of(name) + value if adds else value)

    def _set(self, name: str, value: str) -> None:
        self._forget([name])
        if re.search(r"\s", value):
            self._with_blanks.add(name)
        if name not in self._with_attributes and len(value) < _LONGEST_VALUE:
            self.values[name] = value

    def _forget(self, names: Iterable[str]) -> None:
        """Make these variables unknown."""
        for name in names:
            self.values.pop(name, None)
            self._changes.append(name)

    def _forget_named(self, words: list[str]) -> None:
        text = " ".join(words)
        self._forget(list(self.values) if _UNKNOWN in text else re.findall(NAME, text))

    def _forget_changed_in(self, expression: str) -> None:
        self._forget(first or second for first, second in _CHANGED_IN_PASSING.findall(expression))

    def _value_of(self, name: str) -> str:
        unknown = f"{_UNKNOWN} {_UNKNOWN}" if name in self._with_blanks else _UNKNOWN
        return self.values.get(name, unknown)

    def _fields(self, word: str) -> list[str]:
        """The arguments that one written word becomes."""
        if word.startswith(("[[ ", "((")):
            self._forget_changed_in(" ".join(re.findall(r"\$\(\(.*?\)\)|\$\{.*?\}", word)))
            return ["test"]
        text = self._text(word, splits=True)
        return list(filter(None, text.split(_BREAK))) or [""] * bool(re.search("['\"]", word))

    def _text(self, written: str, is_quoted: bool = False, splits: bool = False) -> str:
        """Take off the quotes and fill in the variables. With `splits`, mark where words end."""
        pieces, place = [], 0
        while place < len(written):
            variable = _VARIABLE.match(written, place)
            end = variable.end() if variable else end_of_part(written, place, is_quoted)
            part = written[place:end]
            if variable:
                value = self._value_of(variable[1] or variable[2] or "")
                pieces.append(re.sub(r"\s+", _BREAK, value) if splits else value)
            elif len(part) > 1:
                pieces.append(self._text_of_part(part, is_quoted))
            elif not is_quoted and (part == "~" or (splits and part in "*?{}")):
                pieces.append(_UNKNOWN)
            else:
                pieces.append(part)
            place = end
        return "".join(pieces)

    def _text_of_part(self, part: str, is_quoted: bool) -> str:
        """The text of an escaped character, a quotation or a substitution."""
        if part == "\\\n":
            return ""
        if part[0] == "\\":
            return part if is_quoted and part[1] not in '$`"\\' else part[1]
        if part[0] == "'":
            return part[1:-1]
        if part[0] == '"':
            return self._text(part[1:-1], is_quoted=True)
        if part.startswith(("$((", "${", "$[")):
            self._forget_changed_in(part)
        elif self._program in part:
            self.run([Subshell(parse(part[1 if part[0] in "`(" else 2 : -1]))])
        return _UNKNOWN


def _split_assignments(words: list[str]) -> tuple[list[re.Match[str]], list[str]]:
    """The assignments at the start of a command, and the command's own words."""
    assignments, rest = [], list(words)
    while rest and (assignment := _ASSIGNMENT.fullmatch(rest[0])):
        assignments.append(assignment)
        del rest[0]
    while rest[:1] in (["command"], ["builtin"]):
        del rest[0]
    return assignments, rest


def _shown(text: str) -> str:
    return text.replace(_UNKNOWN, "$")
