"""Workers on a Dask cluster.

Each Dask thread hands its cases to a child process. Pyomo is not safe in threads, and Dask would
try a case that kills its process on one worker after another.
"""

import contextlib
import logging
import pickle
import queue
import secrets
import threading
import time
from concurrent.futures import CancelledError
from typing import Any

from superhedge.errors import InputError, SolverError
from superhedge.experiments.pools.local import Child
from superhedge.experiments.task import Failure, Task, portable
from superhedge.files.packages import import_obstacle
from superhedge.solving.result import Result

CONNECT_SECONDS = 10
EMPTY_SECONDS = 300  # how long a cluster may have no worker

_children: dict[int, tuple[str, Child]] = {}  # on a Dask worker: by thread, with the run served


def _in_child(run: str, task: bytes) -> bytes:
    owner, child = _children.get(threading.get_ident(), ("", None))
    if child is None or owner != run or not child.alive:
        if child is not None:
            child.stop()
        child = Child(alone=False)
        _children[threading.get_ident()] = run, child
    return child.ask(task)


def _stop_children(run: str) -> None:
    for owner, child in list(_children.values()):
        if owner == run:
            child.stop()


class ClusterPool:
    def __init__(self, address: str, most: int | None) -> None:
        if obstacle := import_obstacle("distributed", "'superhedge[cluster]'"):
            raise InputError(f"--scheduler needs Dask: {obstacle}")
        from distributed import Client

        try:
            self._client: Any = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except Exception as fault:
            raise InputError(f"--scheduler {address}: cannot reach a scheduler: {fault}") from None
        self._address, self._most, self._run = address, most, secrets.token_hex(8)
        self._futures: dict[str, tuple[int, Any]] = {}
        self._done: queue.Queue[str] = queue.Queue()
        self._threads = 0

    def capacity(self) -> int:
        # Twice the threads, so that no worker waits for the client.
        return self._most or max(2 * self._threads, 2)

    def submit(self, number: int, task: Task) -> None:
        key = f"superhedge-{secrets.token_hex(16)}"
        try:
            future = self._client.submit(_in_child, self._run, portable(task), key=key)
        except Exception:
            raise self._stopped("the scheduler is gone") from None
        self._futures[key] = number, future
        future.add_done_callback(lambda _: self._done.put(key))

    def collect(self) -> tuple[int, Result | Failure]:
        from distributed import KilledWorker

        number, future = self._futures.pop(self._wait())
        try:
            return number, pickle.loads(future.result())
        except (KilledWorker, CancelledError):
            self._count_threads()
            return number, Failure("crashed", "the cluster lost the workers that took it")
        except Exception as fault:
            cause = f"{type(fault).__name__}: {fault}; is superhedge installed on the cluster?"
            return number, Failure("error", cause)
        finally:
            future.release()

    def _wait(self) -> str:
        staffed, warned = time.monotonic(), False
        while True:
            if self._count_threads():
                staffed = time.monotonic()
            elif time.monotonic() - staffed > EMPTY_SECONDS:
                raise self._stopped(f"the cluster has had no worker for {EMPTY_SECONDS} s")
            elif not warned:
                logging.getLogger(__name__).warning("Waiting for a worker at %s", self._address)
                warned = True
            with contextlib.suppress(queue.Empty):
                return self._done.get(timeout=1)

    def _count_threads(self) -> int:
        try:
            self._threads = sum(self._client.nthreads().values())
        except Exception:
            raise self._stopped("the scheduler is gone") from None
        return self._threads

    def _stopped(self, cause: str) -> SolverError:
        return SolverError(f"{self._address}: {cause}. Finished cases are kept; run again to go on")

    def close(self) -> None:
        with contextlib.suppress(Exception):  # The cluster may be gone.
            if self._client.status == "running":
                self._client.cancel([future for _, future in self._futures.values()])
                self._client.run(_stop_children, self._run, on_error="ignore", callback_timeout=5)
        with contextlib.suppress(Exception):
            self._client.close(timeout=5)
