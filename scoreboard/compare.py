"""Print each result, exit status or warning that differs between a release and the working tree.

    python -m scoreboard.compare COMMIT [--most N]

The release is installed into build/releases/COMMIT, and uses this environment's other packages.
"""

import argparse
import json
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from enum import IntEnum
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scoreboard.commands import ROOT
from scoreboard.limits import LIMITS, loosened, read_limits
from scoreboard.trials import Run, Trial
from tdtcli.errors import Notes, TdtError
from tdtcli.formats.detection import open_reader
from tdtcli.options.settings import Hints

ROUNDING = 1e-5  # samples that differ by less than this share of the peak are the same


class Kind(IntEnum):
    """The kinds of difference, worst first. A command's truth is unknown, so a person judges it."""

    RIGHT_RESULT_IS_NOW_WRONG = 1
    NOW_REFUSED = 2
    SAMPLES_OF_A_COMMAND = 3
    WARNING_IS_NOW_MISSED_OR_FALSE = 4
    LARGER_ERROR = 5
    JSON_HEADERS_OR_FILE_NAMES = 6
    WARNINGS_OF_A_COMMAND = 7
    ERROR_MESSAGE = 8
    NO_LONGER_REFUSED = 9
    BETTER_OR_AS_GOOD = 10


class Difference(NamedTuple):
    kind: Kind
    size: float
    subject: str
    change: str


def trial_difference(old: Trial, new: Trial) -> Difference | None:
    growth = (new.error or 0) - (old.error or 0)
    outcomes = [(trial.run.status, trial.is_right, trial.has_warned) for trial in (old, new)]
    if outcomes[0] == outcomes[1] and abs(growth) < ROUNDING:
        return None
    was_misjudged, is_misjudged = (t.is_warning_due not in (None, t.has_warned) for t in (old, new))
    if new.run.status and not old.run.status:
        kind = Kind.NOW_REFUSED
    elif old.is_right and not new.is_right:
        kind = Kind.RIGHT_RESULT_IS_NOW_WRONG
    elif is_misjudged and (old.run.status or not was_misjudged):
        kind = Kind.WARNING_IS_NOW_MISSED_OR_FALSE
    elif old.run.status:
        kind = Kind.NO_LONGER_REFUSED
    elif growth > ROUNDING:
        kind = Kind.LARGER_ERROR
    else:
        kind = Kind.BETTER_OR_AS_GOOD
    subject = f"{new.family}; {new.case}"
    return Difference(kind, abs(growth), subject, f"{old.verdict} -> {new.verdict}")


def command_differences(line: str, old: Run, new: Run, folders: list[Path]) -> Iterator[Difference]:
    """The differences in one command, which wrote into these two folders."""
    if old.status != new.status:
        kind = Kind.NOW_REFUSED if new.status else Kind.NO_LONGER_REFUSED
        yield Difference(kind, 0, line, f"{old.status} -> {new.status}: {new.error or old.error}")
        return
    if old.error != new.error:
        yield Difference(Kind.ERROR_MESSAGE, 0, line, f"{old.error} -> {new.error}")
    reports = [json.loads(run.result) if run.result.startswith("{") else {} for run in (old, new)]
    before, after = {*old.warnings}, {*new.warnings}
    before.update(reports[0].pop("warnings", []))
    after.update(reports[1].pop("warnings", []))
    if before != after:
        changes = [f"less: {text}" for text in sorted(before - after)]
        changes += [f"more: {text}" for text in sorted(after - before)]
        yield Difference(Kind.WARNINGS_OF_A_COMMAND, 0, line, " ".join(changes))
    if keys := changed_keys(*reports):
        yield Difference(Kind.JSON_HEADERS_OR_FILE_NAMES, 0, line, ", ".join(keys))
    yield from file_differences(line, *folders)


def changed_keys(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """The old keys whose values have changed by more than rounding. A new key breaks nothing."""
    changes = []
    for key, before in old.items():
        after = new.get(key, "missing")
        if isinstance(before, dict) and isinstance(after, dict):
            changes += changed_keys(before, after)
        elif isinstance(before, float) and isinstance(after, float):
            if not np.isclose(before, after, rtol=ROUNDING, atol=1e-12):
                changes.append(f"{key}: {before:.6g} -> {after:.6g}")
        elif before != after:
            changes.append(f"{key}: {before} -> {after}")
    return changes


def file_differences(line: str, old: Path, new: Path) -> Iterator[Difference]:
    before, after = (sorted(os.listdir(folder)) for folder in (old, new))
    if before != after:
        yield Difference(Kind.JSON_HEADERS_OR_FILE_NAMES, 0, line, f"files {before} -> {after}")
        return
    # An RSF header holds the full path of its binary.
    changed = [
        name
        for name in before
        if (old / name).read_bytes().replace(bytes(old.parent), bytes(new.parent))
        != (new / name).read_bytes()
    ]
    size = max((sample_difference(old / name, new / name) for name in changed), default=0)
    if size > ROUNDING:
        yield Difference(Kind.SAMPLES_OF_A_COMMAND, size, line, f"by {size:.2g} of the peak")
    elif size:
        yield Difference(Kind.BETTER_OR_AS_GOOD, size, line, f"rounding of {size:.2g}")
    elif changed:
        yield Difference(Kind.JSON_HEADERS_OR_FILE_NAMES, 0, line, f"bytes of {changed}")


def sample_difference(old: Path, new: Path) -> float:
    """The largest difference over the largest sample; 0 for files that hold no traces."""

    def samples(path: Path) -> np.ndarray:
        with open_reader(path, Hints(), Notes()) as reader:
            return np.concatenate([gather.samples().ravel() for gather in reader.gathers()])

    try:
        before, after = samples(old), samples(new)
    except TdtError:
        return 0.0
    if before.shape != after.shape:
        return np.inf
    return float(np.abs(after - before).max() / (np.abs(before).max() or 1))


def installed(commit: str) -> Path:
    """The folder that holds this commit's package, which is built if it is not there yet."""
    name = git("rev-parse", "--short", f"{commit}^{{commit}}").decode().strip()
    target = ROOT / "build" / "releases" / name
    if not (target / "tdtcli").is_dir():
        with tempfile.TemporaryDirectory() as source:
            subprocess.run(["tar", "x", "-C", source], input=git("archive", name), check=True)
            pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
            subprocess.run([*pip, "--target", target, source], check=True)
    return target


def git(*arguments: str) -> bytes:
    return subprocess.check_output(["git", "-C", ROOT, *arguments])


def record_both(packages: list[Path], folders: list[Path]) -> list[Any]:
    """Run all cases on both versions at once, and give each one's trials and commands."""
    processes = []
    for package, folder in zip(packages, folders, strict=True):
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        path = os.pathsep.join([str(package), str(ROOT)])
        line = [sys.executable, "-P", "-m", "scoreboard.record", str(folder)]
        processes.append(subprocess.Popen(line, env=os.environ | {"PYTHONPATH": path}))
    statuses = [process.wait() for process in processes]
    if any(statuses):
        sys.exit("The cases could not be run on both versions.")
    records = []
    for package, folder in zip(packages, folders, strict=True):
        source, *record = pickle.loads((folder / "record.pickle").read_bytes())
        assert Path(source).parents[1] == package, f"{source} was run in the place of {package}"
        records.append(record)
    return records


def report(differences: list[Difference], most: int) -> None:
    differences.sort(key=lambda difference: (difference.kind, -difference.size))
    for kind, group in groupby(differences, lambda difference: difference.kind):
        rows = list(group)
        print(f"\n{kind.name.replace('_', ' ').capitalize()}: {len(rows)}")
        for row in rows[: most or None]:
            print(f"  {row.subject}\n      {row.change}".replace(f"{ROOT}/", ""))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m scoreboard.compare")
    parser.add_argument("commit")
    parser.add_argument("--most", type=int, default=0, help="differences of each kind to print")
    arguments = parser.parse_args()

    folders = [ROOT / "build" / "compare" / side for side in ("old", "new")]
    packages = [installed(arguments.commit), ROOT]
    (old_trials, old_runs), (new_trials, new_runs) = record_both(packages, folders)
    earlier = {(trial.family, trial.case): trial for trial in old_trials}
    pairs = [(earlier.get((trial.family, trial.case)), trial) for trial in new_trials]
    differences = list(filter(None, (trial_difference(old, new) for old, new in pairs if old)))
    for number, (line, new) in enumerate(new_runs.items()):
        outputs = [folder / str(number) for folder in folders]
        differences += command_differences(line, old_runs[line], new, outputs)
    report(differences, arguments.most)
    print(f"\n{len(differences)} differences in {len(pairs)} cases and {len(new_runs)} commands.")

    place = str(LIMITS.relative_to(ROOT))
    if git("ls-tree", arguments.commit, place):
        limits = read_limits(git("show", f"{arguments.commit}:{place}").decode())
        if looser := loosened(limits, read_limits(LIMITS.read_text())):
            sys.exit("\n".join(["These limits are looser than the release's:", *looser]))


if __name__ == "__main__":
    main()
