"""The standard test sets as a study.

    python benchmarks/testsets.py [FOLDER] [--backend NAME]... [--set NAME]... [--out DIR]
    python benchmarks/testsets.py [FOLDER] --conic sdplib|cblib [--out DIR]

With no flag it runs the league of examples/standard_sets.toml. With --backend it runs those
backends at their defaults, and diagnoses each miss. Either way it then tries the solvers' known
remedies. With --conic it runs the league of the conic solvers on that set. FOLDER has a folder for
each set, as in COLLECTIONS and CONIC below.
The problems belong to others and are not part of this repository.
"""

import argparse
import tomllib
from pathlib import Path

import bernbench as bb
from bernbench.studies.planning.input_files import Inputs, Listed, programs_of
from bernbench.studies.planning.sweep import read_sweep

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "testsets"
LEAGUE = Path(__file__).resolve().parents[1] / "examples" / "standard_sets.toml"
COLLECTIONS = {
    "maros": ("maros/*.mat", "maros/optima.csv"),
    "maros-more": ("maros-more/*.mat", "maros-more/optima.csv"),
    "netlib": ("netlib/*.mps.gz", None),
    "mpc": ("mpc/*.npz", None),
    "qps": ("qps/*.QPS", "maros/optima.csv"),
    "sdplib": ("sdplib/*.dat-s", "sdplib/optima.csv"),
}
QP_AND_LP = "maros", "maros-more", "netlib", "mpc"
# Each conic set's files, and the solvers that take its cones.
CONIC = {
    "sdplib": (
        ["sdplib/*.dat-s", "conic/sdplib-more/*.dat-s.gz"],
        ["direct:clarabel", "direct:scs", "cvxpy:cvxopt"],
    ),
    "cblib": (["conic/cblib/*.cbf.gz"], ["direct:clarabel", "direct:scs", "cvxpy:ecos"]),
}


def sweep(collection: str, folder: Path = FOLDER) -> dict[str, Path]:
    files, optima = COLLECTIONS[collection]
    return {"program": folder / files} | ({"optima": folder / optima} if optima else {})


def entries(collection: str, folder: Path = FOLDER) -> dict[str, Listed]:
    """Each Program with its published result, by name."""
    listed = programs_of(read_sweep(sweep(collection, folder)), Inputs(None), {})
    return {entry.names[0]: entry for entry in listed}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, default=FOLDER)
    parser.add_argument("--backend", action="append")
    parser.add_argument("--set", action="append", choices=COLLECTIONS, help="with --backend")
    parser.add_argument("--conic", choices=CONIC)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--out", default="results/testsets")
    given = parser.parse_args()
    league = tomllib.loads(LEAGUE.read_text(encoding="utf-8"))
    try:
        if given.conic:
            own = dict(zip(("program", "backend"), CONIC[given.conic], strict=True))
            sweeps = [own | {"tolerance": ["default", 1e-9]}]
            league |= {"name": given.conic, "description": "", "sweep": sweeps}
        elif given.backend:
            own = {"backend": given.backend}
            sweeps = [sweep(name, given.folder) | own for name in given.set or QP_AND_LP]
            league |= {"name": "testsets", "description": "", "sweep": sweeps, "diagnose": True}
        study = bb.Study.from_dict(league, given.folder.absolute() / LEAGUE.name)
        table = bb.run_study(study, given.out, jobs=given.jobs)
    except bb.Error as error:
        parser.error(str(error))
    routes = table.groupby(["backend", "tolerance", "options"], dropna=False)
    print(routes.verdict.value_counts().to_string())
    scores = ["solver", "accurate", "problems", "held_out_accurate", "held_out_problems", "recipe"]
    print(bb.league(given.out)[scores].to_string(index=False))
    if study.diagnose:
        misses = table[table.verdict != "accurate"]
        columns = ["program", "backend", "verdict", "distance", "violation", "cause"]
        print(misses[columns].to_string(index=False))


if __name__ == "__main__":
    main()
