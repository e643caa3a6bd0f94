"""Made-up rows for the report's arithmetic, and a real study that goes wrong in every way."""

import pandas as pd

import bernbench as bb
from bernbench.studies.report.rows import annotate
from bernbench.studies.results.columns import COLUMNS

NASTY = '</script><img src=x onerror="window.hacked=1"> $\\frac{$ | *a* [b](c) `d` ../漢'

PLUGIN = f"""
import numpy as np
import bernbench as bb

@bb.register_backend("t:raises", cones={{"zero", "nonneg"}}, version={NASTY!r})
def raises(program, settings):
    raise RuntimeError({NASTY!r})

@bb.register_backend("t:lies", cones={{"zero", "nonneg"}})
def lies(program, settings):
    return bb.RawSolution(status="optimal", x=np.full(program.c.size, -1e200))
"""

_PROBLEM = ["target", "dimension", "degree", "constraint", "elevation", "preserve_mass"]
_USUAL = {
    "target": "f0",
    "dimension": 1,
    "constraint": "linear",
    "formulation": "linear QP",
    "elevation": 0,
    "lower": 0.0,
    "preserve_mass": False,
    "basis": "bernstein",
    "objective": "quadratic",
    "time_limit": 10.0,
    "repeats": 1,
    "scale": 1.0,
    "reference_error": 0.1,
    "projection_error": 0.05,
}


def attempt(backend, degree, distance=1e-9, **columns):
    """A row whose verdict follows from its distance. None is an attempt with no answer."""
    outcome = {"status": "failed", "verdict": "failed"}
    if distance is not None:
        verdict = "accurate" if distance / columns.get("scale", 1) <= 1e-6 else "off-target"
        outcome = {"status": "optimal", "verdict": verdict, "distance": distance, "violation": 0.0}
        outcome |= {"l2_error": 0.1 + distance, "total_time": 0.01, "formulate_time": 0.0}
    return _USUAL | {"backend": backend, "degree": degree} | outcome | columns


def on_program(backend, name, distance=1e-9, **columns):
    """The same for a Program."""
    blank = dict.fromkeys(["dimension", "elevation", "lower", "preserve_mass"])
    blank |= dict.fromkeys(["constraint", "basis", "objective"], "")
    own = {"target": name, "program": name, "formulation": "program", "optimal_value": 2.5}
    return attempt(
        backend, None, distance, **blank | own | {"judged_against": "reference"} | columns
    )


def rows_of(*attempts, cured=()):
    """These attempts as the report's sections get them. ``cured`` rows had an accurate trial."""
    problems = {}
    records = [
        a | {"row": row, "problem": problems.setdefault(tuple(a[k] for k in _PROBLEM), row)}
        for row, a in enumerate(attempts, 1)
    ]
    kinds = {name: kind for name, (_, kind) in COLUMNS.items()}
    kinds |= dict.fromkeys(["cause", "remedy", "program", "judged_against"], "text")
    kinds |= dict.fromkeys(["conditions", "weight", "knots", "mesh", "outside"], "text")
    kinds |= dict.fromkeys(["pieces", "continuity", "unknowns", "smoothing"], "float64")
    kinds |= dict.fromkeys(["formulate_time", "optimal_value"], "float64")
    kinds |= dict.fromkeys(["setup_time", "time_spread", "distance_floor"], "float64")
    kinds |= dict.fromkeys(["own_clock", "wrong_duals"], "boolean")
    kinds |= dict.fromkeys(["data", "added"], "bool")
    if any("program" in record for record in records):
        kinds |= dict.fromkeys(["dimension", "degree", "elevation"], "Int64")
        kinds["preserve_mass"] = "boolean"
    columns = {
        name: pd.Series([r.get(name, "") for r in records], dtype=str)
        if kind == "text"
        else pd.Series([r.get(name) for r in records], dtype=kind)
        for name, kind in kinds.items()
    }
    trials = pd.DataFrame({"row": list(cured), "verdict": "accurate"})
    return annotate(pd.DataFrame(columns), trials)


def run(study, folder):
    bb.run_study(study, folder, jobs=1, report=False, progress=False)
    return folder


def run_awkward_study(home):
    """30 attempts with markup in every text that a user controls."""
    (home / "awkward.py").write_text(PLUGIN, encoding="utf-8")

    def target(x):
        return abs(x - 0.3) - 0.1

    target.__name__ = NASTY
    sweeps = [
        {
            "target": target,
            "degree": "2..6",
            "basis": "bernstein",
            "objective": "quadratic",
            "backend": ["kkt:active-set", "direct:osqp", "t:raises", "t:lies", "kkt:exchange"],
            "baseline": "p1",
        }
    ]
    study = {"name": NASTY, "description": f"# {NASTY}", "plugins": [str(home / "awkward.py")]}
    return run(study | {"sweep": sweeps}, home / "out")
