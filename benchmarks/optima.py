"""Certifies the optimum of each standard QP and LP, and writes the table of them.

    python benchmarks/optima.py [FOLDER] [--out docs/certified-optima.csv]

It also prints the published optima that the table corrects, and the reference's processor time as
a multiple of Clarabel's. FOLDER is as for testsets.py.
"""

import argparse
import csv
import os
import statistics
import tempfile
from pathlib import Path
from time import process_time

import testsets
from threadpoolctl import threadpool_limits

import bernbench as bb
from bernbench.judging.programs.known import KnownOptimum
from bernbench.judging.programs.reference.cache import FOLDER_VARIABLE, cached_reference
from bernbench.judging.reference import ProgramReference
from bernbench.studies.suites.optima import known_digits

TIME_LIMIT = 300.0
LEAST_TIME = 0.01
"""Seconds that Clarabel must need, for a problem to count in the ratio of times."""


def is_corrected(exact: ProgramReference, published: KnownOptimum | None) -> bool:
    """Whether the published value is wrong by more than a unit of its last digit."""
    return bool(published and abs(float(exact.objective) - published.value) > published.doubt)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, default=testsets.FOLDER)
    parser.add_argument("--out", type=Path, default=Path("docs/certified-optima.csv"))
    parser.add_argument("--cache", type=Path, help="a new folder in which to keep the optima")
    given = parser.parse_args()
    if given.cache and given.cache.exists():
        parser.error("--cache must be a new folder, or the times would be those of reading it.")
    scratch = tempfile.TemporaryDirectory()
    os.environ[FOLDER_VARIABLE] = str(given.cache or scratch.name)
    threadpool_limits(1)

    rows, ratios, times = [], [], {}
    for collection in testsets.QP_AND_LP:
        for name, entry in testsets.entries(collection, given.folder).items():
            start = process_time()
            try:
                exact = cached_reference(entry.program, TIME_LIMIT)
            except bb.Uncertified as error:
                print(f"{name}: {error}", flush=True)
                continue
            times[name], start = process_time() - start, process_time()
            bb.solve_program(entry.program, "direct:clarabel")
            if (peer := process_time() - start) > LEAST_TIME:
                ratios.append(times[name] / peer)
            optimum = known_digits(exact.objective, exact.error)
            published = entry.published.value if entry.published else ""
            rows.append([name, optimum, f"{exact.backward_error:.1g}", published])
            if is_corrected(exact, entry.published):
                print(f"{name}: published as {published}, but is {optimum}", flush=True)

    with given.out.open("w", newline="", encoding="utf-8") as stream:
        header = ["name", "optimum", "backward_error", "published"]
        csv.writer(stream, lineterminator="\n").writerows([header, *rows])
    slowest = sorted(times, key=times.get, reverse=True)[:10]
    print(f"{len(rows)} certified, in {sum(times.values()):.0f} s.")
    print("The slowest:", ", ".join(f"{name} {times[name]:.0f} s" for name in slowest))
    print(
        f"Times Clarabel's, on the {len(ratios)} where it needs over {LEAST_TIME:g} s: "
        f"median {statistics.median(ratios):.1f}, most {max(ratios):.0f}."
    )


if __name__ == "__main__":
    main()
