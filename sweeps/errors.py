"""The two public errors, and the conversion of other errors into them."""

import errno
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from datamodules.errors import DataError
from eegsweep_settings import Settings, validated
from eegsweep_settings.user_code import UserCodeError, describe, location
from infra.errors import InfraError
from lightning_modules.errors import ModelError


class Refused(Exception):
    """The request cannot be carried out as it stands. The message gives the cause and the fix.

    It is raised where the command line would exit with the code 2.

    Example:
        import sweeps

        try:
            sweeps.results("no-such-sweep")
        except sweeps.Refused as error:
            print(error)
    """


class Failed(Exception):
    """The work was started but could not be finished. The finished folds are kept.

    It is raised where the command line would exit with the code 1.

    Example:
        import sweeps

        try:
            sweeps.run("demo")
        except sweeps.Failed as error:
            print(error)
    """


REFUSALS = (Refused, DataError, ModelError, InfraError, UserCodeError)
DISK_FULL = (errno.ENOSPC, errno.EDQUOT)
_LONGEST_WINDOWS_PATH = 247  # A file's path may have 259 characters, and a folder's path 12 fewer.


@contextmanager
def public_errors() -> Iterator[None]:
    """Convert the lower layers' errors into `Refused` or `Failed`."""
    try:
        yield
    except (DataError, ModelError, InfraError, UserCodeError) as error:
        raise Refused(str(error)) from error
    except MemoryError as error:
        raise Failed(
            "eegsweep ran out of memory. Finished folds are kept: free some memory and run the same command again."
        ) from error
    except (Refused, Failed):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno in DISK_FULL:
            raise Failed(disk_full(error)) from error
        if location(error):
            raise Refused(f"Your code failed: {describe(error)}.") from error
        if isinstance(error, OSError) and error.filename:
            raise Refused(f"{error.filename}: {error.strerror}. {_path_advice(error)}") from error
        raise


def checked(settings: type[Settings], values: object, section: str = "") -> Settings:
    """Validate a section of a spec, or refuse it with a line for each invalid key."""
    return validated(settings, values, section, Refused)


def _path_advice(error: OSError) -> str:
    longest = max(len(str(name)) for name in (error.filename, error.filename2))
    if sys.platform == "win32" and longest > _LONGEST_WINDOWS_PATH:
        return (
            f"This path has {longest} characters, which may be too many for Windows. Enable long paths in Windows, or "
            "choose a folder with a shorter path, as in --workspace C:\\eeg."
        )
    return "Check the path and its permissions."


def disk_full(error: OSError) -> str:
    target = error.filename2 or error.filename  # A copy names its source first.
    where = f" at {target}" if target else ""
    return f"The disk is full{where}. Finished folds are kept: free some space and run the same command again."
