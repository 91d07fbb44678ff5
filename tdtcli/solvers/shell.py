"""The commands of a shell script with its plain variables filled in. Nothing is ever run.

A value that only running the script would show keeps a $ in it.
"""

import re
from collections.abc import Iterator
from itertools import islice

_MOST_COMMANDS = 100_000
_QUOTED = r"""'[^'\n]*'|"(?:\\.|[^"\\\n])*"|`[^`\n]*`|\$?\(\(.*?\)\)|\$\([^()\n]*\)|\$\{[^}\n]*\}"""
_TOKEN = re.compile(rf"#[^\n]*|;;|[\n;|&()](?<!\((?=\())|(?:{_QUOTED}|\\.|[^\s;|&()])+")
_PART = re.compile(rf"{_QUOTED}|\$\w+|\\.")
_NAME = r"[A-Za-z_]\w*"
_OPENERS = {"if": False, "case": False, "for": True, "foreach": True, "while": True, "until": True}
_CLOSERS = {"fi", "esac", "done", "end", "endif"}
_BRANCHES = {"else", "elif", ";;"}
_DECLARATIONS = {"export", "declare", "local", "readonly", "typeset", "set", "let"}


def is_known(value: str) -> bool:
    return "$" not in value


def commands_in(text: str) -> Iterator[list[str]]:
    """Yield each command's words. A here-document counts as commands, as in a batch job."""
    commands = list(islice(_split(text), _MOST_COMMANDS))
    changed_in = _changed_in_blocks(commands)
    variables: dict[str, str] = {}
    blocks: list[set[str]] = []  # the variables that each open block may change
    for number, words in enumerate(commands):
        if words[0] in _OPENERS:
            blocks.append(changed_in[number])
        if blocks and (_OPENERS.get(words[0]) or words[0] in _CLOSERS | _BRANCHES):
            for name in blocks.pop() if words[0] in _CLOSERS else blocks[-1]:
                variables.pop(name, None)
        for name, value in _assignments(words):
            variables[name] = _expanded(value, variables)
        if words[0] != "exit" or not blocks:  # one that depends on a condition is no command
            yield [part for word in words for part in _expanded(word, variables).split()] or [""]


def _split(text: str) -> Iterator[list[str]]:
    words: list[str] = []
    for token in _TOKEN.finditer(text.replace("\\\n", "").replace("\\$", "$") + "\n"):
        if token[0] in ("\n", ";", ";;", "|", "&", "(", ")"):
            yield from filter(None, (words, [";;"] if token[0] == ";;" else []))
            words = []
        elif not token[0].startswith("#") and (words or token[0] not in ("do", "then", "{", "!")):
            words.append(token[0])


def _assignments(words: list[str]) -> Iterator[tuple[str, str]]:
    """The variables that a command sets, with $ for a value that is computed or read."""
    if words[0] in ("for", "foreach", "read", "@"):
        yield from ((name, "$") for name in words[1 : None if words[0] == "read" else 2])
    for word in words:
        if word.startswith("((") or words[0] == "let":
            changed = re.findall(rf"({_NAME})\s*(?:[-+*/]?=(?!=)|\+\+|--)", word)
            yield from ((name, "$") for name in changed)
    if words[0] == "set":  # in csh, with blanks round the sign
        words = re.sub(r" ?= ?", "=", " ".join(words)).split(" ")
    rest = words[1:] if words[0] in _DECLARATIONS | _BRANCHES else words
    found = [re.fullmatch(rf"({_NAME})=(.*)", word, re.DOTALL) for word in rest]
    if all(found) and words[0] != "let":
        yield from ((each[1], each[2]) for each in found if each)


def _changed_in_blocks(commands: list[list[str]]) -> dict[int, set[str]]:
    changed: dict[int, set[str]] = {}
    opened: list[set[str]] = [set()]
    for number, words in enumerate(commands):
        if words[0] in _OPENERS:
            opened.append(changed.setdefault(number, set()))
        opened[-1].update(name for name, _ in _assignments(words))
        if words[0] in _CLOSERS and len(opened) > 1:
            inner = opened.pop()
            opened[-1].update(inner)
    return changed


def _expanded(word: str, variables: dict[str, str]) -> str:
    def value(found: re.Match[str]) -> str:
        part = found[0]
        if name := re.fullmatch(rf"\$({_NAME})|\$\{{({_NAME})\}}", part):
            return variables.get(name[1] or name[2], "$")
        if part[0] == '"':
            return _expanded(part[1:-1], variables)
        return part[1:-1] if part[0] == "'" else part[1] if part[0] == "\\" else "$"

    expanded = _PART.sub(value, word)
    return expanded if len(expanded) < 10_000 else "$"
