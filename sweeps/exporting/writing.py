"""Write a registered version as an MLflow model folder, with this release's loader, requirements and wheel."""

import logging
import tempfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from infra.errors import InfraError
from infra.files import whole_folder
from infra.model_registry import ModelRegistry, Version
from infra.tracking import Store
from infra.workspace import Workspace
from sweeps.errors import Refused
from sweeps.escaping import markdown
from sweeps.evaluation.origin import origin_of
from sweeps.exporting import redacting
from sweeps.inference import profile
from sweeps.inference.bundle import Bundle
from sweeps.inference.exported import PROVENANCE, Provenance
from sweeps.inference.fetching import BUNDLE, CARD, fetch_bundle, fetch_card, fetch_evidence, fetch_tags
from sweeps.record import Record
from sweeps.registry import pyfunc
from sweeps.registry.requirements import requirements_of
from sweeps.scoring.metrics import METRICS

log = logging.getLogger("eegsweep")
_README = """\
# {name}, version {number}

This EEG model was trained with eegsweep. It is a research tool, not a medical device. [Its card]({card})
describes its training data, its expected performance, the input that it needs and its limits.

Run these commands in this folder:

```sh
pip install -r requirements.txt
eegsweep predict . RECORDING.edf
eegsweep evaluate . LABELLED_COHORT/
mlflow models serve -m . --env-manager local
```

The server takes microvolts, with a column for each channel. Post
`{{"dataframe_split": {{"columns": [...], "data": [[...], ...]}}, "params": {{"sfreq": 256}}}}` to `/invocations`.

The folder holds no recordings, subject ids or predictions. It does hold hashes of the training recordings, so that
`evaluate` can refuse them. Someone who has a recording can therefore find out whether it trained this model.
"""


class Export(Record):
    model: str
    version: int
    output: str
    """The folder."""
    warnings: list[str]
    """What to check or add before the folder is shared."""


def export_model(workspace: Workspace, reference: str, output: Path) -> Export:
    """The folder appears whole or not at all, and nothing is overwritten."""
    output = output.expanduser().resolve()
    if output.exists() and (not output.is_dir() or any(output.iterdir()) or output == Path.cwd()):
        raise Refused(f"--output: {output} is already in use. Name a new folder.")
    store = Store.of(workspace)
    version, registered = fetch_bundle(store, reference)
    with workspace.writable_cache() as cache:
        origin = origin_of(store, version, registered.description, cache)
    evidence, bundle = origin.evidence, redacting.shareable_bundle(registered)
    subjects = {*evidence.subjects, *_earlier_subjects(store, version)}
    metrics = [name for name, metric in METRICS.items() if evidence.task in metric.tasks]
    expected = {name: one.model_dump() for name, one in origin.expected(metrics).items()}
    provenance = Provenance(
        model=version.name,
        version=version.number,
        metric=evidence.metric,
        unit=evidence.unit,
        leaks_subjects=evidence.leaks,
        has_positive=evidence.units.has_positive,
    )
    requirements = list(map(redacting.shareable_requirement, requirements_of(bundle)))
    to_add = [
        f"A package was installed from a folder of the training machine. Copy it to {line} before you run pip."
        for line in requirements
        if line.startswith("./packages/")
    ]
    texts = {
        CARD: redacting.shareable_card(fetch_card(store, version), registered.description, subjects),
        "README.md": _readme(version, bundle, to_add),
        PROVENANCE: provenance.model_dump_json(indent=1),
    }
    with tempfile.TemporaryDirectory() as scratch, whole_folder(output) as folder:
        bundle.save(Path(scratch, BUNDLE))
        pyfunc.save(Path(scratch, BUNDLE), folder, {"eegsweep_format": bundle.description.format}, requirements)
        replace(origin.training, expected=expected).save(folder / profile.FOLDER)
        for name, text in texts.items():
            (folder / name).write_text(text, encoding="utf-8")
    warnings = [*dict.fromkeys(redacting.remaining(bundle, subjects)), *to_add]
    for warning in warnings:
        log.warning("%s", warning)
    return Export(model=version.name, version=version.number, output=str(output), warnings=warnings)


def _earlier_subjects(store: Store, version: Version) -> set[str]:
    """The subjects of the models that this model was adapted from, whose cards its own card includes."""
    found: set[str] = set()
    seen = {version}
    with suppress(InfraError):  # The original may have been deleted.
        while original := fetch_tags(store, version).get("eegsweep.adapted_from"):
            with store.reaching():
                version = ModelRegistry(store).resolve(original)
            if version in seen:
                break
            seen.add(version)
            found.update(fetch_evidence(store, original).subjects)
    return found


def _readme(version: Version, bundle: Bundle, notes: list[str]) -> str:
    if bundle.description.code:
        notes = [*notes, "The model carries its author's own code or files. Load it only if you trust them."]
    text = _README.format(name=markdown(version.name), number=version.number, card=CARD)
    return text + "".join(f"\n{markdown(note)}\n" for note in notes)
