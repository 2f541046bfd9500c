"""What a run should hold, and its names as MLflow accepts them."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

Status = Literal["RUNNING", "FINISHED", "FAILED", "KILLED"]

OWNER_TAG = "eegsweep.sweep"
"""Tells a sweep's runs and experiment from those of another sweep of the same name."""
KEY_TAG = "eegsweep.key"
STAMP_TAG = "eegsweep.stamp"
DESCRIPTION_TAG = "mlflow.note.content"

_NAME_LENGTH = 250
_DESCRIPTION_LENGTH = 5000  # The least that any MLflow store takes.
_LAST_LINE = "*eegsweep rewrites the text above this line, and keeps what you write below it.*"


@dataclass(frozen=True)
class DatasetRecord:
    name: str
    digest: str
    path: str
    profile: Mapping[str, object]


@dataclass(frozen=True)
class RunRecord:
    name: str
    status: Status
    started_at: float
    updated_at: float
    """When it ended. While it runs, the time of its latest news."""
    parent: str | None = None
    tags: Mapping[str, str] = field(default_factory=dict)
    params: Mapping[str, str] = field(default_factory=dict)
    metrics: Mapping[str, float] = field(default_factory=dict)
    curves: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """A value for each step from 1. NaN stands for a step without one."""
    usage: Mapping[str, float] = field(default_factory=dict)
    """One reading of the machine, for the run's system metrics."""
    artifacts: Mapping[str, bytes] = field(default_factory=dict)
    dataset: DatasetRecord | None = None

    def stamp(self) -> str:
        """Stored with the run. A change to this formula makes every stored run be sent again."""
        parts = [self.tags, self.metrics, self.artifacts]
        if self.params:
            parts += [self.params, {"name": self.name}]
        content = repr(tuple(sorted(part.items()) for part in parts))
        return hashlib.sha256(content.encode()).hexdigest()[:16]


def param_names(names: Iterable[str]) -> dict[str, str]:
    """Each name as MLflow takes it. No two come out the same."""
    return _told_apart({name: _cleaned(name) for name in names})


def metric_names(names: Iterable[str]) -> dict[str, str]:
    """As `param_names`, but a slash stays: the UI groups charts by it."""
    cleaned = {}
    for name in names:
        parts = [_cleaned(part) for part in name.split("/") if part.strip(".")]
        cleaned[name] = "/".join(parts)[:_NAME_LENGTH].rstrip("/") or "_"
    return _told_apart(cleaned)


def _cleaned(name: str) -> str:
    """MLflow takes a name for a path, so it refuses some dots at the start too."""
    plain = re.sub(r"[^\w.\- ]", "_", name)
    return re.sub(r"^\.(?=\.|$)", "_", plain)[:_NAME_LENGTH] or "_"


def _told_apart(cleaned: Mapping[str, str]) -> dict[str, str]:
    uses = Counter(cleaned.values())
    distinct = {}
    for name, clean in cleaned.items():
        if uses[clean] == 1 or clean == name:
            distinct[name] = clean
        else:
            suffix = "_" + hashlib.sha256(name.encode()).hexdigest()[:6]
            distinct[name] = clean[: _NAME_LENGTH - len(suffix)] + suffix
    return distinct


def with_user_notes(description: str, stored: str | None) -> str:
    """A description to store, followed by whatever a user wrote into the stored one."""
    _, _, notes = (stored or "").rpartition(_LAST_LINE)
    ending = f"\n\n{_LAST_LINE}\n\n{notes.strip()}".rstrip()
    room = _DESCRIPTION_LENGTH - len(ending)
    if room <= 0:
        return stored or ""
    return description[:room] + ending
