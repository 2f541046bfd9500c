"""The errors that this package raises, which separate problems in the data from internal failures."""

import errno
from pathlib import Path


class DataError(ValueError):
    """Data, or a setting about it, cannot be used. The message gives the cause and the fix."""


class NoLabels(DataError):
    """A listing names recordings, and gives none of them a label."""


class InternalReadError(RuntimeError):
    """Python, a library or the machine failed. It is not a `DataError`, so `skip_bad_files` does not drop the file."""


def raise_if_internal(path: Path, error: Exception) -> None:
    """Raise `InternalReadError` if no file content could have caused `error`. Call this before blaming a file."""
    if isinstance(error, InternalReadError):
        raise error
    is_exhausted = isinstance(error, OSError) and error.errno in (errno.EMFILE, errno.ENFILE, errno.ENOMEM)
    if is_exhausted or isinstance(error, SystemError | ImportError):
        raise InternalReadError(
            f"An internal error stopped the reading of {path}. The file itself may be fine. Try again, and report it "
            f"if it recurs: {type(error).__name__}: {error}"
        ) from error
