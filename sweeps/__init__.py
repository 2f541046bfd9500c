"""eegsweep from Python. These names are the public interface; the modules below them are not."""

from typing import TYPE_CHECKING, Any

from sweeps.version import __version__ as __version__

if TYPE_CHECKING:
    from sweeps.api import (
        adapt,
        audit,
        cohort,
        compare,
        evaluate,
        explain,
        export,
        predict,
        promote,
        rebuild,
        report,
        results,
        run,
    )
    from sweeps.errors import Failed, Refused

__all__ = [
    "Failed",
    "Refused",
    "adapt",
    "audit",
    "cohort",
    "compare",
    "evaluate",
    "explain",
    "export",
    "predict",
    "promote",
    "rebuild",
    "report",
    "results",
    "run",
]


def __getattr__(name: str) -> Any:
    """Imported on first use, so that `eegsweep --help` pays for none of it."""
    if name not in __all__:
        raise AttributeError(f"module 'sweeps' has no attribute {name!r}")
    from sweeps import api, errors

    return getattr(errors if name[0].isupper() else api, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
