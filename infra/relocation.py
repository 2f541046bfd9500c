"""MLflow stores absolute paths to its files. After a workspace is moved or copied, they must name the new place.

MLflow has no call that changes them, so this edits its SQLite file.
"""

import logging
import re
import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from infra.files import copy_whole, local_path

log = logging.getLogger("eegsweep")
_LOCATION = re.compile(r"(?P<artifacts>file:.*/artifacts)/(?P<name>[^/]+)")
_COLUMNS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)
_RUNS = """
    SELECT runs.run_uuid, tags.value FROM runs
    LEFT JOIN tags ON tags.run_uuid = runs.run_uuid AND tags.key = 'eegsweep.sweep' WHERE experiment_id = ?
"""
_OWNER = "SELECT '', value FROM experiment_tags WHERE key = 'eegsweep.sweep' AND experiment_id = ?"


def repair_paths(root: Path, unless: Callable[[], bool]) -> None:
    """Point the store of the workspace `root` at its own `artifacts`. One transaction does it, so a kill is safe."""
    if not (root / "mlflow.db").is_file():
        return
    here = root / "artifacts"
    with closing(sqlite3.connect(root / "mlflow.db", timeout=30)) as database:
        for former in _former_places(database, root):
            if unless():
                return
            _fetch_stray_models(database, former, here)
            with database:
                for table, column in _COLUMNS:
                    database.execute(
                        f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                        f"WHERE substr({column}, 1, length(:old)) = :old",
                        {"old": f"{former}/", "new": f"{here.as_uri()}/"},
                    )
            log.info("The workspace was moved or copied, so MLflow's stored paths were updated to %s.", here)


def _former_places(database: sqlite3.Connection, root: Path) -> set[str]:
    """An experiment may also be a user's own, or belong to another workspace that logs here. Its paths are kept."""
    found = set()
    for experiment, location in database.execute("SELECT experiment_id, artifact_location FROM experiments").fetchall():
        parts = _LOCATION.fullmatch(location or "")
        if not parts or parts["artifacts"] in found or local_path(parts["artifacts"]) == root / "artifacts":
            continue
        rows = [row for query in (_RUNS, _OWNER) for row in database.execute(query, (experiment,))]
        plan = ""
        with suppress(OSError):
            plan = (root / "sweeps" / parts["name"] / "sweep.json").read_text("utf-8", "replace")
        has_sweep = any(f'"{owner}"' in plan for owner in {owner for _, owner in rows if owner})
        if has_sweep or any(run and (root / "artifacts" / parts["name"] / run).is_dir() for run, _ in rows):
            found.add(parts["artifacts"])
    return found


def _fetch_stray_models(database: sqlite3.Connection, former: str, here: Path) -> None:
    """Copy back models that releases up to 0.2.0 wrote to the former location when promoting after a move."""
    for (source,) in database.execute("SELECT source FROM model_versions").fetchall():
        if source and source.startswith(f"{former}/"):
            there, base = local_path(source.rpartition("/")[0]), local_path(former)
            assert there and base
            if not (copy := here / there.relative_to(base)).exists() and there.is_dir():
                copy_whole(there, copy)
