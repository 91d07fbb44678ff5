"""What gprMax 4's output says of the sources that the run had."""

from typing import Any

from tdtcli.evidence.clues import scalar
from tdtcli.formats.base import Reader
from tdtcli.formats.solver_marks import GPRMAX_INTERVAL
from tdtcli.formats.wavelet_file import as_samples
from tdtcli.options.wavelet import Samples, Wavelet
from tdtcli.traces import Axis
from tdtcli.transforms.schemes import SCHEMES
from tdtcli.transforms.wavelets import appearance

_EVALUATED_AT = "WaveformEvaluationTimeOffset"


def _excitations(reader: Any) -> list[Any]:
    sources = reader.file.get("srcs", {}).values() if reader.states_lags else ()
    return [source["excitation"] for source in sources if "excitation" in source]


def on_half_steps(reader: Reader) -> bool:
    offsets = [scalar(e.attrs.get(_EVALUATED_AT)) for e in _excitations(reader)]
    return bool(offsets) and all(offsets)


def _is_users(excitation: Any) -> bool:
    return excitation.attrs.get("WaveformType") in ("user", b"user")


def _waveforms(excitations: list[Any]) -> set[Samples]:
    waveforms = set()
    for each in excitations:
        if "samples" in each and (values := each["samples"][()]).any():
            dt, t0 = (scalar(each.attrs.get(key)) for key in (GPRMAX_INTERVAL, _EVALUATED_AT))
            waveforms.add(as_samples(values, "built into gprMax", Axis(values.size, dt, t0)))
    return waveforms


def saved_wavelet(reader: Reader) -> Wavelet | None:
    """A built-in waveform as the output keeps it, if all sources had the same."""
    excitations = _excitations(reader)
    waveforms = set() if any(map(_is_users, excitations)) else _waveforms(excitations)
    return waveforms.pop() if len(waveforms) == 1 else None


def settings_in_output(reader: Reader, stated: frozenset[str]) -> dict[str, Any]:
    """The settings that the output itself shows, for a user who has not given --solver."""
    settings: dict[str, Any] = {"space_order": 2, "wavelet": saved_wavelet(reader)}
    excitations, doubt = _excitations(reader), None
    if excitations and all(map(_is_users, excitations)):
        settings["averaged"] = on_half_steps(reader)
        looks = {appearance(each, SCHEMES["leapfrog"]) for each in _waveforms(excitations)}
        if "plain" in looks and "wavelet" not in stated:
            doubt = "comes from a run whose waveform does not look transformed"
    elif reader.states_lags and not settings["wavelet"] and not stated & {"averaged", "wavelet"}:
        doubt = "does not tell one waveform that the run had, as a merged B-scan never does"
    if doubt:
        reader.notes.add(
            "source",
            f"{reader.name} {doubt}, so error may be left. Pass gprMax's input file as --solver.",
        )
    return settings
