"""The user's own classes, with this package's error."""

from collections.abc import Mapping
from pathlib import Path

from eegsweep_settings import user_code
from eegsweep_settings.user_code import is_reference, travels
from infra.errors import InfraError

__all__ = ["collect", "is_reference", "load_class", "travels"]


def collect(reference: str, folder: Path) -> dict[str, str]:
    try:
        return user_code.collect(reference, folder)
    except user_code.UserCodeError as error:
        raise InfraError(str(error)) from error


def load_class(reference: str, sources: Mapping[str, str]) -> type:
    try:
        found: type = user_code.load(reference, sources)
    except user_code.UserCodeError as error:
        raise InfraError(str(error)) from error
    return found
