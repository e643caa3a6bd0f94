"""An interior-point method for conic Programs: to 50 digits if small, and to 12 if semidefinite.

It works on the homogeneous self-dual embedding with Nesterov–Todd scaling, and finds each ``step``
over the ``cones`` in float64. It takes the Program or its dual, whichever has fewer unknowns once
its ``equalities`` are removed. The data can be held in two forms.

- Small ``data`` are dense, and are rescaled in 256 bits or more as the gap shrinks. ``iterates``
  prepares them, ``path`` follows the central path, and ``certificate`` checks the gap, and the
  residuals times 1 + ‖x‖ + ‖y‖, from scratch.
- ``large`` data stay sparse and as they are, with the iterate in ``doubled`` precision.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bernbench.errors import Uncertified
from bernbench.judging.programs.reference.clock import Clock
from bernbench.judging.programs.reference.conic import large
from bernbench.judging.programs.reference.conic.algebra import largest
from bernbench.judging.programs.reference.conic.certificate import (
    Certifier,
    require_convex,
    runs_away,
    unit,
)
from bernbench.judging.programs.reference.conic.data import DenseProgram, Size
from bernbench.judging.programs.reference.conic.iterates import iterates
from bernbench.judging.programs.reference.optimum import REQUIRED, Optimum
from bernbench.judging.refusals import IllPosed, NoOptimum
from bernbench.numerics.arithmetic import Array, midpoints, precision
from bernbench.programs.program import SYMMETRIC_KINDS, Program

__all__ = ["DenseProgram", "Size", "certify", "solve"]

AIM = 1e-50
"""A solve stops at this gap, since x can be as far from the optimum as its square root."""
_RAY_AIM = 1e-58
"""A ray that is then made to meet its equalities exactly must stay within AIM of its cones."""
SMALL = 10_000_000
"""Multiply-adds in a round, up to which a Program gets AIM. That takes up to a few seconds."""
_BITS = 224
"""The aim's 166 bits, and the rest for ill-conditioning to consume."""

Aim = Callable[[Array, Array], float]
"""The tolerance that is enough, given the iterate (x, y)."""


def solve(
    data: Program | DenseProgram, clock: Clock | None = None, aim: Aim = lambda x, y: AIM
) -> Optimum:
    """A certified optimum. For a semidefinite Program that is not small, see ``large.solve``.

    Otherwise it is to ``aim`` if that is reached in time, and at least to REQUIRED.

    Raises Uncertified, as Nonconvex or IllPosed where that is the reason, or TimeoutError. The ray
    of a NoOptimum from here only nearly meets its conditions: see ``rays`` for the proof.
    """
    clock = clock or Clock(math.inf)
    if isinstance(data, Program):
        if _is_large(data):
            try:
                return large.solve(data, clock)
            except large.Stalled:
                if not _fits_in_arb(data):
                    raise
        data = DenseProgram.of(data)
    data.size.smaller().require_affordable()
    bits = _bits_for(data)
    with precision(bits), np.errstate(all="ignore"):
        require_convex(data, clock)
        return _solve(data, bits, clock, aim)


def certify(data: Program | DenseProgram, x: Array, y: Array, clock: Clock) -> Optimum:
    """Check a pair from elsewhere, as ``solve`` checks its own."""
    if isinstance(data, Program):
        if _is_large(data):
            return large.certify(data, x, y, clock)
        data = DenseProgram.of(data)
    bits = 3 * _bits_for(data)
    with precision(bits), np.errstate(all="ignore"):
        require_convex(data, clock)
        certifier = Certifier(data, clock)
        for tolerance in (AIM, REQUIRED):
            if certifier.is_optimal(x, y, tolerance):
                error = certifier.error(x, y, tolerance)
                return Optimum(x, y, data.objective(x), tolerance, bits, error)
    raise Uncertified("This pair does not meet the Program's optimality conditions.")


def _fits_in_arb(program: Program) -> bool:
    is_symmetric = program.cones.kinds <= set(SYMMETRIC_KINDS)
    return is_symmetric and Size.of(program).smaller().is_affordable


def _is_large(program: Program) -> bool:
    """Whether it is a semidefinite Program that is solved to twelve digits only."""
    if not program.cones.psd:
        return False
    return not (_fits_in_arb(program) and Size.of(program).whole_work <= SMALL)


def _bits_for(data: DenseProgram) -> int:
    """Residuals are absolute, so data of a wide range need that many more digits in the gap."""
    greatest = max(part.max(initial=1.0) for part in data.magnitudes)
    needed = _BITS + 2 * (math.log2(greatest) - math.log2(unit(data)))
    return 64 * math.ceil(needed / 64)  # flint works in whole words.


def _solve(data: DenseProgram, bits: int, clock: Clock, aim: Aim) -> Optimum:
    found: list[Optimum] = []
    lengths: list[float] = []
    try:
        if not _search(data, bits, clock, aim, found, lengths):
            _search(data, 3 * bits, clock, aim, found, lengths)
    except TimeoutError:
        if not found:
            _refuse_if_diverged(data, lengths)
            raise
    except NoOptimum as error:
        if error.status == "unbounded":  # A ray proves that only if something is feasible.
            feasibility = replace(data, P=np.zeros(data.P.shape), c=np.zeros(data.c.shape))
            _solve(feasibility, bits, clock, lambda x, y: REQUIRED)
        raise
    if not found:
        _refuse_if_diverged(data, lengths)
        raise Uncertified(
            f"The reference did not bring this Program's residuals and gap to {REQUIRED:g}, even "
            f"with {3 * bits} bits. It may have a duality gap, or be nearly infeasible."
        )
    return found[-1]


def _refuse_if_diverged(data: DenseProgram, lengths: list[float]) -> None:
    """Raise IllPosed if the iterates ran off. With linear cones that only shows a far optimum."""
    if (data.cones.soc or data.cones.psd) and lengths and REQUIRED * lengths[-1] > min(lengths):
        raise IllPosed(
            "This Program is ill-posed, for a tiny change of its data changes its answer. The "
            f"reference did not bring its gap to 0 even as x or y grew past {lengths[-1]:.0e}. It "
            "has a duality gap, attains no optimum, or is infeasible or unbounded by a hair."
        ) from None


def _search(
    data: DenseProgram,
    bits: int,
    clock: Clock,
    aim: Aim,
    found: list[Optimum],
    lengths: list[float],
) -> bool:
    """Returns whether an iterate met ``aim``.

    Adds each iterate's size to ``lengths``, and each one that is certified to ``found``.
    """
    before, runs = None, 0
    with precision(bits), suppress(np.linalg.LinAlgError):
        certifier = Certifier(data, clock)
        for pair in iterates(data, clock):
            x, y = map(midpoints, pair)
            lengths.append(float(1 + largest(x) + largest(y)))
            runs = runs + 1 if before and runs_away(before, (x, y)) else 0
            if not certifier.is_optimal(x, y, REQUIRED):
                certifier.refute(x, y, _RAY_AIM)
            elif runs:
                found.clear()
                if runs > 1 and certifier.is_optimal(x, y, AIM):
                    limit = float(data.objective(x))
                    limit = limit if abs(limit) > REQUIRED else 0.0
                    raise IllPosed(
                        "This Program is ill-posed. It seems to attain no optimum: its objective, "
                        f"without the offset, nears {limit:.9g} only as x grows "
                        f"past {float(largest(x)):.0e}."
                    )
            else:
                wanted = min(aim(x, y), REQUIRED)
                is_done = certifier.is_optimal(x, y, wanted)
                reached = wanted if is_done else REQUIRED
                error = certifier.error(x, y, reached)
                found.append(Optimum(x, y, data.objective(x), reached, bits, error))
                if is_done:
                    return True
            before = x, y
    return False
