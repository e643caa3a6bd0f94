"""Patterns of backends, and the formulation as an axis."""

import pytest
from studies.running.tools import run

import bernbench as bb
from bernbench.studies.planning.plan import plan_study

FORMULATIONS = """
import bernbench as bb

@bb.register_formulation("mine:louder", constraints={"linear"})
def louder(problem, basis, objective):
    plain = bb.formulate(problem, basis, objective)
    p = plain.program
    return bb.Program(p.P, p.c, 10 * p.A, 10 * p.b, p.cones, p.offset), plain.decode

@bb.register_formulation("mine:broken", constraints={"linear"})
def broken(problem, basis, objective):
    return 1 / 0
"""


def planned(**sweep):
    return plan_study(bb.Study("s", {"target": "f2", "degree": 4} | sweep))


def backends(plan):
    return [attempt.method.backend for attempt in plan.attempts]


def test_a_pattern_means_the_available_backends_that_take_the_problem():
    linear, cone = planned(backend="direct:*"), planned(backend="direct:*", constraint="cone")
    assert {"direct:osqp", "direct:highs", "direct:scs", "direct:clarabel"} <= {*backends(linear)}
    assert {*backends(cone)} - {"direct:mosek"} == {"direct:scs", "direct:clarabel"}
    known = {backend.name: backend for backend in bb.list_backends()}
    assert not any(known[name].unavailable() for name in backends(linear))
    assert backends(planned(backend="KKT:*", constraint="cone"))[0] == "kkt:exchange"


def test_the_resolved_study_lists_the_backends_and_plans_the_same_attempts():
    plan = planned(backend="direct:*", constraint=["linear", "cone"], options={"osqp": {"rho": 1}})
    text = plan.resolved.to_toml()
    assert "*" not in text and "direct:scs" in text
    assert plan_study(bb.Study.from_toml(text)).attempts == plan.attempts


def test_a_pattern_that_matches_nothing_is_an_error():
    with pytest.raises(bb.InvalidProblem, match=r"No available backend matches 'direct:z\*'"):
        planned(backend="direct:z*")


def test_a_tolerance_is_never_ignored():
    pytest.importorskip("quadprog")
    with pytest.raises(bb.InvalidProblem, match="qpsolvers:quadprog takes no tolerance"):
        planned(backend="qpsolvers:quadprog", tolerance=1e-9)
    plan = planned(backend="*:quadprog", tolerance=["default", 1e-9])
    assert {attempt.method.tolerance for attempt in plan.attempts} == {None}


def test_a_plugged_in_formulation_is_an_axis_and_fails_alone(tmp_path):
    (tmp_path / "forms.py").write_text(FORMULATIONS)
    (tmp_path / "s.toml").write_text(
        'plugins = ["forms.py"]\n[[sweep]]\ntarget = "f2"\ndegree = 4\ntolerance = 1e-10\n'
        'formulation = ["default", "mine:louder", "mine:broken"]\n'
        'backend = ["direct:clarabel", "kkt:active-set"]\n'
    )
    table = run(tmp_path / "s.toml", tmp_path / "out")
    assert table.formulation.tolist() == ["linear QP", "mine:louder", "mine:broken", "linear QP"]
    assert table.verdict.tolist() == ["accurate", "accurate", "failed", "accurate"]
    assert "The formulation mine:broken failed" in table.reason[2]
    assert 0 < table.formulate_time[1] < table.build_time[1]
    assert table.formulate_time.isna()[3]
    with bb.open_results(tmp_path / "out") as results:
        plain = bb.formulate(bb.Problem("f2", 4), table.basis[1], table.objective[1]).program
        assert (10 * plain.A != results.program(2).A).nnz == 0
    assert bb.export_attempt(tmp_path / "out", 2).is_file()

    (tmp_path / "forms.py").write_text(FORMULATIONS.replace("10 * p.A", "-p.A"))
    with pytest.warns(UserWarning, match="differs"):
        assert run(tmp_path / "s.toml", tmp_path / "out").verdict[1] != "accurate"


def test_a_formulation_from_a_script_reaches_the_workers(tmp_path):
    @bb.register_formulation("mine:same", constraints={"cone"})
    def same(problem, basis, objective):
        plain = bb.formulate(problem, basis, objective)
        return plain.program, plain.decode

    sweep = {"target": "f2", "degree": 4, "constraint": ["linear", "cone"], "tolerance": 1e-10}
    try:
        sweep |= {"backend": "direct:clarabel", "formulation": "mine:same"}
        table = run({"sweep": sweep}, tmp_path)
    finally:
        bb.unregister_formulation("mine:same")
    assert table[["constraint", "formulation", "verdict"]].to_numpy().tolist() == [
        ["cone", "mine:same", "accurate"]
    ]


def test_a_formulation_that_refuses_some_degrees_keeps_its_backends():
    @bb.register_formulation("mine:even", constraints={"linear"})
    def even(problem, basis, objective):
        if problem.degree % 2:
            raise bb.Unsupported("The degree must be even.")
        plain = bb.formulate(problem, basis, objective)
        return plain.program, plain.decode

    try:
        assert "direct:osqp" in backends(planned(backend="direct:*", formulation="mine:even"))
    finally:
        bb.unregister_formulation("mine:even")


def test_auto_does_not_ignore_a_named_formulation():
    plan = planned(constraint="cone", formulation=["default", "primal", "moment"])
    assert backends(plan) == ["kkt:exchange", "direct:clarabel", "direct:clarabel"]
    answer = bb.solve(bb.Problem("f2", 4, constraint="cone"), formulation="moment")
    assert (answer.backend, answer.formulation.name) == ("direct:clarabel", "moment")
