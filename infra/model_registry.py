"""Versions and aliases in MLflow's model registry."""

import difflib
import json
import re
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

from infra.errors import InfraError
from infra.tracking import Store

CHAMPION, CHALLENGER = "champion", "challenger"
_HISTORY = "eegsweep.former_champions"
_REFERENCE = re.compile(r"(?:models:/)?(?P<name>[^@/]+)(?:@(?P<alias>[^@/]+)|/(?P<version>\d+))?")


@dataclass(frozen=True)
class Version:
    name: str
    number: int
    source: str

    def __str__(self) -> str:
        return f"{self.name}/{self.number}"


class ModelRegistry:
    """Use it inside `store.reaching()`."""

    def __init__(self, store: Store) -> None:
        self._store, self._client = store, store.client()

    def aliases(self) -> dict[str, dict[str, int]]:
        """Every registered model, with the version that each of its aliases names."""
        found: dict[str, dict[str, int]] = {}
        page = None
        while True:
            models = self._client.search_registered_models(page_token=page)
            found |= {model.name: {a: int(number) for a, number in model.aliases.items()} for model in models}
            if not (page := models.token):
                return found

    def resolve(self, reference: str) -> Version:
        """`MODEL` (its champion), `MODEL@alias` or `MODEL/version`."""
        parts = _REFERENCE.fullmatch(reference)
        models = self.aliases()
        if not parts or parts["name"] not in models:
            near = difflib.get_close_matches(reference, models, 1)
            known = f"Did you mean {near[0]}?" if near else f"It has {', '.join(models) or 'no model yet'}."
            raise InfraError(
                f"No model {reference} is registered in {self._store}. {known} `eegsweep promote` adds one."
            )
        name, alias = parts["name"], parts["alias"] or CHAMPION
        number = int(parts["version"]) if parts["version"] else models[name].get(alias)
        versions = {
            int(one.version): one
            for one in self._client.search_model_versions(f"name = {json.dumps(name, ensure_ascii=False)}")
        }
        if number is None or number not in versions:
            have = [*(f"{name}@{alias}" for alias in models[name]), *(f"{name}/{n}" for n in sorted(versions))]
            raise InfraError(f"There is no {reference}. Use one of {', '.join(have)}.")
        return Version(name, number, str(versions[number].source))

    def register(self, name: str, folder: Path, run_id: str, tags: Mapping[str, str], description: str) -> Version:
        """Upload a folder into a run, and make the model saved in its `model` the next version."""
        self._client.log_artifacts(run_id, str(folder), folder.name)
        source = f"{self._client.get_run(run_id).info.artifact_uri}/{folder.name}/model"
        if name not in self.aliases():
            self._client.create_registered_model(name)
        version = self._client.create_model_version(name, source, run_id, dict(tags), description=description)
        return Version(name, int(version.version), source)

    def download(self, version: Version, folder: Path, part: str = "model") -> Path:
        """Fetch the model, or another folder that was registered beside it."""
        from mlflow.artifacts import download_artifacts

        source = f"{version.source.rpartition('/')[0]}/{part}"
        if source.startswith("file:"):
            path = Path(url2pathname(urlparse(source).path))
            if not path.exists() and self._store.artifacts:
                # MLflow stores absolute paths, and the workspace may have moved: experiment/run/artifacts/folder/part.
                path = self._store.artifacts.joinpath(*path.parts[-5:])
            if not path.exists():
                raise InfraError(f"The files of {version} are gone from {path}. Restore them, or promote again.")
            return Path(shutil.copytree(path, folder / path.name))
        return Path(download_artifacts(source, dst_path=str(folder), tracking_uri=self._store.uri))

    def make_challenger(self, version: Version) -> None:
        self._client.set_registered_model_alias(version.name, CHALLENGER, str(version.number))

    def make_champion(self, version: Version) -> None:
        if former := self.aliases()[version.name].get(CHAMPION):
            self._remember(version.name, [*self._former(version.name), former])
        self._client.set_registered_model_alias(version.name, CHAMPION, str(version.number))

    def roll_back(self, name: str) -> tuple[Version, Version]:
        """Give `champion` back to the version that held it before. The deposed one becomes the challenger."""
        deposed = self.resolve(name)
        former = self._former(deposed.name)
        if not former:
            raise InfraError(f"{deposed} is the first champion of {deposed.name}: there is none to go back to.")
        restored = self.resolve(f"{deposed.name}/{former[-1]}")
        self._client.set_registered_model_alias(restored.name, CHAMPION, str(restored.number))
        self._remember(restored.name, former[:-1])
        self.make_challenger(deposed)
        return restored, deposed

    def _former(self, name: str) -> list[int]:
        return list(json.loads(self._client.get_registered_model(name).tags.get(_HISTORY, "[]")))

    def _remember(self, name: str, former: list[int]) -> None:
        self._client.set_registered_model_tag(name, _HISTORY, json.dumps(former))
