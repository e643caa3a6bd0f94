"""What a curve does beyond its domain, and what a curve's file may hold."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bernbench as bb

pytestmark = pytest.mark.filterwarnings("error")
RELEASED = Path(__file__).parent / "released" / "curves"
X = np.linspace(1, 3, 9)
NAN = np.nan


@pytest.fixture(params=[None, 3], ids=["polynomial", "spline"], scope="module")
def square(request):
    """x² on [1, 3]."""
    return bb.fit(X, X**2, 2, pieces=request.param, shape="increasing").polynomial


@pytest.mark.parametrize(
    ("outside", "below", "above"),
    [("constant", 1, 9), ("linear", -3, 15), ("nan", NAN, NAN), ("polynomial", 1, 16)],
)
def test_values_outside(square, outside, below, above):
    found = square([[-1, 1, 2], [3, 4, NAN]], outside=outside)
    assert_allclose(found, [[below, 1, 4], [9, above, NAN]], rtol=1e-11)
    assert np.ndim(square(4, outside=outside)) == 0


def test_an_error_names_the_first_point_outside(square):
    assert square(np.nextafter(3, 4), outside="error") == pytest.approx(9, rel=1e-12, abs=0)
    for x in (3.5, np.inf):
        with pytest.raises(bb.InvalidProblem, match=f"does not reach .{x}"):
            square([2, NAN, x], outside="error")
    with pytest.raises(bb.InvalidProblem, match="Did you mean 'constant'"):
        square(2, outside="const")
    with pytest.raises(bb.InvalidProblem, match="where the curve is called"):
        bb.fit(X, X, 1, outside="constant")


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("outside", "below", "above"), [("constant", 1, 3), ("linear", -1, 4), ("nan", NAN, NAN)]
)
def test_the_inverse_outside(sign, outside, below, above):
    q = bb.Polynomial([0, 0, sign], "power", (1, 3))
    found = q.inverse(sign * np.array([-3, 4, 15, NAN]), outside=outside)
    assert_allclose(found, [below, 2, above, NAN], rtol=1e-13)


def test_a_flat_tangent_reaches_no_other_value():
    assert_allclose(bb.Polynomial([0, 0, 1]).inverse([-1, 3], outside="linear"), [NAN, 2])


def test_a_date_that_is_not_reached_is_no_time():
    q = bb.fit(["2024-01-01", "2024-01-03"], [0, 2], 1).polynomial
    assert np.isnat(q.inverse([1, 5], outside="nan")).tolist() == [False, True]
    assert q("2024-01-05", outside="constant") == pytest.approx(2, rel=1e-10, abs=0)


def test_outside_a_simplex_or_a_mesh():
    plane = bb.Polynomial([0, 1, 1], "power", [(0, 0), (1, 0), (0, 1)])
    field = bb.load_polynomial(RELEASED / "mesh-1.json")
    assert_allclose(plane([0.25, 0.75], 0.5, outside="nan"), [0.75, NAN])
    for q in (plane, field):
        with pytest.raises(bb.InvalidProblem, match=r"\(7(.0)?, 0.5\)"):
            q([0.25, 7], 0.5, outside="error")
    with pytest.raises(bb.Unsupported, match="on an interval"):
        plane(0, 0, outside="linear")


@pytest.mark.parametrize(
    "asked", [{"lower": 0}, {"shape": "convex", "pieces": 2}, {"conditions": "q' >= 0"}]
)
@pytest.mark.parametrize("backend", ["auto", "direct:clarabel"])
def test_a_constrained_curve_warns_outside_wherever_it_has_been(asked, backend, tmp_path):
    q = bb.fit(X, X**2, 2, backend=backend, **asked).polynomial
    q.save(path := tmp_path / "q.json")
    for same in (q, bb.load_polynomial(path), pickle.loads(pickle.dumps(q))):
        assert same(X).tolist() == q(X).tolist()
        with pytest.warns(bb.AccuracyWarning, match="outside its domain") as caught:
            assert same(3.01) == q(3.01, outside="polynomial")
        assert caught[0].filename == __file__


def test_other_curves_and_points_of_no_weight_give_no_warning():
    for asked in ({}, {"conditions": "q(1) = 1; q(2) <= 5"}):
        assert bb.fit(X, X**2, 2, **asked).polynomial(4) == pytest.approx(16, rel=1e-10, abs=0)
    answer = bb.fit([0, 1, 9], [0, 1, 0], 1, weights=[1, 1, 0], lower=-1, domain=(0, 1))
    assert_allclose(answer.residuals, [0, 0, -9], rtol=0, atol=1e-12)


def test_a_saved_curve_that_is_marked_as_constrained_warns():
    with pytest.warns(bb.AccuracyWarning, match="outside its domain"):
        assert bb.load_polynomial(RELEASED / "constrained-1.json")(-1) == -1


@pytest.mark.parametrize(
    ("kind", "change", "message"),
    [
        ("polynomial", {"degree": 20_000, "coefficients": [1] * 20_001}, "limit of 1,000"),
        ("polynomial", {"vertices": np.eye(14, 13).tolist()}, "limit of 12"),
        ("polynomial", {"coefficients": [1] * 5151, "degree": 100}, "limit of 5,000"),
        ("spline", {"degree": 21}, "limit of 20"),
        ("spline", {"knots": list(range(2000))}, "limit of 1,300"),
        ("mesh", {"degree": 900}, "limit of 8"),
        ("spline", {"basis": "legendre"}, "basis"),
        ("spline", {"knots": [NAN]}, "out of order"),
        ("spline", {"vertices": np.eye(3, 2).tolist()}, "differ in dimension"),
        ("mesh", {"vertices": [0, 1]}, "differ in dimension"),
        ("polynomial", {"dates": "sometimes"}, "true or false"),
    ],
)
def test_an_oversized_or_damaged_file_is_refused(kind, change, message, tmp_path):
    stored = json.loads((RELEASED / f"{kind}-1.json").read_text())
    (path := tmp_path / "q.json").write_text(json.dumps(stored | change))
    with pytest.raises(bb.InvalidProblem, match=message):
        bb.load_polynomial(path)


@pytest.mark.parametrize("kind", ["polynomial", "spline", "mesh"])
def test_no_entry_of_a_file_gives_another_error_than_ours(kind, tmp_path):
    stored = json.loads((RELEASED / f"{kind}-1.json").read_text())
    for key in stored:
        for value in (None, "text", -7, 10**400, [[1, [2]]], {"a": 1}):
            (path := tmp_path / "q.json").write_text(json.dumps(stored | {key: value}))
            with pytest.raises(bb.InvalidProblem, match=r"q\.json"):
                bb.load_polynomial(path)


def test_a_curve_that_could_not_be_read_is_not_saved(tmp_path):
    with pytest.raises(bb.InvalidProblem, match="limit of 1,000"):
        bb.Polynomial(np.ones(1002), "legendre").save(tmp_path / "q.json")
    assert not list(tmp_path.iterdir())
