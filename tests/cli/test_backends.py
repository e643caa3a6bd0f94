"""``bernbench check`` and the table of backends."""

import sys

import pytest

import bernbench as bb
from bernbench.backends import registry
from bernbench.cli import main
from bernbench.cli.backends import print_backends

FLIPPED = """
import dataclasses
import bernbench as bb

@bb.register_backend("mine:flipped", cones={"zero"})
def flipped(program, settings):
    raw = bb.solve_program(program)
    return dataclasses.replace(raw, y=-raw.y)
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
    assert output.endswith("direct:osqp: 12 passed, 0 failed, 6 skipped\n")


def test_a_wrong_plugin_exits_with_one(check, tmp_path):
    (tmp_path / "flipped.py").write_text(FLIPPED)
    code, output = check("mine:flipped", "--plugin", tmp_path / "flipped.py")
    assert code == 1
    assert "The sign is reversed." in output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["direct:osqq"], "Did you mean 'direct:osqp'?"),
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
    print_backends()
    output = capsys.readouterr().out
    rows = {line.split()[0]: line.split()[1:] for line in output.splitlines() if line}
    version = registry.get_backend("direct:osqp").version().split()
    assert rows["direct:osqp"] == [*version, "zero", "nonneg", "yes"]
    assert rows["[red]mine:smile:"] == ["[/b]", "soc", "yes"]
    assert rows["direct:mosek"][-1] == "no"
    assert 'mosek is not installed. Run: pip install "bernbench[mosek]"' in output
