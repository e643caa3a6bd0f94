"""A study's routes side by side, in a screenful of text."""

from collections import Counter
from typing import TYPE_CHECKING

from bernbench.judging.verdict import Verdict
from bernbench.studies.planning.sweep import BASELINE_PREFIX
from bernbench.studies.results.reading import Results

if TYPE_CHECKING:
    from pandas import DataFrame

MAX_ROUTES = 70
_MAX_NOTES = 6
_NOT_RUN = [Verdict.UNSUPPORTED, Verdict.UNAVAILABLE]
_ROUTE = ["formulation", "backend", "basis", "objective", "tolerance", "options"]
_HEADINGS = ["accurate", "to degree", "worst", "time", "otherwise"]


def summarize(results: Results) -> str:
    """For each formulation and route: how often and how far it is accurate, and how fast."""
    table = results.table
    skipped = table.verdict.isin(_NOT_RUN)
    baselines = table.backend.str.startswith(BASELINE_PREFIX)
    ranked = table[~skipped & ~baselines]
    lines = _routes(ranked, results.accuracy) if len(ranked) else []
    counts = Counter(ranked.verdict) + Counter(table.verdict[skipped])
    parts = [f"{counts[v]} {v}" for v in Verdict if counts[v]]
    parts += [f"{counts['']} not judged"] * bool(counts[""])
    if unranked := int((baselines & ~skipped).sum()):
        parts.append(f"{unranked} from baselines, which are not ranked")
    lines.append(f"{len(table)} attempt{'s' * (len(table) != 1)}: {', '.join(parts)}.")
    no_answer = table.verdict.isin([Verdict.UNAVAILABLE, Verdict.CRASHED, Verdict.FAILED])
    first = table[no_answer].drop_duplicates(["backend", "verdict"])
    notes = [f"row {r.row}, {r.verdict}: {r.message or r.reason}" for r in first.itertuples()]
    notes = [*results.warnings[: _MAX_NOTES // 2], *notes]
    lines += [f"  {note[:300]}" for note in notes[:_MAX_NOTES]]
    return "\n".join(lines)


def _routes(table: "DataFrame", accuracy: float) -> list[str]:
    table = table.assign(tolerance=table.tolerance.map("{:g}".format).replace("nan", ""))
    keys = list(_ROUTE)
    while len(keys) > 2 and table.groupby(keys).ngroups > MAX_ROUTES:
        keys.pop()
    if table.groupby(keys).ngroups > MAX_ROUTES:
        keys = ["backend"]
    rows = [["", *_HEADINGS]]
    sections = table.groupby("formulation", sort=False) if "formulation" in keys else [("", table)]
    for formulation, section in sections:
        rows += [[str(formulation)]] * bool(formulation)
        shown = ["backend", *(key for key in keys[2:] if _tells_apart(section, key))]
        for names, route in section.groupby(shown, sort=False):
            rows.append(["  " + " ".join(filter(None, map(str, names)))[:60], *_scores(route)])
    widths = [max(len(row[n]) for row in rows if len(row) > 1) for n in range(len(rows[0]) - 1)]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:-1], widths[1:]), row[-1]])
        if len(row) > 1
        else row[0]
        for row in rows
    ]
    legend = (
        f"accurate: within {accuracy:g} of the problem's scale. to degree: accurate throughout up "
        "to there.\nworst: largest distance from the optimum. time: median."
    )
    return [*(line.rstrip() for line in lines), "", legend, ""]


def _tells_apart(section: "DataFrame", key: str) -> bool:
    """Whether a route's label needs ``key``. The default objective just follows the backend."""
    if key == "objective":
        return section.groupby("backend").objective.nunique().max() > 1
    return section[key][section.basis != ""].nunique() > 1 or (
        section.groupby("backend")[key].nunique().max() > 1
    )


def _scores(route: "DataFrame") -> list[str]:
    good = route.verdict == Verdict.ACCURATE
    safe = route.degree if good.all() else route.degree[route.degree < route.degree[~good].min()]
    others = Counter(route.verdict[~good]).most_common()
    worst, time = route.distance.max(), route.total_time.dropna()
    return [
        f"{good.sum()}/{len(route)}",
        str(safe.max()) if len(safe) else "-",
        f"{worst:.0e}" if worst == worst else "-",
        _duration(float(time.median())) if len(time) else "-",
        ", ".join(f"{count} {verdict or 'not judged'}" for verdict, count in others),
    ]


def _duration(seconds: float) -> str:
    if seconds >= 1:
        return f"{seconds:.1f} s"
    return f"{1e3 * seconds:.{0 if seconds >= 0.01 else 1 if seconds >= 0.001 else 2}f} ms"
