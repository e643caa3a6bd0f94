"""Study files, and the attempts that they stand for. Nothing here is solved."""

import codecs
import re
from dataclasses import replace

import numpy as np
import pytest
from studies.running.tools import write_study

import bernbench as bb
from bernbench.backends.registry import Backend
from bernbench.studies.planning.plan import plan_study
from bernbench.studies.planning.study import builtin_studies, find_study

CLEAN = """name = "Étude"
time_limit = 20

[[sweep]]
target = ["f0", "exp(-x)"]
degree = "2..6 by 2"
constraint = "cone"
basis = ["monomial", "chebyshev"]
backend = ["direct:scs", "kkt:exchange"]
options.scs.max_iters = 500
"""


def plan(**sweep):
    return plan_study(bb.Study("s", {"target": "f2", "degree": 4} | sweep))


def keys(study):
    return [attempt.key for attempt in plan_study(study).attempts]


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        re.sub(
            "sweep|f0|cone|basis|monomial|direct|scs|time_limit", lambda m: m[0].upper(), CLEAN
        ).encode(),
        CLEAN.replace("time_limit = 20", 'time-limit = "20"').encode(),
        CLEAN.replace("[[sweep]]", "[sweep]").encode(),
    ],
    ids=[
        "bom",
        "utf16",
        "utf16be",
        "bare-utf16",
        "cp1252",
        "crlf",
        "cr",
        "case",
        "quoted",
        "single",
    ],
)
def test_a_file_saved_another_way_is_the_same_study(tmp_path, data):
    (tmp_path / "s.toml").write_bytes(data)
    study = bb.Study.from_file(tmp_path / "s.toml")
    assert study.name == "Étude"
    assert keys(study) == keys(bb.Study.from_toml(CLEAN))
    assert len(keys(study)) == 2 * 3 * (2 + 1)


def test_a_comment_in_a_legacy_code_page_changes_nothing(tmp_path):
    plain = CLEAN.replace("É", "E")
    (tmp_path / "s.toml").write_bytes(f"# Müller’s ±5 µs\n{plain}# €".encode("cp1252"))
    assert bb.Study.from_file(tmp_path / "s.toml") == bb.Study.from_toml(plain)


def test_a_relative_windows_path_finds_its_plugin(tmp_path):
    write_study(tmp_path / "sub", ["t:good"])
    sweep = "[[sweep]]\ntarget = 'f2'\ndegree = 1\nbackend = 't:good'"
    (tmp_path / "s.toml").write_text(f"plugins = ['sub\\solvers.py']\n{sweep}")
    assert len(keys(find_study(tmp_path / "s.toml"))) == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("degree", "degre", "sweep 1: Unknown key 'degre'. Did you mean 'degree'"),
        ("time_limit", "timelimit", "Did you mean 'time_limit'"),
        ("time_limit = 20", "degree = 3", "'degree' belongs under a [[sweep]]"),
        ("constraint =", "accuracy =", "'accuracy' belongs at the top"),
        ("constraint =", "Basis =", "'basis' is given twice"),
        ("= 20", "= 0", "time_limit must be a positive"),
        ("= 20", "= 20\nplugins = 'absent.py'", "key 'plugins': The plug-in file"),
        ('"monomial"', '"monomal"', "key 'basis': Unknown basis 'monomal'. Did you mean"),
        ("direct:scs", "direct:scz", "key 'backend': Unknown backend 'direct:scz'. Did you"),
        ("direct:scs", "baseline:zhang", "Did you mean 'zhang-shu'"),
        ("max_iters", "max_iter", "key 'options', for direct:scs: SCS has no option 'max_iter'"),
        ("options.scs", "options.sc", "'sc' is not a backend or a solver of this sweep. Did you"),
        ("exp(-x)", "2x", "2*x"),
        ("exp(-x)", "log(x - 2)", "key 'target': The target log(x - 2) is NaN"),
        ('"2..6 by 2"', '"1..10000000000"', "degree is 10000000000, above the limit of 1000"),
        ('"2..6 by 2"', '"6..2"', "key 'degree': The range '6..2' is empty"),
        ('"2..6 by 2"', '"1..99999999"', "above the limit"),
        ('"2..6 by 2"', '"1-16"', 'Write "1..16"'),
        ('"2..6 by 2"', '"4-20 by 4"', 'Write "4..20 by 4"'),
        ('"2..6 by 2"', "1-16", "go in quotes"),
        ('"cone"', '"cone"\ndomain = [0, 2*pi]', "go in quotes"),
        ('"cone"', '"cone"\nupper = .5', "each side of its point"),
        ('"cone"', '"cone"\ntolerance = 1,5e-6', "with a point, as in 0.5"),
        ('"2..6 by 2"', '"2 to 9"', 'Write "2..9"'),
        ('"2..6 by 2"', '"2, 4, 8"', "or a list"),
        ('"2..6 by 2"', "2, 4, 8", "A list goes in brackets"),
        ("backend =", "solver =", 'write backend = "LAYER:SOLVER"'),
        ('"cone"', '"cone"\nupper = 0,5', "with a point, as in 0.5"),
        ("= 20", '= 20\nplugins = ["C:\\Users\\me\\solver.py"]', "write a path with /"),
        ("= 20", '= 20\nplugins = ["mine\\newton.py"]', "write a path with /"),
        ('"2..6 by 2"', "[2, -1]", "degree must be 0 or more"),
        ('"2..6 by 2"', "2.5", "whole number"),
        ('"2..6 by 2"', "[]", "The list is empty"),
        ('"2..6 by 2"', "2..6", "go in quotes"),
        ('"cone"', "“cone”", "curly quotes"),
        ('degree = "2..6 by 2"', "", "'degree' is missing"),
        ('"cone"', '"cone"\nlower = 2\nupper = 1', "sweep 1: lower (2.0) is above upper"),
        ('"cone"', '"cone"\nelevation = 3', "elevation helps the linear constraint only"),
        ('"cone"', '"cone"\ndomain = [[0, 1], [0, 2], [1, 3]]', "triangle or three intervals"),
        ('"cone"', f'"cone"\nelevation = "0..4000"\nupper = {list(range(1, 30))}', "combinations"),
    ],
)
def test_an_error_names_its_place_and_the_fix(old, new, message):
    with pytest.raises(bb.InvalidProblem, match=re.escape(message)):
        plan_study(bb.Study.from_toml(CLEAN.replace(old, new)))


def test_axes_multiply_only_the_rows_that_they_mean_something_to():
    attempts = plan(
        backend=["direct:osqp", "direct:scs", "kkt:active-set", "baseline:p1"],
        baseline=["p1", "projection"],
        basis=["bernstein", "legendre", "default"],
        objective=["quadratic", "least-squares"],
        tolerance=[None, 1e-8],
        options={"scs": {"max_iters": [10, 20, 30]}},
    ).attempts
    names = [attempt.method.backend for attempt in attempts]
    assert {name: names.count(name) for name in names} == {
        "direct:osqp": 2 * 2 * 2,
        "direct:scs": 2 * 2 * 2 * 3,
        "kkt:active-set": 2,
        "baseline:p1": 1,
        "baseline:projection": 1,
    }


def test_the_more_exact_owner_of_an_option_wins():
    options = {
        "max_iters": 1,
        "scs": [{}, {"max_iters": 2, "normalize": False}],
        "CVXPY:scs": {"max_iters": 3},
    }
    attempts = plan(backend=["direct:scs", "cvxpy:scs", "auto"], options=options).attempts
    assert [(a.method.backend, a.method.options) for a in attempts] == [
        ("direct:scs", '{"max_iters": 1}'),
        ("direct:scs", '{"max_iters": 2, "normalize": false}'),
        ("cvxpy:scs", '{"max_iters": 3}'),
        ("cvxpy:scs", '{"max_iters": 3, "normalize": false}'),
        ("kkt:active-set", None),
    ]


def test_impossible_combinations_are_dropped_with_their_reasons():
    found = plan(
        target=["f2", "g2"],
        constraint=["linear", "cone"],
        elevation=[2, 5],
        basis=["bernstein", "chebyshev"],
        backend="direct:scs",
    )
    assert [(a.formulation, a.problem.elevation) for a in found.attempts] == [
        *[("linear QP", 2)] * 2,
        *[("linear QP", 5)] * 2,
        ("Bernstein cone SDP", 0),
        ("Chebyshev cone SDP", 0),
        ("simplex QP", 2),
        ("simplex QP", 5),
    ]
    assert {reason[:19]: count for reason, count in found.dropped.items()} == {
        "The chebyshev basis": 2,
        "The cone constraint": 1,
    }


@pytest.mark.parametrize(
    ("sweep", "dimensions"),
    [
        ({"domain": [-1, 1]}, [1]),
        ({"domain": [0, "2*pi"], "breakpoints": [1, "pi"]}, [1]),
        ({"domain": [[0, "pi"], ["-pi", 1]], "breakpoints": [[0.5], [0, 1]]}, [1, 1, 1, 1]),
        ({"domain": [[-1, 1], [0, 2]]}, [1, 1]),
        ({"domain": [[0, 0], [2, 0], [0, 2]]}, [2]),
        ({"domain": [[0, 1], [0, 2], [1, 3]], "dimension": 1}, [1, 1, 1]),
        ({"domain": [[0, 1], [0, 2], [1, 3]], "dimension": 2}, [2]),
        ({"domain": [None, (0, 1), [[0, 0], [2, 0], [0, 2]]]}, [1, 2]),
        ({"dimension": "1..3"}, [1, 2, 3]),
        ({"degree": np.arange(2), "upper": {None, 1}}, [1] * 4),
        ({"options": [{"scs": {"max_iters": [1, 2]}}, {}], "backend": "direct:scs"}, [1] * 3),
    ],
)
def test_values_and_lists_are_told_apart_and_survive_the_resolved_file(sweep, dimensions):
    study = bb.Study("s", {"target": "x", "degree": 2} | sweep)
    assert [a.problem.dimension for a in plan_study(study).attempts] == dimensions
    assert keys(bb.Study.from_toml(study.to_toml())) == keys(study)


def test_identity_ignores_order_and_names_but_not_content():
    sweep = {"target": ["f0", "f1"], "degree": [2, 3], "backend": ["direct:scs", "auto"]}
    study = bb.Study("one", sweep)
    backwards = {key: values[::-1] for key, values in sweep.items()}
    assert sorted(keys(bb.Study("two", [backwards, sweep]))) == sorted(keys(study))
    for change in ({"accuracy": 1e-3}, {"time_limit": 5}, {"repeats": 2}):
        assert not set(keys(replace(study, **change))) & set(keys(study))


def test_identity_follows_the_solvers_version(monkeypatch):
    study = bb.Study("s", {"target": "f0", "degree": 2, "backend": ["direct:scs", "direct:osqp"]})
    before = keys(study)
    real = Backend.version
    monkeypatch.setattr(Backend, "version", lambda b: "99" if b.name == "direct:scs" else real(b))
    assert [key in before for key in keys(study)] == [False, True]


def test_identity_follows_what_a_plugin_imports_from_beside_it(tmp_path):
    file = write_study(tmp_path, ["t:good"])
    (tmp_path / "neighbour_of_solvers.py").write_text("STEP = 1\n")
    with (tmp_path / "solvers.py").open("a") as plugin:
        plugin.write("import neighbour_of_solvers\n")
    before = keys(find_study(file))
    assert keys(find_study(file)) == before
    (tmp_path / "neighbour_of_solvers.py").write_text("STEP = 2\n")
    assert not set(keys(find_study(file))) & set(before)


def test_two_studies_may_use_one_backend_name(tmp_path):
    before = bb.list_backends()
    for folder in ("a", "b"):
        assert len(keys(find_study(write_study(tmp_path / folder, ["t:good"])))) == 3
    assert bb.list_backends() == before


def test_callables_of_one_name_get_their_own_rows():
    targets = [lambda x: x, lambda x: -x, lambda x: x]
    assert [a.problem.target for a in plan(target=targets).attempts] == ["<lambda>", "<lambda> #2"]
    with pytest.raises(bb.InvalidProblem, match="Run the script"):
        bb.Study.from_toml(bb.Study("s", {"target": targets, "degree": 1}).to_toml())


def test_a_name_cannot_lead_the_output_elsewhere():
    study = bb.Study("../../a b/c", {"target": "f0", "degree": 1})
    assert study.default_folder.parts == ("results", "a-b-c")


def test_built_in_studies_are_found_by_name(tmp_path, monkeypatch):
    (tmp_path / "tiny.toml").write_text(CLEAN)
    monkeypatch.setattr("bernbench.studies.planning.study._BUILTIN", tmp_path)
    assert builtin_studies() == {"tiny": find_study("Tiny")}
    with pytest.raises(bb.InvalidProblem, match="Did you mean 'tiny'"):
        find_study("tinny")
