"""Public functions give the same results in threads, and leave the caller's settings alone.

Each run is a new process, so that no cache is filled beforehand.
"""

import json
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import pytest

import bernbench as bb
from bernbench.backends.solvers.quiet import quiet
from bernbench.own_files import OwnFiles

SCRIPT = """
import json, sys, warnings
from concurrent.futures import ThreadPoolExecutor
import flint
import bernbench as bb

def scores(answer):
    score = bb.judge(answer)
    return answer.l2_error, score.distance, score.violation, score.excursion, score.mass_error

def polynomial(problem):
    q = bb.solve(problem).polynomial
    forms = [q.coefficients(basis).tolist() for basis in ("bernstein", "monomial", "legendre")]
    return forms, q.integral(), q.expression()

def file(problem):
    path = f"{problem.constraint}-{problem.degree}.npz"
    bb.write_program(bb.formulate(problem).program, path)
    return bb.solve_program(bb.read_program(path)).objective

def plugged_in(problem):
    name = f"mine:{problem.constraint}-{problem.degree}"
    solver = lambda program, settings: bb.solve_program(program, "direct:clarabel")
    bb.register_backend(name, cones=["zero", "nonneg", "soc", "psd"])(solver)
    error = bb.solve(problem, name).l2_error
    bb.unregister_backend(name)
    return error

USES = [
    lambda p: bb.reference(p).to_dict(),
    lambda p: scores(bb.solve(p)),
    lambda p: scores(bb.solve(p, "direct:clarabel")),
    lambda p: repr(bb.conditioning(p)),
    lambda p: bb.baseline(p, "projection").l2_error,
    lambda p: float(bb.reference(bb.formulate(p).program).objective),
    lambda p: bb.Limiter(1, p.degree)([[-1.0] + [2.0] * p.degree]).tolist(),
    lambda p: type(bb.native_model(bb.formulate(p).program, "direct:clarabel")).__name__,
    polynomial,
    file,
    plugged_in,
]
PROBLEMS = [
    dict(target="f2", degree=4, constraint="cone"),
    dict(target="abs(x - 0.4) - 0.1", degree=6, elevation=2, upper=0.4, preserve_mass=True),
    dict(target="g1", degree=2),
]
calls = [lambda: bb.reference(bb.Problem("exp(x) + 2", 20)).l2_error] * 2
calls += [lambda use=use, p=p: use(bb.Problem(**p)) for use in USES for p in PROBLEMS]
calls += [lambda: str(bb.diagnose(bb.solve(bb.Problem("f2", 8), "direct:osqp")).cause)]
calls += [lambda: bool(bb.check_backend("direct:osqp"))] * 2

threads, flint.ctx.prec = map(int, sys.argv[1:])
state = lambda: (flint.ctx.prec, flint.ctx.cap, flint.ctx.threads, sys.stdout, sys.stderr)
before = state()
sys.setswitchinterval(1e-4)
with ThreadPoolExecutor(threads) as pool:
    results = list(pool.map(lambda call: call(), calls))
assert state() == before
assert ("ignore", None, Warning, None, 0) not in warnings.filters
print(json.dumps(results))
"""


def test_threads_and_the_callers_precision_change_no_result(tmp_path):
    def results(threads, bits):
        command = [sys.executable, "-c", SCRIPT, str(threads), str(bits)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    # At 7 bits, any arithmetic that does not set its own precision shows.
    together = results(4, 7)
    assert 9.1e-33 < together[0] < 9.3e-33
    assert together == results(1, 53)


def test_a_solve_in_one_thread_hides_nothing_of_another(capfd):
    inside, done = threading.Event(), threading.Event()

    def solver():
        with quiet() as printed:
            print("the solver's")
            warnings.warn("the solver's", stacklevel=1)
            inside.set()
            done.wait(60)
        return printed.getvalue()

    with pytest.warns(bb.AccuracyWarning) as caught, ThreadPoolExecutor(1) as pool:
        hidden = pool.submit(solver)
        inside.wait(60)
        print("mine", flush=True)
        bb.Problem("x^1/7", 1)
        done.set()
    assert (hidden.result(), capfd.readouterr().out, len(caught)) == ("the solver's\n", "mine\n", 1)


def test_threads_may_write_the_same_file(tmp_path):
    program, path = bb.formulate(bb.Problem("f2", 30)).program, tmp_path / "same.npz"
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(bb.write_program, [program] * 80, [path] * 80))
    assert list(tmp_path.iterdir()) == [path]
    assert (bb.read_program(path).c == program.c).all()
    first, second = OwnFiles(tmp_path), OwnFiles(tmp_path)
    assert first.place("report.md", "one") == second.place("report.md", "two")


def test_two_threads_run_and_report_studies_at_once(tmp_path):
    def report(name):
        study = {"conditioning": False, "sweep": {"target": "f2", "degree": 2}}
        table = bb.run_study(study, tmp_path / name, jobs=1, progress=False)
        figures = (tmp_path / name / "figures").glob("approx*.svg")
        return list(table.verdict), [figure.read_bytes() for figure in figures]

    answer = bb.solve(bb.Problem("f2", 2))
    before = dict(matplotlib.rcParams.copy()) | {"backend": None}
    with ThreadPoolExecutor(2) as pool:
        one, two = pool.map(report, "ab")
        assert all(pool.map(lambda kind: answer.plot().as_bytes(kind), ["pdf", "pdf"]))
    assert one == two and one[0] == ["accurate"] and one[1]
    assert dict(matplotlib.rcParams.copy()) | {"backend": None} == before
    assert bb.AccuracyWarning not in [f[2] for f in warnings.filters if f[0] == "ignore"]
