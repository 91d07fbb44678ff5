"""The commands that a shell script may run, with the values that their words may have.

Nothing is run. Branches are merged, functions and sourced files are followed, and whatever is out
of sight adds an unknown value to those that it could change.
"""

import itertools
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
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
    parse,
)
from tdtcli.solvers.shell_values import Texts, is_known, only, shown
from tdtcli.solvers.shell_words import BREAK, USUAL_IFS, Expander

ReadFile = Callable[[str, str], str | None]  # a file's text, by its name and the working folder

_FOLDER = "working folder"  # kept among the variables, since it has the same scope
_MOST_COMMANDS = 400_000
_ASSIGNMENT = re.compile(rf"({NAME})(\[.*?\])?(\+?)=(.*)", re.DOTALL)
_DECLARING = ("export", "local", "declare", "typeset", "readonly")
_SETTING = ("read", "unset", "getopts", "mapfile", "readarray", "unsetenv")
# After a file that cannot be read is sourced, any other name may be one of its functions.
_PROGRAMS = re.compile(
    r".*/.*|su[a-z]+|make(mod|wave)|fdelmodc.*|mpi(run|exec)|srun|module|echo|printf|cat|cp|mv|rm"
    r"|ln|ls|mkdir|touch|date|which|sed|awk|bc|expr|seq|set|ulimit|test|true|false|wait|[:[].*"
)


@dataclass(frozen=True)
class Command:
    """One command as it may run."""

    words: list[Texts]
    line: int
    folder: str  # relative to the one in which the script started
    is_certain: bool  # it runs whenever the script does
    branches: tuple[int, ...]  # a number for each branch or loop that it is in
    is_repeated: bool  # it is in a loop
    outputs: list[str]
    appended: list[str]
    document: Texts | None

    @property
    def name(self) -> str:
        return shown(self.words[0])

    def always_precedes(self, later: "Command") -> bool:
        return later.branches[: len(self.branches)] == self.branches


def commands_in(text: str, program: str, read: ReadFile) -> list[Command]:
    """The commands in their order. Raises NotUnderstood.

    A here-document or a quoted text that runs `program` counts as a script, as for a batch job.
    """
    shell = _Shell(program, read)
    try:
        shell.run(parse(text))
    except RecursionError:
        raise NotUnderstood("its depth of nesting") from None
    return shell.commands


def _may_hand_on_a_script(command: Command, is_piped: bool) -> bool:
    """Whether a command's words or here-document may be run, and not only printed."""
    if command.name == "cat":
        files = set(command.outputs + command.appended) - {"2"}  # >&2 is no file
        return is_piped or bool(files)
    return command.name not in ("echo", "printf", "eval", "for")


@dataclass
class _Block:
    """A loop, a function or a sourced file, which may be left before its end."""

    mark: int  # of the variables at its start
    depth: int  # the branches round it
    exits: list[dict[str, Texts]]  # the changes at each place where it may be left
    hidden: dict[str, tuple[Texts, bool]]  # by each local variable, and whether that is sure


class _Shell(Expander):
    def __init__(self, program: str, read: ReadFile) -> None:
        super().__init__(self._run_text)
        self.commands: list[Command] = []
        self.variables.set(_FOLDER, only("."))
        self._program, self._read = program, read
        self._functions: dict[str, list[Script]] = {}  # the definitions that may be in force
        self._with_attributes: set[str] = set()  # variables for which = may do something else
        self._branches: list[int] = []
        self._loops: list[_Block] = []
        self._calls: list[_Block] = []
        self._numbers = itertools.count()
        self._may_have_left = self._has_hidden_functions = False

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
                    earlier = self._functions.get(name, [[]]) if self._branches else []
                    self._functions[name] = [*earlier[-8:], body]

    @contextmanager
    def _subshell(self) -> Iterator[None]:
        """Undo, at the end of the block, every change to the variables."""
        mark, doubts = self.variables.mark(), len(self.variables.doubts)
        outside = self.arguments, self._loops, self._calls, self._functions
        self._loops, self._calls, self._functions = self._loops[:], [], dict(self._functions)
        yield
        self.arguments, self._loops, self._calls, self._functions = outside
        self.variables.undo(mark)
        del self.variables.doubts[doubts:]

    def _run_one_of(self, branches: list[Script]) -> None:
        outcomes, line = [], self.line
        for branch in branches:
            mark = self.variables.mark()
            self._branches.append(next(self._numbers))
            self.run(branch)
            self._branches.pop()
            outcomes.append(self.variables.changes_since(mark, line))
            self.variables.undo(mark)
        self.variables.merge(outcomes, line)

    @contextmanager
    def _block(self, blocks: list[_Block]) -> Iterator[_Block]:
        """Run something that may be left early, and merge the variables of every way out."""
        blocks.append(block := _Block(self.variables.mark(), len(self._branches), [], {}))
        yield block
        blocks.pop()
        if block.exits:
            block.exits.append(self.variables.changes_since(block.mark, self.line))
            self.variables.undo(block.mark)
            self.variables.merge(block.exits, self.line)

    def _run_loop(self, body: Script) -> None:
        """A first pass finds what the body changes, and the second stands for all of them."""
        first_command, mark, line = len(self.commands), self.variables.mark(), self.line
        with self._block(self._loops):
            self._run_one_of([body, []])
        del self.commands[first_command:]
        for name, texts in self.variables.changes_since(mark, line).items():
            self.variables.set(name, texts | self.unknown)
        with self._block(self._loops):
            self._run_one_of([body, []])

    def _call(self, bodies: list[Script], arguments: list[Texts] | None, local: list[str]) -> None:
        """Run a function or a sourced file, with assignments that hold only in the call."""
        outside = self.arguments
        with self._block(self._calls) as call:
            self._declare("local", local)
            self.arguments = arguments
            if len(bodies) == 1:
                self.run(bodies[0])
            else:
                self._run_one_of(bodies)
        self.arguments = outside
        for name, (texts, is_sure) in call.hidden.items():
            inside = frozenset() if is_sure else self.variables.get(name, self.line)
            self.variables.set(name, texts | inside)

    def _run_simple(self, command: Simple) -> None:
        if next(self._numbers) > _MOST_COMMANDS:
            raise NotUnderstood("its length")
        self.line = command.line
        assignments = list(itertools.takewhile(_ASSIGNMENT.fullmatch, command.words))
        written = command.words[len(assignments) :]
        while written[:1] in (["command"], ["builtin"]):
            del written[0]
        if written and written[0] in _DECLARING:
            self._declare(written[0], written[1:])
        elif written and written[0].startswith(("[[ ", "((")):
            is_test = written[0].startswith("[[")
            sums = re.findall(r"\$\(\(.*?\)\)|\$\{.*?\}", written[0]) if is_test else written
            self.forget_changed_in(" ".join(sums))
        elif written:
            self._run_command(command, written, assignments)
        else:
            for assignment in assignments:
                self._assign(assignment, self._assigned(assignment))
            self._record(command, [only(":")])

    def _run_command(self, command: Simple, written: list[str], assignments: list[str]) -> None:
        words = [each for word in written for each in self.words(word)] or [only(":")]
        if (name := shown(words[0])) in self._functions:
            self._call(self._functions[name], words[1:], assignments)
        else:
            self._record(command, words)
            self._apply_effects(name, words[1:], written[1:])

    def _record(self, command: Simple, words: list[Texts]) -> None:
        """Keep a command, and follow any script that it hands to another shell."""
        document = None
        if command.document and command.expands_document:
            document = self.text(command.document, is_quoted=True)
        elif command.document is not None:
            document = only(command.document)
        recorded = Command(
            words,
            command.line,
            shown(self.variables.get(_FOLDER, self.line)),
            is_certain=not (self._branches or self._may_have_left),
            branches=tuple(self._branches),
            is_repeated=bool(self._loops),
            outputs=[shown(self.text(word)) for word in command.outputs],
            appended=[shown(self.text(word)) for word in command.appended],
            document=document,
        )
        self.commands.append(recorded)
        if _may_hand_on_a_script(recorded, command.is_piped):
            for texts in (*words[1:], document or ()):
                for text in sorted(texts):
                    self._run_text(text)

    def _run_text(self, text: str) -> None:
        """Follow a text that another shell may run, if it has the program with its parameters."""
        if self._program in text and re.search(rf"{self._program}\S*[\s\\]+(\w+=|\"?\$)", text):
            with self._subshell(), suppress(NotUnderstood):  # it is prose
                script, self.arguments = parse(text, self.line), None
                self.variables.doubts.append(self.line)  # they need not have been exported
                self._run_one_of([script, []])

    def _apply_effects(self, name: str, arguments: list[Texts], written: list[str]) -> None:
        """Change the variables as one of the shell's own commands would, or an unknown one may."""
        texts = [shown(argument) for argument in arguments]
        if name in ("exit", "return", "break", "continue"):
            self._leave(name)
        elif name in ("source", ".", "eval", "alias"):
            self._include(name, arguments)
        elif name in ("cd", "chdir", "pushd", "popd"):
            self._change_folder(name, texts)
        elif name in ("shift", "set"):
            self._change_arguments(name, texts)
        elif name == "for":
            self._take_one_of(texts[0], arguments[2:])
        else:
            self._apply_to_variables(name, texts, written)

    def _apply_to_variables(self, name: str, texts: list[str], written: list[str]) -> None:
        if name in _SETTING or (name == "printf" and texts[:1] == ["-v"]):
            self._forget(word for word in texts if re.fullmatch(NAME, word))
        elif name == "let":
            self.forget_changed_in(" ".join(written))
        elif name in _DECLARING or (self._has_hidden_functions and not _PROGRAMS.fullmatch(name)):
            self.variables.doubts.append(self.line)

    def _leave(self, keyword: str) -> None:
        self._may_have_left |= bool(self._branches) and keyword in ("exit", "return")
        blocks = {"exit": [], "return": self._calls[-1:]}.get(keyword, self._loops)
        for block in blocks:
            block.exits.append(self.variables.changes_since(block.mark, self.line))

    def _include(self, keyword: str, arguments: list[Texts]) -> None:
        """Run a sourced file or the words of `eval`. What cannot be read may change anything."""
        has_one_value_each = all(len(texts) == 1 for texts in arguments)
        is_followed = has_one_value_each and is_known("".join(map(shown, arguments)))
        try:
            if keyword == "eval":
                self._evaluate(arguments)
            elif is_followed:
                is_followed = keyword != "alias" and self._source(arguments)
        except NotUnderstood:
            is_followed = False
        if not is_followed:
            self.variables.doubts.append(self.line)
            self._has_hidden_functions = True

    def _evaluate(self, arguments: list[Texts]) -> None:
        scripts = sorted(self.listed(arguments, " "))
        bodies = [parse(text.replace(BREAK, " "), self.line) for text in scripts]
        if len(bodies) == 1:
            self.run(bodies[0])
        else:
            self._run_one_of(bodies)

    def _source(self, arguments: list[Texts]) -> bool:
        """Run the file that the first argument names. Return whether it could be read."""
        if not arguments:
            return False
        text = self._read(shown(arguments[0]), shown(self.variables.get(_FOLDER, self.line)))
        if text is None:
            return False
        self._call([parse(text, self.line)], arguments[1:] or self.arguments, [])
        return True

    def _change_folder(self, name: str, arguments: list[str]) -> None:
        folder = "$"
        if name == "cd" and len(arguments) == 1 and not arguments[0].startswith("-"):
            folder = os.path.join(shown(self.variables.get(_FOLDER, self.line)), arguments[0])
        self.variables.set(_FOLDER, only(os.path.normpath(folder) if is_known(folder) else "$"))

    def _change_arguments(self, name: str, words: list[str]) -> None:
        """Follow a `shift` that is sure to run once. After any other change they are unknown."""
        sets_options = name == "set" and words and words[0] != "--" and words[0][:1] in "-+"
        if self.arguments is None or sets_options:
            return
        is_sure = bool(self._calls) and len(self._branches) == self._calls[-1].depth
        count = "".join(words) or "1"
        is_shift = name == "shift" and count.isdigit()
        if is_shift and is_sure:
            self.arguments = self.arguments[int(count) :]
        else:
            self.arguments = None

    def _take_one_of(self, name: str, values: list[Texts]) -> None:
        """Give a `for` loop's variable its values. A list of plain ones shows no value."""
        texts = frozenset(word for texts in values for text in texts for word in text.split(BREAK))
        is_plain_list = len(texts) != 1 and not any("=" in text for text in texts)
        self.variables.set(name, self.unknown if is_plain_list else texts)

    def _declare(self, keyword: str, words: list[str]) -> None:
        """Run export, local, declare, typeset or readonly. All values are worked out first."""
        values = {word: self._assigned(word) for word in filter(_ASSIGNMENT.fullmatch, words)}
        others = [shown(self.text(word)) for word in words if word not in values]
        options = set("".join(word for word in others if word.startswith("-")))
        if not is_known("".join(others)):
            self.variables.doubts.append(self.line)
        is_local = keyword in ("local", "declare", "typeset") and "g" not in options
        if is_local and self._calls:
            self._make_local(words, unassigned=others)
        for word, texts in values.items():
            self._assign(word, texts)
        if keyword == "readonly" or options & set("rinlu"):
            self._with_attributes.update(re.findall(NAME, " ".join(words)))

    def _make_local(self, words: list[str], unassigned: list[str]) -> None:
        """Keep the outer values of the variables that these words declare, for the call's end."""
        names = re.findall(rf"(?<![-\w]){NAME}", " ".join(word.split("=")[0] for word in words))
        call = self._calls[-1]
        is_sure = len(self._branches) == call.depth and not call.exits
        for name in names:
            call.hidden.setdefault(name, (self.variables.get(name, self.line), is_sure))
        self._forget(word for word in unassigned if word in names)

    def _assigned(self, assignment: str) -> Texts:
        """The value in an assignment. An array's has a BREAK before each of its words."""
        written = assignment.partition("=")[2]
        if not written.startswith("("):
            return self.text(written)
        parts = parse(": " + re.sub(r"(\s#.*)?\n", " ", written[1:-1]), self.line)
        if isinstance(parts[0], Simple):
            words = parts[0].words[1:]
        else:
            words = ["$?"]
        elements = [each for word in words for each in self.words(word)]
        return self.listed([only(""), *elements], BREAK)

    def _assign(self, assignment: str, texts: Texts) -> None:
        match = _ASSIGNMENT.fullmatch(assignment)
        assert match
        name, index, adds, written = match.groups()
        other_form = f"{name}[@]"  # a name's array is kept apart from its plain value
        if written.startswith("("):
            name, other_form = other_form, name
        self._forget([other_form])
        earlier = self.variables.get(name, self.line)
        if index:
            texts = self.unknown
        elif adds:
            texts = self.listed([earlier, texts], "")
        if name in self._with_attributes:
            texts |= earlier | self.unknown
        if name == "IFS" and texts != USUAL_IFS:
            texts |= self.unknown  # which names this line
        self.variables.set(name, texts)

    def _forget(self, names: Iterable[str]) -> None:
        for name in names:
            self.variables.set(name, self.unknown)
