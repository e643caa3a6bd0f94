"""``bernbench check`` and the table of backends."""

import re
import sys

import pytest

import bernbench as bb
from bernbench.backends import registry
from bernbench.cli import main
from bernbench.cli.listing import list_

FLIPPED = """
import dataclasses
import bernbench as bb

@bb.register_backend("mine:flipped", cones={"zero"})
def flipped(program, settings):
    raw = bb.solve_program(program)
    return dataclasses.replace(raw, y=-raw.y)
"""
CARELESS = """
import bernbench as bb

@bb.register_formulation("mine:careless", constraints={"cone"})
def careless(problem, basis, objective):
    if (basis, objective) != ("legendre", "quadratic"):
        raise bb.Unsupported("It has one way.")
    written = bb.formulate(bb.Problem(**problem.arguments() | {"upper": None}), basis, objective)
    return written.program, written.decode
"""


@pytest.fixture(autouse=True)
def own_registry():
    with registry.restored():
        yield


@pytest.fixture
def check(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["bernbench", "check", *map(str, arguments)])
        monkeypatch.setattr("warnings.formatwarning", sys.modules["warnings"].formatwarning)
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capsys.readouterr())

    return run


def test_a_conforming_backend_exits_with_zero_and_explains_skips(check):
    code, output = check("Direct:OSQP")
    assert code == 0
    assert "It takes no psd cones." in output
    assert output.endswith("direct:osqp: 12 passed, 0 failed, 9 skipped\n")


def test_a_wrong_plugin_exits_with_one(check, tmp_path):
    (tmp_path / "flipped.py").write_text(FLIPPED)
    code, output = check("mine:flipped", "--plugin", tmp_path / "flipped.py")
    assert code == 1
    assert "The sign is reversed." in output


def test_a_wrong_formulation_is_caught_by_its_name(check, tmp_path):
    (tmp_path / "careless.py").write_text(CARELESS)
    code, output = check("Mine:Careless", "--plugin", tmp_path / "careless.py")
    assert code == 1
    assert "fail  cone: upper bound" in output and "pass  cone: lower bound 0" in output


def test_a_pattern_gets_a_line_for_each(check):
    code, output = check("direct:*s", "direct:scs")
    assert code == 0
    assert [line.split()[:3] for line in output.splitlines()] == [
        ["pass", "direct:highs", "12"],
        ["pass", "direct:scs", "30"],
        ["2", "of", "2"],
    ]


def test_with_no_name_all_that_a_plugin_registers_is_checked(check, tmp_path):
    absent = "bb.register_backend('mine:absent', cones=[], requires=['not_there'])(print)"
    (tmp_path / "all.py").write_text(FLIPPED + CARELESS + absent)
    code, output = check("--plugin", tmp_path / "all.py")
    results = {
        line.split()[1]: line[:4] for line in output.splitlines() if line[:4] in ("fail", "skip")
    }
    assert results == {"mine:flipped": "fail", "mine:absent": "skip", "mine:careless": "fail"}
    assert code == 1 and "The sign is reversed." in output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["direct:osqq"], "Did you mean 'direct:osqp'?"),
        (["momemt"], "Did you mean 'moment'?"),
        (["absent:*"], "Nothing available matches 'absent:*'."),
        ([], "Name a backend or a formulation"),
        (["mine:x", "--plugin", "absent.py"], "'absent.py' does not exist"),
    ],
)
def test_bad_input_gets_one_line(check, arguments, message):
    code, output = check(*arguments)
    assert code == 2
    assert message in output and output.count("\n") == 1


def test_the_table_shows_versions_cones_and_what_is_missing(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "120")
    monkeypatch.setitem(sys.modules, "mosek", None)
    bb.register_backend("[red]mine:smile:", cones={"soc"}, version="[/b]")(print)
    list_("backends")
    output = capsys.readouterr().out
    rows = {line.split()[0]: line.split()[1:] for line in output.splitlines() if line}
    version = registry.get_backend("direct:osqp").version().split()
    assert rows["direct:osqp"] == [*version, "zero", "nonneg", "yes"]
    assert rows["[red]mine:smile:"] == ["[/b]", "soc", "yes"]
    assert rows["cvxpy:osqp"] == rows["direct:osqp"] and "Layers: cvxpy " in output
    layers = re.findall(r"^(cvxpy|direct):\w+ ", output, re.M)
    assert layers == sorted(layers) and rows["cvxpy:scipy"][-3:] == ["no", "P", "yes"]
    assert rows["direct:mosek"][-1] == "no"
    assert 'mosek is not installed. Run: pip install "bernbench[mosek]"' in output
