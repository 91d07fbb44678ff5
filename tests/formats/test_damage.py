"""Damaged files give a result or a message: no traceback, no hang, no huge allocation."""

import tracemalloc

import pytest
from files import gather, segy, su, write
from hypothesis import given, settings
from hypothesis import strategies as st

X = gather(3, 40)
SEGY_FIELDS = [*range(3216, 3226), *range(3268, 3280), *range(3500, 3532), *range(3708, 3718), 3814]
HEALTHY = {
    "a.su": (su(X), [*range(108, 118), *range(180, 240), *range(508, 518)]),
    "a.sgy": (segy(X, code=1), SEGY_FIELDS),
    "rev2.sgy": (segy(X, "<", binary={3501: ("B", 2)}), SEGY_FIELDS),
    "a.txt": (
        b"# t w\n" + b"".join(b"%.1f, %.2e\n" % (n / 10, w) for n, w in enumerate(X[0])),
        range(80),
    ),
}


def survives(tdt, name, content):
    write(name, content)
    tracemalloc.start()
    try:
        for line in (f"inverse {name} -o out --force", f"info {name} --json"):
            ran = tdt(line, status=None)
            assert ran.status == 0 or (ran.status in (1, 2) and ran.err.count("error:") == 1)
        assert tracemalloc.get_traced_memory()[1] < 500e6
    finally:
        tracemalloc.stop()


@pytest.mark.slow
@pytest.mark.parametrize("name", HEALTHY)
@settings(max_examples=100)
@given(data=st.data())
def test_a_damaged_header_gives_a_result_or_one_error(tdt, name, data):
    content, places = HEALTHY[name]
    content = bytearray(content)
    for place, byte in data.draw(
        st.dictionaries(st.sampled_from(places), st.integers(0, 255), max_size=5)
    ).items():
        content[place] = byte
    survives(tdt, name, content[: data.draw(st.none() | st.integers(0, len(content)))])
