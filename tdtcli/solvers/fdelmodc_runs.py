"""The runs of fdelmodc that a script or a par file describes, and which of them wrote an output."""

import re
from collections.abc import Callable
from pathlib import PurePath

from tdtcli.errors import TdtError
from tdtcli.solvers import shell

Words = dict[str, str]

PROGRAM = re.compile(r"fdelmodc(3D)?(?:[_.-]?(?i:mpi|omp|x|exe))?")
WAVELET_INTERVAL = "makewave dt"  # among a run's words, where the script makes its wavelet
IS_3D = "3D"
_NOT_RUNS = {"which", "cd", "echo", "ls", "cp", "mv", "rm", "ln", "make", "ldd", "mkdir", "type"}
_DEEPEST = 8  # par files within par files


def runs_in(text: str, read: Callable[[str], str], label: str) -> list[Words]:
    """The parameters of each run in a script or par file. `read` gives a par file's text."""
    runs, intervals = list[Words](), dict[str, str]()
    for command in shell.commands_in(text):
        names = [PurePath(word).name for word in command]
        if command[0] == "exit" and runs:
            break
        if "makewave" in names:
            words = _words(command, read, label)
            intervals[words.get("file_out", "")] = words.get("dt", "0.004")
        place = next((n for n, name in enumerate(names) if PROGRAM.fullmatch(name)), None)
        if place is None or command[0] in _NOT_RUNS or "=" in command[place]:
            continue
        if words := _words(command[place + 1 :], read, label):
            words[WAVELET_INTERVAL] = intervals.get(words.get("file_src", "?"), "$")
            runs.append(words | ({IS_3D: "1"} if "3D" in names[place] else {}))
    return runs or [_words(_in_par_file(text), read, label)]


def _in_par_file(text: str) -> list[str]:
    return [re.sub(r"""["'\\]""", "", word) for word in re.sub("#.*", "", text).split()]


def _words(words: list[str], read: Callable[[str], str], label: str, depth: int = 0) -> Words:
    """Read key=value words. The last of two wins, and the command line wins over its par file."""
    own = {key: value for key, _, value in (word.partition("=") for word in words) if value}
    if "$" in words:  # a variable that may hold any words
        own["$"] = "$"
    if (name := own.pop("par", None)) is None:
        return own
    if depth == _DEEPEST or not shell.is_known(name):
        raise TdtError(f"Cannot follow par={name} in {label}. Pass that par file as --solver.")
    return _words(_in_par_file(read(name)), read, label, depth + 1) | own


def words_for(runs: list[Words], output: str | None) -> Words:
    """The parameters of the run that wrote `output`, a file's name without its component.

    If several runs may have written it, a parameter in which they differ is unknown.
    """

    def pattern(run: Words) -> str:
        return PurePath(run.get("file_rcv", "recv.su")).name.removesuffix(".su")

    exact = [
        run for run in runs if pattern(run) == output and shell.is_known(run.get("file_rcv", ""))
    ]
    if len({run.get("file_rcv") for run in exact}) == 1:
        return exact[-1]  # it has overwritten the others' output
    alike = [
        run
        for run in runs
        if re.fullmatch(".*".join(map(re.escape, pattern(run).split("$"))), output or "")
    ]
    rivals = exact or alike or runs
    values = {key: {run.get(key) for run in rivals} for run in rivals for key in run}
    return {key: "$" if len(each) > 1 else each.pop() or "" for key, each in values.items()}
