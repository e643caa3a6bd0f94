"""A real Dask scheduler and two workers, each a process on the loopback address."""

import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import psutil
import pytest
from studies.running.tools import (
    assert_same_results,
    has_ended,
    run,
    start_command,
    wait_until,
    write_study,
)

import bernbench as bb

distributed = pytest.importorskip("distributed", reason='needs "bernbench[cluster]"')
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform == "win32", reason="the plug-ins use POSIX calls"),
]

NODE = """
import asyncio, multiprocessing, sys
import distributed

async def serve():
    local = dict(host="127.0.0.1", port=0, dashboard=False, dashboard_address="127.0.0.1:0")
    if sys.argv[1:]:
        multiprocessing.current_process().daemon = True  # As it is under Dask's nanny.
        node = distributed.Worker(sys.argv[1], nthreads=1, local_directory=".", **local)
    else:
        node = distributed.Scheduler(**local)
    async with node:
        print(node.address, flush=True)
        await node.finished()

asyncio.run(serve())
"""


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address, and the processes of the scheduler and its workers."""
    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-c", NODE, *arguments]
            node = subprocess.Popen(command, cwd=tmp_path, text=True, stdout=-1, stderr=-3)
            stack.enter_context(node)
            stack.callback(node.kill)
            return node

        nodes = [start()]
        address = nodes[0].stdout.readline().strip()
        nodes += [start(address), start(address)]
        assert all(worker.stdout.readline().startswith("tcp://127.0.0.1") for worker in nodes[1:])
        yield address, nodes


def test_dask_agrees_with_a_local_run_on_hangs_and_crashes_too(tmp_path, cluster):
    address, nodes = cluster
    backends = ["t:hangs", "t:segfaults", "t:raises", "direct:scs", "kkt:active-set"]
    study = write_study(tmp_path, backends, top="time_limit = 2", sweep='baseline = "p1"')
    with distributed.Client(address, set_as_default=False) as client:
        table = run(study, tmp_path / "dask", scheduler=client)
        assert client.submit(abs, -1).result() == 1, "the caller's client stays open"
    solvers = {line.split()[2] for line in (tmp_path / "calls").read_text().splitlines()}
    assert all(map(has_ended, solvers))
    assert list(table.verdict[table.degree == 2][:3]) == ["timeout", "crashed", "failed"]
    assert_same_results(table, run(study, tmp_path / "local", jobs=2))
    assert all(node.poll() is None for node in nodes)


def test_a_worker_killed_mid_run_costs_no_row(tmp_path, cluster):
    address, nodes = cluster
    study = write_study(tmp_path, ["t:gated", "t:good"], degree=[1, 2, 4, 5, 6, 7])
    (tmp_path / "gate").touch()
    with ThreadPoolExecutor() as background:
        running = background.submit(run, study, tmp_path / "dask", scheduler=address)
        wait_until(lambda: (tmp_path / "pids").exists() or running.done())
        (tmp_path / "gate").unlink()
        stuck = (tmp_path / "pids").read_text().split()
        owner = psutil.Process(int(stuck[0])).ppid()
        next(node for node in nodes if node.pid == owner).kill()
        table = running.result()
    wait_until(lambda: all(map(has_ended, stuck)), 10)
    assert list(table.verdict) == ["accurate"] * 12
    assert_same_results(table, run(study, tmp_path / "local"))


def test_a_lost_scheduler_ends_the_run_and_it_finishes_locally(tmp_path, cluster):
    address, nodes = cluster
    study = write_study(tmp_path, ["t:gated"], degree=[1, 5])
    (tmp_path / "gate").touch()
    with start_command("run", study, "--out", tmp_path / "out", "--scheduler", address) as command:
        wait_until(lambda: (tmp_path / "pids").exists() or command.poll() is not None)
        nodes[0].kill()
        errors = command.communicate(timeout=90)[1]
    assert command.returncode == 2 and "error: The cluster failed" in errors
    assert "Traceback" not in errors
    (tmp_path / "gate").unlink()
    assert list(run(study, tmp_path / "out").verdict) == ["accurate"] * 2


def test_an_address_where_nothing_listens_is_explained(tmp_path, monkeypatch):
    monkeypatch.setattr("bernbench.studies.running.workers.cluster._CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(bb.Error, match="No Dask scheduler answers"):
            run({"sweep": {"target": "f0", "degree": 1}}, tmp_path / "out", scheduler=address)
    assert not (tmp_path / "out").exists()
