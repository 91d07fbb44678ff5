"""fdelmodc's scripts are read as the shell would read them, and its version is found or named."""

import os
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
from tdtcli.solvers.fdelmodc_runs import OTHERS, runs_in, words_for
from tdtcli.solvers.registry import read_solver

MODEL = "file_cp=cp.su file_den=ro.su ischeme=1 src_injectionrate=1 file_src=w.su tmod=0.6"


@pytest.fixture(autouse=True)
def wavelet(here):
    write("w.su", su([ricker(np.arange(600) * 1e-3, 15, 0.1)], dt=1000))


def shown_by_tdt(script):
    commands = shell.commands_in(script, "fdelmodc")
    return [command.words[1:] for command in commands if command.words[0] == "fdelmodc"]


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
    ],
)
def test_words_are_those_that_the_shell_gives(script):
    assert shown_by_tdt(script) == shown_by_bash(script)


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
        "a=1; f() { a=2; }; f; RUN",
        "a=1; source other.sh; RUN",
        "source other.sh; a=1; set_up; RUN",
        "a=1; eval $1; RUN",
        "declare -i a; a=1; a+=1; RUN",
        "set a = 1\nif ($1 == 2) set a = 2\nRUN",
        "foreach a (1 2)\nRUN\nend",
    ],
)
def test_what_only_a_run_would_show_is_unknown(script):
    assert shown_by_tdt(script.replace("RUN", "fdelmodc x=$a")) == [["x=$"]]


def test_csh():
    script = "#!/bin/csh\nset a = 1\nsetenv b 2\nif ($1) then\n@ c = 3\nendif\nfdelmodc x=$a$b y=$c"
    assert shown_by_tdt(script) == [["x=12", "y=$"]]


STATEMENTS = (
    "V=N", "V=N", "V=$W", "export V=N", "V+=N", 'k="$k K=N"', 'k+=" K=$V"', "k='K=N\n K=N'", "k=",
    "V=$(echo N)", "V=$((W + N))", "(( V += N ))", ": $((V = N))", "V=$1", "unset V", "V=N true",
    "read V <<< N", "printf -v V N", "source ./other", "eval V=N", "shift", "f", "V=N f", "let V++",
    "declare V=N", "readonly V", "V=(N N)", "V=${W:-N}", "C && exit", "cat << E\nV=N\nE",
    "RUN", "RUN", "C && S", "C || S", "( B )", "{ B; }", "{ B; } | cat", "f() { B; }",
    "f() { local V=N; B; }", "if C; then B; fi", "if C; then B; elif C; then B; else B; fi",
    "for V in N N; do B; done", "for n in 1 2; do B; C && break; B; done",
    "case $1 in 1) B;; 2|3) B;; esac",
)  # fmt: skip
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
        return re.sub(r"RUN|[VWNKCBS]", filled, rng.choice(choices[found[0]]))

    allowed = [s for s in STATEMENTS if depth == 0 or not re.search(r"\bf\b|<< ", s)]
    allowed = [s for s in allowed if depth < 2 or not re.search("[BS]", s)]
    lines = [re.sub(r"RUN|[VWNKCBS]", filled, rng.choice(allowed)) for _ in range(statements)]
    return "\n".join(lines)


def test_random_scripts_agree_with_bash_or_are_unknown():
    """Each value that tdt gives is that of the last run, whose output is the one that is left."""
    rng, compared = random.Random(1), 0
    save("other", "a=9; k='dt=9 src_type=9'")
    for _ in range(int(os.environ.get("TDT_SCRIPTS", "350"))):
        last = rng.choice(ARGUMENTS).replace("K", "dt").replace("V", "a").replace("N", "4")
        script = f"a=1; b=2; k=\n{random_script(rng, 4)}\nfdelmodc file_cp=c {last}"
        ours = words_for(runs_in(script, None, "script"), "recv")
        for words in shown_by_bash(script, rng.choice("12"), "src_type=8")[-1:]:
            theirs = dict(word.split("=", 1) for word in words if "=" in word and word[-1] != "=")
            for key in ("dt", "src_type"):
                if shell.is_known(ours.get(key, ours.get(OTHERS, ""))):
                    assert ours.get(key) == theirs.get(key), script
                    compared += key in ours
    assert compared > 100


def options(tdt, script, name="a_rp.su", more="--solver-version 2026"):
    printed = tdt(f"inverse {traces(name)} --solver {save('run.sh', script)} {more} --force").err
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
    assert "--lag -2.5" in tdt(f"{line} --sim-dt 1ms --t0 0").err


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
    refused("inverse a_rp.su --solver run.sh", "changes a.par")


def test_the_scripts_arguments_may_replace_any_earlier_key(tdt, refused):
    line = f"inverse {traces('a_rp.su')} --solver run.sh --solver-version 2026"
    save("run.sh", f'fdelmodc {MODEL} dtrcv=0.003 "$@"')
    refused(line, "--sim-dt", status=2)
    given = "--sim-dt 1ms --t0 0 --lag -2 --no-averaged --wavelet w.su"
    assert "--lag -2" in tdt(f"{line} {given}").err
    save("run.sh", f"IFS=,; fdelmodc {MODEL}")
    refused(line, "cannot follow the script", "IFS")


def test_files_are_found_in_the_scripts_working_folder(tdt):
    os.mkdir("work")
    write("work/w.su", su([ricker(np.arange(1200) * 5e-4, 15, 0.1)], dt=500))
    script = f"cd work; fdelmodc {MODEL} dtrcv=0.003 file_rcv=a.su; cd .."
    assert options(tdt, script, "work/a_rp.su") == "--every 6 --lag -5.5"
    assert options(tdt, script.replace("work", "$1"), "work/a_rp.su") == "--every 6 --lag -5.5"


def test_a_wavelet_that_was_replaced_after_the_run(tdt):
    script = f"makewave dt=0.0005 file_out=w.su\nfdelmodc {MODEL} dtrcv=0.003\nmakewave dt=0.001"
    assert options(tdt, script) == "--every 6 --lag -5.5"
    assert "replaced after the run" in tdt("info a_rp.su --solver run.sh").err
    assert options(tdt, f"for x in 1 2; do\n{script} file_out=w.su\ndone") == "--every 6 --lag -5.5"
    save("run.sh", f"makewave dt=0.002 file_out=w.su; test -f x && {script}")
    assert "--sim-dt" in tdt("inverse a_rp.su --solver run.sh", status=2).err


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
    printed = tdt(f"inverse {traces('a_rp.su')} {traces('b_rp.su')} {line}").err
    assert printed.count("the lag is 3 steps larger. Pass --solver-version") == 1
    trace = ricker(np.arange(200) * 3e-3, 12, 0.3)
    printed = tdt(
        f"inverse {write('a_rp.su', su([trace], dt=3000, fields={169: ('h', 1)}))} {line}"
    ).err
    assert "--lag 0.5" in printed and "warning" not in printed
    for version, phrase in (("new", "Cannot read"), ("2025", "the day"), ("1.3.3", "--lag")):
        refused(f"inverse a_rp.su {line} --solver-version {version}", phrase, status=2)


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
