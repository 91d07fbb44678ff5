"""Run the families and the command lines on whichever tdt is first on the path.

    python -P -m scoreboard.record FOLDER

FOLDER gets each command's output files in a numbered folder, and all else in record.pickle.
"""

import os
import pickle
import sys
from dataclasses import replace
from pathlib import Path

import tdtcli

# The version is in every output's provenance, where it would make all files differ.
tdtcli.__version__ = "0.0.0"


def main(folder: Path) -> None:
    from scoreboard.commands import command_lines
    from scoreboard.families import run_trials
    from scoreboard.trials import Run, command

    trials = [replace(trial, run=replace(trial.run, result=None)) for trial in run_trials(0)]
    os.chdir(folder)
    runs = {}
    for number, line in enumerate(command_lines()):
        os.mkdir("OUT")
        try:
            runs[line] = command(line)
        except Exception as error:  # a crash is a result to compare too
            runs[line] = Run(-1, (), "", f"crashed with {error!r}")
        os.rename("OUT", str(number))
    Path("record.pickle").write_bytes(pickle.dumps((tdtcli.__file__, trials, runs)))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
