"""fdelmodc's scripts are read as the shell would read them, and its version is found or named."""

import cProfile
import os
import pstats
import random
import re
import subprocess
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from files import su, write
from oracles import ricker
from parameter_files import save, traces

from tdtcli import TdtError
from tdtcli.solvers import shell
from tdtcli.solvers.fdelmodc_runs import parameters_for, runs_in, values_of
from tdtcli.solvers.registry import read_solver
from tdtcli.solvers.shell_values import UNKNOWN_PART, is_known, lines_in, shown
from tdtcli.solvers.shell_words import BREAK

MODEL = "file_cp=cp.su file_den=ro.su ischeme=1 src_injectionrate=1 file_src=w.su tmod=0.6"


@pytest.fixture(autouse=True)
def wavelet(here):
    write("w.su", su([ricker(np.arange(600) * 1e-3, 15, 0.1)], dt=1000))


def shown_by_tdt(script):
    """The words of each run, and the lines that may have changed them."""
    commands = shell.commands_in(script, "fdelmodc", lambda name, folder: None)
    runs = [command.words[1:] for command in commands if command.name == "fdelmodc"]
    words = [[UNKNOWN_PART.sub("$", shown(word)).strip(BREAK) for word in run] for run in runs]
    return words, {line for run in runs for word in run for line in lines_in(word)}


def shown_by_bash(script, *arguments):
    """The arguments of each run of a stand-in for fdelmodc."""
    stand_in = Path(save("bin/fdelmodc", f'#!/bin/sh\nIFS="|"; echo "$*" >> {Path.cwd()}/runs\n'))
    stand_in.chmod(0o755)
    save("runs", "")
    path = f"{stand_in.parent.absolute()}:{os.environ['PATH']}"
    line = ["bash", save("script.sh", script), *arguments]
    subprocess.run(line, env={"PATH": path}, capture_output=True, timeout=20, check=False)
    return [line.split("|") for line in Path("runs").read_text().splitlines()]


@pytest.mark.parametrize(
    "script",
    [
        'a=1\nb=${a}0; export c="$b.5"\nfdelmodc x=$a y=$b \\\n  z=$c # w=$a',
        "a=1\na=2 true\nfdelmodc x=$a 'y=3' \"z=$a\"k",
        "a='x=1 y=2'\ntrue && fdelmodc $a \"$a\" | cat",
        'a="x=1\n y=2 \\\n z=3"\nfdelmodc $a 2>&1 > log',
        'a="x=1"; a+=" y=2"; a="$a z=3"; fdelmodc $a',
        "a=1\nif true; then b=2; fdelmodc x=$a y=$b; fi",
        "a=1\nfor n in 1; do\n a=5\n fdelmodc x=$a\ndone",
        "a=1; (a=2); a=3 | cat; fdelmodc x=$a",
        "a=1; f() { a=2; }; fdelmodc x=$a",
        "a=1; f() { fdelmodc x=$a; }; a=2; f",
        "a=1; eval 'a=2'; export a=3 b=$a; fdelmodc x=$b",
        "a=1; cat << EOF\na=2\nEOF\nfdelmodc x=$a",
        "a=1\ncat << EOF > job\nb=7\nfdelmodc x=$a \\\n y=\\$b\nEOF\n. ./job",
        'a=1; echo "fdelmodc x=$a (first run)" >> log; fdelmodc x=$a',
        "a=1; cat << EOF\nIt's fdelmodc with x=1\nEOF\nfdelmodc x=$a",
        'a=1; sh -c "fdelmodc x=$a"',
        "source /dev/null; a=1; mkdir -p b; fdelmodc x=$a",
        "a=1; f() { a=2; }; f; fdelmodc x=$a",
        "a=1; f() { local a=$2; fdelmodc x=$a y=$1; }; f 5 6; fdelmodc x=$a",
        'f() { shift; "$@"; }; f label fdelmodc x=1 "y=2 3"',
        'a=(x=1 "y=2 3"); a+=(z=4); fdelmodc "${a[@]}"',
        "a=1; b=${a:-2}; c=; d=${c:-3}; fdelmodc x=$b y=$d",
        "for a in 7; do fdelmodc x=$a; done",
    ],
)
def test_words_are_those_that_the_shell_gives(script):
    assert shown_by_tdt(script) == (shown_by_bash(script), set())


@pytest.mark.parametrize(
    "script",
    [
        "a=`echo 1`; RUN",
        "a=$(echo 1; echo 2); RUN",
        "a=$1; RUN",
        "a=1; (( a += 1 )); RUN",
        "a=1; b=$((a++)); RUN",
        "a=1; read a; RUN",
        "a=1; [ -f x ] && a=2; RUN",
        "if [ -f x ]; then a=2; else a=1; fi; RUN",
        "a=1; case $1 in x) a=2;; esac; RUN",
        "for a in 1 2; do RUN; done",
        "a=1; while true; do RUN; a=3; done",
        "a=1; while true; do a=2; test -f x && break; a=1; done; RUN",
        "a=1; f() { a=2; test -f x && return; a=3; }; f; RUN",
        "set a = 1\nif ($1 == 2) set a = 2\nRUN",
        "foreach a (1 2)\nRUN\nend",
    ],
)
def test_no_value_or_rival_values_are_unknown(script):
    ((word,),) = shown_by_tdt(script.replace("RUN", "fdelmodc x=$a"))[0]
    assert not is_known(word)


@pytest.mark.parametrize(
    "script",
    [
        "a=1\nsource other.sh\nRUN",
        "source other.sh; a=1\nset_up\nRUN",
        "a=1\neval $1\nRUN",
        "#!/bin/sh\na=${1:-1}\nRUN",
        "a=1\n[ -f x ] && a=$(cat x)\nRUN",
        "a=1; f() {\nread a; }\ntest -f x && f\nRUN",
        "#!/bin/csh\nif ($1) set a = 1\nRUN",
    ],
)
def test_one_value_is_taken_and_the_line_that_may_change_it_is_named(script):
    assert shown_by_tdt(script.replace("RUN", "fdelmodc x=$a")) == ([["x=1"]], {2})


def test_variables_of_csh_are_followed():
    script = "#!/bin/csh\nset a = 1\nsetenv b 2\nif ($1) then\n@ c = 3\nendif\nfdelmodc x=$a$b y=$c"
    assert shown_by_tdt(script)[0] == [["x=12", "y=$"]]


STATEMENTS = (
    "V=N", "V=N", "V=$W", "export V=N", "V+=N", 'k="$k K=N"', 'k+=" K=$V"', "k='K=N\n K=N'", "k=",
    "V=$(echo N)", "V=$((W + N))", "(( V += N ))", ": $((V = N))", "V=$1", "unset V", "V=N true",
    "read V <<< N", "printf -v V N", "source ./other", "eval V=N", "shift", "f", "V=N f", "let V++",
    "declare V=N", "readonly V", "V=(N N)", "V=${W:-N}", "C && exit", "cat << E\nV=N\nE",
    "RUN", "RUN", "C && S", "C || S", "( B )", "{ B; }", "{ B; } | cat", "f() { B; }",
    "f() { local V=N; B; }", "if C; then B; fi", "if C; then B; elif C; then B; else B; fi",
    "for V in N N; do B; done", "for n in 1 2; do B; C && break; B; done",
    "case $1 in 1) B;; 2|3) B;; esac", "f() { B; C && return; B; }", "f() { V=$1; shift; B; }",
    "f N N", "f() { C && local V; B; }", "while C; do B; break; done", "IFS=N", "V=${1:-N}",
    "for k in K=N K=N; do B; done", 'eval "$k"',
)  # fmt: skip
PLACEHOLDER = r"RUN|(?<!IF)[VWNKCBS]"
ARGUMENTS = ("$k K=$V", "K=$V $k", "K=$V K=N", 'K=N "$@"', '"K=$V"', "K=${V}N")


def random_script(rng, statements, depth=0):
    def filled(found):
        if found[0] in ("B", "S"):
            return random_script(rng, rng.randint(1, 2) if found[0] == "B" else 1, depth + 1)
        choices = {
            "V": "ab", "W": "ab", "N": "123", "K": ("dt", "src_type"),
            "C": ("true", "false", '[ "$1" = 2 ]', "[[ $a == 1 ]]"),
            "RUN": [f"fdelmodc file_cp=c {each}" for each in ARGUMENTS],
        }  # fmt: skip
        return re.sub(PLACEHOLDER, filled, rng.choice(choices[found[0]]))

    allowed = [s for s in STATEMENTS if depth == 0 or not re.search(r"\bf\b|<< ", s)]
    allowed = [s for s in allowed if depth < 2 or not re.search(r"\b[BS]\b", s)]
    lines = [re.sub(PLACEHOLDER, filled, rng.choice(allowed)) for _ in range(statements)]
    return "\n".join(lines)


def missing(name, folder):
    raise TdtError(name)


@pytest.mark.slow
def test_random_scripts_never_give_a_wrong_value_in_silence():
    """Each value that tdt is sure of is that of the last run, whose output is left."""
    rng, compared = random.Random(1), 0
    save("other", "a=9; k='dt=9 src_type=9'")
    for _ in range(int(os.environ.get("TDT_SCRIPTS", "350"))):
        last = rng.choice(ARGUMENTS).replace("K", "dt").replace("V", "a").replace("N", "4")
        script = f"a=1; b=2; k=\n{random_script(rng, 4)}\nfdelmodc file_cp=c {last}"
        ours = parameters_for(runs_in(script, missing, "script"), "recv")
        for words in shown_by_bash(script, rng.choice("12"), "src_type=8")[-1:]:
            theirs = dict(word.split("=", 1) for word in words if "=" in word and word[-1] != "=")
            for key in ("dt", "src_type"):
                possible = values_of(ours, key)
                if is_known(shown(possible)) and not lines_in(possible):
                    assert shown(possible) == theirs.get(key, ""), script
                    compared += key in ours
    assert compared > 100


def options(tdt, script, name="a_rp.su", more="--solver-version 2026"):
    printed = tdt(
        f"inverse {traces(name)} --solver {save('run.sh', script)} {more} --force"
    ).options
    return printed.partition("the same as ")[2].partition(" --wavelet")[0]


def test_only_the_run_that_wrote_the_output_counts(tdt, refused):
    script = f"""step=0.003
        makewave dt=0.001 file_out=w.su; suplane dt=0.5; which fdelmodc
        ../fdelmodc {MODEL} dtrcv=$step file_rcv=a.su > log
        for x in 1 2; do mpirun -np 2 fdelmodc {MODEL} dtrcv=$step src_type=6 file_rcv=b_$x.su; done
        touch never; exit
        fdelmodc {MODEL} dtrcv=1 file_rcv=a.su"""
    assert options(tdt, script) == "--every 3 --lag -2.5"
    assert options(tdt, script, "b_2_rp.su") == "--every 3 --lag -2"
    refused(f"inverse {traces('c_rp.su')} --solver run.sh", "src_type=", "Pass --lag", status=2)
    assert not Path("never").exists()


def test_a_later_run_replaces_an_output_only_if_it_is_sure_to_run(tdt, refused):
    run = f"fdelmodc {MODEL} dtrcv=0.003 file_rcv=a.su"
    assert options(tdt, f"{run}\n{run} src_type=6") == "--every 3 --lag -2"
    save("run.sh", f"{run}\ntest -f x && {run} src_type=6")
    refused("inverse a_rp.su --solver run.sh --force", "src_type=", status=2)


def test_an_option_supplies_what_cannot_be_known(tdt, refused):
    script = save("run.sh", f"fdelmodc {MODEL} dt=$1 dtrcv=$2 rec_delay=$3 xsrc=$4")
    line = f"inverse {traces('a_rp.su')} --solver {script}"
    refused(line, "--sim-dt", status=2)
    refused(f"{line} --sim-dt 1ms", "rec_delay=", "--t0", status=2)
    assert "--lag -2.5" in tdt(f"{line} --sim-dt 1ms --t0 0").described


def test_par_files_are_followed_to_a_limit(tdt, refused):
    save("a.par", f"{MODEL}\n# dtrcv=9\ndtrcv=0.003 src_type=1")
    assert options(tdt, "fdelmodc par=a.par src_type=6") == "--every 3 --lag -2"
    save("a.par", "par=a.par")
    refused("inverse a_rp.su --solver run.sh", "Cannot follow par=a.par")


def test_a_par_file_that_the_script_writes(tdt, refused):
    written = (
        "cat > a.par << EOF\n%s dtrcv=0.003 src_type=%d\nEOF\nfdelmodc par=a.par file_rcv=%s\n"
    )
    save("a.par", f"{MODEL} dtrcv=0.003 src_type=1")
    script = written % (MODEL, 6, "a.su") + written % (MODEL, 1, "b.su")
    assert options(tdt, script) == "--every 3 --lag -2"
    save("run.sh", "fdelmodc par=a.par file_rcv=a.su; sed -i s/=6/=1/ a.par")
    assert (
        "Line 1 of run.sh may have changed"
        in tdt("inverse a_rp.su --solver run.sh --force").described
    )


def test_the_scripts_arguments_bring_a_warning_and_the_headers_still_check(tdt, refused):
    line = "--solver run.sh --solver-version 2026 --force"
    save("run.sh", f'#!/bin/sh\nfdelmodc {MODEL} dt=0.001 dtrcv=0.003 "$@"')
    printed = tdt(f"inverse {traces('a_rp.su')} {line}").described
    assert "Line 2 of run.sh may have changed" in printed and "dt=0.001" in printed
    assert "--lag -2.5" in printed
    refused(f"inverse {traces('b_rp.su', 300, 2000)} {line}", "contradicts")
    given = "--sim-dt 1ms --t0 0 --lag -2 --no-averaged --wavelet w.su"
    assert "warning" not in tdt(f"inverse b_rp.su {line} {given}").described


def test_the_headers_outrank_an_interval_that_may_have_been_changed(tdt):
    script = f"kept=0.002; . /none/env.sh; fdelmodc {MODEL} dtrcv=$kept"
    assert options(tdt, script) == "--every 3 --lag -2.5"


def test_the_work_grows_with_the_length_of_a_script():
    """Calls are counted, since time is not repeatable."""

    def calls_for(runs):
        lines = (
            f"x{n}=1; makewave file_out=w.su; cat > a.par << E\n{MODEL}\nE\n"
            f"true && fdelmodc par=a.par xsrc=$x{n} file_rcv=s{n}.su\n"
            for n in range(runs)
        )
        with cProfile.Profile() as profile:
            parameters_for(runs_in("".join(lines), missing, "script"), "s1")
        return pstats.Stats(profile).total_calls

    assert calls_for(200) < 4.2 * calls_for(50)


def test_files_are_found_in_the_scripts_working_folder(tdt):
    os.mkdir("work")
    write("work/w.su", su([ricker(np.arange(1200) * 5e-4, 15, 0.1)], dt=500))
    script = f"cd work; fdelmodc {MODEL} dtrcv=0.003 file_rcv=a.su; cd .."
    assert options(tdt, script, "work/a_rp.su") == "--every 6 --lag -5.5"
    assert options(tdt, script.replace("work", "$1"), "work/a_rp.su") == "--every 6 --lag -5.5"


def test_a_wavelet_that_was_replaced_after_the_run(tdt):
    script = f"makewave dt=0.0005 file_out=w.su\nfdelmodc {MODEL} dtrcv=0.003\nmakewave dt=0.001"
    assert options(tdt, script) == "--every 6 --lag -5.5"
    assert "replaced after the run" in tdt("info a_rp.su --solver run.sh").described
    assert options(tdt, f"for x in 1 2; do\n{script} file_out=w.su\ndone") == "--every 6 --lag -5.5"
    save("run.sh", f"makewave dt=0.002 file_out=w.su; test -f x && {script}")
    assert "--sim-dt" in tdt("inverse a_rp.su --solver run.sh", status=2).described


@pytest.mark.parametrize(
    ("version", "more", "expected"),
    [
        ("2.1.2", "", "--lag 0.5"),
        ("2025-04-09", "", "--lag 0.5"),
        ("2025-04-10", "", "--lag -2.5"),
        ("2.1.2", "src_type=7", "--lag -2"),
        ("2026", "src_type=7", "--lag -2.5"),
        ("2.1.2", "ischeme=3 rec_int_p=1", "--lag 0.5"),
        ("2022", "ischeme=3 rec_int_p=1", "--averaged"),
    ],
)
def test_the_timing_of_each_version(tdt, version, more, expected):
    script = f"fdelmodc {MODEL} dtrcv=0.003 {more}"
    assert options(tdt, script, more=f"--solver-version {version}") == f"--every 3 {expected}"


def test_the_version_is_read_from_the_output_or_else_named(tdt, refused):
    line = f"--solver {save('run.sh', f'fdelmodc {MODEL} dtrcv=0.003')} --force"
    printed = tdt(f"inverse {traces('a_rp.su')} {traces('b_rp.su')} {line}").described
    assert printed.count("the lag is 3 steps larger. Pass --solver-version") == 1
    trace = ricker(np.arange(200) * 3e-3, 12, 0.3)
    printed = tdt(
        f"inverse {write('a_rp.su', su([trace], dt=3000, fields={169: ('h', 1)}))} {line}"
    ).described
    assert "--lag 0.5" in printed and "warning" not in printed
    for version, phrase in (("new", "Cannot read"), ("2025", "the day"), ("1.3.3", "--lag")):
        refused(f"inverse a_rp.su {line} --solver-version {version}", phrase, status=2)


@pytest.mark.slow
@pytest.mark.parametrize("start", ["", "grid h=1\ntime t=1\n"])
def test_a_large_parameter_file_takes_little_memory(start):
    path = Path(save("large", start + "source x=1 y=2 z=3 mxy=1e15 t0=1 freq=2\n" * 30_000))
    tracemalloc.start()
    try:
        assert read_solver(path).name == "SW4"
    except TdtError:
        assert not start
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * path.stat().st_size
