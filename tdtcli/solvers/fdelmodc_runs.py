"""The runs of fdelmodc that a script or a par file describes, and which of them wrote an output."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import PurePath

from tdtcli.errors import TdtError
from tdtcli.solvers.shell import Command, commands_in, is_known
from tdtcli.solvers.shell_syntax import NotUnderstood

Words = dict[str, str]

# These keys stand among a run's own.
WAVELET_INTERVAL = "makewave dt"  # where the script makes its wavelet
IS_3D = "3D"
FOLDER = "working folder"
OTHERS = "other keys"  # present if the run may have had keys that the script does not show

_PROGRAM = re.compile(r"fdelmodc(3D)?(?:[_.-]?(?i:mpi|omp|x|exe))?")
_MAKEWAVE = re.compile("makewave")
_NOT_RUNS = {"which", "cd", "echo", "ls", "cp", "mv", "rm", "ln", "make", "ldd", "mkdir", "type"}
_ONLY_READING = {"cat", "echo", "ls", "grep", "more", "less", "head", "tail", "test", "["}
_DEEPEST = 8  # par files within par files


@dataclass(frozen=True)
class Run:
    """The parameters of one call of fdelmodc."""

    words: Words
    is_certain: bool = True
    is_after_exit: bool = False  # people move an exit to run one part of a script at a time


@dataclass(frozen=True)
class _Made:
    """A wavelet that a script makes."""

    number: int  # of the command
    path: str
    interval: str


def runs_in(text: str, read: Callable[[str, str], str], label: str) -> list[Run]:
    """The runs of a script or a par file. `read` gives the text of a file in a working folder."""
    runs = []
    if "fdelmodc" in re.sub("#.*", "", text):
        try:
            runs = _runs_of(commands_in(text, "fdelmodc"), read, label)
        except NotUnderstood as error:
            raise TdtError(
                f"tdt cannot follow the script {label}, because of {error}. Write the run's "
                "key=value words into a file, and pass that as --solver."
            ) from None
    if not runs and re.search(r"^[^#=\n]+\s\S*file_cp=", text, re.MULTILINE):
        return []  # the words belong to another program's command
    return runs or [Run(_words(_in_par_file(text), lambda name: read(name, "."), label))]


def _runs_of(commands: list[Command], read: Callable[[str, str], str], label: str) -> list[Run]:
    """The runs of fdelmodc among a script's commands."""
    wavelets = _wavelets_made(commands, read, label)
    runs, has_exited = [], False
    for number, command in enumerate(commands):
        has_exited |= command.words[0] == "exit" and command.is_certain
        place = _place_of(_PROGRAM, command.words)
        if place is None and command.words[0] == "$" and "file_cp=" in " ".join(command.words):
            place = 0  # a program whose name is unknown, but which takes fdelmodc's keys
        if place is not None and (words := _words_after(commands, number, place, read, label)):
            path = _path_of(words.get("file_src", "$"), command)
            made = [each for each in wavelets if each.path == path and is_known(path)]
            words = _interval_of(made, commands, number) | words | {FOLDER: command.folder}
            if "3D" in PurePath(command.words[place]).name:
                words[IS_3D] = "1"
            runs.append(Run(words, command.is_certain, has_exited))
    return runs


def _words_after(
    commands: list[Command], number: int, place: int, read: Callable[[str, str], str], label: str
) -> Words:
    """The parameters that follow the word at `place` in command `number`."""

    def par_file(name: str) -> str:
        text = _as_written_by(commands, number, name, label)
        return read(name, commands[number].folder) if text is None else text

    return _words(commands[number].words[place + 1 :], par_file, label)


def _wavelets_made(
    commands: list[Command], read: Callable[[str, str], str], label: str
) -> list[_Made]:
    """The wavelets that the script's calls of makewave make."""
    wavelets = []
    for number, command in enumerate(commands):
        if (place := _place_of(_MAKEWAVE, command.words)) is not None:
            words = _words_after(commands, number, place, read, label)
            path = _path_of(words.get("file_out", ""), command)
            wavelets.append(_Made(number, path, words.get("dt", words.get(OTHERS, "0.004"))))
    return wavelets


def _interval_of(made: list[_Made], commands: list[Command], number: int) -> Words:
    """What the script shows of the interval that a wavelet has at command `number`."""
    possible = {"$"}
    for wavelet in made:
        if wavelet.number < number:
            if commands[wavelet.number].always_precedes(commands[number]):
                possible.clear()
            possible.add(wavelet.interval)
    if len(possible) == 1 and is_known(interval := possible.pop()):
        return {WAVELET_INTERVAL: interval}
    # The file that is left shows it, unless the script makes that file in several ways.
    return {"dt": "$"} if len({wavelet.interval for wavelet in made}) > 1 else {}


def _path_of(name: str, command: Command) -> str:
    return os.path.normpath(os.path.join(command.folder.replace("$", "?"), name))


def _place_of(program: re.Pattern[str], words: list[str]) -> int | None:
    """Where a command names the program that it runs, which may follow mpirun or the like."""
    for place, word in enumerate(words):
        if program.fullmatch(PurePath(word).name) and "=" not in word:
            return None if words[0] in _NOT_RUNS else place
    return None


def _as_written_by(commands: list[Command], number: int, name: str, label: str) -> str | None:
    """A par file's text at command `number`, or None if the file still has that text."""

    def may_change(command: Command) -> bool:
        files = command.outputs + command.appended
        files += [] if command.words[0] in _ONLY_READING else command.words[1:]
        return any(PurePath(file).name == PurePath(name).name for file in files if "=" not in file)

    run = commands[number]
    changes = [place for place, command in enumerate(commands) if may_change(command)]
    earlier = [commands[place] for place in changes if place < number]
    last = earlier[-1] if earlier else run
    is_whole_file = last.words == ["cat"] and last.outputs and last.document
    if is_whole_file and (last.always_precedes(run) or len(changes) == 1):
        return last.document
    if len(earlier) < len(changes) or (run.is_repeated and any(c.is_repeated for c in earlier)):
        raise TdtError(
            f"{label} changes {name} between or after its runs, so tdt cannot tell what a run had. "
            "Pass a copy with that run's values as --solver."
        )
    return None


def _in_par_file(text: str) -> list[str]:
    return [re.sub(r"""["'\\]""", "", word) for word in re.sub("#.*", "", text).split()]


def _words(words: list[str], read: Callable[[str], str], label: str, depth: int = 0) -> Words:
    """Read key=value words. The last of two wins, and the command line wins over its par file."""
    own: Words = {}
    for key, _, value in (word.partition("=") for word in words):
        if not is_known(key):  # it may be any key, and so replace an earlier one
            own = dict.fromkeys([*own, OTHERS], "$")
        elif value:
            own[key] = value
    name = own.pop("par", None)
    if name is None or (OTHERS in own and name == "$"):
        return own
    if depth == _DEEPEST or not is_known(name):
        raise TdtError(f"Cannot follow par={name} in {label}. Pass that par file as --solver.")
    if OTHERS in own:
        return own
    return _words(_in_par_file(read(name)), read, label, depth + 1) | own


def _before_exit(runs: list[Run]) -> list[Run]:
    return [run for run in runs if not run.is_after_exit] or runs


def words_for(runs: list[Run], output: str | None) -> Words:
    """The parameters of the run that wrote `output`, a file's name without its component.

    If several runs may have written it, a parameter in which they differ is unknown.
    """

    def target(run: Run) -> str:
        name = run.words.get("file_rcv", run.words.get(OTHERS, "recv.su"))
        return os.path.join(run.words.get(FOLDER, "."), name)

    def may_have_written(run: Run) -> bool:
        pieces = PurePath(target(run)).name.removesuffix(".su").split("$")
        return bool(re.fullmatch(".*".join(map(re.escape, pieces)), output or ""))

    rivals: list[Run] = []
    for run in _before_exit(list(filter(may_have_written, runs))):
        if run.is_certain and is_known(target(run)):  # it has overwritten the earlier outputs
            rivals = [rival for rival in rivals if target(rival) != target(run)]
        rivals.append(run)
    candidates = [run.words for run in rivals or _before_exit(runs)]
    values = {key: {words.get(key) for words in candidates} for each in candidates for key in each}
    return {key: "$" if len(each) > 1 else each.pop() or "" for key, each in values.items()}
