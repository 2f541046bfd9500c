"""Read a model from the folder that `export` wrote. That needs no workspace and no MLflow."""

import logging
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from datamodules.records import Frozen
from infra.model_registry import Version, is_reference
from infra.tracking import Store
from sweeps.errors import Refused
from sweeps.inference.bundle import Bundle
from sweeps.inference.fetching import BUNDLE, fetch_bundle

log = logging.getLogger("eegsweep")
PROVENANCE = "eegsweep.json"


class Provenance(Frozen):
    """Which version a folder holds, and how its sweep was scored."""

    model: str
    version: int
    metric: str
    unit: str
    leaks_subjects: bool
    has_positive: bool


@dataclass(frozen=True)
class ModelFolder:
    path: Path

    @classmethod
    def named(cls, reference: str | Path, store: Store) -> "ModelFolder | None":
        """Returns None if `reference` names a registered model."""
        path, text = Path(os.path.expanduser(reference)), str(reference)  # noqa: PTH111  It leaves an unknown ~user.
        may_be_registered = isinstance(reference, str) and is_reference(text) and not text.startswith((".", "~"))
        if (path / "MLmodel").is_file():
            if may_be_registered and store.exists:
                log.info("Using the folder %s. For a registered model of that name, write %s@champion.", text, text)
            return cls(path.resolve())
        if may_be_registered or text.startswith("models:"):
            return None
        raise Refused(
            f"{text} is neither a folder that `eegsweep export` wrote (it has no MLmodel file), nor of the form "
            "MODEL, MODEL@alias or MODEL/version."
        )

    @cached_property
    def provenance(self) -> Provenance:
        try:
            found = Provenance.model_validate_json((self.path / PROVENANCE).read_bytes())
            if Path(found.model).name != found.model:  # The name becomes that of a folder of predictions.
                raise ValueError(found.model)
            return found
        except (FileNotFoundError, ValueError):
            raise Refused(f"{self.path / PROVENANCE} is missing or damaged. Export the model again.") from None

    def load(self) -> tuple[Version, Bundle]:
        bundle = Bundle.load(self.path / "data" / BUNDLE, advice="Copy the folder again, or export it again.")
        return Version(self.provenance.model, self.provenance.version, self.path.as_uri()), bundle


def open_model(reference: str | Path, store: Store) -> tuple[Version, Bundle, ModelFolder | None]:
    """Open a registered version, or an exported version together with its folder."""
    folder = ModelFolder.named(reference, store)
    return *(folder.load() if folder else fetch_bundle(store, str(reference))), folder
