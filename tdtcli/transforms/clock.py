"""The clock of observed data: where their time 0 is, and where that lies in the simulation.

Time 0 of the data is the shot or the event. It comes from the first of these that there is:
--origin or --t0; SAC's o; for calendar times, the date in the solver's source file; the file's own
start time or delay.

For earthquake records and text, time 0 lies at the solver's own time 0, which for SPECFEM is the
source's centre. For shot records and arrays it lies at the start of the simulation, unless they
start exactly when the solver's text output does.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

from tdtcli.errors import Notes, TdtError, UsageError
from tdtcli.options.settings import Settings
from tdtcli.options.spelling import option
from tdtcli.traces import Axis, Calendar
from tdtcli.transforms.resolved_times import ResolvedTimes
from tdtcli.units import date_text, nanoseconds, parse_date, seconds

_SHOT_FORMATS = ("su", "segy", "seg2")
_HEADER_ROUNDING = 0.51e-3  # seconds; the delay of a shot record is in whole milliseconds
_FIRST_REAL_DATE = nanoseconds(86400)  # ObsPy dates a trace that has no date on 1 January 1970


class SolverClock(NamedTuple):
    """The times that a solver gives to its run, in seconds."""

    label: str
    start: float | TdtError  # of the simulation, or why that is not known
    first_sample: float = 0.0  # after that start
    event_time: float = 0.0
    origin: str | None = None  # the event's calendar time


class Placement(NamedTuple):
    """Observed traces on the simulation's clock."""

    settings: Settings  # with their start, and the output's, on that clock
    calendar: Calendar | None  # on that clock too
    evidence: str  # for the summary


class _TimeZero(NamedTuple):
    """Where time 0 of the data is."""

    start: float  # the first sample's time after it
    evidence: str
    is_event: bool = True  # otherwise it is the start of the simulation, whatever the format


@dataclass(frozen=True)
class Clock:
    """Places the observed traces of one file or stream. `settings` have the solver's already."""

    settings: Settings
    solver: SolverClock | None
    format: str
    name: str
    notes: Notes

    def place(self, axis: Axis, calendar: Calendar | None) -> Placement:
        zero = self._time_zero(axis, calendar)
        if self.solver is None:
            return self._without_solver(zero, axis, calendar)
        if not self._is_on_solvers_clock(zero, axis, calendar):
            return _placement(zero, self._with_times(zero.start, axis, 0.0), axis, calendar)
        sim_start = self._solver_start()
        if sim_start is None:  # an output that starts before time 0 shows where it starts
            sim_start = min(self.settings.out_t0 or 0.0, 0.0)
            return _placement(zero, self._with_times(zero.start, axis, sim_start), axis, calendar)

        event = 0.0
        if self._is_dated_event(calendar):
            event = self.solver.event_time
        start = zero.start + event
        settings = self._with_times(start, axis, sim_start)
        evidence = _evidence(zero, settings, event)
        return Placement(settings, _moved(calendar, axis, start, event), evidence)

    def _is_on_solvers_clock(self, zero: _TimeZero, axis: Axis, calendar: Calendar | None) -> bool:
        """Whether time 0 of the data is the solver's time 0, and not the simulation's start."""
        is_earthquake_record = calendar is not None or self.format == "text"
        if not is_earthquake_record:
            return self._starts_with_solver(zero.start, axis)
        states_start = axis.t0 is not None or self.settings.t0 is not None
        return zero.is_event and states_start

    def _time_zero(self, axis: Axis, calendar: Calendar | None) -> _TimeZero:
        """Time 0 of the data, by the best evidence."""
        if self.settings.origin:
            return self._from_origin(self.settings.origin, axis, calendar)
        if self.settings.t0 is not None:
            return self._from_option(self.settings.t0, calendar)
        if calendar is None:
            return _from_start_time(axis.t0)
        if calendar.origin is not None:
            self._compare_with_source_file(calendar, axis)
            return _TimeZero(axis.start - calendar.origin, "the origin time o in its header")
        if calendar.date is not None and calendar.date >= _FIRST_REAL_DATE:
            return self._from_dates(calendar.date, axis, calendar.states_start)
        if not calendar.states_start:
            return _TimeZero(axis.start, "its first sample", is_event=False)
        return _from_start_time(axis.t0)

    def _from_origin(self, origin: str, axis: Axis, calendar: Calendar | None) -> _TimeZero:
        if calendar is None or calendar.date is None:
            raise UsageError(
                f"{self.name} has no date for {option('origin')} to count from. Pass "
                f"{option('t0')}."
            )
        first = calendar.date + nanoseconds(axis.start)
        start = _after(parse_date(origin), first)
        if not self._overlaps(start, axis):
            raise UsageError(
                f"{self.name} starts at {date_text(first)}, and has no time in common with a run "
                f"whose event is at {origin}. Check {option('origin')}, which is in UTC."
            )
        return _TimeZero(start, f"the event at {origin}, as {option('origin')} says")

    def _from_option(self, t0: float, calendar: Calendar | None) -> _TimeZero:
        if calendar and not calendar.states_start and t0 >= 0:
            evidence = (
                f"what {option('t0')} counts from (for an event's time, pass {option('origin')})"
            )
            return _TimeZero(t0, evidence, is_event=False)
        return _TimeZero(t0, f"what {option('t0')} counts from")

    def _from_dates(self, date: int, axis: Axis, states_start: bool) -> _TimeZero:
        """Time 0 of a record that has a date, and no origin time of its own."""
        stated = axis.start
        first = date_text(date + nanoseconds(stated))
        fallback = _TimeZero(stated, "its first sample", is_event=False)
        if states_start:
            fallback = _TimeZero(stated, "its reference time")
        if self.solver and self.solver.origin:
            start = _after(parse_date(self.solver.origin), date) + stated
            if self._overlaps(start, axis):
                evidence = f"the event at {self.solver.origin}, from the solver's source file"
                return _TimeZero(start, evidence)
            problem = f"and does not overlap the run, whose event is at {self.solver.origin}"
        elif not states_start:
            problem = "and nothing gives the time of its event"
        else:
            return fallback
        self.notes.add(
            "origin",
            f"{self.name} starts at {first}, {problem}. So time 0 is taken to be "
            f"{fallback.evidence}. Pass the time of the event or the shot as {option('origin')}.",
        )
        return fallback

    def _overlaps(self, start: float, axis: Axis) -> bool:
        """Whether a record that starts so long after the event has any time of the run's."""
        settings = self.settings
        duration = (settings.out_samples or 0) * (settings.out_dt or 0) or float("inf")
        end = start + axis.samples * (settings.dt or axis.dt or 0)
        return end > 0 and start < duration + max(settings.out_t0 or 0, 0)

    def _compare_with_source_file(self, calendar: Calendar, axis: Axis) -> None:
        """Warn if the header's origin time and the source's centre differ within one record."""
        if not (self.solver and self.solver.origin) or calendar.date is None:
            return
        own = calendar.date + nanoseconds(calendar.origin or 0)
        later = _after(own, parse_date(self.solver.origin))
        interval = axis.dt or 0
        if max(interval / 2, 1e-3) < abs(later) < axis.samples * interval:
            self.notes.add(
                "origin",
                f"The origin time of {self.name}, {date_text(own)}, is put at the source's "
                f"centre, which the solver's source file dates {self.solver.origin}. If that file "
                f"is right, pass its time as {option('origin')}.",
            )

    def _is_dated_event(self, calendar: Calendar | None) -> bool:
        """Whether time 0 is an origin time, and not the zero of a start time."""
        has_origin = calendar is not None and calendar.origin is not None
        return bool(self.settings.origin) or (has_origin and self.settings.t0 is None)

    def _starts_with_solver(self, start: float, axis: Axis) -> bool:
        """Whether the data, or the output that is asked for, start when the solver's text does."""
        assert self.solver
        if isinstance(self.solver.start, TdtError) or self.solver.start >= 0:
            return False
        slack = 0.02 * (self.settings.dt or axis.dt or 0)
        if self.format in _SHOT_FORMATS:
            slack = max(slack, _HEADER_ROUNDING)
        starts = [time for time in (start, self.settings.out_t0) if time and time < 0]
        return any(abs(time - self.solver.start) <= slack for time in starts)

    def _solver_start(self) -> float | None:
        """The simulation's start on the solver's clock, or None if --out-t0 must stand for it."""
        assert self.solver
        start = self.solver.start
        if not isinstance(start, TdtError) and start <= 0:
            return start
        if self.settings.out_t0 is not None:
            return None
        if isinstance(start, TdtError):
            raise start
        raise UsageError(
            f"The simulation of {self.solver.label} starts at {seconds(start)}. Pass "
            f"{option('out_t0', 0)}, and {option('t0')} with the time by which the data starts "
            "after that."
        )

    def _without_solver(self, zero: _TimeZero, axis: Axis, calendar: Calendar | None) -> Placement:
        """Nothing says when the solver's clock starts, so an output that starts early says it."""
        settings = self.settings
        if zero.start != axis.start:
            settings = replace(settings, t0=zero.start)
        # An origin time of 0 adds nothing to a start time, which may be a solver's own.
        has_moved = bool(settings.origin) or settings.t0 is not None
        has_event = self._is_dated_event(calendar) and has_moved
        is_before_trigger = self.format in _SHOT_FORMATS and zero.start < 0
        if settings.out_t0 is None and (has_event or is_before_trigger):
            settings = replace(settings, out_t0=max(zero.start, 0.0))
        return _placement(zero, settings, axis, calendar)

    def _with_times(self, start: float, axis: Axis, sim_start: float) -> Settings:
        """The settings for data with this start, and for a simulation with this one."""
        assert self.solver
        settings = self.settings
        if settings.t0 is not None or start != axis.start:
            settings = replace(settings, t0=start)
        if settings.out_t0 is None:
            settings = replace(settings, out_t0=sim_start + self.solver.first_sample)
        assert settings.out_t0 is not None
        if settings.wavelet is None:  # only a wavelet's delay could hold the source in its place
            sim_start = min(sim_start, settings.out_t0)
        if sim_start != min(settings.out_t0, 0.0):
            settings = replace(settings, sim_start=sim_start)
        return settings


def _from_start_time(start: float | None) -> _TimeZero:
    if start is None:
        return _TimeZero(0.0, "the data's first sample, since they state no start")
    if start == 0:
        return _TimeZero(start, "the data's first sample, as their start time says")
    side = "after" if start < 0 else "before"
    return _TimeZero(
        start, f"{seconds(abs(start))} {side} the first sample, as the start time says"
    )


def _after(earlier: int, later: int) -> float:
    """The seconds from one date to another."""
    return (later - earlier) / 1e9


def _moved(
    calendar: Calendar | None, axis: Axis, start: float, event: float | None
) -> Calendar | None:
    """The calendar of the same samples, on an axis that starts at `start` instead."""
    if calendar is None:
        return None
    date = calendar.date
    if date is not None:
        date += nanoseconds(axis.start - start)
    return calendar._replace(date=date, origin=event)


def _evidence(zero: _TimeZero, settings: Settings, time: float = 0.0) -> str:
    """For the summary: what time 0 of the data is, which has this time on the solver's clock."""
    sim_start = ResolvedTimes.of(Axis(1, t0=zero.start), settings).sim_start
    place = "at the start of the simulation"
    if time != sim_start:
        place = f"{seconds(time - sim_start)} after the simulation starts"
    return f"{zero.evidence}; it lies {place}"


def _placement(
    zero: _TimeZero, settings: Settings, axis: Axis, calendar: Calendar | None
) -> Placement:
    """The placement of data whose own times are those of the simulation's clock."""
    event = 0.0 if zero.is_event else None
    return Placement(settings, _moved(calendar, axis, zero.start, event), _evidence(zero, settings))
