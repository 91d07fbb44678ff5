"""Making and reading test files without tdtcli."""

import os
import struct
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from oracles import packet

ROOT = Path(__file__).resolve().parents[2]
SAMPLE_DATA = ROOT / "sample_data"
COMMAND = [sys.executable, "-m", "tdtcli"]
TYPES = {
    2: "i4",
    3: "i2",
    5: "f4",
    6: "f8",
    8: "i1",
    9: "i8",
    10: "u4",
    11: "u2",
    12: "u8",
    16: "u1",
}


def gather(traces=4, samples=200, dtype=np.float32):
    """Smooth traces, quiet at both ends, which raise no warning."""
    n = np.arange(samples)
    centres = samples * np.linspace(0.4, 0.55, traces)[:, None]
    return packet(n, centres, max(samples / 20, 1), 0.5).astype(dtype)


def patched(content, order, fields):
    """With {position from 1: (struct code, value)} written into it."""
    content = bytearray(content)
    for position, (code, value) in fields.items():
        struct.pack_into(order + code, content, position - 1, value)
    return bytes(content)


def header(number, samples, order, dt=2000, delay=0, fields=None):
    usual = {1: ("i", number + 1), 29: ("h", 1), 37: ("i", 100 + 25 * number), 109: ("h", delay)}
    usual |= {115: ("H", samples % 2**16), 117: ("H", dt)}
    return patched(bytes(240), order, usual | (fields or {}))


def su(traces, order="<", **keywords):
    return b"".join(
        header(n, len(trace), order, **keywords) + np.asarray(trace, order + "f4").tobytes()
        for n, trace in enumerate(traces)
    )


def ibm_word(value):
    if not value:
        return 0
    exponent = int(np.floor(np.log2(abs(float(value))) / 4)) + 1
    return (
        int(value < 0) << 31
        | (exponent + 64) << 24
        | int(abs(float(value)) / 16.0**exponent * 2**24)
    )


def ibm_value(words):
    words = np.asarray(words, np.int64)
    return (1 - 2 * (words >> 31)) * (words & 0xFFFFFF) * 16.0 ** ((words >> 24 & 127) - 70)


def encoded(trace, code, order):
    if code == 1:
        return np.array([ibm_word(value) for value in trace], order + "u4").tobytes()
    if code in (7, 15):
        name = "big" if order == ">" else "little"
        return b"".join(int(value).to_bytes(3, name, signed=code == 7) for value in trace)
    return np.asarray(trace).astype(order + TYPES[code]).tobytes()


def cards(encoding="cp037", filled=2):
    lines = (
        f"C{n + 1:2d} {'SOME WORDS OF THE CLIENT' * (n < filled)}".ljust(80) for n in range(40)
    )
    return "".join(lines).encode(encoding)


def segy(traces, order=">", code=5, text=None, binary=None, extended=b"", more=b"", **keywords):
    usual = {
        3217: ("H", keywords.get("dt", 2000)),
        3221: ("H", len(traces[0]) % 2**16),
        3225: ("H", code),
    }
    start = patched((text or cards()) + bytes(400), order, usual | (binary or {}))
    records = (
        header(n, len(trace), order, **keywords) + more + encoded(trace, code, order)
        for n, trace in enumerate(traces)
    )
    return start + extended + b"".join(records)


def records(path, traces, start=0, header_size=240, dtype="<f4", trailer=0):
    """The header bytes and the samples of a file whose traces have one length."""
    content = np.fromfile(path, np.uint8)
    rows = content[start : content.size - trailer].reshape(traces, -1)
    return rows[:, :header_size], rows[:, header_size:].copy().view(dtype)


def su_samples(path, traces=4, order="<"):
    return records(path, traces, dtype=order + "f4")[1]


def write(name, content):
    Path(name).write_bytes(content)
    return name


def process(*arguments, status=0, **keywords):
    """Run tdt as a process of its own."""
    keywords.setdefault("stdout", subprocess.PIPE)
    ran = subprocess.run(
        [*COMMAND, *map(str, arguments)], stderr=subprocess.PIPE, timeout=120, **keywords
    )
    assert ran.returncode == status, ran.stderr
    assert b"Traceback" not in ran.stderr
    return ran


def su_traces(path):
    """Of a little-endian file whose traces have one length."""
    samples = int(np.fromfile(path, "<u2", 1, offset=114)[0])
    return np.fromfile(path, "<f4").reshape(-1, 60 + samples)[:, 60:]


LARGE = np.tile(gather(50, 2000), (36, 1))  # several chunks


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def shell(line, **variables):
    """What a command line prints, with this environment's `tdt`. It must succeed and not warn."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    command = ["bash", "-o", "pipefail", "-c", line]
    ran = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"PATH": path} | variables
    )
    assert ran.returncode == 0, ran.stderr
    assert "warning" not in ran.stderr
    return ran.stdout + ran.stderr
