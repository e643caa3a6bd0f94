"""The matrices Q, U, R and Λ on the interval, by a recurrence in integers.

Bernstein coefficient i, of degree n, of the shifted Legendre polynomial Pⱼ is sⱼ(i)/C(n, j), where
sⱼ is a Hahn polynomial with integer values. It has sⱼ(n) = C(n, j), sⱼ(n − i) = (−1)ʲsⱼ(i), and

    fⱼ(i) − fⱼ(i − 1) = −j(j + 1)·sⱼ(i),   where fⱼ(i) = (i + 1)(n − i)·(sⱼ(i + 1) − sⱼ(i)).

With Nⱼ = Σᵢ sⱼ(i)² = C(n + j + 1, 2j + 1)·C(2j, j), the mass matrix has the unit eigenvectors
sⱼ/√Nⱼ and the eigenvalues λⱼ = C(n, j)²/((2j + 1)Nⱼ). Then U = QΛ^(−1/2) and R = Λ^(1/2)Qᵀ.
"""

from math import comb, isqrt, perm

import numpy as np

from bernbench.caches import cached
from bernbench.numerics.arithmetic import Array, Floats, elementwise, frozen
from bernbench.numerics.compensated import Pair

_ROOT_BITS = 120
"""The bits that are kept of a square root: more than the 106 of a pair of float64."""
_LONGEST_NORM = 2 * (1020 - _ROOT_BITS)
"""With more bits than this in Nⱼ, the product of sⱼ and a root overflows in float64."""


def hahn_values(degree: int, n: int, count: int, kind: type = object) -> Array:
    """sⱼ(i) for i < ``count`` and j ≤ ``degree``, as Python's integers in a row for each i.

    They are computed in the integer type ``kind``.
    """
    s: Array = np.empty((count, degree + 1), dtype=kind)
    s[0] = [(-1) ** j * comb(n, j) for j in range(degree + 1)]
    factors: Array = np.array([j * (j + 1) for j in range(degree + 1)], dtype=kind)
    f = 0 * factors
    for i in range(count - 1):
        f = f - factors * s[i]
        s[i + 1] = s[i] + f // ((i + 1) * (n - i))
    return s.astype(object, copy=False)


class IntervalModes:
    """For n = degree + elevation. With an ``order`` k, Q and U hold Dᵏ of their columns.

    Each entry is rounded once. Only the first half of the rows is computed, and then mirrored.
    """

    def __init__(self, degree: int, elevation: int, order: int, norms: Array) -> None:
        n = degree + elevation
        self._norms, self._order, self._count = norms, order, n + 1 - order
        # No term of the recurrence is above (n + 1)²√Nⱼ, which is an int64 up to degree 43.
        kind = np.int64 if (n + 1) ** 4 * max(norms) < 2**126 else object
        s = hahn_values(degree, n, (self._count + 1) // 2 + order, kind)
        self._half = np.diff(s, order, axis=0)
        # Dᵏ multiplies the k-th differences by the root of ``_stretch`` over ``_shrink``.
        self._stretch, self._shrink = perm(n, order) ** 2, perm(degree, order) ** 2
        self._odd = np.arange(1, 2 * degree + 2, 2, dtype=object)
        self._squares = s[0] * s[0]

    def eigenvalues(self) -> Floats:
        return frozen((self._squares / (self._odd * self._norms)).astype(float))

    def u_matrix(self) -> Floats:
        products, shifts = self._times_roots(self._odd, self._squares)
        return self._whole(products, shifts)

    def mass_factor(self) -> Floats:
        products, shifts = self._times_roots(self._squares, self._odd * self._norms * self._norms)
        return frozen(self._whole(products, shifts).T.copy())

    def eigenvectors(self) -> Pair:
        """Q and its rounding error."""
        products, shifts = self._times_roots(np.ones_like(self._odd), self._norms)
        high = products.astype(float)
        low = products - elementwise(float.__trunc__)(high)
        return self._whole(high, shifts), self._whole(low, shifts)

    def _times_roots(self, numerators: Array, denominators: Array) -> tuple[Array, Array]:
        """Each column times the root of its fraction, as integers to divide by 2^shift."""
        roots, shifts = [], []
        for above, below in zip(numerators, denominators, strict=True):
            above, below = above * self._stretch, below * self._shrink
            shifts.append(_ROOT_BITS + (below.bit_length() - above.bit_length()) // 2)
            roots.append(isqrt((above << 2 * shifts[-1]) // below))
        return self._half * np.array(roots, dtype=object), np.array(shifts, dtype=np.intc)

    def _whole(self, products: Array, shifts: Array) -> Floats:
        half = np.ldexp(products.astype(float), -shifts)
        whole = np.concatenate([half, half[: self._count // 2][::-1]])
        odd_columns = whole[len(half) :, 1 - self._order % 2 :: 2]
        odd_columns[:] = 0.0 - odd_columns  # Plain negation would turn 0 into −0.
        return frozen(whole)


@cached(4)
def interval_modes(degree: int, elevation: int, order: int) -> IntervalModes | None:
    """None if the sⱼ are too long for float64, as they are beyond degree 700."""
    n = degree + elevation
    norms = [comb(n + j + 1, 2 * j + 1) * comb(2 * j, j) for j in range(degree + 1)]
    if max(norms).bit_length() > _LONGEST_NORM:
        return None
    return IntervalModes(degree, elevation, order, np.array(norms, dtype=object))
