"""``bb.Regressor``, by scikit-learn's own checks and as users call it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_val_predict
from sklearn.utils.estimator_checks import check_estimator

import bernbench as bb

FLAT_X = {"check_fit1d": "A flat X is taken as one column, as IsotonicRegression takes it."}
ONE_COLUMN_FAILS = {
    **FLAT_X,
    **dict.fromkeys(
        [
            "check_dict_unchanged",
            "check_dont_overwrite_parameters",
            "check_dtype_object",
            "check_estimator_sparse_array",
            "check_f_contiguous_array_estimator",
            "check_fit2d_1feature",
            "check_fit2d_1sample",
            "check_fit2d_predict1d",
            "check_methods_sample_order_invariance",
            "check_methods_subset_invariance",
            "check_n_features_in",
            "check_n_features_in_after_fitting",
            "check_regressors_no_decision_function",
        ],
        "The check makes X flat, as the tag one_d_array asks, and then itself needs two axes.",
    ),
    **dict.fromkeys(
        [
            "check_estimators_nan_inf",
            "check_sample_weight_equivalence_on_dense_data",
            "check_sample_weights_not_overwritten",
            "check_sample_weights_shape",
        ],
        "The check gives several columns in spite of that tag.",
    ),
}
IN_A_SIMPLEX_FAILS = {
    **FLAT_X,
    "check_fit2d_predict1d": FLAT_X["check_fit1d"],
    "check_sample_weight_equivalence_on_dense_data": "Its 30 columns are above the limit of 12.",
    "check_dtype_object": "A cell that is no number is a ValueError that names its row.",
    "check_fit2d_1sample": "The message counts points, where the check looks for 'sample'.",
}


class InASimplex(bb.Regressor):
    """It has a domain that holds the checks' points, so that they can use all their columns."""

    def fit(self, X, y, sample_weight=None):
        count = self._columns(X, reset=True).shape[1]
        self.domain = 1e4 * count * np.eye(count + 1, count, -1) - 1e3
        try:
            return super().fit(X, y, sample_weight)
        finally:
            self.domain = None

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array = tags.regressor_tags.poor_score = False
        return tags


@pytest.mark.parametrize(
    ("model", "expected"),
    [(bb.Regressor(degree=1), ONE_COLUMN_FAILS), (InASimplex(degree=1), IN_A_SIMPLEX_FAILS)],
    ids=["one column", "in a simplex"],
)
def test_scikit_learns_estimator_checks(model, expected):
    results = check_estimator(model, expected_failed_checks=expected, on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 2 * len(expected)


def test_two_ordinary_columns_are_told_what_is_needed():
    table = np.random.default_rng(0).normal(size=(30, 2))
    with pytest.raises(bb.InvalidProblem, match=r"X has 2 columns.*to one.*3 vertices"):
        bb.Regressor().fit(table, table[:, 0])
    model = bb.Regressor(1, domain=[(-9, -9), (40, -9), (-9, 40)]).fit(table, table @ [1, 2])
    assert model.predict([[1, 1]]) == pytest.approx([3], rel=1e-12, abs=0)


@pytest.mark.parametrize(
    "x",
    [
        pd.Series([1, 2, 3, None], dtype="Int64"),
        pd.Series([1, 2, 3, np.inf]),
        pd.Series(["2024-01-01", "2024-01-02", "2024-01-03", None]),
        pd.to_datetime(pd.Series(["2024-01-01", "2024-01-02", "2024-01-03", None]), utc=True),
    ],
)
def test_predict_names_a_row_that_is_missing(x):
    model = bb.Regressor(1).fit(x.to_frame("x")[:3], [2, 4, 6])
    assert_allclose(model.predict(x.to_frame("x")[:3]), [2, 4, 6], rtol=1e-10)
    with pytest.raises(bb.InvalidProblem, match="row 3"):
        model.predict(x.to_frame("x"))


def test_outside_and_smoothing_reach_the_curve():
    x = np.arange(6.0)
    model = bb.Regressor(pieces=9, lower=0, smoothing="auto", outside="constant")
    assert_allclose(cross_val_predict(model, x, x + 1, cv=3), [3, 3, 3, 4, 4, 4], rtol=1e-8)
    assert model.fit(x, x + 1).smoothing_ > 0
    with pytest.warns(bb.AccuracyWarning, match="outside its domain"):
        model.set_params(outside=None).predict([7.0])
    with pytest.raises(bb.InvalidProblem, match="Unknown outside"):
        model.set_params(outside="clip").fit(x, x)
