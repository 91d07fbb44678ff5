"""What the trace identification code (bytes 29-30) says a trace holds."""

import numpy as np

from tdtcli.formats.base import Role
from tdtcli.traces import Array

# Time break, timing, water break; then sweep, gun signatures, and a vibrator's own records.
_ROLES = dict.fromkeys((4, 7, 8), Role.AUXILIARY) | dict.fromkeys(
    (6, 9, 10, 18, 19, 20, 21), Role.SOURCE
)
_NOT_TIME_SERIES = {
    **dict.fromkeys((22, 23, 24), "a table of velocities or depths"),
    **dict.fromkeys((25, 130), "a depth trace"),
    109: "an autocorrelation",
    **dict.fromkeys((*range(110, 120), 121, 122), "a spectrum"),
    **dict.fromkeys((123, 124, 125), "an envelope, a phase or a frequency"),
    **dict.fromkeys((201, 202), "packed into bytes"),
}
_SNAPSHOT = 30  # in SU; SEG-Y has an electric field there


def roles_of(codes: Array) -> Array | None:
    if not (codes > 3).any():
        return None
    roles = np.array([_ROLES.get(code, Role.WAVEFIELD) for code in codes.tolist()])
    return roles if roles.any() else None


def objection_to(codes: Array, first: int, name: str, is_su: bool) -> str:
    known = _NOT_TIME_SERIES | ({_SNAPSHOT: "a snapshot"} if is_su else {})
    for row in np.flatnonzero(codes >= min(known)).tolist():
        if (code := int(codes[row])) in known:
            return (
                f"Trace {first + row + 1:,} of {name} is {known[code]}, not a recorded wavefield: "
                f"its identification code (trid, bytes 29-30) is {code}. Correct the traces in "
                "time, before any such processing; or, if the code is wrong, set it to 1."
            )
    return ""
