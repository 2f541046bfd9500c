"""A sweep's leaderboard, and what to expect of its winner. The fields are the JSON of `eegsweep results`."""

import html
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import PrivateAttr

from infra.workspace import Workspace
from sweeps.analysis import notes
from sweeps.analysis.answers import ScoredTrial, SettingAnswer, answers, band_effects
from sweeps.analysis.estimates import Estimate
from sweeps.analysis.importance import importance
from sweeps.analysis.openings import openings_of
from sweeps.analysis.probabilities import Probabilities, probabilities_of
from sweeps.analysis.subgroups import Subgroup, sites_of, subgroups_of
from sweeps.analysis.winner import Winner, members_in_words
from sweeps.checks.check import Check
from sweeps.errors import Refused, public_errors
from sweeps.ledger.fits import Fit
from sweeps.ledger.leaderboard import Leaderboard
from sweeps.ledger.ledger import Ledger, Trial
from sweeps.ledger.plan import Plan
from sweeps.record import Record
from sweeps.scoring.effects import tied_with_first
from sweeps.scoring.events import event_metric, named
from sweeps.scoring.intervals import Range
from sweeps.scoring.metrics import EVENT_METRICS, METRICS
from sweeps.scoring.units import Floats, Units
from sweeps.words import count, listed

Tone = Literal["good", "doubt", "bad"]
_STATE_ORDER = {"complete": 0, "pruned": 1, "failed": 2}
_ROWS_IN_A_NOTEBOOK = 10


@dataclass(frozen=True)
class _Origin:
    """The workspace that results were read from. It is ignored when results are compared."""

    workspace: Workspace | None = field(default=None, compare=False)


class TrialResult(Record):
    number: int
    state: Literal["complete", "pruned", "failed"]
    params: dict[str, Any]
    folds_done: int
    folds_reused: int = 0
    """How many of the finished folds were reused from an earlier sweep."""
    score: float | None
    metrics: dict[str, float]
    run_id: str | None
    tied_with_best: bool
    error: str | None


class Results(Record):
    sweep: str
    metric: str
    leading_metrics: list[str] = []  # noqa: RUF012
    """The metrics that a leaderboard shows, with `metric` first."""
    unit: str
    split: str
    leaks_subjects: bool
    best: int | None
    members: list[int]
    """The trials that the winner averages. Without `search.ensemble`, this is only the best trial."""
    winner_score: float | None = None
    """The winner's out-of-fold score, not corrected for selection bias.

    For an ensemble it scores the averaged output.
    """
    objections: list[str] = []  # noqa: RUF012
    """Why `promote` would refuse the winner."""
    flags: list[Check] = []  # noqa: RUF012
    """The flagged checks, from the checks that run with every sweep and from the audit."""
    trials: list[TrialResult]
    estimate: Estimate | None
    band_effects: dict[str, Range]
    importance: dict[str, float]
    answers: list[SettingAnswer] = []  # noqa: RUF012
    """The estimated effects of bands, electrodes, kernels and depth, where those were searched."""
    probabilities: Probabilities | None = None
    sites: list[Subgroup] = []  # noqa: RUF012
    """Under a split by site, the winner's scores at each site."""
    patients: dict[str, dict[str, float | None]]
    """The winner's event scores for each patient, where events are scored."""
    dropped: dict[str, dict[str, int]]
    holdout_openings: int
    """How many times the held-out subjects have been scored, by any sweep of the workspace."""
    notes: list[str]
    _origin: _Origin = PrivateAttr(_Origin())

    def leaderboard(self) -> list[TrialResult]:
        """Return the trials: the best first, then the other complete ones by score, then the pruned and the failed."""
        sign = METRICS[self.metric].sign
        return sorted(
            self.trials, key=lambda t: (_STATE_ORDER[t.state], t.number != self.best, -sign * (t.score or 0), t.number)
        )

    def to_frame(self) -> pd.DataFrame:
        """Return the leaderboard as a DataFrame, with a row of settings and metrics for each trial."""
        rows = [
            {"trial": trial.number, "state": trial.state, "score": trial.score}
            | trial.params
            | trial.metrics
            | trial.model_dump(exclude={"number", "state", "score", "params", "metrics"})
            for trial in self.leaderboard()
        ]
        return pd.DataFrame(rows, columns=None if rows else ["trial", "state", "score"])

    def predictions(self) -> pd.DataFrame:
        """Return the winner's out-of-fold predictions as a DataFrame, with a row for each unit and repeat."""
        with public_errors():
            winner = Winner(Leaderboard(Ledger.read(self._origin.workspace or Workspace.find(), self.sweep)))
            if winner.numbers != self.members:
                raise Refused(
                    f"The winner of the sweep {self.sweep} has changed since these results were read. Read its "
                    "results again."
                )
            return winner.predictions()

    def __repr__(self) -> str:
        lines = [f"Results of {self.sweep}: {len(self.trials)} trials, scored by {self.unit}."]
        if self.estimate is None:
            return f"{lines[0]} No trial is complete."
        best = self.leaderboard()[0]
        settings = "".join(f", {name}={value}" for name, value in best.params.items())
        lines.append(f"Best: trial {best.number}, {self.metric} {best.score:.3f}{settings}")
        if len(self.members) > 1:
            lines.append(f"Winner: {members_in_words(self.members)}, {self.metric} {self.winner_score:.3f}")
        who = "under this split, which leaks subjects" if self.leaks_subjects else "for new subjects"
        lines.append(f"Estimate {who}: {self.metric} {self.estimate.text()}")
        return "\n".join([*lines, *(flag.warning for flag in self.flags)])

    __str__ = __repr__

    def _repr_html_(self) -> str:
        """Return the HTML that Jupyter shows."""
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


@dataclass(frozen=True)
class Conclusion:
    """A sweep's results so far, with the winner that they describe."""

    board: Leaderboard
    winner: Winner | None
    results: Results

    @classmethod
    def of(cls, ledger: Ledger, workspace: Workspace) -> "Conclusion":
        board = Leaderboard(ledger)
        winner = Winner(board) if board.ranked() else None
        return cls(board, winner, _results(board, winner, workspace))

    def verdict(self) -> tuple[Tone, str]:
        """Return a tone and the sentence that heads the report and the sweep's page in MLflow."""
        if self.winner is None:
            return "bad", "No trial is complete, so there is no result."
        if self.results.leaks_subjects:
            return "bad", "This score says nothing about new subjects, because the split leaks subjects."
        if self.winner.objections:
            return "bad", "The winner is not significantly better than chance."
        opening = "The winner beats chance on new subjects"
        if flagged := listed(check.name for check in self.winner.flags):
            who = "the audit" if self.winner.audit else "checks of the data"
            return "doubt", f"{opening}, but {who} flagged {flagged}."
        if self.winner.audit is None:
            return "doubt", f"{opening}, but has not been audited."
        return "good", f"{opening}, and the audit flagged nothing."


def results_of(ledger: Ledger, workspace: Workspace) -> Results:
    return Conclusion.of(ledger, workspace).results


def _results(board: Leaderboard, winner: Winner | None, workspace: Workspace) -> Results:
    ledger, plan, ended = board.ledger, board.plan, board.ledger.ended()
    found: dict[str, Any] = {"estimate": None, "band_effects": {}, "importance": {}, "patients": {}, "dropped": {}}
    tied: set[int] = set()
    remarks = list(notes.about_the_plan(plan))
    if winner:
        scored, leader = board.scored(), board.units(winner.best)
        scores, influences = winner.out_of_fold.selection.levels()
        near = tied_with_first(plan.metric.sign * scores, influences)
        tied = {
            trial.number for trial, is_near in zip(scored, near, strict=True) if is_near and trial.state == "complete"
        }
        rows = informative(scored, scores, influences)
        found = {
            "winner_score": winner.score,
            "objections": winner.objections,
            "flags": winner.flags,
            "estimate": winner.estimate,
            "band_effects": band_effects(rows),
            "importance": importance(rows),
            "answers": answers(
                rows, plan.metric, beats_chance=winner.discriminates, usual_channels=plan.cohort.channels
            ),
            "probabilities": probabilities_of(winner),
            "sites": subgroups_of(winner, sites_of(plan)) if plan.by_site else [],
            "patients": _patients(plan, leader),
            "dropped": _dropped(ledger, winner),
        }
        remarks += notes.about_lost_windows(plan, found["dropped"], leader)
        remarks += notes.about_dead_folds(ledger, winner.best)
        remarks += notes.about_the_estimate(plan, winner.estimate, winner.method.units())
    openings = openings_of(ledger, workspace)
    remarks += notes.about_openings(plan, openings)
    if unfinished := len(ledger.trials) - len(ended):
        remarks.append(f"The list leaves out {count(unfinished, 'unfinished trial')}.")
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
        metric=plan.metric.name,
        leading_metrics=plan.with_metric(plan.task.leading),
        unit=plan.unit,
        split=plan.spec.validation.split,
        leaks_subjects=plan.leaks,
        best=winner.best.number if winner else None,
        members=winner.numbers if winner else [],
        trials=trials,
        holdout_openings=len(openings),
        notes=remarks,
        **found,
    )
    results._origin = _Origin(workspace)
    return results.with_run_ids(ledger)


def _dropped(ledger: Ledger, winner: Winner) -> dict[str, dict[str, int]]:
    """Return the counts of dropped windows for the highest-ranked member that rejects any, or else for the best."""
    counts = [ledger.info(trial.key, Fit(0)).dropped for trial in (winner.best, *winner.members)]
    return next((one for one in counts if any(n["amplitude"] + n["screener"] for n in one.values())), counts[0])


def _folds_reused(ledger: Ledger, trial: Trial) -> int:
    return sum(ledger.info(trial.key, Fit(fold)).reused_from is not None for fold in ledger.folds(trial.key))


def informative(scored: list[Trial], scores: Floats, influences: Floats) -> list[ScoredTrial]:
    """Return the trials that are informative about their settings.

    A trial that successive halving stopped was never trained in full, so it is left out.
    """
    rows = map(ScoredTrial, scored, scores, influences)
    return [row for row in rows if row.trial.metrics and np.isfinite(row.score)]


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
