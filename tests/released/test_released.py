"""What was released keeps working. The folders beside this file are records: never edit them."""

import csv
import json
import pickle
import re
import shutil
import tomllib
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import pytest
from released import surface

import bernbench as bb
from bernbench.backends.registry import get_backend
from bernbench.cli import app
from bernbench.judging.reference import ProgramReference
from bernbench.studies.planning.study import find_study

FIRST, SECOND, THIRD = (Path(__file__).with_name(f"0.{minor}.0") for minor in (1, 2, 3))


@pytest.fixture(params=[FIRST, SECOND, THIRD], ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture
def released(release):
    return json.loads((release / "surface.json").read_text(encoding="utf-8"))


def accepts_the_same_calls(now, then):
    """Parameters keep their kind, default and position. New ones are optional.

    A required one may become optional, which no call can notice.
    """
    now = [required if (required := p.partition("=")[0]) in then else p for p in now]
    positional = [p for p in then if p.startswith("POSITIONAL")]
    added = set(now) - set(then)
    return (
        now[: len(positional)] == positional
        and set(then) <= set(now)
        and all("=" in p or p.startswith("VAR_") for p in added)
    )


def test_names_parameters_and_attributes(released):
    now = surface.python_names()
    assert [name for name in released["python"] if name not in now] == []
    assert {
        name: now[name]
        for name, then in released["python"].items()
        if not accepts_the_same_calls(now[name], then)
    } == {}


@pytest.mark.parametrize(
    "now",
    [
        ["POSITIONAL_OR_KEYWORD b=1", "POSITIONAL_OR_KEYWORD a"],
        ["POSITIONAL_OR_KEYWORD a", "POSITIONAL_OR_KEYWORD b=2"],
        ["POSITIONAL_OR_KEYWORD a", "POSITIONAL_OR_KEYWORD b=1", "KEYWORD_ONLY c"],
    ],
)
def test_a_broken_signature_would_be_noticed(now):
    then = ["POSITIONAL_OR_KEYWORD a", "POSITIONAL_OR_KEYWORD b=1"]
    assert not accepts_the_same_calls(now, then)


def test_commands_flags_and_backends(released):
    now = surface.commands()
    for command, then in released["commands"].items():
        assert set(then) <= set(now[command]), command
        assert then.count("ARGUMENT") == now[command].count("ARGUMENT"), command
    assert set(released["backends"]) <= {backend.name for backend in bb.list_backends()}


def test_entry_points_and_the_limiters_warning():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    assert project["project"]["scripts"]["bernbench"] == "bernbench.cli:main"
    assert callable(import_module("bernbench.cli").main)
    assert import_module("bernbench.backends.registry").ENTRY_POINT_GROUP == "bernbench.backends"
    assert issubclass(import_module("bernbench.limiter").SlowLimiterWarning, UserWarning)


IN_ALL = {"conditioning": (1782, 54), "layers": (504, 24), "paper": (950, 210)}
IN_ALL |= {"quick": (352, 60), "starter": (48, 12)}
STUDIES = {
    FIRST: IN_ALL | {"simplex": (648, 72)},
    SECOND: IN_ALL | {"simplex": (824, 101), "precision": (222, 6), "shapes": (282, 54)},
    THIRD: IN_ALL | {"simplex": (824, 101), "precision": (222, 6), "shapes": (408, 84)},
}


def planned(path, capsys):
    app(["run", str(path), "--dry-run"], standalone_mode=False)
    found = re.search(r"(\d+) attempts on (\d+) problems", capsys.readouterr().out)
    return int(found[1]), int(found[2])


def test_study_files_declare_the_same_attempts(release, capsys):
    for name, counts in STUDIES[release].items():
        assert planned(release / "studies" / f"{name}.toml", capsys) == counts, name


@pytest.mark.parametrize(("name", "sweeps"), [("rates", 6), ("scale", 1)])
def test_the_studies_of_meshes_still_load(name, sweeps):
    # Planning them builds every mesh, which takes most of a minute.
    assert len(find_study(THIRD / "studies" / f"{name}.toml").sweeps) == sweeps


@pytest.mark.parametrize(("release", "then"), [(SECOND, (1512, 36)), (THIRD, (4736, 128))])
def test_a_study_of_patterns_loses_no_attempt(release, then, capsys):
    pytest.importorskip("qpsolvers")
    attempts, problems = planned(release / "studies" / "solvers.toml", capsys)
    assert attempts >= then[0]  # A pattern also matches the backends that came later.
    assert problems == then[1]


@pytest.fixture
def folder(release, tmp_path):
    shutil.unpack_archive(release / "folder.tar.gz", tmp_path)
    return tmp_path / "folder"


def table_in(folder):
    with (folder / "results.csv").open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def test_every_cell_of_an_old_folder_is_read_as_it_was_written(folder):
    written = table_in(folder)
    with bb.open_results(folder) as results:
        read = [results.attempt(row).columns for row in results.table.row]
    assert list(read[0])[: len(written[0])] == list(written[0])
    for old, new in zip(written, read, strict=True):
        assert {name: "" if new[name] is None else str(new[name]) for name in old} == old


@pytest.mark.parametrize("release", [FIRST])
def test_a_problem_of_format_1_is_posed_as_it_was(folder):
    with bb.open_results(folder) as results:
        spec = results.problem(3).spec
    assert (spec.target, spec.degree, spec.upper, spec.function) == ("x - 0.25", 1, 1.25, None)
    posed = bb.Problem("x - 0.25", 1, domain=(0, 2), upper=1.25, preserve_mass=True)
    assert bb.Problem(spec.target, **spec.arguments()) == posed


def test_an_old_folder_is_reported_exported_resumed_and_compared(folder, tmp_path):
    before = shutil.copytree(folder, tmp_path / "before")
    assert bb.write_report(folder) == folder / "report.html"
    assert bb.export_attempt(folder, 1) == folder / "row-1" / "reproduce.py"
    again = bb.run_study(folder / "study.toml", folder, jobs=1, progress=False)
    assert list(again.verdict) == [row["verdict"] for row in table_in(before)]
    comparison = bb.compare_results(before, folder)
    assert (comparison.shared, comparison.regressions) == (len(again), [])


def test_a_pickled_polynomial_and_the_imports_that_the_manuals_gave():
    q = pickle.loads((SECOND / "polynomial.pickle").read_bytes())
    assert (q(3.0), q.basis, q.degree) == (4, "bernstein", 2)
    assert import_module("bernbench.formulations.fields").FIELDS["degree"].kind == "int64"
    assert callable(import_module("bernbench.bases.evaluation").vandermonde)


def test_files_that_functions_of_the_second_release_wrote():
    assert bb.read_program(SECOND / "parabola.npz").objective([1.0]) == 4
    stored = json.loads((SECOND / "program-reference.json").read_text(encoding="utf-8"))
    exact = ProgramReference.from_dict(stored)
    assert (float(exact.x[0]), float(exact.objective), exact.tolerance) == (1 / 3, -1 / 6, 1e-50)


@pytest.fixture
def pickled():
    """One object of each public class that pickles, as the third release wrote it."""
    pytest.importorskip("sklearn")
    written = pickle.loads((THIRD / "objects.pickle").read_bytes())
    return SimpleNamespace(**{name: pickle.loads(data) for name, data in written.items()})


def test_pickled_problems_and_answers_can_be_solved_and_judged(pickled):
    assert bb.solve(pickled.problem).l2_error == pytest.approx(0.25, abs=1e-15)
    for answer in (pickled.answer, pickled.conditioned):
        assert bb.judge(answer).verdict == "accurate"
    assert bb.judge(pickled.outside_answer, accuracy=1e-3).verdict == "accurate"
    assert bb.judge(pickled.answer, reference=pickled.reference).distance < 1e-15
    assert (pickled.score.verdict, pickled.diagnosis.cause) == ("accurate", "tolerance")
    assert pickled.formulation.decode(pickled.outside_answer.raw.x)(0.0) < 1e-3
    assert repr(pickled.conditioning).startswith("Conditioning")
    assert pickled.study.name == "small"


def test_pickled_curves_can_be_evaluated(pickled):
    values = [pickled.polynomial(3.0), pickled.spline(0.5), pickled.field(0.25, 0.5)]
    values += [*pickled.regressor.predict([[0.5]]), bb.fit(pickled.data, degree=2).polynomial(0.5)]
    assert values == pytest.approx([4, 0.25, 0.75, 0.25, 0.25], abs=1e-13)
    assert pickled.limiter([[-1.0, 1.0, 3.0]]).min() >= 0


def test_a_pickled_or_saved_program_can_be_judged(pickled):
    for program in (pickled.program, bb.read_program(THIRD / "parabola.npz")):
        score = bb.judge(pickled.raw, program=program, reference=pickled.program_reference)
        assert score.verdict == pickled.program_score.verdict == "accurate"
        assert program.objective([1.0]) == 4


def test_the_example_plugin_keeps_its_name_which_a_built_in_route_now_has(tmp_path):
    pytest.importorskip("piqp")
    sweep = {"target": "f2", "degree": 4, "backend": ["qpsolvers:piqp", "cvxpy:piqp"]}
    plugins = [str(FIRST / "qpsolvers_piqp.py")]
    study = {"name": "old", "plugins": plugins, "sweep": [sweep | {"tolerance": 1e-10}]}
    rows = bb.run_study(bb.Study.from_dict(study), tmp_path, jobs=1, report=False, progress=False)
    assert list(rows.verdict) == ["accurate"] * 2
    with bb.open_results(tmp_path) as results:
        # Only the built-in route records the defaults.
        recorded = {
            row.backend: "max_iter" in results.attempt(row.row).settings
            for row in rows.itertuples()
        }
    assert recorded == {"qpsolvers:piqp": False, "cvxpy:piqp": True}
    assert get_backend("qpsolvers:piqp").builtin
