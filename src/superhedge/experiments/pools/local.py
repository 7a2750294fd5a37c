"""Workers on this machine.

They are fresh interpreters. Those of `multiprocessing` would either run the caller's script again
or fork its threads, and in its pools one death breaks every task.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from superhedge.experiments.task import Failure, portable


class Child:
    """A worker process. On Linux it ends with the thread that made it."""

    def __init__(self, alone: bool) -> None:
        # Sums in BLAS depend on its thread count; the pricer's do not.
        single = ["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"]
        settings = dict.fromkeys(single if alone else [*single, "SUPERHEDGE_THREADS"], "1")
        settings["PYTHONPATH"] = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | settings,
            # Ctrl-C is for the parent, which then stops its workers. The flag is for Windows,
            # which has no sessions.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    @property
    def alive(self) -> bool:
        return self.process.poll() is None

    def ask(self, task: bytes) -> bytes:
        """From a pickled callable to its pickled outcome."""
        assert self.process.stdin and self.process.stdout
        try:
            pickle.dump(task, self.process.stdin)
            self.process.stdin.flush()
            return pickle.load(self.process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            self.stop()
        code = self.process.returncode
        how = f"was killed by signal {-code}" if code < 0 else f"ended with exit code {code}"
        return pickle.dumps(Failure("crashed", f"its worker process {how}"))

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()
        for pipe in filter(None, (self.process.stdin, self.process.stdout)):
            with contextlib.suppress(OSError):
                pipe.close()


class LocalPool:
    """Workers start when first needed, so a finished experiment starts none."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._idle: list[Child] = []
        self._busy: dict[int, Child] = {}
        self._answers: queue.Queue[tuple[int, bytes]] = queue.Queue()

    def capacity(self) -> int:
        return self._workers

    def submit(self, number: int, task: Callable[[], Any]) -> None:
        pickled = portable(task)
        # The last to finish gets it, and so the next case of a chain finds the scan.
        child = self._idle.pop() if self._idle else Child(alone=self._workers == 1)
        self._busy[number] = child
        threading.Thread(
            target=lambda: self._answers.put((number, child.ask(pickled))), daemon=True
        ).start()

    def collect(self) -> tuple[int, Any]:
        """Wait for any task to end: its number, and what it returned or a Failure."""
        while True:
            # On Windows, Ctrl-C does not end a wait that has no limit.
            with contextlib.suppress(queue.Empty):
                number, answer = self._answers.get(timeout=0.5)
                break
        if (child := self._busy.pop(number)).alive:
            self._idle.append(child)
        return number, pickle.loads(answer)

    def close(self) -> None:
        for child in [*self._idle, *self._busy.values()]:
            child.stop()
