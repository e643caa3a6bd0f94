"""Certifies the optimum of each standard problem, and writes the table of them.

    python benchmarks/optima.py [FOLDER] [--set qp|sdplib|cblib]... [--out TABLE]

It also prints the published optima that the table corrects, and the reference's processor time as
a multiple of a peer's: CSDP's on SDPLIB, and Clarabel's elsewhere. The rows of the sets that are
not run stay in the table. FOLDER is as for testsets.py.
"""

import argparse
import csv
import os
import re
import resource
import shutil
import statistics
import subprocess
import tempfile
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from time import process_time

import testsets
from threadpoolctl import threadpool_limits

import bernbench as bb
from bernbench.judging.programs.known import KnownOptimum
from bernbench.judging.programs.reference.cache import FOLDER_VARIABLE, cached_reference
from bernbench.studies.suites.optima import known_digits

SETS = "qp", "sdplib", "cblib"
TIME_LIMIT = 300.0
LEAST_TIME = 0.01
"""Seconds that Clarabel must need, for a problem to count in the ratio of times."""


def problems(name: str, folder: Path) -> Iterator[tuple[str, bb.Program, KnownOptimum | None]]:
    """Each Program of a set, with its name and its published optimum."""
    if name == "qp":
        for collection in testsets.QP_AND_LP:
            for own, entry in testsets.entries(collection, folder).items():
                yield own, entry.program, entry.published
        return
    published = sdplib_optima(folder) if name == "sdplib" else {}
    paths = [path for pattern in testsets.CONIC[name][0] for path in folder.glob(pattern)]
    for path in sorted(paths, key=lambda path: path.name):
        own = path.name.partition(".")[0]
        yield own, bb.read_program(path), published.get(own)


def sdplib_optima(folder: Path) -> dict[str, KnownOptimum]:
    """The table in SDPLIB's README, with a unit of each value's last digit as its doubt."""
    text = (folder / "sdplib" / "README.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (\S+) +\| +\d+ \| +\d+ \| +(\S+e\S+)", text, re.MULTILINE)
    return {
        name: KnownOptimum("published", float(value), 10.0 ** Decimal(value).as_tuple().exponent)
        for name, value in rows
    }


def clarabel_time(program: bb.Program) -> float | None:
    start = process_time()
    bb.solve_program(program, "direct:clarabel")
    return seconds if (seconds := process_time() - start) > LEAST_TIME else None


def csdp_time(program: bb.Program) -> float | None:
    """Processor time of the command at its defaults, which stop at 1e-8."""
    if not shutil.which("csdp"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        bb.write_program(program, Path(folder, "program.dat-s"))
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run(["csdp", "program.dat-s"], cwd=folder, capture_output=True, check=False)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def certify(name: str, folder: Path) -> dict[str, list]:
    """The table's rows for one set. Prints what it finds on the way."""
    peer, peer_time = ("CSDP", csdp_time) if name == "sdplib" else ("Clarabel", clarabel_time)
    rows, ratios, times = {}, [], {}
    for own, program, published in problems(name, folder):
        start = process_time()
        try:
            exact = cached_reference(program, TIME_LIMIT)
        except bb.Uncertified as error:
            print(f"{own}: {error}", flush=True)
            continue
        times[own] = process_time() - start
        if (seconds := peer_time(program)) is not None:
            ratios.append(times[own] / seconds)
        optimum, value = known_digits(exact.objective, exact.error), float(exact.objective)
        stated = published.value if published else ""
        rows[own] = [own, optimum, f"{exact.backward_error:.1g}", stated]
        if name != "qp":
            beside = f", {ratios[-1]:.1f} times {peer}'s" if seconds else ""
            print(f"{own}: {optimum} ± {exact.error:.0e} in {times[own]:.1f} s{beside}", flush=True)
        if published and abs(value - published.value) > published.doubt:
            print(f"{own}: published as {stated}, but is {optimum}", flush=True)

    slowest = sorted(times, key=times.get, reverse=True)[:10]
    print(f"{name}: {len(rows)} certified, in {sum(times.values()):.0f} s.")
    print("The slowest:", ", ".join(f"{own} {times[own]:.0f} s" for own in slowest))
    if ratios:
        median, most = statistics.median(ratios), max(ratios)
        print(f"Times {peer}'s, on {len(ratios)}: median {median:.1f}, most {most:.0f}.")
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, default=testsets.FOLDER)
    parser.add_argument("--set", action="append", choices=SETS)
    parser.add_argument("--out", type=Path, default=Path("docs/certified-optima.csv"))
    parser.add_argument("--cache", type=Path, help="a cache folder to which the optima are added")
    given = parser.parse_args()
    scratch = tempfile.TemporaryDirectory()
    os.environ[FOLDER_VARIABLE] = scratch.name  # Empty, so that no time is that of reading it.
    threadpool_limits(1)
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # For CSDP.

    rows = {}
    if given.set and given.out.exists():
        _, *kept = csv.reader(given.out.read_text(encoding="utf-8").splitlines())
        rows = {row[0]: row for row in kept}
    for name in given.set or SETS:
        rows |= certify(name, given.folder)
    if given.cache:
        shutil.copytree(scratch.name, given.cache, dirs_exist_ok=True)
    with given.out.open("w", newline="", encoding="utf-8") as stream:
        header = ["name", "optimum", "backward_error", "published"]
        csv.writer(stream, lineterminator="\n").writerows([header, *rows.values()])


if __name__ == "__main__":
    main()
