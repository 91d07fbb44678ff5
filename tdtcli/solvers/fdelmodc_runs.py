"""The runs of fdelmodc that a script or a par file describes, and which of them wrote an output."""

import os
import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import PurePath

from tdtcli.errors import TdtError
from tdtcli.options.spelling import option
from tdtcli.solvers.shell import Command, commands_in
from tdtcli.solvers.shell_syntax import NotUnderstood
from tdtcli.solvers.shell_values import UNKNOWN_PART, Texts, is_known, only, shown, unknown_from
from tdtcli.solvers.shell_words import BREAK

Parameters = dict[str, Texts]  # the values that each key may have had
ReadFile = Callable[[str, str], str]  # a file's text, by its name and the working folder

ABSENT = ""  # the value of a key that is not given
# These keys stand among a run's own.
WAVELET_INTERVAL = "makewave dt"  # where the script makes its wavelet
IS_3D = "3D"
FOLDER = "working folder"
OTHERS = "other keys"  # the values of every key that is not listed

_PROGRAM = re.compile(r"(?:[^=]*/)?fdelmodc(3D)?(?:[_.-]?(?i:mpi|omp|x|exe))?")
_MAKEWAVE = re.compile(r"(?:[^=]*/)?makewave")
_NOT_RUNS = {"which", "cd", "echo", "printf", "ls", "cp", "mv", "rm", "ln", "make", "ldd", "mkdir"}
_NOT_RUNS |= {"type", "eval", "for"}
_ONLY_READING = {"cat", "echo", "ls", "grep", "more", "less", "head", "tail", "test", "[", "wc"}
_ONLY_READING |= {"tar", "zip", "diff", "md5sum", "sha256sum"}
_COPYING = {"cp", "scp", "rsync"}  # these write only to their last argument
_DEEPEST = 8  # par files within par files


def values_of(parameters: Parameters, key: str) -> Texts:
    return parameters.get(key) or parameters.get(OTHERS) or only(ABSENT)


def either(alternatives: Iterable[Parameters]) -> Parameters:
    """The parameters of something that is any one of these."""
    distinct = list({frozenset(each.items()): each for each in alternatives}.values())
    keys = {key for each in distinct for key in each}
    return {key: frozenset().union(*(values_of(each, key) for each in distinct)) for key in keys}


def _in_doubt(parameters: Parameters, unknown: Iterable[str]) -> Parameters:
    """These parameters, or any others."""
    return either([parameters, {OTHERS: frozenset(unknown)}])


@dataclass(frozen=True)
class Run:
    """One call of fdelmodc."""

    parameters: Parameters
    is_certain: bool = True
    is_after_exit: bool = False  # people move an exit to run one part of a script at a time

    def value(self, key: str) -> str:
        return shown(values_of(self.parameters, key))


def runs_in(text: str, read: ReadFile, label: str) -> list[Run]:
    """The runs of a script or a par file."""
    read, runs = cache(read), []

    def read_if_there(name: str, folder: str) -> str | None:
        with suppress(TdtError):
            return read(name, folder)
        return None

    if "fdelmodc" in re.sub("#.*", "", text):
        try:
            runs = _Script(commands_in(text, "fdelmodc", read_if_there), read, label).runs()
        except NotUnderstood as error:
            raise TdtError(
                f"tdt cannot follow the script {label}, because of {error}. Write the run's "
                f"key=value words into a file, and pass that as {option('solver')}."
            ) from None
    if runs or re.search(r"^[^#=\n]+\s\S*file_cp=", text, re.MULTILINE):
        return runs  # with no run, the words belong to another program's command
    own = _parameters_in(_words_of_par_file(only(text)))
    return [Run(_with_par_file(own, lambda name: only(read(name, ".")), label))]


class _Script:
    """A script's commands, which are gone through once."""

    def __init__(self, commands: list[Command], read: ReadFile, label: str) -> None:
        self._commands, self._read, self._label = commands, read, label
        self._changes = defaultdict(list)  # by a file's name, the commands that may change it
        for number, command in enumerate(commands):
            for name in {PurePath(file).name for file in _files_changed_by(command)}:
                self._changes[name].append(number)
        # By a wavelet's path, and by each branch that is sure to have made it, its intervals.
        self._intervals: dict[str, dict[tuple[int, ...], Texts]] = defaultdict(dict)
        self._all_intervals: dict[str, set[str]] = defaultdict(set)

    def runs(self) -> list[Run]:
        calls, has_exited = [], False
        for number, command in enumerate(self._commands):
            has_exited |= command.name == "exit" and command.is_certain
            if (place := _place_of(_MAKEWAVE, command)) is not None:
                self._note_wavelet(self._parameters_after(number, place), command)
            elif parameters := self._parameters_of_run(number):
                calls.append((Run(parameters, command.is_certain, has_exited), command))
        for run, command in calls:
            if self._has_lost_step(run, command):
                run.parameters["dt"] = only("$")
        runs = [run for run, _ in calls]
        return [run for run in runs if run.value("file_cp")] or runs

    def _has_lost_step(self, run: Run, command: Command) -> bool:
        """Whether only the wavelet's file gives the step, and that is made in several ways."""
        is_remade = len(self._all_intervals[_path_of(run.value("file_src"), command)]) > 1
        return is_remade and WAVELET_INTERVAL not in run.parameters and not run.value("dt")

    def _parameters_of_run(self, number: int) -> Parameters:
        """The parameters of this command, or none if it does not run fdelmodc."""
        command = self._commands[number]
        place = _place_of(_PROGRAM, command)
        if place is None and _is_known_by_its_keys(command):
            place = 0
        if place is None or not (parameters := self._parameters_after(number, place)):
            return {}
        parameters[FOLDER] = only(command.folder)
        if "3D" in PurePath(shown(command.words[place])).name:
            parameters[IS_3D] = only("1")
        made = self._intervals[_path_of(shown(values_of(parameters, "file_src")), command)]
        for depth in range(len(command.branches) + 1):
            if command.branches[:depth] in made:
                parameters[WAVELET_INTERVAL] = made[command.branches[:depth]]
        if not is_known(shown(values_of(parameters, WAVELET_INTERVAL))):
            parameters.pop(WAVELET_INTERVAL, None)
        return parameters

    def _note_wavelet(self, parameters: Parameters, command: Command) -> None:
        path = _path_of(shown(values_of(parameters, "file_out")), command)
        if not is_known(path):
            return
        intervals = frozenset(text or "0.004" for text in values_of(parameters, "dt"))
        made = self._intervals[path]
        for depth in range(len(command.branches)):
            if command.branches[:depth] in made:
                made[command.branches[:depth]] |= intervals
        made[command.branches] = intervals
        self._all_intervals[path].add(shown(intervals))

    def _parameters_after(self, number: int, place: int) -> Parameters:
        """The parameters that follow the word at `place` in command `number`."""
        command = self._commands[number]
        words = command.words[place + 1 :]
        before = " ".join(map(shown, command.words[:place]))
        has_placeholder = re.search(r" -(I|i|-replace)", before)
        if re.search(r"\b(xargs|parallel)\b", before) and not has_placeholder:
            words.append(only(unknown_from(command.line)))  # they add words from their input
        own = _parameters_in(words)
        return _with_par_file(own, lambda name: self._par_file(name, number), self._label)

    def _par_file(self, name: str, number: int) -> Texts:
        """The texts that a par file may have at command `number`."""
        run, changes = self._commands[number], self._changes[PurePath(name).name]
        earlier = bisect_left(changes, number)
        last = run
        if earlier:
            last = self._commands[changes[earlier - 1]]
        is_whole_file = last.words == [only("cat")] and last.outputs
        if is_whole_file and last.document and (last.always_precedes(run) or len(changes) == 1):
            return last.document
        text = self._read(name, run.folder)
        if earlier < len(changes):
            return frozenset([text, unknown_from(self._commands[changes[earlier]].line)])
        if earlier and run.is_repeated and last.is_repeated:
            return frozenset([text, unknown_from(last.line)])
        return only(text)


def _is_known_by_its_keys(command: Command) -> bool:
    """Whether a program whose name is unknown is given fdelmodc's model."""
    return not is_known(command.name) and any("file_cp=" in shown(word) for word in command.words)


def _files_changed_by(command: Command) -> list[str]:
    arguments = [shown(word) for word in command.words[1:]]
    if command.name in _ONLY_READING:
        arguments = []
    elif command.name in _COPYING and arguments and not arguments[-1].endswith("."):
        arguments = arguments[-1:]
    return [file for file in command.outputs + command.appended + arguments if "=" not in file]


def _path_of(name: str, command: Command) -> str:
    return os.path.normpath(os.path.join(command.folder.replace("$", "?"), name))


def _place_of(program: re.Pattern[str], command: Command) -> int | None:
    """Where a command names the program that it runs, which may follow mpirun or the like."""
    if command.name not in _NOT_RUNS:
        for place, word in enumerate(command.words):
            if any(map(program.fullmatch, word)):
                return place
    return None


def _words_of_par_file(texts: Texts) -> list[Texts]:
    without_comments = (re.sub("#.*", "", text) for text in texts)
    return [frozenset(BREAK.join(re.sub(r"""["'\\]""", "", t).split()) for t in without_comments)]


def _parameters_in(words: list[Texts]) -> Parameters:
    """Read key=value words, of which the last wins."""
    parameters: Parameters = {}
    for texts in words:
        outcomes = [_followed_by(parameters, text.split(BREAK)) for text in texts]
        if len(outcomes) > 1:
            parameters = either(outcomes)
        else:
            parameters = outcomes[0]
    return parameters


def _followed_by(earlier: Parameters, words: list[str]) -> Parameters:
    parameters = dict(earlier)
    for key, _, value in (word.partition("=") for word in words):
        if not is_known(key):  # it may be any key, and so replace an earlier one
            parameters = _in_doubt(parameters, [key])
        elif value:
            parameters[key] = only(value)
    return parameters


def _with_par_file(
    own: Parameters, read: Callable[[str], Texts], label: str, depth: int = 0
) -> Parameters:
    """Add the parameters in the file that par= names. Those of the command line win."""
    if "par" not in own:
        return own
    name = shown(own["par"])
    if depth == _DEEPEST or not is_known(name):
        raise TdtError(
            f"Cannot follow par={UNKNOWN_PART.sub('$', name)} in {label}. Pass that par file as "
            f"{option('solver')}."
        )
    texts = read(name) if name else only("")
    texts |= {text for text in own["par"] if not is_known(text)}
    readable = frozenset(filter(_shows_words, texts))
    written = _words_of_par_file(readable or only(""))
    in_file = _with_par_file(_parameters_in(written), read, label, depth + 1)
    if texts - readable:
        in_file = _in_doubt(in_file, texts - readable)
    return _overruling(own, in_file)


def _overruling(own: Parameters, in_file: Parameters) -> Parameters:
    """The command line's values, and the par file's for any key that the line may lack."""
    parameters = {}
    for key in (own.keys() | in_file.keys()) - {"par"}:
        texts = values_of(own, key)
        if ABSENT in texts:
            texts = texts - {ABSENT} | values_of(in_file, key)
        parameters[key] = texts
    return parameters


def _shows_words(text: str) -> bool:
    return is_known(text) or "=" in text


def _before_exit(runs: list[Run]) -> list[Run]:
    return [run for run in runs if not run.is_after_exit] or runs


def parameters_for(runs: list[Run], output: str | None) -> Parameters:
    """The parameters of any run that may have written `output`, a name without its component."""
    writers = _last_writers(_before_exit([run for run in runs if _may_write(run, output)]))
    if not writers:
        return either(run.parameters for run in _before_exit(runs))
    parameters = either(run.parameters for run in writers)
    # A run that shows another name may have been given this one.
    others = [run for run in _before_exit(runs) if not _may_write(run, output)]
    names = {name for run in others for name in values_of(run.parameters, "file_rcv")}
    if unknown_names := list(filter(UNKNOWN_PART.fullmatch, names)):
        return _in_doubt(parameters, unknown_names)
    return parameters


def _may_write(run: Run, output: str | None) -> bool:
    """Whether a run's file_rcv is this name, with any text in the place of its unknown parts."""
    stem = os.path.basename(run.value("file_rcv") or "recv.su").removesuffix(".su")
    if is_known(stem):
        return stem == output
    pieces = UNKNOWN_PART.sub("$", stem).split("$")
    return bool(re.fullmatch(".*".join(map(re.escape, pieces)), output or ""))


def _last_writers(runs: list[Run]) -> list[Run]:
    """The runs whose output no later one is sure to have overwritten."""
    by_target: dict[str, list[Run]] = defaultdict(list)
    for run in runs:
        target = os.path.join(run.value(FOLDER), run.value("file_rcv"))
        if run.is_certain and is_known(target):
            by_target[target].clear()
        by_target[target].append(run)
    return [run for alternatives in by_target.values() for run in alternatives]
