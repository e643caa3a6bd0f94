"""Finding the solvers of a layer, and layers that users register."""

import subprocess
import sys
from importlib import metadata

import cloudpickle
import pytest

import bernbench as bb
from bernbench import register_layer, unregister_layer
from bernbench.backends import registry
from bernbench.backends.plugins import load_plugin
from bernbench.backends.registry import get_backend, matching
from bernbench.studies.results.environment import describe_environment

pytestmark = pytest.mark.usefixtures("own_registry")
LP = bb.Program(None, [1, 2], [[-1, 0], [0, -1]], [-3, 1], bb.Cones(nonneg=2))
LAYER = """
import bernbench as bb

@bb.register_layer("relay", solvers=lambda: ["scs", "Other"], cones=["zero", "nonneg", "soc"])
def relay(program, settings, solver):
    return bb.solve_program(program, "direct:scs", options=settings.options)
"""


def python(script, **more):
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, **more)
    assert done.returncode == 0, done.stderr
    return done.stdout.decode().strip()


def test_a_solver_with_no_entry_of_ours_takes_its_options_and_no_tolerance(qp):
    raw = bb.solve_program(LP, "cvxpy:SciPy", options={"scipy_options": {"method": "highs-ds"}})
    assert [*raw.x, *raw.y] == pytest.approx([3, -1, 1, 2], rel=0, abs=1e-12)
    assert (raw.tolerance, raw.settings["scipy_options"]["method"]) == (None, "highs-ds")
    backend = get_backend("cvxpy:scipy")
    assert backend.version().startswith("scipy ")
    assert not (backend.takes_tolerance or backend.quadratic)
    with pytest.raises(bb.Unsupported, match=r"takes no tolerance.*in options"):
        bb.solve_program(LP, "cvxpy:scipy", tolerance=1e-6)
    with pytest.raises(bb.Unsupported, match="only a linear objective"):
        bb.solve_program(qp, "cvxpy:scipy")


def test_any_interface_of_pyomo_is_a_backend():
    raw = bb.solve_program(LP, "pyomo:appsi_highs")
    assert [*raw.x, *raw.y] == pytest.approx([3, -1, 1, 2], rel=0, abs=1e-12)


def test_the_cones_of_known_solvers_are_those_that_cvxpy_declares():
    for backend in bb.list_backends():
        if backend.name.startswith("cvxpy:"):
            assert backend.cones == backend.layer.offer(backend.solver_name).cones, backend.name
    assert get_backend("cvxpy:sdpa").cones == {"zero", "nonneg", "soc", "psd"}
    assert get_backend("cvxpy:gurobi").cones == {"zero", "nonneg", "soc"}


@pytest.mark.parametrize("route", ["cvxpy:nag", "pyomo:baron"])
def test_a_solver_that_its_layer_does_not_find_is_unavailable(route):
    with pytest.raises(bb.Unavailable, match="does not find"):
        bb.solve_program(LP, route)


@pytest.mark.parametrize("name", ["_neos", "sas", "asl", "gdpopt", "scipy.root", "python"])
def test_pyomo_is_not_asked_for_services_drivers_or_other_programs(name):
    with pytest.raises(bb.InvalidProblem, match="Unknown backend"):
        get_backend(f"pyomo:{name}")


def test_a_solver_on_the_wrong_layer_is_pointed_to():
    with pytest.raises(bb.InvalidProblem, match="on other layers: cvxpy:qpalm, qpsolvers:qpalm"):
        get_backend("direct:qpalm")


def test_patterns_match_the_available_backends():
    def names(pattern):
        return {backend.name for backend in matching(pattern)}

    assert {"cvxpy:scs", "direct:scs", "pyomo:scs"} <= names("*:SCS")
    assert {name.partition(":")[2] for name in names("*:scs")} == {"scs"}
    assert {"cvxpy:scipy", "cvxpy:osqp"} <= names("cvxpy:*") < names("*")
    assert "kkt:exchange" in names("*")
    assert not {"cvxpy:nag", "cvxpy:ecos_bb", "cvxpy:glpk_mi", "pyomo:appsi_highs"} & names("*")
    assert names("absent:*") == set()


def test_solving_with_one_backend_imports_no_other():
    script = """
import sys
import bernbench as bb
from bernbench.backends.registry import matching
bb.solve_program(bb.Program([[1]], [1]), "direct:osqp")
matching("direct:o*")
print({"cvxpy", "pyomo", "qpsolvers", "scs", "clarabel", "highspy", "piqp"} & set(sys.modules))
"""
    assert python(script) == "set()"


def test_a_known_solvers_settings_reach_a_layer_in_its_own_words(qp):
    seen = []

    @register_layer("Spy", solvers=["scs", "new"], cones=["zero", "nonneg", "soc"])
    def spy(program, settings, solver):
        seen.append((solver, settings.options))
        program.c[:] = 0
        return bb.RawSolution("optimal", x=[0.25, 0.75])

    raw = bb.solve_program(qp, "spy:SCS", tolerance=1e-7, time_limit=2, options={"max_iters": 9})
    assert (raw.tolerance, raw.objective) == (1e-7, -0.625)
    bb.solve_program(qp, "spy:new", options={"depth": 2.0})
    assert seen == [
        ("scs", {"eps_abs": 1e-7, "eps_rel": 1e-7, "time_limit_secs": 2, "max_iters": 9}),
        ("new", {"depth": 2.0}),
    ]
    with pytest.raises(bb.Unsupported, match="takes no tolerance"):
        bb.solve_program(qp, "spy:new", tolerance=1e-7)
    assert get_backend("spy:scs").cones == {"zero", "nonneg", "soc"}
    assert [backend.name for backend in matching("spy:*")] == ["Spy:scs", "Spy:new"]
    assert registry.layer_names() == ["direct", "cvxpy", "pyomo", "qpsolvers", "Spy"]
    with pytest.raises(bb.InvalidProblem, match="unregister_layer"):
        bb.unregister_backend("spy:scs")
    unregister_layer("SPY")
    assert matching("spy:*") == []


def test_a_layer_may_give_settings_its_own_meaning_and_offer_a_model(qp):
    def echo(program, settings, solver):
        return bb.RawSolution("optimal", x=[settings.tolerance, len(settings.options)])

    register_layer(
        "own",
        solvers=["scs"],
        cones=["zero", "nonneg", "psd"],
        describe=lambda solver: ["zero", "nonneg", "soc"],
        model=lambda program, solver: (solver, program.offset),
        own_settings=True,
    )(echo)
    raw = bb.solve_program(qp, "own:scs", tolerance=0.5, options={"not_one_of_scs": 1})
    assert (raw.x.tolist(), raw.tolerance) == ([0.5, 1], 0.5)
    assert get_backend("own:scs").cones == {"zero", "nonneg"}
    assert bb.native_model(qp, "own:scs") == ("scs", 2)


def bad_call_to_scs(*_):
    import scs

    return scs.SCS({}, {})


@pytest.mark.parametrize(
    ("function", "is_layers", "message"),
    [
        (lambda *_: 1 / 0, True, "in the layer mine, not in scs. ZeroDivisionError"),
        (lambda *_: None, True, "returned NoneType"),
        (bad_call_to_scs, False, "mine:scs raised ValueError"),
        (lambda *_: bb.RawSolution("failed", raw_status="stuck"), False, "with status 'stuck'"),
    ],
)
def test_a_failure_is_the_layers_or_the_solvers(function, is_layers, message, qp):
    register_layer("mine", solvers=["scs"], cones=["zero", "nonneg"])(function)
    raw = bb.solve_program(qp, "mine:scs")
    assert (raw.status, raw.layer_failed) == ("failed", is_layers)
    assert message in raw.message


def test_a_layer_that_cannot_be_asked_harms_nothing(qp):
    register_layer("broken", solvers=lambda: 1 / 0, cones=[])(print)
    register_layer("absent", solvers=["a"], cones=["zero", "nonneg"], requires="no_layer")(print)
    assert "direct:scs" in [backend.name for backend in matching("*:scs")]
    with pytest.raises(bb.Unavailable, match="ZeroDivisionError"):
        bb.solve_program(qp, "broken:a")
    with pytest.raises(bb.Unavailable, match="pip install no_layer"):
        bb.solve_program(qp, "absent:a")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"name": "a:b"}, "one word"),
        ({"name": "CVXPY", "replace": True}, "already registered"),
        ({"solvers": 3}, "collection of names"),
        ({"solvers": ["a b"]}, "without spaces"),
        ({"cones": ["sdp"]}, "Unknown cone"),
        ({"model": 1}, "must be a function"),
    ],
)
def test_a_bad_layer_is_refused(changes, message):
    with pytest.raises(bb.InvalidProblem, match=message):
        register_layer(**{"name": "mine", "solvers": ["a"], "cones": [], **changes})(print)


def test_a_plugin_may_still_take_a_name_that_the_first_release_left_free():
    bb.register_backend("qpsolvers:piqp", cones=[])(print)
    assert get_backend("qpsolvers:piqp").function is print


def test_a_file_may_hold_only_a_layer_which_goes_to_another_process(tmp_path):
    (tmp_path / "relay.py").write_text(LAYER)
    for _ in range(2):
        loaded = load_plugin("relay.py", tmp_path)
    assert [backend.name for backend in loaded] == ["relay:scs", "relay:Other"]
    assert loaded[0] == get_backend("relay:scs")
    script = """
import pickle, sys
import bernbench as bb
from bernbench.backends.registry import install_backend
install_backend(pickle.load(sys.stdin.buffer))
print(bb.solve_program(bb.Program([[1]], [-7]), "relay:scs", tolerance=1e-9).x.round(6))
"""
    assert python(script, input=cloudpickle.dumps(loaded[0])) == "[7.]"


def test_a_failed_load_undoes_every_kind(tmp_path):
    more = """
bb.register_backend("relay-too", cones=[])(relay)
bb.register_formulation("relay-form", constraints=["linear"])(relay)
"""
    before = registry.registered()
    (tmp_path / "relay.py").write_text(LAYER + more + "1 / 0")
    with pytest.raises(bb.InvalidProblem, match="ZeroDivisionError"):
        load_plugin("relay.py", tmp_path)
    assert registry.registered() == before
    (tmp_path / "relay.py").write_text(LAYER + more)
    assert [recipe.name for recipe in load_plugin("relay.py", tmp_path).formulations] == [
        "relay-form"
    ]


def test_an_installed_plugin_may_hold_only_a_layer(tmp_path, monkeypatch, qp):
    (tmp_path / "plug_relay.py").write_text(LAYER)
    info = tmp_path / "plug_relay-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: plug_relay\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[bernbench.backends]\nrelay = plug_relay\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert bb.solve_program(qp, "relay:other").status == "optimal"
    assert not any(backend.defect for backend in bb.list_backends())


def test_the_environment_has_the_packages_of_layers_solvers_and_plugins():
    packages = describe_environment(["dateutil.parser", "not_there"])["packages"]
    for name in ("cvxpy", "pyomo", "scs", "python-dateutil"):
        assert packages[name] == metadata.version(name)
    assert "not_there" not in packages
