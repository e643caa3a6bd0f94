"""Array layouts, ``out``, threads, and every error."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from limiter.oracle import hard_cells

import bernbench as bb

MANY = 100_000


@pytest.fixture(params=[0, 1], ids=["plain", "elevated"])
def limiter(request):
    return bb.Limiter(2, 3, elevation=request.param)


@pytest.fixture
def cells():
    return hard_cells("random", 2, 3, 24, False, True)[0] + 0.01


@pytest.mark.parametrize(
    "arrange",
    [
        np.asfortranarray,
        lambda c: np.repeat(c, 2, axis=1)[:, ::2],
        lambda c: c[::-1].copy()[::-1],
        lambda c: c.astype(">f8"),
        lambda c: c.astype(np.float32),
        lambda c: np.ceil(4 * c).astype(np.int8),
        lambda c: np.broadcast_to(c[0], c.shape),
        lambda c: np.frombuffer(b"." + c.tobytes(), offset=1).reshape(c.shape),
        lambda c: c.tolist(),
    ],
)
def test_any_layout_and_type_gives_float64(limiter, cells, arrange):
    given = arrange(cells)
    plain = np.array(given, dtype=float, order="C")
    found = limiter(given)
    assert found.dtype == np.float64
    assert np.array_equal(found, limiter(plain))
    assert np.array_equal(given, plain)


def test_leading_axes_are_kept(limiter, cells):
    expected = limiter(cells)
    assert np.array_equal(limiter(cells[3]), expected[3])
    assert limiter(cells[:0], lower=np.zeros(0)).shape == (0, 10)
    grid = cells.reshape(4, 6, 10).swapaxes(0, 1)
    outcome = limiter.apply(grid, out=grid, lower=np.zeros((6, 4)))
    assert outcome.coefficients is grid and outcome.limited.shape == (6, 4)
    assert np.array_equal(cells, expected)


def test_out_may_be_the_input_a_view_or_overlap_it(limiter, cells):
    expected = limiter(cells)
    for work in (cells.copy(), np.asfortranarray(cells)):
        assert limiter(work, out=work) is work
        assert np.array_equal(work, expected)
    wide = np.full((24, 20), 7.0)
    limiter(cells, out=wide[:, ::2])
    assert np.array_equal(wide[:, ::2], expected) and (wide[:, 1::2] == 7).all()
    backwards = cells.copy()
    assert np.array_equal(limiter(backwards, out=backwards[::-1]), expected)


def test_overlap_across_blocks():
    cells = hard_cells("random", 2, 3, MANY, False, True)[0]
    limiter = bb.Limiter(2, 3)
    expected = limiter(cells[:-1])
    assert np.array_equal(limiter(cells[:-1], out=cells[1:]), expected)


def test_bounds_may_live_in_out(limiter, cells):
    out = np.full(cells.shape, -0.25)
    assert np.array_equal(limiter(cells, out=out, lower=out[:, 0]), limiter(cells, lower=-0.25))


def test_bounds_are_copied_when_built_and_do_not_linger(cells):
    lower = np.zeros(len(cells))
    limiter = bb.Limiter(2, 3, lower=lower)
    lower[:] = -1
    assert np.array_equal(limiter(cells, lower=None), cells)
    assert limiter(cells).min() == 0


@pytest.mark.parametrize("elevation", [0, 1])
def test_threads_change_nothing(elevation):
    cells = hard_cells("random", 2, 3, MANY, False, True)[0] * 0.3
    upper = cells.mean(axis=1) + 0.5
    one, three = (bb.Limiter(2, 3, elevation=elevation, threads=count) for count in (1, 3))
    expected = one(cells, upper=upper)
    assert np.array_equal(one(cells[-9:], upper=upper[-9:]), expected[-9:])
    with ThreadPoolExecutor(2) as pool:
        for found in pool.map(lambda _: three(cells, upper=upper), range(2)):
            assert np.array_equal(found, expected)


def test_no_copy_of_the_cells_is_made():
    cells = np.tile(hard_cells("random", 2, 3, 1000, False, True)[0], (400, 1))
    limiter = bb.Limiter(2, 3, threads=1)
    limiter(cells[:1000])
    tracemalloc.start()
    limiter(cells, out=cells)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert cells.min() == 0 and peak < 4 * len(cells)


def test_a_limiter_can_be_pickled(limiter, cells):
    copy = pickle.loads(pickle.dumps(limiter))
    assert np.array_equal(copy(cells), limiter(cells))
    assert repr(copy).startswith("Limiter(dimension=2, degree=3, lower=0.0, upper=None,")


@pytest.mark.parametrize("basis", ["bernstein", "legendre"])
@pytest.mark.parametrize(
    ("value", "message"), [(np.nan, "NaN"), (np.inf, "infinity"), (-np.inf, "NaN"), (-99, "mean")]
)
def test_faulty_cells_are_named_and_nothing_is_written(basis, value, message):
    cells = np.random.default_rng(0).uniform(-0.1, 1, (MANY, 10))
    cells[:, 0] = 1
    cells[[7, MANY - 1], 0 if message == "mean" else 4] = value
    before, out = cells.copy(), np.zeros(cells.shape)
    for target in (cells, out):
        with pytest.raises(bb.InvalidProblem, match=f"{message}.* cells 7, {MANY - 1}") as caught:
            bb.Limiter(2, 3, basis=basis, threads=2)(cells, out=target)
        assert caught.value.cells.tolist() == [7, MANY - 1]
    assert cells.tobytes() == before.tobytes() and not out.any()


@pytest.mark.parametrize(
    ("low", "high"), [(np.nan, 9), (0, np.nan), (2, 1), (np.inf, np.inf), (-np.inf, -np.inf)]
)
def test_bad_per_cell_bounds_are_named(limiter, cells, low, high):
    lower, upper = np.zeros(24), np.full(24, 9.0)
    lower[5], upper[5], cells[5] = low, high, 1.5
    before = cells.copy()
    with pytest.raises(bb.InvalidProblem, match="bounds of cell 5:"):
        limiter(cells, out=cells, lower=lower, upper=upper)
    assert np.array_equal(cells, before)


def test_many_faults_make_a_short_message(limiter):
    with pytest.raises(bb.InvalidProblem, match=r"\(0, 0\), \(0, 1\).* and 992 more") as caught:
        limiter(np.full((10, 100, 10), -1.0))
    assert len(str(caught.value)) < 400 and len(caught.value.cells) == 1000


def test_rounding_of_the_mean_is_relative_to_the_cell():
    faint = np.array([-2e-20, 1e-20])
    with pytest.raises(bb.InvalidProblem, match="mean_tolerance"):
        bb.Limiter(1, 1)(faint)
    assert bb.Limiter(1, 1, mean_tolerance=1e-14)(faint).tolist() == [0, 0]
    single = np.array([-1, 0.9999999], dtype=np.float32)
    assert bb.Limiter(1, 1)(single).tolist() == [0, 0]
    with pytest.raises(bb.InvalidProblem, match="mean"):
        bb.Limiter(1, 1)(single.astype(float))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"coefficients": np.ones((3, 9))}, "has 10 numbers"),
        ({"coefficients": 1.0}, "has 10 numbers"),
        ({"coefficients": np.ones((3, 10), complex)}, "real numbers"),
        ({"coefficients": [[1.0], [1.0, 2.0]]}, "rectangular"),
        ({"coefficients": np.ma.masked_equal(np.eye(10), 1)}, "masked"),
        ({"out": np.ones((4, 10))}, "out has shape"),
        ({"out": np.ones((3, 10), np.float32)}, "float64"),
        ({"out": np.broadcast_to(1.0, (3, 10))}, "read-only"),
        ({"out": np.lib.stride_tricks.as_strided(np.ones(10), (3, 10), (0, 8))}, "share memory"),
        ({"out": [0.0]}, "NumPy array"),
        ({"lower": np.zeros(10)}, "one for each cell"),
        ({"lower": 2, "upper": 1}, "above upper"),
        ({"upper": np.nan}, "upper must be a number"),
    ],
)
def test_bad_calls(arguments, message):
    with pytest.raises(bb.InvalidProblem, match=message):
        bb.Limiter(2, 3)(**{"coefficients": np.ones((3, 10))} | arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dimension": 0}, "dimension must be 1 or more"),
        ({"degree": 2.5}, "whole number"),
        ({"elevation": -1}, "elevation must be 0 or more"),
        ({"dimension": 3, "degree": 200}, "above the limit"),
        ({"lower": "0"}, "real numbers"),
        ({"lower": np.inf}, "finite bound"),
        ({"upper": -1}, "above upper"),
        ({"preserve_mass": "no"}, "True or False"),
        ({"threads": 0}, "threads must be 1 or more"),
        ({"mean_tolerance": -1}, "0 or more"),
        ({"basis": "legendr"}, "Did you mean 'legendre'"),
        ({"basis": "nodal"}, "need points"),
        ({"basis": "legendre", "points": [0, 0.5, 1]}, "describe nodal values"),
        ({"dimension": 2, "basis": "classical-legendre"}, "interval only"),
        ({"points": [0, 1]}, "needs 3 points"),
        ({"points": [0, 1, 1]}, "do not determine"),
        ({"points": [0, np.nan, 1]}, "finite coordinates"),
        ({"points": [-1, 0, 1]}, "Point 0 lies outside"),
        ({"points": [0, 0.5, 1], "domain": [(0, 0), (1, 0), (0, 1)]}, "matching domain"),
    ],
)
def test_bad_limiters(arguments, message):
    with pytest.raises(bb.InvalidProblem, match=message):
        bb.Limiter(**{"dimension": 1, "degree": 2} | arguments)
