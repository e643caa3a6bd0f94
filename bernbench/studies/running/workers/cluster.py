"""Workers on a Dask cluster.

Dask cannot interrupt a task, so each of its threads keeps a worker process of ours and watches
it as a local run does. Only the client writes to the store: no shared file system is needed.
"""

import logging
import math
import pickle
import threading
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from time import monotonic
from typing import Any

from bernbench.errors import Error, InvalidProblem, Unavailable
from bernbench.judging.verdict import Verdict
from bernbench.studies.running.tasks import Result, Task, no_answer
from bernbench.studies.running.workers.local import Worker
from bernbench.version import __version__

_CONNECT_SECONDS = 10
_RECOUNT_SECONDS = 2.0
_IDLE_SECONDS = 30.0
_CLIENT_LOG = logging.getLogger("distributed.client")


class ClusterWorkers:
    """Sends tasks to a scheduler's address, or through a Client that it leaves open."""

    most_at_once = 1  # A Dask task hands in nothing until it ends.

    def __init__(self, user_code: bytes, memory_limit: float | None, scheduler: Any) -> None:
        self._client = _connect(scheduler)
        self._owned = self._client is not scheduler
        if self._owned:
            _CLIENT_LOG.addFilter(self._is_news)
        self._run, self._memory_limit = uuid.uuid4().hex, memory_limit
        # The result of a task, not scattered data, so that it outlives the worker that holds it.
        self._user_code = self._client.submit(bytes, user_code, pure=False)
        self._pending: set[Any] = set()
        self._counted = -math.inf
        self.threads = 0

    def lanes(self) -> int:
        """Two tasks for each thread hide the round trip. Dask's workers may come and go."""
        if monotonic() > self._counted + _RECOUNT_SECONDS:
            try:
                self.threads = sum(self._client.nthreads().values())
            except Exception as error:
                raise _cluster_error(error) from error
            self._counted = monotonic()
        return 2 * max(self.threads, 1)

    def submit(self, lane: int, tasks: list[Task], emit: Callable[[Result], None]) -> Future[int]:
        from distributed import KilledWorker

        (task,) = tasks
        local: Future[int] = Future()

        def relay(remote: Any) -> None:
            try:
                try:
                    emit(Result(task, *pickle.loads(remote.result())))
                except KilledWorker:
                    why = "Every Dask worker that took this task died. Look in the workers' logs."
                    emit(Result(task, no_answer(task, Verdict.CRASHED, why)))
                local.set_result(1)
            except (Exception, CancelledError) as error:
                local.set_exception(error if isinstance(error, Error) else _cluster_error(error))
            self._pending.discard(remote)
            remote.release()

        # As bytes, since Dask would look inside the task for keys of its own.
        arguments = __version__, self._run, self._user_code, self._memory_limit, pickle.dumps(task)
        try:
            remote = self._client.submit(bernbench_task, *arguments, pure=False)
        except Exception as error:
            raise _cluster_error(error) from error
        self._pending.add(remote)
        remote.add_done_callback(relay)
        return local

    def close(self) -> None:
        with suppress(
            Exception
        ):  # Where the cluster is out of reach, idle workers end by themselves.
            if self._client.status == "running":
                self._client.cancel([*self._pending.copy(), self._user_code])
                self._client.run(_end_run, self._run, on_error="ignore")
        if self._owned:
            self._client.close()
            _CLIENT_LOG.removeFilter(self._is_news)

    def _is_news(self, record: logging.LogRecord) -> bool:
        """Dask logs a traceback as it gives up on a lost scheduler. Our error says that."""
        return not record.exc_info


def _connect(scheduler: Any) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise Unavailable('A cluster needs Dask. Run: pip install "bernbench[cluster]"') from None
    if isinstance(scheduler, Client):
        return scheduler
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InvalidProblem(
            f"scheduler must be an address like tcp://HOST:8786 or a Client, not {scheduler!r}."
        )
    try:
        return Client(scheduler.strip(), timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise Error(
            f"No Dask scheduler answers at '{scheduler}' ({error}). Start one with "
            "'dask scheduler', and give the address that it prints."
        ) from error


def _cluster_error(error: BaseException) -> Error:
    return Error(
        f"The cluster failed ({type(error).__name__}: {error}). Check that it is running, with "
        "bernbench installed throughout. The same command then does only what is missing."
    )


class _Crew:
    """One run's worker processes on one Dask worker."""

    def __init__(self) -> None:
        self.stop = threading.Event()
        self.changed = threading.Condition()
        self.idle: list[tuple[float, Worker]] = []
        self.busy = 0
        self.tended = False

    def perform(self, user_code: bytes, memory_limit: float | None, task: Task) -> Result:
        with self.changed:
            worker = self.idle.pop()[1] if self.idle else Worker(user_code, memory_limit, self.stop)
            self.busy += 1
            if not self.tended:
                self.tended = True
                threading.Thread(target=self._tend, daemon=True).start()
        results: list[Result] = []
        try:
            while not results:
                worker.perform([task], results.append)
            return results[0]
        except BaseException:
            worker.close()
            raise
        finally:
            with self.changed:
                self.idle.append((monotonic(), worker))
                self.busy -= 1
                self.changed.notify_all()

    def end(self) -> None:
        self.stop.set()
        with self.changed:
            self.changed.wait_for(lambda: not self.busy, _CONNECT_SECONDS)
            self._retire(math.inf)

    def _tend(self) -> None:
        """A client that was killed cannot say that its run is over, so idle processes retire."""
        while True:
            self.stop.wait(_IDLE_SECONDS / 10)
            with self.changed:
                self._retire(math.inf if self.stop.is_set() else monotonic() - _IDLE_SECONDS)
                if not self.idle and not self.busy:
                    self.tended = False
                    return
                self.changed.wait(0.1)

    def _retire(self, idle_before: float) -> None:
        while self.idle and self.idle[0][0] < idle_before:
            self.idle.pop(0)[1].close()


_CREWS: dict[str, _Crew] = {}


def bernbench_task(
    version: str, run: str, user_code: bytes, memory_limit: float | None, task: bytes
) -> bytes:
    """Runs on a Dask worker, whose dashboard shows this name."""
    if version != __version__:
        raise Error(
            f"A Dask worker has bernbench {__version__}, and this is {version}. "
            "Install the same version on both."
        )
    result = _CREWS.setdefault(run, _Crew()).perform(user_code, memory_limit, pickle.loads(task))
    return pickle.dumps((result.values, result.environment, result.output))


async def _end_run(run: str) -> None:
    import asyncio

    await asyncio.to_thread(_CREWS.setdefault(run, _Crew()).end)
