"""What provenance decides: the new record, whether to refuse, and whether to skip."""

from dataclasses import replace
from typing import Any

from tdtcli import __version__
from tdtcli.errors import Notes, TdtError, UsageError
from tdtcli.formats import provenance
from tdtcli.formats.base import Gather, History, Reader, Record
from tdtcli.formats.detection import open_reader
from tdtcli.options import declaration
from tdtcli.options.settings import OF_THE_GRID, Hints, Settings
from tdtcli.options.wavelet import SHAPE_NAMES, Shape
from tdtcli.traces import Axis
from tdtcli.transforms.sampling import Timing
from tdtcli.workflow.job import Job


def new_record(job: Job, timing: Timing, reader: Reader, stated: Axis) -> Record:
    """The user's settings, and those values of the input's that the output no longer shows.

    `stated` is the time axis that the input's file states.
    """
    settings = job.settings
    given = {k: v for k, v in declaration.given(settings).items() if k not in OF_THE_GRID}
    if not settings.padded:
        given.pop("padded", None)
    if reader.states_lags and "lag" not in settings.stated and not settings.is_disperse:
        given["lag_from_file"] = True
    given["sim_start"] = settings.sim_start
    if settings.sim_dt is None and not settings.is_disperse:
        given.setdefault("every", stated.every)
    if settings.out_dt:
        given["dt"] = timing.resolved.interval
    given |= _of_method(timing) | _of_reading(job.hints, reader)
    return provenance.new_record(provenance.FORMAT_VERSION, __version__, settings.direction, given)


def _of_method(timing: Timing) -> dict[str, Any]:
    """What the record says of the wavelet, of a stencil and of the record's end."""
    settings = timing.settings
    values: dict[str, Any] = {}
    if settings.wavelet is not None:
        values |= settings.wavelet.recorded()
    if settings.stencil:
        values["scheme"] = "stencil"
    if settings.taper is None:
        values["ending"] = timing.ending.name
    return values


def _of_reading(hints: Hints, reader: Reader) -> dict[str, Any]:
    """What the record says of how the input was read."""
    time_axis = hints.time_axis
    if reader.resolved.is_guessed:
        time_axis = reader.resolved.axis
    return {"columns": hints.columns, "samples": hints.samples, "time_axis": time_axis}


def refuse_repeat(history: History, job: Job, name: str, trace: int) -> None:
    """Refuse a transform that the data has had already, unless the opposite one has undone it."""
    earlier = [record["direction"] for record in history]
    repeated = provenance.repeated(earlier, job.settings.direction)
    if job.reapply or not repeated:
        return
    if trace:
        name = f"Trace {trace + 1:,} of {name}"
    raise TdtError(
        f"{name} has already had the {repeated} transform, and a second one would add an error "
        "as large as that of time stepping. Pass --reapply if you mean it."
    )


def times_after_disperse(reader: Reader, first: Gather) -> dict[str, float | None]:
    """The times that `disperse` gave this file, where its headers do not show them."""
    record = reader.history[-1]
    times = {"sim_start": record.get("sim_start")}
    # The headers of an earthquake record count from its date, and not from the simulation.
    stated = {"dt": first.axis.dt, "t0": first.axis.t0}
    if first.calendar:
        stated["t0"] = None
    for name in ("dt", "t0"):
        written = record.get(f"out_{name}")
        if written is None:
            times[name] = record.get(name)  # it overruled the headers, which were kept
        elif stated[name] is None:
            times[name] = written
    return times


def undoing(reader: Reader, first: Gather, asked: Settings) -> tuple[Settings, str]:
    """The settings with which `inverse` undoes this file's `disperse`, and their explanation."""
    record = reader.history[-1]
    if record.get("partial"):
        if not asked.stated:
            raise UsageError(
                f"{reader.name} comes from `tdt disperse`, but its headers had no room for all of "
                "the settings. Pass the --solver or the options that it had."
            )
        return asked, ""
    names = ("scheme", "stencil", "quality", "sim_dt", "every", "lag", "averaged")
    recorded = {name: record.get(name) for name in names}
    if recorded["stencil"]:
        del recorded["scheme"]  # which only says "stencil"
    recorded |= times_after_disperse(reader, first)
    if "wavelet" in record and "wavelet" not in asked.stated:
        if record["wavelet"] not in SHAPE_NAMES:
            raise UsageError(
                f"{reader.name} comes from `tdt disperse` with a wavelet's samples, which it does "
                "not hold. Pass the --solver or the --wavelet that it had."
            )
        frequency, delay = record["wavelet_frequency"], record.get("wavelet_delay", 0.0)
        recorded["wavelet"] = Shape(record["wavelet"], frequency, delay)
    note = "This undoes `tdt disperse`, with the settings that it recorded."
    return asked.completed(recorded), note


def earlier_output(job: Job, reader: Reader, record: Record, samples: int) -> bool | None:
    """Whether the existing output is finished and current; None if it is not recognisably ours."""
    assert job.input and job.output
    written = job.out_format or reader.format
    hints = _hints_for_output(reader, written, samples)
    try:
        with open_reader(job.output, hints, Notes(), strict=False) as output:
            first = next(output.gathers())
            if provenance.latest(output.history) != record["direction"]:
                return None
            made = provenance.settings_of(output.history[-1])
            datasets = tuple(made.pop("datasets", ()))
            has_same_settings = made == provenance.settings_of(record) and output.format == written
            has_same_datasets = output.format != reader.format or datasets == reader.chosen
            is_whole = (output.traces, first.axis.samples) == (reader.traces, samples)
            is_newer = output.source.status.st_mtime_ns >= reader.source.status.st_mtime_ns
            return has_same_settings and has_same_datasets and is_whole and is_newer
    except TdtError:
        return None


def _hints_for_output(reader: Reader, written: str, samples: int) -> Hints:
    """The hints with which an output of this input, in the format `written`, is read back."""
    if written == reader.format:
        hints = replace(reader.hints, format=None, samples=reader.hints.samples and samples)
    elif written == "text":
        hints = Hints(time_axis=0)
    else:
        hints = Hints(time_axis=-1)
    if written == "raw":
        hints = replace(hints, format=written, samples=samples)
    if reader.shape and written != "text":
        hints = replace(hints, time_axis=reader.time_axis)
    return hints
