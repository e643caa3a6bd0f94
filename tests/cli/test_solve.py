import json
import subprocess
import sys

import pytest


def test_prints_the_scores(command):
    code, out, _ = command("solve", "f2", "--degree", 8, "--constraint", "cone")
    assert code == 0
    for expected in ("kkt:exchange", "accurate", "6.3325914914", "distance", "residuals"):
        assert expected in out


def test_json_with_every_kind_of_option(command):
    code, out, _ = command(
        *("solve", "-x^2+y", "--degree", 2, "--lower", "none", "--upper", "0.5", "--json"),
        *("--domain", "0,0; 2,0; 0,1", "--preserve-mass", "--elevation", 1),
        *("--backend", "direct:osqp", "--option", "polishing=True", "--option", "max_iter=900"),
    )
    record = json.loads(out, parse_constant=pytest.fail)
    assert (code, record["target"], record["lower"], record["upper"]) == (0, "-x^2+y", None, 0.5)
    assert record["domain"] == [[0, 0], [2, 0], [0, 1]]
    assert (record["settings"]["max_iter"], record["settings"]["polishing"]) == (900, True)
    assert len(record["coefficients"]) == 6


def test_a_formulation_is_chosen_by_name(command):
    flags = "--constraint", "cone", "--backend", "direct:clarabel", "--formulation", "moment"
    code, out, _ = command("solve", "f2", "--degree", 4, *flags)
    assert code == 0 and "direct:clarabel, moment" in out


def test_a_reference_that_is_too_large_costs_only_the_verdict(command, monkeypatch):
    monkeypatch.setattr("bernbench.judging.problems.reference.MAX_BYTES", 1000)
    arguments = "solve", "x - 0.53125", "--degree", 5
    code, out, _ = command(*arguments)
    assert code == 0 and out.index("bernstein form") < out.index("too large to compute")
    record = json.loads(command(*arguments, "--json")[1])
    assert (record["verdict"], record["distance"], len(record["coefficients"])) == (None, None, 6)
    assert "too large" in record["reason"]


def test_no_answer_is_exit_code_1(command):
    arguments = "solve", "f2", "--degree", 40, "--backend", "kkt:enumerate", "--time-limit", 0.01
    code, out, _ = command(*arguments, "--json")
    record = json.loads(out, parse_constant=pytest.fail)
    assert (code, record["verdict"], record["l2_error"]) == (1, "timeout", None)
    assert "time-limit" in command(*arguments, "--no-judge")[1]


@pytest.mark.parametrize("target", ["f0", "g0"])
def test_plot(command, tmp_path, target):
    assert command("solve", target, "--degree", 3, "--plot", tmp_path / "q.png")[0] == 0
    assert (tmp_path / "q.png").read_bytes().startswith(b"\x89PNG")


def test_plot_replaces_only_its_own_picture(command, tmp_path):
    path = tmp_path / "q.svg"
    for degree in (1, 2):
        assert command("solve", "f0", "--degree", degree, "--plot", path)[0] == 0
        assert f"degree {degree}" in path.read_text()
    path.write_text("retouched")
    code, out, error = command("solve", "f0", "--degree", 3, "--plot", path)
    assert (code, out, path.read_text()) == (2, "", "retouched")
    assert "was edited" in error


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["2x"], "2*x"),
        (["f0", "--lower", "zero"], "--lower takes numbers"),
        (["f0", "--domain", "1,2,3"], "--domain takes"),
        (["f0", "--option", "fast"], "NAME=VALUE"),
        (["f0", "--plot", "q.txt"], ".png"),
        (["f0", "--plot", "missing/q.png"], "create its folder"),
        (["f0", "--backend", "clarabel"], "cvxpy:clarabel"),
        (["f0", "--constraint", "cone", "--backend", "direct:osqp"], "psd"),
    ],
)
def test_bad_input_is_one_message(command, arguments, message):
    code, out, error = command("solve", *arguments, "--degree", 3)
    assert (code, out) == (2, "")
    assert message in error
    assert error.count("\n") == 1


@pytest.mark.parametrize(
    ("what", "entry"),
    [
        ("targets", "g2"),
        ("Formulations", "monomial cone"),
        ("studies", "quick"),
        ("backends", "kkt:"),
    ],
)
def test_lists(command, what, entry):
    code, out, _ = command("list", what)
    assert (code, entry in out) == (0, True)


def test_import_and_help_load_nothing_heavy():
    finished = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "bernbench", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    loaded = {line.rpartition("|")[2].strip() for line in finished.stderr.splitlines()}
    heavy = {"cvxpy", "pyomo", "osqp", "scs", "clarabel", "highspy", "mosek", "pandas", "numba"}
    assert "bernbench.cli" in loaded
    assert not loaded & (heavy | {"matplotlib", "scipy"})


def test_the_domain_is_always_printed_and_the_polynomial_pastes(command):
    _, out, _ = command("solve", "--degree", 9, "--lower", "-1", "-x^3", "--domain", "-1,1")
    lines = {line[:18].strip(): line[18:] for line in out.splitlines()}
    assert lines["domain"] == "[-1, 1], dimension 1"
    assert lines["problem"].startswith("-x^3, degree 9")
    assert eval(lines["polynomial"], {"x": 0.5}) == pytest.approx(-0.125, rel=0, abs=1e-13)
    assert "(0, 0), (1, 0), (0, 1), dimension 2" in command("solve", "y", "--degree", 1)[1]


def test_an_unbounded_target_with_breakpoints_is_solved_and_drawn(command, tmp_path):
    code, out, _ = command(
        *("solve", "--degree", 3, "--lower", "none", "--json", "-log(x)"),
        *("--breakpoints", "0.25, 1/2", "--plot", tmp_path / "log.svg"),
    )
    record = json.loads(out)
    assert (code, record["breakpoints"], record["vertices"]) == (0, [0.25, 0.5], [[0], [1]])
    assert record["l2_error"] == pytest.approx(1 / 4, rel=1e-13, abs=0)
    assert 0 < record["quadrature_error"] < 1e-13
    assert (tmp_path / "log.svg").exists()
