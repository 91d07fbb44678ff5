"""fdelmodc's scripts are read as the shell would read them, and its version is found or named."""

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
from tdtcli.solvers.registry import read_solver

MODEL = "file_cp=cp.su file_den=ro.su ischeme=1 src_injectionrate=1 file_src=w.su tmod=0.6"


@pytest.fixture(autouse=True)
def wavelet(here):
    write("w.su", su([ricker(np.arange(600) * 1e-3, 15, 0.1)], dt=1000))


@pytest.mark.parametrize(
    "script",
    [
        'a=1\nb=${a}0; export c="$b.5"\nshow x=$a y=$b \\\n  z=$c # w=$a',
        "a=1\na=2 true\nshow x=$a 'y=3' \"z=$a\"k",
        "a='x=1 y=2'\ntrue && show $a | cat",
        "a=1\nif true; then b=2; show x=$a y=$b; fi",
        "a=1\nfor n in 1; do\n a=5\n show x=$a\ndone",
        "a=1\ncat << EOF > job\nb=7\nshow x=$a \\\n y=\\$b\nEOF\n. ./job",
    ],
)
def test_words_are_those_that_the_shell_gives(script):
    printed = subprocess.check_output(
        ["bash", "-c", f'show() {{ echo "$@"; }}\n{script}'], text=True
    )
    (words,) = (command[1:] for command in shell.commands_in(script) if command[0] == "show")
    assert words == printed.split()


@pytest.mark.parametrize(
    "before",
    [
        "a=`echo 1`",
        "a=$(echo 1; echo 2)",
        "a=$1",
        "a=1; (( a += 1 ))",
        "a=1; a=$((a + 1))",
        "a=1; read a",
        "a=1; if [ -f x ]; then a=2; fi",
        "a=1; case $1 in x) a=2;; esac",
        "for a in 1 2; do",
        "a=1; while true; do",
    ],
)
def test_what_only_a_run_would_show_is_unknown(before):
    script = f"{before}\nshow x=$a\na=3\ndone"
    (words,) = (command[1:] for command in shell.commands_in(script) if command[0] == "show")
    assert words == ["x=$"]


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


def test_a_wavelet_that_was_replaced_after_the_run(tdt):
    script = f"makewave dt=0.0005 file_out=w.su\nfdelmodc {MODEL} dtrcv=0.003\nmakewave dt=0.001"
    assert options(tdt, script) == "--every 6 --lag -5.5"
    assert "replaced after the run" in tdt("info a_rp.su --solver run.sh").err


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
