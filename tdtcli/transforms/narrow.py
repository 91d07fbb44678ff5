"""Whether a passband is narrow enough for the narrow-band kernel, and the sums that it gets."""

from dataclasses import replace

from tdtcli.kernels.fourier import fastest_length
from tdtcli.kernels.narrowband import Narrowband, Rate
from tdtcli.transforms.passband import ROLL_OFF, ringing
from tdtcli.transforms.sampling import Sampling, Times
from tdtcli.transforms.terms import sums_of


def narrowband_kernel(sampling: Sampling) -> Narrowband | None:
    """The kernel, where the passband is narrow and the record long enough for it to pay."""
    scheme, edge = sampling.scheme, sampling.passband
    if sampling.koene or not 1e-9 < ROLL_OFF * edge < scheme.reach / 2:
        return None
    true = (edge, ROLL_OFF * edge)
    solver = (float(scheme.theta(true[0])), float(scheme.theta(true[1])))
    band_in, band_out = (solver, true) if sampling.is_inverse else (true, solver)
    down, source = _lower_rate(sampling.source, *band_in)
    up, target = _lower_rate(sampling.target, *band_out)
    if min(down.factor, up.factor) < 3:
        return None

    # With a smooth edge the operator is local in time, so the period need only clear its reach.
    slope = float(scheme.slope(solver[1]))
    reach = ringing(min(true[1] - true[0], solver[1] - solver[0]))
    if sampling.matching:
        reach += 2 * sampling.matching.reach + sampling.matching.delay * abs(1 / slope - 1)
    latest = max(source.end, target.end) * max(slope, 1 / slope)
    period = latest - min(source.start, target.start, 0) + reach
    if period > sampling.length * sampling.fft_side.spacing:
        return None
    short = replace(sampling, source=source, target=target)
    length = 2 * fastest_length(period / short.fft_side.spacing / 2)
    return Narrowband(sums_of(replace(short, length=length)), down, up)


def _lower_rate(fine: Times, edge: float, stop: float) -> tuple[Rate, Times]:
    rate = Rate(fine.samples, edge * fine.spacing, stop * fine.spacing)
    start = fine.start - rate.half * fine.spacing
    return rate, Times(rate.coarse_samples, start, fine.spacing * rate.factor)
