"""Goldfarb and Idnani's dual active-set method for one cell, on the rows' Gram matrix.

In orthonormal Legendre coordinates the problem is min ‖w − z‖ with low ≤ y = Uw ≤ high. Its
optimum is w = z + Aᵀμ, so y = Uz + Gμ, where the rows of A are the constraints' normals and
G = AAᵀ. μ is zero outside the active set J, positive at the lower bound and negative at the upper.

Keeping the mass confines w − z to the plane normal to a unit vector g, so A = U(I − ggᵀ). On a
straight cell g is the constant mode, and the tables hold A and G. On a curved cell they hold U and
UUᵀ, and with h = Ug the method uses A = U − hgᵀ and G = UUᵀ − hhᵀ.

G_JJ = L D Lᵀ is kept through whole columns: columns[j] is row rows[j] of G with the earlier slots
eliminated. So D_j = columns[j, rows[j]] and L_ij = columns[j, rows[i]] / D_j, and the newest column
is the direction in which y moves. ``held`` is the size of J throughout.
"""

from math import inf, sqrt

import numpy as np

from bernbench.limiter.jit import inlined
from bernbench.limiter.tables import MAX_ROWS, Scratch, Tables
from bernbench.numerics.arithmetic import EPS, SUM_ROUNDING, Floats

# The answer must be optimal for a cell this near the given one in L2, relative to its size.
_BACKWARD_ERROR = 1e-12
# Guards against cycling: a cell that needs more goes to the general solver.
_ROUNDS, _STEPS_PER_UNKNOWN = 12, 30
# A normal's share of a dependent one is rounding below this: ε times the largest cond(G) in range.
_NEGLIGIBLE_SHARE = 1e-9
# An iterate near zero still carries rounding from the cell; it counts as this share of the cell.
_LEAST_ITERATE = 1e-3
# The low bits of a float that can hold a row's number instead. They are 5e-13 of its value.
_ROW_BITS = (1 << MAX_ROWS.bit_length()) - 1


@inlined
def multiply(transposed: Floats, vector: Floats, product: Floats) -> None:
    """product = transposedᵀ · vector. Four rows to a pass save most loads and stores of it."""
    for i in range(len(product)):
        product[i] = 0.0
    whole = len(vector) - len(vector) % 4
    for j in range(0, whole, 4):
        a, b, c, d = vector[j], vector[j + 1], vector[j + 2], vector[j + 3]
        for i in range(len(product)):
            total = product[i] + transposed[j, i] * a + transposed[j + 1, i] * b
            product[i] = total + transposed[j + 2, i] * c + transposed[j + 3, i] * d
    for j in range(whole, len(vector)):
        _subtract(-vector[j], transposed[j], product)


@inlined
def _bits(number: float) -> int:
    """An integer that orders positive floats. A loop's max is vectorised for integers only."""
    return np.float64(number).view(np.int64)  # type: ignore[return-value]


@inlined
def largest(vector: Floats) -> float:
    """The largest absolute entry."""
    size = 0
    for i in range(len(vector)):
        size = max(size, _bits(abs(vector[i])))
    return np.int64(size).view(np.float64)


@inlined
def dot(left: Floats, right: Floats) -> float:
    """Σ left_i·right_i, summed in order."""
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@inlined
def _subtract(factor: float, vector: Floats, total: Floats) -> None:
    for i in range(len(total)):
        total[i] -= factor * vector[i]


@inlined
def _find_mass_normal(t: Tables, s: Scratch) -> None:
    """g, from the means of the orthonormal modes on this cell, and h = Ug."""
    for j in range(len(s.g)):
        s.g[j] = dot(t.from_legendre[j], s.mean)
    length = sqrt(dot(s.g, s.g))
    for j in range(len(s.g)):
        s.g[j] /= length
    multiply(t.u, s.g, s.h)


@inlined
def most_violated(y: Floats, low: float, high: float) -> tuple[int, float]:
    """The first row that is farthest out of bounds, and how far: at most 0 if none is.

    The row's number rides in the low bits of its excess, so one max without a branch finds both.
    """
    worst = _ROW_BITS
    for i in range(len(y)):
        worst = max(worst, (_bits(max(low - y[i], y[i] - high)) | _ROW_BITS) - i)
    row = _ROW_BITS - (worst & _ROW_BITS)
    return row, max(low - y[row], y[row] - high)


@inlined
def _back_substitute(s: Scratch, held: int) -> None:
    """r ← L⁻ᵀ r."""
    for j in range(held - 2, -1, -1):
        total = 0.0
        for i in range(j + 1, held):
            total += s.columns[j, s.rows[i]] * s.r[i]
        s.r[j] -= total * s.inverse_pivots[j]


@inlined
def _eliminate(t: Tables, s: Scratch, held: int, row: int) -> None:
    """r = G_JJ⁻¹ G[J, row], and columns[held] = G[row] − rᵀG[J]."""
    for i in range(len(s.y)):
        s.columns[held, i] = t.gram[row, i]
    column = s.columns[held]
    if t.curved:
        _subtract(s.h[row], s.h, column)
    for j in range(held):
        factor = s.r[j] = s.columns[j, row] * s.inverse_pivots[j]
        for i in range(len(s.y)):
            column[i] -= factor * s.columns[j, i]
    for j in range(held):
        column[s.rows[j]] = 0.0
    _back_substitute(s, held)


@inlined
def _release(s: Scratch, held: int, slot: int) -> None:
    """Take ``slot`` out of J, by exchanging its pivot with each later one in turn.

    For neighbouring pivots d₁, d₂ with off-diagonal entry c, the first becomes d₂ + c²/d₁.
    """
    for j in range(slot, held - 1):
        row = s.rows[j + 1]
        coupling, pivot = s.columns[j, row], s.columns[j + 1, row]
        ratio = coupling / s.columns[j, s.rows[j]]
        inverse = 1.0 / (pivot + ratio * coupling)
        for i in range(len(s.y)):
            leaving, staying = s.columns[j, i], s.columns[j + 1, i]
            s.columns[j, i] = staying + ratio * leaving
            s.columns[j + 1, i] = (leaving * pivot - staying * coupling) * inverse
        s.rows[j], s.rows[j + 1] = row, s.rows[j]
        s.sides[j], s.mu[j], s.inverse_pivots[j] = s.sides[j + 1], s.mu[j + 1], inverse


@inlined
def _enforce(t: Tables, s: Scratch, held: int, low: float, high: float, tolerance: float) -> int:
    """Bring violated rows to their bounds, worst first, and return the new ``held``.

    The entering row a has pivot ‖a − Σ r_j a_j‖², and its multiplier grows by the lesser of
    |bound − y| / pivot, which makes it active, and min |μ_j / r_j|, which releases row j.

    It stops where rounding hides what is left. Whether that is the optimum is for the caller to
    check.
    """
    steps = _STEPS_PER_UNKNOWN * len(s.x)
    while True:
        row, excess = most_violated(s.y, low, high)
        if not excess > tolerance:
            return held
        side = 1.0 if s.y[row] < low else -1.0
        bound = low if s.y[row] < low else high
        multiplier = 0.0
        while True:
            _eliminate(t, s, held, row)
            terms = t.lengths[row]  # ‖a‖ + Σ |r_j|·‖a_j‖, whose square bounds the pivot's terms
            for j in range(held):
                terms += abs(s.r[j]) * t.lengths[s.rows[j]]
            # A normal in the span of the active ones leaves only rounding as its pivot. Then y
            # cannot move, and the multipliers shift until one of them reaches zero.
            pivot = s.columns[held, row]
            independent = held < t.rank and pivot > SUM_ROUNDING * terms * terms
            inverse = 1.0 / pivot if independent else 0.0
            step = abs(bound - s.y[row]) * inverse if independent else inf
            least = 0.0 if independent else _NEGLIGIBLE_SHARE * terms / t.longest
            blocking = -1
            for j in range(held):
                rate = side * s.sides[j] * s.r[j]
                if abs(s.mu[j]) < step * rate and rate > least:
                    step, blocking = abs(s.mu[j]) / rate, j
            steps -= 1
            if steps < 0 or (blocking < 0 and not independent):
                s.pending[row] -= multiplier
                return held
            step *= side
            multiplier += step
            s.pending[row] += step
            for j in range(held):
                s.mu[j] -= step * s.r[j]
                s.pending[s.rows[j]] -= step * s.r[j]
            if independent:
                for i in range(len(s.y)):
                    s.y[i] += step * s.columns[held, i]
                tolerance += EPS * abs(step) * terms * t.longest
            if blocking < 0:
                break
            _release(s, held, blocking)
            held -= 1
        s.y[row] = bound
        s.rows[held], s.sides[held], s.mu[held] = row, side, multiplier
        s.inverse_pivots[held] = inverse
        held += 1


@inlined
def _is_optimal(t: Tables, s: Scratch, held: int, low: float, high: float, size: float) -> bool:
    """Form y = start + Gμ afresh, and check the KKT conditions on it, rounding included."""
    for i in range(len(s.y)):
        s.y[i] = s.start[i]
    weight = 0.0  # Σ |μ_j|·‖a_j‖. Times ε·max ‖a‖, it bounds the rounding of Gμ.
    for j in range(held):
        row, mu = s.rows[j], s.mu[j]
        weight += abs(mu) * t.lengths[row]
        for i in range(len(s.y)):
            s.y[i] += mu * t.gram[row, i]
        if t.curved:
            _subtract(mu * s.h[row], s.h, s.y)
    allowed = t.quick_tolerance * size - EPS * weight * t.longest
    optimal = True
    for j in range(held):
        bound = low if s.sides[j] > 0 else high
        optimal &= (abs(s.y[s.rows[j]] - bound) <= allowed) & (s.mu[j] * s.sides[j] >= 0)
    for i in range(len(s.y)):
        optimal &= max(low - s.y[i], s.y[i] - high) <= allowed
    return optimal


@inlined
def _move_stored(t: Tables, s: Scratch, held: int) -> None:
    """x += Aᵀμ, in the stored basis."""
    for j in range(held):
        _subtract(-s.mu[j], t.stored_normals[s.rows[j]], s.x)


@inlined
def _apply_pending(t: Tables, s: Scratch, mean: float) -> None:
    """w += Aᵀ·pending, and y = Uw.

    At check points w is given its ``mean`` afresh: were it past a bound by the rounding of z, no
    w might be feasible.
    """
    for i in range(len(s.y)):
        change = s.pending[i]
        if change != 0.0:
            s.pending[i] = 0.0
            for j in range(len(s.w)):
                s.w[j] += change * t.normals[i, j]
    if t.curved:
        _subtract(dot(s.g, s.w) - s.g[0] * mean / t.u[0, 0], s.g, s.w)
    elif t.preserve_mass and not t.everywhere:
        s.w[0] = mean / t.u[0, 0]
    multiply(t.u, s.w, s.y)


@inlined
def _refine(s: Scratch, held: int) -> int:
    """μ += G_JJ⁻¹ r. A multiplier whose sign that turns leaves J."""
    for j in range(held):
        s.r[j] *= s.inverse_pivots[j]
        for i in range(j + 1, held):
            s.r[i] -= s.columns[j, s.rows[i]] * s.r[j]
    _back_substitute(s, held)
    for j in range(held - 1, -1, -1):
        if (s.mu[j] + s.r[j]) * s.sides[j] >= 0:
            s.mu[j] += s.r[j]
            s.pending[s.rows[j]] += s.r[j]
        else:
            s.pending[s.rows[j]] -= s.mu[j]
            _release(s, held, j)
            held -= 1
    return held


@inlined
def _is_stationary(t: Tables, s: Scratch, held: int, size: float) -> bool:
    """Whether w = z + Aᵀμ with μ of the right signs, rounding included. Overwrites z."""
    error = 0.0
    for j in range(held):
        row = s.rows[j]
        mu = s.sides[j] * abs(s.mu[j])
        error += EPS * abs(mu) * t.lengths[row]
        for i in range(len(s.z)):
            s.z[i] += mu * t.normals[row, i]
        if t.curved:
            _subtract(mu * s.h[row], s.g, s.z)
    for i in range(len(s.z)):
        error += abs(s.z[i] - s.w[i])
    return error * t.u_largest[0] <= _BACKWARD_ERROR * size


@inlined
def solve(t: Tables, s: Scratch, low: float, high: float, mean: float) -> int:
    """Find the optimum for the cell in x and start. Return ``held``, or −1 if it is not verified.

    The optimum is left in y, and unless the storage is direct, in x as well.

    Sums with G lose cond(M) in accuracy, and sums with U only its square root. So unless the first
    answer checks out at once, residuals are taken from y = Uw, and G only solves for corrections.
    """
    if t.curved:
        _find_mass_normal(t, s)
    for i in range(len(s.y)):
        s.y[i], s.pending[i] = s.start[i], 0.0
    size = largest(s.start)
    tolerance = SUM_ROUNDING * size
    held, settled = 0, True
    for attempt in range(_ROUNDS):
        held = _enforce(t, s, held, low, high, tolerance) if settled else _refine(s, held)
        if attempt == 0:
            if t.quick_tolerance > 0 and _is_optimal(t, s, held, low, high, size):
                if not t.direct:
                    _move_stored(t, s, held)
                return held
            multiply(t.to_legendre, s.x, s.z)
            for j in range(len(s.w)):
                s.w[j] = s.z[j]
            if not t.everywhere:  # A polynomial can be far larger than its values at the points.
                size = max(size, largest(s.z) * t.u_largest[0])
        _apply_pending(t, s, mean)
        magnitude = 0.0  # Σ |w_j|·max_i |U_ij|. Times ε, it bounds the rounding of Uw.
        for j in range(len(s.w)):
            magnitude += abs(s.w[j]) * t.u_largest[j]
        # Where more constraints meet than there are unknowns, the surplus ones carry the rounding
        # of the others, magnified. Later rounds allow for that.
        tolerance = EPS * (2 + attempt * attempt) * (magnitude + _LEAST_ITERATE * size)
        settled = True
        for j in range(held):
            s.r[j] = (low if s.sides[j] > 0 else high) - s.y[s.rows[j]]
            settled &= abs(s.r[j]) <= tolerance
        if settled and most_violated(s.y, low, high)[1] <= tolerance:
            if not t.direct:
                multiply(t.from_legendre, s.w, s.x)
            return held if _is_stationary(t, s, held, size) else -1
    return -1
