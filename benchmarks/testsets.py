"""Published optima of the Maros-Meszaros and SDPLIB problems, through each layer.

    python benchmarks/testsets.py [FOLDER] [--backend NAME]... [--tolerance T] [--options JSON]

FOLDER holds maros/*.mat and sdplib/*.dat-s, each with an optima.csv. The problems belong to
others and are not part of this repository.
"""

import argparse
import csv
import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import bernbench as bb

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "testsets"
RELATIVE_ERROR = {"maros": 1e-5, "sdplib": 1e-4}
# A published optimum below this is noise around zero, and is compared absolutely.
ZERO = 1e-6
STATUSES = {"primal_infeasible": "infeasible", "dual_infeasible": "unbounded"}


@dataclass(frozen=True)
class Entry:
    """A test problem with its published optimum, or else its published status."""

    collection: str
    name: str
    path: Path
    optimum: float | None
    status: str

    def program(self) -> bb.Program:
        return bb.read_program(self.path)

    def is_met_by(self, raw: bb.RawSolution) -> bool:
        if self.optimum is None:
            return raw.status == self.status
        if raw.status not in ("optimal", "inaccurate"):
            return False
        size = abs(self.optimum)
        allowed = ZERO if size < ZERO else RELATIVE_ERROR[self.collection] * size
        return abs(raw.objective - self.optimum) <= allowed


def entries(folder: Path, collection: str) -> Iterator[Entry]:
    suffix = ".mat" if collection == "maros" else ".dat-s"
    with open(folder / collection / "optima.csv", newline="") as file:
        for row in csv.DictReader(file):
            path = folder / collection / (row["name"] + suffix)
            optimum = float(row["optimum"]) if row["optimum"] else None
            status = STATUSES.get(row.get("status", ""), "optimal")
            yield Entry(collection, row["name"], path, optimum, status)


def report(backend: str, collection: list[Entry], **settings: object) -> None:
    met, misses, seconds = {True: 0, False: 0}, [], np.zeros(2)
    for entry in collection:
        raw = bb.solve_program(entry.program(), backend, **settings)
        seconds += raw.times.build, raw.times.solve
        if entry.is_met_by(raw):
            met[entry.optimum is not None] += 1
        else:
            published = entry.status if entry.optimum is None else entry.optimum
            misses.append(f"  {entry.name}: {raw.raw_status}, {raw.objective}, not {published}")
    feasible = sum(entry.optimum is not None for entry in collection)
    print(
        f"{backend} on {collection[0].collection}: {met[True]}/{feasible} optima, "
        f"{met[False]}/{len(collection) - feasible} certificates, "
        f"build {seconds[0]:.2f} s, solve {seconds[1]:.2f} s",
        *misses,
        sep="\n",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, default=FOLDER)
    parser.add_argument("--backend", action="append", help="default: Clarabel on each layer")
    parser.add_argument("--tolerance", type=float)
    parser.add_argument("--options", type=json.loads, help="the solver's own options, as JSON")
    given = parser.parse_args()
    if not all((given.folder / name / "optima.csv").is_file() for name in RELATIVE_ERROR):
        parser.error(f"{given.folder} has no maros/optima.csv and sdplib/optima.csv.")
    settings = {"tolerance": given.tolerance, "options": given.options, "time_limit": 60}
    for backend in given.backend or ["direct:clarabel", "cvxpy:clarabel", "pyomo:clarabel"]:
        for collection in RELATIVE_ERROR:
            try:
                report(backend, list(entries(given.folder, collection)), **settings)
            except (bb.Unsupported, bb.Unavailable) as error:
                print(f"{backend} on {collection}: skipped. {error}")
            except bb.InvalidProblem as error:
                parser.error(str(error))


if __name__ == "__main__":
    main()
