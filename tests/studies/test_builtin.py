"""The built-in studies ask what they say that they ask, and the quick one answers."""

import subprocess
import sys
from functools import cache

import pandas as pd
import pytest

import bernbench as bb
from bernbench.backends.registry import matching
from bernbench.studies.planning.plan import plan_study
from bernbench.studies.planning.study import builtin_studies, find_study

NAMES = [
    "conditioning",
    "layers",
    "paper",
    "precision",
    "quick",
    "rates",
    "scale",
    "shapes",
    "simplex",
    "solvers",
]


@cache
def planned(name):
    plan = plan_study(find_study(name))
    assert all("takes no tolerance" in reason for reason in plan.dropped)
    problem = "target", "dimension", "degree", "constraint", "elevation", "preserve_mass", "shape"
    method = "backend", "basis", "objective", "tolerance", "options"
    return pd.DataFrame(
        {key: getattr(a.problem, key) for key in problem}
        | {"conditions": a.problem.columns()["conditions"]}
        | {key: getattr(a.method, key) for key in method}
        for a in plan.attempts
    )


def test_each_study_has_its_name_and_a_description():
    studies = builtin_studies()
    assert sorted(studies) == NAMES
    assert all(study.name == name and study.description for name, study in studies.items())


@pytest.mark.parametrize("name", NAMES)
def test_no_study_depends_on_a_default_form(name):
    for sweep in find_study(name).sweeps:
        outside = [backend for backend in sweep.backend if not backend.startswith(("kkt:", "auto"))]
        assert not outside or (all(sweep.basis) and all(sweep.objective))


def test_paper_has_every_curve_of_the_paper():
    plan = planned("paper")
    curves = plan.groupby(["target", "constraint", "elevation", "backend"]).degree.agg(set)
    for target in ("f0", "f1", "f2", "f3"):
        wanted = [("cone", 0, "cvxpy:scs"), ("cone", 0, "kkt:exchange")]
        wanted += [("linear", e, f"kkt:{k}") for e in (0, 10) for k in ("active-set", "enumerate")]
        baselines = "projection", "bernstein-operator", "p1", "cpcd"
        wanted += [("linear", 0, f"baseline:{name}") for name in baselines]
        assert all(curves[target, *curve] == set(range(1, 17)) for curve in wanted)
    for target in ("g0", "g1", "g2"):
        for backend in ("kkt:active-set", "kkt:enumerate", "cvxpy:osqp"):
            assert curves[target, "linear", 0, backend] == set(range(1, 7))
    scs = plan[plan.backend == "cvxpy:scs"]
    assert {*scs.basis, *scs.objective} == {"monomial", "quadratic"}


def test_conditioning_crosses_every_basis_with_every_objective_to_degree_60():
    plan = planned("conditioning")
    top = plan[plan.backend == "direct:clarabel"].groupby(["constraint", "basis", "objective"])
    assert list(top.degree.max()) == [60] * (2 * 4 * 3)


def test_layers_gives_every_layer_the_same_attempts():
    plan = planned("layers").astype(object).fillna("default")
    plan[["layer", "backend"]] = plan.backend.str.split(":", expand=True)
    layers = plan.groupby([column for column in plan if column != "layer"]).layer.agg(frozenset)
    assert set(layers) == {frozenset({"direct", "cvxpy", "pyomo"})}
    assert set(plan.tolerance) == {"default", 1e-9}


def test_precision_takes_every_outside_route_down_one_ladder():
    plan = planned("precision").dropna(subset="basis")
    ladders = plan.groupby(["constraint", "degree", "backend", "basis"]).tolerance.agg(tuple)
    assert set(ladders) == {(1e-2, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12)}


def test_solvers_gives_every_available_solver_three_degrees_at_its_defaults():
    plan = planned("solvers")
    assert find_study("solvers").diagnose
    plan = plan[plan.tolerance.isna() & plan.options.isna() & (plan.constraint != "sos")]
    assert {backend.name for backend in matching("direct:*")} <= set(plan.backend)
    kinds = ["constraint", "dimension", "preserve_mass", "basis"]
    degrees = plan[plan.backend == "direct:clarabel"].groupby(kinds).degree.nunique()
    assert list(degrees) == [3] * 5


def test_solvers_climbs_to_degree_200_through_one_layer_for_each_form():
    plan = planned("solvers").dropna(subset="tolerance")
    tops = plan[plan.backend == "direct:clarabel"].groupby(["constraint", "dimension"]).degree.max()
    assert tops["linear", 1] == 200 and len(tops) == 4
    ways = [plan.backend.str.partition(":")[2], plan.constraint, plan.objective]
    assert set(plan.groupby(ways).backend.nunique()) == {1}


def test_shapes_gives_each_route_the_same_problems_with_and_without_a_shape():
    plan = planned("shapes").fillna({"shape": "", "basis": ""})
    plan = plan[plan.conditions.fillna("") == ""]
    shapes = plan.groupby(["target", "degree", "constraint", "backend", "basis"])["shape"]
    assert set(shapes.agg(tuple)) == {("", "increasing", "increasing convex")}


def test_simplex_has_both_shapes_with_and_without_mass_and_elevation():
    plan = planned("simplex")
    assert set(plan.dimension) == {2, 3}
    assert plan.groupby(["dimension", "preserve_mass", plan.elevation > 0]).ngroups == 8


def test_simplex_sets_each_sos_optimum_beside_the_linear_one_and_crosses_its_sdps():
    plan = planned("simplex")
    posed = plan.groupby("backend").apply(
        lambda rows: {*zip(rows.target, rows.degree, strict=True)}, include_groups=False
    )
    assert posed["kkt:interior"] == posed["baseline:projection"] <= posed["kkt:active-set"]
    sdps = plan[plan.constraint == "sos"].groupby(["backend", "basis", "objective"]).size()
    assert list(sdps) == [16] * (3 * 3 * 2)


@pytest.mark.slow
def test_quick_shows_the_plateau_and_its_cure(tmp_path):
    command = [sys.executable, "-m", "bernbench", "run", "quick", "--jobs", "1"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "warning" not in done.stderr.lower()
    folder = tmp_path / "results" / "quick"
    table = bb.load_results(folder)

    five = {"linear QP", "mass-preserving QP", "simplex QP"}
    five |= {"monomial cone SDP", "Bernstein cone SDP"}
    assert five <= set(table.formulation)
    assert {name.split(":")[0] for name in table.backend} == {"cvxpy", "pyomo", "direct", "kkt"}
    assert set(table.verdict[table.backend.str.startswith("kkt:")]) == {"accurate"}
    assert not table.verdict.isin(["crashed", "unsupported", "unavailable", ""]).any()

    late = table[(table.target == "f0") & (table.constraint == "cone") & (table.degree >= 12)]
    plateau = late[(late.backend == "cvxpy:scs") & (late.basis == "monomial")]
    cure = late[(late.basis == "chebyshev") & (late.objective == "norm")]
    assert late.reference_error.max() < 1e-7
    assert plateau.l2_error.min() > 1e-4
    assert set(cure.verdict) == {"accurate"}

    missed = table[table.verdict != "accurate"]
    assert (missed.cause == "unknown").mean() <= 0.05 and "" not in set(table.cause)
    assert set(missed.cause[missed.backend == "direct:osqp"]) == {"tolerance"}

    page = (folder / "report.html").read_text("utf-8")
    sections = "causes", "verdicts", "error", "distance", "conditioning", "speed", "layers"
    assert all(f'<section id="{name}">' in page for name in sections)
    opening = (folder / "figures" / "plateau-f0-cone.svg").read_text("utf-8")
    assert "stalled: scs, monomial" in opening and "cured: scs, chebyshev" in opening
    assert "scs stalls at an error of" in page.partition('<section id="league">')[0]
