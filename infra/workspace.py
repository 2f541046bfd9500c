"""The folder that holds sweeps, the feature cache and the default MLflow store."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from infra.errors import InfraError
from infra.files import write_atomic

FORMAT = 1


@dataclass(frozen=True)
class Workspace:
    root: Path

    @classmethod
    def find(cls, folder: str | Path | None = None) -> "Workspace":
        """The given folder, else `EEGSWEEP_WORKSPACE`, else `./eegsweep-runs`. Nothing is created."""
        workspace = cls(Path(folder or os.environ.get("EEGSWEEP_WORKSPACE") or "eegsweep-runs").expanduser().resolve())
        if workspace.root.is_file():
            raise InfraError(f"The workspace {workspace.root} is a file. Name a folder with --workspace.")
        if workspace._marker.exists():
            workspace._check_format()
        return workspace

    @property
    def cache(self) -> Path:
        return Path(os.environ.get("EEGSWEEP_CACHE") or self.root / "cache")

    def create(self) -> None:
        if not self._marker.exists():
            try:
                write_atomic(self._marker, json.dumps({"format": FORMAT}))
            except (PermissionError, NotADirectoryError, FileNotFoundError) as error:
                raise InfraError(
                    f"Cannot write to {self.root} ({error.strerror}). Name another --workspace."
                ) from error

    def sweep(self, name: str) -> Path:
        return self.root / "sweeps" / name

    def sweep_names(self) -> list[str]:
        return sorted(path.parent.name for path in self.root.glob("sweeps/*/sweep.json"))

    @contextmanager
    def hold(self, name: str) -> Iterator[None]:
        """Be the one writer of a sweep. The system frees the lock when its holder dies."""
        self.create()
        self.sweep(name).mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.sweep(name) / "lock", timeout=0)
        try:
            lock.acquire()
        except Timeout:
            raise InfraError(
                f"The sweep {name} is already running in {self.root}. Wait for it, stop it, or use another name."
            ) from None
        try:
            yield
        finally:
            lock.release()

    @property
    def _marker(self) -> Path:
        return self.root / "workspace.json"

    def _check_format(self) -> None:
        try:
            found = int(json.loads(self._marker.read_bytes())["format"])
        except (ValueError, KeyError, TypeError):
            raise InfraError(f"{self._marker} is damaged. Delete it: the next run writes it again.") from None
        if found > FORMAT:
            raise InfraError(
                f"The workspace {self.root} has format {found}, from a newer eegsweep; this one reads up to {FORMAT}. "
                "Upgrade eegsweep."
            )
