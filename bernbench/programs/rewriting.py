"""Other ways to write a Program, which a diagnosis tries when no setting of the solver helps.

Every factor is a power of two, so that neither rewriting nor the way back rounds anything.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bernbench.errors import Unsupported
from bernbench.inputs import choice, listed
from bernbench.numerics.arithmetic import Floats
from bernbench.programs.cone_rows import per_cone, row_norms, with_rows
from bernbench.programs.program import Program

FAR_APART = 100.0
"""Numbers within this factor of each other are of one scale, and no rewriting parts them."""
_SWEEPS = 20
"""Each sweep of Ruiz's equilibration halves the spread of the exponents."""


class Rewritten(NamedTuple):
    """``program`` has the ``kept`` rows. Its x and y, times these factors, are the original's.

    ``change`` says what was done, as an instruction.
    """

    program: Program
    change: str
    kept: NDArray[np.bool_]
    x_factors: Floats | float = 1.0
    y_factors: Floats | float = 1.0

    def restore(self, x: Floats | None, y: Floats | None) -> tuple[Floats | None, Floats | None]:
        """An answer to the rewritten Program as one to the original."""
        duals = np.zeros(self.kept.size)
        duals[self.kept] = 0.0 if y is None else y * self.y_factors
        return None if x is None else x * self.x_factors, None if y is None else duals


def without_far_bounds(program: Program) -> Rewritten | None:
    """Drop the inequalities beyond the widest gap in the distances bᵢ/‖Aᵢ‖∞ from the origin.

    The user's own 1 counts as a distance. A second-order cone with a constant radius is such an
    inequality too. Whether they were idle shows when the answer is judged on the whole Program.
    """
    norms, cones = row_norms(program), program.cones
    distances = np.divide(program.b, norms, out=np.zeros(norms.size), where=norms > 0)
    steps = np.unique(np.maximum(np.append(np.abs(distances), 1.0), 1.0))
    gaps = steps[1:] / steps[:-1]
    if not gaps.max(initial=0.0) > FAR_APART:
        return None
    is_bound, entries = np.zeros(norms.size, dtype=bool), program.A.getnnz(axis=1)
    for kind, _, rows in cones.blocks():
        is_bound[rows if kind == "nonneg" else rows.start] = kind == "nonneg" or (
            kind == "soc" and not entries[rows.start]
        )
    is_far = is_bound & (distances > steps[gaps.argmax()])
    if not is_far.any():
        return None
    names = listed([*dict.fromkeys(np.array(program.named().rows, dtype=object)[is_far])])
    change = f"leave out {names}, with a bound of {np.abs(program.b[is_far]).max():g}"
    kept = per_cone(cones, is_far.astype(float)) == 0
    return Rewritten(with_rows(program, kept), change, kept)


def with_scaled_objective(program: Program) -> Rewritten | None:
    """Bring the objective's largest coefficient near 1."""
    factor = _objective_factor(program)
    if 1 / FAR_APART <= factor <= FAR_APART:
        return None
    change = f"multiply the objective by {factor:.2g}"
    return _scaled(program, np.ones(program.c.size), np.ones(program.b.size), factor, change)


def equilibrated(program: Program) -> Rewritten | None:
    """Bring each row's and column's largest entry of [[P, Aᵀ], [A, 0]] near 1, by Ruiz's method."""
    size = program.c.size
    P = sparse.csc_matrix((size, size)) if program.P is None else program.P
    entries = abs(sparse.bmat([[P, program.A.T], [program.A, None]], format="csr"))
    factors = np.ones(entries.shape[0])
    for _ in range(_SWEEPS):
        norms = (entries @ sparse.diags(factors)).max(axis=1).toarray().ravel() * factors
        norms[size:] = per_cone(program.cones, norms[size:])
        factors /= np.sqrt(np.where(norms > 0, norms, 1.0))
    factors = np.exp2(np.round(np.log2(factors)))
    worst = int(np.abs(np.log(factors)).argmax())
    if 1 / FAR_APART <= factors[worst] ** 2 <= FAR_APART:
        return None
    names = program.named()
    what = f"the unit of {names.variables[worst]}" if worst < size else names.rows[worst - size]
    change = f"rescale the rows and variables, and most of all {what}, by {factors[worst]:.2g}"
    found = _scaled(program, factors[:size], factors[size:], 1.0, change)
    return _scaled(
        program, factors[:size], factors[size:], _objective_factor(found.program), change
    )


REWRITES: dict[str, Callable[[Program], Rewritten | None]] = {
    "no-far-bounds": without_far_bounds,
    "scaled-objective": with_scaled_objective,
    "equilibrated": equilibrated,
}


def rewrite(program: Program, name: str) -> Rewritten:
    """The Program in the formulation of this name."""
    name = choice("formulation", name, REWRITES)
    if (found := REWRITES[name](program)) is None:
        raise Unsupported(f"The formulation {name} finds nothing to change in this Program.")
    return found


def _objective_factor(program: Program) -> float:
    largest = max(np.abs(program.c).max(), 0.0 if program.P is None else abs(program.P).max())
    return float(np.exp2(-np.round(np.log2(largest)))) if largest else 1.0


def _scaled(program: Program, columns: Floats, rows: Floats, cost: float, change: str) -> Rewritten:
    D, E = sparse.diags(columns), sparse.diags(rows)
    scaled = replace(
        program,
        P=None if program.P is None else cost * (D @ program.P @ D),
        c=cost * columns * program.c,
        A=E @ program.A @ D,
        b=rows * program.b,
        offset=cost * program.offset,
    )
    return Rewritten(scaled, change, np.ones(rows.size, dtype=bool), columns, rows / cost)
