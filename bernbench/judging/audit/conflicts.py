"""Constraints of an infeasible model that cannot all hold, and of which none can be dropped."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bernbench.errors import Uncertified
from bernbench.judging.audit.budget import Budget
from bernbench.judging.programs.reference.optimum import ROUNDING
from bernbench.judging.refusals import NoOptimum
from bernbench.numerics.arithmetic import Floats
from bernbench.programs.cone_rows import cone_numbers, inward, per_cone, row_norms, with_rows
from bernbench.programs.models.model import Model
from bernbench.programs.program import Program


class Conflict(NamedTuple):
    """``why_open`` says why some of ``names`` may yet be dropped, and is empty if none can."""

    names: list[str]
    shortfall: float = math.nan
    why_open: str = ""


def find_conflict(model: Model, certificate: Floats, budget: Budget) -> Conflict:
    """Drop constraints for as long as the rest conflict: many at once, and then one by one.

    ``certificate`` proves the whole model infeasible. It weighs the constraints, and the lightest
    are dropped first.
    """
    program, rows = model.program, np.array(model.program.named().rows, dtype=object)
    order = np.argsort(np.abs(certificate) * (row_norms(program) + np.abs(program.b)))[::-1]
    doubtful, needed = [*dict.fromkeys(rows[order])], list[str]()
    shortfall, why_open, step = math.nan, "", len(doubtful)
    while doubtful:
        step = max(min(step, len(doubtful) // 2), 1)
        budget.task = f"narrowing a conflict, now of {len(needed) + len(doubtful)} constraints"
        try:
            found = _shortfall(model, np.isin(rows, needed + doubtful[:-step]), budget)
        except Uncertified as error:
            found, why_open = 0.0, str(error) if step == 1 or budget.left <= 0 else why_open
            if budget.left <= 0:
                break
        if found > 0:
            shortfall, doubtful = found, doubtful[:-step]
            step *= 2
        elif step == 1:
            needed.append(doubtful.pop())
        else:
            step //= 2
    names = {*needed, *doubtful}
    if math.isnan(shortfall) and budget.left > 0:
        with suppress(Uncertified):
            shortfall = _shortfall(model, np.isin(rows, [*names]), budget)
    in_order = [name for name in dict.fromkeys(rows) if name in names]
    return Conflict(in_order, shortfall if 0 < shortfall < math.inf else math.nan, why_open)


def _shortfall(model: Model, rows: NDArray[np.bool_], budget: Budget) -> float:
    """The least sum of violations of the constraints of these rows; 0 if it is only rounding."""
    if not rows.any():
        return 0.0
    rows = _with_definitions(model, rows)
    elastic = _elastic(with_rows(model.program, rows), model.own_rows[rows])
    try:
        exact = budget.reference(elastic)
    except NoOptimum:  # The domains of its atoms have no point in common.
        return math.inf
    rounding = ROUNDING * np.abs(elastic.b) @ np.abs(exact.y.astype(float))
    least = float(exact.objective)
    return least if least > exact.error + rounding else 0.0


def _with_definitions(model: Model, rows: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Add the rows that define the auxiliary variables in these, which constraints may share."""
    links = abs(model.program.A[:, ~model.own_columns])
    while True:
        touched = per_cone(model.program.cones, links @ (links.T @ rows)) > 0
        if not (more := touched & ~model.own_rows & ~rows).any():
            return rows
        rows = rows | more


def _elastic(program: Program, own_rows: NDArray[np.bool_]) -> Program:
    """min Σt with t ≥ 0, where each of the model's own cones is eased by a t of its own.

    An equality has one for each side. Variables that no row uses are left out.
    """
    cones, A = program.cones, program.A[:, program.A.getnnz(axis=0) > 0]
    own = np.flatnonzero(own_rows)
    eased, column = np.unique(cone_numbers(cones)[own], return_inverse=True)
    ease = sparse.csc_matrix((inward(cones)[own], (own, column)), (own_rows.size, eased.size))
    ease = sparse.hstack([-ease, ease[:, eased < cones.zero]])
    count, linear = ease.shape[1], cones.zero + cones.nonneg
    rows, signs = (
        sparse.hstack([A, ease], "csr"),
        -sparse.eye(count, A.shape[1] + count, A.shape[1]),
    )
    return Program(
        None,
        np.append(np.zeros(A.shape[1]), np.ones(count)),
        sparse.vstack([rows[:linear], signs, rows[linear:]]),
        np.insert(program.b, linear, np.zeros(count)),
        replace(cones, nonneg=cones.nonneg + count),
    )
