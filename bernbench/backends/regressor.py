"""``bb.Regressor``: ``bb.fit`` as an estimator for scikit-learn."""

from importlib.util import find_spec
from typing import Any

import numpy as np

from bernbench.backends.fit import fit
from bernbench.errors import InvalidProblem, Unavailable

if find_spec("sklearn"):
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
else:  # The name must still import, for ``from bernbench import *``.
    BaseEstimator, RegressorMixin = type("BaseEstimator", (), {}), type("RegressorMixin", (), {})


class Regressor(RegressorMixin, BaseEstimator):
    """A constrained polynomial or spline, whose degree or pieces ``GridSearchCV`` can choose.

    X has one column, or on a simplex one for each coordinate. In cross-validation give ``domain``,
    or the constraints will not reach test points beyond the training ones.

    Args:
        degree: That of the polynomial, or of each piece.
        lower: The lower bound, or None.
        upper: The upper bound, or None.
        shape: "increasing", "decreasing", "convex", "concave", or a list of two.
        preserve_mass: Whether the curve keeps the weighted mean of y.
        domain: Where the constraints hold. By default the range of the training points.
        constraint: "cone", "sos" or "linear". By default the tightest.
        elevation: How far the degree is raised before coefficients are bounded.
        conditions: Texts such as "q(0) = 0", as for ``bb.Problem``.
        weight: An expression for the weight of the squared error, such as "1/f^2".
        knots: Where the pieces of a spline meet.
        pieces: In place of knots, the number of pieces.
        continuity: How many derivatives are continuous between pieces.
        backend: The solver, as for ``bb.solve``.
        tolerance: Its stopping tolerance.
        time_limit: Its seconds for one fit.

    Attributes:
        answer_: What ``bb.fit`` returned.
        polynomial_: Its curve.

    Raises:
        Unavailable: If scikit-learn is not installed.

    Examples:
        >>> import bernbench as bb
        >>> model = bb.Regressor(degree=1, shape="increasing").fit([[0], [1], [2]], [3, 2, 1])
        >>> model.predict([[1]]).round(6).tolist()
        [2.0]
    """

    def __init__(
        self,
        degree: int = 3,
        *,
        lower: float | None = None,
        upper: float | None = None,
        shape: Any = None,
        preserve_mass: bool = False,
        domain: Any = None,
        constraint: str | None = None,
        elevation: int = 0,
        conditions: Any = None,
        weight: Any = None,
        knots: Any = None,
        pieces: int | None = None,
        continuity: int | None = None,
        backend: str = "auto",
        tolerance: float | None = None,
        time_limit: float | None = None,
    ) -> None:
        if not hasattr(self, "get_params"):
            raise Unavailable("bb.Regressor needs scikit-learn. Run: pip install scikit-learn")
        self.degree, self.lower, self.upper, self.shape = degree, lower, upper, shape
        self.preserve_mass, self.domain, self.constraint = preserve_mass, domain, constraint
        self.elevation, self.conditions, self.weight = elevation, conditions, weight
        self.knots, self.pieces, self.continuity = knots, pieces, continuity
        self.backend, self.tolerance, self.time_limit = backend, tolerance, time_limit

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "Regressor":
        """Fit the curve.

        Args:
            X: The points, with shape (count, dimension) or (count,).
            y: The value at each.
            sample_weight: What multiplies each squared residual.

        Returns:
            The estimator itself.

        Raises:
            InvalidProblem: If the data are bad, or no curve meets the conditions.
        """
        points = self._columns(X, reset=True)
        answer = fit(points, y, weights=sample_weight, **self.get_params())
        if answer.polynomial is None:
            raise InvalidProblem(f"The fit ended as {answer.status}. {answer.message}")
        self.answer_, self.polynomial_ = answer, answer.polynomial
        return self

    def predict(self, X: Any) -> Any:
        """The curve's values.

        Args:
            X: Points, as in ``fit``.

        Returns:
            A value for each.
        """
        check_is_fitted(self)
        return self.polynomial_(*self._columns(X, reset=False).T)

    def _columns(self, X: Any, reset: bool) -> Any:
        """X as a table. scikit-learn checks its names and width, and leaves its dates alone."""
        table = np.asarray(X)[:, None] if np.ndim(X) == 1 else X
        return np.asarray(validate_data(self, table, reset=reset, skip_check_array=True))
