"""Every solver is scored on the same problems, and every place that gives a score agrees."""

import re
import shutil
import sqlite3
from collections import defaultdict
from contextlib import closing

import numpy as np
import pytest
from studies.report.tools import attempt, on_program, rows_of, run

import bernbench as bb
from bernbench.studies.report.blocks import Section
from bernbench.studies.report.document import compose, read_rows
from bernbench.studies.report.drawing import Drawing
from bernbench.studies.report.leagues import leagues
from bernbench.studies.report.pages import render_html, render_latex, render_markdown
from bernbench.studies.report.sections.opening import opening
from bernbench.studies.report.styles import assign_styles
from bernbench.studies.report.terminal import summarize

SOLVERS = """
import bernbench as bb

def solver(name, misses=(), refuses=()):
    @bb.register_backend(name, cones={"nonneg"})
    def solve(program, settings):
        if program.c.size in refuses:
            raise bb.Unsupported("Not this size.")
        if program.c.size in misses:
            return bb.RawSolution("failed")
        return bb.solve_program(program, "direct:clarabel", tolerance=1e-11)

solver("t:right")
solver("t:patchy", misses=(2, 4, 5))
solver("t:picky", refuses=(3,))
"""
# For each kind of study: its rows, its headline, each solver's score, and the problems left out.
KINDS = {
    "all optima known": (
        "size IN (1, 2, 3) AND backend != 't:picky'",
        "t:right solved 3 of 3 Programs accurately.",
        {"t:right": (3, 3), "t:patchy": (2, 3)},
        0,
    ),
    "some optima unknown": (
        "size AND backend != 't:picky'",
        "t:right solved 3 of 3 Programs accurately, with 2 more left out.",
        {"t:right": (3, 3), "t:patchy": (2, 3)},
        2,
    ),
    "misses only where it is unknown": (
        "size IN (1, 4, 5)",
        "solved 1 of 1 Program accurately, with 2 more left out.",
        {"t:right": (1, 1), "t:patchy": (1, 1), "t:picky": (1, 1)},
        2,
    ),
    "no optimum known": (
        "size IN (4, 5)",
        "No solver can be scored",
        {"t:right": (0, 0), "t:patchy": (0, 0), "t:picky": (0, 0)},
        2,
    ),
    "a solver that refuses a degree": (
        "size IS NULL",
        "t:right stays accurate to degree 3, the highest tried.",
        {"t:right": (3, 3), "t:patchy": (1, 3), "t:picky": (3, 3)},
        1,
    ),
}


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    """Programs of 1 to 5 variables, the last two with no optimum, and Problems of degree 0 to 3."""
    home = tmp_path_factory.mktemp("agreement")
    (home / "solvers.py").write_text(SOLVERS)
    # The least of ½‖x‖² with x ≥ 1 is n/2.
    (home / "optima.csv").write_text(
        "name,optimum\np1,0.5000000000\np2,1.000000000\np3,1.500000000\n"
    )
    programs = {
        f"p{n}": bb.Program(np.eye(n), np.zeros(n), -np.eye(n), -np.ones(n), bb.Cones(nonneg=n))
        for n in range(1, 6)
    }
    backends = {"backend": ["t:right", "t:patchy", "t:picky"]}
    known = {name: programs.pop(name) for name in ("p1", "p2", "p3")}
    sweeps = [
        backends | {"program": known, "optima": str(home / "optima.csv")},
        backends | {"program": programs},
        backends | {"target": "f2", "degree": "0..3", "objective": "quadratic"},
    ]
    study = {"sweep": sweeps, "plugins": [str(home / "solvers.py")], "conditioning": False}
    return run(study | {"reference_time_limit": 1e-9, "opening": "frontiers"}, home / "out")


def scores_in(text, solvers):
    """For each solver, the first score on the first line of ``text`` that has it and a score."""
    found = {s: re.search(rf"^.{{0,20}}{s}\b.*?(\d+)/(\d+)", text, re.MULTILINE) for s in solvers}
    return {s: (int(at[1]), int(at[2])) if at else (0, 0) for s, at in found.items()}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", KINDS)
def test_the_headline_and_every_table_agree(kind, everything, tmp_path):
    condition, headline, scores, left_out = KINDS[kind]
    table = bb.load_results(everything)
    table["size"] = table.program.str[1:].map(lambda n: int(n) if n else None)
    shutil.copy(everything / "store.sqlite", tmp_path)
    with closing(sqlite3.connect(tmp_path / "store.sqlite")) as sql, sql:
        table[["row", "size", "backend"]].to_sql("facts", sql)
        sql.execute(f"DELETE FROM plan WHERE row NOT IN (SELECT row FROM facts WHERE {condition})")
        sql.execute("UPDATE plan SET row = -row")
        sql.execute(
            "UPDATE plan SET row = (SELECT count(*) FROM facts WHERE facts.row <= "
            f"-plan.row AND {condition})"
        )
        if "NULL" not in condition:
            sql.execute("DELETE FROM study WHERE key = 'opening'")

    frame = bb.league(tmp_path)
    assert {row.solver: (row.accurate, row.problems) for row in frame.itertuples()} == scores
    assert set(frame.left_out) == {left_out}

    with bb.open_results(tmp_path) as results:
        report, terminal = compose(results), summarize(results)
    drawings = defaultdict(lambda: Drawing("figure", b"", b"", 1, 1))
    styles = assign_styles(report.figures, report.routes)
    page, markdown = render_html(report, drawings, styles), render_markdown(report, drawings)
    assert headline in page and headline in markdown
    in_page = page.partition('<table class="league">')[2].partition("</table>")[0]
    in_page = "\n".join(" ".join(re.sub("<.*?>", "", tr).split()) for tr in in_page.split("</tr>"))
    in_markdown = markdown.partition("## The league")[2].partition("\n## ")[0]
    for text in (in_page, in_markdown, render_latex(report.league)):
        assert scores_in(text, scores) == scores
        assert (f"{left_out} left out" in text) == bool(left_out)
    if frame.frontier.notna().any():
        assert all(
            re.search(f"{r.solver} +(>=)?{r.frontier} ", terminal) for r in frame.itertuples()
        )
    else:
        assert scores_in(terminal, scores) == scores
    assert ("left out" in terminal.lower()) == bool(left_out)
    assert len(report.league.headings) <= 5


def test_the_first_picture_has_the_headline_s_league_and_shares(everything):
    with bb.open_results(everything) as results:
        rows = read_rows(results)
    rows = rows[rows.program != ""]
    first = opening(None, rows, rows[:0], leagues(rows), [Section("speed", "", "", [])])
    assert "2 of 2 Programs" in first.answer and "t:patchy 1 of 2" in first.detail
    at_six_digits = {line.label: line.y[5] for line in first.picture.series}
    assert at_six_digits == {"t:right": 1, "t:picky": 1, "t:patchy": 0.5}


def test_a_solver_that_was_given_few_problems_does_not_narrow_the_league():
    wide = [attempt(name, degree) for name in "ab" for degree in range(5)]
    (league,) = leagues(rows_of(*wide, attempt("few", 0)))
    found = [(entry.solver, entry.recipe, entry.partial) for entry in league.entries]
    assert found == [("a", (5, 5), False), ("b", (5, 5), False), ("few", (1, 1), True)]


@pytest.mark.parametrize(("programs", "tolerance", "held_out"), [(19, 1e-9, 0), (20, 1e-3, 10)])
def test_programs_are_held_out_only_where_there_are_many(programs, tolerance, held_out):
    # The tight route misses the first Program, and the loose one those that would be held out.
    misses = {1e-9: [0], 1e-3: range(1, programs, 2)}
    attempts = [
        on_program("a", f"p{n:02}", 0.1 if n in missed else 0.0, tolerance=own)
        for own, missed in misses.items()
        for n in range(programs)
    ]
    (entry,) = leagues(rows_of(*attempts))[0].entries
    assert (entry.arguments["tolerance"], entry.held_out.problems) == (tolerance, held_out)


def test_with_no_optimum_the_recipe_is_the_route_that_is_not_known_to_miss():
    loose = on_program("a", "p", 0.1, judged_against="residuals")
    tight = loose | {"verdict": "unverified", "tolerance": 1e-9}
    assert leagues(rows_of(loose, tight))[0].entries[0].arguments["tolerance"] == 1e-9
