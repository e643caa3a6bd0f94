"""A cvxpy Problem, lowered as cvxpy lowers it for SCS, whose cones are in a Program's order."""

import warnings
from collections import Counter
from dataclasses import replace
from typing import Any

import cloudpickle
import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.constraints import FiniteSet, Inequality, NonNeg, NonPos
from numpy.typing import NDArray
from scipy import sparse

from bernbench.errors import InvalidProblem, Unsupported
from bernbench.numerics.arithmetic import EPS, Array, Floats
from bernbench.programs.cone_rows import with_rows
from bernbench.programs.models.cvxpy_values import dense, evaluate, excess_of
from bernbench.programs.models.model import HeldValues, Model
from bernbench.programs.program import Cones, Names, Program

OBJECTIVE = "the objective"


class CvxpyModel(Model):
    """``places`` says where each entry of each variable lies in x: at |place| − 1, with its sign.

    A place of 0 is an entry that is always 0. A complex entry has a place for each of its parts.
    ``row_ids`` has cvxpy's id for the constraint of each of its rows, and ``kept`` marks the rows
    that the Program has. ``lowered`` names the ids that stand for the model's own constraints.
    """

    layer = "cvxpy"

    def __init__(self, problem: cp.Problem) -> None:
        self.source = problem
        _require_lowerable(problem)
        constraints = _named_constraints(problem)
        # The marker parts the objective's auxiliary constraints from the first constraint's.
        marker = cp.Constant(0) <= 1
        data, chain, inverse = _compile(problem, [marker, *(c for _, c in constraints)])
        stuffed = data[cp.settings.PARAM_PROB]
        program, is_infinite = _program(data, float(inverse[-1][cp.settings.OFFSET]))
        self.places = _places(problem, chain, stuffed)
        columns = _column_names(self.places, program.c.size)

        new_id = chain.compose_constr_id_map()
        self.lowered = {new_id.get(c.id, c.id): name for name, c in constraints}
        marker_id, ids = new_id.get(marker.id, marker.id), [c.id for c in stuffed.constraints]
        self.row_ids = np.repeat(ids, [c.size for c in stuffed.constraints])
        owners = _owners(list(inverse[-2].id2cons), self.lowered, marker_id)
        rows = np.array([owners[key] for key in self.row_ids], dtype=object)
        own_rows = np.isin(self.row_ids, list(self.lowered))
        own_rows |= _name_attribute_rows(
            rows, self.row_ids, program.A.tocsr(), problem, self.places
        )

        self.kept = (self.row_ids != marker_id) & ~is_infinite
        names = Names(tuple(name or "auxiliary" for name in columns), tuple(rows))
        sign = -1 if isinstance(problem.objective, cp.Maximize) else 1
        super().__init__(with_rows(replace(program, names=names), self.kept), sign)
        self.own_rows, self.own_columns = own_rows[self.kept], np.array(columns) != ""

    def values(self, x: Floats) -> dict[str, Any]:
        padded = np.append(0.0, x)

        def part(places: Array) -> Array:
            return np.sign(places) * padded[np.abs(places).astype(int)]

        found = {}
        for name, places in self.places.items():
            value = part(places.real) + (1j * part(places.imag) if np.iscomplexobj(places) else 0)
            found[name] = value if value.ndim else value.item()
        return found

    def copy(self) -> cp.Problem:
        # Not deepcopy, which gives variables new ids that their compiled expressions do not know.
        parts = self.source.objective, self.source.constraints
        return cp.Problem(*cloudpickle.loads(cloudpickle.dumps(parts)))

    def held(self, copy: Any = None) -> HeldValues:
        """The values of the model, or of a copy of it."""
        problem = self.source if copy is None else copy
        solver = problem.solver_stats and problem.solver_stats.solver_name
        facts: dict[str, Any] = {"status": problem.status, "solver": solver and solver.lower()}
        values: dict[str, Any] = dict(
            zip(self.places, map(_value_of, problem.variables()), strict=True)
        )
        if missing := tuple(name for name, value in values.items() if value is None):
            return HeldValues(missing=missing if len(missing) < len(values) else (), **facts)
        x = np.zeros(self.program.c.size + 1)
        for name, places in self.places.items():
            for part in (np.real, np.imag):
                x[np.abs(part(places)).astype(int)] = np.sign(part(places)) * part(values[name])
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            found = self._in_own_terms(problem, self.at(x[1:], **facts))
        return replace(found, x=np.where(self.own_columns, x[1:], np.nan))

    def _in_own_terms(self, problem: cp.Problem, held: HeldValues) -> HeldValues:
        """Evaluate the model's own expressions wherever the Program's have auxiliary variables."""
        program, auxiliary = self.program, ~self.own_columns
        assert held.slack is not None
        slack, uses_auxiliary = np.zeros((2, self.kept.size))
        slack[self.kept] = np.where(self.own_rows, held.slack, 0.0)
        uses_auxiliary[self.kept] = abs(program.A) @ auxiliary
        elsewhere: dict[str, float] = {}
        constraints = dict(zip(self.lowered, _named_constraints(problem), strict=True))
        for key, rows in _spans(self.row_ids).items():
            if key not in constraints:
                continue
            name, constraint = constraints[key]
            is_inequality = isinstance(constraint, Inequality | NonNeg | NonPos)
            if is_inequality and not constraint.expr.is_affine():
                value, outside = evaluate(constraint.expr)
                value = value if isinstance(constraint, NonNeg) else -value
                slack[rows] = np.ravel(np.real(value), order="F")
                _record(elsewhere, f"the domain of {name}", outside)
            elif uses_auxiliary[rows].any():
                slack[rows] = 0.0
                _record(elsewhere, name, excess_of(constraint))
        if problem.objective.expr.is_affine():
            return replace(held, slack=slack[self.kept], elsewhere=elsewhere)
        # The terms of a sum are taken singly, so that a large constant rounds none of them away.
        whole = problem.objective.expr
        terms = whole.args if isinstance(whole, AddExpression) else [whole]
        values, distances = zip(*map(evaluate, terms), strict=True)
        _record(elsewhere, f"the domain of {OBJECTIVE}", max(distances))
        signed = np.array([self.sign * np.real(value).item() for value in values])
        is_constant = np.array([term.is_constant() for term in terms])
        rest = program.offset - signed[is_constant].sum()
        objective = float(signed[~is_constant].sum() - rest)
        rounding = EPS * abs(program.offset) if rest else 0.0
        return replace(
            held,
            slack=slack[self.kept],
            elsewhere=elsewhere,
            objective=objective,
            rounding=rounding,
        )


def _record(found: dict[str, float], name: str, excess: float) -> None:
    if not excess <= 0:
        found[name] = max(excess, found.get(name, 0.0))


def _require_lowerable(problem: cp.Problem) -> None:
    if not isinstance(problem, cp.Problem):
        raise InvalidProblem(
            f"Expected a cvxpy Problem, not {type(problem).__name__}. "
            "Build one with cp.Problem(objective, constraints)."
        )
    if not problem.variables():
        raise Unsupported("This model has no variables, so there is nothing to solve for.")
    for variable in problem.variables():
        if variable.attributes["integer"] or variable.attributes["boolean"]:
            raise Unsupported(
                f"The variable {variable.name()} is integer, and only continuous models can be "
                "lowered. Relax it, or fix it at a value."
            )
    for parameter in problem.parameters():
        if _value_of(parameter) is None:
            raise InvalidProblem(f"The parameter {parameter.name()} has no value. Set its .value.")
    for name, part in [(OBJECTIVE, problem.objective), *_named_constraints(problem)]:
        if isinstance(part, FiniteSet):
            raise Unsupported(f"{name} is a FiniteSet, and only continuous models can be lowered.")
        if not part.is_dcp():
            raise Unsupported(
                f"Only DCP models can be lowered, and {name} is not DCP: {str(part)[:200]}. "
                "Rewrite it by cvxpy's rules."
            )


def _named_constraints(problem: cp.Problem) -> list[tuple[str, cp.Constraint]]:
    """Each constraint once, under its label or else its first place in the list."""
    found: dict[int, tuple[str, cp.Constraint]] = {}
    for number, constraint in enumerate(problem.constraints):
        found.setdefault(id(constraint), (constraint.label or f"constraints[{number}]", constraint))
    return list(found.values())


def _compile(problem: cp.Problem, constraints: list[Any]) -> Any:
    """A new Problem is compiled, since compiling one changes what it has cached."""
    fresh = cp.Problem(problem.objective, constraints)
    try:
        return fresh.get_problem_data(cp.SCS, ignore_dpp=bool(problem.parameters()))
    except (cp.SolverError, ValueError, NotImplementedError) as error:
        raise Unsupported(f"cvxpy cannot lower this model to cones: {error}") from None


def _program(data: dict[str, Any], offset: float) -> tuple[Program, NDArray[np.bool_]]:
    """cvxpy's data as a Program, and the rows x ≤ ∞. Those get a b of 0, and must be left out."""
    dims, b, P = data["dims"], data["b"], data.get("P")
    is_infinite = np.zeros(b.size, dtype=bool)
    inequalities = slice(dims.zero, dims.zero + dims.nonneg)
    is_infinite[inequalities] = b[inequalities] == np.inf
    cones = Cones(dims.zero, dims.nonneg, dims.soc, dims.psd, dims.exp, dims.p3d)
    P = (P + P.T) / 2 if P is not None and P.count_nonzero() else None
    return Program(
        P, data["c"], data["A"], np.where(is_infinite, 0.0, b), cones, offset
    ), is_infinite


def _value_of(leaf: Any) -> Array | None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # cvxpy warns of reading a sparse leaf as a dense one.
        value = leaf.value
    return None if value is None else dense(value)


def _places(problem: cp.Problem, chain: Any, stuffed: Any) -> dict[str, Array]:
    """The point x = (1, 2, 3, …), taken back through cvxpy's reductions, shows every place."""
    found = stuffed.split_solution(np.arange(1.0, stuffed.x.size + 1))
    for reduction in reversed(chain.reductions):
        found = reduction.var_forward(found)
    places, seen = {}, Counter[str]()
    for variable in problem.variables():
        seen[name := variable.name()] += 1
        value = dense(found.get(variable.id, np.zeros(variable.shape)))
        places[name if seen[name] == 1 else f"{name} ({seen[name]})"] = np.reshape(
            value, variable.shape, order="F"
        )
    return places


def _column_names(places: dict[str, Array], count: int) -> list[str]:
    """Such as "x[0, 1]", or "" for an auxiliary variable."""
    names = [""] * (count + 1)
    for name, entries in places.items():
        for part, suffix in (entries.real, ""), (entries.imag, ".imag"):
            if part.any():
                columns = np.abs(part).astype(int).ravel().tolist()
                for index, column in zip(np.ndindex(part.shape), columns, strict=True):
                    if not names[column]:
                        names[column] = f"{name}{list(index) or ''}{suffix}"
    return names[1:]


def _owners(order: list[int], own: dict[int, str], marker: int) -> dict[int, str]:
    """The name of each lowered constraint. cvxpy lists auxiliary ones just before their owner."""
    owners, name = {}, OBJECTIVE
    for key in reversed(order):
        if key in own:
            name = own[key]
        elif key == marker:
            name = OBJECTIVE
        owners[key] = name
    return owners


def _name_attribute_rows(
    names: Array, ids: Array, A: sparse.csr_matrix, problem: cp.Problem, places: dict[str, Array]
) -> NDArray[np.bool_]:
    """Rename the rows that come from a variable's attributes, such as ``nonneg``, and mark them.

    cvxpy lists them with the objective's. They are those in one such variable alone.
    """
    attribute_of = np.full(A.shape[1] + 1, "", dtype=object)
    for variable, (name, entries) in zip(problem.variables(), places.items(), strict=True):
        for key in ("bounds", "nonneg", "nonpos", "pos", "neg", "PSD", "NSD"):
            if variable.attributes[key]:
                columns = np.abs([entries.real, entries.imag]).astype(int)
                attribute_of[columns] = f"{name}.{key}"
    marked = np.zeros(names.size, dtype=bool)
    for rows in _spans(ids).values():
        if names[rows.start] == OBJECTIVE:
            found = set(attribute_of[1 + A.indices[A.indptr[rows.start] : A.indptr[rows.stop]]])
            if len(found) == 1 and "" not in found:
                names[rows], marked[rows] = found.pop(), True
    return marked


def _spans(ids: Array) -> dict[int, slice]:
    """The rows of each lowered constraint."""
    keys, starts, counts = (
        a.tolist() for a in np.unique(ids, return_index=True, return_counts=True)
    )
    return {key: slice(i, i + n) for key, i, n in zip(keys, starts, counts, strict=True)}
