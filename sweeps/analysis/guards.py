"""Reasons not to promote a trial."""

from collections.abc import Mapping

import numpy as np

from sweeps.analysis.estimates import Range, fairest_units, race_of, ranges_of, spanning_thresholds
from sweeps.analysis.results import Results
from sweeps.ledger.ledger import Ledger, Trial
from sweeps.ledger.plan import Plan
from sweeps.scoring.events import chance_sensitivity, event_metric, named
from sweeps.scoring.intervals import CROSS_VALIDATED, wilson
from sweeps.scoring.metrics import WITHIN_SITES
from sweeps.scoring.units import Floats, Units

_UNDEFINED = Range(value=None, low=None, high=None)


def expectation(ledger: Ledger, results: Results, trials: list[Trial], metric: str) -> Range:
    return expectations(ledger, results, trials).get(metric, _UNDEFINED)


def expectations(ledger: Ledger, results: Results, trials: list[Trial]) -> Mapping[str, Range]:
    """The sweep's estimate. Another trial than the winner gets its own scores, less the winner's optimism."""
    if trials[0].state == "failed" or results.estimate is None:
        return {}
    if [trial.number for trial in trials] == results.members:
        return results.estimate.metrics
    ranges = ranges_of(ledger.plan, [race_of(ledger).handpicked(ledger.units(trials[0]))])
    return spanning_thresholds(ledger, trials[0], ranges, "bootstrap")


def objections(ledger: Ledger, results: Results, trials: list[Trial]) -> list[str]:
    plan, found = ledger.plan, []
    if plan.leaks:
        found.append(
            f"its {plan.spec.validation.split} split leaks subjects, so its score says nothing about new people. "
            "Run it with validation.split: subject"
        )
    if trials[0].state != "complete":
        cause = f" ({trials[0].error})" if trials[0].error else ""
        return [*found, f"trial {trials[0].number} is {trials[0].state}{cause}, not complete. Pick a complete trial"]
    if [trial.number for trial in trials] == results.members:
        _, units = fairest_units(ledger)
    else:
        units = ledger.units(trials[0])
    return found + within_chance(plan, units, expectations(ledger, results, trials))


def within_chance(plan: Plan, units: Units, expected: Mapping[str, Range]) -> list[str]:
    """The ways in which what is `expected` from these predictions cannot be told from chance."""
    found = []
    # F1 and its kin have no one level of chance, so the same winner is judged by its AUROC.
    metric = plan.metric if plan.metric in ("accuracy", "balanced_accuracy") else "auroc"
    judged, chance = expected.get(metric, _UNDEFINED), chance_levels(units)[metric]
    if judged.low is None or judged.low <= chance:
        found.append(
            f"its expected {metric} on new people, {judged.text()}, cannot be told from chance "
            f"({chance:.2f}). Add subjects, or search other features"
        )
    within = expected.get(WITHIN_SITES, _UNDEFINED)
    if within.low is not None and within.low <= 0.5 and not found:
        found.append(
            f"among people of one site its auroc, {within.text()}, cannot be told from chance (0.50). "
            "It may only tell the sites apart. Add sites, or search other features"
        )
    sensitivity = expected.get("event_sensitivity", _UNDEFINED).value or 0.0
    if units.events is not None and not _finds_more_than_chance(sensitivity, units.events):
        share = float(event_metric("alarm_share", units.events.sum(axis=0)))
        found.append(
            f"it should find {sensitivity:.0%} of the events with its alarm sounding {share:.1%} of the time, which "
            f"cannot be told from chance: the same alarms at random times would find "
            f"{chance_sensitivity(units.events):.0%}. Add events, search other features, or change the threshold"
        )
    return found


def chance_levels(units: Units) -> dict[str, float]:
    """What the best guess without EEG scores, for the metrics that have one such level."""
    counts = np.bincount(units.label)
    levels = {
        "auroc": 0.5,
        WITHIN_SITES: 0.5,
        "accuracy": counts.max() / counts.sum(),
        "balanced_accuracy": 1 / np.count_nonzero(counts),
    }
    if units.events is not None:
        levels["event_sensitivity"] = chance_sensitivity(units.events)
    return levels


def _finds_more_than_chance(sensitivity: float, events: Floats) -> bool:
    """Alarms at random times find each event independently, so here every event counts as an observation."""
    marked = float(named(events)["marked"].sum())
    return wilson(sensitivity, marked / CROSS_VALIDATED, 1.96).low > chance_sensitivity(events)
