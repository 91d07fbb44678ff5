"""Which columns and lines of a table are traces, times, labels or a heading."""

from pathlib import Path

import numpy as np
import pytest
from files import gather, su, write
from oracles import relative

import tdtcli

X = gather()
T = np.arange(200) * 0.002
RIGHT = tdtcli.inverse(X)


def table(name, heading, *columns, **keywords):
    np.savetxt(
        name, np.column_stack(columns), header=heading, comments="", delimiter=",", **keywords
    )
    return name


@pytest.mark.parametrize(
    ("heading", "dt"),
    [
        ("Time (msec),a", 2e-3),
        ("time_in_us,a", 2e-6),
        ("t/nanoseconds,a", 2e-9),
        ("TimeMs,a", 2e-3),
        ("Time,a\n(us),(mV)", 2e-6),
        ("time,a\nmin,V", 120),
        ("# time in ms\n# time,a", 2e-3),
        ("Time [shakes],a", None),
        ("time,a\nticks,V", None),
        ("depth (m),a", None),
    ],
)
def test_the_unit_of_time_is_read_from_a_heading(tdt, heading, dt):
    found = tdt(f"info {table('a.csv', heading, 1000 * T, X[0])} --json").json
    assert (found["dt"], found["traces"]) == (dt, 1)
    assert any("Pass --dt" in text for text in found["warnings"]) == (dt is None)


def test_columns_that_are_no_traces_are_kept_or_chosen(tdt, refused):
    columns = [20 + np.arange(200), X[0], T + 0.04, np.full(200, 1500), X[1]]
    table("a.csv", ",vx,t,x,vz", *columns, fmt=["%d", "%.9e", "%.3f", "%.1f", "%.9e"])
    assert "4 (x) never changes" in tdt("inverse a.csv -o b.csv").err
    right = tdtcli.inverse(X, dt=0.002, t0=0.04)
    columns[1], columns[4] = right[:2]
    assert np.allclose(np.loadtxt("b.csv", delimiter=",", skiprows=1).T, columns, atol=1e-6)
    for chosen in ("vz", "5", "5-"):
        tdt(f"inverse a.csv --columns {chosen} -o c.csv --force")
        assert np.allclose(
            np.loadtxt("c.csv", delimiter=",", skiprows=1).T[[1, 4]], [X[0], right[1]], atol=1e-6
        )
    refused("inverse a.csv --columns vy", "5 (vz)", status=2)
    refused("inverse a.csv --columns t", "is its time", status=2)
    refused("inverse a.csv --columns vz --out-dt 1ms", "2 (vx)", status=2)


def test_a_table_with_one_trace_after_another_is_refused(refused):
    values = X.ravel()
    refused(f"inverse {table('a.csv', '', np.tile(T, 4), values)}", "pass --samples 200")
    for columns in ([np.repeat(T, 4)], [np.repeat(np.arange(4), 200), np.tile(T, 4)]):
        refused(f"inverse {table('a.csv', '', *columns, values)}", "own column")


def test_times_with_too_few_digits_are_refused(refused):
    refused(f"inverse {table('a.csv', '', T / 8000, X[0], fmt='%f')}", "more digits")
    refused(f"inverse {table('a.csv', 'time,p', 0 * T, X[0])}", "more digits")


def test_a_heading_of_numbers_is_not_read_as_samples(tdt):
    for heading, columns in (
        ("0,1,2,3", X),
        (",0,1,2,3", [np.arange(200), *X]),
        ("0", [X[0].round(4)]),
    ):
        Path("a.csv").write_text(
            "\n".join(
                [heading, *(",".join(map(repr, row)) for row in np.transpose(columns).tolist())]
            )
        )
        assert tdt("info a.csv --json").json["samples"] == 200
    table("a.csv", "", T, np.cos(40 * T), fmt="%g")  # starts 0,1
    assert tdt("info a.csv --json").json["samples"] == 200


def test_samples_wrapped_over_lines(tdt):
    np.savetxt("a.txt", X[0].reshape(-1, 8))
    assert "one trace of 200" in tdt("inverse a.txt").err
    assert relative(np.loadtxt("a.itdt.txt").ravel(), RIGHT[0]) < 1e-6


@pytest.mark.parametrize(("suffix", "delimiter"), [("csv", ","), ("tsv", "\t")])
def test_new_tables_have_the_separator_of_their_name(tdt, suffix, delimiter):
    np.savetxt("a.txt", np.c_[T, X.T])
    for source in (write("a.su", su(X)), "a.txt"):
        tdt(f"inverse {source} -o b.{suffix} --force")
        assert np.allclose(
            np.loadtxt(f"b.{suffix}", delimiter=delimiter), np.c_[T, RIGHT.T], atol=1e-6
        )


def test_a_line_of_times_in_an_array(tdt, refused):
    np.save("a.npy", np.c_[X.T, T + 0.1])
    assert "kept as the times" in tdt("inverse a.npy --out-dt 1ms").err
    *traces, times = np.load("a.itdt.npy").T
    assert np.allclose(times, 0.1 + np.arange(399) * 0.001)
    assert relative(np.array(traces), tdtcli.inverse(X, dt=0.002, t0=0.1, out_dt=0.001)) < 1e-6
    with pytest.warns(tdtcli.TdtWarning, match="Row 0 of the data rises evenly"):
        tdtcli.inverse(np.vstack([T, X]))


@pytest.mark.parametrize("gap", [",", " ", "\t"])
@pytest.mark.parametrize("place", [0, 1, 3])
@pytest.mark.parametrize("has_heading", [False, True])
def test_a_table_with_a_column_of_labels(tdt, gap, place, has_heading):
    rows = [[f"{n * 0.002:.3f}", *map(repr, x)] for n, x in enumerate(X[:2].T.tolist())]
    rows = [["time", "vx", "vz"]] * has_heading + rows
    lines = (gap.join([*row[:place], "id" if "vx" in row else "E01", *row[place:]]) for row in rows)
    Path("a.txt").write_text("\n".join(lines) + "\n")
    for options, stride in (("", 1), ("--out-dt 1ms", 2)):
        assert "warning" not in tdt(f"inverse a.txt -o b.txt --force {options}").err
        cells = np.array([line.split(gap) for line in Path("b.txt").read_text().splitlines()])
        assert set(cells[int(has_heading) :, place]) == {"E01"}
        numbers = np.delete(cells[int(has_heading) :: stride], place, axis=1).astype(float).T
        assert np.allclose(numbers, [np.arange(200) * 0.002, *RIGHT[:2]], atol=1e-6)


def test_a_table_with_a_labelled_trace_on_each_line(tdt, refused):
    traces = gather(12)
    lines = (f"rec{n}," + ",".join(map(repr, x)) for n, x in enumerate(traces.tolist()))
    Path("a.csv").write_text("\n".join(lines) + "\n")
    tdt("inverse a.csv -o b.csv --time-axis 1")
    result = np.loadtxt("b.csv", delimiter=",", usecols=range(1, 201))
    assert relative(result, tdtcli.inverse(traces)) < 1e-6
    Path("long.csv").write_text(
        "".join(f"rec{n // 200},{x!r}\n" for n, x in enumerate(X.ravel().tolist()))
    )
    refused("inverse long.csv", "labels in column 1", "own column")


def test_info_and_compare_leave_a_line_of_times_out(tdt):
    np.save("with.npy", np.vstack([T, X]))
    tdt(f"inverse {write('plain.su', su(X))} -o plain.npy")
    tdt("inverse with.npy -o corrected.npy")
    assert tdt("compare corrected.npy plain.npy --json").json["relative_l2"] < 1e-6
    bands = [
        tdt(f"info {name} --json").json["diagnosis"]["band"] for name in ("with.npy", "plain.su")
    ]
    assert np.allclose(*bands)


def test_whole_numbers_under_a_name_of_time_are_times_and_not_row_numbers(tdt):
    table("a.csv", "time,p", 200 + 2 * np.arange(200), X[0], fmt=["%d", "%.9e"])
    found = tdt("info a.csv --dt 2ms --json").json
    assert (found["traces"], found["t0"]) == (1, 0.2)
