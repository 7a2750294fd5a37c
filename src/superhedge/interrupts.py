"""Ctrl-C that no library swallows, and that breaks none."""

import contextlib
import signal
import threading
import traceback
from collections.abc import Iterator
from types import FrameType

# Ctrl-C waits until these modules and functions return.
DELICATE = {
    "pyomo.common.tee",  # It would leave its threads and standard error broken.
    "run_ipopt",  # Ipopt crashes if the callback that gives a matrix's pattern raises.
    "submit",  # A thread pool would lose a thread, and Python would wait for it at exit.
    "__del__",
}


class _Handler:
    def __init__(self) -> None:
        self.pressed = threading.Event()
        self.repeats: list[threading.Timer] = []

    def __call__(self, _signal: int, frame: FrameType | None) -> None:
        self.pressed.set()
        stack = [one for one, _ in traceback.walk_stack(frame)]
        modules = [one.f_globals.get("__name__") for one in stack]
        is_leaving = modules[0] in ("contextlib", __name__)
        if not is_leaving and DELICATE.isdisjoint([*modules, *(x.f_code.co_name for x in stack)]):
            raise KeyboardInterrupt
        self.repeats.append(threading.Timer(0.02, signal.raise_signal, [signal.SIGINT]))
        self.repeats[-1].start()


@contextlib.contextmanager
def ctrl_c_noted() -> Iterator[threading.Event]:
    """Yield whether Ctrl-C was pressed. If so, the block ends with KeyboardInterrupt.

    A handler of the caller's own is left alone.
    """
    before = signal.getsignal(signal.SIGINT)
    is_main = threading.current_thread() is threading.main_thread()
    handler = before if is_main and isinstance(before, _Handler) else _Handler()
    if installs := is_main and before is signal.default_int_handler:
        signal.signal(signal.SIGINT, handler)
    try:
        yield handler.pressed
    finally:
        for repeat in handler.repeats:
            repeat.cancel()
        if installs:
            signal.signal(signal.SIGINT, before)
        if handler.pressed.is_set():
            raise KeyboardInterrupt
