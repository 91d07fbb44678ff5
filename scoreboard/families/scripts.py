"""The values in a script that runs fdelmodc. The truth is what bash gives to a stand-in for it."""

import os
import re
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from scoreboard.families.waves import ricker, write_su
from scoreboard.trials import Trial, command

RANDOM_SCRIPTS = 200
MODEL = "file_cp=cp.su file_den=ro.su file_src=w.su ischeme=1 src_injectionrate=1 tmod=0.6"
WORDS = f"{MODEL} dtrcv=0.004 file_rcv=shot.su dt=$step src_type=$kind"
SET, RUN = "step=STEP; kind=KIND", f"fdelmodc {WORDS}"
STAND_IN = """#!/bin/sh
for word; do
    case $word in par=*) cat "${word#par=}"; echo;; *) echo "$word";; esac
done > given.par
"""

# In these, nothing out of sight could have changed a value, so no warning is due.
PLAIN = {
    "variables": f"{SET}\n{RUN}",
    "a sourced file first": f". ./env.sh\n{SET}\nmakemod file_base=a\n{RUN}",
    "a sourced file in between": f"{SET}\n. ./env.sh\n{RUN}",
    "values in a sourced file": f"source values.sh\n{RUN}",
    "a missing sourced file first": f"source /opt/none/vars.sh\n{SET}\nmkdir -p out\n{RUN}",
    "a function that sets them": f"set_up() {{ {SET}; }}\nset_up\n{RUN}",
    "a function with arguments": f"shot() {{ local step=$1 kind=$2; {RUN}; }}\nshot STEP KIND",
    "a logging wrapper": f'log() {{ echo "$(date) $*" >> log; "$@"; }}\n{SET}\nlog {RUN}',
    "a wrapper with a label": f'run() {{ echo $1; shift; time "$@"; }}\n{SET}\nrun one {RUN}',
    "xargs": f"{SET}\necho 100 | xargs -I{{}} {RUN} xsrc={{}}",
    "xargs and sh": f'{SET}\necho 100 | xargs -I X sh -c "{RUN} xsrc=X"',
    "IFS for a read": f'{SET}\nIFS=, read -r x z <<< "1,2"\n{RUN} xsrc=$x',
    "IFS for the script": f"set -euo pipefail\nIFS=$'\\n\\t'\n{SET}\n{RUN}",
    "IFS saved and restored": f"{SET}\nold=$IFS; IFS=,\nset -- a,b\nIFS=$old\n{RUN}",
    "a par file and tar": "fdelmodc par=run.par\ntar czf run.tgz run.par w.su",
    "a par file and cp": "fdelmodc par=run.par\nmkdir -p kept; cp run.par kept/",
    "a par file that it writes": f"{SET}\ncat > new.par << E\n{WORDS}\nE\nfdelmodc par=new.par",
    "a usage function": "usage() {\ncat << E\nRuns fdelmodc dt=STEP (see the solver's manual)\nE\n"
    f'exit 1\n}}\n[ "$1" = -h ] && usage\n{SET}\n{RUN}',
    "an array": f'{SET}\nwords=({WORDS})\nfdelmodc "${{words[@]}}"',
    "added words": f'{SET}\nall="{WORDS}"\n[ -f x ] && all+=" verbose=2"\nfdelmodc $all',
    "a loop over positions": f"{SET}\nfor x in 100 200; do\n{RUN} xsrc=$x\ndone",
    "constants": f"readonly step=STEP\ndeclare -r kind=KIND\n{RUN}",
    "a job script": f"{SET}\ncat > job.sh << E\n{RUN}\nE\nbash job.sh",
    "a program in a variable": f"{SET}\nsolver=$(which fdelmodc)\n$solver {WORDS}",
}
# These show one value, which something out of sight could have changed. A warning is due.
OPEN_TO_CHANGE = {
    "the script's arguments": f'{SET}\n{RUN} "$@"',
    "a default for an argument": f"step=${{1:-STEP}}; kind=KIND\n{RUN}",
    "a default for the environment": f': "${{kind:=KIND}}"; step=STEP\n{RUN}',
    "a default in a condition": f'kind=KIND\nif [ -z "$step" ]; then step=STEP; fi\n{RUN}',
    "options": f"{SET}\nwhile getopts k: o; do case $o in k) kind=$OPTARG;; esac; done\n{RUN}",
    "a missing sourced file": f"{SET}\n. /opt/none/vars.sh\n{RUN}",
    "words from the environment": f"{SET}\n{RUN} $MORE",
    "words from xargs": f"{SET}\necho xsrc=1 | xargs {RUN}",
    "a par file that is edited later": "fdelmodc par=run.par\nsed -i s/none/x/ run.par",
}
STATEMENTS = (
    "kind=N", "export kind=N", "other=N", "kind=$other", "kind=$(echo N)", "kind=${1:-N}",
    "unset kind", "read kind <<< N", "eval kind=N", "eval $2", "(( kind = N ))", "kind=N true",
    'more="$more src_type=N"', "more=", "source $PWD/hidden.sh", ". ./env.sh", "shift", "f", "f N",
    "kind=N f", "C && exit", "RUN", "C && S", "C || S", "( B )", "{ B; } | cat", "f() { B; }",
    "f() { local kind=N; B; }", "f() { kind=${1:-N}; C && return; B; }", "if C; then B; fi",
    "if C; then B; else B; fi", "for kind in N N; do B; done",
    "for n in 1 2; do B; C && break; B; done",
)  # fmt: skip
PARTS = {
    "N": ("1", "6"),
    "C": ("true", "false", '[ "$1" = 6 ]'),
    "RUN": (RUN, f"{RUN} $more", f'{RUN} "$@"'),
}


def trials(rng: np.random.Generator) -> Iterator[Trial]:
    if not shutil.which("bash"):
        return
    _prepare_folder()
    for family, scripts in (("plain", PLAIN), ("open to change", OPEN_TO_CHANGE)):
        for name, script in scripts.items():
            for kind in ("1", "6"):
                step = str(rng.choice(["0.001", "0.0005"]))
                Path("values.sh").write_text(f"step={step}\nkind={kind}\n")
                words = WORDS.replace("$step", step).replace("$kind", kind)
                Path("run.par").write_text(words)
                text = script.replace("STEP", step).replace("KIND", kind)
                trial = _trial(family, f"{name}, src_type {kind}", text, [], family != "plain")
                assert trial, f"bash did not run the solver for {name}"
                yield trial
    for _ in range(RANDOM_SCRIPTS):
        script = (
            f"step=0.001; kind=1; other=6; more=\n{_random(rng, 3, 0)}\n{_filled(rng, 'RUN', 0)}"
        )
        arguments = [str(rng.choice(PARTS["N"])), "kind=6", "src_type=6"][: rng.integers(4)]
        if trial := _trial("random", f"{script!r} {arguments}", script, arguments, None):
            yield trial


def _prepare_folder() -> None:
    Path("bin").mkdir()
    Path("bin/fdelmodc").write_text(STAND_IN)
    Path("bin/fdelmodc").chmod(0o755)
    Path("env.sh").write_text("export OMP_NUM_THREADS=2\nulimit -s unlimited\n")
    Path("hidden.sh").write_text("kind=6\n")
    write_su("w.su", ricker(np.arange(600) - 100, 60)[None], 1e-3)
    write_su("shot_rp.su", ricker(np.arange(151) - 70, 15)[None], 4e-3)


def _random(rng: np.random.Generator, count: int, depth: int) -> str:
    """So many statements. Only those at the top use the function, so that it cannot recurse."""
    allowed = [s for s in STATEMENTS if depth == 0 or not re.search(r"\bf\b", s)]
    allowed = [s for s in allowed if depth < 2 or not re.search("[BS]", s)]
    return "\n".join(_filled(rng, str(rng.choice(allowed)), depth) for _ in range(count))


def _filled(rng: np.random.Generator, statement: str, depth: int) -> str:
    def part(match: re.Match[str]) -> str:
        if match[0] in PARTS:
            return str(rng.choice(PARTS[match[0]]))
        return _random(rng, 1 + (match[0] == "B") * int(rng.integers(2)), depth + 1)

    return re.sub(r"\b(RUN|[NCBS])\b", part, statement)


def _trial(
    family: str, case: str, script: str, arguments: list[str], is_due: bool | None
) -> Trial | None:
    """Compare tdt's results for the script and for what bash made of it, if that was a run."""
    Path("run.sh").write_text(script + "\n")
    Path("given.par").unlink(missing_ok=True)
    path = os.pathsep.join([os.path.abspath("bin"), os.environ["PATH"]])
    subprocess.run(["bash", "run.sh", *arguments], env={"PATH": path}, capture_output=True)
    line = "inverse shot_rp.su --solver-version 2026 --force"
    if command(f"{line} --solver given.par -o true.npy").status:
        return None
    run = command(f"{line} --solver run.sh -o result.npy")
    is_right = run.status == 0 and np.array_equal(np.load("result.npy"), np.load("true.npy"))
    if not is_right:
        is_due = True
    return Trial(f"script: {family}", case, run, is_right, run.has_warned("run.sh"), is_due)
