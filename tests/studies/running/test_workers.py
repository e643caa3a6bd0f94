"""Sharing out tasks, and the workers' own upkeep."""

import itertools
import pickle
from collections import deque
from dataclasses import replace

import pytest
from studies.running.tools import has_ended, wait_until, write_study

import bernbench as bb
from bernbench.studies.planning.plan import plan_study
from bernbench.studies.running.runner import run_plan
from bernbench.studies.running.tasks import Kind, ProblemTasks, Result, Task, TaskQueue
from bernbench.studies.running.user_code import pack_user_code
from bernbench.studies.running.workers import cluster

pytestmark = pytest.mark.slow


def queue_of(degrees, attempts):
    sweep = {"target": "f2", "degree": degrees, "tolerance": [10.0**-n for n in range(attempts)]}
    groups = []
    planned = plan_study(bb.Study("s", sweep)).attempts
    for _, (first, *rest) in itertools.groupby(planned, lambda attempt: attempt.problem):
        tasks = [(Kind.REFERENCE, first), *((Kind.ATTEMPT, a) for a in (first, *rest))]
        groups.append(ProblemTasks(deque(tasks)))
    return TaskQueue(groups, lambda key: None)


def test_one_problem_is_shared_once_its_reference_is_known():
    queue = queue_of([2], attempts=6)
    (first,) = queue.take("a", 2, 64)
    assert first.kind == Kind.REFERENCE and queue.take("b", 2, 64) == []
    queue.finish(Result(first, {"reference": "known"}))
    mine, yours = queue.take("a", 2, 64), queue.take("b", 2, 64)
    assert (len(mine), len(yours)) == (3, 2)
    assert {task.reference for task in mine + yours} == {"known"}
    queue.give_back(mine[1:])
    assert queue.take("b", 1, 64)[:2] == mine[1:]


def test_a_worker_stays_with_its_problem_while_others_are_untouched():
    queue = queue_of([1, 2, 3], attempts=4)
    for worker in "ab":
        queue.finish(Result(*queue.take(worker, 2, 64), {}))
    assert [task.attempt.problem.degree for task in queue.take("b", 2, 64)] == [2] * 4
    assert [task.attempt.problem.degree for task in queue.take("a", 2, 3)] == [1] * 3


def test_another_solver_version_in_a_worker_stops_the_run(tmp_path):
    plan = plan_study(bb.Study("s", {"target": "f2", "degree": 1, "backend": "direct:scs"}))
    (attempt,) = plan.attempts
    plan.attempts = [replace(attempt, method=replace(attempt.method, solver_version="scs 0.1"))]
    with pytest.raises(bb.Error, match=r"planned with scs 0\.1"):
        run_plan(plan, tmp_path, jobs=1, progress=False)
    assert bb.load_results(tmp_path).empty


def test_memory_that_earlier_attempts_leaked_is_not_held_against_a_later_one(tmp_path):
    study = write_study(tmp_path, ["t:leaks"], degree=[1, 2, 4, 5], top="memory_limit = 0.7")
    with (tmp_path / "solvers.py").open("a") as plugin:
        plugin.write("KEPT = []\n")
        plugin.write(
            "backend('t:leaks')(lambda: [KEPT.append(b'x' * 140 * 10**6), time.sleep(.2)])"
        )
    assert (
        list(bb.run_study(study, tmp_path / "out", jobs=1, report=False).verdict)
        == ["accurate"] * 4
    )


def test_a_dask_workers_process_retires_when_its_client_has_vanished(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_IDLE_SECONDS", 0.2)
    plan = plan_study(bb.Study.from_file(write_study(tmp_path, ["t:good"], degree=[1])))
    task = pickle.dumps(Task(Kind.ATTEMPT, plan.attempts[0]))
    sent = cluster.bernbench_task(bb.__version__, "a run", pack_user_code(plan), None, task)
    assert pickle.loads(sent)[0]["status"] == "optimal"
    wait_until(lambda: has_ended((tmp_path / "calls").read_text().split()[2]))
