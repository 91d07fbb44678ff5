"""The summary of a transform: one labelled line for each thing that the user should check."""

import math
from typing import TYPE_CHECKING

from tdtcli.checks.advice import frequency_text, stepping_text
from tdtcli.checks.measurements import end_samples, highest_frequency
from tdtcli.formats.base import Reader
from tdtcli.transforms.sampling import Timing
from tdtcli.units import counted, listed

if TYPE_CHECKING:
    from tdtcli.workflow.chunks import Transfer
    from tdtcli.workflow.settling import Settled

Row = tuple[str, str]  # a label and its text


def summary_rows(settled: "Settled", transfer: "Transfer") -> tuple[Row, ...]:
    """The lines of the summary, without those that have nothing to say."""
    timing, reader = settled.timing, transfer.reader
    rows = [
        ("solver", _solver(settled)),
        ("step", stepping_text(timing)),
        ("wavelet", _wavelet(settled)),
        ("times", _times(timing)),
        ("", _other_times(settled, transfer)),
        ("time 0", settled.time_zero),
        ("read as", ", ".join(reader.resolved.reasons)),
        ("band", _band(timing)),
        ("end", _end(timing)),
        ("left out", listed(reader.left_out)),
        *(("assumed", text) for text in _assumptions(settled, reader)),
        ("note", settled.note),
    ]
    return tuple((label, text) for label, text in rows if text)


def _solver(settled: "Settled") -> str:
    run = settled.run
    if run is None:
        return ""
    if run.component:
        return f"{run.solver}, {run.component}"
    return run.solver


def _wavelet(settled: "Settled") -> str:
    settings = settled.timing.settings
    name = str(settings.wavelet or "")
    if "wavelet" in settings.stated:
        return f"{name or 'none'}, as you say"
    if settled.run is None:
        return name
    note = settled.run.wavelet_note
    if name in note:
        return note
    return f"{name}; {note}"


def _times(timing: Timing) -> str:
    given = str(timing.input_axis)
    if given == str(timing.axis):
        return given
    return f"{given}  ->  {timing.axis}"


def _other_times(settled: "Settled", transfer: "Transfer") -> str:
    if settled.record.get("lag_from_file"):
        return "each other dataset has the lag that the file states"
    if transfer.varies:
        return "other traces are on their own time axes"
    return ""


def _band(timing: Timing) -> str:
    if timing.settings.is_disperse or timing.settings.fmax:
        return f"kept up to {frequency_text(timing.sampling.passband, timing)}"
    return ""


def _end(timing: Timing) -> str:
    """How the record's end was treated, where the user chose that or should know of it."""
    if timing.settings.padded:
        return "final zeros are padding"
    if timing.settings.is_disperse and (count := end_samples(timing)):
        basis = "a taper or on zeros"
        if timing.ending.is_predicted:
            basis = "a prediction"
        highest = frequency_text(timing.sampling.scheme.q(highest_frequency(timing)).real, timing)
        return f"the last {counted(count, 'sample')} depend on {basis} (for waves up to {highest})"
    if timing.ending.taper:
        return f"last {math.ceil(timing.ending.taper)} samples tapered"
    return ""


def _assumptions(settled: "Settled", reader: Reader) -> list[str]:
    """What was taken to be true of the run, because nothing said otherwise."""
    settings = settled.timing.settings
    if settled.job.solver or settled.is_undoing or settings.is_forward:
        return []
    assumptions = []
    if settings.sim_dt is None and settings.every is None and not reader.solver:
        assumptions.append("the solver's step is the interval (if not, pass --sim-dt)")
    if settings.wavelet is None and "wavelet" not in settings.stated:
        assumptions.append("the solver's wavelet came from `tdt forward` (if not, pass --wavelet)")
    return assumptions
