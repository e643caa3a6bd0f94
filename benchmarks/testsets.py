"""The Maros-Meszaros and SDPLIB problems as a study, judged and diagnosed.

    python benchmarks/testsets.py [FOLDER] [--backend NAME]... [--out DIR]

FOLDER holds maros/*.mat and sdplib/*.dat-s, each with an optima.csv, and qps/*.QPS. The problems
belong to others and are not part of this repository.
"""

import argparse
from pathlib import Path

import bernbench as bb
from bernbench.studies.planning.input_files import Inputs
from bernbench.studies.planning.program_lists import Listed, programs_of
from bernbench.studies.planning.sweep import read_sweep

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "testsets"
COLLECTIONS = {
    "maros": ("maros/*.mat", "maros/optima.csv"),
    "qps": ("qps/*.QPS", "maros/optima.csv"),
    "sdplib": ("sdplib/*.dat-s", "sdplib/optima.csv"),
}


def sweep(collection: str, folder: Path = FOLDER) -> dict[str, Path]:
    files, optima = COLLECTIONS[collection]
    return {"program": folder / files, "optima": folder / optima}


def entries(collection: str) -> dict[str, Listed]:
    """Each Program with its published result, by name."""
    listed = programs_of(read_sweep(sweep(collection)), Inputs(None), {})
    return {entry.names[0]: entry for entry in listed}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, default=FOLDER)
    parser.add_argument("--backend", action="append", help="default: Clarabel on each layer")
    parser.add_argument("--out", default="results/testsets")
    given = parser.parse_args()
    backends = given.backend or ["direct:clarabel", "cvxpy:clarabel", "pyomo:clarabel"]
    sweeps = [sweep(name, given.folder) | {"backend": backends} for name in COLLECTIONS]
    try:
        table = bb.run_study(bb.Study("testsets", sweeps, diagnose=True), given.out)
    except bb.Error as error:
        parser.error(str(error))
    print(table.groupby(["backend", "judged_against", "verdict"]).size().to_string())
    misses = table[table.remedy != ""]
    print(misses[["program", "backend", "verdict", "distance", "remedy"]].to_string(index=False))


if __name__ == "__main__":
    main()
