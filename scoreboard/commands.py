"""The command lines on which two versions are compared.

They use the repository's sample data and solver runs, and every file in the folder that
TDT_TEST_DATA names. Each line writes into the folder OUT.
"""

import csv
import os
import shlex
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SAMPLES = ROOT / "sample_data"
FORMATS = ("su", "segy", "h5", "npy", "txt", "rsf", "sac", "mseed")
TRACES = ("*.su", "*.su.shot*", "*.sem?", "*.sac", "*.h5", "s1.txt")
PARAMETERS = ("*.json", "*.inp", "*.in", "*.inf", "run.sh", "DATA/Par_file")
OPTIONS = (
    "", "--sim-dt 1ms", "--every 3 --lag 1.5", "--t0 0.2", "--t0 -0.1", "--taper 0", "--taper 50ms",
    "--fmax 40", "--out-dt 3ms", "--out-samples 300", "--scheme central", "--quality 50",
    "--scheme lax-wendroff4", "--scheme crank-nicolson", "--stencil 1/2:9/8,3/2:-1/24",
    "--wavelet ricker:15Hz:0.1s --averaged", "--out-t0 0.1", "--out-t0 -0.1", "--method direct",
    "--every 2 --out-dt 4ms", "--cell 10 --space-order 2 --speed 1500", "--sim-dt 2", "--every 0",
)  # fmt: skip
LARGEST_FILE = 2 << 20  # bytes


def command_lines() -> list[str]:
    lines = [*_on_sample_data(), *_on_runs(ROOT / "tests/solvers/runs"), *_on_runs(SAMPLES)]
    if data := os.environ.get("TDT_TEST_DATA"):
        folder = Path(data).resolve()
        lines += [*_on_files(folder), *_on_runs(folder), *_on_field_data(folder / "field-data")]
    return list(dict.fromkeys(lines))


def _on_sample_data() -> Iterator[str]:
    wavelet, gather = _quoted(SAMPLES / "wavelet.su"), _quoted(SAMPLES / "shotgather.segy")
    for options in OPTIONS:
        yield f"info {gather} {options} --json"
        yield f"forward {wavelet} {options} --out-dir OUT"
        for direction in ("inverse", "disperse"):
            yield f"{direction} {gather} {options} --out-dir OUT"
            for suffix in FORMATS:
                yield f"{direction} {wavelet} {options} -o OUT/result.{suffix}"
    yield f"compare {gather} {_quoted(SAMPLES / 'reference.segy')} --json"
    runs = " ".join(_quoted(SAMPLES / "sofi2d" / name) for name in ("shot_p.su", "half/shot_p.su"))
    yield f"calibrate {runs} --every 2 --finer-every 4 --wavelet ricker:15Hz:0.1s --json"


def _on_files(folder: Path) -> Iterator[str]:
    """Every small file, whatever it holds, but only one of the many traces that a run may have."""
    seen = set()
    for path in sorted(folder.rglob("*")):
        is_run = len(path.relative_to(folder).parts) > 2 and "real-files" not in path.parts
        kind = (path.parent, path.suffix) if is_run else path
        if path.is_file() and path.stat().st_size < LARGEST_FILE and kind not in seen:
            seen.add(kind)
            yield f"inverse {_quoted(path)} --out-dir OUT"
            if not is_run:
                yield f"info {_quoted(path)} --json"
                yield f"forward {_quoted(path)} --out-dir OUT"
                yield f"disperse {_quoted(path)} --dt 2ms --sim-dt 1ms --out-dt 3ms --out-dir OUT"


def _on_runs(folder: Path) -> Iterator[str]:
    """Every parameter file, with the first few outputs that lie near it."""
    for parameters in sorted(path for pattern in PARAMETERS for path in folder.rglob(pattern)):
        run = parameters.parents[parameters.parent.name == "DATA"]
        places = (run, run / "OUTPUT_FILES", run / "out", run / "su")
        outputs = sorted(path for p in places for pattern in TRACES for path in p.glob(pattern))
        solver = f"--solver {_quoted(parameters)}"
        yield f"forward ricker:10Hz:0.15s {solver} --out-dir OUT"
        for output in map(_quoted, outputs[:3]):
            yield f"info {output} {solver} --json"
            yield f"inverse {output} {solver} --out-dir OUT"
            yield f"disperse {output} {solver} --out-dir OUT"


def _on_field_data(folder: Path) -> Iterator[str]:
    """The rows of the folder's index, which give the arguments of `disperse` in each subfolder."""
    if not (folder / "INDEX.tsv").is_file():
        return
    with (folder / "INDEX.tsv").open() as index:
        rows = list(csv.reader(index, delimiter="\t"))[1:]
    for name, arguments, *_ in rows:
        words = arguments.partition(" -o ")[0].split()
        paths = [folder / name / word for word in words]
        words = [_quoted(p) if p.exists() else word for p, word in zip(paths, words, strict=True)]
        yield f"disperse {' '.join(words)} --out-dir OUT"


def _quoted(path: Path) -> str:
    return shlex.quote(str(path))
