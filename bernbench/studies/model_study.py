"""The study behind ``bernbench audit``: one model through every installed solver."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from bernbench.backends.solve_model import as_code, routes_for
from bernbench.errors import InvalidProblem
from bernbench.inputs import listed
from bernbench.judging.audit import audit
from bernbench.judging.audit.remedies import accurate_call
from bernbench.judging.verdict import Verdict
from bernbench.programs.files.formats import read_contents, split_name
from bernbench.programs.models.model import Model
from bernbench.studies.planning.leagues import layer_and_solver, thickness
from bernbench.studies.planning.model_files import is_script, load_model
from bernbench.studies.planning.plan import Plan, plan_study
from bernbench.studies.planning.study import Study
from bernbench.studies.report.document import read_rows
from bernbench.studies.report.recipes import as_python
from bernbench.studies.report.sections.causes import remedy_in_words
from bernbench.studies.report.words import duration
from bernbench.studies.results.reading import Results


class ModelStudy(NamedTuple):
    """``shown`` has one route for each solver: through the model's own layer, if that has it."""

    source: str
    model: Model
    plan: Plan
    shown: list[str]


def plan_model(source: str, backends: Sequence[str], accuracy: float, limit: float) -> ModelStudy:
    """Every route at its defaults. Only the misses of those that are shown are diagnosed."""
    if is_script(source):
        label, model = load_model(source, Path.cwd())
    elif split_name(source)[1] or Path(source).exists():
        label, model = split_name(source)[0], Model(*read_contents(source))
    else:
        raise InvalidProblem(f"'{source}' is no file. Give a Program's, or FILE.py:NAME.")
    sweep: dict[str, Any] = {"model": {label: model}} | ({"backend": backends} if backends else {})
    keys = {"name": "audit", "description": f"Every solver on {label}", "accuracy": accuracy}
    keys |= {"time_limit": limit, "repeats": 3, "repeat_if_under": 1, "diagnose": True}
    routes = plan_study(Study.from_dict(keys | {"sweep": sweep})).backends
    own = {route.name for route in routes_for(model)}
    shown: dict[str, str] = {}
    for name in sorted(routes, key=lambda name: (name not in own, thickness(name))):
        shown.setdefault(layer_and_solver(name)[1], name)
    sweeps = [sweep | {"backend": [*shown.values()]}, sweep | {"diagnose": False}]
    plan = plan_study(Study.from_dict(keys | {"sweep": sweeps}))
    return ModelStudy(source, model, plan, [*shown.values()])


def summarize_model(study: ModelStudy, results: Results) -> str:
    """The optimum, a line for each solver, and the quickest accurate call."""
    table, accuracy = read_rows(results), study.plan.study.accuracy
    rows = table[table.backend.isin(study.shown)].assign(is_miss=table.verdict != Verdict.ACCURATE)
    rows = list(rows.sort_values(["is_miss", "total_time"]).itertuples())
    optimum, holds_values = table.optimal_value.max(), study.model.held().x is not None
    parts = [f"The true optimum is {optimum:.12g}."] if optimum == optimum else []
    if holds_values or (not parts and (table.judged_against == "reference").any()):
        found = str(audit(study.model, accuracy=accuracy))
        parts.append(f"The values that the model holds:\n{found}" if holds_values else found)
    parts += results.warnings
    lines = [["solver", "verdict", "objective", "time", ""], *(_line(row, table) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    parts.append("\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines))
    call = _quickest_call(study, rows)
    parts.append(f"The quickest accurate call:\n{call}" if call else "No call was found accurate.")
    return "\n\n".join(parts)


def _line(row: Any, table: Any) -> list[str]:
    solver, notes = layer_and_solver(row.backend)[1], []
    if row.remedy:
        notes.append(f"accurate with {remedy_in_words(row)}")
    elif row.is_miss and row.cause:
        notes.append(f"cause {row.cause}")
    if row.cause == "formulation":
        notes.append(row.diagnosis.rpartition("). ")[2].rstrip("."))
    others = table[table.backend.str.endswith(f":{solver}") & (table.verdict != row.verdict)]
    for verdict, names in others.groupby("verdict").backend:
        layers = listed([layer_and_solver(name)[0] for name in names])
        notes.append(f"{verdict or Verdict.NOT_JUDGED} through {layers}")
    value = f"{row.objective_value:.9g}" if row.objective_value == row.objective_value else ""
    time = duration(row.total_time) if row.total_time == row.total_time else ""
    return [row.backend, row.verdict or Verdict.NOT_JUDGED, value, time, "; ".join(notes)]


def _quickest_call(study: ModelStudy, rows: list[Any]) -> str | None:
    """Rows at their defaults come first, since a remedy's time is not measured."""
    cures = [(row, json.loads(row.remedy or "{}")) for row in rows if not row.is_miss or row.remedy]
    model, backends = study.model, study.plan.backends
    if model.source is None:
        for row, remedy in cures:
            arguments = as_python({"backend": row.backend, **remedy})
            return f"bb.solve_program(bb.read_program({json.dumps(study.source)}), {arguments})"
        return None
    own = routes_for(model)
    candidates = [
        (backends[row.backend], remedy)
        for row, remedy in cures
        if backends[row.backend] in own and "formulation" not in remedy
    ]
    # The study solved the model's Program. The call must be right for the model itself.
    call = accurate_call(model, candidates, study.plan.study.accuracy) if candidates else None
    return as_code(model.layer, call) if call else None
