"""Programs within rounding of a given one, and what their optimum says of that one.

Rounding the data can leave a Program infeasible or nonconvex. It can also decide the optimum, where
a row or a column is a sum of others but for rounding. A neighbour then stands in: one with relaxed
rows, with a penalty on each |xⱼ|, or with a little more curvature.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bernbench.judging.programs.reference.optimum import ROUNDING
from bernbench.numerics.arithmetic import Array, Floats, precision, to_arb
from bernbench.programs.program import Program


class Neighbour(NamedTuple):
    """A ``program`` whose data differ from ``given``'s by the share ``change``.

    Its first variables are the given ones. Each row is a given one's, in ``rows``, times its entry
    of ``signs``. That is 0 for a new row.
    """

    given: Program
    program: Program
    change: float
    rows: Array
    signs: Array

    def given_multipliers(self, y: Array) -> Array:
        """The neighbour's multipliers, or its ray, as those of the given rows."""
        own, is_given = np.zeros(self.given.b.size, dtype=y.dtype), self.signs != 0
        np.add.at(own, self.rows[is_given], (self.signs * y)[is_given])
        return own

    def carry_back(self, found: Any) -> dict[str, Any]:
        """The fields in which the neighbour's Optimum or ProgramReference differs as the given's.

        The error grows by what that change of every entry does to the objective, to first order.
        """
        given, count = self.given, self.given.c.size
        with precision(found.bits):
            x, y = found.x[:count], to_arb(self.given_multipliers(found.y))
            objective = (found.objective - (found.x[count:] * self.program.c[count:]).sum()).mid()
        of_x, of_y = np.abs(x.astype(float)), np.abs(y.astype(float))
        costs = np.abs(given.c) + (0 if given.P is None else abs(given.P) @ of_x)
        terms = costs @ of_x + (abs(given.A) @ of_x + np.abs(given.b)) @ of_y
        return {
            "x": x,
            "y": y,
            "objective": objective,
            "error": found.error + self.change * float(terms),
            "backward_error": max(self.change, found.backward_error),
        }


def relax_rows(given: Program, sizes: Floats) -> Neighbour:
    """With ROUNDING·``sizes`` added to b. An equality that has a size becomes two inequalities."""
    cones, every = given.cones, np.arange(given.b.size)
    kept, split = (np.flatnonzero((sizes[: cones.zero] > 0) == has) for has in (False, True))
    rows = np.concatenate([kept, split, split, every[cones.zero :]])
    signs = np.ones(rows.size, dtype=int)
    signs[kept.size : cones.zero] = -1
    A = sparse.diags(1.0 * signs) @ given.A.tocsr()[rows]
    b = signs * given.b[rows] + ROUNDING * sizes[rows]
    wider = replace(cones, zero=kept.size, nonneg=cones.nonneg + 2 * split.size)
    program = Program(given.P, given.c, A, b, wider, given.offset)
    return Neighbour(given, program, ROUNDING, rows, signs)


def add_l1_penalty(given: Program, sizes: Floats) -> Neighbour:
    """With ROUNDING·``sizes``ᵀt added to the objective, for new variables t ≥ |x|."""
    cones, A, one = given.cones, given.A.tocsr(), sparse.eye(given.c.size)
    linear, new = cones.zero + cones.nonneg, np.zeros(2 * given.c.size, dtype=int)
    A = sparse.bmat([[A[:linear], None], [one, -one], [-one, -one], [A[linear:], None]])
    b, rows, signs = (
        np.insert(values, linear, new)
        for values in (given.b, np.arange(given.b.size), np.ones(given.b.size, dtype=int))
    )
    P = None if given.P is None else sparse.block_diag([given.P, 0 * one])
    wider = replace(cones, nonneg=cones.nonneg + new.size)
    program = Program(P, np.append(given.c, ROUNDING * sizes), A, b, wider, given.offset)
    return Neighbour(given, program, ROUNDING, rows, signs)


def add_curvature(given: Program, share: float) -> Neighbour:
    """With P's diagonal larger by this share."""
    assert given.P is not None
    P, rows = given.P + share * sparse.diags(given.P.diagonal()), np.arange(given.b.size)
    program = Program(P, given.c, given.A, given.b, given.cones, given.offset)
    return Neighbour(given, program, share, rows, np.ones_like(rows))
