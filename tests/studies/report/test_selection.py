"""Plug-ins and highlighted routes are in every figure, and rivals have one line each."""

import shutil

import pytest
from studies.report.tools import attempt, on_program, rows_of

import bernbench as bb
from bernbench.studies.report.leagues import leagues
from bernbench.studies.report.ranking import rank
from bernbench.studies.report.sections import errors, plateau, precision, program_levels, speed
from bernbench.studies.report.selection import highlight, rivals

SOLVERS = "clarabel", "piqp", "osqp", "scs", "highs", "daqp", "proxqp"
# From best to worst, in time and in accuracy.
BACKENDS = [f"{layer}:{s}" for s in SOLVERS for layer in ("direct", "cvxpy")]
BACKENDS += ["cvxpy:ecos", "mine:slow"]


def figures(*sections):
    return [figure for s in sections for group in s.groups for figure in group.figures]


def routes(chart):
    return [line.key for line in chart.series if line.key]


@pytest.fixture(scope="module")
def programs():
    return rows_of(
        *(
            on_program(backend, name, 1e-12 * 2**place, total_time=0.1 * (1 + place))
            for place, backend in enumerate(BACKENDS)
            for name in "ab"
        )
    )


@pytest.mark.parametrize(
    ("pattern", "wanted"),
    [
        (None, []),
        (" ECOS ", ["cvxpy:ecos"]),
        ("cvxpy:clarabel", ["cvxpy:clarabel"]),
        (["*:ecos", "proxqp"], ["cvxpy:ecos", "direct:proxqp"]),
    ],
)
def test_each_figure_of_programs_has_the_plug_in_and_no_solver_twice(programs, pattern, wanted):
    rows = highlight(programs, pattern)
    sections = program_levels.section(rows, 1e-6), speed.section({"programs": rank(rows)}, 1e-6)
    charts = [program_levels.digits_chart(rows, leagues(rows)[0]), *figures(*sections)]
    assert len(charts) == 4
    for chart in charts:
        assert {"mine:slow", *wanted} <= {*routes(chart)}
        assert len({route.partition(":")[2] for route in routes(chart)}) == len(routes(chart)) == 7


def test_the_routes_of_a_lone_solver_are_compared():
    rows = rows_of(*(on_program("mine:a", "p", tolerance=t) for t in (1e-3, 1e-6)))
    assert rivals(list(rows.route), rows)[0] == list(rows.route)


def test_a_plugged_in_formulation_is_drawn_beside_the_plain_one():
    plain = [attempt(name, 2) for name in ("direct:osqp", "direct:scs")]
    rows = rows_of(*plain, attempt("direct:osqp", 2, formulation="mine:scaled"))
    assert rivals(list(rows.route), rows)[0] == list(rows.route)


def test_each_figure_of_problems_has_the_plug_in():
    backends = [*BACKENDS[:5], "mine:middling", *BACKENDS[5:-1]]
    rows = rows_of(
        *(
            attempt(backend, degree, 1e-12 * 10**place * rung, tolerance=rung * 1e-9)
            for place, backend in enumerate(backends)
            for degree in (2, 4, 6)
            for rung in (1, 2, 3)
        )
    )
    sections = [errors.error_section(rows), precision.section(rows, 1e-6)]
    sections.append(errors.distance_section(rows, {"linear QP": rank(rows)}, 1e-6))
    charts = [plateau.plateau(rows).picture, *figures(*sections)]
    assert {c.topic for c in charts} == {"plateau", "error", "widest-gap", "precision", "distance"}
    assert all(any(key.startswith("mine:") for key in routes(chart)) for chart in charts)


def test_a_pattern_that_matches_nothing_names_the_backends_and_writes_nothing(awkward, tmp_path):
    shutil.copy(awkward / "store.sqlite", tmp_path)
    with pytest.raises(bb.InvalidProblem, match=r"matches 'ospq'.*direct:osqp"):
        bb.write_report(tmp_path, highlight="ospq")
    assert not list(tmp_path.glob("report*"))
