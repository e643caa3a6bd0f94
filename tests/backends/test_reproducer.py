"""A reproducer gives the same answer with bernbench out of reach."""

import ast
import runpy
import subprocess
import sys

import numpy as np
import pytest

import bernbench as bb
from bernbench.backends.conformance.cases import program_cases
from bernbench.backends.reproducer import reproducer_files
from bernbench.own_files import OwnFiles

CASES = {case.name: case.program for case in program_cases()}
ROUTES = [backend for backend in bb.list_backends() if backend.is_route]


def write_reproducer(program, backend, settings, folder):
    OwnFiles(folder).write(reproducer_files(program, backend, settings))
    return folder / "reproduce.py"


def program_for(backend):
    return CASES["all cones" if "psd" in backend.cones else "row order"]


def printed(output, label):
    return next(line for line in reversed(output.splitlines()) if line.startswith(label))[
        len(label) :
    ]


@pytest.mark.parametrize("backend", ROUTES, ids=lambda backend: backend.name)
def test_the_script_repeats_the_solve(backend, tmp_path, capfd):
    if reason := backend.missing():
        pytest.skip(reason)
    tolerance = 1e-3 if backend.takes_tolerance else None
    program, settings = program_for(backend), bb.Settings(tolerance, time_limit=5)
    script = write_reproducer(program, backend.name, settings, tmp_path / "report")
    body = ast.parse(script.read_text(encoding="utf-8")).body

    imported = [node.module for node in body if isinstance(node, ast.ImportFrom)]
    imported += [node.names[0].name for node in body if isinstance(node, ast.Import)]
    packages = {module.partition(".")[0] for module in imported} - sys.stdlib_module_names
    assert packages <= {"numpy", "scipy", *backend.requires}
    defined = [node.name for node in body if isinstance(node, ast.FunctionDef | ast.ClassDef)]
    assert len(defined) == len(set(defined))
    with np.load(script.with_name("program.npz"), allow_pickle=False) as data:
        assert all(data[key].dtype.kind in "if" for key in data)

    if backend.unavailable():  # Unlicensed, the script gets as far as MOSEK's optimizer.
        with pytest.raises(Exception, match="license"):
            runpy.run_path(str(script), run_name="__main__")
        return
    runpy.run_path(str(script), run_name="__main__")
    output = capfd.readouterr().out
    raw = bb.solve_program(program, backend.name, tolerance=tolerance, time_limit=5)
    assert printed(output, "status: ") == f"{raw.status} ({raw.raw_status})"
    assert printed(output, "iterations: ") == str(raw.iterations)
    assert ast.literal_eval(printed(output, "x: ")) == pytest.approx(raw.x, abs=1e-12)


def test_the_script_runs_from_anywhere_without_bernbench(tmp_path):
    options = {"max_iter": 2, "time_limit": float("inf"), "direct_solve_method": "qdldl"}
    settings = bb.Settings(options=options)
    script = write_reproducer(CASES["all cones"], "direct:clarabel", settings, tmp_path / "it's")
    block = "import runpy, sys; sys.modules['bernbench'] = None; "
    command = [sys.executable, "-c", block + "runpy.run_path(sys.argv[1], run_name='__main__')"]
    done = subprocess.run([*command, script], capture_output=True, text=True, cwd=tmp_path)
    assert "status: iteration-limit (MaxIterations)\niterations: 2\n" in done.stdout, done.stderr


def test_an_options_text_stays_text(tmp_path, qp):
    text = "a'''\"\"\"{x}\\\nraise SystemExit"
    settings = bb.Settings(options={"solution_file": text})
    script = write_reproducer(qp, "direct:highs", settings, tmp_path)
    assert runpy.run_path(str(script))["OPTIONS"] == {"solution_file": text}


def test_in_house_solvers_have_no_reproducer(tmp_path, qp):
    with pytest.raises(bb.Unsupported, match="cannot run without bernbench"):
        write_reproducer(qp, "kkt:enumerate", bb.Settings(), tmp_path)
