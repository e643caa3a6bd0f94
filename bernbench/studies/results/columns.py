"""The columns of results.csv: their order, their types, and where the store keeps them."""

from bernbench.formulations.fields import FIELDS, PAPER_FIELDS


def _group(table: str, kind: str, names: str) -> dict[str, tuple[str, str]]:
    return dict.fromkeys(names.split(), (table, kind))


COLUMNS = {
    **_group("plan", "int64", "row problem"),
    **{name: ("problems", FIELDS[name].kind) for name in PAPER_FIELDS},
    **_group("attempts", "text", "formulation basis objective backend"),
    **_group("attempts", "float64", "tolerance"),
    **_group("attempts", "text", "options"),
    **_group("attempts", "float64", "time_limit"),
    **_group("attempts", "int64", "repeats"),
    **_group("attempts", "text", "status raw_status verdict"),
    **_group("attempts", "float64", "l2_error"),
    **_group("optima", "float64", "reference_error projection_error scale"),
    **_group("attempts", "float64", "excess_error distance violation excursion mass_error"),
    **_group("attempts", "float64", "primal_residual dual_residual cone_residual gap"),
    **_group("attempts", "Int64", "iterations"),
    **_group("attempts", "float64", "build_time solve_time total_time"),
    **_group("conditioning", "float64", "objective_condition constraint_condition"),
    **_group("conditioning", "float64", "basis_condition kkt_condition rounding_floor"),
    **_group("conditioning", "boolean", "nonconvex"),
    **_group("attempts", "text", "solver_version reason message"),
    **_group("attempts", "float64", "formulate_time overshoot"),
    **_group("optima", "float64", "quadrature_error"),
    **_group("problems", "text", "breakpoints shape"),
}
"""The columns of results.csv in order, each with its table in the store and its pandas type.

A new column goes at the end, since programs may read the released ones by position.
"""

_DIAGNOSED = _group("diagnoses", "text", "cause remedy")
_OF_PROGRAMS = {
    **_group("problems", "text", "program"),
    **_group("attempts", "float64", "objective_value"),
    **_group("optima", "float64", "optimal_value"),
    **_group("attempts", "text", "judged_against"),
}
# Format 3's columns follow all of those above, so that each of those keeps its position.
_LATER = {
    **_group("attempts", "boolean", "wrong_duals own_clock"),
    **_group("attempts", "float64", "setup_time time_spread"),
}
_LATER_OF_PROGRAMS = {
    **_group("attempts", "float64", "absolute_primal absolute_dual absolute_gap distance_floor"),
    **_group("optima", "float64", "backward_error"),
}
_LATER_FIELDS = {
    name: ("problems", "float64" if how.kind == "int64" else how.kind)  # Such a one may be empty.
    for name, how in FIELDS.items()
    if name not in COLUMNS
}
_FIELDS_OF_FORMAT_3 = [*FIELDS][: [*FIELDS].index("mesh") + 1]
_DIMACS = {f"dimacs_{k}": ("attempts", "float64") for k in range(1, 7)}  # Format 4's.
EVERY_COLUMN = COLUMNS | _DIAGNOSED | _OF_PROGRAMS | _LATER | _LATER_OF_PROGRAMS
EVERY_COLUMN |= {name: how for name, how in _LATER_FIELDS.items() if name in _FIELDS_OF_FORMAT_3}
EVERY_COLUMN |= _group("problems", "float64", "unknowns")
EVERY_COLUMN |= _DIMACS | _LATER_FIELDS  # Newer fields come last, so that no column moves.
EVERY_COLUMN |= _group("environments", "text", "machine")


def column_names(diagnosed: bool, of_programs: bool) -> list[str]:
    """The columns of one study's table. Diagnoses and Programs each bring some of their own."""
    absent = {} if diagnosed else _DIAGNOSED
    if not of_programs:
        absent = absent | _OF_PROGRAMS | _LATER_OF_PROGRAMS | _DIMACS
    return [name for name in EVERY_COLUMN if name not in absent]
