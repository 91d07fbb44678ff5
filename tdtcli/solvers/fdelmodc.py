"""fdelmodc: key=value words, in a par file or a script."""

import math
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from tdtcli.arrays import Array
from tdtcli.errors import TdtError
from tdtcli.formats.base import Gather, Reader, WaveletLayout
from tdtcli.formats.detection import open_reader
from tdtcli.formats.seismic.headers import ORDERS, Trace
from tdtcli.notes import Notes
from tdtcli.options.hints import Hints
from tdtcli.options.wavelet import Wavelet
from tdtcli.solvers.base import ATTENUATION, SPONGE, Recording, Solver, WaveletFile

_STRESSES = ("p", "txx", "tzz", "txz", "q")
_VELOCITIES = ("vx", "vz", "pp", "ss", "dxvx", "dzvz")
_OUTPUT = re.compile(rf"_r({'|'.join(_STRESSES + _VELOCITIES)})(?=\.|$)")
_SIDES = ("left", "right", "top", "bottom")
_FORCE_X = 6  # lower types are stresses; for higher ones the solver delays the wavelet itself


def _words(text: str) -> dict[str, str]:
    pairs = re.findall(r"""(?<!\S)(\w+)=["']?([^\s"'\\]+)""", re.sub("#.*", "", text))
    return dict(pairs)  # the last of two wins


class Fdelmodc(Solver):
    name = "fdelmodc"
    layout = WaveletLayout("su")
    wavelet_keywords = "file_src={}"

    @classmethod
    def recognises(cls, text: str) -> bool:
        return {"file_cp", "file_den"} <= _words(text).keys()

    def __init__(self, path: Path, text: str) -> None:
        super().__init__(path, text)
        self.values = _words(text)
        for key, reason in (("grid_dir", "runs backwards"), ("src_random", "scatters its sources")):
            if self.number(key, 0):
                raise self.refusal(f"{key}={self.text(key)}", reason, f"Run with {key}=0")
        self._equation = self.number("ischeme", 3)
        self._source_type = self.number("src_type", 1)
        self._wavelet_interval = None
        with suppress(TdtError):  # before a run, it may not exist yet
            _, header, order = self._opened("file_src")
            self._wavelet_interval = int(Trace.INTERVAL.of(header, order)) / 1e6 or None
        self.step = self.positive("dt") if "dt" in self.values else self._wavelet_interval
        if self.step:
            self.every = max(1, math.floor(self.positive("dtrcv", 0.004) / self.step + 0.5))
            if "tmod" in self.values:
                self.steps = round(self.positive("tmod") / self.step)
        self.space_order = round(self.positive("iorder", 4))
        with suppress(TdtError):  # the model only serves to judge the grid
            self._read_model()
        self._add_cautions()

    def _opened(self, key: str) -> tuple[list[Gather], Array, str]:
        """Some of an SU file's traces, its first header, and its byte order."""
        with open_reader(self.locate(self.text(key)), Hints(format="su"), Notes()) as reader:
            gathers = list(reader.spread(64))
            assert gathers[0].headers is not None
            return gathers, gathers[0].headers[0], ORDERS[reader.byte_order or "little"]

    def _read_model(self) -> None:
        gathers, header, order = self._opened("file_cp")
        if self._equation >= 3:
            gathers += self._opened("file_cs")[0]
        speeds = np.concatenate([gather.samples().ravel() for gather in gathers])
        cell, speeds = float(Trace.D1.of(header, order)), speeds[speeds > 0]
        if 0 < cell < 1e30 and speeds.size and speeds.min() < 1e30:
            self.cell, self.speed = float(f"{cell:.6g}"), float(f"{speeds.min():.6g}")

    def _add_cautions(self) -> None:
        if not self.number("src_injectionrate", 0):
            self.caution(
                "src_injectionrate=0, the default,",
                "integrates the wavelet in a way that caps the gain at about 50 times. Run with "
                "src_injectionrate=1 and a wavelet that is integrated already",
            )
        if self._source_type > _FORCE_X:
            self.caution(
                f"src_type={self._source_type:g}",
                "makes the solver delay the wavelet by half a cell, which caps the gain at about "
                "250 times",
            )
        if self.number("plane_wave", 0) and self.number("src_angle", 0):
            self.caution(
                "src_angle", "delays each source's wavelet, which leaves part of the error"
            )
        free = [side for side in _SIDES if self.number(side, 1 if side == "top" else 2) == 1]
        if self._equation >= 3 and free:
            self.caution(
                f"The free surface {free[0]}=1",
                "is not stepped by leapfrog in the elastic schemes, which caps the gain at about 2 "
                f"times once waves have met it. If you can do without it, use {free[0]}=2",
            )
        if self._equation not in (1, 3):
            self.caution(f"ischeme={self._equation:g}", f"has no PML, and its boundary {SPONGE}")
            if self._equation in (2, 4):
                self.caution(f"ischeme={self._equation:g}", ATTENUATION)
        elif sides := [side for side in _SIDES if self.number(side, 2) == 4]:
            self.caution(f"{sides[0]}=4", f"{SPONGE}. Use the PML, {sides[0]}=2")

    def _skipped_steps(self) -> int:
        return round(self.number("rec_delay", 0) / (self.step or 1))

    def recorded_samples(self) -> float | None:
        if not (self.steps and self.every):
            return None
        return (self.steps - self._skipped_steps()) / self.every + 1

    def wavelet_samples(self, step: float) -> int | None:
        return round(self.positive("tmod") / step) + 1 if "tmod" in self.values else None

    def recording(self, reader: Reader) -> Recording | None:
        found = _OUTPUT.findall(Path(reader.name).name)
        if not found:
            return None
        if not (self.step and self.every):
            raise TdtError(
                f"{self.label} has no dt=, and the step cannot be read from its file_src "
                f"{self.text('file_src')}. Keep that file where fdelmodc found it."
            )
        component = found[-1]
        # It stores step 0 as the second sample, K steps late.
        lag = 0.5 * (component in _STRESSES) + 0.5 * (self._source_type == _FORCE_X) - self.every
        # Moved onto the other field's grid, a trace is also averaged onto its times.
        to_grid = self.number("rec_int_p", 3 if "rrcv" in self.values else 0)
        averaged = component == "p" and to_grid in (1, 2)
        if component in ("vx", "vz") and to_grid != 3:
            averaged = self.number(f"rec_int_{component}", 0) == 2
        lag += averaged * (-0.5 if component == "p" else 0.5)
        return Recording(component, lag, averaged, self._skipped_steps() * self.step or None)

    def wavelet(self, reader: Reader | None) -> Wavelet | WaveletFile:
        path = self.locate(self.text("file_src"))
        if not (self._wavelet_interval and self.step):
            return WaveletFile(path)
        # It interpolates by a whole factor, rounded down in single precision.
        interval = np.float32(self._wavelet_interval)
        return WaveletFile(path, max(1, math.floor(interval / np.float32(self.step))))
