"""One event or shot, recorded in every format and from seeded starts, prepared for one run."""

import math
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import obspy
from obspy.io.sac import SACTrace

import tdtcli
from scoreboard.families.waves import largest_error, leapfrog_and_true, ricker, write_su
from scoreboard.trials import Run, Trial, call, command

EVENTS = 12  # each in every format
STEP, STEPS, PERIOD = 0.04, 500, 0.8
RUN_START = -1.0  # SPECFEM3D starts two half durations before the source's centre
OPTIONS = "--solver DATA/Par_file --component d --wavelet none"


@dataclass(frozen=True)
class Record:
    """One arrival. The first sample and the arrival are timed from the event."""

    origin: obspy.UTCDateTime
    start: float
    dt: float
    arrival: float

    def samples(self) -> np.ndarray:
        times = np.arange(self.start, 1.2 * STEP * STEPS, self.dt)
        return ricker(times - self.arrival, PERIOD).astype("f4")

    def trace(self) -> obspy.Trace:
        codes = {"network": "XX", "station": "S01", "channel": "HHZ"}
        return obspy.Trace(
            self.samples(), {"delta": self.dt, "starttime": self.origin + self.start, **codes}
        )

    def as_the_solver_has_it(self, run_start: float) -> np.ndarray:
        arrival = np.array([[(self.arrival - run_start) / STEP]])
        recorded, _ = leapfrog_and_true("Ricker", PERIOD / STEP, arrival, np.ones((1, 1)), 1, STEPS)
        return recorded / recorded.max()


# What tdt did, its samples, and how long after the event their header says that they start.
Result = tuple[Run, np.ndarray, float]


def trials(rng: np.random.Generator) -> Iterator[Trial]:
    Path("DATA").mkdir()
    Path("DATA/Par_file").write_text(
        f"NSTEP = {STEPS}\nDT = {STEP}\nUSE_FORCE_POINT_SOURCE = .false.\n"
    )
    for number in range(EVENTS):
        origin = obspy.UTCDateTime(2020, 12, 31, 23, 59) + round(rng.uniform(0, 120), 2)
        hypocentre = origin.strftime("%Y %m %d %H %M %S.%f")
        source = f"PDE {hypocentre} 10 20 8 4 4 place\ntime shift: 0\nhalf duration: 0.5\n"
        Path("DATA/CMTSOLUTION").write_text(source)
        start, dt = round(rng.uniform(-30, 3), 3), rng.choice([0.01, 0.02, 0.025])
        record = Record(origin, start, float(dt), rng.uniform(6, 14))
        case = f"from {start:g} s at {dt:g} s, number {number}"
        for family, prepare in EARTHQUAKES.items():
            yield _trial(family, case, prepare(record), record, RUN_START, RUN_START)
        for family, prepare in SHOTS.items():
            yield _trial(family, case, prepare(record), record, 0, 0)
        first = round(rng.uniform(0.5, 3) / STEP)
        run, samples, written = _miniseed(record, f"--out-t0 {RUN_START + first * STEP:.2f}")
        moved = run, np.r_[np.zeros(first), samples][:STEPS], written
        yield _trial("a later window", case, moved, record, RUN_START, RUN_START + first * STEP)


def _trial(
    family: str, case: str, result: Result, record: Record, run_start: float, out_start: float
) -> Trial:
    run, samples, written_start = result
    peak = max(samples.max(initial=0), 1e-30)
    error = largest_error(samples[None] / peak, record.as_the_solver_has_it(run_start))
    is_right = error < 1e-3 and math.isclose(written_start, out_start, abs_tol=1e-4)
    has_warned = run.has_warned("--origin", "--t0", "--out-t0")
    return Trial(f"clock: {family}", case, run, is_right, has_warned, not is_right, error)


def _disperse(name: str, options: str = "") -> tuple[Run, Path | None]:
    """Run the command, and find its output."""
    shutil.rmtree("prepared", ignore_errors=True)
    run = command(f"disperse {name} {OPTIONS} {options} --out-dir prepared")
    outputs = [path for path in Path("prepared").glob("*") if path.suffix != ".json"]
    return run, next(iter(outputs), None)


def _dated(record: Record, name: str, options: str = "") -> Result:
    run, output = _disperse(name, options)
    if output is None:
        return run, np.zeros(0), math.nan
    trace = obspy.read(output)[0]
    start = trace.stats.starttime - record.origin
    return run, trace.data, start if trace.id == "XX.S01..HHZ" else math.nan


def _miniseed(record: Record, options: str = "") -> Result:
    record.trace().write("a.mseed")
    return _dated(record, "a.mseed", options)


def _sac_with_origin(record: Record) -> Result:
    sac = SACTrace.from_obspy_trace(record.trace())
    sac.o = -record.start
    sac.write("a.sac")
    return _dated(record, "a.sac")


def _sac_with_date(record: Record) -> Result:
    record.trace().write("a.sac", format="SAC")
    return _dated(record, "a.sac")


def _asdf(record: Record) -> Result:
    with h5py.File("a.h5", "w") as file:
        file.attrs["file_format"] = np.bytes_("ASDF")
        name = "Waveforms/XX.S01/XX.S01..HHZ__2020-12-31T23:59:00__2021-01-01T00:00:00__raw"
        file[name] = record.samples()
        start = (record.origin + record.start).ns
        file[name].attrs.update(sampling_rate=1 / record.dt, starttime=start)
    run, output = _disperse("a.h5")
    if output is None:
        return run, np.zeros(0), math.nan
    with h5py.File(output) as file:
        (dataset,) = file["Waveforms/XX.S01"].values()
        return run, dataset[:], (dataset.attrs["starttime"] - record.origin.ns) / 1e9


def _stream(record: Record) -> Result:
    options = {"solver": "DATA/Par_file", "component": "d", "wavelet": "none"}
    if not hasattr(tdtcli, "disperse"):  # an older release
        return Run(1, ()), np.zeros(0), math.nan
    run = call(tdtcli.disperse, obspy.Stream([record.trace()]), **options)
    if run.status:
        return run, np.zeros(0), math.nan
    trace = run.result[0]
    return Run(0, run.warnings), trace.data, trace.stats.starttime - record.origin


def _text(record: Record) -> Result:
    samples = record.samples()
    np.savetxt("a.semd", np.c_[record.start + record.dt * np.arange(samples.size), samples])
    run, output = _disperse("a.semd")
    if output is None:
        return run, np.zeros(0), math.nan
    times, samples = np.loadtxt(output).T
    return run, samples, times[0]


def _shot(record: Record, suffix: str) -> Result:
    write_su("a.su", record.samples()[None], record.dt, record.start)
    if suffix == "segy":
        stream = obspy.read("a.su", format="SU", byteorder="<")
        stream[0].stats.segy = stream[0].stats.pop("su")
        stream.write("a.segy", format="SEGY", data_encoding=5)
    run, output = _disperse(f"a.{suffix}", "--out-format su --endian little")
    if output is None:
        return run, np.zeros(0), math.nan
    return run, np.fromfile(output, "<f4")[60:], np.fromfile(output, "<i2")[54] / 1e3


EARTHQUAKES: dict[str, Callable[[Record], Result]] = {
    "miniSEED": _miniseed,
    "miniSEED with --origin": lambda record: _miniseed(record, f"--origin {record.origin}"),
    "miniSEED to SAC": lambda record: _miniseed(record, "--out-format sac"),
    "SAC with an origin time": _sac_with_origin,
    "SAC with only a date": _sac_with_date,
    "ASDF": _asdf,
    "an ObsPy stream": _stream,
    "text": _text,
}
SHOTS: dict[str, Callable[[Record], Result]] = {
    "a shot in SU": lambda record: _shot(record, "su"),
    "a shot in SEG-Y": lambda record: _shot(record, "segy"),
}
