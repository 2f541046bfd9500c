"""Load what is known of a registered version's training, from its own files and from its sweep if that still exists."""

import re
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from datamodules.cohort.reading import Reading
from infra.errors import InfraError
from infra.model_registry import ModelRegistry, Version
from infra.tracking import Store
from sweeps.errors import Refused
from sweeps.inference.bundle import Description
from sweeps.inference.exported import ModelFolder
from sweeps.inference.fetching import fetch_evidence, fetch_tags
from sweeps.inference.profile import FOLDER, Profile, Training, readings_of, training_of
from sweeps.ledger.ledger import Ledger
from sweeps.ledger.plan import Plan
from sweeps.scoring.evidence import Evidence
from sweeps.scoring.expectation import Candidate, forecast, ranges
from sweeps.scoring.intervals import HELD_OUT, NESTED, Range
from sweeps.scoring.metrics import METRICS
from sweeps.scoring.units import Units
from sweeps.tasks import TASKS

_ESTIMATE = re.compile(r"(\w+) ([\d.]+)(?: \(95% interval ([\d.]+) to ([\d.]+)\))?")


@dataclass(frozen=True)
class Origin:
    training: Training
    evidence: Evidence
    readings: list[Reading]
    """The readings of the training recordings that are still readable. They reveal resampled copies too."""
    estimate: str
    """The estimate as text, from the version's tag."""

    def expected(self, metrics: list[str]) -> dict[str, Range]:
        """Return the sweep's estimate of each metric. A version from an early release stored only its own metric's."""
        evidence = self.evidence
        candidates, inflation = evidence.candidates, TASKS[evidence.task].inflation
        if evidence.locked is not None:
            candidates = (Candidate(evidence.locked),)
            inflation = NESTED if evidence.nested else HELD_OUT
        sources, within = {name: name for name in metrics}, TASKS[evidence.task].within_sites
        # Another cohort is a single site, so it is compared with the within-site estimate.
        if within.applies_to(evidence.units):
            sources[within.name.removeprefix("within_site_")] = within.name
        found, held_out = {}, evidence.locked is not None
        if candidates:
            known = [name for name in sources.values() if METRICS[name].applies_to(evidence.units)]
            found = ranges(forecast(candidates, known, evidence.person, held_out=held_out), inflation)
        elif stated := _ESTIMATE.match(self.estimate):
            value, low, high = (number and float(number) for number in stated.groups()[1:])
            found[stated[1]] = Range(value=value, low=low, high=high)
        found |= {name: Range(**ends) for name, ends in self.training.expected.items()}
        return {name: found[source] for name, source in sources.items() if source in found}


def origin_of(store: Store, version: Version, about: Description, cache: Path) -> Origin:
    training, tags = None, fetch_tags(store, version)
    # A version from before profiles were kept has no such folder.
    with suppress(InfraError, OSError), store.reaching(), tempfile.TemporaryDirectory() as folder:
        training = Training.load(ModelRegistry(store).download(version, Path(folder), FOLDER))
    plan = _plan(store, tags.get("eegsweep.sweep"), about)
    if training is None and plan is not None:
        training = training_of(plan.cohort, plan.spec.decision.event_rules, cache)
    return Origin(
        training=training or Training(Profile()),
        evidence=fetch_evidence(store, str(version)),
        readings=readings_of(plan.cohort, cache) if plan else [],
        estimate=tags.get("eegsweep.estimate", ""),
    )


def exported_origin(folder: ModelFolder, about: Description) -> Origin:
    """Load the origin of an exported model, which has its sweep's estimates but no subject ids or predictions."""
    try:
        training = Training.load(folder.path / FOLDER)
    except (FileNotFoundError, KeyError, ValueError):
        raise Refused(f"{folder.path / FOLDER} is missing or damaged. Export the model again.") from None
    stated, nobody = folder.provenance, np.empty(0, np.int64)
    units = Units(0, stated.has_positive, nobody, nobody, np.empty((0, 0)), np.empty(0))
    evidence = Evidence(
        (), (), about.classes, stated.metric, stated.unit, stated.leaks_subjects, units, task=about.task
    )
    return Origin(training, evidence, readings=[], estimate="")


def _plan(store: Store, sweep: str | None, about: Description) -> Plan | None:
    """Return the plan of the sweep that trained the model, or None if it is gone or another sweep has its name."""
    try:
        plan = Ledger.stored_plan(store.workspace.sweep(sweep)) if sweep else None
    except Refused:
        return None
    is_same = plan is not None and {checked.digest for checked in plan.cohort.recordings} == set(about.trained_on)
    return plan if is_same else None
