"""Whether one row's feasible point has a better objective than another row's point.

That takes no reference: a feasible point proves that its objective can be reached.
"""

import numpy as np

from bernbench.backends.contract import RawSolution, Status
from bernbench.backends.solvers.records import as_conic
from bernbench.judging.programs.known import KnownOptimum
from bernbench.judging.residuals import measure
from bernbench.judging.sizes import SOLVERS_TOLERANCE, objective_size, objective_terms
from bernbench.judging.verdict import Verdict
from bernbench.studies.results.compare.pairing import Row


def objective_of(row: Row) -> float | None:
    """A Program's objective in its file's own sense, or a Problem's error ‖f − q‖."""
    if row["program"]:
        return row["objective_value"]
    return None if row["smoothing"] else row["l2_error"]  # Smoothing trades that error away.


def is_feasible(row: Row, accuracy: float) -> bool:
    return row["violation"] is not None and row["violation"] <= accuracy * (row["scale"] or 1.0)


def beats(one: Row, other: Row, accuracy: float) -> bool:
    """Whether ``one`` is feasible, and its objective is the better by more than the accuracy."""
    own, others = objective_of(one), objective_of(other)
    if own is None or others is None or not is_feasible(one, accuracy):
        return False
    if other["verdict"] == Verdict.ACCURATE:
        return False
    if not one["program"]:
        reached = max(own, one["reference_error"] or 0.0)  # Any less is owed to a violation.
        return others - reached > accuracy * (one["scale"] or max(others, 1.0))
    lead = one.results.subject(one["row"]).facts["sign"] * (others - own)
    if not lead > 0:
        return False
    if all(
        row["optimal_value"] is not None and row["distance"] is not None for row in (one, other)
    ):
        return bool(other["distance"] - one["distance"] > accuracy)
    has_no_optimum = one["judged_against"] == "reference" and one["optimal_value"] is None
    return not has_no_optimum and lead > _least_lead(one, other, accuracy)


def _least_lead(one: Row, other: Row, accuracy: float) -> float:
    """The accuracy's share of the objective, plus what ``one`` may owe to its violations.

    The objective's size is the judge's, so its constant hides nothing, and noise about an optimum
    of 0 counts for nothing. Violations v are worth |y|ᵀv, for the duals y of either row.
    """
    program, x = one.results.program(one["row"]), one.results.attempt(one["row"]).x
    if program is None or x is None:
        return accuracy * abs(one["objective_value"])
    sound = (row.results.attempt(row["row"]).y for row in (one, other) if not row["wrong_duals"])
    y = next((duals for duals in sound if duals is not None), None)
    found = measure(as_conic(program), RawSolution(Status.OPTIMAL, x=x, y=y))
    sizes = KnownOptimum().sizes(program, x)
    terms = float(objective_terms(program, sizes).sum())
    objective = float(found.stop.objectives[0])
    owed = float(np.nan_to_num(found.errors.rows @ np.abs(found.stop.y)))
    doubt = owed + SOLVERS_TOLERANCE * terms
    return accuracy * objective_size(program, sizes, objective, terms, doubt) + owed
