"""Reading and checking a user's first-derivative stencil."""

from fractions import Fraction

from tdtcli.errors import UsageError

Terms = tuple[tuple[float, float], ...]
EXAMPLE = "--stencil 1/2:9/8,3/2:-1/24"


def parse(text: str) -> Terms:
    """The (offset, weight) pairs of a stencil that is written as its positive half.

    >>> parse("1/2:9/8,3/2:-0.0416667")
    ((0.5, 1.125), (1.5, -0.0416667))
    """
    try:
        pairs = [term.split(":") for term in text.split(",")]
        terms = tuple((_number(offset), _number(weight)) for offset, weight in pairs)
    except (ValueError, ArithmeticError):
        raise UsageError(
            f"Cannot read the stencil {text!r}. List OFFSET:WEIGHT pairs, as in {EXAMPLE}."
        ) from None
    offsets = [offset for offset, _ in terms]
    if len(set(offsets)) < len(offsets) or not all(0 < n <= 64 and n % 0.5 == 0 for n in offsets):
        raise UsageError(
            "A stencil's offsets are whole or half steps from 1/2 to 64, each given once; the "
            f"negative side follows by antisymmetry. For example: {EXAMPLE}."
        )
    slope = 2 * sum(offset * weight for offset, weight in terms)
    # Optimised stencils miss 1 by about 1e-3 on purpose.
    if not abs(slope - 1) <= 5e-3:
        raise UsageError(
            f"The stencil {text} is inconsistent: it is not a first derivative, because twice the "
            f"sum of offset × weight is {slope:.6g} instead of 1. Check the weights, and give "
            f"them for a step of 1, as in {EXAMPLE}."
        )
    return terms


def _number(text: str) -> float:
    return float(Fraction(text)) if "/" in text else float(text)
