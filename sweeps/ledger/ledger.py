"""A sweep's durable record: its plan, its trials in Optuna's journal, and one atomic file for each finished fold."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

import optuna
import pandas as pd
from pydantic import ValidationError

from datamodules.records import Frozen
from eegsweep_settings import choices, later_setting, user_files
from infra.files import write_atomic
from infra.journal import open_study
from infra.workspace import Workspace
from sweeps.errors import Refused
from sweeps.ledger.fits import Fit, FoldDone, FoldInfo, read_info, read_predictions
from sweeps.ledger.plan import Plan, outer_name
from sweeps.spec.config import Config

_OWN_DATA = ("simulated", "cohorts")


class Trial(Frozen):
    number: int
    key: str
    config: Config
    params: dict[str, Any]
    choices: dict[str, bool | int | float | str]
    """The value that the sampler chose for each of its parameters."""
    asked: int | None
    """Its number in the Optuna study, which also counts suggestions that were skipped."""
    started_at: float
    ended_at: float | None = None
    state: Literal["running", "complete", "pruned", "failed"] = "running"
    score: float | None = None
    metrics: dict[str, float] = {}  # noqa: RUF012
    rungs: dict[int, float] = {}  # noqa: RUF012
    """Its score at each rung of halving, by the rung's length in epochs or in steps."""
    error: str | None = None
    size: tuple[int, ...] = ()
    """Lower values mean a simpler trial. It is empty in sweeps of releases that did not record it."""
    is_users_estimator: bool = later_setting(False)
    """Whether the user's own model is a scikit-learn estimator, which has no epochs."""

    def reopened(self) -> "Trial":
        return self.model_copy(
            update={"state": "running", "score": None, "metrics": {}, "error": None, "ended_at": None}
        )


def _existing(workspace: Workspace, name: str) -> Path:
    if name not in workspace.sweep_names():
        raise Refused(f"There is no sweep {name} in {workspace.root}. {choices(name, workspace.sweep_names())}")
    return workspace.sweep(name)


def _read_plan(file: Path) -> Plan:
    """Recordings that eegsweep stored in the workspace are found in it, wherever it has been moved or copied to."""
    plan, root = Plan.model_validate_json(file.read_bytes()), file.absolute().parents[2]

    def here(path: Path) -> Path:
        inside = (root.joinpath(*path.parts[at:]) for at, part in enumerate(path.parts) if part in _OWN_DATA)
        return next((one for one in inside if one.exists()), path)

    recordings = tuple(
        one.model_copy(update={"recording": one.recording.model_copy(update={"path": path})})
        if (path := here(one.recording.path)) != one.recording.path
        else one
        for one in plan.cohort.recordings
    )
    if recordings == plan.cohort.recordings:
        return plan
    data = plan.data.model_copy(update={"path": here(plan.data.path)})
    named = {"path": str(data.path)} if data.path != plan.data.path else {}
    spec = plan.spec.model_copy(update={"data": {**plan.spec.data, **named}})
    return plan.changed(spec=spec, data=data, cohort=plan.cohort.with_recordings(recordings))


class Ledger:
    def __init__(self, folder: Path, plan: Plan, study: optuna.Study | None) -> None:
        self.folder, self.plan, self.study = folder, plan, study
        user_files.look_in(folder)
        records = map(Trial.model_validate, study.user_attrs.values() if study else ())
        self.trials = {trial.number: trial for trial in sorted(records, key=lambda trial: trial.number)}

    @classmethod
    def read(cls, workspace: Workspace, name: str) -> "Ledger":
        folder = _existing(workspace, name)
        try:
            plan = _read_plan(folder / "sweep.json")
            return cls(folder, plan, open_study(folder / "journal.log", write=False))
        except ValueError:
            raise Refused(f"The ledger of {name} is damaged. Run the sweep's command again to rebuild it.") from None

    @classmethod
    @contextmanager
    def held(cls, workspace: Workspace, name: str) -> Iterator["Ledger"]:
        """Read a sweep, and keep it from running meanwhile."""
        _existing(workspace, name)
        with workspace.hold(name):
            yield cls.read(workspace, name)

    @staticmethod
    def stored_plan(folder: Path) -> Plan | None:
        """The plan is kept twice: without it, nothing could say whether the finished folds belong to a spec."""
        user_files.look_in(folder)
        for name in ("sweep.json", "sweep.backup.json"):
            try:
                return _read_plan(folder / name)
            except (FileNotFoundError, ValidationError):
                continue
        if any(folder.glob("folds/*")):
            raise Refused(f"{folder / 'sweep.json'} and its backup are damaged. Restore one, or use another name.")
        return None

    @staticmethod
    def begun(folder: Path) -> bool:
        return any(folder.glob("folds/*/trial.json"))

    @classmethod
    def write(cls, folder: Path, plan: Plan) -> "Ledger":
        """Open for the one writer, and repair what a crash or a full disk left."""
        user_files.save(plan.code, folder)
        for name in ("sweep.json", "sweep.backup.json"):
            write_atomic(folder / name, plan.model_dump_json())
        ledger = cls(folder, plan, open_study(folder / "journal.log", write=True))
        ledger._repair()
        return ledger

    def begin(self, trial: Trial) -> None:
        write_atomic(self._home(trial.key) / "trial.json", trial.model_dump_json())
        self.record(trial)

    def record(self, trial: Trial) -> None:
        assert self.study is not None
        self.study.set_user_attr(str(trial.number), trial.model_dump(mode="json"))
        self.trials[trial.number] = trial

    def outers(self) -> list["Ledger"]:
        """The sweeps of the outer folds of a nested validation, once all of them have started."""
        workspace = Workspace(self.folder.parent.parent)
        names = [outer_name(self.plan, outer) for outer in range(self.plan.spec.validation.nested or 0)]
        if not names or not set(names) <= set(workspace.sweep_names()):
            return []
        return [Ledger.read(workspace, name) for name in names]

    def ended(self) -> list[Trial]:
        return [trial for _, trial in sorted(self.trials.items()) if trial.state != "running"]

    def path(self, key: str, fit: Fit) -> Path:
        return self._home(key) / f"{fit.name}.parquet"

    def has(self, key: str, fit: Fit) -> bool:
        return self.path(key, fit).exists()

    def put(self, key: str, fold: FoldDone) -> None:
        write_atomic(self.path(key, fold.fit), fold.parquet)

    def folds(self, key: str) -> list[int]:
        return sorted(int(path.stem.removeprefix("fold-")) for path in self._home(key).glob("fold-*.parquet"))

    def info(self, key: str, fit: Fit) -> FoldInfo:
        try:
            return read_info(self.path(key, fit))
        except (OSError, ValueError):
            raise self._damaged(key) from None

    def predictions(self, key: str, fits: Iterable[Fit] | None = None) -> pd.DataFrame:
        """The predictions of these fits, or of all finished folds, with a row for each window."""
        try:
            return read_predictions([self.path(key, fit) for fit in fits or map(Fit, self.folds(key))])
        except (OSError, ValueError):
            raise self._damaged(key) from None

    def note(self, name: str) -> Any:
        """A small JSON document kept with the sweep, or None."""
        try:
            return json.loads((self.folder / f"{name}.json").read_bytes())
        except (FileNotFoundError, ValueError):
            return None

    def put_note(self, name: str, value: Any) -> None:
        write_atomic(self.folder / f"{name}.json", json.dumps(value, indent=1))

    def _home(self, key: str) -> Path:
        return self.folder / "folds" / key

    def _damaged(self, key: str) -> Refused:
        return Refused(f"A fold in {self._home(key)} is damaged. Run the sweep's command again to train it anew.")

    def _repair(self) -> None:
        for path in self.folder.glob("folds/*/.*.partial"):
            path.unlink()
        damaged = set()
        for path in self.folder.glob("folds/*/*.parquet"):
            with suppress(OSError, ValueError):
                read_info(path)
                continue
            # The error is gone by now. Its traceback would keep the file open, and Windows could not delete it.
            damaged.add(path.parent.name)
            path.unlink()
        known = {trial.key for trial in self.trials.values()}
        for path in self.folder.glob("folds/*/trial.json"):
            if path.parent.name not in known:  # The end of the journal was lost.
                try:
                    self.record(Trial.model_validate_json(path.read_bytes()).model_copy(update={"asked": None}))
                except ValidationError:
                    continue
        count, hopeless = self.plan.splitter.count(), all(one.state != "complete" for one in self.trials.values())
        for trial in list(self.trials.values()):
            short = trial.state == "complete" and len(self.folds(trial.key)) < count
            # If no trial ever completed, the cause was probably outside the spec, and may have been fixed since.
            if short or (trial.state == "pruned" and trial.key in damaged) or (trial.state == "failed" and hopeless):
                self.record(trial.reopened())
