"""What happens at the end of a record, where a sudden stop would spoil the samples before it.

An `Ending` is a taper, a continuation, or only zeros. The continuation `Predicted` fits a predictor
to each trace. The others are fixed matrices, for a transform that must be linear: the last samples
times the matrices in `factors` give the added samples, and any small changes to the last few.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, lru_cache, reduce

import numpy as np
from numpy.typing import DTypeLike

from tdtcli.kernels.prediction import LONGEST_HISTORY, SHORTEST_HISTORY, predicted
from tdtcli.traces import Array
from tdtcli.transforms.passband import ROLL_OFF, roll_off, smooth_step
from tdtcli.transforms.schemes import Scheme

_HIGH_FREQUENCY = 0.45  # radians per step: 14 steps a period, high for a solver's data
_LEAST_FADE, _MOST_ADDED = 96, 8192  # samples
# A last zero ends a taper if the sample before it, and the mean of its linear and its quadratic
# extrapolation, are both under this share of the largest of so many samples.
_TAPERED_SHARE, _TAPERED_SAMPLES = 0.06, 16
_ROUNDED_ZERO = 1e-9  # of the sample before; a taper may end with the rounding of cos(π/2)
# A high-pass filter that lets through less than 2e-3 below 0.83 of the Nyquist frequency.
_NYQUIST_FILTER = np.kaiser(33, 8) / np.kaiser(33, 8).sum() * (-1) ** np.arange(33)


@dataclass(frozen=True)
class Predicted:
    """Each trace is predicted from its own last samples, and then faded out."""

    added: int
    unfaded: int  # of those, the first ones, which the transform may move into the record
    growth: float  # how many times larger than the last samples the prediction may become
    is_decimated: bool
    is_padded: bool = False  # the user says that the zeros at the traces' ends are not data

    @classmethod
    def for_record(
        cls, scheme: Scheme, is_inverse: bool, passband: float, end: float, spacing: float
    ) -> "Predicted":
        """The prediction for a record of `end` steps that has a sample every `spacing` steps."""
        slope = float(scheme.slope(min(_HIGH_FREQUENCY, scheme.band / 2)).real)
        moved_earlier = max((slope if is_inverse else 1 / slope) - 1, 0)  # as a share of the time
        # The transform blurs time by about ∛end steps, and a passband by its shortest period.
        fade = max(12 * end ** (1 / 3) / spacing, 48 / passband / spacing, _LEAST_FADE)
        unfaded = moved_earlier * end / spacing
        # A prediction that moves into the record must not bring a peak of its own.
        growth = 1.5 if moved_earlier > 0.01 else 4.0
        added = math.ceil(unfaded + fade)
        return cls(added, int(unfaded), growth, spacing > 1).within(_MOST_ADDED)

    def within(self, room: float) -> "Predicted":
        added = min(self.added, math.floor(room))
        return replace(self, added=added, unfaded=self.unfaded * added // self.added)

    def end_of(self, traces: Array) -> Array:
        """The last samples of real traces, from the first that changes, and the added ones."""
        samples = traces.shape[1]
        lengths = self.known_lengths(traces)
        if (lengths == samples).all():
            return self._after(traces)
        first = lengths.min(initial=samples, where=lengths > 0)
        end = np.zeros((len(traces), samples - first + self.added))
        end[:, : samples - first] = traces[:, first:]
        for length in set(lengths.tolist()) - {0}:
            rows, start = lengths == length, length - first
            history = traces[rows, max(length - LONGEST_HISTORY, 0) : length]
            end[rows, start : start + self.added] = self._after(history)
        return end

    def known_lengths(self, traces: Array) -> Array:
        """After how many samples each trace is predicted; 0 for one that is followed by zeros.

        A mute and padding are the same samples, so two or more zeros are data unless the user says
        otherwise. A single last zero is a sample that was not written, unless a taper leads to it.
        """
        samples = traces.shape[1]
        lengths = np.full(len(traces), samples)
        rows = np.flatnonzero(np.abs(traces[:, -1]) <= _ROUNDED_ZERO * np.abs(traces[:, -2]))
        if not rows.size:
            return lengths
        if self.is_padded:
            live = lengths_without_zeros(traces[rows, :-1])
            lengths[rows] = np.where(live >= SHORTEST_HISTORY, live, 0)
            return lengths
        last = traces[rows, -_TAPERED_SAMPLES - 1 : -1]
        # A line overshoots the end of a taper, and a parabola falls short of it.
        extrapolated = 2.5 * last[:, -1] - 2 * last[:, -2] + 0.5 * last[:, -3]
        at_the_end = np.maximum(np.abs(last[:, -1]), np.abs(extrapolated))
        is_tapered = at_the_end < _TAPERED_SHARE * np.abs(last).max(axis=1)
        has_ended = is_tapered | (last[:, -1] == 0) | (samples <= SHORTEST_HISTORY)
        lengths[rows] = np.where(has_ended, 0, samples - 1)
        return lengths

    def _after(self, traces: Array) -> Array:
        """The samples that follow traces which are live up to their last sample."""
        added = predicted(traces, _fade(self.added, self.unfaded), self.growth)
        if self.is_decimated:
            _remove_nyquist_energy(traces, added)
        return added


def lengths_without_zeros(traces: Array) -> Array:
    """The number of samples in each trace before the zeros that end it."""
    is_live = traces[:, ::-1] != 0
    return np.where(is_live.any(axis=1), traces.shape[1] - is_live.argmax(axis=1), 0)


def _remove_nyquist_energy(traces: Array, added: Array) -> None:
    """Remove, in place, the energy near the Nyquist frequency from the samples added to traces.

    Decimated data has none there, and it would ring through the whole trace.
    """
    before, after = min(traces.shape[1], _NYQUIST_FILTER.size - 1), min(added.shape[1], 48)
    rows = np.flatnonzero(added[:, 0])  # the others are only padded
    near = np.hstack([traces[rows, -before:], added[rows, :after]])
    # Unlike BLAS, einsum gives a row the same bits whatever other rows there are.
    change = np.einsum("nk,mk->nm", near, _nyquist_removal(before, after))
    # An aliased record is loud there itself, and would need a change as large as its samples.
    is_small = np.abs(change).max(axis=1) < np.abs(near[:, :before]).max(axis=1) / 2
    added[rows[is_small], : change.shape[1]] += change[is_small]


@lru_cache(maxsize=64)
def _fade(added: int, unfaded: int) -> Array:
    """An error function, which is within 1e-6 of 1 and of 0 at its two ends."""
    position = (np.arange(1, added + 1) - unfaded) / (added - unfaded)
    return np.array([math.erfc(7.5 * (x - 0.53)) / 2 for x in position.tolist()])


@lru_cache(maxsize=64)
def _nyquist_removal(before: int, after: int) -> Array:
    """The matrix from the samples round the record's end to the changes in the added ones."""
    responses = _responses(_NYQUIST_FILTER, before + after)[:, before:]
    free = responses[before : before + 16]
    damping = 0.02**2 * np.eye(len(free))  # less would harm records that are slightly aliased
    matrix: Array = -np.linalg.solve(free @ free.T + damping, free @ responses.T)
    return matrix


def _responses(taps: Array, samples: int) -> Array:
    """A filter's output for a 1 in each of so many samples."""
    return np.array([np.convolve(unit, taps) for unit in np.eye(samples)])


@dataclass(frozen=True)
class FixedContinuation:
    """The fixed continuation that gives a high-pass filter the least energy."""

    high_pass: tuple[float, ...]
    added: int
    added_damping: float  # more lets more through the filter; less amplifies noise at the end
    revised: int = 0  # the last samples may be bent to meet the added ones, which amplifies less
    revised_damping: float = 0.0

    @property
    def factors(self) -> tuple[Array, ...]:
        return (_least_squares_matrix(self),)

    @property
    def gain(self) -> float:
        """How many times larger than noise in the last samples the added ones can be."""
        return float(np.linalg.norm(self.factors[0], axis=0).max())


@cache
def _least_squares_matrix(design: FixedContinuation) -> Array:
    """The matrix from the last samples to the changes and the added samples, by least squares."""
    history, revised = len(design.high_pass) - 1, design.revised
    responses = _responses(np.array(design.high_pass), history + revised + design.added)[
        :, history:
    ]
    free = responses[history:]
    known = np.pad(responses[: history + revised], ((0, 0), (0, len(free))))
    damping = np.diag([design.revised_damping] * revised + [design.added_damping] * design.added)
    factor: Array = -np.linalg.lstsq(np.vstack([free.T, damping]), known.T)[0].T
    return factor


@cache
def avoiding_nyquist() -> FixedContinuation:
    """The continuation for a decimated or averaged record.

    Its sums stop sharply at the Nyquist frequency, so energy there rings through the whole trace.
    """
    return FixedContinuation(tuple(_NYQUIST_FILTER), 16, 3e-3)


def avoiding_band_edge(spacing: float) -> FixedContinuation:
    """For Lax-Wendroff's inverse, which moves only the top of its band earlier.

    Its q′ passes 1.1 at θ = 1.4. The filter leaves data alone up to θ = 0.8, about the most that
    a fourth-order grid can carry. The last samples are bent by about 1e-3 of their size.
    """
    cut, offsets = min(1.4 * spacing, 2.5), np.arange(-24, 25)
    low_pass = np.kaiser(offsets.size, 14) * np.sinc((1 - cut / np.pi) * offsets)
    return FixedContinuation(
        tuple(low_pass / low_pass.sum() * (-1.0) ** offsets), 32, 3e-7, 16, 1e-4
    )


@cache
def avoiding_kinks() -> FixedContinuation:
    """For a wavelet. The forward transform moves high frequencies earlier, so it would spread a
    jump to zero, or even a kink, over the whole wavelet.

    The filter passes nothing of a ramp and two tones, and so little of anything below 0.3 radians
    a step that the ripple stays under 1e-5. Noise at the end is amplified about 70 times.
    """
    zeros = np.array([0, 0.19, 0.29])
    return FixedContinuation(
        tuple(np.poly(np.exp(1j * np.append(zeros, -zeros))).real), 96, 0, 32, 0.1
    )


# After T steps a damping scheme has blurred time by a Gaussian √T steps wide. Lengths in blurs:
_ADDED_BLURS = 16  # 8 take a Gaussian to rounding; the record needs that twice, to turn and die
_HISTORY_BLURS = 60  # the 28 that are used as they are, and the 32 of their fade-in
_FADE_MIDDLE = 44  # before the end; so the fade is at rounding level 16 blurs to either side
_FADE_WIDTH = 2.8  # of its erfc: twice the blur's own √2, so that undoing the blur leaves it smooth
# The sums over the band repeat after 2π/Δθ steps. A band that the operator allows is under
# 10/blur wide, so this many frequencies keep that period above twice the history and what is added.
_FREQUENCIES = 256
_LEAST_DAMPING = 1e-3  # what the end leaves amplified by less than this is left as it is
_ROUNDING = 1e-15  # singular values this far below the largest are noise


@dataclass(frozen=True)
class AvoidGrowth:
    """The continuation for a scheme that damps.

    The inverse undoes the damping, and would amplify a sudden end as much. This continuation leaves
    the least energy after that amplification.
    """

    scheme: Scheme
    passband: float
    end: float  # in steps; the scheme has blurred time by the square root of this
    spacing: float

    @property
    def added(self) -> int:
        return math.ceil(min(_ADDED_BLURS * math.sqrt(self.end), self.end / 2) / self.spacing)

    @property
    def factors(self) -> tuple[Array, ...]:
        return _growth_factors(self)  # not a cached_property, whose lock a fork would inherit

    def fitted(self) -> tuple[Array, ...]:
        """The two factors of the matrix from the last samples to the added ones."""
        blur = math.sqrt(self.end)
        history = math.ceil(min(_HISTORY_BLURS * blur, self.end) / self.spacing)
        top = min(float(self.scheme.theta(ROLL_OFF * self.passband)), math.pi / self.spacing)
        theta = np.linspace(0, top, _FREQUENCIES)
        q = self.scheme.q(theta)
        growth = np.exp(-self.end * q.imag)
        # The last factor passes over the low frequencies, which are hardly amplified.
        weight = roll_off(q.real, self.passband) * growth * (1 - 1 / growth) ** 2
        times = self.spacing * np.arange(-history, self.added)
        waves = weight * math.sqrt(theta[1] / math.pi) * np.exp(-1j * np.outer(times, theta))
        known, new = np.split(np.hstack([waves.real, waves.imag]), [history])
        if self.end > _HISTORY_BLURS * blur:  # the history has a sudden start of its own
            position = (times[:history] + _FADE_MIDDLE * blur) / (_FADE_WIDTH * blur)
            fade = [math.erfc(-x) / 2 for x in position]
            known = known * np.array(fade)[:, None]
        # The two factors stay apart, since rounding their product would undo the cancellation.
        samples, sizes, spectra = np.linalg.svd(new, full_matrices=False)
        damping = max(_LEAST_DAMPING, _ROUNDING * sizes[0])
        return -(known @ spectra.T) * (sizes / (sizes**2 + damping**2)), samples.T


_growth_factors = lru_cache(maxsize=16)(AvoidGrowth.fitted)
Continuation = Predicted | FixedContinuation | AvoidGrowth


def _cosine_step(position: Array) -> Array:
    step: Array = np.sin(np.pi / 2 * position) ** 2
    return step


@dataclass(frozen=True)
class Ending:
    """How the end of a record with so many samples is treated."""

    samples: int
    taper: float = 0.0  # in samples
    continuation: Continuation | None = None
    is_smooth: bool = False  # the taper has no kinks, unlike a cosine

    @property
    def added(self) -> int:
        if not self.continuation:
            return 0
        return self.continuation.added

    @property
    def is_predicted(self) -> bool:
        return isinstance(self.continuation, Predicted)

    @property
    def name(self) -> str:
        """What the provenance calls this ending, if the transform has no taper."""
        if self.continuation is None:
            return "zeros"
        return "predicted" if self.is_predicted else "fixed"

    @property
    def gain(self) -> float:
        """How many times larger than a trace's own samples the added ones can be."""
        if not isinstance(self.continuation, FixedContinuation):
            return 1.0
        return self.continuation.gain

    @property
    def needs_double(self) -> bool:
        return self.gain > 100

    @property
    def changed(self) -> int:
        """How many of the record's own last samples are tapered or bent."""
        if isinstance(self.continuation, FixedContinuation):
            return self.continuation.revised
        return math.ceil(self.taper)

    @property
    def history(self) -> int:
        """How many of the last samples are read or changed."""
        if isinstance(self.continuation, Predicted):
            return min(self.samples, LONGEST_HISTORY)
        if self.continuation:
            count = len(self.continuation.factors[0])
        else:
            count = math.ceil(self.taper)
        return min(self.samples, count)

    def apply(self, traces: Array) -> None:
        """Treat, in place, traces that have room for the added samples."""
        last, continuation = (
            traces[:, self.samples - self.history : self.samples],
            self.continuation,
        )
        if traces.dtype.kind == "c":
            self.apply(traces.real)
            self.apply(traces.imag)
        elif isinstance(continuation, Predicted):
            end = continuation.end_of(traces[:, : self.samples])
            traces[:, -end.shape[1] :] = end
        elif continuation:
            change = reduce(np.matmul, self._factors(), last)
            traces[:, self.samples :] = 0
            traces[:, -change.shape[1] :] += change
        elif self.taper:
            shape = smooth_step if self.is_smooth else _cosine_step
            last *= shape(np.arange(self.history)[::-1] / self.taper)

    def last_samples(self, traces: Array, dtype: DTypeLike) -> Array:
        """The treated end of these traces, and the added samples."""
        if isinstance(self.continuation, Predicted):
            return self.continuation.end_of(traces).astype(dtype, copy=False)
        last = np.empty((len(traces), self.history + self.added), dtype)
        if last.size:
            last[:, : self.history] = traces[:, self.samples - self.history :]
            replace(self, samples=self.history).apply(last)
        return last

    def apply_adjoint(self, traces: Array) -> Array:
        """The transpose of `apply`, from traces with the added samples to the record's own."""
        if self.continuation:
            factors = [factor.T for factor in self._factors()[::-1]]
            change = reduce(np.matmul, factors, traces[:, -len(factors[0]) :])
            traces[:, self.samples - self.history : self.samples] += change
        else:
            self.apply(traces)
        return traces[:, : self.samples]

    def _factors(self) -> list[Array]:
        """The continuation's matrices, cut to the record's length."""
        assert self.continuation and not isinstance(self.continuation, Predicted)
        first, *others = self.continuation.factors
        return [first[-self.samples :], *others]  # before a short record there are only zeros
