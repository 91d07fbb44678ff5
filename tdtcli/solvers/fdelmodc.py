"""fdelmodc and fdelmodc3D: key=value words, in a par file or a script."""

import math
import re
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tdtcli.errors import Notes, TdtError, UsageError
from tdtcli.formats.base import WaveletLayout
from tdtcli.formats.detection import open_reader
from tdtcli.formats.seismic.headers import ORDERS, Trace
from tdtcli.formats.seismic.stream import TraceReader
from tdtcli.options.settings import Hints, Settings
from tdtcli.options.spelling import option
from tdtcli.options.wavelet import Wavelet
from tdtcli.solvers.base import SPONGE, Recording, Solver, WaveletFile, single_precision_ratio
from tdtcli.solvers.description import Caution, Seismograms, SolverOptions
from tdtcli.solvers.fdelmodc_runs import (
    ABSENT,
    FOLDER,
    IS_3D,
    OTHERS,
    WAVELET_INTERVAL,
    Run,
    parameters_for,
    runs_in,
    values_of,
)
from tdtcli.solvers.shell_values import is_known, lines_in, only, shown
from tdtcli.units import listed, rounded, seconds

_STRESSES = ("p", "txx", "tyy", "tzz", "txz", "txy", "tyz", "q")
_VELOCITIES = ("vx", "vy", "vz", "pp", "ss", "dxvx", "dzvz")
_COMPONENTS = {name: name for name in _STRESSES + _VELOCITIES} | {
    "p": "pressure", "vx": "velocity", "vy": "velocity", "vz": "velocity",
}  # fmt: skip
_OUTPUT = re.compile(rf"(.*?)(?:_(\d{{3}}))?_r({'|'.join(_STRESSES + _VELOCITIES)})(?:\..*)?")
_FREE_SURFACE, _PML, _TAPER = 1, 2, 4  # the kinds of boundary
_SIDES = {"left": _PML, "right": _PML, "top": _FREE_SURFACE, "bottom": _PML}  # by default
_ONLY_IN_3D = (IS_3D, "ysrc", "yrcv1", "yrcva", "dyrcv", "front", "back")
_SOURCE_TYPES = range(1, 13)
_FORCE_X = 6  # lower types are stresses
# Between these commits, and so in the releases 1.4 to 2.1.2, it advanced the wavelet of a stress.
_SHIFT_ADDED, _SHIFT_REMOVED = (2018, 9, 13), (2025, 4, 10)
_ALL_AVERAGE = (2021, 3, 25)
_WEIGHTS_CHANGED, _ACOUSTIC_WEIGHTS = (2025, 4, 24), (1.129042, -0.04301412)


class _SuFile(NamedTuple):
    """What tdt needs of a wavelet's or a model's SU file."""

    interval: float  # in seconds, for a wavelet
    cell: float  # for a model
    least: float  # of the positive samples in some of its traces


@lru_cache(maxsize=8)
def _read_su(path: Path, changed: int | None) -> _SuFile:
    """Read a wavelet or a model once for all outputs. `changed` is its modification time."""
    with open_reader(path, Hints(format="su"), Notes()) as reader:
        gathers = list(reader.spread(64))
    assert gathers[0].headers is not None
    header, order = gathers[0].headers[0], ORDERS[reader.byte_order or "little"]
    values = np.concatenate([gather.samples().ravel() for gather in gathers])
    return _SuFile(
        int(Trace.INTERVAL.of(header, order)) / 1e6,
        float(Trace.D1.of(header, order)),
        float(values[values > 0].min(initial=math.inf)),
    )


class Fdelmodc(Solver):
    name = "fdelmodc"
    layout = WaveletLayout("su")
    wavelet_keywords = "file_src={}"
    components = _COMPONENTS
    observed_format = "su"
    reads_interval = True
    # These describe one run, and are set by `for_run`.
    _asked: Settings
    _date: tuple[int, ...]
    _is_assumed: bool
    _is_injected = False  # the traces are observed data that a backward run takes as its sources

    @classmethod
    def recognises(cls, text: str) -> bool:
        is_run = re.search(r"fdelmodc\S*[\s\\]+(?:\S+=\S+[\s\\]+){0,99}?par=", text)
        return bool(is_run or ("file_cp=" in text and "file_den=" in text))

    def __init__(self, path: Path, text: str, options: SolverOptions) -> None:
        super().__init__(path, text, options)
        self._starts = self.folders  # where the script may have started
        self._runs = self._all_runs = runs_in(text, self._par_file, self.label)
        if not any(run.parameters.keys() & {"file_cp", OTHERS} for run in self._runs):
            raise TdtError(f"{self.label} does not run fdelmodc. Give the script that the run had.")
        self._take_run(None)

    def _enter(self, folder: str, output: Path | None = None) -> None:
        """Look for files where a run in this working folder found them."""
        places = [start / folder for start in self._starts]
        if is_known(folder) and any(place.is_dir() for place in places):
            self.folders = places
        elif output:  # the folder is unknown, or the project has moved
            self.folders = [output.absolute().parent, *self._starts]
        else:
            self.folders = self._starts

    def _par_file(self, name: str, folder: str) -> str:
        self._enter(folder)
        return self.read(name, "par file")

    def _take_run(self, name: str | None, output: Path | None = None) -> None:
        """Take the parameters and the step of the run that wrote the output with this name."""
        self._parameters, self._wavelet_interval = parameters_for(self._runs, name), None
        values = {key: shown(texts) for key, texts in self._parameters.items()}
        self.values = {key: value for key, value in values.items() if value != ABSENT}
        if self.source:
            self.values["file_src"] = str(self.source.absolute())
            self._parameters["file_src"] = only(self.values["file_src"])
            self.values.pop(WAVELET_INTERVAL, None)
        self.duration = self._known("tmod")
        self._used: set[str] = set()  # the keys on which the result depends
        self._enter(self.values.get(FOLDER, "."), output)
        with suppress(TdtError):  # before a run, it may not exist yet
            self._wavelet_interval = self._su_file("file_src").interval or None
        made = self._known(WAVELET_INTERVAL)
        self.step = self._known("dt", made or self._wavelet_interval)

    def for_run(self, traces: Seismograms | None, asked: Settings) -> "Fdelmodc":
        run = super().for_run(traces, asked)
        run._asked = asked
        run._choose_run(traces)
        for key, reason in (("grid_dir", "runs backwards"), ("src_random", "scatters its sources")):
            if run._known(key):
                raise run.refusal(f"{key}={run.text(key)}", reason, f"Run with {key}=0")
        run._find_timing(traces, asked)
        if traces and traces.is_observed:
            run._suit_backward_runs(traces)
        run._date, run._is_assumed = run._date_of(traces)
        run._find_grid()
        run._caution_of_source()
        run._caution_of_medium()
        return run

    def _choose_run(self, traces: Seismograms | None) -> None:
        """Take the run that wrote these traces, or that they are observed data for."""
        if traces is None:
            self._take_run(None)
            return
        if traces.is_observed:
            self._runs = self._forward_runs()
        match = _OUTPUT.fullmatch(traces.file_name)
        stem, part = match.group(1, 2) if match else (None, None)
        self._take_run(stem, Path(traces.name))
        if part and "rec_ntsam" in self.values and "t0" not in self._asked.stated:
            raise UsageError(
                f"{traces.file_name} is a later part of a record. Join the parts first."
            )

    def _find_timing(self, traces: Seismograms | None, asked: Settings) -> None:
        """Set the step, the steps per sample and the number of steps."""
        interval = _recorded_interval(traces, asked)
        self.step = _step_by_options(asked, interval, has_traces=traces is not None) or self.step
        self._used |= self._keys_of_the_times(asked)
        interval, duration = self._interval_and_duration(interval, asked)
        if self.step and interval:
            self.every = max(1, math.floor(interval / self.step + 0.5))
            self.steps = _steps_in(duration or 0, self.step) or None
        elif traces:
            raise UsageError(
                f"{self.label} does not show the solver's step, which is its dt= or else the "
                f"interval of its file_src. Put that file back, or pass {option('sim_dt')}."
            )

    def _interval_and_duration(
        self, recorded_interval: float | None, asked: Settings
    ) -> tuple[float | None, float | None]:
        """The script's dtrcv and tmod. Where the step is sure, the traces outrank doubtful ones."""
        interval, duration = self._known("dtrcv", 0.004), self.duration
        is_step_sure = asked.is_inverse and not self._lines_that_may_change(self._used)
        if is_step_sure and self._lines_that_may_change({"dtrcv"}):
            interval = recorded_interval or interval
        if is_step_sure and self._lines_that_may_change({"tmod"}):
            duration = None
        return interval or recorded_interval, duration

    def _keys_of_the_times(self, asked: Settings) -> set[str]:
        """The keys that give the step and the output's times, where no option does."""
        keys = set()
        if not (asked.sim_dt or asked.every):
            keys.add("dt")
            if "dt" not in self.values:
                keys.add(self._key_of_wavelets_interval())
        if asked.is_disperse and not asked.out_dt:
            keys.add("dtrcv")
        if not (asked.is_inverse or asked.out_samples):
            keys.add("tmod")
        return keys

    def _key_of_wavelets_interval(self) -> str:
        return WAVELET_INTERVAL if WAVELET_INTERVAL in self.values else "file_src"

    def _find_grid(self) -> None:
        """Set the differences in space, the cell and the slowest speed, if they are known."""
        self.space_order = round(self._known("iorder", 4) or 0) or None
        is_acoustic_4 = (self._known("ischeme", 3), self.space_order) == (1, 4)
        if is_acoustic_4 and self._date >= _WEIGHTS_CHANGED:
            self.space_weights = _ACOUSTIC_WEIGHTS
        with suppress(TdtError):  # the model only serves to judge the grid
            self._read_model()

    def _forward_runs(self) -> list[Run]:
        """The runs that model a shot. A migration's other runs send the observed data back."""
        runs = [run for run in self._runs if _is_forward(run)]
        if not runs:
            raise TdtError(
                f"{self.label} only runs backwards (grid_dir), so it does not show the shot's "
                "wavelet or timing. Give the script that also models the source's wavefield."
            )
        return runs

    def _suit_backward_runs(self, traces: Seismograms) -> None:
        """Take the timing of injected data, if that is what these traces are for."""
        backward = [run for run in self._all_runs if not _is_forward(run)]
        if not backward:
            return
        is_named = any(Path(run.value("file_src")).name == traces.file_name for run in backward)
        # Without dt=, its step is the injected file's interval, so no other interval can be right.
        needs_each_step = self.every != 1 and all(run.value("dt") == ABSENT for run in backward)
        if is_named or needs_each_step:
            self._is_injected, self.every = True, 1
        elif "lag" not in self._asked.stated:
            self.caution(
                "The backward run (grid_dir)",
                f"does not name {traces.file_name} as its file_src, so that is given the timing of "
                "the modelled traces. If it is to be injected, give it that name",
            )

    def _injected_recording(self, component: str, traces: Seismograms) -> Recording:
        """The lag at which the forward and the backward run's snapshots of one time agree."""
        kinds = {run.value("src_type") for run in self._all_runs} - {ABSENT, "1"}
        if "lag" in self._asked.stated:
            return Recording(f"{component} for the backward run", None)
        if kinds or component != "p" or self._date < _SHIFT_REMOVED:
            raise UsageError(
                "tdt knows the lag of fdelmodc's backward run only for pressure that is injected "
                f"with src_type=1, in versions since 10 April 2025. Pass {option('lag')}."
            )
        self._source_lag(traces)  # which warns if the version is only assumed
        return Recording("pressure for the backward run", 0.0)

    def _known(self, key: str, default: float | None = None) -> float | None:
        """A parameter's value, or None if the script shows none, or several."""
        if key not in self.values:
            return default
        if not is_known(self.text(key)):
            return None
        return self.number(key)

    def _lines_that_may_change(self, keys: set[str]) -> set[int]:
        return {line for key in keys for line in lines_in(values_of(self._parameters, key))}

    def all_cautions(self) -> list[Caution]:
        """Add a warning of the lines that may have changed a value which the result depends on."""
        keys = [key for key in sorted(self._used) if is_known(self.text(key, ""))]
        keys = [key for key in keys if self._lines_that_may_change({key})]
        if not keys:
            return self.cautions
        lines = [str(line) for line in sorted(self._lines_that_may_change(set(keys)))]
        taken = [f"{key}={self.values[key]}" for key in keys if key in self.values]
        if len(taken) < len(keys):
            taken.append("the defaults of keys that it leaves out")
        noun = "Lines" if len(lines) > 1 else "Line"
        doubt = (
            f"{noun} {listed(lines)} of {self.label} may have changed the values that the script "
            f"shows, and that tdt takes: {listed(taken)}. If the run had others, write its "
            f"key=value words into a file, and pass that as {option('solver')}."
        )
        return [*self.cautions, Caution(doubt)]

    def _needed(self, key: str, default: float, remedy: str) -> float:
        """A parameter's value. If it is unknown, the error asks for the options in `remedy`."""
        self._used.add(key)
        if (value := self._known(key, default)) is None:
            raise self._unknown(key, remedy)
        return value

    def _unknown(self, key: str, remedy: str) -> UsageError:
        return UsageError(
            f"{key}= in {self.label} is not known without running it, or has several values in the "
            f"runs that may have written this output. Pass {remedy}."
        )

    def _date_of(self, traces: Seismograms | None) -> tuple[tuple[int, ...], bool]:
        """A date on which fdelmodc had this run's timing, and whether that is only assumed."""
        if self._is_3d():  # fdelmodc3D has kept the shift
            return _SHIFT_ADDED, False
        if self.version:
            return _date_in(self.version), False
        # Until October 2023 it wrote the number of receivers into the header word trwf.
        output = traces.output if traces else None
        if isinstance(output, TraceReader) and Trace.WEIGHT.of(output.first_header, output.order):
            return _SHIFT_ADDED, False
        return _WEIGHTS_CHANGED, True

    def _su_file(self, key: str) -> _SuFile:
        path = self.locate(self.text(key))
        return _read_su(path, path.stat().st_mtime_ns if path.is_file() else None)

    def _read_model(self) -> None:
        """Set the cell and the slowest speed from the model's files."""
        _, cell, speed = self._su_file("file_cp")
        if self.number("ischeme", 3) >= 3:
            speed = min(speed, self._su_file("file_cs").least)
        if 0 < cell < 1e30 and speed < 1e30:
            self.cell, self.speed = rounded(cell, 6), rounded(speed, 6)

    def _caution_of_source(self) -> None:
        kind = self._known("src_type", 1) or 1
        forced = (6, 7, 12) if self._date >= _SHIFT_REMOVED else (7,)  # to src_injectionrate=1
        if self._known("src_injectionrate", 0) == 0 and kind not in forced:
            self.caution(
                "src_injectionrate=0, the default,",
                "integrates the wavelet in a way that leaves a small error of amplitude. To avoid "
                "that, run with src_injectionrate=1 and a wavelet that is integrated already",
            )
        if kind > _FORCE_X and self._date >= _SHIFT_REMOVED:
            self.caution(
                f"src_type={kind:g}",
                "makes the solver delay the wavelet by half a cell, which tdt does not take off",
            )
        if self._known("plane_wave") and self._known("src_angle", 0) != 0:
            self.caution(
                "src_angle", "delays each source's wavelet, which leaves part of the error"
            )

    def _caution_of_medium(self) -> None:
        equation = self._known("ischeme", 3) or 1
        is_elastic, has_pml, attenuates = equation >= 3, equation in (1, 3), equation in (2, 4)
        if is_elastic and (side := self._first_side(_FREE_SURFACE)):
            self.caution(
                f"The free surface {side}=1",
                "is not stepped by leapfrog in the elastic schemes, so little is gained once waves "
                f"have met it. If you can do without it, use {side}=2",
            )
        if not has_pml:
            self.caution(f"ischeme={equation:g}", f"has no PML, and its boundary {SPONGE}")
        elif side := self._first_side(_TAPER):
            self.caution(f"{side}=4", f"{SPONGE}. Use the PML, {side}=2")
        if attenuates:
            self.caution_of_memory_variables(f"ischeme={equation:g}")

    def _first_side(self, boundary: int) -> str | None:
        """The first side of the model that has this kind of boundary."""
        sides = (side for side, usual in _SIDES.items() if self._known(side, usual) == boundary)
        return next(sides, None)

    def recorded_samples(self) -> int | None:
        delay = self._known("rec_delay", 0)
        is_whole = "rec_ntsam" not in self.values and not self._known("plane_wave")
        if not (self.steps and self.every and self.step and is_whole) or delay is None:
            return None
        if self._is_injected:  # the backward run calls its first step the last but one
            return self.steps + 2
        return math.ceil((self.steps - _steps_in(delay, self.step)) / self.every) + 1

    def component_of(self, traces: Seismograms) -> str | None:
        match = _OUTPUT.fullmatch(traces.file_name)
        return match[3] if match else None

    def record_start(self) -> float | None:
        assert self.step
        if self._is_injected:
            return None
        return _steps_in(self._needed("rec_delay", 0, option("t0")), self.step) * self.step or None

    def recording(self, component: str, traces: Seismograms) -> Recording:
        assert self.every
        if self._is_injected:
            return self._injected_recording(component, traces)
        averaged = "averaged" not in self._asked.stated and self._is_averaged(component)
        if "lag" in self._asked.stated:
            return Recording(component, None, averaged)
        # It stores step 0 as the second sample, K steps late.
        lag = self._source_lag(traces) - self.every
        if component in _STRESSES:
            lag += 0.5
        if averaged or self._asked.averaged:
            lag += -0.5 if component == "p" else 0.5
        return Recording(component, lag, averaged)

    def _is_averaged(self, component: str) -> bool:
        """Moved onto the other field's grid, a trace is also averaged onto that field's times."""
        usual = 3 if "rrcv" in self.values else 0
        interpolation = self._needed("rec_int_p", usual, _lag_and_averaging())
        is_moved = False
        if component == "p":
            is_moved = interpolation in (1, 2)
        elif component in ("vx", "vy", "vz") and interpolation != 3:
            is_moved = self._needed(f"rec_int_{component}", 0, _lag_and_averaging()) == 2
        return is_moved and self._averages_in_time()

    def _averages_in_time(self) -> bool:
        """Whether rec_int_* also averages in time, which at first only the acoustic scheme did."""
        if self._needed("ischeme", 3, _lag_and_averaging()) == 1:
            return True
        if self._date == _SHIFT_ADDED and not (self.version or self._is_3d()):
            self.caution(
                "rec_int_p, rec_int_vx or rec_int_vz",
                "is taken not to average in time, as in release 2.1.2. Since March 2021 it does, "
                f"which changes the lag by half a step. Pass {option('solver_version')}",
            )
        return self._date >= _ALL_AVERAGE

    def _is_3d(self) -> bool:
        return any(key in self.values for key in _ONLY_IN_3D)

    def _source_lag(self, traces: Seismograms) -> float:
        """The steps that this version's way of adding the source adds to the lag."""
        assert self.every
        if self._date < _SHIFT_ADDED:
            raise UsageError(
                f"tdt does not know fdelmodc's timing before release 1.4. Pass {option('lag')}."
            )
        kind = self._needed("src_type", 1, option("lag"))
        if kind not in _SOURCE_TYPES:
            raise self.unknown_value(f"src_type={kind:g}")
        if kind < _FORCE_X:
            older, newer = 0.5 * self.every + 1.5, 0.0
        elif kind == _FORCE_X:
            older, newer = 0.5, 0.5
        else:
            older, newer = 0.5, 0.0
        if self._is_assumed and older != newer:
            traces.notes.add(
                "version",
                f"fdelmodc's timing depends on its version, which neither {self.label} nor the "
                "output shows. A version of 10 April 2025 or later is assumed; for an earlier "
                f"one the lag is {older - newer:g} steps larger. Pass {option('solver_version')} "
                "with its date.",
            )
        return older if self._date < _SHIFT_REMOVED else newer

    def wavelet(self, traces: Seismograms | None) -> Wavelet | WaveletFile:
        self._used.add("file_src")
        if not is_known(self.text("file_src", "$")):
            raise self._unknown("file_src", option("wavelet"))
        path, made = self.locate(self.text("file_src")), self._known(WAVELET_INTERVAL)
        if not (self._wavelet_interval and self.step):
            return WaveletFile(path)
        if traces and made and abs(made - self._wavelet_interval) > 1e-6:
            self.caution(
                f"makewave's dt={made:g}",
                f"is not the interval of {path.name}, {seconds(self._wavelet_interval)}, so that "
                "file was replaced after the run. If its shape has changed too, pass "
                f"{option('wavelet')}",
            )
            return WaveletFile(path, None)
        # It interpolates by a whole factor, rounded down in single precision.
        interval = np.float32(self._wavelet_interval)
        return WaveletFile(path, max(1, math.floor(interval / np.float32(self.step))))


def _lag_and_averaging() -> str:
    return f"{option('lag')} and {option('averaged', True)} or {option('averaged', False)}"


def _step_by_options(asked: Settings, interval: float | None, has_traces: bool) -> float | None:
    """The step that the options give for an output with this interval, if they give one."""
    if asked.sim_dt and asked.is_disperse:
        return asked.sim_dt
    if not (has_traces and interval):
        return None
    if asked.every:
        return interval / asked.every
    return asked.sim_dt


def _is_forward(run: Run) -> bool:
    return run.value("grid_dir") in (ABSENT, "0")


def _recorded_interval(traces: Seismograms | None, asked: Settings) -> float | None:
    """The interval of the solver's output, as the options or its traces give it."""
    if asked.is_disperse:  # the data's interval says nothing of the solver's
        return asked.out_dt
    if traces is None:
        return asked.dt
    return asked.dt or traces.axis.dt


def _steps_in(time: float, step: float) -> int:
    return math.floor(single_precision_ratio(time, step) + 0.5)


def _date_in(version: str) -> tuple[int, ...]:
    """Read --solver-version as a date. A release gives a date with the same timing.

    >>> _date_in("2025-06"), _date_in("2.1.2")
    ((2025, 6), (2018, 9, 13))
    """
    if not re.fullmatch(r"v?\d+(\.\d+)+|\d{4}(-\d\d?){0,2}", version):
        raise UsageError(
            f"Cannot read {option('solver_version', version)}. Give a release such as 2.1.2, or "
            "the date of its last commit, such as 2025-06-30."
        )
    numbers = tuple(map(int, re.findall(r"\d+", version)))
    if "." in version and numbers[0] < 1000:
        if numbers < (1, 4):
            return (0,)
        if numbers <= (2, 1, 2):
            return _SHIFT_ADDED
        return (9999,)
    changes = (_SHIFT_ADDED, _ALL_AVERAGE, _SHIFT_REMOVED)
    lacks_day = len(numbers) < 3
    if lacks_day and any(change[: len(numbers)] == numbers for change in changes):
        raise UsageError(
            f"fdelmodc's timing changed in {version}. Give {option('solver_version')} the day."
        )
    return numbers
