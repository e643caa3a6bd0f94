"""Exponential and power cones, written to float64's accuracy as second-order cones.

Both bound p·log(q/p) from below. After Fawzi, Saunderson and Parrilo (2019), k square roots bring
q/p near 1, and Gauss's rule on  log(1 + d) = ∫₀¹ d/(1 + td) dt  does the rest. Each root and each
node is a cone of three rows. Nothing here is trusted: a result is checked on the true cones.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from bernbench.judging.programs.reference.conic.large.reduced import curvature
from bernbench.numerics.arithmetic import Array, Floats
from bernbench.programs.program import Cones, Program

_ROOTS, _NODES = 8, 6
"""The logarithm is then right to 1e-14 wherever it is between −50 and 50."""
_ADDED = _ROOTS + _NODES


class _Template(NamedTuple):
    """One cone, as rows over its three entries and the variables that it adds."""

    nonneg: Floats
    soc: Floats


def _logarithm(p: Floats, q: Floats, added: Floats) -> tuple[Floats, Floats]:
    """A row that is at most p·log(q/p), given the second-order rows that come with it."""
    # dᵢ ≤ 2ⁱ·p·((q/p)^(1/2ⁱ) − 1), and τⱼ ≤ pd/(p + tⱼd/2ᵏ) for the last d.
    d, terms = [q - p, *added[:_ROOTS]], added[_ROOTS:]
    nodes, weights = special.roots_sh_legendre(_NODES)
    # Each (a, b, c) stands for ab ≥ c², with a, b ≥ 0.
    products = [(2 ** (i + 1) * (d[i - 1] - d[i]), p, d[i]) for i in range(1, _ROOTS + 1)]
    for t, term in zip(nodes / 2**_ROOTS, terms, strict=True):
        products.append(((d[-1] - term) / t, p - t * term, term))
    return weights @ terms, np.vstack([[a + b, a - b, 2 * c] for a, b, c in products])


def _exponential() -> _Template:
    (x, y, z), added = np.split(np.eye(3 + _ADDED), [3])
    height, soc = _logarithm(y, z, added)
    return _Template(np.array([height - x]), soc)


def _power(alpha: float) -> _Template:
    """|z| ≤ u, with α·u·log(x/u) + (1 − α)·u·log(y/u) ≥ 0."""
    (x, y, z, u), for_x, for_y = np.split(np.eye(4 + 2 * _ADDED), [4, 4 + _ADDED])
    (of_x, soc_x), (of_y, soc_y) = _logarithm(u, x, for_x), _logarithm(u, y, for_y)
    nonneg = np.array([u - z, u + z, alpha * of_x + (1 - alpha) * of_y])
    return _Template(nonneg, np.vstack([soc_x, soc_y]))


def with_symmetric_cones(program: Program) -> tuple[Program, Array]:
    """The Program with more variables after its own, and where each of its rows has gone.

    The rows of an exponential or power cone become equalities, which give its entries names.
    """
    cones = program.cones
    templates = [_exponential()] * cones.exp + [_power(alpha) for alpha in cones.power]
    if not templates:
        return program, np.arange(cones.rows)
    entries = sparse.block_diag([sparse.eye(3, own.soc.shape[1]) for own in templates])
    nonneg, soc = (
        sparse.block_diag([sparse.csr_matrix(rows) for rows in kind])
        for kind in zip(*templates, strict=True)
    )
    (named, added), linear, curved = entries.shape, nonneg.shape[0], soc.shape[0]
    unnamed = sparse.csr_matrix((cones.rows - named, added))
    A = sparse.bmat([[program.A, sparse.vstack([unnamed, entries])], [None, -nonneg], [None, -soc]])
    # Each row's kind, by its place in the order zero, nonneg, soc, psd.
    given = [cones.zero, cones.nonneg, sum(cones.soc), Cones(psd=cones.psd).rows]
    kinds = np.repeat([0, 1, 2, 3, 0, 1, 2], [*given, named, linear, curved])
    order = np.argsort(kinds, kind="stable")
    rewritten = Program(
        sparse.block_diag([curvature(program), sparse.csr_matrix((added, added))]),
        np.append(program.c, np.zeros(added)),
        A.tocsr()[order],
        np.append(program.b, np.zeros(linear + curved))[order],
        Cones(
            cones.zero + named, cones.nonneg + linear, [*cones.soc, *[3] * (curved // 3)], cones.psd
        ),
    )
    return rewritten, np.argsort(order)[: cones.rows]
