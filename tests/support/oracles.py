"""Right answers that owe nothing to tdtcli: the sums as published, and closed forms."""

import numpy as np
from scipy.special import wofz

WARPS = {
    "leapfrog": (lambda t: 2 * np.sin(t / 2), lambda t: np.cos(t / 2), 1),
    "central": (np.sin, np.cos, 2),
}


def plain_sums(direction, x, scheme="leapfrog"):
    n = np.arange(x.shape[-1])
    q, slope, divisor = WARPS[scheme]
    m = np.arange(-(n.size // divisor), n.size // divisor + 1)
    theta = np.pi * m / n.size
    weight = np.where(np.abs(m) == n.size, 0.5, 1) / (2 * n.size)
    if direction == "forward":
        inner, outer = q(theta), theta
    else:
        inner, outer, weight = theta, q(theta), weight * slope(theta)
    return (x @ np.exp(-1j * np.outer(n, inner)) * weight) @ np.exp(1j * np.outer(outer, n))


def ricker(t, peak, delay):
    square = (np.pi * peak * (t - delay)) ** 2
    return (1 - 2 * square) * np.exp(-square)


def packet(t, centre, width, frequency):
    return np.exp(-(((t - centre) / width) ** 2) / 2) * np.cos(frequency * (t - centre))


def gaussian(t, a=0.0, mean=5.0, variance=0.1):
    """The source of the model equation u′ + u = f."""
    s = t - mean
    return np.exp(-(s**2) / (2 * variance) + 2j * np.pi * a * s) / np.sqrt(2 * np.pi * variance)


def response(t, rate=1.0, a=0.0, mean=5.0, variance=0.1):
    """The solution of u′ + rate·u = gaussian(t, a), for any complex rate."""
    s, c = t - mean, rate + 2j * np.pi * a
    z = 1j * (c * variance - s) / np.sqrt(2 * variance)
    bell = np.exp(-(s**2) / (2 * variance) + 2j * np.pi * a * s) / 2
    late = z.imag < 0
    tail = np.exp(c**2 * variance / 2 - rate * s)
    return np.where(
        late, tail - bell * wofz(np.where(late, -z, 0)), bell * wofz(np.where(late, 0, z))
    )


def marched_central(source, step):
    v = np.zeros_like(source)
    for n in range(1, source.size - 1):
        v[n + 1] = v[n - 1] + 2 * step * (source[n] - v[n])
    return v


def relative(result, truth):
    return np.linalg.norm(np.ravel(result - truth)) / np.linalg.norm(np.ravel(truth))


def summed_rms(error):
    return np.sqrt(np.mean(np.square(error, dtype=float), axis=-1)).sum()
