"""Pyomo lets a new component delete one of the same name. In a model file that is an error."""

import contextlib
import inspect
import threading
from collections.abc import Iterator
from typing import Any

from pyomo.core import Component
from pyomo.core.base.block import BlockData

from superhedge.errors import InputError
from superhedge.files.code.watch import MARK

_lock = threading.RLock()


@contextlib.contextmanager
def refusing_clashes() -> Iterator[None]:
    """Pyomo only logs a replacement, and a log can be switched off, so its methods are wrapped."""
    with _lock:
        before = {name: getattr(BlockData, name) for name in ("__setattr__", "add_component")}
        try:
            for name, method in before.items():
                setattr(BlockData, name, _guarded(method))
            yield
        finally:
            for name, method in before.items():
                setattr(BlockData, name, method)


def _guarded(method: Any) -> Any:
    def guarded(block: BlockData, name: str, val: Any) -> Any:
        if isinstance(val, Component) and not name.startswith("_") and val.parent_block() is None:
            old = vars(block).get(name)
            if isinstance(old, Component) and old.parent_block() is block:
                place = getattr(old, "_declared_at", "")
                raise InputError(
                    f"`{name}` is already the name of the {old.ctype.__name__}"
                    f"{place and ' at '}{place}, which this would delete. Choose another name, or "
                    f'call model.del_component("{name}") first to replace it'
                )
            with contextlib.suppress(AttributeError):
                val._declared_at = _place()
        return method(block, name, val)

    return guarded


def _place() -> str:
    frame = inspect.currentframe()
    while frame is not None and MARK not in frame.f_globals:
        frame = frame.f_back
    return f"{frame.f_code.co_filename}, line {frame.f_lineno}" if frame else ""
