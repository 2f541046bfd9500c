"""Get a registered version's files."""

import tempfile
from pathlib import Path

from infra.model_registry import ModelRegistry, Version
from infra.tracking import Store, patiently
from sweeps.inference.bundle import Bundle
from sweeps.scoring.evidence import Evidence

BUNDLE, EVIDENCE, CARD = "bundle", "evidence", "model_card.md"


def fetch_bundle(store: Store, reference: str) -> tuple[Version, Bundle]:
    store.require()
    with store.reaching(), tempfile.TemporaryDirectory() as folder:
        registry = ModelRegistry(store)
        version = registry.resolve(reference)
        return version, Bundle.load(registry.download(version, Path(folder)) / "data" / BUNDLE)


def fetch_evidence(store: Store, reference: str) -> Evidence:
    store.require()
    with store.reaching(), tempfile.TemporaryDirectory() as folder:
        registry = ModelRegistry(store)
        return Evidence.load(registry.download(registry.resolve(reference), Path(folder), EVIDENCE))


def fetch_card(store: Store, version: Version) -> str:
    """The whole card, as it was registered. MLflow's description of the version may be cut short."""
    with store.reaching(), tempfile.TemporaryDirectory() as folder:
        return (ModelRegistry(store).download(version, Path(folder)) / CARD).read_text(encoding="utf-8")


def fetch_tags(store: Store, version: Version) -> dict[str, str]:
    with store.reaching():
        return dict(patiently(store.client().get_model_version, version.name, str(version.number)).tags)
