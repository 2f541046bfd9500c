"""Reasons not to promote a trial."""

import numpy as np

from sweeps.analysis.results import Range, Results, standings_of
from sweeps.ledger.ledger import Ledger, Trial
from sweeps.scoring.resampling import Interval, plain_interval


def expectation(ledger: Ledger, results: Results, trials: list[Trial], metric: str) -> Range:
    """The sweep's estimate. Another trial than the winner gets its own interval, less the winner's optimism."""
    undefined = Range(value=None, low=None, high=None)
    estimate = results.estimate.metrics[metric] if results.estimate else undefined
    if [trial.number for trial in trials] == results.members:
        return estimate
    if trials[0].state == "failed" or results.best is None:
        return undefined
    own = plain_interval(ledger.units(trials[0]), metric, ledger.plan.person, ledger.plan.spec.seed)
    if len(results.members) > 1:  # What averaging gains would hide the optimism of a single trial.
        estimate = Range.of(standings_of(ledger, [ledger.plan.metric, metric], ensemble=1).estimates[metric])
    optimism = max(0.0, ledger.trials[results.best].metrics.get(metric, 0.0) - (estimate.value or 0.0))
    return Range.of(Interval(*(max(0.0, end - optimism) for end in own)))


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
    # F1 and its kin have no one level of chance, so the same winner is judged by its AUROC.
    metric = plan.metric if plan.metric in ("accuracy", "balanced_accuracy") else "auroc"
    counts = np.bincount(ledger.units(trials[0]).label)
    chance = {"auroc": 0.5, "accuracy": counts.max() / counts.sum(), "balanced_accuracy": 1 / len(plan.cohort.classes)}
    expected = expectation(ledger, results, trials, metric)
    if expected.low is None or expected.low <= chance[metric]:
        found.append(
            f"its expected {metric} on new people, {expected.text()}, cannot be told from chance "
            f"({chance[metric]:.2f}). Add subjects, or search other features"
        )
    return found
