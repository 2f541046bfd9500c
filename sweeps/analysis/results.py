"""A sweep's leaderboard, and what to expect of its winner. The fields are the JSON of `eegsweep results`."""

import html
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import PrivateAttr

from infra.workspace import Workspace
from sweeps.analysis import notes
from sweeps.analysis.answers import Answer, Scored, answers, band_effects
from sweeps.analysis.estimates import Estimate as Estimate
from sweeps.analysis.estimates import Range as Range
from sweeps.analysis.estimates import entrants, estimate_of, race_of
from sweeps.analysis.importance import importance
from sweeps.analysis.openings import openings_of
from sweeps.analysis.probabilities import Probabilities, probabilities_of
from sweeps.analysis.subgroups import Subgroup, sites_of, subgroups_of
from sweeps.analysis.tables import winner_predictions
from sweeps.errors import Refused, public_errors
from sweeps.ledger.fits import Fit
from sweeps.ledger.ledger import Ledger, Trial
from sweeps.ledger.plan import Plan
from sweeps.ledger.plan import outer_name as outer_name
from sweeps.record import Record
from sweeps.scoring.effects import tied_with_first
from sweeps.scoring.events import EVENT_METRICS, event_metric, named
from sweeps.scoring.units import Floats, Units

_STATE_ORDER = {"complete": 0, "pruned": 1, "failed": 2}
_ROWS_IN_A_NOTEBOOK = 10


@dataclass(frozen=True)
class _Origin:
    """Where results were read. Equal results are equal wherever that was."""

    workspace: Workspace | None = field(default=None, compare=False)


class TrialResult(Record):
    number: int
    state: Literal["complete", "pruned", "failed"]
    params: dict[str, Any]
    folds_done: int
    folds_reused: int = 0
    """Those of them that an earlier sweep had trained."""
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
    answers: list[Answer] = []  # noqa: RUF012
    """What the trials say of bands, kernels and depth, where those were searched."""
    probabilities: Probabilities | None = None
    sites: list[Subgroup] = []  # noqa: RUF012
    """Under a split by site, the winner's scores at each."""
    patients: dict[str, dict[str, float | None]]
    """The winner's event scores for each patient, where events are scored."""
    dropped: dict[str, dict[str, int]]
    holdout_openings: int
    """How often the holdout's people were scored, by any sweep of the workspace."""
    notes: list[str]
    _origin: _Origin = PrivateAttr(_Origin())

    def leaderboard(self) -> list[TrialResult]:
        """The best first, then the other complete trials by score, then the pruned and the failed."""
        return sorted(
            self.trials, key=lambda t: (_STATE_ORDER[t.state], t.number != self.best, -(t.score or 0), t.number)
        )

    def to_frame(self) -> pd.DataFrame:
        """The leaderboard: a row for each trial, with its settings and its metrics."""
        rows = [
            {"trial": trial.number, "state": trial.state, "score": trial.score}
            | trial.params
            | trial.metrics
            | trial.model_dump(exclude={"number", "state", "score", "params", "metrics"})
            for trial in self.leaderboard()
        ]
        return pd.DataFrame(rows, columns=None if rows else ["trial", "state", "score"])

    def predictions(self) -> pd.DataFrame:
        """The winner's out-of-fold prediction for each unit and repeat."""
        with public_errors():
            ledger = Ledger.read(self._origin.workspace or Workspace.find(), self.sweep)
            if [trial.number for trial in ledger.winners()] != self.members:
                raise Refused(f"The sweep {self.sweep} has another winner by now. Read its results again.")
            return winner_predictions(ledger)

    def __repr__(self) -> str:
        lines = [f"Results of {self.sweep}: {len(self.trials)} trials, scored by {self.unit}."]
        if self.estimate is None:
            return f"{lines[0]} None is complete."
        best = self.leaderboard()[0]
        settings = "".join(f", {name}={value}" for name, value in best.params.items())
        lines.append(f"Best: trial {best.number}, {self.metric} {best.score:.3f}{settings}")
        who = "under this split, which leaks subjects" if self.leaks_subjects else "on new people"
        lines.append(f"Expect {who}: {self.metric} {self.estimate.text()}")
        return "\n".join(lines)

    __str__ = __repr__

    def _repr_html_(self) -> str:
        """What Jupyter shows."""
        settings = dict.fromkeys(name for trial in self.trials for name in trial.params)
        board = self.to_frame()[["trial", "state", "score", *settings]].head(_ROWS_IN_A_NOTEBOOK)
        table = board.to_html(index=False, na_rep="", float_format="{:.3g}".format)
        summary = "<br>".join(map(html.escape, repr(self).splitlines()))
        remarks = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        return f"<p>{summary}</p>{table}{remarks}"

    def with_run_ids(self, ledger: Ledger) -> "Results":
        ids = ledger.note("mlflow-runs") or {}
        trials = [t.model_copy(update={"run_id": ids.get(ledger.trials[t.number].key)}) for t in self.trials]
        return self.model_copy(update={"trials": trials})


def results_of(ledger: Ledger, workspace: Workspace) -> Results:
    plan, ended = ledger.plan, ledger.ended()
    winners = ledger.winners() if ledger.ranked() else []
    found: dict[str, Any] = {"estimate": None, "band_effects": {}, "importance": {}, "patients": {}, "dropped": {}}
    tied: set[int] = set()
    remarks = list(notes.about_the_plan(plan))
    if winners:
        race, scored, leader = race_of(ledger), entrants(ledger), ledger.units(winners[0])
        scores, influences = race.levels()
        tied = _tied_with_best(scored, scores, influences)
        found = {
            "estimate": estimate_of(ledger, race),
            "band_effects": effects_of_bands(scored, scores, influences),
            "importance": importance(_telling(scored, scores, influences)),
            "patients": _patients(plan, leader),
            "dropped": ledger.info(winners[0].key, Fit(0)).dropped,
        }
        found["probabilities"] = probabilities_of(ledger, winners)
        if plan.by_site:
            found["sites"] = subgroups_of(ledger, sites_of(ledger))
        beats_chance = (found["estimate"].metrics["auroc"].low or 0) > 0.5
        found["answers"] = answers(_telling(scored, scores, influences), plan.metric, beats_chance=beats_chance)
        remarks += notes.about_lost_windows(plan, found["dropped"], leader)
        remarks += notes.about_dead_folds(ledger, winners[0])
        remarks += notes.about_the_estimate(plan, found["estimate"])
    openings = openings_of(ledger, workspace)
    remarks += notes.about_openings(plan, openings)
    if unfinished := len(ledger.trials) - len(ended):
        remarks.append(f"Unfinished trials are not listed: {unfinished}.")
    trials = [
        TrialResult(
            **trial.model_dump(include={"number", "state", "params", "score", "metrics", "error"}),
            folds_done=len(ledger.folds(trial.key)),
            folds_reused=_folds_reused(ledger, trial),
            run_id=None,
            tied_with_best=trial.number in tied,
        )
        for trial in ended
    ]
    results = Results(
        sweep=plan.spec.name,
        metric=plan.metric,
        unit=plan.unit,
        split=plan.spec.validation.split,
        leaks_subjects=plan.leaks,
        best=winners[0].number if winners else None,
        members=[trial.number for trial in winners],
        trials=trials,
        holdout_openings=len(openings),
        notes=remarks,
        **found,
    )
    results._origin = _Origin(workspace)
    return results.with_run_ids(ledger)


def _folds_reused(ledger: Ledger, trial: Trial) -> int:
    return sum(ledger.info(trial.key, Fit(fold)).reused_from is not None for fold in ledger.folds(trial.key))


def _tied_with_best(scored: list[Trial], scores: Floats, influences: Floats) -> set[int]:
    """The complete trials whose paired difference from the best has zero in its 95% interval."""
    within = tied_with_first(scores, influences)
    return {trial.number for trial, near in zip(scored, within, strict=True) if near and trial.state == "complete"}


def _telling(scored: list[Trial], scores: Floats, influences: Floats) -> list[Scored]:
    """A trial that halving stopped was never trained in full, and says nothing of its settings."""
    rows = map(Scored, scored, scores, influences)
    return [row for row in rows if row.trial.metrics and np.isfinite(row.score)]


def effects_of_bands(scored: list[Trial], scores: Floats, influences: Floats) -> dict[str, Range]:
    return band_effects(_telling(scored, scores, influences))


def _patients(plan: Plan, units: Units) -> dict[str, dict[str, float | None]]:
    if units.events is None:
        return {}
    counts = named(units.events)
    table = {"found": counts["found"], "events": counts["marked"], "false_alarms": counts["false"]}
    table |= {"hours": counts["hours"]} | {name: event_metric(name, units.events) for name in EVENT_METRICS}
    return {
        plan.cohort.subjects[at]: {name: float(of[at]) if np.isfinite(of[at]) else None for name, of in table.items()}
        for at in np.flatnonzero(units.seen())
    }
