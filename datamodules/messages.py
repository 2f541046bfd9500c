"""Refusals and notes that read the same for every dataset."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from datamodules.errors import DataError

MAX_PROBLEMS_SHOWN = 100


def some(names: Iterable[object], limit: int = 5) -> str:
    """The first few names, and how many more there are."""
    listed = [str(name) for name in names]
    more = f" and {len(listed) - limit} more" if len(listed) > limit else ""
    return ", ".join(listed[:limit]) + more


def refuse(problems: Sequence[str]) -> None:
    """Raise every problem at once, so that one round of edits fixes them all."""
    distinct = list(dict.fromkeys(problems))
    if len(distinct) == 1:
        raise DataError(distinct[0])
    if distinct:
        lines = distinct[:MAX_PROBLEMS_SHOWN]
        if len(distinct) > len(lines):
            lines.append(f"and {len(distinct) - len(lines)} more")
        raise DataError("\n  ".join([f"data.path: {len(distinct)} problems to fix:", *lines]))


def require_folder(path: Path, contents: str) -> Path:
    if not path.is_dir():
        cause = "is not a folder" if path.exists() else "does not exist"
        raise DataError(f"data.path: {path} {cause}. Name the folder that holds {contents}.")
    return path
