"""From a sweep's winner to a registered version, and from there to champion."""

import logging
import tempfile
import uuid
from pathlib import Path

from infra.model_registry import CHALLENGER, CHAMPION, ModelRegistry
from infra.tracking import Store
from infra.workspace import Workspace
from sweeps.analysis import guards
from sweeps.analysis.comparison import compare_evidence, evidence_of
from sweeps.analysis.results import Range, results_of
from sweeps.errors import Refused
from sweeps.inference.bundle import FORMAT
from sweeps.inference.fetching import BUNDLE, EVIDENCE, fetch_evidence
from sweeps.ledger.ledger import Ledger, Trial
from sweeps.promotion.card import model_card
from sweeps.promotion.refit import refit
from sweeps.record import Record
from sweeps.registry import pyfunc
from sweeps.scoring.evidence import Evidence
from sweeps.search.planning import package_versions
from sweeps.spec.spec import NAME
from sweeps.tracking.tracker import sync

log = logging.getLogger("eegsweep")
_DESCRIPTION_LENGTH = 5000  # MLflow's limit.


class Promotion(Record):
    model: str
    version: int
    alias: str
    reason: str
    """Why it has that alias."""
    trials: list[int]
    metric: str
    estimate: Range
    forced: list[str]
    """The objections that were overridden."""


def promote_sweep(
    workspace: Workspace,
    sweep: str,
    name: str,
    *,
    trial: int | None = None,
    force: bool = False,
    champion: bool = False,
    address: str | None = None,
) -> Promotion:
    if not NAME.fullmatch(name):
        raise Refused(f"--as: {name!r} cannot name a model. Use letters, digits, dots and hyphens.")
    store = Store.of(workspace)
    with Ledger.held(workspace, sweep) as ledger:
        trials = ledger.winners() if trial is None else [_trial(ledger, trial)]
        results = results_of(ledger, workspace)
        objections = guards.objections(ledger, results, trials)
        if objections and not force:
            reasons = "".join(f"\n  - {objection}." for objection in objections)
            raise Refused(f"{sweep} is not promoted:{reasons}\n--force overrides this, and is recorded on the version.")
        if not ledger.folds(trials[0].key):
            raise Refused(
                f"Trial {trials[0].number} finished no fold, so not even --force can promote it. Pick another."
            )
        run_id = sync(ledger, store)[trials[0].key]
        numbers = ", ".join(str(one.number) for one in trials)
        log.info("Refitting %s %s on all subjects.", "trials" if len(trials) > 1 else "trial", numbers)
        bundle = refit(ledger, trials, store, address)
    expected = guards.expectation(ledger, results, trials, ledger.plan.metric)
    evidence, card = (
        evidence_of(ledger, trials),
        model_card(name, ledger, results, trials, expected, bundle, objections),
    )
    tags = {
        "eegsweep.format": str(FORMAT),
        "eegsweep.sweep": sweep,
        "eegsweep.trials": ",".join(str(one.number) for one in trials),
        "eegsweep.estimate": f"{ledger.plan.metric} {expected.text()}",
        "eegsweep.leaks_subjects": str(ledger.plan.leaks).lower(),
        "eegsweep.forced": str(bool(objections)).lower(),
    } | ({"eegsweep.overridden": "; ".join(objections)[:2000]} if objections else {})
    with store.reaching(), tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, f"promoted-{uuid.uuid4().hex[:8]}")
        bundle.save(Path(scratch, BUNDLE))
        pyfunc.save(Path(scratch, BUNDLE), folder / "model", package_versions(), {"eegsweep_format": FORMAT})
        (folder / "model" / "model_card.md").write_text(card, encoding="utf-8")
        evidence.save(folder / EVIDENCE)  # Beside the model, not in it: it names subjects, and a model may be shared.
        registry = ModelRegistry(store)
        wins, reason = _contest(registry, store, name, evidence, champion)
        version = registry.register(name, folder, run_id, tags, card[:_DESCRIPTION_LENGTH])
        (registry.make_champion if wins else registry.make_challenger)(version)
    return Promotion(
        model=name,
        version=version.number,
        alias=CHAMPION if wins else CHALLENGER,
        reason=reason,
        trials=[one.number for one in trials],
        metric=ledger.plan.metric,
        estimate=expected,
        forced=objections,
    )


def _trial(ledger: Ledger, number: int) -> Trial:
    if number not in ledger.trials:
        raise Refused(f"--trial: there is no trial {number}. `eegsweep results {ledger.plan.spec.name}` lists them.")
    return ledger.trials[number]


def _contest(registry: ModelRegistry, store: Store, name: str, evidence: Evidence, insist: bool) -> tuple[bool, str]:
    """Whether the new version takes `champion`, and why."""
    if CHAMPION not in registry.aliases().get(name, {}):
        return True, "It is the first."
    if insist:
        return True, "That was asked for with --champion."
    if evidence.leaks:
        return False, "A score from a leaking split cannot beat a champion."
    try:
        test = compare_evidence("it", evidence, "the champion", fetch_evidence(store, name))
    except Refused as error:
        return False, f"It cannot be set against the champion: {error}"
    wins = test.score_a > test.score_b
    return wins, (
        f"It {'beats' if wins else 'does not beat'} the champion on {test.subjects} shared subjects: {test.metric} "
        f"{test.score_a:.3f} against {test.score_b:.3f}, a difference of {test.difference.text('+.3f')}."
    )
