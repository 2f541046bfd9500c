"""Register the refitted winner as a new version, and decide whether it becomes the champion."""

import logging
import shutil
import tempfile
import uuid
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from infra.errors import InfraError
from infra.model_registry import UPLOAD, FilesGone, ModelRegistry, Version
from infra.tracking import Store
from infra.waiting import announced
from sweeps.analysis.comparison import contest
from sweeps.analysis.probabilities import calibration_of
from sweeps.analysis.results import Conclusion
from sweeps.analysis.winner import Winner
from sweeps.errors import Failed, Refused
from sweeps.inference import profile
from sweeps.inference.bundle import FORMAT, Bundle, Damaged
from sweeps.inference.fetching import BUNDLE, CARD, EVIDENCE, fetch_bundle, fetch_evidence, fetch_tags
from sweeps.promotion.card import model_card
from sweeps.promotion.outcome import Promotion
from sweeps.promotion.refit import refit
from sweeps.promotion.updating import trials_tag
from sweeps.registry import pyfunc
from sweeps.scoring.evidence import Evidence
from sweeps.scoring.intervals import Range
from sweeps.tracking.links import update_links
from sweeps.tracking.tracker import trial_run_id

log = logging.getLogger("eegsweep")


@dataclass(frozen=True)
class Package:
    """The files of a registered version."""

    bundle: Bundle
    card: str
    evidence: Evidence
    training: profile.Training

    def save(self, scratch: Path) -> Path:
        """Returns the folder to register."""
        folder = scratch / f"{UPLOAD}{uuid.uuid4().hex[:8]}"
        self.bundle.save(scratch / BUNDLE)
        pyfunc.save(scratch / BUNDLE, folder / "model", {"eegsweep_format": FORMAT})
        (folder / "model" / CARD).write_text(self.card, encoding="utf-8")
        # The evidence is stored beside the model, because it names subjects and the model may be shared.
        self.evidence.save(folder / EVIDENCE)
        self.training.save(folder / profile.FOLDER)
        return folder


def publish_version(
    store: Store, name: str, package: Package, run_id: str, tags: Mapping[str, str], *, champion: bool
) -> tuple[Version, str, str]:
    """Register the next version of `name`. Returns it, its alias and the reason. Use it inside `store.reaching()`."""
    registry = ModelRegistry(store)
    with tempfile.TemporaryDirectory() as scratch:
        version = registry.register(name, package.save(Path(scratch)), run_id, tags, package.card)
    alias, reason = registry.decide(version, lambda holder: _contest(store, holder, package.evidence, champion))
    registry.show_on_runs({run_id})
    update_links(store, run_id)
    return version, alias, reason


def register(
    conclusion: Conclusion, winner: Winner, store: Store, *, name: str, champion: bool, address: str | None
) -> Promotion:
    """Refit `winner`, and make it the next version of the model `name`. The caller must hold the sweep's lock."""
    ledger = winner.ledger
    run_id = trial_run_id(ledger, store, conclusion, winner.best)
    kept = ledger.folder / "refits" / "-".join(map(str, winner.numbers))
    bundle = _refit_once(winner, store, address, kept)
    evidence = winner.evidence()
    card = model_card(name, winner, conclusion.results.notes, bundle)
    training = profile.training_of(ledger.plan.cohort, ledger.plan.spec.decision.event_rules, store.workspace.cache)
    training = replace(training, expected={metric: one.model_dump() for metric, one in winner.estimate.metrics.items()})
    tags = _version_tags(winner)
    try:
        with announced(f"Registering {name}"), store.reaching():
            package = Package(bundle, card, evidence, training)
            version, alias, reason = publish_version(store, name, package, run_id, tags, champion=champion)
    except InfraError as error:
        raise Failed(f"{error}\nThe refit is kept, so the same command registers it without training.") from error
    shutil.rmtree(kept)
    return Promotion(
        model=name,
        version=version.number,
        alias=alias,
        reason=reason,
        trials=winner.numbers,
        metric=winner.plan.metric.name,
        estimate=Range(**winner.estimate.model_dump(include=set(Range.model_fields))),
        forced=winner.objections,
        flags=winner.flags,
    )


def _refit_once(winner: Winner, store: Store, address: str | None, kept: Path) -> Bundle:
    """A refit stays in the folder `kept` until it is registered, so that no failure of MLflow can lose it."""
    with suppress(Refused):
        bundle = Bundle.load(kept)
        if bundle.description.format < FORMAT:
            raise Refused("An earlier release did not verify its refits.")
        log.info("Using the refit of %s that was not registered last time.", winner)
        # decision.calibrate may have changed since, and needs no training.
        description = bundle.description.model_copy(update={"calibration": calibration_of(winner)})
        return replace(bundle, description=description)
    log.info("Refitting %s on all subjects.", winner)
    bundle = refit(winner, store, address)
    bundle.save(kept)
    return bundle


def _version_tags(winner: Winner) -> dict[str, str]:
    plan, objections = winner.plan, winner.objections
    tags = {
        "eegsweep.format": str(FORMAT),
        "eegsweep.sweep": plan.spec.name,
        "eegsweep.trials": trials_tag(winner),
        "eegsweep.estimate": f"{plan.metric} {winner.estimate.text()}",
        "eegsweep.leaks_subjects": str(plan.leaks).lower(),
        "eegsweep.forced": str(bool(objections)).lower(),
    }
    if objections:
        tags["eegsweep.overridden"] = "; ".join(objections)[:2000]
    return tags


def _contest(store: Store, champion: Version | None, evidence: Evidence, insist: bool) -> tuple[bool, str]:
    """Whether the new version takes `champion`, and why."""
    if champion is None:
        return True, "It is the first champion of this model."
    if insist:
        return True, "You asked for that with --champion."
    if _is_lost(store, champion):
        return True, f"The files of the former champion, {champion}, are gone or damaged."
    try:
        return contest(evidence, fetch_evidence(store, str(champion)))
    except (FilesGone, FileNotFoundError):
        return False, f"The predictions of {champion} are missing, so no test is possible. --champion overrides this."


def _is_lost(store: Store, version: Version) -> bool:
    """If workspaces share a database without a server, missing files are not lost: a colleague may have them."""
    try:
        fetch_bundle(store, str(version))
    except (FilesGone, Damaged):
        return (store.is_default or store.is_server) and "eegsweep.format" in fetch_tags(store, version)
    except Refused:
        pass  # It is from a newer release.
    return False
