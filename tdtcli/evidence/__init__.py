"""An array's time axis, interval and start. Formats report metadata, and `resolver` weighs them.

Its answer is defined here, so that a format with a fixed time axis need not import the resolver.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from tdtcli.traces import Axis

if TYPE_CHECKING:
    from tdtcli.evidence.metadata import NamedNumber


@dataclass
class Resolved:
    """The axis along which an array's time runs, its times, and what in the file states them."""

    axis: int
    time: Axis
    reasons: list[str] = field(default_factory=list)  # for the summary
    is_guessed: bool = False  # only the samples showed that it is not the usual axis
    time_line: int | None = None  # the trace that holds the times instead of samples
    # What must change if the traces are resampled:
    numbers: "list[NamedNumber]" = field(default_factory=list)
    start: "NamedNumber | None" = None  # the number that gave the start time
    vectors: dict[str, float | None] = field(default_factory=dict)  # with their units in seconds
