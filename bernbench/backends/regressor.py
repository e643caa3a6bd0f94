"""``bb.Regressor``: ``bb.fit`` as an estimator for scikit-learn."""

from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy.sparse import issparse

from bernbench.backends.fit import fit
from bernbench.bases.curves.curve import OUTSIDE
from bernbench.bases.domain import Domain
from bernbench.errors import InvalidProblem, Unavailable
from bernbench.inputs import choice, some
from bernbench.targets.data import Data

if find_spec("sklearn"):
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data
else:  # The name must still import, for ``from bernbench import *``.
    BaseEstimator, RegressorMixin = type("BaseEstimator", (), {}), type("RegressorMixin", (), {})


class Regressor(RegressorMixin, BaseEstimator):
    """A constrained polynomial or spline, whose degree or pieces ``GridSearchCV`` can choose.

    X has one column. Several are the coordinates of points in a simplex, which is the unit one
    unless ``domain`` gives its vertices; it is no additive model. The constraints hold on the
    domain only, so in cross-validation give ``outside``, or a ``domain`` that holds every point.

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
        smoothing: The λ of ``bb.fit``, or "auto".
        outside: What ``predict`` gives beyond the domain: "constant", "linear", "nan", "error" or
            "polynomial". By default the polynomial goes on, with a warning if it is constrained.

    Attributes:
        answer_: What ``bb.fit`` returned.
        polynomial_: Its curve.
        smoothing_: The λ that was used, or None.

    Raises:
        Unavailable: If scikit-learn is not installed.

    Examples:
        >>> import bernbench as bb
        >>> model = bb.Regressor(degree=1, shape="increasing").fit([[0], [1], [2]], [3, 2, 1])
        >>> model.predict([[1]]).round(6).tolist()
        [2.0]
    """

    smoothing: float | str | None = None  # A pickle of 0.3.0 has neither of these.
    outside: str | None = None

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
        smoothing: float | str | None = None,
        outside: str | None = None,
    ) -> None:
        if not hasattr(self, "get_params"):
            raise Unavailable("bb.Regressor needs scikit-learn. Run: pip install scikit-learn")
        self.degree, self.lower, self.upper, self.shape = degree, lower, upper, shape
        self.preserve_mass, self.domain, self.constraint = preserve_mass, domain, constraint
        self.elevation, self.conditions, self.weight = elevation, conditions, weight
        self.knots, self.pieces, self.continuity = knots, pieces, continuity
        self.backend, self.tolerance, self.time_limit = backend, tolerance, time_limit
        self.smoothing, self.outside = smoothing, outside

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
        settings = self.get_params()
        if (outside := settings.pop("outside")) is not None:
            choice("outside", outside, OUTSIDE)
        if y is None:
            raise InvalidProblem("bb.Regressor requires y to be passed, but the target y is None.")
        points = self._columns(X, reset=True)
        data = Data(points, column_or_1d(y, warn=True), sample_weight)
        self._check_columns(data)
        answer = fit(data, **settings)
        if answer.polynomial is None:
            raise InvalidProblem(f"The fit ended as {answer.status}. {answer.message}")
        self.answer_, self.polynomial_ = answer, answer.polynomial
        self.smoothing_ = answer.smoothing
        return self

    def predict(self, X: Any) -> Any:
        """The curve's values.

        Args:
            X: Points, as in ``fit``.

        Returns:
            A value for each.

        Raises:
            InvalidProblem: If a point is NaN or infinite.
        """
        check_is_fitted(self)
        columns = [self.polynomial_.as_numbers(c) for c in self._columns(X, reset=False).T]
        if (rows := np.flatnonzero(~np.isfinite(columns).all(axis=0))).size:
            raise InvalidProblem(
                f"X is NaN, missing or infinite in {some('row', rows.tolist())} (counting from 0). "
                "Correct those rows, or leave them out."
            )
        return self.polynomial_(*columns, outside=self.outside)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array = True
        tags.regressor_tags.poor_score = True  # On scikit-learn's own test, which has ten columns.
        return tags

    def _columns(self, X: Any, reset: bool) -> Any:
        """X as a table. scikit-learn checks its names and shape, and leaves its dates alone."""
        rules = {"dtype": None, "ensure_all_finite": False}
        is_flat = not issparse(X) and np.asarray(X).ndim == 1
        return validate_data(self, np.asarray(X)[:, None] if is_flat else X, reset=reset, **rules)

    def _check_columns(self, data: Data) -> None:
        """Refuse several columns that were not meant as points of a simplex."""
        count = data.dimension
        if count == 1 or self.domain is not None:
            return
        counted = data.points if data.weights is None else data.points[:, data.weights > 0]
        if Domain.unit(count).excludes(counted).any():
            raise InvalidProblem(
                f"X has {count} columns, and bb.Regressor fits a curve to one. Choose it, as in "
                "X[:, [0]]. For one polynomial in all of them, with bounds but no shape, give as "
                f"domain the {count + 1} vertices of a simplex that holds every row."
            )
