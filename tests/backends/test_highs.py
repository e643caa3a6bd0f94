"""HiGHS's failures name their cause, and its thread pool does not depend on what ran before."""

from concurrent.futures import ThreadPoolExecutor

import pytest

import bernbench as bb

pytestmark = pytest.mark.parametrize("backend", ["direct:highs", "cvxpy:highs", "pyomo:highs"])


def one_row(P=1.0, c=1.0, A=1.0, b=1.0, cone="nonneg"):
    return bb.Program([[P]], [c], [[A]], [b], bb.Cones(**{cone: 1}))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ({"P": -1.0}, "not convex: P[0, 0] is -1"),
        ({"b": -1e25}, "b has the entry -1e+25"),
        ({"b": 1e25, "cone": "zero"}, "b has the entry 1e+25"),
        ({"c": 1e25}, "c has the entry 1e+25"),
        ({"A": 1e16, "b": 1e40}, "A has the entry 1e+16"),
        ({"P": 1e16}, "P has the entry 1e+16"),
    ],
)
def test_a_failure_names_its_cause_and_no_other(backend, data, cause):
    raw = bb.solve_program(one_row(**data), backend)
    assert raw.status == "failed" and cause in raw.message
    assert raw.message.count("has the entry") + raw.message.count("not convex") == 1
    assert ("matrix" in raw.message) == (cause[0] in "AP")


def test_any_number_of_threads_in_any_order(backend):
    def solve(threads):
        options = {"threads": threads} if threads else {}
        return bb.solve_program(one_row(), backend, options=options).status

    counts = None, 1, 2, None, 2, 1, 3
    assert {*map(solve, counts)} == {"optimal"}
    with ThreadPoolExecutor(2) as pool:
        assert {*pool.map(solve, counts)} == {"optimal"}
