import math

import pytest

import bernbench as bb


def test_auto_picks_by_constraint():
    assert bb.solve(bb.Problem("f2", 4)).backend == "kkt:active-set"
    assert bb.solve(bb.Problem("f2", 4, constraint="cone"), "Auto").backend == "kkt:exchange"


def test_an_answer_records_its_route_and_times():
    answer = bb.solve(bb.Problem("f2", 4), "cvxpy:scs", basis="Legendre", tolerance=1e-7)
    assert (answer.basis, answer.polynomial.basis) == ("legendre", "legendre")
    assert answer.settings["eps_abs"] == 1e-7
    assert 0 < answer.times.build + answer.times.solve <= answer.times.total


def test_an_outside_answer_is_passed_on_untouched():
    answer = bb.solve(bb.Problem("f2", 12), "direct:osqp", basis="bernstein", tolerance=1e-2)
    assert (answer.polynomial.coefficients() == answer.raw.x[:13]).all()


def test_a_limit_keeps_the_last_iterate():
    answer = bb.solve(bb.Problem("f2", 12), "direct:clarabel", options={"max_iter": 2})
    assert answer.status == "iteration-limit"
    assert math.isfinite(answer.l2_error)


@pytest.mark.parametrize(
    ("constraint", "arguments", "error", "message"),
    [
        ("cone", {"backend": "direct:osqp"}, bb.Unsupported, "psd"),
        ("cone", {"backend": "kkt:active-set"}, bb.Unsupported, "kkt:exchange"),
        ("linear", {"backend": "kkt:exchange"}, bb.Unsupported, "kkt:active-set"),
        ("linear", {"backend": "direct:osqp", "objective": "norm"}, bb.Unsupported, "soc"),
        ("linear", {"backend": "cvxpy:clarbel"}, bb.InvalidProblem, "cvxpy:clarabel"),
        ("linear", {"basis": "bernstien"}, bb.InvalidProblem, "'bernstein'"),
        ("linear", {"tolerance": -1}, bb.InvalidProblem, "positive"),
        ("linear", {"options": {"speed": 1}}, bb.InvalidProblem, "speed"),
    ],
)
def test_refusals(constraint, arguments, error, message):
    with pytest.raises(error, match=message):
        bb.solve(bb.Problem("f0", 3, constraint=constraint), **arguments)


def test_a_target_is_not_a_problem():
    with pytest.raises(bb.InvalidProblem, match=r"bb\.Problem"):
        bb.solve("f0")
