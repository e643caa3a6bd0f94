"""The optimum that lies nearest to a model's values, where there are many."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from bernbench.judging.audit.budget import Budget
from bernbench.judging.programs.known import KnownOptimum
from bernbench.judging.sizes import NEGLIGIBLE
from bernbench.numerics.arithmetic import EPS, Floats, precision, to_arb
from bernbench.programs.models.model import Model
from bernbench.programs.program import Program

_MOVED = 0.1
"""Another optimum matters if it lies this share of the way to the model's values."""


def nearer_optimum(
    model: Model, held: Floats, known: KnownOptimum, budget: Budget
) -> Floats | None:
    """Another optimum that lies nearer to ``held`` than the known one, if there is any.

    The Program is solved again with a faint pull ½ε‖x − held‖² on the model's own variables. That
    hardly moves a unique optimum. Among many optima it picks the nearest, at no cost to the
    objective. An optimum that moves at a cost is unique, but ill-conditioned.
    """
    program, own, first = model.program, model.own_columns, np.array(known.x)
    sizes = known.sizes(program, held)
    size = known.objective_size(program, sizes)
    # Far above the reference's noise, and above the rounding that may break a tie in the data.
    faint = max(math.sqrt(known.tolerance), 10 * NEGLIGIBLE)
    apart = np.abs(first - held)[own].max()
    pull = faint * size / max(sizes[own].max(), apart) ** 2
    exact = budget.reference(_pulled(model, held, pull))
    x, offsets = np.split(exact.x, [program.c.size])
    with precision(exact.bits):
        paid = (offsets * offsets).sum() * pull / 2
        cost = float(exact.objective - paid - to_arb(known.without_offset(program)))
    noise = known.doubt + exact.error + 16 * EPS * (known.primal_terms(program, sizes) + size)
    has_moved = np.abs(x.astype(float) - first)[own].max() > _MOVED * apart + faint * sizes.min()
    return x.astype(float) if has_moved and cost <= noise + faint**2 * size else None


def _pulled(model: Model, held: Floats, pull: float) -> Program:
    """x − held are variables of their own, since adding the pull to P and c would round it away."""
    program, own = model.program, model.own_columns
    size, count = program.c.size, int(own.sum())
    one = sparse.eye(count)
    P = sparse.csc_matrix((size, size)) if program.P is None else program.P
    A = sparse.bmat([[sparse.eye(size, format="csr")[own], -one], [program.A, None]])
    cones = replace(program.cones, zero=program.cones.zero + count)
    c, b = np.append(program.c, np.zeros(count)), np.append(held[own], program.b)
    return Program(sparse.block_diag([P, pull * one]), c, A, b, cones)
