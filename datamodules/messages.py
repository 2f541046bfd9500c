"""Helpers that word errors and notes the same way for every dataset."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from datamodules.errors import DataError

log = logging.getLogger("eegsweep")
MAX_PROBLEMS_SHOWN = 100
FAULTS_OF_A_KIND = 10
"""How many messages of one kind a list of problems shows. The user has to fix each, so it is more than for warnings."""
_NAMES_SHOWN = 3
_PLAIN_WORD = re.compile(r"[a-z]{2,}[.,:;]?")


def some(names: Iterable[object], limit: int = 5) -> str:
    """Join the first `limit` names, and say how many more there are."""
    listed = [str(name) for name in names]
    more = f" and {len(listed) - limit} more" if len(listed) > limit else ""
    return ", ".join(listed[:limit]) + more


def grouped(messages: Iterable[str], where_all: str = "", *, shown: int = 1) -> list[str]:
    """Return the first `shown` messages of each kind, each group followed by a line that counts and names the others.

    Messages are of one kind if they differ only in names and numbers. This keeps a common problem from hiding a rare
    one. `where_all` is a sentence that says where to find every message.
    """
    kinds = defaultdict(list)
    for message in dict.fromkeys(messages):
        words = tuple(filter(_PLAIN_WORD.fullmatch, message.split()[1:]))
        kinds[words or (message,)].append(message)
    lines = []
    for alike in kinds.values():
        if (hidden := len(alike) - shown) < 2:
            lines += alike
            continue
        names = list(dict.fromkeys(_names(alike)[shown:]))
        named = ", ".join(names[:_NAMES_SHOWN]) + " and others" * (len(names) > _NAMES_SHOWN)
        lines += [*alike[:shown], f"  ... and {hidden} more of this kind, for {named}. {where_all}".rstrip()]
    return lines


def warn_grouped(messages: Iterable[str], where_all: str = "") -> None:
    """Log the messages as warnings, `grouped` by kind."""
    for line in grouped(messages, where_all):
        log.warning("%s", line)


def _names(alike: Sequence[str]) -> list[str]:
    """Return what each message is about: the phrase in which the messages first differ, which is usually a file."""
    split = [message.split() for message in alike]
    differs = next((at for at, words in enumerate(zip(*split, strict=False)) if len(set(words)) > 1), 0)
    names = []
    for words in split:
        stop = differs + 1
        while stop < len(words) and not words[stop - 1].endswith(":") and not _PLAIN_WORD.fullmatch(words[stop]):
            stop += 1
        names.append(" ".join(words[:stop]).rpartition(": ")[2].rstrip(".,:;"))
    return names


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
