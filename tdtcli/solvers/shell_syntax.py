"""A shell script as a tree of commands, choices, loops, subshells and functions.

This is the part of bash's grammar, and of csh's, that tdt understands. The shell parsers for Python
are unmaintained or read bash alone, and many of fdelmodc's scripts are for csh.
"""

import re
from bisect import bisect
from dataclasses import dataclass, field

NAME = r"[A-Za-z_]\w*"
PLAIN = re.compile(r"[\w./=+,:-]+")  # characters that mean only themselves


class NotUnderstood(Exception):
    """The script has something whose effect tdt cannot limit. The message names it."""


@dataclass
class Simple:
    """One command. Its words are as written, with their quotes."""

    line: int
    words: list[str] = field(default_factory=list)
    outputs: list[str] = field(default_factory=list)  # the files after >
    appended: list[str] = field(default_factory=list)  # the files after >>
    document: str | None = None  # its here-document
    expands_document: bool = True
    is_piped: bool = False  # another command reads its output


@dataclass
class Choice:
    """Exactly one of the branches runs."""

    branches: list["Script"]


@dataclass
class Loop:
    """A body that runs any number of times."""

    body: "Script"


@dataclass
class Subshell:
    """A body whose changes to the variables end with it."""

    body: "Script"


@dataclass
class Function:
    name: str
    body: "Script"


Script = list[Simple | Choice | Loop | Subshell | Function]

_BLANKS = re.compile(r"(?:[ \t]|\\\n)*(?:#.*)?")
_OPERATOR = re.compile(r"\n|;;|&&|\|[|&]?|&>>?|\d*(?:<<<|<<-?|>>|[<>]&|>\||[<>](?!\())|[;&()]")
_REDIRECTION = re.compile(r"&>>?|\d*[<>][<>&|-]*")
_CLOSING = {"$(": ")", "<(": ")", ">(": ")", "(": ")", "${": "}", "$[": "]", '"': '"'}
_OPAQUE = re.compile(r"\\.|\$'(?:\\.|[^'\\])*'|'[^']*'|`(?:\\.|[^`\\])*`", re.DOTALL)
_RESERVED = ("then", "elif", "else", "fi", "do", "done", "esac", "}", "coproc")
_IS_CSH = re.compile(rf"\A#!.*csh|^[ \t]*(?:foreach |setenv |endif\b|set +{NAME} *=)", re.MULTILINE)
_CSH_IN_BASH = (
    (r"\$(\w+|\{\w+\})(?::[a-z]+|\[[^]\n]*\])+", r"$?"),
    (r"^([ \t]*else +)if *\(.*\) *then\b", r"elif :; then"),
    (r"^[ \t]*if *\(.*\) *then\b", r"if :; then"),
    (r"^[ \t]*if *\((?:[^()\n]|\([^()\n]*\))*\)", r": &&"),
    (r"^[ \t]*foreach +(\w+) *\((.*)\)", r"for \1 in \2; do"),
    (r"^[ \t]*while *\(.*\)", r"while :; do"),
    (r"^[ \t]*endif\b", r"fi"),
    (r"^[ \t]*end\b", r"done"),
    (r"(^|&&)[ \t]*@ *(\w+).*", r"\1 read \2"),
    (r"(^|&&)[ \t]*set +(\w+) *= *\((.*)\)", r'\1 \2="\3"'),
    (r"(^|&&)[ \t]*set +(\w+) *= *", r"\1 export \2="),
    (r"(^|&&)[ \t]*setenv +(\w+) +", r"\1 export \2="),
)


def parse(text: str, line: int | None = None) -> Script:
    """Parse a script for bash or csh. Raises NotUnderstood.

    For a text that another script runs, `line` is that script's line, which every command gets.
    """
    if _IS_CSH.search(text):
        text = _csh_as_bash(text)
    parser = _Parser(text, line)
    return parser.script_until("")


def _csh_as_bash(text: str) -> str:
    """Rewrite csh's assignments and control flow as those of bash."""
    if jump := re.search(r"^[ \t]*(switch|goto)\b|\) *(goto) ", text, re.MULTILINE):
        raise NotUnderstood(f"csh's {jump[1] or jump[2]}")
    for pattern, replacement in _CSH_IN_BASH:
        text = re.sub(pattern, replacement, text, flags=re.MULTILINE)
    return text


def end_of_part(text: str, start: int, is_quoted: bool = False) -> int:
    """Where the quotation, substitution or run of characters that begins at `start` ends."""
    is_literal = is_quoted and not text.startswith(("\\", "`", "$(", "${", "$["), start)
    if is_literal:
        return start + 1
    if whole := PLAIN.match(text, start) or _OPAQUE.match(text, start):
        return whole.end()
    opening = next((each for each in _CLOSING if text.startswith(each, start)), None)
    if opening is None:
        if text[start] in "'`":
            raise NotUnderstood(f"a {text[start]} that is not closed")
        return start + 1
    place = start + len(opening)
    while not text.startswith(_CLOSING[opening], place):
        if place >= len(text):
            raise NotUnderstood(f"a {opening} that is not closed")
        place = end_of_part(text, place, is_quoted=opening == '"')
    return place + 1


class _Parser:
    """Reads one token ahead. `token` is a word or an operator, and is empty at the text's end."""

    def __init__(self, text: str, fixed_line: int | None) -> None:
        self._text, self._place = text, 0
        self._fixed_line, self._line_ends = fixed_line, [m.end() for m in re.finditer("\n", text)]
        self._awaiting_documents: list[tuple[Simple, str]] = []
        self.token, self._is_operator = "", False
        self._take()

    def _take(self) -> str:
        """Return the current token, and read the next."""
        taken, text = self.token, self._text
        if taken == "\n":
            self._read_documents()
        blanks = _BLANKS.match(text, self._place)
        start = end = blanks.end() if blanks else self._place
        if text.startswith("((", start):
            operator = None
        else:
            operator = _OPERATOR.match(text, start)
        if operator:
            end = operator.end()
        elif text.startswith("[[ ", start) and (closing := text.find(" ]]", start)) > 0:
            end = closing + 3
        else:
            while end < len(text) and (end == start or self._continues_word(end)):
                end = end_of_part(text, end)
        self.token, self._is_operator, self._place = text[start:end], bool(operator), end
        return taken

    def _continues_word(self, place: int) -> bool:
        is_array = self._text.startswith("=(", place - 1)
        return is_array or self._text[place] not in " \t\n;&|()<>"

    def _read_documents(self) -> None:
        """Read the here-documents of the line that has just ended."""
        for command, delimiter in self._awaiting_documents:
            last_line = re.compile(rf"^\t*{re.escape(delimiter)}$\n?|\Z", re.MULTILINE)
            end = last_line.search(self._text, self._place)
            assert end
            command.document, self._place = self._text[self._place : end.start()], end.end()
        self._awaiting_documents.clear()

    def _expect(self, token: str) -> None:
        if self.token != token:
            raise self._unexpected()
        self._take()

    def _unexpected(self) -> NotUnderstood:
        return NotUnderstood(f"{self.token!r} in line {self._line}" if self.token else "its end")

    @property
    def _line(self) -> int:
        """The number of the line on which the current token starts."""
        return self._fixed_line or bisect(self._line_ends, self._place - len(self.token)) + 1

    def _skip(self, *tokens: str) -> None:
        while self.token in tokens:
            self._take()

    def script_until(self, *ends: str) -> Script:
        """Parse commands up to one of these tokens, which is left as the current one."""
        script: Script = []
        self._skip("\n")
        while self.token not in ends:
            commands = self._conditional_list()
            # A command in the background may end at any time.
            script += [Subshell([Choice([commands, []])])] if self.token == "&" else commands
            self._skip("\n", ";", "&")
        return script

    def _conditional_list(self) -> Script:
        """Parse pipelines that && or || join. Only the first is sure to run."""
        script = self._pipeline()
        while self.token in ("&&", "||"):
            self._take()
            self._skip("\n")
            script.append(Choice([self._pipeline(), []]))
        return script

    def _pipeline(self) -> Script:
        self._skip("!", "time")
        stages = [self._command()]
        while self.token in ("|", "|&"):
            if isinstance(writer := stages[-1][0], Simple):
                writer.is_piped = True
            self._take()
            self._skip("\n")
            stages.append(self._command())
        if len(stages) == 1:
            return stages[0]
        return [Subshell(stage) for stage in stages]

    def _command(self) -> Script:
        compound = {
            "if": self._if, "case": self._case, "for": self._for, "select": self._for,
            "while": self._while, "until": self._while, "{": self._group, "(": self._subshell,
            "function": self._function,
        }.get(self.token)  # fmt: skip
        if compound:
            self._take()
            return [*compound(), self._simple()]  # the last holds its redirections
        is_start = not self._is_operator or _REDIRECTION.fullmatch(self.token)
        if not (self.token and is_start) or self.token in _RESERVED:
            raise self._unexpected()
        command = self._simple()
        if self.token == "(" and len(command.words) == 1:
            return self._function(command.words[0])
        return [command]

    def _simple(self) -> Simple:
        """Parse a command's words and redirections."""
        command = Simple(self._line)
        while self.token and (not self._is_operator or _REDIRECTION.fullmatch(self.token)):
            if not self._is_operator:
                if not command.words and self.token in _RESERVED:
                    break
                command.words.append(self._take())
                continue
            operator = self._take().lstrip("0123456789&")
            if operator in ("<<", "<<-"):
                delimiter = re.sub(r"""['"\\]""", "", self.token)
                command.expands_document = delimiter == self.token
                self._awaiting_documents.append((command, delimiter))
            elif operator.startswith(">"):
                (command.appended if operator == ">>" else command.outputs).append(self.token)
            self._take()
        return command

    def _if(self) -> Script:
        condition = self.script_until("then")
        self._take()
        when_true = self.script_until("elif", "else", "fi")
        keyword = self._take()
        otherwise = self._if() if keyword == "elif" else []
        if keyword == "else":
            otherwise = self.script_until("fi")
            self._take()
        return [*condition, Choice([when_true, otherwise])]

    def _case(self) -> Script:
        subject = Simple(self._line, [":", self._take()])
        self._skip("\n")
        self._expect("in")
        self._skip("\n")
        branches: list[Script] = [[]]
        while self.token != "esac":
            while self.token not in (")", ""):
                self._take()
            self._expect(")")
            branches.append([])
            self._skip("\n")
            while self.token not in (";;", "esac"):
                branches[-1] += self._conditional_list()
                if self.token == ";":  # but not ;&, which goes on to the next branch
                    self._take()
                self._skip("\n")
            self._skip(";;", "\n")
        self._take()
        return [subject, Choice(branches)]

    def _for(self) -> Script:
        head = self._simple()
        self._skip(";", "\n")
        if head.words and not head.words[0].startswith("(("):
            head.words.insert(0, "for")  # a command that gives the variable one of its values
        return [Loop([head, *self._loop_body()])]

    def _while(self) -> Script:
        return [Loop([*self.script_until("do"), *self._loop_body()])]

    def _loop_body(self) -> Script:
        self._expect("do")
        body = self.script_until("done")
        self._take()
        return body

    def _group(self) -> Script:
        body = self.script_until("}")
        self._take()
        return body

    def _subshell(self) -> Script:
        body = self.script_until(")")
        self._take()
        return [Subshell(body)]

    def _function(self, name: str = "") -> Script:
        name = name or self._take()
        if self.token == "(":
            self._take()
            self._expect(")")
        self._skip("\n")
        return [Function(name, self._command())]
