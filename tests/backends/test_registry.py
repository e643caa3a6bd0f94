"""Names, registration, entry points and availability."""

import subprocess
import sys

import pytest

import bernbench as bb
from bernbench.backends.registry import get_backend

pytestmark = pytest.mark.usefixtures("own_registry")

GOOD = """
import bernbench as bb

@bb.register_backend("{name}", cones=["zero", "nonneg"], version="2.1")
def solve(program, settings):
    return bb.solve_program(program)
"""


def origin(program, settings):
    return bb.RawSolution("optimal", x=0 * program.c)


def test_names_are_found_in_any_case():
    assert get_backend(" CVXPY:Scs ").name == "cvxpy:scs"
    assert get_backend("kkt:active_set").in_house


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("cvxpy:clarbel", "Did you mean 'cvxpy:clarabel'"),
        ("scs", "cvxpy:scs, direct:scs, pyomo:scs"),
        (None, "given by name"),
    ],
)
def test_an_unknown_name_gets_a_suggestion(name, message):
    with pytest.raises(bb.InvalidProblem, match=message):
        get_backend(name)


def test_register_replace_and_unregister():
    assert bb.register_backend("Mine:A", cones={"zero"}, version="3")(origin) is origin
    backend = get_backend("mine:a")
    assert (backend.name, backend.cones, backend.function) == ("Mine:A", {"zero"}, origin)
    assert (backend.builtin, backend.version(), backend.unavailable()) == (False, "3", None)
    assert backend in bb.list_backends()
    with pytest.raises(bb.InvalidProblem, match="replace=True"):
        bb.register_backend("mine:a", cones={"psd"})(origin)
    bb.register_backend("mine:a", cones={"psd"}, replace=True)(origin)
    assert get_backend("mine:a").cones == {"psd"}
    bb.unregister_backend("mine:a")
    with pytest.raises(bb.InvalidProblem, match="Unknown backend"):
        get_backend("mine:a")


def test_a_replaced_built_in_backend_comes_back():
    with pytest.raises(bb.InvalidProblem, match="already registered"):
        bb.register_backend("direct:scs", cones=())(origin)
    bb.register_backend("direct:scs", cones=(), replace=True)(origin)
    assert not get_backend("direct:scs").builtin
    bb.unregister_backend("direct:scs")
    assert get_backend("direct:scs").builtin
    with pytest.raises(bb.InvalidProblem, match="built in"):
        bb.unregister_backend("direct:scs")


@pytest.mark.parametrize(
    ("name", "cones", "message"),
    [
        ("mine:a", {"nonnegative"}, "Did you mean 'nonneg'"),
        ("mine:a", 3, "collection of names"),
        ("my solver", {"zero"}, "without spaces"),
        ("", {"zero"}, "without spaces"),
        ("auto", {"zero"}, "reserved"),
    ],
)
def test_a_bad_registration_is_refused(name, cones, message):
    with pytest.raises(bb.InvalidProblem, match=message):
        bb.register_backend(name, cones=cones)


def test_versions_name_the_solver_and_the_layer():
    import cvxpy
    import scs

    assert get_backend("cvxpy:scs").version() == f"scs {scs.__version__}, cvxpy {cvxpy.__version__}"


def test_a_solver_that_is_not_installed_says_how_to_get_it(qp, monkeypatch):
    monkeypatch.setitem(sys.modules, "mosek", None)
    with pytest.raises(bb.Unavailable, match=r'not installed. Run: pip install "bernbench\[mosek'):
        bb.solve_program(qp, "cvxpy:mosek")


def test_installed_plugins_load_and_broken_ones_harm_nothing(tmp_path, monkeypatch, qp):
    modules = {
        "plug_good": GOOD.format(name="plug:good"),
        "plug_half": GOOD.format(name="plug:half") + "import a_missing_dependency",
        "plug_exits": "raise SystemExit(3)",
        "plug_idle": "",
    }
    for module, source in modules.items():
        (tmp_path / f"{module}.py").write_text(source)
    info = tmp_path / "plug-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: plug\nVersion: 1.0\n")
    entries = "".join(f"{module[5:]} = {module}\n" for module in modules)
    (info / "entry_points.txt").write_text(f"[bernbench.backends]\n{entries}")
    monkeypatch.syspath_prepend(tmp_path)

    assert bb.solve_program(qp, "plug:good").status == "optimal"
    assert bb.solve_program(qp, "direct:scs").status == "optimal"
    assert "SystemExit" in get_backend("exits").unavailable()
    assert "registers no backend" in get_backend("idle").unavailable()
    with pytest.raises(bb.Unavailable, match=r"'half' \(plug_half\).*a_missing_dependency"):
        bb.solve_program(qp, "half")
    with pytest.raises(bb.InvalidProblem, match="plug-in 'half'"):
        get_backend("plug:half")


def test_the_registry_loads_no_solver_or_layer():
    script = """
import sys
from bernbench.backends import conformance, plugins, registry, reproducer, solve_program
print(*(backend.version() for backend in registry.list_backends()), file=sys.stderr)
print(sorted({"cvxpy", "pyomo", "osqp", "scs", "clarabel", "highspy", "mosek"} & set(sys.modules)))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "[]\n", done.stderr
