"""Reading the records of a version 1 stamp, whose tables are full and never change.

for each record: tool version | flags | a float32 in two words for each value that is flagged
"""

import numpy as np

from tdtcli.formats import provenance
from tdtcli.formats.base import Record
from tdtcli.units import decimal

_SWITCHES = (("direction", "inverse"), ("averaged", True), ("method", "direct"), ("partial", True))
_SCHEMES = (
    "leapfrog", "central", "crank-nicolson", "lax-wendroff4", "lax-wendroff4-source",
    "euler", "backward-euler", "other",
)  # fmt: skip
_VALUES = ("dt", "t0", "sim_dt", "every", "lag", "taper", "fmax", "out_dt", "out_samples")


def tool_version(word: int) -> str:
    return f"{word >> 12}.{word >> 6 & 63}.{word & 63}"


def unpack(body: list[int]) -> list[Record]:
    records, words = [], body[::-1]
    while words:
        version, flags = words.pop(), words.pop()
        tool = tool_version(version)
        record = provenance.new_record(1, tool, "forward", {"scheme": _SCHEMES[flags >> 4 & 7]})
        record.update(switch for bit, switch in enumerate(_SWITCHES) if flags >> bit & 1)
        for bit, name in enumerate(_VALUES, 7):
            if flags >> bit & 1:
                value = np.uint32(words.pop() << 16 | words.pop()).view(np.float32)
                record[name] = int(value) if name == "out_samples" else decimal(value)
        records.append(record)
    return records
