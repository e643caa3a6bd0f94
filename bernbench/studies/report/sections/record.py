"""The record behind the figures: every attempt, what was skipped, the routes and the machines."""

from typing import Any

import numpy as np
import pandas as pd

from bernbench.studies.report.blocks import Cell, Group, Section, Table, table
from bernbench.studies.report.machines import machines_of
from bernbench.studies.report.rows import NOT_JUDGED, options_in_words, split
from bernbench.studies.report.sections.causes import misses, remedy_in_words
from bernbench.studies.report.words import NOTHING, setting, shortened, tally, the_first
from bernbench.studies.results.citing import citation
from bernbench.studies.results.environment import machine_label
from bernbench.studies.results.reading import Results

_MOST_ROWS = 100
_TEXT = ["target", "family", "variant", "route", "verdict", "status", "raw_status", "reason"]
_TEXT += ["message", "cause", "diagnosis", "remedy", "judged_against", "machine"]
_WHOLE = ["row", "degree", "iterations"]
_REAL = ["relative_distance", "relative_violation", "l2_error", "reference_error", "time"]
_REAL += ["solve_time", "formulate_time"]


def attempts(rows: pd.DataFrame, results: Results) -> dict[str, Any]:
    """The columns of the page's table as JSON. Text columns hold indices into ``words``."""
    unjudged = np.where(rows.baseline, "baseline", NOT_JUDGED)
    missed = list(misses(rows).itertuples())
    rows = rows.assign(
        verdict=rows.verdict.where(rows.verdict != "", unjudged),
        machine=rows.machine if len(machines_of(rows)) > 1 else "",
        cause=rows.cause.where(rows.cause != "none", ""),
        diagnosis=rows.row.map({r.row: results.diagnosis(r.row) for r in missed}.get),
        remedy=rows.row.map({r.row: remedy_in_words(r) for r in missed}.get),
    ).fillna({"diagnosis": "", "remedy": ""})
    columns: dict[str, list[Any]] = {}
    words = {}
    for name in _TEXT:
        codes, distinct = pd.factorize(rows[name])
        columns[name], words[name] = codes.tolist(), list(distinct)
    for name in _WHOLE:
        columns[name] = [None if value is pd.NA else int(value) for value in rows[name].tolist()]
    for name in _REAL:
        values = rows[name].clip(-1e308, 1e308).tolist()
        columns[name] = [None if value != value else float(f"{value:.4g}") for value in values]
    return {"columns": columns, "words": words}


def skipped_section(rows: pd.DataFrame, results: Results) -> Section:
    """Whatever has no score, and why."""
    lines = []
    absent = rows[~rows.ran & ~rows.skipped]
    absent = absent.assign(why=absent.message.where(absent.message != "", absent.reason))
    for (backend, verdict, why), count in (
        absent.groupby(["backend", "verdict", "why"]).size().items()
    ):
        lines.append([f"{backend}, {verdict}", f"{count:,}", why])
    if skipped := int(rows.skipped.sum()):
        why = "Their routes had stopped climbing after misses at lower degrees."
        lines.append(["not run, and counted as unsolved", f"{skipped:,}", why])
    lines += [["left out of the plan", f"{n:,}", why] for why, n in results.dropped.items()]
    unjudged = rows.reason[rows.ran & ~rows.baseline & (rows.verdict == "")].value_counts(
        sort=False
    )
    lines += [
        ["not judged", f"{n:,}", why.removeprefix("Not judged: ")] for why, n in unjudged.items()
    ]
    if missing := results.planned - len(rows):
        lines.append(["not finished", f"{missing:,}", "Run the study again to finish it."])
    lines += [["warning", NOTHING, message] for message in results.warnings]
    groups = [Group("", tables=[_capped(["what", "attempts", "why"], lines, [1])])] if lines else []
    lead = f"{'Nothing else here' if skipped else 'None of this'} counts against a solver."
    if skipped:
        lead = f"A route that stopped climbing has not solved the higher degrees. {lead}"
    return Section("skipped", "What was skipped", lead, groups)


def refused_section(rows: pd.DataFrame) -> Section:
    """Every row that was scored on an iterate which its layer would have kept back."""
    lines: list[list[Cell | str]] = [
        [Cell(route, route=True), tally(own.verdict), ", ".join(map(str, own.row))]
        for route, own in split(rows[rows.layer_refused], "route")
    ]
    lead = (
        "Called as usual, the layer raises an error or returns nothing in these attempts. The "
        "solver's last iterate was taken from inside the layer and judged, so the verdict is the "
        "solver's, and a user of the layer would have had no answer."
    )
    groups = [Group("", tables=[table(["route", "verdicts", "rows"], lines)])] if lines else []
    return Section("refused", "Iterates that a layer would refuse", lead, groups)


def setup_section(rows: pd.DataFrame, results: Results) -> Section:
    """Each route in full, and each environment in which attempts ran."""
    solved = rows[rows.ran & ~rows.baseline]
    versions = solved.groupby("route").solver_version.unique()
    routes: list[list[Cell | str]] = [
        [
            Cell(route.route, route=True),
            route.form or NOTHING,
            route.basis or NOTHING,
            route.objective or NOTHING,
            "default" if np.isnan(route.tolerance) else setting(route.tolerance),
            shortened(options_in_words(route.options), 300) or NOTHING,
            "; ".join(versions[route.route]),
        ]
        for route in solved.drop_duplicates("route").itertuples()
    ]
    headings = ["route", "formulation", "basis", "objective", "tolerance", "options", "version"]
    machines = [_environment(found) for found in results.environments if found]
    more = the_first(_MOST_ROWS, len(machines), "environments")
    groups = [Group("Environment", tables=machines[:_MOST_ROWS], note=more)] if machines else []
    read = [[reading] for reading in results.readings]
    groups += [Group("Data", tables=[_capped(["what was read"], read, [])])] if read else []
    groups += [Group("Routes", tables=[_capped(headings, routes, [])])] if routes else []
    return Section("setup", "Setup", "", groups)


def citing_section(results: Results) -> Section:
    """When the study ran, its digest, and a line to cite."""
    cited = citation(results)
    lines: list[list[Cell | str]] = [
        ["run", f"{cited.dates} (UTC)"],
        ["digest", cited.digest],
        ["cite as", cited.line],
    ]
    lead = (
        "The digest covers the study with every default filled in, and the content of its "
        "Programs, data, plug-in files and functions. A repeat of the study has the same one."
    )
    if len(cited.versions) > 1:
        lead += " Several releases judged these answers, each by its own rules."
    groups = [Group("", tables=[table(["what", "value"], lines)])] if cited.dates else []
    return Section("cite", "Citing this", lead, groups)


def _capped(headings: list[str], lines: list[Any], numeric: list[int]) -> Table:
    caption = the_first(_MOST_ROWS, len(lines))
    return table(headings, lines[:_MOST_ROWS], numeric, caption)


def _environment(found: dict[str, Any]) -> Table:
    def said(value: Any) -> str:
        if isinstance(value, dict):
            return ", ".join(f"{name} {version}" for name, version in value.items())
        return ", ".join(value) if isinstance(value, list) else str(value)

    names = {
        "cpu": "processor",
        "memory_gb": "memory, GB",
        "blas": "BLAS",
        "threads": "BLAS threads",
    }
    parts = {"machine": machine_label(found)} | found
    return table(["part", "as found"], [[names.get(k, k), said(v)] for k, v in parts.items()])
