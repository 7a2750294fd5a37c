"""The failures that reach a user as a message, without a traceback."""


class SuperhedgeError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(SuperhedgeError, ValueError):
    """A file, value or flag is wrong, or a file cannot be written. Exit code 2."""


class SolverError(SuperhedgeError, RuntimeError):
    """A solver is missing, unlicensed, unable to take the model, or has failed. Exit code 4."""
