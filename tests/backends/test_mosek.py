"""MOSEK as far as it goes without a licence, and in full where there is one.

Without a licence every layer still builds a real task. ``stand_in`` reads that task back, solves
what it finds with Clarabel, and stores the answer in the task by MOSEK's sign conventions.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import hilbert

import bernbench as bb
from bernbench.backends.conformance.cases import program_cases
from bernbench.backends.registry import Backend, get_backend
from bernbench.programs.program import CONE_KINDS, triangle

mosek = pytest.importorskip("mosek")
ROUTES = ["direct:mosek", "cvxpy:mosek", "pyomo:mosek"]
NO_LICENCE = get_backend("direct:mosek").unavailable()
CASES = {case.name: case for case in program_cases()}


def read_task(task):
    """The task as a Program in (x, bar variables), and where each part's rows went."""
    size, orders = task.getnumvar(), [task.getdimbarvarj(j) for j in range(task.getnumbarvar())]
    starts = size + np.cumsum([0, *(n * (n + 1) // 2 for n in orders)])
    eye = np.eye(starts[-1])

    def bar(j, k, m):  # ⟨E, X⟩ for the symmetric E with ones at (k, m) and (m, k).
        column = starts[j] + m * orders[j] - m * (m + 1) // 2 + k
        return eye[column] * (1 if k == m else np.sqrt(2))

    A, c, P = np.zeros((task.getnumcon(), len(eye))), np.zeros(len(eye)), np.zeros_like(eye)
    c[:size] = task.getc()
    for i in range(task.getnumcon()):
        _, columns, values = task.getarow(i)
        A[i, list(columns)] = values
    for i, j, k, m, value in zip(*task.getbarablocktriplet()[1:], strict=True):
        A[i] += value * bar(j, k, m)
    for j, k, m, value in zip(*task.getbarcblocktriplet()[1:], strict=True):
        c += value * bar(j, k, m)
    for i, j, value in zip(*task.getqobj()[1:], strict=True):
        P[i, j] = P[j, i] = value

    parts = {kind: [] for kind in CONE_KINDS}  # (label, rows of A, b)
    exponents = []
    limited = [(("row", i), A[i], task.getconbound(i)) for i in range(len(A))]
    limited += [(("bound", j), eye[j], task.getvarbound(j)) for j in range(size)]
    for label, row, (key, lower, upper) in limited:
        if key in (mosek.boundkey.fx, mosek.boundkey.up):
            parts["zero" if key == mosek.boundkey.fx else "nonneg"].append((label, [row], [upper]))
        elif key != mosek.boundkey.fr:
            assert key == mosek.boundkey.lo and label[0] == "bound"
            parts["nonneg"].append((label, [-row], [-lower]))
    for k in range(task.getnumcone()):
        cone, alpha, size_k, members = task.getcone(k)
        if cone == mosek.conetype.dexp:  # u ≥ −w·exp(v/w − 1)
            kind, to_ours = "exp", np.array([[0, -1, 1], [0, 0, -1], [1, 0, 0]])
        elif cone == mosek.conetype.dpow:  # (u/α)^α · (v/(1−α))^(1−α) ≥ |w|
            kind, to_ours = "power", np.diag([1 / alpha, 1 / (1 - alpha), 1])
            exponents.append(alpha)
        else:
            assert cone == mosek.conetype.quad
            kind, to_ours = "soc", np.eye(size_k)
        parts[kind].append((("cone", k), -to_ours @ eye[list(members)], np.zeros(size_k)))
    kinds = {
        mosek.domaintype.rplus: "nonneg",
        mosek.domaintype.quadratic_cone: "soc",
        mosek.domaintype.svec_psd_cone: "psd",
        mosek.domaintype.primal_exp_cone: "exp",
        mosek.domaintype.primal_power_cone: "power",
    }
    for k in range(task.getnumacc()):
        expressions = task.getaccafeidxlist(k)
        F = np.zeros((len(expressions), len(eye)))
        for row, expression in zip(F, expressions, strict=True):
            _, columns, values = task.getafefrow(expression)
            row[list(columns)] = values
        kind = kinds[task.getdomaintype(task.getaccdomain(k))]
        g = [task.getafeg(i) for i in expressions]
        if kind == "exp":  # u ≥ v·exp(w/v)
            F, g = F[::-1], g[::-1]
        if kind == "power":
            weights = task.getpowerdomainalpha(task.getaccdomain(k))
            exponents.append(weights[0] / sum(weights))
        parts[kind].append((("acc", k), -F, g))
    for j in range(len(orders)):
        rows = -eye[starts[j] : starts[j + 1]]
        parts["psd"].append((("bar", j), rows, np.zeros(len(rows))))

    lengths = {kind: [len(b) for _, _, b in found] for kind, found in parts.items()}
    psd = [int(np.sqrt(2 * length)) for length in lengths["psd"]]
    cones = bb.Cones(sum(lengths["zero"]), sum(lengths["nonneg"]), lengths["soc"], psd)
    cones = replace(cones, exp=len(parts["exp"]), power=exponents)
    ordered = [part for found in parts.values() for part in found]
    labels = [label for label, _, b in ordered for _ in b]
    A = np.vstack([np.zeros((0, len(eye))), *(rows for _, rows, _ in ordered)])
    b = np.concatenate([[], *(b for _, _, b in ordered)])
    sense = 1 if task.getobjsense() == mosek.objsense.minimize else -1
    return bb.Program(sense * P, sense * c, A, b, cones, sense * task.getcfix()), labels, starts


@pytest.fixture
def stand_in(monkeypatch):
    """Replaces the optimizer alone. Yields a record that holds each task's options."""
    state = {}
    ends = {
        "optimal": (mosek.solsta.optimal, mosek.prosta.prim_and_dual_feas),
        "infeasible": (mosek.solsta.prim_infeas_cer, mosek.prosta.prim_infeas),
        "unbounded": (mosek.solsta.dual_infeas_cer, mosek.prosta.dual_infeas),
    }

    def optimize(task):
        program, labels, starts = read_task(task)
        assert not (program.P.nnz and program.cones.kinds - {"zero", "nonneg"}), (
            "MOSEK refuses this"
        )
        raw = bb.solve_program(program, tolerance=1e-10)
        state["end"] = state.get("forced") or ends[raw.status.replace("inaccurate", "optimal")]
        state["gap"] = task.getdouparam(mosek.dparam.intpnt_co_tol_rel_gap)
        state["seconds"] = task.getdouparam(mosek.dparam.optimizer_max_time)
        x = np.zeros(program.c.size) if raw.x is None else raw.x
        y = np.zeros(program.b.size) if raw.y is None else raw.y
        sense = 1 if task.getobjsense() == mosek.objsense.minimize else -1
        solutions = {mosek.soltype.itr: x + state.get("interior offset", 0.0)}
        identifies = task.getintparam(mosek.iparam.intpnt_basis) != mosek.basindtype.never
        if task.getprobtype() == mosek.problemtype.lo and identifies:
            solutions[mosek.soltype.bas] = x
        for which, point in solutions.items():
            task.putxx(which, point[: starts[0]])
            task.puty(
                which, [-sense * y[labels.index(("row", i))] for i in range(task.getnumcon())]
            )
        for k in range(task.getnumacc()):
            dual = y[[label == ("acc", k) for label in labels]]
            is_exp = task.getdomaintype(task.getaccdomain(k)) == mosek.domaintype.primal_exp_cone
            task.putaccdoty(mosek.soltype.itr, k, dual[::-1].copy() if is_exp else dual)
        for j in range(task.getnumbarvar()):
            block = x[starts[j] : starts[j + 1]] / triangle(task.getdimbarvarj(j))[2]
            task.putbarxj(mosek.soltype.itr, j, block)
        return mosek.rescode.ok

    def getsolsta(task, which, real=mosek.Task.getsolsta):
        real(task, which)  # It raises if the task has no such solution.
        return state.get(which, state["end"][0])

    monkeypatch.setattr(mosek.Task, "optimize", optimize)
    monkeypatch.setattr(mosek.Task, "getsolsta", getsolsta)
    monkeypatch.setattr(mosek.Task, "getprosta", lambda *_: state["end"][1])
    monkeypatch.setattr(Backend, "unavailable", Backend.missing)
    return state


@pytest.mark.skipif(not NO_LICENCE, reason="MOSEK is licensed here")
@pytest.mark.parametrize("route", ROUTES)
def test_without_a_licence_it_is_unavailable(route, qp):
    with pytest.raises(bb.Unavailable, match=r"installed but not licensed.*MOSEKLM_LICENSE_FILE"):
        bb.solve_program(qp, route)


@pytest.mark.skipif(bool(NO_LICENCE), reason="solving needs a MOSEK licence")
@pytest.mark.parametrize("route", ROUTES)
def test_with_a_licence_it_conforms(route):
    assert bb.check_backend(route)


@pytest.mark.parametrize("name", ["row order", "offset", "linear cost"])
def test_the_task_holds_the_program(name):
    program = CASES[name].program
    found = read_task(bb.native_model(program, "direct:mosek"))[0]
    assert (found.P if program.P is None else found.P - program.P).count_nonzero() == 0
    assert np.array_equal(found.A.toarray(), program.A.toarray())
    assert (found.c.tolist(), found.b.tolist()) == (program.c.tolist(), program.b.tolist())
    assert (found.cones, found.offset) == (program.cones, program.offset)


def test_with_cones_the_quadratic_cost_becomes_one_more_cone():
    P, size = hilbert(21), 21
    program = bb.Program(P, np.ones(size), -np.eye(size), np.zeros(size), bb.Cones(psd=(6,)))
    found = read_task(bb.native_model(program, "direct:mosek"))[0]
    (length,) = found.cones.soc
    root = found.A.toarray()[2:length, :size]
    assert found.P.nnz == 0
    assert root.T @ root == pytest.approx(P, abs=1e-14)
    assert np.array_equal(found.A.toarray()[length:, :size], program.A.toarray())


@pytest.mark.parametrize("route", ROUTES)
def test_each_layers_task_and_reading_conform(route, stand_in):
    report = bb.check_backend(route)
    assert {check.result for check in report.checks} == {"pass"}, report
    assert (stand_in["gap"], stand_in["seconds"]) == (1e-9, 10.0)


@pytest.mark.parametrize("route", ROUTES)
def test_an_unknown_ending_keeps_the_iterate(route, qp, stand_in):
    stand_in["forced"] = (mosek.solsta.unknown, mosek.prosta.unknown)
    raw = bb.solve_program(qp, route)
    assert raw.status == "failed"
    assert raw.x == pytest.approx([0.25, 0.75], abs=1e-4)
    assert raw.layer_refused == (route == "cvxpy:mosek")


@pytest.mark.parametrize("route", ["direct:mosek", "pyomo:mosek"])
def test_the_basic_solution_is_preferred_unless_it_has_no_verdict(route, stand_in):
    case, stand_in["interior offset"] = CASES["linear cost"], 0.25
    assert bb.solve_program(case.program, route).x == pytest.approx(case.x)
    stand_in[mosek.soltype.bas] = mosek.solsta.unknown
    raw = bb.solve_program(case.program, route)
    assert raw.status == "optimal" and raw.x == pytest.approx(case.x + 0.25)


@pytest.mark.parametrize("route", ["direct:mosek", "pyomo:mosek"])
def test_a_linear_program_with_no_basic_solution(route, stand_in):
    case = CASES["linear cost"]
    raw = bb.solve_program(case.program, route, options={"MSK_IPAR_INTPNT_BASIS": "MSK_BI_NEVER"})
    assert (raw.status, raw.layer_refused) == ("optimal", route == "pyomo:mosek")
    assert [*raw.x, *raw.y] == pytest.approx([*case.x, *case.y], abs=1e-8)


def test_options_are_checked_without_a_licence():
    backend = get_backend("pyomo:mosek")
    backend.check_options({"MSK_IPAR_INTPNT_MAX_ITERATIONS": 5})
    with pytest.raises(bb.InvalidProblem, match="mean 'MSK_IPAR_INTPNT_MAX_ITERATIONS'"):
        backend.check_options({"MSK_IPAR_INTPNT_MAX_ITERATION": 5})
    with pytest.raises(bb.InvalidProblem, match="too large"):
        backend.check_options({"MSK_DPAR_INTPNT_TOL_PFEAS": 7})
