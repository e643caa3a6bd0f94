"""The six errors of the seventh DIMACS challenge, which the field quotes for conic programs.

DIMACS, like CSDP, calls our y the primal point and our x the dual one.
"""

import math
from typing import NamedTuple

import numpy as np

from bernbench.backends.solvers.traits import Stop, largest
from bernbench.judging.cuts import depths
from bernbench.programs.program import Program, triangle


class DimacsErrors(NamedTuple):
    """With s = b − Ax, the objective p and the dual objective d. NaN where they need missing duals.

    Attributes:
        err1: ‖Px + c + Aᵀy‖₂ / (1 + ‖c‖∞).
        err2: How far y is outside the dual cones, as minus a least eigenvalue, over the same.
        err3: ‖s‖₂ on the equalities, over 1 + ‖b‖∞. On other rows s has no error by definition.
        err4: How far s is outside its cones, over the same.
        err5: (p − d) / (1 + |p| + |d|), which may be negative.
        err6: sᵀy over the same.
    """

    err1: float = math.nan
    err2: float = math.nan
    err3: float = math.nan
    err4: float = math.nan
    err5: float = math.nan
    err6: float = math.nan


def dimacs_errors(program: Program, at: Stop, has_duals: bool) -> DimacsErrors:
    """The errors of an answer. A Program of linear rows alone has none."""
    cones = program.cones
    if cones.kinds <= {"zero", "nonneg"} or not np.isfinite(at.s).all():
        return DimacsErrors()
    entries = program.b.copy()
    for kind, order, rows in cones.blocks():
        if kind == "psd":  # ‖b‖∞ is of the matrices' own entries.
            entries[rows] /= triangle(order)[2]
    of_b, of_c = 1 + largest(entries), 1 + largest(program.c)
    found = DimacsErrors(
        err3=float(np.linalg.norm(at.s[: cones.zero])) / of_b,
        err4=max(0.0, float(-depths(cones, at.s)[cones.zero :].min())) / of_b,
    )
    if not has_duals:
        return found
    primal, dual = at.objectives.tolist()
    of_gap = 1 + abs(primal) + abs(dual)
    return found._replace(
        err1=float(np.linalg.norm(at.px + at.c + at.aty)) / of_c,
        err2=max(0.0, float(-depths(cones, at.y, dual=True).min())) / of_c,
        err5=(primal - dual) / of_gap,
        err6=float(at.s @ at.y) / of_gap,
    )
