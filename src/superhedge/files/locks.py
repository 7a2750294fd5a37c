"""Keep two commands from writing one folder at once."""

import errno
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from superhedge.errors import InputError

NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)  # as some network drives answer


@contextmanager
def locked(path: Path, seconds: float = 60) -> Iterator[None]:
    """Hold the lock file `path`, after waiting for it at most `seconds`."""
    from filelock import FileLock, SoftFileLock, Timeout  # Few readers need it.

    with ExitStack() as stack:
        busy = f"{path.parent}: another run is using it; wait, or choose another --out"
        try:
            try:
                stack.enter_context(FileLock(path, seconds, fallback_to_soft=False))
            except OSError as fault:
                if fault.errno not in NO_LOCKS:
                    raise
                busy += f". If none is running on any machine, delete {path}.pid"
                stack.enter_context(SoftFileLock(f"{path}.pid", seconds))
        except Timeout:
            raise InputError(busy) from None
        try:
            yield
        finally:
            with suppress(OSError):
                path.unlink()  # A rival that then locks the deleted file sees so, and tries again.
