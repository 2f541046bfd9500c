"""The intended content of a run, and the conversion of names and descriptions to forms that MLflow accepts."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

Status = Literal["RUNNING", "FINISHED", "FAILED", "KILLED"]
Curve = Sequence[float] | Mapping[int, float]
"""A value for each step from 1, with NaN where a step has none, or the values of some steps by their numbers."""

OWNER_TAG = "eegsweep.sweep"
"""Distinguishes a sweep's runs and experiment from those of another sweep with the same name."""
KEY_TAG = "eegsweep.key"
STAMP_TAG = "eegsweep.stamp"
DESCRIPTION_TAG = "mlflow.note.content"

_NAME_LENGTH = 250
_DESCRIPTION_LENGTH = 5000  # The lowest limit among MLflow's stores.
_LAST_LINE = "*eegsweep rewrites the text above this line, and keeps what you write below it.*"
_SHORTENED = "\n\n*MLflow has no room for the rest. `eegsweep results` and the report give it.*"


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
    """When the run ended or, while it is running, when it last reported progress."""
    parent: str | None = None
    tags: Mapping[str, str] = field(default_factory=dict)
    params: Mapping[str, str] = field(default_factory=dict)
    metrics: Mapping[str, float] = field(default_factory=dict)
    curves: Mapping[str, Curve] = field(default_factory=dict)
    usage: Mapping[str, float] = field(default_factory=dict)
    """One measurement of the machine's load, for the run's system metrics."""
    artifacts: Mapping[str, bytes] = field(default_factory=dict)
    dataset: DatasetRecord | None = None

    def stamp(self) -> str:
        """A hash that is stored with the run. If this formula changes, every stored run is sent again."""
        parts = [self.tags, self.metrics, self.artifacts]
        if self.params:
            parts += [self.params, {"name": self.name}]
        content = repr(tuple(sorted(part.items()) for part in parts))
        return hashlib.sha256(content.encode()).hexdigest()[:16]


def points_of(curve: Curve) -> Mapping[int, float]:
    return curve if isinstance(curve, Mapping) else dict(enumerate(curve, start=1))


def param_names(names: Iterable[str]) -> dict[str, str]:
    """Map each name to one that MLflow accepts. Different names stay different."""
    return _made_unique({name: _cleaned(name) for name in names})


def metric_names(names: Iterable[str]) -> dict[str, str]:
    """Like `param_names`, but slashes are kept, because the UI groups charts by them."""
    cleaned = {}
    for name in names:
        parts = [_cleaned(part) for part in name.split("/") if part.strip(".")]
        cleaned[name] = "/".join(parts)[:_NAME_LENGTH].rstrip("/") or "_"
    return _made_unique(cleaned)


def _cleaned(name: str) -> str:
    """MLflow validates a name as a path, so it also refuses some leading dots."""
    plain = re.sub(r"[^\w.\- ]", "_", name)
    return re.sub(r"^\.(?=\.|$)", "_", plain)[:_NAME_LENGTH] or "_"


def _made_unique(cleaned: Mapping[str, str]) -> dict[str, str]:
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
    """Append to a new description whatever a user wrote into the stored description."""
    _, _, notes = (stored or "").rpartition(_LAST_LINE)
    ending = f"\n\n{_LAST_LINE}\n\n{notes.strip()}".rstrip()
    room = _DESCRIPTION_LENGTH - len(ending)
    if room <= 0:
        return stored or ""
    if len(description) > room:
        kept = description[: max(0, room - len(_SHORTENED))]
        description = ((kept.rpartition("\n")[0].rstrip() or kept) + _SHORTENED)[:room]
    return description + ending


def without_user_notes(stored: str) -> str:
    """The part of a stored description that eegsweep wrote."""
    return stored.rpartition(_LAST_LINE)[0].rstrip()
