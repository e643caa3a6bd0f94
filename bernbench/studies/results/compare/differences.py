"""How one row differs from its counterpart: in verdict, objective, errors, duals and iterations."""

from collections.abc import Iterator
from typing import NamedTuple

from bernbench.judging.verdict import NO_ANSWER, NOT_RUN, SEVERITY, Verdict
from bernbench.studies.results.compare.objectives import beats, is_feasible, objective_of
from bernbench.studies.results.compare.pairing import Pair, Row

WORSE, NEITHER, BETTER = 1, 0, -1

ERROR_FACTOR = 10.0
"""An error has changed when it moves by more than this factor."""

NOISE = 1e-12
"""Errors below this share of the problem's scale count as equal."""

ITERATION_FACTOR, ITERATION_MARGIN = 2, 5
"""Iterations have changed when they move by more than this factor, and by more than this many.

Rounding alone can cost an active-set method a few steps. OSQP and SCS test for the end every 25
iterations, so it can also turn 25 into 50.
"""

_RANK: dict[str, int] = {str(verdict): rank for verdict, rank in SEVERITY.items()}
_RANK[Verdict.UNVERIFIED] = SEVERITY[Verdict.ACCURATE]  # Nothing is known against it.
_MISSES = SEVERITY.keys() - {Verdict.ACCURATE}


class Difference(NamedTuple):
    sign: int
    what: str


def overall(differences: list[Difference]) -> Difference:
    """Worse in one way is worse, whatever else got better."""
    sign = max((each.sign for each in differences if each.sign), default=NEITHER)
    return Difference(sign, ", ".join(each.what for each in differences))


def difference(pair: Pair, accuracy: float, time: Difference | None) -> Difference | None:
    """All that changed, with the change in ``time`` if there is one; None where nothing did."""
    old, new = pair
    same_verdict = old["verdict"] == new["verdict"]
    verdict = [] if same_verdict else [_verdict(old, new, accuracy)]
    errors = list(_errors(old, new, accuracy))
    if any(map(_ran_out_of_time, pair)) and all(map(_was_slow, pair)):
        what = f"{overall(verdict + errors).what} (near the time limit in both runs)"
        return None if same_verdict else Difference(NEITHER, what)
    quality = overall(verdict + errors)
    if verdict and verdict[0].sign:
        quality = quality._replace(sign=verdict[0].sign)
    if objective := _objective(old, new, accuracy):
        quality = overall([quality, objective]) if quality.what else objective
    costs = [cost for cost in (_iterations(pair), time) if cost]
    if quality.sign:  # A better answer may cost more, and a worse one is no bargain.
        costs = [cost._replace(sign=NEITHER) for cost in costs]
    found = [each for each in (quality, _duals(pair, accuracy), *costs) if each and each.what]
    return overall(found) if found else None


def both_ran_to_the_end(pair: Pair) -> bool:
    """Whether the rows' work can be compared: neither gave up, ran out of time or was not run."""
    return all(
        row["status"] and row["verdict"] not in NO_ANSWER and not _ran_out_of_time(row)
        for row in pair
    )


def have_iterations(pair: Pair) -> bool:
    counted = all(row["iterations"] is not None for row in pair)
    return counted and pair.is_one_solver and both_ran_to_the_end(pair)


def is_good(row: Row) -> bool:
    return _RANK.get(row["verdict"]) == _RANK[Verdict.ACCURATE]


def _verdict(old: Row, new: Row, accuracy: float) -> Difference:
    before, after = old["verdict"], new["verdict"]
    what = f"{before or 'not judged'} -> {after or 'not judged'}"
    if before in _RANK and after in _RANK:
        return Difference(_sign(_RANK[before], _RANK[after]), what)
    if before == Verdict.SKIPPED and is_good(new):
        return Difference(BETTER, what)
    # A solver that no longer runs must not pass in CI for that very reason.
    had_answer = before in _RANK and _RANK[before] < _RANK[Verdict.FAILED]
    was_unjudged = before in (None, Verdict.NOT_JUDGED) and old["status"] == "optimal"
    if (had_answer and after in NOT_RUN) or (was_unjudged and after in (*NOT_RUN, *NO_ANSWER)):
        return Difference(WORSE, what)
    lost_its_point = is_feasible(old, accuracy) and not is_feasible(new, accuracy)
    if before in (None, Verdict.NOT_JUDGED) and after in _MISSES and lost_its_point:
        return Difference(WORSE, f"{what}, no feasible point any more")
    return Difference(NEITHER, what)


def _objective(old: Row, new: Row, accuracy: float) -> Difference | None:
    """A change from or to a feasible point, in as many digits as it takes to show it."""
    is_worse = beats(old, new, accuracy)
    if not is_worse and not beats(new, old, accuracy):
        return None
    for digits in range(3, 18):
        before, after = (f"{objective_of(row):.{digits}g}" for row in (old, new))
        if before != after:
            break
    name = "objective" if new["program"] else "l2_error"
    return Difference(WORSE if is_worse else BETTER, f"{name} {before} -> {after}")


def _sign(before: float, after: float) -> int:
    if before == after:
        return NEITHER
    return WORSE if after > before else BETTER


def _errors(old: Row, new: Row, accuracy: float) -> Iterator[Difference]:
    scale = new["scale"] or 1.0
    for name in ("distance", "violation"):
        if old[name] is not None and new[name] is not None:
            low, high = sorted((old[name], new[name]))
            if high > ERROR_FACTOR * max(low, NOISE * scale):
                sign = _sign(old[name], new[name]) if high > accuracy * scale else NEITHER
                yield Difference(sign, f"{name} {old[name]:.1e} -> {new[name]:.1e}")


def _duals(pair: Pair, accuracy: float) -> Difference | None:
    """By the judge's word where both rows have it, and else by the residuals."""
    old, new = pair
    if not both_ran_to_the_end(pair):
        return None
    before, after = _dual_error(old), _dual_error(new)
    if before is None and new["wrong_duals"] and old["status"] == new["status"]:
        return Difference(WORSE, "duals none -> wrong")
    if after is None and before is not None and old["status"] == new["status"] == "optimal":
        is_loss = pair.is_one_solver and not old["wrong_duals"]
        return Difference(WORSE if is_loss else NEITHER, "no duals any more")
    if before is None or after is None:
        return None
    residuals = f"(residual {before:.1e} -> {after:.1e})"
    if (old["wrong_duals"], new["wrong_duals"]) == (False, True):
        return Difference(WORSE, f"duals right -> wrong {residuals}")
    if (old["wrong_duals"], new["wrong_duals"]) == (True, False):
        return Difference(BETTER, f"duals wrong -> right {residuals}")
    worse_row = new if after > before else old
    allowed = max(ERROR_FACTOR * min(before, after), accuracy, worse_row["tolerance"] or 0.0)
    if worse_row["wrong_duals"] is False or max(before, after) <= allowed:
        return None
    word = "worse" if after > before else "better"
    return Difference(_sign(before, after), f"duals {word} {residuals}")


def _dual_error(row: Row) -> float | None:
    """None without duals. ``cone_residual`` is the larger of x's and y's distances from a cone."""
    if row["dual_residual"] is None:
        return None
    cone = row["cone_residual"] or 0.0
    is_of_y = cone > (row["primal_residual"] or 0.0)
    return float(max(row["dual_residual"], cone if is_of_y else 0.0))


def _iterations(pair: Pair) -> Difference | None:
    if not have_iterations(pair):
        return None
    before, after = (row["iterations"] for row in pair)
    low, high = sorted((before, after))
    if high <= ITERATION_FACTOR * low or high <= low + ITERATION_MARGIN:
        return None
    return Difference(_sign(before, after), f"iterations {before} -> {after}")


def _ran_out_of_time(row: Row) -> bool:
    return bool(row["verdict"] == Verdict.TIMEOUT or row["status"] == "time-limit")


def _was_slow(row: Row) -> bool:
    return _ran_out_of_time(row) or (row["total_time"] or 0) > (row["time_limit"] or 1e300) / 2
