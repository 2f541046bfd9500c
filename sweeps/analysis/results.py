"""A sweep's leaderboard, and what to expect of its winner. The fields are the JSON of `eegsweep results`."""

import math
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from datamodules.cohort.folds import TEST
from infra.workspace import Workspace
from sweeps.ledger.fits import Fit
from sweeps.ledger.ledger import Ledger, Trial
from sweeps.ledger.plan import Plan
from sweeps.record import Record
from sweeps.scoring.effects import band_effects, importances, unpacked
from sweeps.scoring.estimate import Standings, standings
from sweeps.scoring.metrics import EVENT_METRICS, event_metric
from sweeps.scoring.resampling import Interval, interval, plain_interval
from sweeps.scoring.units import Units, average
from sweeps.spec.spec import UNSTEERED_TRIALS


class Range(Record):
    """A value with its 95% interval. None where too few subjects leave it undefined."""

    value: float | None
    low: float | None
    high: float | None

    @classmethod
    def of(cls, found: Interval) -> "Range":
        return Range(**{end: value if math.isfinite(value) else None for end, value in found._asdict().items()})

    def text(self, form: str = ".3f") -> str:
        if self.value is None or self.low is None or self.high is None:
            return "undefined"
        return f"{self.value:{form}} (95% interval {self.low:{form}} to {self.high:{form}})"


class Estimate(Range):
    method: Literal["bootstrap", "holdout", "nested"]
    metrics: dict[str, Range]
    """The same winner by other metrics."""


class TrialResult(Record):
    number: int
    state: Literal["complete", "pruned", "failed"]
    params: dict[str, Any]
    folds_done: int
    score: float | None
    metrics: dict[str, float]
    run_id: str | None
    tied_with_best: bool
    error: str | None


class Results(Record):
    sweep: str
    metric: str
    unit: str
    split: str
    leaks_subjects: bool
    best: int | None
    members: list[int]
    """The trials that the winner averages: just the best, without `search.ensemble`."""
    trials: list[TrialResult]
    estimate: Estimate | None
    band_effects: dict[str, Range]
    importance: dict[str, float]
    patients: dict[str, dict[str, float | None]]
    """The winner's event scores for each patient, where events are scored."""
    dropped: dict[str, dict[str, int]]
    holdout_openings: int
    notes: list[str]

    def with_run_ids(self, ledger: Ledger) -> "Results":
        ids = ledger.note("mlflow-runs") or {}
        trials = [t.model_copy(update={"run_id": ids.get(ledger.trials[t.number].key)}) for t in self.trials]
        return self.model_copy(update={"trials": trials})


def outer_name(plan: Plan, outer: int) -> str:
    return f"{plan.spec.name[:88]}.outer-{outer}"


def winner_units(ledger: Ledger, fits: list[Fit] | None = None) -> Units:
    return average([ledger.units(trial, fits) for trial in ledger.winners()])


def standings_of(ledger: Ledger, metrics: list[str], *, ensemble: int) -> Standings:
    """The first metric picks the winner."""
    scored, plan = _scored(ledger), ledger.plan
    load = lru_cache(maxsize=8)(lambda place: ledger.units(scored[place]))
    complete = [trial.state == "complete" for trial in scored]
    return standings(load, complete, 0, metrics, plan.person, seed=plan.spec.seed, ensemble=ensemble)


def _scored(ledger: Ledger) -> list[Trial]:
    return ledger.ranked() + [trial for _, trial in sorted(ledger.trials.items()) if trial.state == "pruned"]


def _ended(ledger: Ledger) -> list[Trial]:
    return [trial for _, trial in sorted(ledger.trials.items()) if trial.state != "running"]


def results_of(ledger: Ledger, workspace: Workspace) -> Results:
    plan, ended = ledger.plan, _ended(ledger)
    winners = ledger.winners() if ledger.ranked() else []
    found: dict[str, Any] = {"estimate": None, "band_effects": {}, "importance": {}, "patients": {}, "dropped": {}}
    tied: set[int] = set()
    unscored: list[str] = []
    if winners:
        scored, leader = _scored(ledger), ledger.units(winners[0])
        metrics = list(dict.fromkeys([plan.metric, "auroc", "accuracy", "balanced_accuracy"]))
        metrics += [name for name in EVENT_METRICS if plan.by_event and name not in metrics]
        race = standings_of(ledger, metrics, ensemble=len(winners))
        gaps = [interval(0, levels[1:] - race.levels[0, 1:]) for levels in race.levels]
        tied = {
            trial.number for trial, gap in zip(scored, gaps, strict=True) if trial.state == "complete" and gap.high >= 0
        }
        unscored = _unscored(plan, leader)
        found = {
            "estimate": _estimate(ledger, workspace, race.estimates),
            **_what_mattered(scored, race.levels),
            "patients": _patients(plan, leader),
            "dropped": ledger.info(winners[0].key, Fit(0)).dropped,
        }
    openings = len(ledger.note("openings") or [])
    trials = [
        TrialResult(
            **trial.model_dump(include={"number", "state", "params", "score", "metrics", "error"}),
            folds_done=len(ledger.folds(trial.key)),
            run_id=None,
            tied_with_best=trial.number in tied,
        )
        for trial in ended
    ]
    return Results(
        sweep=plan.spec.name,
        metric=plan.metric,
        unit=plan.unit,
        split=plan.spec.validation.split,
        leaks_subjects=plan.leaks,
        best=winners[0].number if winners else None,
        members=[trial.number for trial in winners],
        trials=trials,
        holdout_openings=openings,
        notes=_notes(plan, found["dropped"], unscored, openings, len(ledger.trials) - len(ended))
        + _steering(plan, found["estimate"], len(ended)),
        **found,
    ).with_run_ids(ledger)


def _estimate(ledger: Ledger, workspace: Workspace, corrected: dict[str, Interval]) -> Estimate:
    """From subjects that were locked away, once they are all scored; else by the bootstrap."""
    plan, method, locked = ledger.plan, "bootstrap", []
    if plan.has_holdout:
        method, locked = "holdout", [ledger]
    elif plan.spec.validation.nested:
        names = [outer_name(plan, outer) for outer in range(plan.spec.validation.nested)]
        if set(names) <= set(workspace.sweep_names()):
            outers = [Ledger.read(workspace, name) for name in names]
            # After an extension, they describe a smaller search until they have caught up.
            if all(len(_ended(outer)) >= len(_ended(ledger)) for outer in outers):
                method, locked = "nested", outers
    fit = Fit("holdout")
    if locked and all(one.ranked() and all(one.path(t.key, fit).exists() for t in one.winners()) for one in locked):
        units = winner_units(locked[0], [fit])
        for one in locked[1:]:
            units = units.filled_from(winner_units(one, [fit]))
        corrected = {metric: plain_interval(units, metric, plan.person, plan.spec.seed) for metric in corrected}
    else:
        method = "bootstrap"
    ranges = {metric: Range.of(found) for metric, found in corrected.items()}
    return Estimate(**ranges[plan.metric].model_dump(), method=method, metrics=ranges)


def _what_mattered(scored: list[Trial], levels: np.ndarray) -> dict[str, Any]:
    # A trial that halving stopped was never trained in full, and says nothing of its settings.
    places = [place for place, trial in enumerate(scored) if trial.metrics and np.isfinite(levels[place, 0])]
    banded = [place for place in places if "bands" in scored[place].config.features]
    configs = [scored[place].config for place in banded]
    effects = band_effects(
        [config.features["bands"] for config in configs],
        [f"{config.model['kind']} {config.features['kind']}" for config in configs],
        levels[banded],
    )
    return {
        "band_effects": {band: Range.of(effect) for band, effect in effects.items()},
        "importance": importances([unpacked(scored[place].params) for place in places], levels[places, 0].tolist()),
    }


def _patients(plan: Plan, units: Units) -> dict[str, dict[str, float | None]]:
    if units.events is None:
        return {}
    table = dict(
        zip(("found", "events", "false_alarms", "hours"), units.events.T / plan.spec.validation.repeats, strict=False)
    )
    table |= {name: event_metric(name, units.events) for name in EVENT_METRICS}
    return {
        plan.cohort.subjects[at]: {name: float(of[at]) if np.isfinite(of[at]) else None for name, of in table.items()}
        for at in np.flatnonzero(units.seen())
    }


def _unscored(plan: Plan, units: Units) -> list[str]:
    if plan.has_holdout and plan.leaks:
        return []
    locked = plan.splitter.subjects("holdout", TEST) if plan.has_holdout else []
    return [
        name for name, seen in zip(plan.cohort.subjects, units.seen(), strict=True) if not seen and name not in locked
    ]


def _notes(
    plan: Plan, dropped: dict[str, dict[str, int]], unscored: list[str], openings: int, unfinished: int
) -> list[str]:
    notes = []
    if plan.data.dataset == "simulated":
        notes.append("The data is simulated. These scores say nothing about real EEG.")
    if plan.leaks:
        notes.append(
            f"This sweep leaks subjects: the {plan.spec.validation.split} split puts one person on both sides. "
            "Its scores do not say how a model does on new people."
        )
    if plan.cohort.task == "events" and not plan.cohort.continuous:
        notes.append("The data is clips, not continuous recordings, so false alarms cannot be measured.")
    for cause, by in (("amplitude", "The amplitude check"), ("screener", "The screener")):
        if any(counts[cause] for counts in dropped.values()):
            shares = [f"{n[cause]} of {n['windows']} {label}" for label, n in dropped.items() if n["windows"]]
            notes.append(f"{by} dropped these windows: {', '.join(shares)}.")
    if unscored:
        notes.append(f"These subjects have no window left, and count in no score: {', '.join(unscored)}.")
    if plan.cohort.left_out:
        notes.append(f"Faults for which data.skip_bad_files left recordings out: {len(plan.cohort.left_out)}.")
    if openings > 1:
        notes.append(f"The holdout was opened {openings} times. Each opening makes it less of a fresh test.")
    if unfinished:
        notes.append(f"Unfinished trials are not listed: {unfinished}.")
    return notes


def _steering(plan: Plan, estimate: Estimate | None, trials: int) -> list[str]:
    sampler = plan.spec.search.sampler
    steered = sampler == "forward" or (sampler == "tpe" and trials > UNSTEERED_TRIALS)
    if plan.leaks or not (steered and estimate and estimate.method == "bootstrap"):
        return []
    return [
        f"The {sampler} sampler chose its trials by scores on all subjects, which the estimate cannot undo. "
        "For a figure to publish, set validation.holdout or validation.nested."
    ]
