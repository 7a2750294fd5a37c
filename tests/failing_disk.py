"""A disk on which the nth write, rename or delete goes wrong."""

import contextlib
import errno
import os
from dataclasses import dataclass

import pytest

# Under "lasting" and "kill", every later call fails too. "ctrl-c" comes just after its call.
FAULTS = ("once", "lasting", "ctrl-c", "kill")
CALLS = ("mkdir", "fsync", "link", "rename", "replace", "unlink", "rmdir")


class Killed(BaseException):
    pass


@dataclass
class Disk:
    calls: int = 0
    failed: bool = False


@contextlib.contextmanager
def failing(fault, step, calls=CALLS):
    disk = Disk()

    def wrap(name):
        real = getattr(os, name)

        def call(*given, **named):
            disk.calls += name in calls
            is_due = name in calls and disk.calls == step
            if not (is_due or (disk.failed and fault in ("lasting", "kill"))):
                return None if name == "fsync" else real(*given, **named)
            disk.failed = True
            if fault == "ctrl-c":
                with contextlib.suppress(OSError):
                    real(*given, **named)
                raise KeyboardInterrupt
            raise Killed if fault == "kill" else OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in CALLS:
            patch.setattr(os, name, wrap(name))
        yield disk
