"""CVXOPT through cvxpy, which may answer for it, and drops its iterations and its last iterate."""

from dataclasses import replace
from functools import partial
from typing import Any

from cvxopt import solvers

from bernbench.backends.layers.cvxpy.problem import cvxpy_problem, solve_cvxpy
from bernbench.backends.layers.overhearing import overheard
from bernbench.backends.solvers.records import Adapter, Conic, Options, Reply

CVXPY_PRESOLVE = (
    "cvxpy's own presolve found the equations inconsistent, and CVXOPT never ran. "
    "The option kktsolver='robust' skips it."
)


def solve_cvxpy_cvxopt(data: Conic, options: Options, verbose: bool) -> Reply:
    endings = []

    def listen(result: dict[str, Any], *_: Any) -> None:
        endings.append((result["status"], result["iterations"]))
        if result["status"] == "unknown":  # cvxpy maps an iterate back only under this word.
            result["status"] = "optimal"

    with overheard(solvers, "conelp", listen):
        reply = solve_cvxpy(data, options, verbose, "CVXOPT", None)
    if endings:
        word, iterations = endings[-1]
        if word == "unknown":
            reply = replace(reply, status="failed", layer_refused=True)
        return replace(reply, raw_status=word, iterations=iterations)
    if reply.status == "infeasible":
        return replace(reply, raw_status="layer: infeasible", message=CVXPY_PRESOLVE, by_layer=True)
    return replace(reply, message="CVXOPT raised a ValueError, which cvxpy does not pass on.")


ADAPTER = Adapter(partial(solve_cvxpy_cvxopt), cvxpy_problem)
