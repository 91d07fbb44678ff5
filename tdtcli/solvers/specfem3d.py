"""SPECFEM3D Cartesian: DATA/Par_file, with CMTSOLUTION or FORCESOLUTION beside it."""

import math
import re
from dataclasses import replace
from pathlib import Path

from tdtcli.formats.base import Reader
from tdtcli.options.wavelet import Wavelet
from tdtcli.solvers.base import ATTENUATION, Recording, WaveletFile
from tdtcli.solvers.specfem import TRIANGLE_DECAY, Specfem, assignments


class Specfem3d(Specfem):
    name = "SPECFEM3D"
    wavelet_keywords = "USE_EXTERNAL_SOURCE_FILE, and {} as the source file's last line"

    @classmethod
    def recognises(cls, text: str) -> bool:
        return {"NSTEP", "DT", "USE_FORCE_POINT_SOURCE"} <= dict(assignments(text)).keys()

    def __init__(self, path: Path, text: str) -> None:
        super().__init__(path, text)
        for key, reason in (
            ("USE_LDDRK", "is a Runge-Kutta scheme"),
            ("LTS_MODE", "gives each part of the mesh its own step"),
            ("COUPLE_WITH_INJECTION_TECHNIQUE", "drives the run without a wavelet"),
        ):
            if self.is_on(key):
                raise self.refusal(key, reason, "Run with it set to .false.")
        if self.is_on("ATTENUATION"):
            self.caution("ATTENUATION", ATTENUATION)

    def recording(self, reader: Reader) -> Recording | None:
        names = {name.lstrip("/") for name in getattr(reader, "selected", ())}
        if names and ("veloc" not in names or len(names) == 1):
            return Recording(", ".join(sorted(names)), averaged="veloc" in names)
        return super().recording(reader)

    def wavelet(self, reader: Reader | None) -> Wavelet | WaveletFile:
        is_force = self.is_on("USE_FORCE_POINT_SOURCE")
        name = "FORCESOLUTION" if is_force else "CMTSOLUTION"
        text = self.read(self.beside(name), "source file")
        if self.is_on("USE_EXTERNAL_SOURCE_FILE"):
            files = re.findall(r"^\s*([^\s:#!]+)\s*$", text, re.MULTILINE)
            return WaveletFile(self.locate(self.the_one(files, "wavelet")))

        def value(label: str, meaning: str) -> float:
            found = re.findall(rf"^\s*(?:{label})\s*:\s*(\S+)", text, re.MULTILINE)
            return self.the_one((self.to_number(word, meaning) for word in found), meaning)

        value("time shift", "time shift")  # the earliest is taken off, so equal ones vanish
        width = value("half duration|hdurorf0|hdur|f0", "half duration or frequency")
        if is_force:
            kind = round(value("source time function", "source time function"))
        else:
            kind = 1 if self.is_on("USE_RICKER_TIME_FUNCTION") else 2
        if kind == 1 and not self.uses_trick:
            return self.shape("ricker", width, 0, periods=1.2)
        # In a fluid the other shapes and their delays differ, and only the mesh says where it is.
        # The start time in a text output is the delay, though.
        start = -(reader.found.time.t0 or 0) if reader and reader.format == "text" else 0
        usual = (1.5 if is_force else 2) * width
        if kind not in (0, 2) or self.uses_trick or not width > 0:
            raise self.unknown_wavelet(f"The source time function of {name}")
        is_in_fluid = math.isclose(start, 3 * width, rel_tol=1e-3)
        shape = "gaussian" if kind == 0 or is_in_fluid else "step"
        gaussian = self.shape(shape, TRIANGLE_DECAY / (math.pi * width), usual)
        return replace(gaussian, delay=3 * width) if is_in_fluid else gaussian
