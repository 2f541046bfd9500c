"""Which spec or script started a sweep, and at which commit. A resumed sweep has one origin for each start."""

import subprocess
import sys
import time
from pathlib import Path

from datamodules.records import Frozen
from sweeps.ledger.ledger import Ledger

_NOTE = "origins"


class RunSource(Frozen):
    name: str
    commit: str | None = None
    since: float = 0.0

    @classmethod
    def of(cls, spec: object) -> "RunSource":
        """`spec` is a file, a recipe's name or a mapping. The commit is the file's, or else the working folder's."""
        if not isinstance(spec, str | Path):
            return cls(name=Path(sys.argv[0]).name or "python", commit=_commit(Path()), since=time.time())
        folder = Path(spec).parent if Path(spec).is_file() else Path()
        return cls(name=str(spec), commit=_commit(folder), since=time.time())

    def tags(self) -> dict[str, str]:
        tags = {"mlflow.source.type": "LOCAL", "mlflow.source.name": self.name}
        if self.commit:
            tags["mlflow.source.git.commit"] = self.commit
        return tags


def origins_of(ledger: Ledger) -> list[RunSource]:
    """The origins in order of time. The first stands for anything that ran before origins were recorded."""
    unknown = RunSource(name=f"eegsweep {ledger.plan.versions.get('eegsweep', '')}".strip())
    return [unknown, *map(RunSource.model_validate, ledger.note(_NOTE) or [])]


def record_origin(ledger: Ledger, origin: RunSource) -> None:
    ledger.put_note(_NOTE, [*(ledger.note(_NOTE) or []), origin.model_dump()])


def _commit(folder: Path) -> str | None:
    try:
        done = subprocess.run(
            ["git", "rev-parse", "HEAD"], cwd=folder, capture_output=True, encoding="utf-8", errors="replace", timeout=5
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    return done.stdout.strip() if done.returncode == 0 else None
