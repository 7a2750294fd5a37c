"""The loop's matrices are small, and BLAS threads that spin idle take cores from the pricer."""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from typing import Any

_holder = threading.Lock()


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Unless the environment has chosen a number.

    The number is the process's. Of loops that overlap only the first sets it, and puts it back.
    """
    with contextlib.ExitStack() as undo:
        if "OPENBLAS_NUM_THREADS" not in os.environ and _holder.acquire(blocking=False):
            undo.callback(_holder.release)
            undo.enter_context(_libraries().limit(limits=1, user_api="blas"))
        yield


@functools.cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
