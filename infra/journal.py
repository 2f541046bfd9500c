"""An Optuna study in an append-only file, which survives its writer being killed."""

import json
from pathlib import Path

import optuna
from optuna.storages.journal import JournalFileBackend, JournalStorage

_STUDY = "sweep"


class _NoLock:
    """A no-op lock, as a sweep has one writer. Optuna's lock file would outlive a killed writer and block a resume."""

    def acquire(self) -> bool:
        return True

    def release(self) -> None:
        pass


def open_study(path: Path, *, write: bool) -> optuna.Study | None:
    """Open the study, or return None if reading and there is none. A writer first removes an incomplete last entry."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    if write:
        _repair(path)
    elif not path.exists():
        return None
    storage = JournalStorage(JournalFileBackend(str(path), _NoLock()))  # type: ignore[arg-type]
    if _STUDY in optuna.get_all_study_names(storage):
        return optuna.load_study(study_name=_STUDY, storage=storage)
    return optuna.create_study(study_name=_STUDY, storage=storage, direction="maximize") if write else None


def _repair(path: Path) -> None:
    path.touch()
    with path.open("r+b") as stream:
        whole = 0
        for line in stream:
            try:
                json.loads(line)
            except ValueError:
                break
            if line.endswith(b"\n"):
                whole += len(line)
        stream.truncate(whole)
