"""``bb.fit``: from points to a constrained polynomial in one call."""

from typing import Any

from bernbench.backends.answer import Answer
from bernbench.backends.solve import resolve, solve, warn_unless_optimal
from bernbench.errors import InvalidProblem
from bernbench.formulations.problem import Problem
from bernbench.targets.data import Data


def fit(
    x: Any,
    y: Any = None,
    degree: int | None = None,
    *,
    weights: Any = None,
    lower: float | None = None,
    upper: float | None = None,
    shape: str | list[str] | None = None,
    preserve_mass: bool = False,
    domain: Any = None,
    constraint: str | None = None,
    elevation: int = 0,
    conditions: str | list[str] | None = None,
    weight: Any = None,
    knots: Any = None,
    pieces: int | None = None,
    continuity: int | None = None,
    smoothing: float | str | None = None,
    backend: str = "auto",
    **settings: Any,
) -> Answer:
    """Fit a polynomial or a spline to points by least squares, within bounds and of a given shape.

    Args:
        x: The points or dates, as a list, an array or a pandas column. Or a ``bb.Data``, as in
            ``bb.fit(bb.read_data(file), 3)``.
        y: The value at each.
        degree: The polynomial's total degree.
        weights: What multiplies each squared residual: the square of ``numpy.polyfit``'s w.
        lower: A lower bound, which holds on the whole domain. By default none.
        upper: An upper bound, likewise.
        shape: "increasing", "decreasing", "convex" or "concave", or a list of them.
        preserve_mass: Keep the weighted mean of y.
        domain: Where the constraints hold. By default the range of x, or the unit simplex.
        constraint: As in ``bb.Problem``. By default "cone", which is exact, and on a simplex
            "sos"; or "linear" if an elevation is given.
        elevation: As in ``bb.Problem``.
        conditions: Such as "q(0) = 0" or "q' <= 2", as in ``bb.Problem``.
        weight: An expression in x and f, which stands for y. It multiplies ``weights``, so
            "1/f^2" gives the relative error.
        knots: Fit a spline whose pieces meet at these x.
        pieces: Fit a spline of this many pieces, with its knots at quantiles of x.
        continuity: The spline's continuous derivatives. By default degree − 1.
        smoothing: A λ by which ∫₀¹ q″(t)² dt is added to the mean squared error, with t running
            over the domain. Pieces may then have few points or none. "auto" chooses it by
            cross-validation: the Answer's ``message`` and ``smoothing`` give the choice.
        backend: As in ``bb.solve``.
        **settings: The other keywords of ``bb.solve``.

    Returns:
        The Answer. Its ``l2_error`` is the weighted root mean square of the residuals, and its
        status is "inaccurate" where the points do not determine the fit to the tolerance.

    Raises:
        InvalidProblem: If the data are bad, or too few for the degree.

    Warns:
        AccuracyWarning: If the answer is not optimal. It says what to change. Also if tied x
            leave fewer pieces than were asked for.

    Examples:
        >>> import bernbench as bb
        >>> answer = bb.fit([0, 1, 2], [0, 3, 1], 2, shape="increasing")
        >>> answer.polynomial.coefficients("power").round(3).tolist()
        [0.346, 1.692, -0.423]
    """
    if isinstance(x, Data) and degree is None:
        y, degree = None, y
    if degree is None or (y is None) != isinstance(x, Data):
        raise InvalidProblem("Write bb.fit(x, y, degree), or bb.fit(data, degree) for a bb.Data.")
    if isinstance(x, Data) and weights is not None:
        raise InvalidProblem("A bb.Data has its own weights. Give them to bb.Data or bb.read_data.")
    if "outside" in settings:
        raise InvalidProblem("Give outside where the curve is called: q(x, outside='constant').")
    problem = fitting_problem(
        x if isinstance(x, Data) else Data(x, y, weights),
        degree=degree,
        lower=lower,
        upper=upper,
        shape=shape,
        preserve_mass=preserve_mass,
        domain=domain,
        constraint=constraint,
        elevation=elevation,
        conditions=conditions,
        weight=weight,
        knots=knots,
        pieces=pieces,
        continuity=continuity,
        smoothing=smoothing,
    )
    named = resolve(problem, backend, formulation=settings.get("formulation")).backend.name
    answer = solve(problem, named, **settings)
    warn_unless_optimal(answer)
    return answer


def fitting_problem(data: Data, constraint: str | None = None, **fields: Any) -> Problem:
    """The Problem with these fields, under the tightest constraint unless one is named."""
    if constraint is None:
        bounded = fields["lower"] is not None or fields["upper"] is not None
        exact = "cone" if data.dimension == 1 else "sos" if bounded else "linear"
        constraint = "linear" if fields["elevation"] else exact
    return Problem(data, constraint=constraint, **fields)
