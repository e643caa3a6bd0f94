"""The study runner's speed-up on two jobs, its overhead, and how it scales.

    python benchmarks/runner.py [speedup] [overhead] [scaling]

Each run is a fresh process with a fresh output folder, without the report. Run it on a machine
with two free cores. Exits with 1 if a figure misses its goal.
"""

import json
import resource
import subprocess
import sys
import tempfile
from statistics import median
from time import perf_counter
from typing import Any

ROUNDS = 3

SOLVER_STUDY = {
    "sweep": {
        "target": ["f0", "f1", "f2", "f3"],
        "degree": "2..22",
        "constraint": ["linear", "cone"],
        "basis": ["bernstein", "chebyshev"],
        "backend": ["cvxpy:clarabel", "cvxpy:scs", "direct:clarabel", "direct:scs"],
    }
}


def cheap_study(attempts: int) -> dict[str, Any]:
    """Twenty of the cheapest attempts for each problem, so that the runner's share is large."""
    return {
        "sweep": {
            "target": "f2",
            "degree": 4,
            "upper": [0.5 + n * 1e-5 for n in range(attempts // 20)],
            "backend": "kkt:active-set",
            "tolerance": [1e-10 * (1 + n) for n in range(20)],
        }
    }


def run(study: dict[str, Any], jobs: int) -> dict[str, float]:
    """All of ``run_study``: planning, starting workers, storing, results.csv and the DataFrame."""
    import pandas  # noqa: F401

    from bernbench import run_study

    with tempfile.TemporaryDirectory() as folder:
        start = perf_counter()
        table = run_study(study, folder, jobs=jobs, report=False, progress=False)
        seconds = perf_counter() - start
    if not table.l2_error.notna().mean() > 0.9:
        sys.exit("Too many attempts had no answer for their time to mean anything.")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6
    return {"seconds": seconds, "attempts": len(table), "megabytes": megabytes}


def bare_loop(study: dict[str, Any], jobs: int) -> dict[str, float]:
    """The same references, solves and judgements in a plain loop that keeps nothing."""
    from bernbench import Problem, judge, reference, solve

    sweep = study["sweep"]
    start = perf_counter()
    for upper in sweep["upper"]:
        problem = Problem(sweep["target"], sweep["degree"], upper=upper)
        exact = reference(problem)
        for tolerance in sweep["tolerance"]:
            answer = solve(problem, sweep["backend"], tolerance=tolerance, time_limit=60)
            judge(answer, reference=exact)
    return {"seconds": perf_counter() - start}


def measure(function: Any, study: dict[str, Any], jobs: int = 1) -> dict[str, float]:
    request = json.dumps([function.__name__, study, jobs])
    command = [sys.executable, __file__, "--child"]
    return json.loads(subprocess.check_output(command, input=request, text=True))


def speedup() -> bool:
    pairs = [[measure(run, SOLVER_STUDY, jobs) for jobs in (1, 2)] for _ in range(ROUNDS)]
    one, two = (median(pair[n]["seconds"] for pair in pairs) for n in (0, 1))
    print(
        f"{pairs[0][0]['attempts']} attempts: {one:.1f} s on one job, {two:.1f} s on two, "
        f"{one / two:.2f} times as fast (goal: 1.6)"
    )
    return one / two >= 1.6


def overhead(attempts: int = 4000) -> bool:
    study = cheap_study(attempts)
    pairs = [[measure(way, study)["seconds"] for way in (run, bare_loop)] for _ in range(ROUNDS)]
    whole, bare = (1e3 * median(pair[n] for pair in pairs) / attempts for n in (0, 1))
    print(
        f"{attempts} attempts: {whole:.2f} ms each in a study, {bare:.2f} ms in a bare loop, "
        f"overhead {whole - bare:.2f} ms (goal: 2)"
    )
    return whole - bare < 2


def scaling() -> bool:
    """Starting up is measured apart, or it would hide any growth in the larger run."""
    fixed = median(measure(run, cheap_study(40), 2)["seconds"] for _ in range(ROUNDS))
    each = []
    for attempts in (2000, 20_000):
        runs = [measure(run, cheap_study(attempts), 2) for _ in range(ROUNDS)]
        each.append(1e3 * (median(r["seconds"] for r in runs) - fixed) / (attempts - 40))
        peak = max(r["megabytes"] for r in runs)
        print(
            f"{attempts} attempts on two jobs: {each[-1]:.2f} ms each after {fixed:.1f} s of "
            f"starting up, parent's peak {peak:.0f} MB (goal: 500)"
        )
    print(f"time for each attempt, large over small: {each[1] / each[0]:.2f} (goal: 1.25)")
    return each[1] < 1.25 * each[0] and peak < 500


def main() -> None:
    if sys.argv[1:] == ["--child"]:
        name, study, jobs = json.load(sys.stdin)
        print(json.dumps({"run": run, "bare_loop": bare_loop}[name](study, jobs)))
        return
    parts = {part.__name__: part for part in (speedup, overhead, scaling)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    met = [parts[name]() for name in sys.argv[1:] or parts]
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
