"""gprMax 3 and 4: the input file of #commands, and what version 4's output says of its sources."""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from tdtcli.errors import TdtError
from tdtcli.evidence.metadata import scalar
from tdtcli.formats.base import Reader, WaveletLayout
from tdtcli.formats.solver_marks import GPRMAX_INTERVAL
from tdtcli.formats.wavelet_file import as_samples
from tdtcli.options.spelling import option
from tdtcli.options.wavelet import Samples, Wavelet
from tdtcli.solvers.base import Recording, Solver, Unreadable, Value, WaveletFile
from tdtcli.solvers.description import Seismograms, SolverOptions
from tdtcli.traces import Axis
from tdtcli.transforms.schemes import SCHEMES
from tdtcli.transforms.wavelets import appearance

_EVALUATED_AT = "WaveformEvaluationTimeOffset"


def _excitations(reader: Any) -> list[Any]:
    if not reader.states_lags:
        return []
    sources = reader.file.get("srcs", {}).values()
    return [source["excitation"] for source in sources if "excitation" in source]


def on_half_steps(reader: Reader) -> bool:
    offsets = [scalar(e.attrs.get(_EVALUATED_AT)) for e in _excitations(reader)]
    return bool(offsets) and all(offsets)


def _is_users(excitation: Any) -> bool:
    return excitation.attrs.get("WaveformType") in ("user", b"user")


def _waveforms(excitations: list[Any]) -> set[Samples]:
    """The different waveforms that these sources had."""
    waveforms = set()
    for each in excitations:
        if "samples" in each and (values := each["samples"][()]).any():
            dt, t0 = (scalar(each.attrs.get(key)) for key in (GPRMAX_INTERVAL, _EVALUATED_AT))
            waveforms.add(as_samples(values, "built into gprMax", Axis(values.size, dt, t0)))
    return waveforms


def saved_wavelet(reader: Reader) -> Wavelet | None:
    """A built-in waveform as the output keeps it, if all sources had the same."""
    excitations = _excitations(reader)
    if any(map(_is_users, excitations)):
        return None
    waveforms = _waveforms(excitations)
    return waveforms.pop() if len(waveforms) == 1 else None


def _settings_in_output(reader: Reader, stated: frozenset[str]) -> dict[str, Any]:
    """The wavelet and the averaging that version 4's output shows."""
    settings: dict[str, Any] = {"space_order": 2, "wavelet": saved_wavelet(reader)}
    excitations, doubt = _excitations(reader), None
    if excitations and all(map(_is_users, excitations)):
        settings["averaged"] = on_half_steps(reader)
        appearances = {appearance(each, SCHEMES["leapfrog"]) for each in _waveforms(excitations)}
        if "plain" in appearances and "wavelet" not in stated:
            doubt = "comes from a run whose waveform does not look transformed"
    elif reader.states_lags and not settings["wavelet"] and not stated & {"averaged", "wavelet"}:
        doubt = "does not state one waveform for the run (a merged B-scan states none)"
    if doubt:
        reader.notes.add(
            "source",
            f"{reader.name} {doubt}, so error may be left. Pass gprMax's input file as "
            f"{option('solver')}.",
        )
    return settings


_LIGHT = 299_792_458.0
_ROOT_2 = math.sqrt(2)
# Each with its frequency and its delay, in the waveform's nominal frequency and period.
_SHAPES = {
    "gaussian": ("gaussian", _ROOT_2, 1),
    **dict.fromkeys(
        ("gaussiandot", "gaussiandotnorm", "gaussianprime"), ("gaussian-d1", _ROOT_2, 1)
    ),
    **dict.fromkeys(("ricker", "gaussiandotdot", "gaussiandotdotnorm"), ("ricker", 1, _ROOT_2)),
    "gaussiandoubleprime": ("ricker", _ROOT_2, 1),
}
# Where each kind of source has its waveform's name; the time at which it starts may follow.
_SOURCES = {"hertzian_dipole": 4, "magnetic_dipole": 4, "voltage_source": 5, "transmission_line": 5}
_DISPERSIVE = (
    "add_dispersion_debye",
    "add_dispersion_lorentz",
    "add_dispersion_drude",
    "soil_peplinski",
)
_GEOMETRY = "box|cylinder|sphere|triangle|plate|edge|rx"  # of which a model can have very many
_COMMAND = re.compile(rf"^#(?!(?:{_GEOMETRY}):)(\w+):(.*)", re.MULTILINE)
_PYTHON = re.compile(r"^#python:.*?(?:^#end_python:|\Z)", re.MULTILINE | re.DOTALL)
_COMPONENTS = {
    letter + axis: quantity
    for letter, quantity in (("E", "electric field"), ("H", "magnetic field"), ("I", "current"))
    for axis in ("", "x", "y", "z")
}
_ALL_FIELDS = "E and H"  # in an output that states each one's lag
_INTERPOLATIONS = ("linear", "slinear", "quadratic", "cubic")  # those that shift nothing
_DEEPEST = 8  # included files within included files


class Gprmax(Solver):
    name = "gprMax"
    every = 1
    has_source_file = False
    space_order = 2
    components = _COMPONENTS
    wavelet_keywords = "#excitation_file: {}, and no #waveform of the same name"

    @classmethod
    def recognises(cls, text: str) -> bool:
        return bool(re.search(r"^#(dx_dy_dz|time_window|include_file):", text, re.MULTILINE))

    @classmethod
    def settings_in_output(cls, reader: Reader, stated: frozenset[str]) -> dict[str, Any]:
        return _settings_in_output(reader, stated)

    def __init__(self, path: Path, text: str, options: SolverOptions) -> None:
        super().__init__(path, text, options)
        self._commands = list(self._commands_in(text))
        self.values = {name: " ".join(words) for name, words in self._commands}
        self._python = "".join(_PYTHON.findall(text))
        with suppress(Unreadable):  # the output states the step too
            self._read_grid()
        materials = [
            [self.to_number(w, "#material") for w in m[:2]] for m in self._named("material")
        ]
        self.speed = _LIGHT / math.sqrt(max([1.0, *(row[0] for row in materials if row)]))
        self._add_cautions(any(any(row[1:]) for row in materials))

    def _read_grid(self) -> None:
        """Set the cell, the step that gprMax works out from it, and the number of steps."""
        cells, sizes = (self._numbers(key, 3) for key in ("dx_dy_dz", "domain"))
        used = [
            cell
            for cell, size in zip(cells, sizes, strict=True)
            if 0 < 1.5 * cell < size < math.inf
        ]
        if not used:
            raise self.refusal("#domain", "has no more than one cell", "Check #dx_dy_dz")
        self.cell = max(used)
        stable = 1 / (_LIGHT * math.sqrt(sum(cell**-2 for cell in used)))
        self.step = stable * self.positive("time_step_stability_factor", 1)
        window = self.positive("time_window")
        is_count = self.text("time_window").isdigit()
        if is_count:
            self.steps = round(window)
        else:
            self.steps = math.ceil(window / self.step) + 1

    def _commands_in(self, text: str, depth: int = 0) -> Iterator[tuple[str, list[str]]]:
        """Each command's name and words, from included files too, but not from #python blocks."""
        for match in _COMMAND.finditer(_PYTHON.sub("", text)):
            if match[1] != "include_file":
                yield match[1], match[2].split()
            elif depth < _DEEPEST:
                yield from self._commands_in(
                    self.read(match[2].strip(), "#include_file"), depth + 1
                )
            else:
                raise TdtError(f"The files that {self.label} includes form a loop. Check them.")

    def _numbers(self, key: str, count: int) -> list[float]:
        words = [*self.text(key).split(), *["missing"] * count][:count]
        return [math.inf if word == "inf" else self.to_number(word, f"#{key}") for word in words]

    def _named(self, name: str) -> list[list[str]]:
        return [words for command, words in self._commands if command == name]

    def _add_cautions(self, conducts: bool) -> None:
        loads = [
            words[4:5]
            for name in ("voltage_source", "transmission_line")
            for words in self._named(name)
        ]
        if any(self.to_number(word, "A resistance") for words in loads for word in words):
            self.caution(
                "The source's resistance", "caps the gain at about 8 times. Use #hertzian_dipole"
            )
        if dispersive := [name for name in _DISPERSIVE if name in self.values]:
            self.caution(
                f"#{dispersive[0]}",
                "has its own time stepping, which caps the gain at about 20 times",
            )
        elif conducts:
            self.caution("The conductivity of a #material", "caps the gain at about 100 times")

    def _source(self) -> tuple[str, str, float]:
        """The kind of source, its waveform's name and its start time."""
        sources = (
            (kind, words[at], self.to_number([*words, "0"][at + 1], "A source's start"))
            for kind, at in _SOURCES.items()
            for words in self._named(kind)
            if len(words) > at
        )
        return self.shared_by_sources(
            self._outside_python(sources, "source"), "kind, waveform or start"
        )

    def _outside_python(self, commands: Iterable[Value], meaning: str) -> list[Value]:
        """These commands, unless a #python block may have made them, or more of them."""
        listed = list(commands)
        if self._python and (not listed or any(name in self._python for name in _SOURCES)):
            raise Unreadable(
                f"The {meaning} of {self.label} is made in a #python block, which tdt does not "
                "run. Give the file that gprMax writes with --write-processed."
            )
        return listed

    def _user_file(self, name: str) -> tuple[Path, list[str], str] | None:
        """The file with this waveform, the names of its columns, and how it is interpolated."""
        if any(words[3:4] == [name] for words in self._named("waveform")):
            return None
        files = []
        for file, *options in filter(None, self._named("excitation_file")):
            names = self.read(file, "#excitation_file").partition("\n")[0].split()
            files.append((self.locate(file), names, [*options, "linear"][0]))
        return next((entry for entry in files if name in entry[1]), None)

    def component_of(self, traces: Seismograms) -> str | None:
        if traces.output and traces.output.states_lags:
            return _ALL_FIELDS
        return None

    def recording(self, component: str, traces: Seismograms) -> Recording:
        averaged = "excitation_file" in self.values and self._averages_waveform(traces)
        if component == _ALL_FIELDS:
            return Recording(component, None, averaged)
        return Recording(component, 0.0 if component.startswith("E") else -0.5, averaged)

    def _averages_waveform(self, traces: Seismograms) -> bool:
        """Whether the source takes the mean of two samples of the user's waveform."""
        kind, name, _ = self._source()
        user = self._user_file(name)
        if user is None:
            return False
        path, columns, interpolation = user
        if interpolation not in _INTERPOLATIONS:
            raise self.unknown_value(f"the interpolation {interpolation}")
        if not self._acts_at_half_steps(kind, traces) or interpolation not in ("linear", "slinear"):
            return False
        has_times = columns[0].lower() == "time"
        return not has_times or self._has_a_sample_a_step(path)

    def _acts_at_half_steps(self, kind: str, traces: Seismograms) -> bool:
        """Whether this kind of source reads its waveform between the samples, as a current does."""
        if kind not in ("voltage_source", "transmission_line"):
            return kind == "hertzian_dipole"
        if traces.output:
            return on_half_steps(traces.output)
        self.caution(
            f"#{kind}",
            "is taken to read its waveform at whole steps, which only gprMax's output shows. If "
            f"it reads it at half steps, pass {option('averaged', True)}",
        )
        return False

    def _has_a_sample_a_step(self, path: Path) -> bool:
        first = self.read(str(path), "#excitation_file").splitlines()[1:3]
        times = [self.to_number([*line.split(), ""][0], "A time") for line in first]
        return math.isclose(times[-1] - times[0], self.step or 0, rel_tol=1e-3)

    def wavelet(self, traces: Seismograms | None) -> Wavelet | WaveletFile:
        _, name, start = self._source()
        if user := self._user_file(name):
            path, names, _ = user
            if names[0].lower() == "time":  # which is not counted among the traces
                return WaveletFile(path, every=None, column=names.index(name) - 1, delay=start)
            return WaveletFile(path, column=names.index(name), delay=start)
        waveforms = (tuple(words) for words in self._named("waveform") if words[3:] == [name])
        kind, _, nominal, _ = self.shared_by_sources(
            self._outside_python(waveforms, "waveform"), "waveform"
        )
        if kind not in _SHAPES:
            if traces and traces.output and (saved := saved_wavelet(traces.output)):
                return saved
            raise self.unknown_wavelet(f"#waveform: {kind}")
        shape, scale, periods = _SHAPES[kind]
        return self.shape(
            shape, scale * self.to_number(nominal, "#waveform"), start, scale * periods
        )

    def wavelet_layout(self, output: Path | None) -> WaveletLayout:
        return WaveletLayout(heading=self._source()[1].replace("{", "{{").replace("}", "}}"))
