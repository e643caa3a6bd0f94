"""A Program's rows, cone by cone. Each equality and each inequality is a cone of its own here."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bernbench.numerics.arithmetic import Floats
from bernbench.programs.program import CONE_KINDS, Cones, Program, svec

EXP_INWARD, POWER_INWARD = (-1.0, 1.0, 1.0), (1.0, 1.0, 0.0)


def cone_lengths(cones: Any) -> NDArray[np.intp]:
    """The number of rows of each cone. ``cones`` is any record with the fields of ``Cones``."""
    linear = [1] * (cones.zero + cones.nonneg)
    triangles = [order * (order + 1) // 2 for order in cones.psd]
    triples = [3] * (cones.exp + len(cones.power))
    return np.array([*linear, *cones.soc, *triangles, *triples], dtype=np.intp)


def cone_numbers(cones: Any) -> NDArray[np.intp]:
    """For each row, the number of its cone."""
    lengths = cone_lengths(cones)
    return np.repeat(np.arange(lengths.size), lengths)


def per_cone(cones: Any, values: Floats) -> Floats:
    """``values``, with the largest of each cone in all of its rows."""
    lengths = cone_lengths(cones)
    if not lengths.size:
        return np.zeros(0)
    return np.repeat(np.maximum.reduceat(values, np.cumsum(lengths) - lengths), lengths)


def row_norms(program: Program) -> Floats:
    """‖Aᵢ‖∞ for each row, with a cone's rows taken as one."""
    return per_cone(program.cones, abs(program.A).max(axis=1).toarray().ravel())


def inward(cones: Any) -> Floats:
    """A direction e into each cone, along which a violation is counted in the cone's own terms.

    s + t·e is in the cone from t = ‖u‖ − s₀ on for a second-order one, and from minus the least
    eigenvalue on for a semidefinite one.
    """
    parts = [np.ones(cones.zero + cones.nonneg)]
    parts += [np.eye(1, length)[0] for length in cones.soc]
    parts += [svec(np.eye(order)) for order in cones.psd]
    parts += [np.tile(EXP_INWARD, cones.exp), np.tile(POWER_INWARD, len(cones.power))]
    return np.concatenate(parts)


def with_rows(program: Program, kept: NDArray[np.bool_]) -> Program:
    """The Program with only the rows that are marked, which must be whole cones."""
    cones, lengths = program.cones, cone_lengths(program.cones)
    is_kept, start = kept[np.cumsum(lengths) - lengths], 0
    fields: dict[str, Any] = {}
    for kind in CONE_KINDS:
        declared = getattr(cones, kind)
        is_count = isinstance(declared, int)
        own = is_kept[start : start + (declared if is_count else len(declared))]
        fields[kind] = int(own.sum()) if is_count else np.array(declared)[own].tolist()
        start += own.size
    names = program.named()
    names = names._replace(rows=tuple(np.array(names.rows, dtype=object)[kept]))
    rows = program.A.tocsr()[kept]
    return replace(program, A=rows, b=program.b[kept], cones=Cones(**fields), names=names)
