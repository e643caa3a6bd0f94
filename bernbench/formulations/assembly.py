"""Build a Program from named blocks of variables and blocks of rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from bernbench.numerics.arithmetic import Floats
from bernbench.programs.program import CONE_KINDS, Cones, Program

Terms = Mapping[int, Any]
"""Σ matrix · x[start : start + width], keyed by the block's first variable."""


@dataclass
class Assembly:
    """A Program in the making. Each constraint reads: constant + Σ terms lies in a cone."""

    size: int = 0
    offset: float = 0.0
    quadratic: dict[int, Any] = field(default_factory=dict)
    linear: dict[int, Floats] = field(default_factory=dict)
    rows: list[tuple[str, int, Terms, Floats]] = field(default_factory=list)

    def variables(self, count: int) -> int:
        """Add ``count`` variables and return the index of the first."""
        self.size += count
        return self.size - count

    def require(self, cone: str, terms: Terms, constant: Floats, order: int = 0) -> None:
        """Constrain ``constant + Σ terms`` to ``cone``; ``order`` is a PSD cone's matrix order."""
        self.rows.append((cone, order or len(constant), terms, constant))

    def program(self) -> Program:
        ordered = sorted(self.rows, key=lambda block: CONE_KINDS.index(block[0]))
        sizes = {kind: [n for cone, n, _, _ in ordered if cone == kind] for kind in CONE_KINDS}
        blocks, height = [], 0
        for _, _, terms, constant in ordered:
            blocks += [(height, start, -matrix) for start, matrix in terms.items()]
            height += len(constant)
        cost = np.zeros(self.size)
        for start, part in self.linear.items():
            cost[start : start + len(part)] = part
        squares = [(start, start, matrix) for start, matrix in self.quadratic.items()]
        return Program(
            P=_gather(squares, (self.size, self.size)) if squares else None,
            c=cost,
            A=_gather(blocks, (height, self.size)) if blocks else None,
            b=np.concatenate([np.zeros(0), *(constant for *_, constant in ordered)]),
            cones=Cones(sum(sizes["zero"]), sum(sizes["nonneg"]), sizes["soc"], sizes["psd"]),
            offset=self.offset,
        )


def identity(size: int) -> Floats:
    """An identity block. A 1-D array among the terms stands for its diagonal matrix."""
    return np.ones(size)


def _gather(blocks: list[tuple[int, int, Floats]], shape: tuple[int, int]) -> sparse.csc_matrix:
    rows, columns, values = [], [], []
    for top, left, block in blocks:
        if sparse.issparse(block):
            *where, entries = sparse.find(block)
        else:
            where, entries = list(np.nonzero(block)), block[block != 0]
        rows.append(where[0] + top)
        columns.append(where[-1] + left)
        values.append(entries)
    triples = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    return sparse.csc_matrix(triples, shape=shape)
