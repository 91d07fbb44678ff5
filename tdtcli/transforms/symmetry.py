"""Telling from its shape alone whether a wavelet has had the forward transform.

Most wavelets are symmetric or antisymmetric. The transform makes them lopsided, and only then does
the inverse make a wavelet more symmetric than it is.
"""

import math
from functools import lru_cache
from typing import Literal

import numpy as np

from tdtcli.arrays import Array
from tdtcli.options.wavelet import Samples
from tdtcli.transforms.pulse import band_of, brought_to_rest, spectrum_at
from tdtcli.transforms.schemes import Scheme

_FREQUENCIES = 1024
_CLEARLY = 30  # times more symmetric one way than the other


@lru_cache(maxsize=32)
def appearance(wavelet: Samples, scheme: Scheme) -> Literal["plain", "transformed"] | None:
    values = np.frombuffer(wavelet.content, "<f8")
    values, start, order = brought_to_rest(values / np.abs(values).max(), 0.0, 1.0)
    if order or scheme.is_complex:
        return None

    def lopsidedness(theta: Array) -> float:
        # The phase of a symmetric spectrum's square is a straight line, whatever its sign does.
        square = spectrum_at(values, start, 1.0, theta) ** 2
        slope = np.angle(np.sum(square[1:] * square[:-1].conj()))
        straight = abs(np.sum(square * np.exp(-1j * slope * np.arange(square.size))))
        return math.sqrt(max(1 - straight / (np.abs(square).sum() or 1), 1e-14))

    even = np.linspace(0, min(band_of(values), scheme.band, scheme.reach), _FREQUENCIES)
    as_it_is, unwarped = lopsidedness(even), lopsidedness(scheme.theta(even))
    if as_it_is > _CLEARLY * unwarped:
        return "transformed"
    return "plain" if unwarped > _CLEARLY * as_it_is else None
