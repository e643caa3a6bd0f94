"""What changed between two runs or two routes, and whether it changed for the worse."""

import json
import os
from collections.abc import Hashable, Iterable, Sequence
from statistics import geometric_mean

from bernbench.errors import InvalidProblem
from bernbench.inputs import flag
from bernbench.judging.verdict import Verdict
from bernbench.studies.results.compare import differences, pairing, timing
from bernbench.studies.results.compare.comparison import Change, Comparison
from bernbench.studies.results.compare.differences import BETTER, NEITHER, WORSE, Difference
from bernbench.studies.results.compare.pairing import Pair, Row
from bernbench.studies.results.reading import Results, open_results


def compare_results(
    before: str | os.PathLike[str],
    after: str | os.PathLike[str],
    *,
    routes: Sequence[str] | None = None,
    times: bool = False,
) -> Comparison:
    """Compare two output folders, or two routes, by verdicts, objectives, errors, duals and work.

    A time regresses if it is over twice as long. That factor is widened by the spread of its
    repeats, and by how much the study's other built-in solvers slowed down, or by 1.5 if they have
    under five rows. A change of under 20 ms counts only if it is tenfold, or if the median of five
    or more of the backend's rows shows it too.

    Args:
        before: The folder of the earlier run.
        after: The folder of the later run, which must be finished. With ``routes`` it may be
            the same folder.
        routes: A route in ``before`` and one in ``after``. Each is a backend, settings, or both,
            as in "direct:osqp polishing=true". Left out, each route is compared with itself.
        times: Also compare solve times, beyond the noise that the study's ``repeats`` measured.
            Times from different machines are never compared, and ``notes`` says so.

    Returns:
        Lists of ``regressions``, ``improvements``, ``others`` and changed ``versions``, which
        ``describe()`` gives as text and ``markdown()`` for a pull request.

    Raises:
        InvalidProblem: Nothing can be compared, a route is unclear, or times have no repeats.

    Examples:
        >>> import bernbench as bb
        >>> sweep = {"target": "f2", "degree": 8, "backend": "direct:osqp"}
        >>> sweep["tolerance"] = [1e-10, 1e-3]
        >>> _ = bb.run_study({"sweep": sweep}, "out", jobs=1, report=False, progress=False)
        >>> bb.compare_results("out", "out").regressions
        []
        >>> looser = bb.compare_results("out", "out", routes=["tolerance=1e-10", "tolerance=1e-3"])
        >>> print(looser.regressions[0].what)
        accurate -> off-target, ...
    """
    named, times = _checked(routes), flag("times", times)
    with open_results(before) as first, open_results(after) as second:
        old, new = pairing.rows_of(first), pairing.rows_of(second)
        _require_comparable(first, second, len(new))
        if named:
            one_folder = first.folder.samefile(second.folder)
            old, new = pairing.on_routes(old, new, named, one_folder)
            pairs = pairing.pair_routes(old, new, named)
        else:
            pairs = pairing.pair_runs(old, new)
        if not pairs and named:
            raise InvalidProblem(f"'{named[0]}' and '{named[1]}' have no attempt in common.")
        if not pairs:
            raise InvalidProblem(
                f"'{before}' and '{after}' have no attempt in common. If their backends or "
                "settings differ, name one route in each with --routes."
            )
        earlier, later = zip(*pairs, strict=True)
        versions = _changed(_versions(first, earlier), _versions(second, later))
        timed = timing.timed(pairs) if times else {}
        changes = _changes(pairs, first.accuracy, timing.changed_times(timed))
    return Comparison(
        len(pairs),
        len(old) - len(pairs),
        len(new) - len(pairs),
        versions,
        changes[WORSE],
        changes[BETTER],
        changes[NEITHER],
        _notes(pairs, timed if times else None),
        named,
    )


def _checked(routes: Sequence[str] | None) -> tuple[str, ...]:
    if routes is None:
        return ()
    is_two = isinstance(routes, list | tuple) and len(routes) == 2
    if not is_two or not all(isinstance(route, str) for route in routes):
        raise InvalidProblem(
            f"routes must be two texts, such as ['direct:osqp', 'direct:scs'], not {routes!r}."
        )
    return tuple(routes)


def _require_comparable(first: Results, second: Results, finished: int) -> None:
    if first.accuracy != second.accuracy:
        raise InvalidProblem(
            f"The runs were judged to different accuracies, {first.accuracy:g} and "
            f"{second.accuracy:g}, so their verdicts do not compare. Run both with one."
        )
    if finished < second.planned:
        raise InvalidProblem(
            f"'{second.folder}' has only {finished} of its {second.planned} attempts. "
            "Run its study again to finish it."
        )


def _changes(
    pairs: list[Pair], accuracy: float, times: dict[Pair, Difference]
) -> dict[int, list[Change]]:
    """By their signs. A skipped row counts against a route only if a regression stopped it."""
    found = {
        pair: difference
        for pair in pairs
        if (difference := differences.difference(pair, accuracy, times.get(pair)))
    }
    fallen = {
        _ladder(pair.new)
        for pair, (sign, _) in found.items()
        if sign == WORSE and not differences.is_good(pair.new)
    }
    changes: dict[int, list[Change]] = {WORSE: [], BETTER: [], NEITHER: []}
    for (old, new), (sign, what) in found.items():
        is_lost = (
            new["verdict"] == Verdict.SKIPPED
            and differences.is_good(old)
            and _ladder(new) in fallen
        )
        changes[WORSE if is_lost else sign].append(Change(new["row"], new.label, what))
    return changes


def _ladder(row: Row) -> Hashable:
    """What a row shares with those of its route and problem at other degrees."""
    return json.dumps([row.problem | {"degree": None}, row.route | {"machine": None}])


def _notes(pairs: list[Pair], timed: timing.Timed | None) -> list[str]:
    """The work as a whole, which shows a change that is too small to count in any one row."""
    notes = []
    counts = [[row["iterations"] for row in p] for p in pairs if differences.have_iterations(p)]
    before, after = (sum(count[side] for count in counts) for side in (0, 1))
    if before != after:
        notes.append(f"Iterations in all: {before:,} before, {after:,} after.")
    if not all(pair.is_one_solver for pair in pairs):
        notes.append("The iterations of different solvers are not compared.")
    if timed:
        means = [
            geometric_mean(new.seconds / old.seconds for old, new in own.values())
            for own in timing.by_backend(timed)
        ]
        ends = " to ".join(dict.fromkeys(f"{mean:.3g}" for mean in (min(means), max(means))))
        notes.append(f"Solves took {ends} times as long, as each backend's geometric mean.")
    if timed is None:
        return notes
    if apart := [pair for pair in pairs if pair.is_on_two_machines]:
        notes.append(
            f"Times not compared: {len(apart)}, which ran on different machines. "
            "For times, run both sides on one."
        )
    if others := len(pairs) - len(timed) - len(apart):
        notes.append(f"Times not compared: {others}, for want of repeats or of an answer.")
    return notes


def _versions(results: Results, rows: Iterable[Row]) -> dict[str, set[str]]:
    versions: dict[str, set[str]] = {}
    for environment in results.environments:
        packages = environment.get("packages", {})
        facts = {"python": environment.get("python"), "cpu": environment.get("cpu"), **packages}
        facts["blas"] = ", ".join(environment.get("blas", ()))
        for name, version in facts.items():
            versions.setdefault(name, set()).update([version] if version else [])
    for row in rows:
        versions.setdefault("machine", set()).update(filter(None, [row["machine"]]))
        versions.setdefault(row["backend"], set()).add(row["solver_version"])
    return versions


def _changed(old: dict[str, set[str]], new: dict[str, set[str]]) -> list[str]:
    return [
        f"{name}: {' and '.join(sorted(old[name]))} -> {' and '.join(sorted(versions))}"
        for name, versions in new.items()
        if versions and old.get(name) and old[name] != versions
    ]
