"""Users' models in a study, and ``bernbench audit``."""

import cvxpy as cp
import pytest

import bernbench as bb
from bernbench.cli import app
from bernbench.studies.planning.plan import plan_study

pytestmark = pytest.mark.slow

SCRIPT = """
import argparse
import cvxpy as cp
import pyomo.environ as pyo

argparse.ArgumentParser().parse_args()
x = cp.Variable(3, name="x")
problem = cp.Problem(cp.Maximize(7 - cp.sum_squares(x - [1, 2, 4])), [cp.sum(x) <= 1, x >= 0])

def plan():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(2, 5))
    model.cost = pyo.Objective(expr=3 * model.x + 1)
    return model

if __name__ == "__main__":
    raise SystemExit
"""


@pytest.fixture(autouse=True)
def script(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(SCRIPT)
    return tmp_path / "mine.py"


def run(study, out):
    return bb.run_study(study, out, jobs=1, report=False, progress=False)


def test_the_folder_repeats_a_study_of_models_without_their_script(script):
    t = cp.Variable()
    models = ["mine.py:problem", "mine.py:plan", {"own": cp.Problem(cp.Maximize(t), [t <= 4])}]
    first = run({"sweep": {"model": models, "backend": "direct:clarabel"}}, "out")
    script.unlink()
    for table in (first, run("out/study.toml", "again")):
        assert table.program.tolist() == ["mine-problem", "mine-plan", "own"]
        assert table.optimal_value.tolist() == [-7, 7, 4]
        assert table.verdict.tolist() == ["accurate"] * 3


def test_a_model_goes_to_every_layer_unless_told_otherwise():
    backends = plan_study(bb.Study.from_dict({"sweep": {"model": "mine.py"}})).backends
    assert {"cvxpy:osqp", "pyomo:highs", "direct:scs"} <= {*backends}
    assert not any(name.startswith("kkt:") for name in backends)


@pytest.mark.parametrize(
    ("source", "more", "message"),
    [
        ("mine.py:problme", "", "has no 'problme'. It has problem."),
        ("mine.py", "other = plan()", "the models problem and other"),
        ("mine.py:x", "", "Expected a cvxpy Problem, not Variable"),
        ("mine.py:problem", "1 / 0", "failed at line 18: ZeroDivisionError"),
        ("yours.py:problem", "", "does not exist"),
    ],
)
def test_mistakes_are_named(script, source, more, message):
    script.write_text(SCRIPT + more)
    with pytest.raises(bb.InvalidProblem, match=message):
        plan_study(bb.Study.from_dict({"sweep": {"model": source}}))


def command(capsys, *arguments):
    app(["audit", *arguments, "-j", "1"], standalone_mode=False)
    return capsys.readouterr().out


def test_the_command_prints_a_call_that_works(capsys):
    printed = command(capsys, "mine.py:plan", "--backend", "*:highs", "--backend", "direct:scs")
    assert "The true optimum is 7." in printed
    assert sorted(line.split()[0] for line in printed.split("\n\n")[1].splitlines()[1:]) == [
        *("direct:scs", "pyomo:highs")
    ]
    assert printed.splitlines()[-1] == 'SolverFactory("highs").solve(model)'


def test_the_command_names_the_conflict_in_a_file_and_keeps_the_report(tmp_path, capsys):
    (tmp_path / "plan.lp").write_text("max\n x\nst\n low: x >= 5\n high: x <= 3\nend\n")
    printed = command(capsys, "plan.lp", "--backend", "direct:highs", "--out", "kept")
    assert "low and high cannot all hold. The shortfall is 2" in printed
    call = printed.split("accurate call:\n")[1].splitlines()[0]
    assert eval(call).status == "infeasible"
    assert (tmp_path / "kept" / "report.html").is_file()


def test_a_study_finds_a_cause_in_the_model():
    pytest.importorskip("ecos")
    y = cp.Variable(3)
    rows = [cp.norm(y - 1) <= 1, (y <= 1e10).set_label("cap")]
    sweep = {"model": cp.Problem(cp.Minimize(y[0] + 2 * y[1] - y[2]), rows)}
    sweep |= {"backend": "cvxpy:ecos"}
    table = run({"sweep": sweep, "diagnose": True}, "out")
    assert (table.cause[0], "no-far-bounds" in table.remedy[0]) == ("formulation", True)


def test_an_ill_posed_program_is_counted_apart():
    # Minimise x subject to xy ≥ 1, which nears 0 only as y grows.
    ill = bb.Program(None, [1, 0], [[-1, 0], [0, 0], [0, -1]], [0, 2**0.5, 0], bb.Cones(psd=[2]))
    plain = bb.Program(c=[1], A=[[-1]], b=[-1], cones=bb.Cones(nonneg=1))
    table = run({"sweep": {"program": {"ill": ill, "plain": plain}}}, "out")
    assert table.judged_against.tolist() == ["ill-posed", "reference"]
    assert table.dimacs_1.notna().tolist() == [True, False]  # Only a cone has these errors.
    assert bb.league("out")[["accurate", "problems"]].values.tolist() == [[1, 1]]
    report = bb.write_report("out").with_suffix(".md").read_text()
    assert "1 ill-posed Program counted apart" in report
