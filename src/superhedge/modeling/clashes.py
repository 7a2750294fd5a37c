"""Pyomo lets a new component delete one of the same name. In a model file that is an error."""

import contextlib
import logging
import re
import threading
from collections.abc import Iterator

from superhedge.errors import InputError
from superhedge.files.code import Code

_REPLACED = re.compile(r"Implicitly replacing the Component attribute (.+?) \(type=")
_REFUSED = re.compile(r"Cannot add component '(.+?)' .* is already defined")
_lock = threading.RLock()


class _Refuser(logging.Handler):
    """Pyomo logs a warning just before it replaces a component, so raising here prevents that."""

    def __init__(self, code: Code) -> None:
        super().__init__()
        self.code = code
        self.thread = threading.current_thread()

    def emit(self, record: logging.LogRecord) -> None:
        replaced = _REPLACED.match(str(record.msg))
        if not replaced or threading.current_thread() is not self.thread:
            return
        name = replaced[1]
        raise InputError(
            f"`{name}` is already the name of {_holder(self.code, name)}, which this "
            f'would delete. Choose another name, or call model.del_component("{name}") '
            "first to replace it"
        )


def _holder(code: Code, name: str) -> str:
    for one in (*code.bases.values(), code):
        if places := one.declarations(name):
            return f"the component at {places[0]}"
    return "a component"


@contextlib.contextmanager
def refusing_clashes(code: Code) -> Iterator[None]:
    """A clash in this code raises an error that names the other component's place."""
    try:
        with _listening(_Refuser(code)):
            yield
    except InputError as fault:
        if refused := _REFUSED.search(str(fault)):  # by `add_component`, which never replaces
            raise InputError(f"{fault} It is {_holder(code, refused[1])}") from None
        raise


@contextlib.contextmanager
def _listening(handler: logging.Handler) -> Iterator[None]:
    """Give Pyomo's warnings to this handler, even if the program has switched them off."""
    logger = logging.getLogger("pyomo.core")
    with _lock, contextlib.ExitStack() as undo:
        undo.callback(logging.disable, logger.manager.disable)
        logging.disable(min(logger.manager.disable, logging.INFO))
        undo.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.WARNING)
        for setting in ("disabled", "propagate"):
            undo.callback(setattr, logger, setting, getattr(logger, setting))
            setattr(logger, setting, False)
        undo.callback(logger.removeHandler, handler)
        logger.addHandler(handler)
        yield
