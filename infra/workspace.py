"""The folder that holds sweeps, the feature cache and the default MLflow store."""

import json
import os
import re
import sqlite3
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from infra.errors import InfraError
from infra.files import is_writable, rename, write_atomic
from infra.relocation import repair_paths

FORMAT = 3
"""The workspace format. Each format only adds to the previous one, so older workspaces open without migration."""
_TRASH = ".deleting-"
_WINDOWS_DEVICE = re.compile(r"(?:con|prn|aux|nul|com[1-9]|lpt[1-9]) *(?:\..*)?", re.IGNORECASE)


@dataclass(frozen=True)
class Workspace:
    root: Path

    @classmethod
    def find(cls, folder: str | Path | None = None) -> "Workspace":
        """The given folder, else `EEGSWEEP_WORKSPACE`, else `./eegsweep-runs`. Nothing is created.

        A workspace that was moved or copied has its paths repaired.
        """
        workspace = cls(Path(folder or os.environ.get("EEGSWEEP_WORKSPACE") or "eegsweep-runs").expanduser().resolve())
        if workspace.root.is_file():
            raise InfraError(f"The workspace {workspace.root} is a file. Name a folder with --workspace.")
        if workspace._marker.exists():
            workspace._check_format()
        with suppress(InfraError, OSError):  # A command that needs MLflow tries again, and reports the cause.
            workspace.repair_paths()
        return workspace

    @property
    def is_writable(self) -> bool:
        return is_writable(self.root)

    def repair_paths(self) -> None:
        """Repair MLflow's paths, unless a sweep is running.

        That sweep may still use the stored path, as in a container.
        """
        if not self.is_writable:
            return
        try:
            repair_paths(self.root, unless=lambda: any(map(self.is_running, self.sweep_names())))
        except sqlite3.Error as error:
            raise InfraError(f"MLflow's store {self.root / 'mlflow.db'} cannot be used: {error}.") from None

    @property
    def cache(self) -> Path:
        return Path(os.environ.get("EEGSWEEP_CACHE") or self.root / "cache")

    @contextmanager
    def writable_cache(self, *, may_create: bool = True) -> Iterator[Path]:
        """The cache, or a temporary one where it cannot be used."""
        if is_writable(self.cache) and (may_create or self.cache.exists()):
            yield self.cache
        else:
            # Windows cannot delete features that are still memory-mapped.
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
                yield Path(folder)

    def create(self) -> None:
        if not self.is_writable:
            raise InfraError(f"Cannot write to {self.root}: it is read-only. Copy it, or name another --workspace.")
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
    def hold(self, name: str) -> Iterator[BaseFileLock]:
        """Take the sweep's write lock. The operating system releases the lock if its holder dies."""
        self.create()
        self._check_folder_name(name)
        self.sweep(name).mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.sweep(name) / "lock", timeout=0)
        try:
            lock.acquire()
        except Timeout:
            raise InfraError(
                f"The sweep {name} is already running in {self.root}. Wait for it, stop it, or use another name."
            ) from None
        try:
            yield lock
        finally:
            lock.release()

    @contextmanager
    def running(self, name: str) -> Iterator[None]:
        """Mark the sweep as running for other processes, while this process lives. Call `hold` first."""
        # Update the format now, so that an older eegsweep explains why it cannot read what is about to be written.
        write_atomic(self._marker, json.dumps({"format": FORMAT}))
        with FileLock(self.sweep(name) / "running"):
            yield

    def is_running(self, name: str) -> bool:
        path = self.sweep(name) / "running"
        if not path.exists():
            return False
        try:
            with FileLock(path, timeout=0.1):  # Wait briefly, because another process may be making the same check.
                return False
        except Timeout:
            return True
        except OSError:  # FileLock opens its file for writing.
            return _is_locked(path)

    def remove(self, name: str, lock: BaseFileLock) -> None:
        """Remove a sweep's folder in one step, so that an interruption leaves no half of it. `hold` gives `lock`."""
        with tempfile.TemporaryDirectory(dir=self.root, prefix=_TRASH) as trash:
            if sys.platform == "win32":
                # Windows cannot rename a folder in which a file is open. Releasing the lock is safe for the same
                # reason: if another process takes it meanwhile, the renaming fails.
                lock.release()
            rename(self.sweep(name), Path(trash, "sweep"))

    def trash(self) -> list[Path]:
        """Return the folders that interrupted removals left behind."""
        return sorted(self.root.glob(f"{_TRASH}*"))

    @property
    def _marker(self) -> Path:
        return self.root / "workspace.json"

    def _check_folder_name(self, name: str) -> None:
        if sys.platform == "win32" and _WINDOWS_DEVICE.fullmatch(name):
            raise InfraError(f"Windows reserves the name {name} for a device. Give the sweep another name.")
        names = self.sweep_names()
        if name not in names and self.sweep(name).exists():
            for other in names:
                if other.casefold() == name.casefold() and self.sweep(other).samefile(self.sweep(name)):
                    raise InfraError(
                        f"The workspace has a sweep named {other}, and this disk does not distinguish that name from "
                        f"{name}. Use the name {other} to resume that sweep, or choose another name."
                    )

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


def _is_locked(path: Path) -> bool:
    """Test the lock without opening the file for writing. Returns False if the system cannot tell."""
    if sys.platform != "win32":
        import fcntl

        try:
            with path.open("rb") as stream:
                fcntl.flock(stream, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError)
    return False
