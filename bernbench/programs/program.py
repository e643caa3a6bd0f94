"""The standard form that every formulation yields and every backend takes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from bernbench.errors import InvalidProblem
from bernbench.inputs import real_number, whole_number

SYMMETRIC_KINDS = ("zero", "nonneg", "soc", "psd")
CONE_KINDS = (*SYMMETRIC_KINDS, "exp", "power")
ASYMMETRY = 1e-10
"""How far Pᵢⱼ and Pⱼᵢ may differ, as a share of √(PᵢᵢPⱼⱼ): a million roundings of a Gram matrix."""


@dataclass(frozen=True)
class Cones:
    """The cones of a Program, in the order of its rows.

    Args:
        zero: The number of equalities.
        nonneg: The number of inequalities.
        soc: The length of each second-order cone, whose rows (t, u) have ‖u‖ ≤ t.
        psd: The order of each semidefinite matrix. Its rows are the lower triangle by columns,
            with the entries off the diagonal multiplied by √2.
        exp: The number of exponential cones, whose rows (x, y, z) have y·exp(x/y) ≤ z with y > 0,
            or else y = 0, x ≤ 0 and z ≥ 0.
        power: The exponent α of each power cone, with 0 < α < 1. Its rows (x, y, z) have
            x^α · y^(1−α) ≥ |z| with x, y ≥ 0.

    Examples:
        >>> import bernbench as bb
        >>> bb.Cones(nonneg=2, soc=[3], psd=[2]).rows
        8
        >>> bb.Cones(exp=2, power=[0.3]).rows
        9
    """

    zero: int = 0
    nonneg: int = 0
    soc: Sequence[int] = ()
    psd: Sequence[int] = ()
    exp: int = 0
    power: Sequence[float] = ()

    def __post_init__(self) -> None:
        for kind in ("zero", "nonneg", "exp"):
            object.__setattr__(self, kind, whole_number(f"Cones.{kind}", getattr(self, kind)))
        for kind in ("soc", "psd"):
            sizes = getattr(self, kind)
            if not np.iterable(sizes):
                raise InvalidProblem(f"Cones.{kind} lists one size per cone: write ({sizes},).")
            checked = tuple(whole_number(f"A size in Cones.{kind}", size, 1) for size in sizes)
            object.__setattr__(self, kind, checked)
        if not np.iterable(self.power):
            raise InvalidProblem(f"Cones.power lists one exponent per cone: write ({self.power},).")
        object.__setattr__(self, "power", tuple(map(_exponent, self.power)))

    def declared(self) -> dict[str, Any]:
        """The fields by name, with ``exp`` and ``power`` only where such cones occur.

        Files, pickles and digests are made from this, so a Program without those cones has the
        same ones in every release.
        """
        kinds = {*SYMMETRIC_KINDS, *self.kinds}
        return {kind: getattr(self, kind) for kind in CONE_KINDS if kind in kinds}

    def __getstate__(self) -> dict[str, Any]:
        return self.declared()

    def __repr__(self) -> str:
        fields = ", ".join(f"{kind}={value!r}" for kind, value in self.declared().items())
        return f"Cones({fields})"

    @property
    def rows(self) -> int:
        """The number of rows that the cones cover."""
        triangles = sum(n * (n + 1) // 2 for n in self.psd)
        triples = 3 * (self.exp + len(self.power))
        return self.zero + self.nonneg + sum(self.soc) + triangles + triples

    @property
    def kinds(self) -> frozenset[str]:
        """The kinds of cone that occur."""
        return frozenset(kind for kind in CONE_KINDS if getattr(self, kind))

    def blocks(self) -> Iterator[tuple[str, int, slice]]:
        """Each nonempty cone as (kind, size as declared, its rows).

        An exponential or a power cone has size 3. The power cones come in the order of ``power``.
        """
        sizes = (
            [self.zero],
            [self.nonneg],
            self.soc,
            self.psd,
            [3] * self.exp,
            [3] * len(self.power),
        )
        start = 0
        for kind, of_kind in zip(CONE_KINDS, sizes, strict=True):
            for size in of_kind:
                length = size * (size + 1) // 2 if kind == "psd" else size
                if length:
                    yield kind, size, slice(start, start + length)
                start += length


def _exponent(value: object) -> float:
    alpha = real_number("An exponent in Cones.power", value)
    if not 0 < alpha < 1:
        raise InvalidProblem(
            f"An exponent in Cones.power must lie strictly between 0 and 1, not {alpha}. "
            "For |z|^p ≤ x, take 1/p and y = 1."
        )
    return alpha


def triangle(order: int) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.float64]]:
    """Row, column and factor (1 or √2) of each entry of a PSD block: lower triangle by columns."""
    column, row = np.triu_indices(order)
    return row, column, np.where(row == column, 1.0, np.sqrt(2.0))


def svec(matrix: ArrayLike) -> NDArray[np.float64]:
    """Symmetric matrices (..., n, n) as PSD blocks (..., n(n+1)/2)."""
    full = np.asarray(matrix, dtype=float)
    row, column, factor = triangle(full.shape[-1])
    return full[..., row, column] * factor


def smat(block: ArrayLike, order: int) -> NDArray[np.float64]:
    """The symmetric matrix that a PSD block stands for."""
    row, column, factor = triangle(order)
    matrix = np.empty((order, order))
    matrix[row, column] = matrix[column, row] = np.asarray(block) / factor
    return matrix


class Names(NamedTuple):
    """What a model or a file calls each variable, and the constraint that each row belongs to."""

    variables: tuple[str, ...]
    rows: tuple[str, ...]


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Program:
    """min ½xᵀPx + cᵀx + offset subject to Ax + s = b, with s in ``cones``.

    Dense or sparse matrices go in, and are copied to CSC form; repeated entries are added up.
    Duals satisfy Px + c + Aᵀy = 0 with y in the dual cone.

    Args:
        P: The full, symmetric matrix of the objective, or None if that is linear.
        c: The linear costs, one for each variable.
        A: The constraints' matrix, with its rows in the order of ``cones``.
        b: Their right-hand sides, all finite.
        cones: Which rows belong to which cone.
        offset: The objective's constant.
        names: A name for each variable and one for each row, as two lists. Rows of one
            constraint share a name. They come back as ``names.variables`` and ``names.rows``.

    Examples:
        Minimise (x − 2)² subject to x ≤ 1:

        >>> import bernbench as bb
        >>> program = bb.Program([[2]], [-4], [[1]], [1], bb.Cones(nonneg=1), offset=4)
        >>> program.objective([1])
        1.0
    """

    P: sparse.csc_matrix | None
    c: NDArray[np.float64]
    A: sparse.csc_matrix
    b: NDArray[np.float64]
    cones: Cones
    offset: float
    names: Names | None = None

    def __init__(
        self,
        P: Any = None,
        c: ArrayLike | None = None,
        A: Any = None,
        b: ArrayLike | None = None,
        cones: Cones | None = None,
        offset: float = 0.0,
        names: tuple[Sequence[str], Sequence[str]] | None = None,
    ) -> None:
        if c is None:
            raise InvalidProblem("A Program needs c, with one entry per variable (zeros will do).")
        cost, rhs = _vector("c", c), _vector("b", () if b is None else b)
        if not cost.size:
            raise InvalidProblem("A Program needs at least one variable, but c is empty.")
        cones = Cones() if cones is None else cones
        if not isinstance(cones, Cones):
            raise InvalidProblem(f"cones must be a bernbench.Cones, not {cones!r}.")
        if cones.rows != rhs.size:
            raise InvalidProblem(
                f"The cones cover {cones.rows} rows but b has {rhs.size}. "
                "A PSD cone of order n covers n(n+1)/2 rows, and an exponential or power cone 3."
            )
        fields = {
            "P": None if P is None else _symmetric(_matrix("P", P, (cost.size, cost.size))),
            "c": cost,
            "A": _matrix("A", np.zeros((0, cost.size)) if A is None else A, (rhs.size, cost.size)),
            "b": rhs,
            "cones": cones,
            "offset": float(_vector("offset", real_number("offset", offset))[0]),
            "names": None if names is None else _names(names, cost.size, rhs.size),
        }
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def objective(self, x: ArrayLike) -> float:
        """½xᵀPx + cᵀx + offset."""
        point = np.asarray(x, dtype=float)
        quadratic = 0.0 if self.P is None else 0.5 * point @ (self.P @ point)
        return float(quadratic + self.c @ point + self.offset)

    def named(self) -> Names:
        """The names that it was given, or else ones by position.

        Returns:
            ``names``, or names such as "x[0]" and "row 3". A cone is named by its first row.
        """
        if self.names is not None:
            return self.names
        rows = [f"row {i}" for i in range(self.cones.zero + self.cones.nonneg)]
        for kind, _, block in self.cones.blocks():
            if kind not in ("zero", "nonneg"):
                rows += [f"{kind} cone at row {block.start}"] * (block.stop - block.start)
        return Names(tuple(f"x[{j}]" for j in range(self.c.size)), tuple(rows))

    def __repr__(self) -> str:
        kind = "linear" if self.P is None else "quadratic"
        return f"Program({self.c.size} variables, {kind} objective, {self.cones})"


def _names(given: Any, variables: int, rows: int) -> Names:
    try:
        names = Names(*(tuple(map(str, part)) for part in given))
    except TypeError:
        names = Names((), ())
    if (len(names.variables), len(names.rows)) != (variables, rows):
        raise InvalidProblem(
            f"names must be two lists: {variables} names for the variables and {rows} for the rows."
        )
    return names


def _finite(name: str, values: NDArray[np.float64]) -> None:
    if not np.isfinite(values).all():
        hint = " Leave out rows whose bound is infinite." if name == "b" else ""
        raise InvalidProblem(f"{name} contains NaN or infinity.{hint}")


def _real(values: Any) -> None:
    if np.iscomplexobj(values):
        raise TypeError("it is complex, and only real ones are taken.")
    if np.ma.is_masked(values):
        raise TypeError("it has masked entries. Fill them, or leave them out.")


def _vector(name: str, values: ArrayLike) -> NDArray[np.float64]:
    try:
        _real(values)
        vector = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InvalidProblem(f"{name} must be a vector of numbers: {error}") from None
    if sum(length > 1 for length in vector.shape) > 1:
        raise InvalidProblem(f"{name} must be a vector, but has shape {vector.shape}.")
    _finite(name, vector)
    return vector.ravel()


def _matrix(name: str, values: Any, shape: tuple[int, int]) -> sparse.csc_matrix:
    try:
        _real(values)
        if sparse.issparse(values):
            # To float first: a change of format adds up repeated entries in the type they have.
            entries = values.tocoo()
            triplets = entries.data.astype(float), (entries.row, entries.col)
            matrix = sparse.csc_matrix(triplets, shape=entries.shape)
        else:
            matrix = sparse.csc_matrix(np.asarray(values, dtype=float))
    except (TypeError, ValueError, OverflowError) as error:
        raise InvalidProblem(f"{name} must be a matrix of numbers: {error}") from None
    if matrix.shape != shape:
        raise InvalidProblem(f"{name} has shape {matrix.shape}, but c and b call for {shape}.")
    matrix.sum_duplicates()
    _finite(name, matrix.data)
    return matrix


def _symmetric(matrix: sparse.csc_matrix) -> sparse.csc_matrix:
    """``matrix`` with rounding-level asymmetry averaged out, so that both triangles agree."""
    skew = sparse.coo_matrix(abs(matrix - matrix.T))
    if not skew.data.any():
        return matrix
    # Each pair has its own scale, so that neither other entries nor the variables' units matter.
    root = np.sqrt(np.abs(matrix.diagonal()))
    entries = np.abs(np.asarray(matrix[skew.row, skew.col]).ravel())
    mirrored = np.abs(np.asarray(matrix[skew.col, skew.row]).ravel())
    scale = np.maximum(root[skew.row] * root[skew.col], np.maximum(entries, mirrored))
    for k in np.flatnonzero(skew.data > ASYMMETRY * scale)[:1]:
        i, j = sorted((skew.row[k], skew.col[k]))
        raise InvalidProblem(
            f"P must be full and symmetric: give both triangles. P[{i}, {j}] is {matrix[i, j]}, "
            f"but P[{j}, {i}] is {matrix[j, i]}."
        )
    return sparse.csc_matrix(matrix / 2 + matrix.T / 2)
