"""What a fitted curve is used for, whether it is a polynomial or a spline."""

import datetime
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import bernbench as bb

X = np.linspace(-3, 7, 81)
Y = np.tanh(X - 2) + 0.05 * np.cos(37 * X)
KINDS = {
    "parabola": {"degree": 2},
    "bernstein": {"degree": 9, "constraint": "linear"},
    "degree 30": {"degree": 30},
    "spline": {"degree": 3, "pieces": 5},
    "lines with jumps": {"degree": 1, "pieces": 4, "continuity": -1},
}


@pytest.fixture(params=KINDS, scope="module")
def q(request):
    return bb.fit(X, Y, shape="increasing", **KINDS[request.param]).polynomial


def test_the_derivative_and_the_integral_agree_with_scipys(q):
    x, theirs = X[:-1] + 0.01, q.to_scipy() if q.degree < 30 else q.to_numpy()
    for order in (0, 1, 2, 40):
        expected = theirs.derivative(order)(x) if q.degree < 30 else theirs.deriv(order)(x)
        assert_allclose(q.derivative(order)(x), expected, rtol=1e-9, atol=1e-9)
    expected = quad(q, -1, 6.5, points=getattr(q, "knots", None), limit=200)[0]
    assert_allclose(q.integral([-1, 6.5], [6.5, -1]), [expected, -expected], rtol=1e-12)
    assert q.integral(-3, 7) == pytest.approx(q.integral(), abs=1e-13)


def test_the_inverse_undoes_it(q):
    y = q(X)
    assert_allclose(q(q.inverse(y)), y, rtol=0, atol=1e-9)
    assert q.inverse(y[40]) == pytest.approx(2, abs=1e-12) and np.isnan(q.inverse(np.nan))
    with pytest.raises(bb.InvalidProblem, match="does not reach 5"):
        q.inverse(5)


def test_only_a_monotone_curve_has_an_inverse():
    assert bb.Polynomial([3, -1], "power", (0, 2)).inverse(2.5) == pytest.approx(0.5, abs=1e-14)
    for powers, fault in ([0, -1e-3, 0, 1], "turns back"), ([2], "constant"):
        with pytest.raises(bb.InvalidProblem, match=fault):
            bb.Polynomial(powers, "power", (-1, 1)).inverse(0)


def test_a_saved_curve_is_the_same_to_the_bit(q, tmp_path):
    q.save(path := tmp_path / "q.json")
    again = bb.load_polynomial(path)
    assert type(again) is type(q) and again(X).tolist() == q(X).tolist()
    stored = json.loads(path.read_text())
    for change, message in [
        ({"version": 2}, "Upgrade"),
        ({"coefficients": [1.0]}, "damaged"),
        ({"format": "other"}, "not a whole saved curve"),
    ]:
        path.write_text(json.dumps(stored | change))
        with pytest.raises(bb.InvalidProblem, match=message):
            bb.load_polynomial(path)


def test_curves_of_format_1_still_load():
    folder = Path(__file__).parent / "released" / "curves"
    assert bb.load_polynomial(folder / "polynomial-1.json")("1970-01-03") == 1
    assert bb.load_polynomial(folder / "spline-1.json")(0.75) == 2
    assert bb.load_polynomial(folder / "mesh-1.json")(0.25, 0.5) == 2.25


def test_the_python_form_runs_and_is_a_target(q):
    text = q.expression()
    assert_allclose([eval(text, {"x": x}) for x in X], q(X), rtol=0, atol=1e-11)
    assert_allclose(
        bb.Problem(text, 0, domain=(-3, 7)).evaluate(X + 1e-3)[:-1],
        q(X[:-1] + 1e-3),
        rtol=0,
        atol=1e-11,
    )


@pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")
def test_the_c_form_compiles_with_no_library(q, tmp_path):
    source = f"""#include <stdio.h>
    int main(void) {{
        double x;
        while (scanf("%lf", &x) == 1) printf("%.17g\\n", {q.expression("c")});
    }}"""
    subprocess.run(
        ["cc", "-Werror", "-xc", "-", "-o", tmp_path / "q"], input=source, text=True, check=True
    )
    printed = subprocess.check_output(
        [tmp_path / "q"], input=" ".join(map(repr, X.tolist())), text=True
    )
    assert_allclose(np.array(printed.split(), float), q(X), rtol=0, atol=1e-11)


def in_a_spreadsheet(formula, *cells):
    import formulas

    # A spreadsheet cuts each number that is typed to 15 digits.
    typed = re.sub(r"\d+\.\d+(E[-+]\d+)?", lambda found: f"{float(found[0]):.14E}", formula)
    return float(formulas.Parser().ast(typed)[1].compile()(*cells))


def test_the_spreadsheet_form_is_as_accurate_as_pythons(q):
    for x in (-3.0, 1.3, 6.9):
        # The C form of a polynomial is Python too, and like a spreadsheet's has no powers.
        expected = eval(q.expression("python" if isinstance(q, bb.Piecewise) else "c"), {"x": x})
        assert in_a_spreadsheet(q.expression("excel"), x) == pytest.approx(expected, abs=2e-15)


def test_a_spreadsheet_does_not_square_a_minus_sign():
    saddle = bb.Polynomial([0, 0, 0, -1, 0, 1], "monomial", [(0, 0), (1, 0), (0, 1)])
    assert in_a_spreadsheet(saddle.expression("excel"), 3.0, 2.0) == -5


DAYS = pd.date_range("2024-01-01", periods=5)


@pytest.mark.parametrize(
    "x",
    [DAYS, DAYS.to_numpy("M8[D]"), DAYS.to_series().dt.tz_localize("UTC"), DAYS.date, list(DAYS)],
)
def test_a_curve_of_dates_takes_dates(x, tmp_path):
    answer = bb.fit(x, [1, 3, 5, 7, 9], 1, conditions="q(2024-01-01) = 1", knots=["2024-01-03"])
    answer.polynomial.save(tmp_path / "q.json")
    q = bb.load_polynomial(tmp_path / "q.json")
    for noon in (
        "2024-01-02T12:00",
        np.datetime64("2024-01-02T12"),
        datetime.datetime(2024, 1, 2, 12),
    ):
        assert q(noon) == pytest.approx(4, abs=1e-10)
    assert_allclose([*q(x), *q.derivative()(x)], [1, 3, 5, 7, 9, *[2] * 5], rtol=1e-10)
    assert abs(q.inverse(4) - np.datetime64("2024-01-02T12")) <= np.timedelta64(1, "us")
    assert q.integral(DAYS[0], DAYS[1]) == pytest.approx(2, abs=1e-10)
    assert in_a_spreadsheet(q.expression("excel"), 45293.0) == pytest.approx(3, abs=1e-9)


@pytest.mark.parametrize(("pieces", "hours"), [(None, 24), (2, 24), (None, 90)])
def test_a_spreadsheet_takes_a_time_or_a_duration_in_days(pieces, hours, tmp_path):
    rows = [f"{hour}:00:00,{(hour / 12) ** 3}" for hour in range(3, hours, 3)]
    (table := tmp_path / "day.csv").write_text("\n".join(["time,y", *rows]))
    formula = bb.fit(bb.read_data(table), 3, pieces=pieces).polynomial.expression("excel")
    for cell, expected in (0.25, 0.125), (0.75, 3.375), (1.0, 8), (25569.25, 0.125):
        assert in_a_spreadsheet(formula, cell) == pytest.approx(expected, abs=1e-12)


def test_a_curve_of_numbers_refuses_a_date():
    with pytest.raises(bb.InvalidProblem, match="not fitted to dates"):
        bb.Polynomial([0, 1])(np.datetime64("2024-01-01"))


def test_residuals_are_in_the_order_given_and_nan_may_have_the_weight_0():
    answer = bb.fit([2, np.nan, 0, 1, 5], [2, 7, 0, 4, np.nan], 1, weights=[1, 0, 1, 1, 0])
    assert_allclose(answer.residuals, [-1, np.nan, -1, 2, np.nan], rtol=1e-14)
    assert bb.judge(answer).verdict == "accurate"
    with pytest.raises(bb.Unsupported, match="Only a fit to data"):
        _ = bb.solve(bb.Problem("x", 1)).residuals


def test_data_and_powers_go_back_in():
    q = bb.fit(bb.Data(X, Y), 3).polynomial
    for same in (
        bb.Polynomial(q.coefficients(), domain=(-3, 7)),
        bb.Polynomial(q.coefficients("power").tolist(), "power", q.domain),
    ):
        assert_allclose(same(X), q(X), rtol=0, atol=1e-14)
    assert type(q.coefficients() * 2) is np.ndarray


def test_grid_search_chooses_the_degree_and_the_pieces():
    from sklearn.model_selection import GridSearchCV, KFold

    model = bb.Regressor(shape="increasing", domain=(-3, 7))
    folds = KFold(3, shuffle=True, random_state=0)
    search = GridSearchCV(model, {"degree": [1, 2], "pieces": [None, 8]}, cv=folds)
    search.fit(pd.DataFrame({"dose": X}), Y)
    assert search.best_params_["pieces"] == 8 and search.best_score_ > 0.99
    assert np.diff(search.predict(pd.DataFrame({"dose": X}))).min() > -1e-10
