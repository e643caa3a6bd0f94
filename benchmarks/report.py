"""How the report grows from 2,000 attempts to 20,000: its time, its memory and the page.

    python benchmarks/report.py [FOLDER]

Both studies are really run, with 100 routes each; with a FOLDER they are kept for the next time.
Each report is written by a fresh process. The page is timed if Chromium is on PATH. Exits with 1
if a ratio misses its goal.
"""

import resource
import shutil
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter
from typing import Any

import bernbench as bb

GOAL = 3.0
"""The most that ten times the attempts may multiply the time or the memory by."""

OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
SEARCH_AND_SORT = """() => {
    const start = performance.now();
    const form = document.getElementById("filters");
    form.elements.search.value = "optimal";
    form.dispatchEvent(new Event("input"));
    [...document.querySelectorAll("#rows th button")].at(-1).click();
    document.body.offsetHeight;
    return (performance.now() - start) / 1000;
}"""


def study(attempts: int) -> dict[str, Any]:
    """Ten degrees and 100 routes on each of attempts / 1000 targets."""
    return {
        "name": f"{attempts} attempts",
        "sweep": {
            "target": [f"sin({2 + n / 4}*x)" for n in range(attempts // 1000)],
            "degree": "2..11",
            "backend": ["direct:clarabel", "direct:osqp"],
            "basis": ["bernstein", "legendre"],
            "objective": "quadratic",
            "tolerance": [float(f"{10 ** (-3 - n / 4):.2g}") for n in range(25)],
        },
    }


def write(folder: Path) -> dict[str, float]:
    start = perf_counter()
    page = bb.write_report(folder)
    seconds = perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "report, s": seconds,
        "peak memory, MB": peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6,
        "page, MB": page.stat().st_size / 1e6,
        "figures": len(list(folder.glob("figures/*.svg"))),
    }


def browse(folder: Path) -> dict[str, float]:
    if (chromium := shutil.which("chromium")) is None:
        return {}
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=OFFLINE).new_page()
        start = perf_counter()
        page.goto((folder / "report.html").resolve().as_uri())
        loading = perf_counter() - start
        return {"opening, s": loading, "search and sort, s": page.evaluate(SEARCH_AND_SORT)}


def in_fresh_process(function: Any, *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def run(attempts: int, folder: Path) -> int:
    return len(bb.run_study(study(attempts), folder, report=False))


def measure(attempts: int, home: Path) -> dict[str, float]:
    folder = home / str(attempts)
    rows = in_fresh_process(run, attempts, folder)
    return {"attempts": rows} | in_fresh_process(write, folder) | browse(folder)


def main() -> None:
    if len(sys.argv) > 2 or any(argument.startswith("-") for argument in sys.argv[1:]):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        home = Path(sys.argv[1] if sys.argv[1:] else scratch)
        small, large = (measure(attempts, home) for attempts in (2000, 20_000))
    judged = {"report, s", "peak memory, MB", "opening, s"} & set(small)
    for name in small:
        ratio = f"{large[name] / small[name]:5.1f} times" + f" (goal: {GOAL:g})" * (name in judged)
        print(f"{name:<20}{small[name]:>10.5g}{large[name]:>10.5g}{ratio:>12}")
    sys.exit(0 if all(large[name] <= GOAL * small[name] for name in judged) else 1)


if __name__ == "__main__":
    main()
