"""What provenance decides: the new record, whether to refuse, and whether to skip."""

from dataclasses import replace

from tdtcli import __version__
from tdtcli.errors import Notes, TdtError
from tdtcli.formats import provenance
from tdtcli.formats.base import History, Reader, Record
from tdtcli.formats.detection import open_reader
from tdtcli.options import declaration
from tdtcli.options.hints import Hints
from tdtcli.options.settings import Settings
from tdtcli.transforms.sampling import Timing
from tdtcli.workflow.job import Job


def new_record(job: Job, timing: Timing, reader: Reader) -> Record:
    """The user's settings, and those values of the input's that the output no longer shows."""
    settings, options = job.settings, declaration.declared(Settings)
    given = {k: v for k, v in declaration.given(settings).items() if options[k].changes_result}
    given["lag_from_file"] = (reader.states_lags and "lag" not in settings.stated) or None
    given["every"] = timing.settings.every
    if settings.out_dt:
        given["dt"] = timing.settings.dt
    if settings.wavelet is not None:
        given |= settings.wavelet.recorded()
    if settings.stencil:
        given["scheme"] = "stencil"
    if settings.taper is None:
        given["ending"] = timing.ending.name
    given["columns"] = job.hints.columns
    given["samples"] = job.hints.samples
    given["time_axis"] = reader.found.axis if reader.found.is_guessed else job.hints.time_axis
    return provenance.new_record(provenance.FORMAT_VERSION, __version__, settings.direction, given)


def refuse_repeat(history: History, job: Job, name: str, trace: int) -> None:
    direction = job.settings.direction
    if not job.reapply and any(record["direction"] == direction for record in history):
        subject = f"Trace {trace + 1:,} of {name}" if trace else name
        raise TdtError(
            f"{subject} has already had the {direction} transform, and a second one would add "
            "the error again with its sign reversed. Pass --reapply if you mean it."
        )


def earlier_output(job: Job, reader: Reader, record: Record, samples: int) -> bool | None:
    """Whether the existing output is finished and current; None if it is not recognisably ours."""
    assert job.input and job.output
    hints = replace(reader.hints, format=None, samples=reader.hints.samples and samples)
    if (written := job.out_format or reader.format) != reader.format:
        hints = Hints(time_axis=0 if written == "text" else -1)
    if written == "raw":
        hints = replace(hints, format=written, samples=samples)
    if reader.shape and written != "text":
        hints = replace(hints, time_axis=reader.time_axis)
    try:
        with open_reader(job.output, hints, Notes(), strict=False) as output:
            first = next(output.gathers())
            if not output.history or output.history[-1]["direction"] != record["direction"]:
                return None
            made = provenance.settings_of(output.history[-1])
            selection = made.pop("datasets", ())
            return (
                made == provenance.settings_of(record)
                and (output.format != reader.format or tuple(selection) == reader.chosen)
                and output.format == written
                and (output.traces, first.axis.samples) == (reader.traces, samples)
                and output.source.status.st_mtime_ns >= reader.source.status.st_mtime_ns
            )
    except TdtError:
        return None
