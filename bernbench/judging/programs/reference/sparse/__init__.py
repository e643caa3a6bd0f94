"""An interior-point method for large sparse Programs with no semidefinite cone.

QPs and LPs get 25 digits, and Programs with second-order, exponential or power ``cones`` some 16.

``scaling`` chooses units. A ``run`` follows the central path with an ``exact`` iterate and steps in
float64 (``newton``, ``equations``, ``system``, ``factors``). ``path`` directs the runs for a QP or
LP, and ``embedding`` the one for curved cones. ``certificate`` and ``convexity`` check the outcome
against the data as given.

The method is Mehrotra's predictor–corrector. Its iterate is in 320-bit fixed point, and the steps
come from QDLDL's or SuperLU's factorisation with small proximal weights.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from bernbench.errors import Uncertified
from bernbench.judging.programs.reference.clock import Clock
from bernbench.judging.programs.reference.optimum import REQUIRED, Optimum
from bernbench.judging.programs.reference.sparse import convexity, embedding, exact
from bernbench.judging.programs.reference.sparse.certificate import (
    AMPLE,
    COARSEST,
    check,
    residuals,
)
from bernbench.judging.programs.reference.sparse.embedding import Ending
from bernbench.judging.programs.reference.sparse.path import candidates
from bernbench.judging.programs.reference.sparse.scaling import Balanced, balance
from bernbench.judging.refusals import Nonconvex
from bernbench.numerics.arithmetic import Array, Floats, precision
from bernbench.programs.program import Program

__all__ = ["AMPLE", "BITS", "NotReached", "approximate", "certify", "follow", "residuals", "solve"]

BITS = exact.BITS + 128
"""Room for the iterate's whole part, and for its product with a float64."""
MOST_ENTRIES = 5_000_000
"""In A, b and c, with curved cones. Each takes some 750 bytes, in the rotated and exact copies."""


class NotReached(Uncertified):
    """The method ended at no optimum. The Program may have none."""


def solve(program: Program, clock: Clock) -> Optimum:
    """A QP's or LP's certified optimum. Raises Uncertified if there is none, or TimeoutError."""
    with np.errstate(all="ignore"):
        data = balance(program)
        return _first_certified(
            program, data, _pairs(data.without_stray_rows(), REQUIRED, clock), clock
        )


def certify(program: Program, x: Array, y: Array, clock: Clock) -> Optimum:
    """Check a pair from elsewhere, as ``solve`` checks its own."""
    with np.errstate(all="ignore"):
        return _first_certified(program, balance(program), [(x, y)], clock)


def follow(program: Program, clock: Clock) -> Ending:
    """Where the method ends on a Program with curved cones, unchecked."""
    if (entries := program.A.nnz + program.b.size + program.c.size) > MOST_ENTRIES:
        raise Uncertified(
            f"This Program is too large for the reference: A, b and c have {entries:,} entries, "
            f"and with these cones they may have {MOST_ENTRIES:,}."
        )
    with np.errstate(all="ignore"):
        return embedding.follow(balance(program).without_stray_rows(), clock)


def approximate(program: Program, tolerance: float, clock: Clock) -> tuple[Floats, Floats]:
    """The x and y at which the method ends, unchecked."""
    with np.errstate(all="ignore"):
        x, y = next(_pairs(balance(program), tolerance, clock))
    return x.astype(float), y.astype(float)


def _pairs(data: Balanced, tolerance: float, clock: Clock) -> Iterator[tuple[Array, Array]]:
    try:
        # Half, so that the check passes although it rounds differently.
        for point in candidates(data, tolerance / 2, clock):
            yield point.in_given_units()
    except (OverflowError, RuntimeError) as error:
        raise NotReached(f"The reference's steps broke down in float64: {error}.") from None


def _first_certified(
    program: Program, data: Balanced, pairs: Iterable[tuple[Array, Array]], clock: Clock
) -> Optimum:
    defect = convexity.convexity_defect(program.P, clock)
    refusal = Nonconvex("The reference takes convex Programs, and this P is not convex.")
    if defect == np.inf:
        raise refusal
    for x, y in pairs:
        with precision(BITS):
            if (found := check(program, data, x, y)) is None:
                continue
        if defect <= convexity.MOST_DEFECT:
            # The same pair and objective solve the Program with defect·Σ Pⱼⱼ(xⱼ − x*ⱼ)²/2 added.
            return found._replace(backward_error=max(found.backward_error, defect))
        if convexity.is_global_minimum(program, x.astype(float), y.astype(float), clock):
            return found
    if defect > convexity.MOST_DEFECT:
        raise refusal
    needed = COARSEST if data.cones.curved else REQUIRED
    raise NotReached(
        f"The reference did not bring this Program's residuals and gap to {needed:g}. It may be "
        "too ill-conditioned for steps in float64."
    )
