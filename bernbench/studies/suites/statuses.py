"""The words in which solvers, in any language, say how they ended."""

import re

from bernbench.backends.contract import Status
from bernbench.errors import InvalidProblem

_WORDS = {
    Status.OPTIMAL: (
        "optimal, optimum, solved, success, successful, converged, optimal solution found, "
        "optimal solution, solve succeeded, locally solved, locally optimal, globally optimal, "
        "pdOPT"
    ),
    Status.INACCURATE: (
        "inaccurate, optimal inaccurate, solved inaccurate, inaccurate solved, optimal inexact, "
        "almost solved, almost optimal, almost locally solved, near optimal, close to optimal, "
        "suboptimal, partial success, solved to acceptable level, feasible, pdFEAS"
    ),
    Status.ITERATION_LIMIT: (
        "iteration limit, iteration limit reached, iter limit, max iter, max iters, "
        "max iter reached, max iters reached, max iterations, max iterations reached, maxit, "
        "maximum iterations reached, maximum iterations exceeded, "
        "solved inaccurate reached max iters, "
        "primal infeasible inaccurate, dual infeasible inaccurate"  # OSQP's guesses at a limit.
    ),
    Status.TIME_LIMIT: (
        "time limit, time limit reached, run time limit reached, max time, max time limit, "
        "timeout, timed out, maximum CPU time exceeded, maximum wall time exceeded, "
        "solved inaccurate reached time limit secs"
    ),
    Status.INFEASIBLE: (
        "infeasible, primal infeasible, infeasible inaccurate, almost infeasible, "
        "almost primal infeasible, locally infeasible, infeasible problem detected, "
        "prim infeas cer, pINF dFEAS, dUNBD"
    ),
    Status.UNBOUNDED: (
        "unbounded, dual infeasible, unbounded inaccurate, almost dual infeasible, "
        "dual infeas cer, pFEAS dINF, pUNBD"
    ),
    Status.FAILED: (
        "failed, failure, error, solver error, solve error, other error, numerical error, "
        "numerics, numeric, insufficient progress, slow progress, stalled, unsolved, not solved, "
        "unknown, indeterminate, interrupted, nonconvex, problem non convex, noINFO, "
        "infeasible or unbounded, unbounded or infeasible, inf or unbd"  # Neither is claimed.
    ),
}
"""These are solvers' words for each status. "Primal" is the program in the file."""
_PREFIX = re.compile(r"^(?:\w+\.)*(?:k(?=[A-Z])|(?i:osqp|scs|piqp|proxqp|qoco|ecos|grb)_)?")
"""What comes before the word in a constant's name: HighsModelStatus.kOptimal, PIQP_SOLVED."""


def _bare(words: str) -> str:
    return re.sub(r"[\W_]", "", _PREFIX.sub("", words.strip())).lower()


_MEANT = {_bare(word): status for status, words in _WORDS.items() for word in words.split(",")}


def is_status(words: str) -> bool:
    return _bare(words) in _MEANT


def status_of(words: str) -> Status:
    """What ``words`` mean, whatever their case and punctuation. A near miss is never guessed at."""
    if not is_status(words):
        raise InvalidProblem(f"Unknown status {words[:40]!r}. Write one of: {', '.join(Status)}.")
    return _MEANT[_bare(words)]
