"""Get a registered version's files."""

import tempfile
from pathlib import Path

from infra.model_registry import ModelRegistry, Version
from infra.tracking import Store
from sweeps.inference.bundle import Bundle
from sweeps.scoring.evidence import Evidence

BUNDLE, EVIDENCE = "bundle", "evidence"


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
