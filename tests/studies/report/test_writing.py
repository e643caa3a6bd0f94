"""The files of a report, from real stores."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from markdown_it import MarkdownIt
from studies.report.tools import NASTY, PLUGIN, run

import bernbench as bb
from bernbench.studies.report.document import compose
from bernbench.studies.report.terminal import summarize

pytestmark = pytest.mark.slow


def files(folder):
    paths = [*folder.glob("report.*"), folder / "league.tex", *folder.glob("figures/*")]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def document(folder):
    with bb.open_results(folder) as results:
        return compose(results)


def keep_only(source, folder, condition):
    """A copy of a finished run, as if only these attempts had been stored."""
    shutil.copytree(source, folder)
    with closing(sqlite3.connect(folder / "store.sqlite")) as sql, sql:
        sql.execute(f"DELETE FROM attempts WHERE NOT ({condition})")
    return folder


def command(*arguments):
    line = [sys.executable, "-m", "bernbench", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True)


def test_the_store_alone_gives_the_same_bytes_in_another_process(awkward, tmp_path):
    shutil.copy(awkward / "store.sqlite", tmp_path)
    done = command("report", tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert str(tmp_path / "report.html") in done.stdout
    assert files(tmp_path) == files(awkward)


def test_matplotlib_settings_neither_matter_nor_change(awkward, tmp_path):
    shutil.copy(awkward / "store.sqlite", tmp_path)
    theirs = {"text.usetex": True, "font.size": 30, "savefig.bbox": "tight", "axes.grid": True}
    with matplotlib.rc_context(theirs):
        before = dict.copy(matplotlib.rcParams)  # Reading "backend" the usual way would choose one.
        bb.write_report(tmp_path / "store.sqlite")
        assert dict.copy(matplotlib.rcParams) == before
    assert files(tmp_path) == files(awkward)


def test_figures_have_safe_names_and_keep_markup_as_text(awkward):
    figures = sorted(awkward.glob("figures/*.svg"))
    assert len(figures) == len(document(awkward).figures) > 5
    texts = []
    for figure in figures:
        assert set(figure.stem) <= set("abcdefghijklmnopqrstuvwxyz0123456789-_")
        pdf = figure.with_suffix(".pdf").read_bytes()
        assert pdf.startswith(b"%PDF") and b"/FontFile2" in pdf and b"/Type3" not in pdf
        root = ElementTree.parse(figure).getroot()
        assert not [e for e in root.iter() if e.tag.endswith(("script", "img"))]
        texts += root.itertext()
    assert any(text.startswith("</script><img") for text in texts)


def test_markdown_keeps_markup_as_text(awkward):
    tokens = MarkdownIt().enable("table").parse((awkward / "report.md").read_text("utf-8"))
    inline = [child for token in tokens for child in token.children or []]
    kinds = {token.type for token in [*tokens, *inline]}
    assert not kinds & {"html_block", "html_inline", "em_open"}
    code = [token.content for token in inline if token.type == "code_inline"]
    assert all(text.startswith('backend="') for text in code)  # The recipes, and nothing else.
    assert [token.tag for token in tokens if token.type == "heading_open"].count("h1") == 1
    texts = [token.content for token in inline if token.type == "text"]
    assert texts[:2] == [NASTY, f"# {NASTY}"]
    assert texts.count(NASTY) == 2  # The title, and a solver's version in one cell of a table.
    targets = [
        token.attrs.get("src") or token.attrs["href"]
        for token in inline
        if token.type in ("image", "link_open")
    ]
    assert len(targets) > 5
    assert all((awkward / target).is_file() for target in targets)


def test_what_did_not_run_is_listed_and_not_ranked(awkward):
    report = document(awkward)
    sections = {section.name: section for section in report.sections}
    skipped = [[cell.text for cell in row] for row in sections["skipped"].groups[0].tables[0].rows]
    assert skipped[0][:2] == ["kkt:exchange, unsupported", "5"]
    ranked = [row.route for row in sections["verdicts"].groups[0].map.rows]
    assert ranked == ["kkt:active-set", "direct:osqp", "t:lies", "t:raises"]
    assert "layers" not in sections


def test_a_new_report_removes_only_its_own_stale_figures(awkward, tmp_path):
    folder = keep_only(awkward, tmp_path / "out", "backend = 't:raises'")
    ours = next(folder.glob("figures/*.svg"))
    theirs = [folder / "figures" / "error-kept.svg", tmp_path / "outside.svg"]
    for path in theirs:
        shutil.copy(ours, path)
    with (folder / "figures" / ".bernbench-figures").open("a") as listing:
        listing.write(f"../../outside.svg\n{theirs[1]}\n")
    bb.write_report(folder)
    assert not ours.exists()
    assert all(path.exists() for path in theirs)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("condition", "finding"),
    [
        ("0", "No attempt has finished."),
        ("backend = 'baseline:p1'", "5 from baselines"),
        ("backend = 'kkt:exchange'", "5 not run"),
        ("backend = 't:raises'", "no attempt was accurate."),
    ],
)
def test_a_run_with_nothing_to_praise_has_a_report(awkward, tmp_path, condition, finding):
    folder = keep_only(awkward, tmp_path / "out", condition)
    page = bb.write_report(folder).read_text("utf-8")
    assert finding in page
    assert "This run is unfinished" in page
    assert 'id="speed"' not in page and 'id="distance"' not in page


@pytest.mark.filterwarnings("error")
def test_answers_without_a_reference_are_counted_apart(awkward, tmp_path):
    folder = keep_only(awkward, tmp_path / "out", "backend = 'direct:osqp'")
    with closing(sqlite3.connect(folder / "store.sqlite")) as sql, sql:
        sql.execute("UPDATE attempts SET verdict = NULL, distance = NULL, violation = NULL")
        sql.execute("DELETE FROM optima")
        sql.execute("DELETE FROM conditioning")
    assert "5 not judged" in bb.write_report(folder).read_text("utf-8")


@pytest.mark.filterwarnings("error")
def test_one_row_gets_only_the_sections_that_it_has_data_for(tmp_path):
    folder = run({"sweep": {"target": "0", "degree": 0}}, tmp_path)
    assert "kkt:active-set stays accurate to degree 0" in bb.write_report(folder).read_text("utf-8")
    assert [s.name for s in document(folder).sections] == [
        "league",
        "routes",
        "verdicts",
        "approximations",
        "setup",
        "cite",
    ]


def test_the_difference_between_layers_is_the_distance_between_their_answers(tmp_path):
    posed = {"degree": 5, "domain": [0, 3]}
    form = {"basis": "bernstein", "objective": "quadratic"}
    backends = ["cvxpy:osqp", "direct:osqp", "direct:clarabel"]
    folder = run({"sweep": {"target": "sin(4*x)", "backend": backends, **posed, **form}}, tmp_path)
    (section,) = (s for s in document(folder).sections if s.name == "layers")
    direct, layered = ([cell.text for cell in row] for row in section.groups[0].tables[0].rows)

    problem = bb.Problem("sin(4*x)", **posed)
    one, other = (bb.solve(problem, backend, **form).polynomial for backend in backends[:2])
    nodes, weights = np.polynomial.legendre.leggauss(6)
    x = 1.5 * (nodes + 1)
    distance = np.sqrt(1.5 * weights @ (one(x) - other(x)) ** 2) / bb.reference(problem).scale
    assert (direct[0], layered[0]) == ("direct:osqp", "cvxpy:osqp")
    assert float(layered[4]) == float(f"{distance:.2g}") > 0
    assert "eps_abs=1e-5" in layered[5]


@pytest.mark.filterwarnings("error")
def test_any_triangle_is_drawn_with_a_wild_answer(tmp_path):
    (tmp_path / "awkward.py").write_text(PLUGIN, encoding="utf-8")
    sweep = {"target": "x - y", "degree": 1, "dimension": 2, "backend": "t:lies"}
    sweep["domain"] = [[2, 1], [-1, 0], [0, 3]]
    folder = run({"plugins": [str(tmp_path / "awkward.py")], "sweep": sweep}, tmp_path / "out")
    *_, target, _, wrong = document(folder).figures
    assert np.abs(target.values - (target.points[0] - target.points[1])).max() < 1e-14
    assert wrong.subtitle == "t:lies"
    bb.write_report(folder)
    assert len(list(folder.glob("figures/triangle-*.svg"))) == 3


@pytest.mark.filterwarnings("error")
def test_a_diagnosed_study_of_both_kinds_keeps_programs_off_the_degree_axes(tmp_path):
    bounded = bb.Program([[2.0]], [0.0], [[-1.0]], [-3.0], bb.Cones(nonneg=1))
    empty = bb.Program(None, [1.0], [[-1.0], [1.0]], [-1.0, 0.0], bb.Cones(nonneg=2))
    backends = {"backend": ["direct:osqp", "direct:clarabel"]}
    sweeps = [
        backends | {"program": {"bounded": bounded, "empty": empty}},
        backends | {"target": "f2", "degree": 4, "basis": "bernstein", "objective": "quadratic"},
    ]
    report = document(run({"sweep": sweeps, "diagnose": True}, tmp_path))
    sections = {section.name: section for section in report.sections}
    listing = [
        [cell.text for cell in row[:3]] for row in sections["programs"].groups[0].tables[1].rows
    ]
    assert listing == [["bounded", "reference", "9"], ["empty", "reference", "infeasible"]]
    assert [group.title for group in sections["verdicts"].groups] == ["Linear QP"]
    assert [group.title for group in sections["speed"].groups] == ["Programs", "Linear QP"]
    more = sections["league"].groups[1].tables[0]
    best = more.headings.index("at its best")
    assert {row[best].text for row in more.rows if len(row) > 1} == {"2/2", "1/1"}
    assert list(sections["causes"].groups[0].figures[0].counts) == ["tolerance"]
    assert any("tolerance=1e-9" in remedy for remedy in report.attempts["words"]["remedy"])
    with bb.open_results(tmp_path) as results:
        text = summarize(results)
    assert "Causes of the misses" in text and "not tried" not in text


def test_a_file_in_the_way_is_named(awkward, tmp_path):
    folder = keep_only(awkward, tmp_path / "out", "0")
    (folder / "report.md").unlink()
    (folder / "report.md").mkdir()
    with pytest.raises(bb.Error, match=r"Cannot write '.*report\.md'"):
        bb.write_report(folder)
    assert not list(folder.glob(".*.partial"))


def test_the_command_explains_a_folder_without_a_store(tmp_path):
    done = command("report", tmp_path)
    assert done.returncode == 2
    assert "Give the output folder of a run" in done.stderr and "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())


def test_the_report_names_the_rows_whose_iterate_the_layer_would_refuse(tmp_path):
    pytest.importorskip("qpsolvers")
    sweep = {"target": "f2", "degree": 8, "backend": ["direct:osqp", "qpsolvers:osqp"]}
    sweep["options"] = {"max_iter": [1, 4000]}
    with bb.open_results(run({"sweep": sweep, "conditioning": False}, tmp_path)) as results:
        document = compose(results)
    (alert,) = document.alerts
    assert alert.startswith("In row 3, the iterate") and "qpsolvers:osqp (1)" in alert
    (section,) = (section for section in document.sections if section.name == "refused")
    assert [line[-1].text for line in section.groups[0].tables[0].rows] == ["3"]
