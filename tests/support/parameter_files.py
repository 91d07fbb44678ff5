"""The least that each solver's parameter file must hold, and traces that fit it."""

from pathlib import Path

import numpy as np
from files import su, write
from oracles import ricker


def save(name, text):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text)
    return name


def sofi2d(sources="5 5 0.01 20 1", **changes):
    values = {"FDORDER": 8, "DH": 10, "TIME": 0.6, "DT": 0.001, "NDT": 3, "SOURCE_SHAPE": 3}
    values |= {"SOURCE_TYPE": 1, "SIGNAL_FILE": "w.txt", "SOURCE_FILE": "./s.dat", **changes}
    save("s.dat", f"# x y delay frequency size\n{sources}\n")
    return save("sofi", "{\n" + "".join(f'"{k}" : "{v}",\n' for k, v in values.items()) + "}")


def ifos2d(source="5 0 5 0.01 20 1", **changes):
    values = {"FDORDER": 8, "DH": 10, "TIME": 0.6, "DT": 0.001, "NDT": 3, "SOURCE_SHAPE": 1}
    values |= {"SOURCE_TYPE": 1, "SIGNAL_FILE": "w.txt", "FORWARD_ONLY": 1}
    values |= {"SOURCE_FILE": save("s.dat", f"1\n{source}\n"), **changes}
    return save("ifos", "{\n" + "".join(f'"{k}" : "{v}",\n' for k, v in values.items()) + "}")


def denise(kind=1, shape=3, second="0.02 15", changes=()):
    values = dict.fromkeys(range(1, 70), 0) | {2: 1, 5: 8, 9: 10.0, 10: 0.6, 11: 0.001, 12: shape}
    values |= {
        13: "w",
        16: "s.dat",
        17: 1,
        23: "m",
        51: 3,
        53: "su/a_x.su",
        54: "su/a_y.su",
        57: "su/a.su",
    }
    values |= dict(changes)
    save("s.dat", f"2\n5 0 5 0 15 1 0 3\n5 0 5 {second} 1 0 {kind}\n")
    return save(
        "denise", "#\n" + "".join(f"# A remark\nany(label=1) = {v}\n" for v in values.values())
    )


def specfem2d(source=(), **changes):
    values = {
        "NSTEP": 599,
        "DT": "1.d-3",
        "time_stepping_scheme": 1,
        "NTSTEP_BETWEEN_OUTPUT_SAMPLE": 3,
    }
    own = {"time_function_type": 8, "name_of_source_file": "two.txt", "f0": 15.0, "tshift": 0}
    for name, pairs in (("SOURCE", own | dict(source)), ("Par_file", values | changes)):
        save(f"DATA/{name}", "".join(f"{k}  = {v}  # why\n" for k, v in pairs.items()))
    return "DATA/Par_file"


def specfem3d(last="", kind=1, width=15, shifts=(0,), **changes):
    """A kind of None is a moment tensor."""
    values = {"NSTEP": 600, "DT": 0.001, "USE_FORCE_POINT_SOURCE": f".{kind is not None}."}
    lines = f"hdurorf0: {width}\nsource time function: {kind}\n{last}"
    name, lines = ("CMT", f"half duration: {width}") if kind is None else ("FORCE", lines)
    save(f"DATA/{name}SOLUTION", "".join(f"A 1\ntime shift: {s}\n{lines}\n" for s in shifts))
    values |= {"NTSTEP_BETWEEN_OUTPUT_SAMPLE": 3, **changes}
    return save("DATA/Par_file", "".join(f"{k} = {v}\n" for k, v in values.items()))


def fdelmodc(more=""):
    words = "file_cp=cp.su file_den=ro.su \\\n file_src=w.su ischeme=1 tmod=0.6 dtrcv=0.003"
    return save("run.sh", f"#!/bin/sh\n# dt=1\nfdelmodc {words} src_injectionrate=1 {more}\n")


def asofi3d(sources="5 5 5 0.01 20 1", shift=0, **changes):
    values = {"FDORDER": 8, "DX": 10, "DY": 10, "DZ": 10, "TIME": 0.6 + shift / 1e3, "DT": 0.001}
    values |= {"NDT, NDTSHIFT": f"3, {shift}", "SOURCE_SHAPE": 5, "SOURCE_TYPE": 1, "RSF": 0}
    values |= {"SIGNAL_FILE": "w.txt", "SOURCE_FILE": save("s.dat", sources), **changes}
    return save("asofi", "{\n" + "".join(f'"{k}" : "{v}",\n' for k, v in values.items()) + "}")


def openswpc(sources="0 0 5 0.1 0.1 1e15 1 1 1 0 0 0", **changes):
    values = {"nt": 600, "dt": 0.001, "ntdec_w": 3, "dx": 0.001, "dz": 0.001, "fn_stf": "'s.dat'"}
    save("s.dat", f"# x y z start rise\n{sources}\n")
    return save("in.inf", "".join(f" {k} = {v}  !! why\n" for k, v in (values | changes).items()))


def sw4(source="dfile=sw4.txt", more=""):
    lines = f"grid h=10 x=99\ntime steps=199\nsource x=1 {source}\nrec file=u\n"
    return save("sw4.in", f"{lines}rec file=v variables=velocity\n{more}\n")


def gprmax(more="#excitation_file: named.txt"):
    lines = "#domain: 0.3 0.2 0.004\n#dx_dy_dz: 0.004 0.004 0.004\n#time_window: 4e-9"
    return save("g.in", f"A title\n{lines}\n#hertzian_dipole: z 0 0 0 pulse\n{more}\n")


def traces(name, samples=200, dt=3000):
    return write(name, su([ricker(np.arange(samples) * 3e-3, 12, 0.3)] * 4, dt=dt))
