"""Nothing is lost, and nothing half-written is left."""

import os
import pty
import resource
import signal
import subprocess
import threading
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from files import COMMAND, LARGE, cards, gather, process, segy, su, su_samples, wait_for, write
from hypothesis import given
from hypothesis import strategies as st

import tdtcli
from tdtcli.workflow.pipeline import run_in_order

X = gather()


@pytest.mark.parametrize(
    ("line", "phrase", "status"),
    [
        ("inverse missing.su", "No such file", 1),
        ("inverse empty.su", "is empty", 1),
        ("inverse junk.bin", "not in a format", 1),
        ("inverse junk.su", "not SU", 1),
        ("inverse zeros.su", "not SU", 1),
        ("inverse packed.su", "gzip", 1),
        ("inverse .", "is a folder", 1),
        ("inverse a.su -o nowhere/b.su", "does not exist", 1),
        ("inverse a.su -o .", "is a folder", 2),
        ("inverse a.su -o junk.su", "--force", 1),
        ("inverse a.su --sim-dt fast", "0.5ms", 2),
        ("inverse a.su --sim-dt -1ms", "positive", 2),
        ("inverse a.su --every nan", "finite", 2),
        ("inverse a.su --every 2 --sim-dt 1ms", "one of them", 2),
        ("inverse a.su --scheme rk4", "leapfrog", 2),
        ("inverse a.su --stencil 1/2:2", "inconsistent", 2),
        ("inverse a.su --taper 80", "longer than the record", 2),
        ("inverse a.su --out-samples 0", "1 or more", 2),
        ("inverse a.su --out-dt 1ns", "limit", 2),
        ("inverse a.su --jobs 0", "--jobs", 2),
        ("inverse a.su --dataset p", "means nothing", 2),
        ("inverse a.su junk.su -o b.su", "--out-dir", 2),
        ("forward a.su --averaged", "inverse transform", 2),
    ],
)
def test_one_message_and_no_output(refused, line, phrase, status):
    junk = np.random.default_rng(0).bytes(20_000)
    for name, content in {
        "a.su": su(X),
        "empty.su": b"",
        "junk.bin": junk,
        "junk.su": junk,
        "zeros.su": bytes(9000),
        "packed.su": b"\x1f\x8b" + junk,
    }.items():
        write(name, content)
    refused(line, phrase, status=status)


@pytest.mark.parametrize("seed", range(8))
def test_large_junk_is_not_taken_for_su(refused, seed):
    refused(
        f"inverse {write('junk', np.random.default_rng(seed).bytes(3_000_000))}", "not in a format"
    )


def test_force_replaces_an_output_but_never_the_input(tdt, refused):
    write("a.su", su(X))
    os.link("a.su", "hard.su")
    os.symlink("a.su", "soft.su")
    for where in ("-o a.su", "-o hard.su", "-o soft.su", "--out-dir ."):
        refused(f"inverse a.su {where} --force", "same file", status=2)
    with open("a.su", "ab") as same:
        process("inverse", "a.su", "-o", "-", stdout=same, status=2)
    Path(write("b.su", b"old")).chmod(0o640)
    tdt("inverse a.su -o b.su --force")
    assert np.array_equal(su_samples("b.su"), tdtcli.inverse(X))
    assert Path("b.su").stat().st_mode & 0o777 == 0o640


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize("value", [np.nan, -np.inf])
def test_a_bad_trace_halfway(refused, jobs, value):
    x = LARGE.copy()
    x[700, 41] = x[1100, 3] = value
    write("out.su", b"earlier")
    refused(
        f"inverse {write('a.su', su(x))} -o out.su --force --jobs {jobs}", "Trace 701, sample 42"
    )


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
@pytest.mark.parametrize("jobs", ["1", "2"])
def test_a_signal_leaves_no_partial_output(here, number, jobs):
    write("out.su", b"earlier")
    command = [*COMMAND, "inverse", "-o", "out.su", "--force", "--jobs", jobs]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as running:
        running.stdin.write(su(LARGE))
        running.stdin.flush()  # and left open, so the run cannot finish
        wait_for(lambda: any(path.stat().st_size for path in here.glob(".tdt-*")))
        running.send_signal(number)
        status = running.wait(60)
        assert b"Traceback" not in running.stderr.read()
    assert Path("out.su").read_bytes() == b"earlier"
    left = [path.name for path in here.iterdir() if path.name != "out.su"]
    if number == signal.SIGKILL:
        assert not any("out" in name or name.endswith(".su") for name in left)
    else:
        assert (status, left) == (128 + number, [])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "target"),
    [
        ("su", "su"),
        ("su", "h5"),
        ("su", "npy"),
        ("su", "mseed"),
        ("h5", "h5"),
        ("int.h5", "h5"),
        ("h5", "npy"),
    ],
)
def test_a_full_disk(here, source, target):
    write("a.su", su(LARGE))
    for name, dtype in (("a.h5", "f4"), ("a.int.h5", "i1")):
        with h5py.File(name, "w") as file:
            file["p"] = (100 * LARGE.T).astype(dtype)
    write(f"out.{target}", b"earlier")
    before = sorted(here.iterdir())

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4_000_000, 4_000_000))

    hint = ["--time-axis", "0"] * ("h5" in source)
    ran = process(
        "inverse",
        f"a.{source}",
        "-o",
        f"out.{target}",
        "--force",
        *hint,
        status=1,
        preexec_fn=limit,
    )
    assert ran.stderr.count(b"\n") == 1
    assert b"Cannot write out." in ran.stderr
    assert sorted(here.iterdir()) == before
    assert Path(f"out.{target}").read_bytes() == b"earlier"


@pytest.mark.slow
def test_devices_fifos_and_process_substitution(here):
    write("a.su", su(X))
    process("inverse", "a.su", "-o", "file.su")
    process("inverse", "a.su", "-o", os.devnull)
    assert b"No space" in process("inverse", "a.su", "-o", "/dev/full", status=1).stderr
    tdt = " ".join(COMMAND)
    script = f"""
        mkfifo in out
        cat a.su > in & cat out > fifo.su &
        {tdt} inverse in -o out && wait
        {tdt} inverse <(cat a.su) -o >(cat > substituted.su) && wait $!
        {tdt} inverse a.su -o /dev/stdout > stdout.su
        {tdt} forward --out-format hdf5 < a.su | {tdt} inverse --out-format su > via.su
    """
    subprocess.run(["bash", "-ec", script], check=True, timeout=100)
    for name in ("fifo.su", "substituted.su", "stdout.su"):
        assert Path(name).read_bytes() == Path("file.su").read_bytes()
    assert np.allclose(su_samples("via.su"), X, atol=1e-5)
    assert Path("out").is_fifo()


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_a_closed_pipe_ends_silently(here, jobs):
    command = [*COMMAND, "inverse", write("a.su", su(LARGE)), "-o", "-", "--jobs", jobs]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as running:
        running.stdout.read(3_000_000)
        running.stdout.close()
        assert (running.wait(60), running.stderr.read()) == (141, b"")


def test_binary_never_goes_to_a_terminal_and_a_keyboard_is_not_awaited(here):
    _, terminal = pty.openpty()
    ran = process("inverse", write("a.su", su(X)), "-o", "-", stdout=terminal, status=2)
    assert b"terminal" in ran.stderr
    assert b"No input" in process("inverse", stdin=terminal, status=2).stderr


def test_text_on_a_terminal_has_no_control_codes(here):
    screen, terminal = pty.openpty()
    process("forward", write("w.txt", b"# \x1b[2J\n1.0\n"), "-o", "-", stdout=terminal)
    assert os.read(screen, 1000).startswith(b"# \\x1b[2J")


def test_a_signal_that_lands_in_a_finaliser_is_not_lost():
    script = """
import signal, time
from tdtcli.cli import Stopped, raise_on_signals
class Doomed:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)
raise_on_signals()
try:
    Doomed()
    time.sleep(20)
except Stopped as stopped:
    print(stopped.number)
"""
    assert subprocess.check_output([COMMAND[0], "-c", script]) == b"15\n"


def test_a_progress_bar_on_a_terminal_only(here):
    screen, terminal = pty.openpty()
    subprocess.run(["stty", "rows", "24", "cols", "100"], stdin=terminal, check=True)
    content = su(LARGE)
    with subprocess.Popen(
        [*COMMAND, "inverse", "-o", "a.su"], stdin=subprocess.PIPE, stderr=terminal
    ) as running:
        running.stdin.write(content)
        time.sleep(0.6)
        running.communicate(content)
    assert b"traces/s" in os.read(screen, 10_000)
    assert b"traces/s" not in process("inverse", input=content).stderr


def test_text_from_a_file_never_reaches_the_terminal_raw(tdt):
    card = "C 1 TDT/1 \x1b]0;x\x07 inverse lag=\x1b[2J".ljust(80).encode()
    write("a\x1b[31m.sgy", segy(X, text=card + cards("ascii")[80:]))
    write("b.txt", b"1.0\n\x1b[2Jred\x9b\n")
    with h5py.File("c.h5", "w") as file:
        file["\x1b[2Jp"] = file["q"] = X
    for line in ("info 'a\x1b[31m.sgy'", "forward 'a\x1b[31m.sgy'", "forward b.txt", "info c.h5"):
        ran = tdt(line, status=None)
        assert "\\x1b" in ran.out + ran.err
        assert (ran.out + ran.err).replace("\n", "").isprintable()


@pytest.mark.parametrize("suffix", ["su", "sgy", "h5"])
def test_output_does_not_depend_on_jobs(tdt, suffix):
    write("a.su", su(LARGE + np.random.default_rng(0).standard_normal(LARGE.shape)))
    for jobs in (1, 2, 5):
        tdt(f"inverse a.su -o {jobs}.{suffix} --jobs {jobs} --every 2")
    assert len({Path(f"{jobs}.{suffix}").read_bytes() for jobs in (1, 2, 5)}) == 1


STREAMS = {
    "su": su(gather(3, 1028), ">"),
    "ragged": su(gather(2, 90)) + su(gather(2, 150), delay=6),
    "segy": segy(X, code=1, binary={3501: ("B", 2), 3529: ("i", 1)}) + cards(),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", STREAMS)
@given(cuts=st.lists(st.integers(1, 9000), max_size=12))
def test_the_result_does_not_depend_on_how_a_pipe_splits_its_bytes(tdt, kind, cuts):
    content = STREAMS[kind]
    tdt(f"inverse {write('whole', content)} -o truth --force")
    source, sink = os.pipe()

    def feed():
        edges = [0, *sorted(cuts), len(content)]
        for start, stop in zip(edges, edges[1:], strict=False):  # noqa: RUF007
            os.write(sink, content[start:stop])
            time.sleep(0.001)
        os.close(sink)

    threading.Thread(target=feed).start()
    tdt(f"inverse /dev/fd/{source} -o piped --force")
    os.close(source)
    assert Path("piped").read_bytes() == Path("truth").read_bytes()


@given(
    delays=st.lists(st.integers(0, 3), max_size=20),
    failure=st.integers(0, 30),
    threads=st.integers(1, 5),
)
def test_the_pipeline_keeps_order_and_stops_at_the_first_error(delays, failure, threads):
    def work(n):
        time.sleep(delays[n] / 1000)
        if n >= failure:
            raise KeyError(n)
        return n

    written, raised = [], None
    try:
        run_in_order(iter(range(len(delays))), work, written.append, threads)
    except KeyError as error:
        raised = error.args[0]
    assert written == list(range(min(failure, len(delays))))
    assert raised == (failure if failure < len(delays) else None)
