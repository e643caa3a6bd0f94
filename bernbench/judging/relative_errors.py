"""How wrong an answer's x and y are, as shares of the sizes that ``sizes.py`` gives."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from bernbench.backends.solvers.traits import largest
from bernbench.judging.cuts import outside, tightest_cuts
from bernbench.judging.residuals import INVISIBLE, Measured, ratio
from bernbench.judging.sizes import SOLVERS_TOLERANCE, Optimal, row_sizes, typical_sizes
from bernbench.numerics.arithmetic import Floats
from bernbench.programs.cone_rows import cone_numbers
from bernbench.programs.program import Program, smat, triangle


def violations(program: Program, slack: Floats, sizes: Floats) -> Floats:
    """For each row, how far its cone is broken, as a share of the size of its most broken cut.

    A cut v is the row vᵀA·x ≤ vᵀb, with the size |vᵀb| + Σ|(vᵀA)ⱼ|·sizeⱼ. That is small where the
    cone's large entries play no part. ``slack`` is b − Ax, and ``sizes`` are the variables'.
    """
    if not np.isfinite(slack).all():
        return np.full(slack.size, np.inf)
    cones, of_rows = program.cones, row_sizes(program, sizes)
    data = sparse.hstack([program.b[:, None], program.A], format="csr")
    # No answer can mend or break a constraint that has no variable in it.
    owner = cone_numbers(cones)
    has_variable = np.isin(owner, owner[program.A.nonzero()[0]])

    def shares(cuts: sparse.csr_matrix, rows: slice) -> Floats:
        excess = -(cuts @ slack[rows]) - INVISIBLE * (abs(cuts) @ of_rows[rows])
        return ratio(np.maximum(excess, 0.0), abs(cuts @ data[rows]) @ np.append(1.0, sizes))

    found = np.where(has_variable, shares(tightest_cuts(cones, slack), slice(None))[owner], 0.0)
    for kind, order, rows in cones.blocks():
        if kind == "psd" and has_variable[rows.start]:
            for cuts in _negative_directions(order, slack[rows], of_rows[rows]):
                found[rows] = max(found[rows.start], shares(cuts, rows).max())
    return found


def _negative_directions(order: int, slack: Floats, sizes: Floats) -> Iterator[sparse.csr_matrix]:
    """The cut wwᵀ for each eigenvector w of a negative eigenvalue, on the rows that have a size.

    The matrix is taken in units of its diagonal's sizes, or a large entry would leave a small
    eigenvalue no digits.
    """
    row, column, factor = triangle(order)
    diagonal, used = sizes[row == column], np.flatnonzero(sizes)
    units = np.sqrt(np.where(diagonal > 0, diagonal, sizes.max()))
    values, vectors = np.linalg.eigh(smat(slack, order) / units / units[:, None])
    for w in vectors.T[values < 0] / units:
        entries = w[row[used]] * w[column[used]] * factor[used]
        yield sparse.csr_matrix((entries, used, [0, used.size]), (1, slack.size))


def dual_faults(program: Program, found: Measured) -> dict[str, float]:
    """For each condition on y, what its residual is worth as a share of the objective's terms."""
    at, data = found.stop, found.data
    with np.errstate(all="ignore"):
        answer = Optimal(np.nan_to_num(at.x), SOLVERS_TOLERANCE)
        sizes = np.maximum(np.abs(answer.x), typical_sizes(program, answer))
        terms = (abs(data.P) @ sizes + np.abs(data.c)) * sizes
        if not terms.any():  # With no objective, the duals have no size to be wrong by.
            return {}
        signs = outside(program.cones, at.y, dual=True) * row_sizes(program, sizes)
        shares = {
            "Px + c + Aᵀy = 0": largest((at.px + at.c + at.aty) * sizes) / terms.max(),
            "their signs": largest(signs) / terms.max(),
            "a closed gap": abs(at.gap_terms.sum()) / terms.sum(),
        }
    return {name: float(np.nan_to_num(share, nan=np.inf)) for name, share in shares.items()}
