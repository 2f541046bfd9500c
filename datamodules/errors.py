"""The errors that this package raises on purpose, and those that must never be taken for them."""

import errno
from pathlib import Path


class DataError(ValueError):
    """Data, or a setting about it, cannot be used. The message gives the cause and the fix."""


class NoLabels(DataError):
    """A listing names recordings, and gives none of them a label."""


class InternalReadError(RuntimeError):
    """Python, a library or the machine failed. It is no `DataError`, so `skip_bad_files` drops no file for it."""


def raise_if_internal(path: Path, error: Exception) -> None:
    """Call it before blaming a file for an error. No content of a file can cause these."""
    if isinstance(error, InternalReadError):
        raise error
    is_exhausted = isinstance(error, OSError) and error.errno in (errno.EMFILE, errno.ENFILE, errno.ENOMEM)
    if is_exhausted or isinstance(error, SystemError | ImportError):
        raise InternalReadError(
            f"An internal error stopped the reading of {path}. Nothing shows that the file is at fault. "
            f"Try again, and report it if it recurs: {type(error).__name__}: {error}"
        ) from error
