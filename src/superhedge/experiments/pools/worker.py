"""A worker process: it reads callables from standard input, and answers on standard output."""

import contextlib
import ctypes
import gc
import importlib
import io
import os
import pickle
import queue
import signal
import sys
import threading
from typing import IO


def serve() -> None:
    # Model files and solvers may print or read, so they get other streams.
    tasks, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # as on standard error
    if sys.platform == "linux":
        # PR_SET_PDEATHSIG works even while a solver holds the interpreter's lock.
        with contextlib.suppress(OSError, AttributeError):
            ctypes.CDLL(None).prctl(1, signal.SIGKILL)
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(tasks, inbox), daemon=True).start()

    gc.set_threshold(200_000, 20, 20)
    importlib.import_module("superhedge.solving.solver")
    from superhedge.experiments.task import attempt, portable

    gc.freeze()
    while True:
        answer = portable(attempt(inbox.get()))
        sys.stdout.flush()
        pickle.dump(answer, answers)
        answers.flush()
        gc.collect()  # Pyomo's models are cycles, and hold large arrays.


def _listen(tasks: IO[bytes], inbox: queue.SimpleQueue[bytes]) -> None:
    """The pipe closes when the parent ends, however it ends."""
    try:
        while True:
            inbox.put(pickle.load(tasks))
    finally:
        os._exit(0)


if __name__ == "__main__":
    serve()
