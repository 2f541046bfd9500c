"""Versions and aliases in MLflow's model registry."""

import json
import re
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

from eegsweep_settings import choices
from infra.errors import InfraError
from infra.files import copy_whole, local_path, write_atomic
from infra.tracking import Store, patiently
from infra.waiting import announced

if TYPE_CHECKING:
    from mlflow.entities.model_registry import ModelVersion

CHAMPION, CHALLENGER = "champion", "challenger"
UPLOAD = "promoted-"
"""The prefix of the folder that holds a version's files in its run."""
_HISTORY = "eegsweep.former_champions"
_CONTEST, _PENDING, _DECIDED = "eegsweep.contest", "pending", "decided"
_TURN_SECONDS = 120.0
"""A version that is still without its alias after this long belongs to a promotion that was killed."""
LOGGED_MODELS_TAG = "mlflow.log-model.history"
_DESCRIPTION_LENGTH = 5000  # MLflow's limit.
_CUT = "\n\n*MLflow has no room for the rest. The whole card is `model_card.md`, among this version's files.*\n"
_MOST_SHOWN = 30  # As many as fit in a tag.
_REFERENCE = re.compile(r"(?:models:/)?(?P<name>[^@/]+)(?:@(?P<alias>[^@/]+)|/(?P<version>\d+))?")


def is_reference(text: str) -> bool:
    """Whether the text has the form that `ModelRegistry.resolve` takes."""
    return bool(_REFERENCE.fullmatch(text))


class FilesGone(InfraError):
    """The registry lists a version, but its files are missing."""


@dataclass(frozen=True)
class Version:
    name: str
    number: int
    source: str

    def __str__(self) -> str:
        return f"{self.name}/{self.number}"


class ModelRegistry:
    """Use it inside `store.reaching()`. It retries while a server is busy."""

    def __init__(self, store: Store) -> None:
        self._store, self._client = store, store.client()

    def aliases(self) -> dict[str, dict[str, int]]:
        """Every registered model, with the version that each of its aliases names."""
        found: dict[str, dict[str, int]] = {}
        page = None
        while True:
            models = patiently(self._client.search_registered_models, page_token=page)
            found |= {model.name: {a: int(number) for a, number in model.aliases.items()} for model in models}
            if not (page := models.token):
                return found

    def resolve(self, reference: str) -> Version:
        """`MODEL` (its champion), `MODEL@alias` or `MODEL/version`."""
        parts = _REFERENCE.fullmatch(reference)
        models = self.aliases()
        if not parts or parts["name"] not in models:
            raise InfraError(
                f"No model {reference} is registered in {self._store}. {choices(reference, models)} "
                "Register a model with `eegsweep promote`."
            )
        name, alias = parts["name"], parts["alias"] or CHAMPION
        number = int(parts["version"]) if parts["version"] else models[name].get(alias)
        versions = {int(one.version): one for one in patiently(self._versions, name)}
        if number is None or number not in versions:
            have = [*(f"{name}@{alias}" for alias in models[name]), *(f"{name}/{n}" for n in sorted(versions))]
            raise InfraError(f"There is no {reference}. Use one of {', '.join(have)}.")
        return Version(name, number, str(versions[number].source))

    def register(self, name: str, folder: Path, run_id: str, tags: Mapping[str, str], description: str) -> Version:
        """Upload a folder into a run, and register its subfolder `model` as the next version. Call `decide` next."""
        home = f"{patiently(self._client.get_run, run_id).info.artifact_uri}/{folder.name}"
        if path := local_path(home):
            copy_whole(folder, path)  # The client remembers a run's folder by its id, which a copied workspace shares.
        else:
            patiently(self._client.log_artifacts, run_id, str(folder), folder.name)
        source, tags = f"{home}/model", {**tags, _CONTEST: _PENDING}

        def create() -> "ModelVersion":
            """A call that seemed to fail may have succeeded, so each call is made only if its result is missing."""
            if name not in self.aliases():
                try:
                    self._client.create_registered_model(name)
                except Exception:
                    if name not in self.aliases():  # Otherwise another promotion has just created it.
                        raise
            for version in self._versions(name):
                if version.source == source:
                    return version
            return self._client.create_model_version(name, source, run_id, dict(tags), description=_fitted(description))

        return Version(name, int(patiently(create).version), source)

    def decide(self, version: Version, contest: Callable[[Version | None], tuple[bool, str]]) -> tuple[str, str]:
        """Give a new version its alias. `contest` gets the champion, and says whether the version beats it and why.

        MLflow has no lock, but it numbers versions atomically. So promotions take turns in that order, on a server too.
        Returns the alias and the reason.
        """
        try:
            began = time.monotonic()
            with announced(f"Waiting for an earlier promotion of {version.name}"):
                while self._has_pending_before(version, time.monotonic() - began):
                    time.sleep(0.3)
            while True:
                champion = self._champion(version.name)
                wins, reason = contest(champion)
                if self._champion(version.name) == champion:  # A rollback or an older release does not take turns.
                    break
            (self.make_champion if wins else self.make_challenger)(version)
            return CHAMPION if wins else CHALLENGER, reason
        finally:
            with suppress(Exception):  # If this fails, the turn times out.
                patiently(self._client.set_model_version_tag, version.name, str(version.number), _CONTEST, _DECIDED)

    def show_on_runs(self, run_ids: set[str]) -> None:
        """Tag the runs that hold versions. The UI's table shows a run's versions only if the run has this tag."""
        logged: dict[str, list[dict[str, object]]] = {}
        for version in patiently(self._versions):
            if version.run_id in run_ids:
                created = datetime.fromtimestamp(version.creation_timestamp / 1000, UTC)
                entry: dict[str, object] = {
                    "artifact_path": "/".join(str(version.source).split("/")[-2:]),
                    "flavors": {"python_function": {}},
                    "utc_time_created": f"{created:%Y-%m-%d %H:%M:%S}",
                }
                logged.setdefault(version.run_id, []).append(entry)
        for run_id, entries in logged.items():
            if patiently(self._client.get_run, run_id).info.lifecycle_stage == "active":
                patiently(self._client.set_tag, run_id, LOGGED_MODELS_TAG, json.dumps(entries[:_MOST_SHOWN]))

    def described(self, run_id: str, tags: Mapping[str, str]) -> dict[Version, str]:
        """The description of each version that a run holds and that has these tags."""
        return {
            Version(one.name, int(one.version), str(one.source)): one.description or ""
            for one in patiently(self._versions)
            if one.run_id == run_id and tags.items() <= one.tags.items()
        }

    def describe(self, version: Version, description: str) -> None:
        patiently(self._client.update_model_version, version.name, str(version.number), _fitted(description))

    def replace_file(self, version: Version, run_id: str, name: str, text: str) -> None:
        """Replace a file in the model's folder, which the run `run_id` holds."""
        if folder := local_path(version.source):
            write_atomic(folder / name, text)
        else:
            patiently(self._client.log_text, run_id, text, "/".join([*version.source.split("/")[-2:], name]))

    def source_runs(self) -> set[str]:
        """The runs that hold the files of any registered version."""
        return {version.run_id for version in patiently(self._versions) if version.run_id}

    def unregistered(self, folders: list[Path]) -> list[Path]:
        """The uploads (`RUN/artifacts/FOLDER`) that no version uses, except those in the runs of another store."""
        from mlflow.exceptions import MlflowException

        versions, found = patiently(self._versions), []
        for folder in folders:
            run_id = folder.parent.parent.name
            sources = [str(one.source) for one in versions if one.run_id == run_id or run_id in str(one.source)]
            # A version that was copied in MLflow has the address of its original, which does not say which folder.
            if all(local_path(source) and folder.name not in source for source in sources):
                with suppress(MlflowException):
                    patiently(self._client.get_run, run_id)
                    found.append(folder)
        return found

    def download(self, version: Version, folder: Path, part: str = "model") -> Path:
        """Fetch the model, or another folder that was registered beside it."""
        from mlflow.artifacts import download_artifacts, list_artifacts
        from mlflow.exceptions import MlflowException

        source = f"{version.source.rpartition('/')[0]}/{part}"
        if path := local_path(source):
            # A read-only copy keeps the paths of its original: experiment/run/artifacts/folder/part.
            if self._store.artifacts and (own := self._store.artifacts.joinpath(*path.parts[-5:])).exists():
                path = own
            if path.exists():
                copy_whole(path, folder / path.name)
                return folder / path.name
        else:
            try:
                return Path(patiently(download_artifacts, source, dst_path=str(folder), tracking_uri=self._store.uri))
            except MlflowException:
                if patiently(list_artifacts, source, tracking_uri=self._store.uri):
                    raise
        raise FilesGone(f"The files of {version} are gone from {path or source}. Restore them, or promote again.")

    def make_challenger(self, version: Version) -> None:
        patiently(self._client.set_registered_model_alias, version.name, CHALLENGER, str(version.number))

    def make_champion(self, version: Version) -> None:
        if former := self.aliases()[version.name].get(CHAMPION):
            self._remember(version.name, [*self._former(version.name), former])
        patiently(self._client.set_registered_model_alias, version.name, CHAMPION, str(version.number))

    def roll_back(self, name: str) -> tuple[Version, Version]:
        """Give `champion` back to the version that held it before. The current champion becomes the challenger."""
        deposed = self.resolve(name)
        former = self._former(deposed.name)
        if not former:
            raise InfraError(f"{deposed} is the first champion of {deposed.name}, so there is none to go back to.")
        restored = self.resolve(f"{deposed.name}/{former[-1]}")
        patiently(self._client.set_registered_model_alias, restored.name, CHAMPION, str(restored.number))
        self._remember(restored.name, former[:-1])
        self.make_challenger(deposed)
        return restored, deposed

    def _champion(self, name: str) -> Version | None:
        number = self.aliases()[name].get(CHAMPION)
        return self.resolve(f"{name}/{number}") if number else None

    def _has_pending_before(self, version: Version, waited: float) -> bool:
        """A version's age is counted on the registry's clock up to this one's creation, and on ours from then on."""
        versions = {int(one.version): one for one in patiently(self._versions, version.name)}
        created = versions[version.number].creation_timestamp
        return any(
            (created - one.creation_timestamp) / 1000 + waited < _TURN_SECONDS
            for number, one in versions.items()
            if number < version.number and one.tags.get(_CONTEST) == _PENDING
        )

    def _versions(self, name: str | None = None) -> list["ModelVersion"]:
        wanted = f"name = {json.dumps(name, ensure_ascii=False)}" if name else None
        versions: list[ModelVersion] = []
        token = None
        while True:
            page = self._client.search_model_versions(wanted, page_token=token)
            versions += page
            if not (token := page.token):
                return versions

    def _former(self, name: str) -> list[int]:
        return list(json.loads(patiently(self._client.get_registered_model, name).tags.get(_HISTORY, "[]")))

    def _remember(self, name: str, former: list[int]) -> None:
        patiently(self._client.set_registered_model_tag, name, _HISTORY, json.dumps(former))


def _fitted(description: str) -> str:
    """Cut a description that is too long for MLflow after a whole line, and add a notice."""
    if len(description) <= _DESCRIPTION_LENGTH:
        return description
    kept = description[: _DESCRIPTION_LENGTH - len(_CUT)].rpartition("\n")[0].rstrip()
    return re.sub(r"\s*\n#+ .*\Z", "", kept) + _CUT
