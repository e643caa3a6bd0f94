"""Which row of one run, or of one route, answers the same question as which row of another."""

import json
import shlex
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from bernbench.backends.solvers.known import KNOWN
from bernbench.errors import InvalidProblem
from bernbench.formulations.fields import FIELDS
from bernbench.formulations.registry import DEFAULT
from bernbench.studies.results.reading import Results

_MOST_ROUTES = 6


@dataclass(frozen=True, eq=False)
class Row:
    """A row's ``cells``, the ``problem`` that it is about, and the ``route`` that it took.

    The route has the backend, the way of writing, the settings, the machine, and each option by
    its own name. ``results`` has the rest of the row, for as long as it is open.
    """

    cells: dict[str, Any]
    problem: dict[str, Any]
    route: dict[str, Any]
    results: Results

    def __getitem__(self, column: str) -> Any:
        return self.cells.get(column)

    @property
    def solver(self) -> str:
        """The same on every layer."""
        backend: str = self["backend"].lower()
        solver = backend.partition(":")[2]
        return solver if solver in KNOWN else backend

    @property
    def is_known_solver(self) -> bool:
        """False for a user's own, of which another name may well be another version."""
        return self.solver in KNOWN or self.solver.startswith("kkt:")

    @property
    def label(self) -> str:
        usual = {name: how.default for name, how in FIELDS.items()} | {"dimension": 1}
        fields = [] if self["program"] else [name for name in FIELDS if name != "target"]
        words = [self["backend"], self.route["formulation"], self["basis"], self["objective"]]
        words += ["on", self["target"]]
        words += [
            f"{name}={self[name]}"
            for name in (*fields, "tolerance", "options")
            if self[name] not in (None, usual.get(name))
        ]
        return " ".join(filter(None, words))


class Pair(NamedTuple):
    old: Row
    new: Row

    @property
    def is_one_solver(self) -> bool:
        """Whether both rows may be from one solver, and so count iterations alike."""
        old, new = self
        return old.solver == new.solver or not (old.is_known_solver or new.is_known_solver)

    @property
    def is_on_two_machines(self) -> bool:
        return len({row["machine"] for row in self} - {None}) > 1


def rows_of(results: Results) -> list[Row]:
    """The finished rows. A Program or a set of data is known by its content, not by its name."""
    rows = []
    for values in results.rows():
        cells = dict(zip(results.columns, values, strict=True))
        subject, method = results.subject(cells["row"]), results.method(cells["row"])
        problem = {name: cells[name] for name in FIELDS}
        if cells.get("program") or "data" in subject.facts:
            problem["target"] = subject.function
        route = {"backend": method.backend, "formulation": method.form or None}
        for name in ("basis", "objective", "tolerance", "time_limit", "repeats", "machine"):
            route[name] = cells[name]
        for name, value in json.loads(method.options or "{}").items():
            route[f"options.{name}" if name in route else name] = value
        rows.append(Row(cells, problem, route, results))
    return rows


def pair_runs(old: list[Row], new: list[Row]) -> list[Pair]:
    """Rows of one machine are matched first, and then the rest, whatever their machines."""
    pairs = _matched(old, new, ["time_limit", "repeats"])
    taken = {row for pair in pairs for row in pair}
    old, new = ([row for row in rows if row not in taken] for rows in (old, new))
    pairs += _matched(old, new, ["time_limit", "repeats", "machine"])
    return sorted(pairs, key=lambda pair: pair.new["row"])


def _matched(old: list[Row], new: list[Row], ignored: list[str]) -> list[Pair]:
    """Rows that differ only in what is ``ignored`` are matched by time limit and repeats."""

    def keyed(rows: list[Row]) -> dict[Hashable, Row]:
        seen: Counter[Hashable] = Counter()
        found: dict[Hashable, Row] = {}
        for row in sorted(rows, key=lambda row: (row["time_limit"] or 0, row["repeats"])):
            route = row.route | dict.fromkeys(ignored)
            key = *row.problem.values(), json.dumps(route, sort_keys=True)
            seen[key] += 1
            found[key, seen[key]] = row
        return found

    earlier = keyed(old)
    return [Pair(earlier[key], row) for key, row in keyed(new).items() if key in earlier]


def on_routes(
    old: list[Row], new: list[Row], routes: Sequence[str], one_folder: bool
) -> tuple[list[Row], list[Row]]:
    """The rows of the first route among ``old``, and those of the second among ``new``.

    Within one folder no row is on both sides, so "osqp" beside "osqp rho=1" means the other rows.
    """
    first, second = _on_route(old, routes[0]), _on_route(new, routes[1])
    if not one_folder:
        return first, second
    both = {row["row"] for row in first} & {row["row"] for row in second}
    only_first, only_second = (
        [row for row in side if row["row"] not in both] for side in (first, second)
    )
    if not only_first and not only_second:
        raise InvalidProblem(
            f"'{routes[0]}' and '{routes[1]}' are the same rows. {_some_routes(old)}"
        )
    return only_first or first, only_second or second


def pair_routes(old: list[Row], new: list[Row], routes: Sequence[str]) -> list[Pair]:
    """Rows of one problem. What varies on both sides, such as the basis, must agree too."""
    groups: defaultdict[Hashable, tuple[list[Row], list[Row]]] = defaultdict(lambda: ([], []))
    for side, rows in enumerate((old, new)):
        for row in rows:
            groups[tuple(row.problem.values())][side].append(row)
    pairs = []
    for first, second in filter(all, groups.values()):
        axes = [name for name in _varying(first) if name in _varying(second)]
        earlier = _by_axes(first, axes, routes[0])
        later = _by_axes(second, axes, routes[1])
        pairs += [Pair(earlier[key], row) for key, row in later.items() if key in earlier]
    return sorted(pairs, key=lambda pair: pair.new["row"])


def _by_axes(rows: list[Row], axes: list[str], route: str) -> dict[str, Row]:
    found: dict[str, Row] = {}
    for row in rows:
        key = json.dumps([row.route.get(name) for name in axes])
        if (other := found.setdefault(key, row)) is not row:
            choices = [
                " or ".join(_setting(name, each.route.get(name)) for each in (other, row))
                for name in _varying([other, row])
            ]
            raise InvalidProblem(
                f"The route '{route}' has rows {other['row']} and {row['row']} for one problem. "
                f"Add {', and '.join(choices) or 'a setting that tells them apart'}."
            )
    return found


def _varying(rows: list[Row]) -> list[str]:
    names = dict.fromkeys(name for row in rows for name in row.route)
    return [n for n in names if any(row.route.get(n) != rows[0].route.get(n) for row in rows)]


def _on_route(rows: list[Row], route: str) -> list[Row]:
    backends = {row["backend"].lower() for row in rows}
    wanted = {"backend": route.strip()} if route.strip().lower() in backends else _parsed(route)
    names = {name.lower(): name for row in rows for name in row.route}
    found = [
        row
        for row in rows
        if all(
            name.lower() in names and _is(row.route.get(names[name.lower()]), typed)
            for name, typed in wanted.items()
        )
    ]
    if not found:
        near = [row for row in rows if _is(row["backend"], wanted.get("backend", ""))]
        raise InvalidProblem(f"No row has the route '{route}'. {_some_routes(near or rows)}")
    return found


def _parsed(route: str) -> dict[str, str]:
    wanted: dict[str, str] = {}
    with suppress(ValueError):  # A quotation mark that is not closed.
        words = shlex.split(route)
        parts = [word.split("=", 1) if "=" in word else ["backend", word] for word in words]
        wanted = dict(parts)
        if len(wanted) < len(words):
            wanted = {}
    if not wanted:
        raise InvalidProblem(
            f"Cannot read the route {route!r}. Write a backend, settings, or both, as in "
            "'direct:osqp tolerance=1e-9 polishing=true'."
        )
    return wanted


def _is(value: Any, typed: str) -> bool:
    """Whether a user means ``value`` by ``typed``."""
    if value is None:
        return typed.lower() in ("default", "none", DEFAULT)
    if isinstance(value, int | float) and not isinstance(value, bool):
        with suppress(ValueError):
            return float(typed) == value
    return typed.lower() == _text(value).lower()


def _text(value: Any) -> str:
    if value is None:
        return "default"
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))


def _setting(name: str, value: Any) -> str:
    return shlex.quote(_text(value) if name == "backend" else f"{name}={_text(value)}")


def _some_routes(rows: list[Row]) -> str:
    """The backends, or where there is only one, what tells its rows apart."""
    axes = _varying(rows)
    shown = ["backend"] if "backend" in axes else ["backend", *axes]
    routes = [" ".join(_setting(name, row.route.get(name)) for name in shown) for row in rows]
    listed = [f"'{route}'" for route in dict.fromkeys(routes)]
    more = f" and {len(listed) - _MOST_ROUTES} more" if len(listed) > _MOST_ROUTES else ""
    return f"There are: {', '.join(listed[:_MOST_ROUTES])}{more}."
