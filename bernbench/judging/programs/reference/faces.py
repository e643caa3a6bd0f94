"""Proves a semidefinite Program infeasible where no ray does, by facial reduction.

"The Motzkin polynomial less t is a sum of squares" holds for no t, yet is missed ever more narrowly
as t falls. Its equalities hold some diagonal entries of the Gram matrix at 0, and with them their
rows and columns. Once those are written as equalities too, what is left has a ray.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from bernbench.errors import Uncertified
from bernbench.judging.programs.reference.clock import Clock
from bernbench.judging.programs.reference.search import find_optimum
from bernbench.judging.refusals import NoOptimum
from bernbench.numerics.arithmetic import Array
from bernbench.programs.program import Cones, Program, triangle


def refute_on_a_face(program: Program, clock: Clock) -> None:
    """Raise NoOptimum if the Program is proved infeasible on the face that its rows hold it in."""
    face, origins = program, np.arange(program.b.size)
    while (held := _held_at_zero(face, clock)).any():
        face, order = _restricted(face, held)
        origins = origins[order]
    if face is program:
        return
    try:
        find_optimum(Program(None, 0 * face.c, face.A, face.b, face.cones), clock)
    except NoOptimum as proof:
        raise NoOptimum(proof.status, proof.certificate[np.argsort(origins)]) from None
    except Uncertified:
        return


def _diagonal_rows(cones: Cones) -> Array:
    is_diagonal = np.zeros(cones.rows, dtype=bool)
    for kind, order, rows in cones.blocks():
        if kind == "psd":
            is_diagonal[rows] = triangle(order)[2] == 1
    return is_diagonal


def _held_at_zero(program: Program, clock: Clock) -> Array:
    """Diagonal rows that are in a sum of equalities and nonnegative rows that is exactly 0.

    Only rows with b = 0 take part, so that no rounding of b can have made the sum.
    """
    cones, is_diagonal = program.cones, _diagonal_rows(program.cones)
    is_linear = np.arange(cones.rows) < cones.zero + cones.nonneg
    rows = np.flatnonzero((is_linear | is_diagonal) & (program.b == 0))
    held = np.zeros(cones.rows, dtype=bool)
    if not is_diagonal[rows].any():
        return held
    signs = -sparse.eye(len(rows), format="csr")[rows >= cones.zero]
    own = Cones(program.c.size, signs.shape[0])
    A = sparse.vstack([program.A.tocsr()[rows].T, signs])
    with suppress(Uncertified):
        try:
            find_optimum(Program(None, -1.0 * is_diagonal[rows], A, np.zeros(own.rows), own), clock)
        except NoOptimum as proof:
            held[rows] = proof.certificate > 0
    return held & is_diagonal


def _restricted(program: Program, held: Array) -> tuple[Program, Array]:
    """With the row and column of each ``held`` diagonal entry as equalities, and the new order."""
    cones, is_equality, orders = program.cones, np.zeros(len(held), dtype=bool), []
    for kind, order, rows in cones.blocks():
        if kind == "psd":
            row, column, _ = triangle(order)
            is_held = held[rows][row == column]
            is_equality[rows] = is_held[row] | is_held[column]
            orders.append(order - int(is_held.sum()))
    moved = np.argsort(~is_equality, kind="stable")
    smaller = replace(cones, zero=cones.zero + int(is_equality.sum()), psd=[n for n in orders if n])
    return Program(None, program.c, program.A.tocsr()[moved], program.b[moved], smaller), moved
