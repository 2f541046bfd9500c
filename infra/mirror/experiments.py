"""Find, describe and remove the experiment that belongs to one owner."""

import shutil
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from infra.mirror.records import DESCRIPTION_TAG, OWNER_TAG, with_user_notes
from infra.tracking import Store, patiently

if TYPE_CHECKING:
    from mlflow.entities import Experiment, Run

_ACTIVE, _ALL = 1, 3  # mlflow.entities.ViewType, which takes seconds to import.

KIND_TAG = {"mlflow.experimentKind": "custom_model_development"}
"""Without this tag, the UI opens an experiment on its page for traces of language models."""


class Experiments:
    def __init__(self, store: Store, name: str, owner: str) -> None:
        self.client = store.client()
        self._store, self._name, self._owner = store, name, owner

    def find(self) -> "Experiment | None":
        """Find the experiment even if a user has renamed or deleted it."""
        if tagged := self.client.search_experiments(_ALL, 1, f"tags.`{OWNER_TAG}` = '{self._owner}'"):
            return tagged[0]
        # Experiments of eegsweep 0.1 have no tag, and sweeps with the same name could share an experiment.
        named = self.client.get_experiment_by_name(self._name)
        if named and self._has_runs(named, f"= '{self._owner}'", _ALL):
            return named
        return None

    def open(self) -> str:
        """The id of the owner's experiment, which is created or restored if necessary."""
        experiment = self.find() or self._take_name()
        if experiment.lifecycle_stage == "deleted":
            self.client.restore_experiment(experiment.experiment_id)
        if OWNER_TAG not in experiment.tags:
            self.client.set_experiment_tag(experiment.experiment_id, OWNER_TAG, self._owner)
        return str(experiment.experiment_id)

    def set_tags(self, experiment_id: str, tags: Mapping[str, str]) -> None:
        stored = self.client.get_experiment(experiment_id).tags
        for name, value in tags.items():
            if name == DESCRIPTION_TAG:
                value = with_user_notes(value, stored.get(name))
            if stored.get(name) != value:
                self.client.set_experiment_tag(experiment_id, name, value)

    def runs(self, experiment_id: str, condition: str = "") -> Iterator["Run"]:
        """The owner's runs, including deleted runs."""
        wanted = f"tags.`{OWNER_TAG}` = '{self._owner}'"
        if condition:
            wanted += f" and {condition}"
        token = None
        while True:
            page = self.client.search_runs([experiment_id], wanted, _ALL, page_token=token)
            yield from page
            if not (token := page.token):
                return

    def remove(self, keep: set[str]) -> int:
        """Delete the owner's runs, except those in `keep`, and free the name. Returns how many were kept."""
        experiment = patiently(self.find)
        if experiment is None:
            return 0
        experiment_id = experiment.experiment_id
        runs = patiently(lambda: [run.info for run in self.runs(experiment_id)])
        doomed = [run for run in runs if run.run_id not in keep]
        kept = len(runs) - len(doomed)
        if experiment.lifecycle_stage == "deleted":
            patiently(self.client.restore_experiment, experiment_id)
        shared = patiently(self._has_runs, experiment, f"!= '{self._owner}'", _ACTIVE)
        if not shared:
            patiently(self.client.rename_experiment, experiment_id, f"{self._name} (deleted {self._owner[:6]})")
        if shared or kept:
            for run in doomed:
                patiently(self.client.delete_run, run.run_id)
        else:
            patiently(self.client.delete_experiment, experiment_id)
        if folder := self._store.artifacts:
            for run in doomed:
                shutil.rmtree(folder / self._name / run.run_id, ignore_errors=True)
        return kept

    def _take_name(self) -> "Experiment":
        named = self.client.get_experiment_by_name(self._name)
        if named is None:
            return self._create(self._name)
        if OWNER_TAG not in named.tags and not self._has_runs(named, "LIKE '%'", _ALL):
            return named  # It was created in advance, for example by a server's administrator.
        if not self._store.is_default:
            # The sweep that has the name may still exist in another workspace.
            return self._create(f"{self._name} ({self._owner[:6]})")
        # In a workspace's own store, the experiment can only be left over from a sweep that was removed by hand.
        was_deleted = named.lifecycle_stage == "deleted"
        if was_deleted:
            self.client.restore_experiment(named.experiment_id)
        self.client.rename_experiment(named.experiment_id, f"{self._name} (removed {named.experiment_id})")
        if was_deleted:
            self.client.delete_experiment(named.experiment_id)
        return self._create(self._name)

    def _create(self, name: str) -> "Experiment":
        location = None
        if self._store.artifacts:
            location = (self._store.artifacts / self._name).as_uri()
        tags = KIND_TAG | {OWNER_TAG: self._owner}
        return self.client.get_experiment(self.client.create_experiment(name, location, tags))

    def _has_runs(self, experiment: "Experiment", owner_test: str, view: int) -> bool:
        wanted = f"tags.`{OWNER_TAG}` {owner_test}"
        return bool(self.client.search_runs([experiment.experiment_id], wanted, view, max_results=1))
