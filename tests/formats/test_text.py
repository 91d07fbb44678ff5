from pathlib import Path

import numpy as np
import pytest
from files import gather, write
from oracles import relative

import tdtcli

W = gather(1, 80, float)[0]
T = 0.002 * np.arange(80)
ONE = "".join(f"{w:.16e}\n" for w in W)
TWO = "".join(f"{t:.3f} {w:.16e}\n" for t, w in zip(T, W, strict=True))


def european(text, separator=";"):
    return text.replace(" ", separator).replace(".", ",")


SAVED = {
    "plain": ONE.encode(),
    "no last newline": ONE.rstrip().encode(),
    "bom and crlf": ONE.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": ONE.replace("\n", "\r").encode(),
    "utf-16": ONE.encode("utf-16"),
    "utf-16 with no mark": TWO.encode("utf-16-be"),
    "comments": ("# a\n! b\n% c\n\n" + ONE.replace("\n", " # é\n", 1) + "# end\n\n").encode(
        "cp1252"
    ),
    "title": ("9.5 Hz Ricker wavelet\ndt = 0.002\ntime amplitude\n-----\n" + TWO).encode(),
    "double spaced": ONE.replace("\n", "\n\n").encode(),
    "fortran": TWO.replace("e", "D").encode(),
    "unicode minus": ONE.replace("-", "−").encode(),
    "decimal commas": european(ONE).encode(),
    "csv": ("time,amplitude\n" + TWO.replace(" ", ",") + ",\n").encode(),
    "semicolons": ("sep=;\nZeit;Wert\n" + european(TWO)).encode(),
    "tabs with commas": european(TWO, "\t").encode(),
    "quoted": ('"' + european(TWO, '","').replace("\n", '"\n"')[:-1]).encode(),
    "row numbers": "".join(f"{n + 1} {w:.16e}\n" for n, w in enumerate(W)).encode(),
    "pandas": (",t,w\n" + "".join(f"{n},{T[n]},{w}\n" for n, w in enumerate(W))).encode(),
    "length first": f"80\n{ONE}".encode(),
    "sw4 source": f"0.0 0.002 80\n{ONE}".encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_clean_result(tdt, form):
    tdt(f"forward {write('w.txt', SAVED[form])} -o direct.npy")
    assert relative(np.load("direct.npy"), tdtcli.forward(W)) < 1e-14
    tdt("forward w.txt")
    tdt("inverse w.ftdt.txt -o back.npy")
    assert np.array_equal(np.load("back.npy"), tdtcli.inverse(np.load("direct.npy")))


def test_comments_and_layout_are_kept(tdt):
    before = "# é\r\nZeit;Wert\r\n" + european(TWO).replace("e", "D").replace("\n", " ! x\r\n")
    tdt(f"forward {write('w.csv', before.encode('utf-16'))}")
    after = Path("w.ftdt.csv").read_bytes().decode("utf-16")
    values = [f"{w:.16e}".replace(".", ",").replace("e", "D") for w in tdtcli.forward(W)]
    rows = (f"{t:.3f}".replace(".", ",") + f";{w} ! x\r\n" for t, w in zip(T, values, strict=True))
    assert after == "# é\r\nZeit;Wert\r\n" + "".join(rows)


def test_resampling_writes_new_times_in_the_files_unit(tdt):
    np.savetxt("w.txt", np.column_stack([1000 * T + 10, W, 2 * W]), header="time (ms) a b")
    tdt("inverse w.txt --out-dt 1ms")
    times, _, second = np.loadtxt("w.itdt.txt").T
    assert np.allclose(times, 10 + np.arange(159))
    assert relative(second, tdtcli.inverse(2 * W, dt=2, t0=10, out_dt=1)) < 1e-12


def test_times_rounded_to_float32_give_the_exact_interval(tdt):
    np.savetxt("w.txt", np.column_stack([np.float32(-9.375 + 0.11 * np.arange(80)), W]), "%.8f")
    info = tdt("info w.txt --json").json
    assert (info["traces"], info["dt"], info["t0"]) == (1, 0.11, -9.375)


def test_fortran_drops_the_e_of_a_long_exponent(tdt):
    tdt(f"forward {write('w.txt', ('0.1234-100' + chr(10) + ONE).encode())}")
    assert relative(np.loadtxt("w.ftdt.txt"), tdtcli.forward(np.append(0, W))) < 1e-14


def with_line(text, number, line):
    lines = text.splitlines(keepends=True)
    lines[number - 1] = line
    return "".join(lines)


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        (with_line(ONE, 30, "oops\n"), "Line 30"),
        (with_line(ONE, 1, "1.2.3\n"), "Line 1"),
        (with_line(ONE, 1, "n/a\n"), "Line 1"),
        (with_line(ONE, 9, "#DIV/0!\n"), "spreadsheet"),
        (with_line(ONE, 9, '""\n'), "empty cell"),
        (with_line(ONE, 9, "nan\n"), "sample 9"),
        (with_line(TWO, 1, "n/a 0.0\n"), "Line 1"),
        (with_line(TWO, 30, "0.058\n"), "Line 30"),
        (with_line(TWO, 30, ""), "line 30"),
        ("".join(reversed(TWO.splitlines(keepends=True))), "rise evenly"),
        ("".join(f"{w} {t}\n" for t, w in zip(T, W, strict=True)), "Column 2 of w.txt rises"),
        ("0,1;1.234,5\n0,2;2.000,0\n", "thousands"),
        (ONE.replace("\n", " "), "one sample on each line"),
        ("Dear colleague,\nno numbers here.\n", "no rows of numbers"),
        ("1 " * 600_000, "limit"),
        ("title 1" + " " * 900_000 + "x", "no rows of numbers"),
    ],
    ids=range(16),
)
def test_what_cannot_be_read_is_named(refused, text, phrase):
    refused(f"forward {write('w.txt', text.encode())}", phrase)


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        (with_line(ONE, 30, "\n"), "Line 30 of w.txt is blank"),
        (with_line(ONE, 1, "about 0.0001\n"), "taken to be a title"),
        ("".join(f"{t}\n" for t in T), "like times"),
    ],
    ids=range(3),
)
def test_what_is_doubtful_is_pointed_out(tdt, text, phrase):
    assert phrase in tdt(f"forward {write('w.txt', text.encode())}").err
