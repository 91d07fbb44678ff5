"""Weighing the metadata on the axis along which an array's time runs.

An option decides; then what the file declares; then what a name suggests, if nothing contradicts
it and the samples agree. The samples alone replace the usual axis only where that cannot be time.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property

import numpy as np

from tdtcli.errors import Notes, TdtError, UsageError
from tdtcli.evidence import Resolved, names
from tdtcli.evidence.metadata import (
    AxisMetadata,
    NamedNumber,
    Rank,
    fit_times,
    in_seconds,
)
from tdtcli.evidence.sample_statistics import SHORTEST, SampleStatistics, Start, even_line
from tdtcli.evidence.stated_times import find_times, is_wavelet_delay, starts_late
from tdtcli.options.settings import Hints
from tdtcli.options.spelling import option
from tdtcli.traces import Axis
from tdtcli.units import listed

_Claim = tuple[tuple[int, ...], str]  # the axes that a name may point to, and that name


def resolve(metadata: AxisMetadata, hints: Hints, notes: Notes) -> Resolved:
    return _Resolver(metadata, hints, notes).resolve()


class _Resolver:
    """The weighing of one array's metadata."""

    def __init__(self, metadata: AxisMetadata, hints: Hints, notes: Notes) -> None:
        self.metadata, self.hints, self.notes = metadata, hints, notes
        self.name, self.shape = metadata.name, metadata.shape
        self.usual = metadata.usual_axis % len(self.shape)
        self.line = None
        if metadata.may_hold_times:
            self.line = even_line(self.shape, metadata.read)
        self.line_times = self.line and fit_times(self.line.values(self.shape, metadata.read))
        self.start = self._expected_start()

    def _expected_start(self) -> Start:
        """How the traces must begin along their time axis."""
        starts = [n.start for n in self.metadata.numbers if self._is_record_start(n)]
        if self.hints.given_t0 is not None:
            starts = [self.hints.given_t0]
        if max(starts, default=0) > 0:
            return Start.UNKNOWN
        if self.hints.is_source:
            return Start.EITHER_END
        return Start.AT_REST

    def _is_record_start(self, number: NamedNumber) -> bool:
        return number.meaning == "start" and not is_wavelet_delay(number, self.metadata)

    @cached_property
    def statistics(self) -> SampleStatistics:
        """What the samples show. They are read only if a rule asks."""
        shape, read = self.shape, self.metadata.read
        if self.line and self.line_times:
            shape, read = self.line.left_out(shape, read)
        if self.hints.is_observed:  # field data is noisy and not at rest, so only shapes count
            read = np.broadcast_to(0.0, shape).__getitem__
        return SampleStatistics(shape, read, self.metadata.most_values)

    def resolve(self) -> Resolved:
        """Find the axis, and then its times."""
        axis, reason = self._stated_axis()
        is_guessed = False
        if axis is None:
            axis = self._guessed_axis()
            is_guessed = axis != self.usual
            if self.hints.is_observed and sum(size > 1 for size in self.shape) > 1:
                reason = f", which nothing declares (if that is wrong, pass {option('time_axis')})"
        resolved = Resolved(axis, Axis(self.shape[axis]), is_guessed=is_guessed)
        if len(self.shape) > 1:
            resolved.reasons.append(f"time along axis {axis} of {self.shape}{reason}")
        find_times(resolved, self.metadata, self.hints, self.notes, self._first_peak)
        self._keep_line(resolved)
        return resolved

    def _first_peak(self, axis: int) -> int:
        return self.statistics.first_peak(axis)

    def _stated_axis(self) -> tuple[int | None, str]:
        """The axis that the user or the file names, if any, and words for the summary."""
        given, count = self.hints.time_axis, len(self.shape)
        if given is None:
            return self._axis_by_metadata()
        if not -count <= given < count:
            raise UsageError(
                f"{self.name} has shape {self.shape}, so {option('time_axis', given)} does not "
                "exist. Axes count from 0."
            )
        return given % count, ""

    def _axis_by_metadata(self) -> tuple[int | None, str]:
        """The axis that the strongest metadata point to, unless they point to several."""
        for rank in Rank:
            claims, is_only_a_name = self._claims(rank), rank >= Rank.PLAIN_NAME
            if is_only_a_name or len(claims) > 1:
                claims = {n: why for n, why in claims.items() if self._data_agree(n, why, rank)}
            if len(claims) > 1:
                self._warn_of_disagreement(claims)
                break
            if claims:
                axis, label = claims.popitem()
                reason = f" as {label} says" if is_only_a_name else ""
                return axis, reason
        return None, ""

    def _warn_of_disagreement(self, claims: dict[int, str]) -> None:
        each = listed([f"{label} points to axis {axis}" for axis, label in claims.items()])
        self.notes.add(
            "several axes",
            f"The names in {self.name} disagree on its time axis, so none is used: {each}. Pass "
            f"{option('time_axis')}.",
        )

    def _claims(self, rank: Rank) -> dict[int, str]:
        """The axes that the metadata of this rank point to, and their names."""
        claims = [(v.axes, v.label) for v in self.metadata.vectors if v.rank == rank]
        if rank is Rank.DIMENSION:
            claims += self._dimensions_named(names.is_time)
        elif rank is Rank.COORDINATE and not claims:
            claims = self._dimensions_named(names.counts_samples)
        elif rank is Rank.LOOSE_NAME:
            claims += self._axes_with_stated_count()
        labels = defaultdict(list)
        for axes, label in sorted(claims):
            if len(axes) == 1:
                labels[axes[0]].append(label)
        return {axis: " and ".join(own) for axis, own in labels.items()}

    def _dimensions_named(self, has_name: Callable[[str], object]) -> list[_Claim]:
        return [((axis,), label) for axis, label in self.metadata.dimensions if has_name(label)]

    def _axes_with_stated_count(self) -> list[_Claim]:
        claims = []
        for number in self.metadata.numbers:
            if number.meaning == "count" and number.value > 1:
                axes = tuple(n for n, size in enumerate(self.shape) if size == number.value)
                claims.append((axes, number.label))
        return claims

    def _data_agree(self, axis: int, label: str, rank: Rank) -> bool:
        """Whether the samples allow the axis that a name points to. Warn if they leave a doubt."""
        if len(self.shape) == 1 or (other := self.statistics.replacement(axis, self.start)) is None:
            return True
        if rank is Rank.LOOSE_NAME:
            return False
        # A plain name is overruled only by more than a loud start.
        agree = axis == self.usual or self.statistics.replacement(axis, Start.UNKNOWN) is None
        is_late = any(starts_late(v.ramp) for v in self.metadata.vectors if axis in v.axes)
        if not (agree and is_late):
            self.notes.add(
                "time axis",
                f"{label} points to axis {axis} of {self.name}, but axis {other} looks more like "
                f"time. Pass {option('time_axis', axis)} or {option('time_axis', other)}.",
            )
        return agree

    def _guessed_axis(self) -> int:
        """The axis where nothing names one: the usual one, unless that cannot be time."""
        shape, usual = self.shape, self.usual
        other_sizes = shape[:usual] + shape[usual + 1 :]
        if min(shape) == 0 or max(other_sizes, default=0) < SHORTEST:
            return usual
        is_lone_column = math.prod(shape) == max(shape)
        if is_lone_column and self.metadata.may_turn:
            axis = shape.index(max(shape))
            if not self.metadata.is_file:
                self._warn_of_other_axis(axis)
            return axis
        found = self._axis_of_unnamed_times()
        if found is None:
            found = self._axis_by_samples()
        if found != usual:
            self._warn_of_other_axis(found)
        return found

    def _axis_by_samples(self) -> int:
        """Another axis, if the samples rule out the usual one and may decide. Warn of a doubt."""
        other = self.statistics.replacement(self.usual, self.start)
        if other is None:
            other = self.statistics.alternative(self.usual, self.start)
        elif self.metadata.may_turn and not self.hints.is_observed:
            return other
        if other is not None:
            self._warn_of_doubt(other)
        return self.usual

    def _axis_of_unnamed_times(self) -> int | None:
        """The axis of a line that rises evenly, if that can be a line of times."""
        if not self.metadata.is_file:
            return None
        lines = [(v.axes[0], v.ramp) for v in self.metadata.vectors if v.is_a_first_column]
        if self.line and self.line_times:
            lines.append((self.line.axis, self.line_times))
        return next((axis for axis, times in lines if self._can_be_times(axis, times)), None)

    def _can_be_times(self, axis: int, times: Axis | None) -> bool:
        """Whether the samples allow these times. A short line is more likely one of positions."""
        size, longest = self.shape[axis], max(self.shape)
        is_short = size < 100 and longest > 4 * size
        if is_short and axis == self.usual:
            return False
        start = self.start
        if not is_short and (starts_late(times) or size == longest):
            start = Start.UNKNOWN
        return self.statistics.replacement(axis, start) is None

    def _warn_of_doubt(self, alternative: int) -> None:
        """Warn that time could run along another axis, or refuse if the usual one is absurd."""
        shape, usual = self.shape, self.usual
        doubt = (
            f"{self.name} has shape {shape}, and time is taken to run along axis {usual}, "
            f"{shape[usual]:,} samples a trace, but could run along axis {alternative}. Pass "
            f"{option('time_axis', alternative)} if it does, or {option('time_axis', usual)} to "
            f"confirm.{self.metadata.advice_on_turning}"
        )
        is_absurd = usual > 0 and shape[usual] <= 4 and max(shape) >= 100
        if is_absurd and self.metadata.is_file:
            raise UsageError(doubt)
        self.notes.add("time axis", doubt)

    def _warn_of_other_axis(self, axis: int) -> None:
        """Warn that the samples have overruled the usual axis."""
        self.notes.add(
            "axis taken",
            f"Time is taken to run along axis {axis} of {self.name}, whose shape is {self.shape}, "
            f"since its samples do not look like time along axis {self.usual}. Pass "
            f"{option('time_axis', axis)} to confirm that, or else the right axis.",
        )

    def _keep_line(self, resolved: Resolved) -> None:
        """Keep a first or last line that rises evenly as the times, if that is possible."""
        if not (self.line and self.line_times):
            return
        line = f"{self.line} of {self.name} rises evenly"
        if not self.metadata.is_file:
            self.notes.add(
                "time axis",
                f"{line}, like times or positions, but is transformed with the rest. Pass the "
                "samples alone.",
            )
            return
        if self.line.axis != resolved.axis:
            raise TdtError(
                f"{line}, like positions, but would be a sample of every trace. Save the samples "
                f"alone; or, if those are times, pass {option('time_axis', self.line.axis)}."
            )
        self.notes.add("ramp", f"{line}, so it is kept as the times, in seconds, and is no trace.")
        resolved.time_line = self.line.place
        if not resolved.time.dt:
            resolved.time = in_seconds(self.line_times, None)
