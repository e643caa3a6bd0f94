"""Data files as a study's targets."""

import subprocess
import sys

import numpy as np
import pytest

import bernbench as bb
from bernbench.studies.planning.plan import plan_study
from bernbench.studies.results.compare import compare_results

X, Y = [2, 3, 5, 6, 8], [0.5, 0.25, 2, 1.75, 4]
TEXT = "t,v,w\n" + "".join(f"{x},{y},{x}\n" for x, y in zip(X, Y, strict=True))


def write(folder, target, more=""):
    (path := folder / "s.toml").write_text(f"[[sweep]]\ntarget = {target}\ndegree = 3\n{more}")
    return path


def keys(study):
    return [attempt.key for attempt in plan_study(bb.Study.from_file(study)).attempts]


def test_run_resume_export_and_repeat(tmp_path):
    (tmp_path / "a.csv").write_text(TEXT)
    more = 'shape = "increasing"\nconstraint = "cone"\nbackend = ["auto", "direct:clarabel"]'
    study, out = write(tmp_path, '{ file = "a.csv", y = "v", weights = 3 }', more), tmp_path / "out"
    table = bb.run_study(study, out, jobs=2, report=False, progress=False)
    best = bb.fit(X, Y, 3, weights=X, shape="increasing", lower=0).l2_error
    assert table.l2_error.tolist() == pytest.approx([best, best], abs=1e-7)
    assert (table.target[0], table.domain[0], table.verdict[0]) == (
        "a.csv: v",
        "[2.0, 8.0]",
        "accurate",
    )
    with bb.open_results(out) as results:
        stored, finished = results.problem(1), results.attempt(2).finished
        assert (stored.points.tolist(), stored.samples.tolist()) == ([X], Y)
        residuals = stored.polynomial(X) - Y
        assert np.average(residuals**2, weights=X) == pytest.approx(best**2, abs=1e-14)

    (tmp_path / "a.csv").unlink()
    printed = subprocess.check_output([sys.executable, bb.export_attempt(out, 2)], text=True)
    assert "status: optimal" in printed
    (tmp_path / "b.txt").write_text(TEXT.replace(",", ";").replace(".", ","), encoding="utf-16")
    renamed = write(tmp_path, '{ file = "b.txt", weights = "W" }', more)
    assert keys(renamed) == keys(out / "study.toml")
    again = bb.run_study(renamed, tmp_path / "other", jobs=1, report=False, progress=False)
    assert again.target[0] == "b.txt"
    assert compare_results(out, tmp_path / "other").shared == 2
    bb.run_study(out / "study.toml", out, jobs=1, report=False, progress=False)
    with bb.open_results(out) as results:
        assert results.attempt(2).finished == finished


def test_the_numbers_are_the_identity(tmp_path):
    for name, text in {"a": TEXT, "b": "Title\n" + TEXT, "c": TEXT.replace("0.25", "0.26")}.items():
        (tmp_path / f"{name}.CSV").write_text(text)
    a, c = keys(write(tmp_path, '"*.csv"'))
    assert [a] == keys(write(tmp_path, '"b.CSV"', "domain = [2, 8]")) != [c]
    study = bb.Study.from_file(write(tmp_path, '["f2", "a.CSV", { file = "a.CSV", x = [3] }]'))
    assert bb.Study.from_toml(study.to_toml()) == study


def test_data_from_python_need_no_script(tmp_path):
    random = np.random.default_rng(0)
    data = bb.Data(random.dirichlet([1, 1, 1], 20)[:, :2], random.normal(size=20), name="a/b")
    sweep = {
        "target": data,
        "degree": 2,
        "constraint": ["linear", "sos"],
        "baseline": "p1",
        "backend": "auto",
    }
    table = bb.run_study({"sweep": sweep}, tmp_path, jobs=1, report=False, progress=False)
    assert table.verdict.tolist() == ["accurate", "unsupported"] * 2
    with bb.open_results(tmp_path) as results:
        assert results.command.startswith("bernbench run")
    plan = plan_study(bb.Study.from_file(tmp_path / "study.toml"))
    assert [(found, found.name) for found in plan.functions.values()] == [(data, "a/b")]


@pytest.mark.parametrize(
    ("target", "more", "message"),
    [
        ('"b.csv"', "", "key 'target': No file is or matches"),
        ('{ file = "a.csv", y = "z" }', "", "a.csv: there is no column 'z'"),
        ('{ file = "a.csv", weight = 3 }', "", "Did you mean 'weights'"),
        ('{ y = "v" }', "", "needs a file"),
        ('"a.csv"', 'y = "v"', r"write target = \{ file"),
        ('"a.csv"', "domain = [0, 7]", "outside the domain, in line 6"),
    ],
)
def test_mistakes_are_named(tmp_path, target, more, message):
    (tmp_path / "a.csv").write_text(TEXT)
    with pytest.raises(bb.InvalidProblem, match=message):
        keys(write(tmp_path, target, more))
