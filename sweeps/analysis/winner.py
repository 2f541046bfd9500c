"""A sweep's winner. The terminal, the JSON, MLflow, the report and the model card all describe this one object."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from sweeps.analysis.estimates import Bootstrap, Estimate, method_for
from sweeps.checks.check import Audit, Check
from sweeps.checks.data import stored_checks
from sweeps.errors import Refused
from sweeps.ledger.fits import Fit
from sweeps.ledger.leaderboard import Leaderboard
from sweeps.ledger.ledger import Trial
from sweeps.scoring.evidence import Evidence
from sweeps.scoring.expectation import Candidate, expect, forecast, ranges
from sweeps.scoring.intervals import UNDEFINED, Range
from sweeps.scoring.metrics import BY_RECORDING, METRICS, measure
from sweeps.scoring.units import Unit, Units, average, ballots

_MOST_EVIDENCE_ROWS = 5_000_000
_KEYS = {
    "subject": ["subject"],
    "recording": ["subject", "recording"],
    "clip": ["subject", "recording", "clip"],
    "window": ["subject", "recording", "start_seconds"],
}


class Winner:
    """The best trial, an ensemble of the best few, or a trial that the user chose. Each figure is computed once."""

    def __init__(self, board: Leaderboard, trial: int | None = None) -> None:
        self.board, self.ledger, self.plan, self.task = board, board.ledger, board.plan, board.plan.task
        if trial is not None and trial not in self.ledger.trials:
            raise Refused(f"There is no trial {trial}. `eegsweep results {self.plan.spec.name}` lists them.")
        self.best: Trial = board.best() if trial is None else self.ledger.trials[trial]
        self.members = board.members() if trial is None else [self.best]
        self.numbers = [member.number for member in self.members]

    def __str__(self) -> str:
        return members_in_words(self.numbers)

    def units(self, fits: list[Fit] | None = None, unit: Unit | None = None) -> Units:
        """Return the winner's out-of-fold predictions."""
        return average([self.board.units(member, fits, unit) for member in self.members])

    @cached_property
    def metrics(self) -> dict[str, float]:
        """The metrics of the out-of-fold predictions, not corrected for selection bias."""
        names = [*self.plan.measured, *self.plan.estimated]
        found = measure(self.units(), names)
        if self.plan.also_by_recording:
            found |= measure(self.units(unit="recording"), names, BY_RECORDING)
        return found

    @property
    def score(self) -> float | None:
        return self.metrics.get(self.plan.metric.name)

    @cached_property
    def method(self) -> Bootstrap:
        return method_for(self.board, self.members)

    @cached_property
    def out_of_fold(self) -> Bootstrap:
        """The bootstrap method, even where the estimate comes from held-out subjects."""
        return Bootstrap(self.board, self.members) if self.method.is_unseen else self.method

    @cached_property
    def estimate(self) -> Estimate:
        """The score to expect on new subjects, with its interval."""
        plan, method = self.plan, self.method
        if self.best.state == "failed":
            return Estimate(**UNDEFINED.model_dump(), method=method.name, metrics={})
        found = self._spanning_thresholds(self._expected())
        if plan.also_by_recording:
            found |= {BY_RECORDING + name: one for name, one in self._expected("recording").items()}
        own = found[plan.metric.name]
        return Estimate(**own.model_dump(), method=method.name, metrics=found, caution=method.caution())

    @property
    def discriminates(self) -> bool:
        """Whether the winner predicts the label significantly better than chance."""
        low = self.estimate.metrics[self.task.discrimination.name].low
        return low is not None and low > self.task.chance

    @cached_property
    def objections(self) -> list[str]:
        """The reasons not to promote the winner. Each is a clause, followed by what to do."""
        plan, best, found = self.plan, self.best, []
        if plan.leaks:
            found.append(
                f"its {plan.spec.validation.split} split leaks subjects, so its score says nothing about new "
                "subjects. Run it with validation.split: subject"
            )
        if best.state != "complete":
            cause = f" ({best.error})" if best.error else ""
            return [*found, f"trial {best.number} is {best.state}{cause}, not complete. Pick a complete trial"]
        return found + self.task.objections(self.method.units(), self.estimate.metrics, plan.metric)

    @cached_property
    def audit(self) -> Audit | None:
        """The sweep's latest audit, or None if there is none or it examined other trials."""
        audit = Audit.stored(self.ledger)
        return audit if audit and audit.members == self.numbers else None

    @cached_property
    def checks(self) -> list[Check]:
        """The audit's checks and those that ran with the sweep. A check in both is flagged if either flagged it."""
        found = {check.name: check for check in self.audit.checks} if self.audit else {}
        for check in stored_checks(self.ledger):
            if check.name not in found or check.flagged > found[check.name].flagged:
                found[check.name] = check
        return list(found.values())

    @property
    def flags(self) -> list[Check]:
        return [check for check in self.checks if check.flagged]

    def evidence(self) -> Evidence:
        """Return the predictions needed to compare the winner with another model, even after the sweep is deleted."""
        plan, method = self.plan, self.method
        return Evidence(
            subjects=plan.cohort.subjects,
            person=tuple(plan.resampled),
            classes=plan.cohort.classes,
            task=plan.cohort.task,
            metric=plan.metric.name,
            unit=plan.unit,
            leaks=plan.leaks,
            units=self.units(),
            candidates=tuple(_within_row_limit(self.out_of_fold.candidates())),
            locked=method.units() if method.is_unseen else None,
            nested=method.name == "nested",
        )

    def predictions(self) -> pd.DataFrame:
        """Return a row for each unit and repeat, with its `label`, the `predicted` label and the model's outputs."""
        plan, columns = self.plan, list(self.plan.cohort.output_columns)
        keys, members = [*_KEYS[plan.unit], "repeat", "label"], []
        for member in self.members:
            windows = self.ledger.predictions(member.key)
            if plan.unit != "window":
                windows[columns] = ballots(windows[columns].to_numpy(), plan.spec.decision.vote)
            members.append(windows.groupby(keys)[[*columns, "threshold"]].mean())
        table = pd.concat(members).groupby(keys).mean().reset_index()
        predicted = self.task.predicted(table[columns].to_numpy(), table["threshold"].to_numpy())
        table = table.drop(columns="predicted", errors="ignore")
        table.insert(len(keys), "predicted", predicted)
        table["label"] = table["label"].astype(float) if predicted.dtype == float else table["label"]
        return table if table["threshold"].notna().any() else table.drop(columns="threshold")

    def _expected(self, unit: Unit | None = None) -> dict[str, Range]:
        plan, method = self.plan, self.method
        found = forecast(method.candidates(unit), plan.estimated, plan.resampled, held_out=method.is_unseen)
        return ranges(found, method.inflation)

    def _spanning_thresholds(self, found: dict[str, Range]) -> dict[str, Range]:
        """Widen the intervals of metrics that depend on a fitted threshold, to cover other plausible thresholds.

        Each fold's threshold is fitted on a few subjects, while a promoted model's is fitted on all of them.
        """
        if not self.task.fits_threshold:
            return found
        plan, units = self.plan, self.board.units(self.best)
        thresholds = [] if self.method.is_unseen else np.quantile(np.unique(units.threshold), [0.25, 0.75]).tolist()
        if (found["auroc"].low or 0) <= 0.5:
            # The probabilities of a model that has learnt nothing have no scale, so a threshold may fall anywhere.
            thresholds = [0.0, float(np.median(units.outputs[:, -1])), math.inf]
        names = [name for name in found if METRICS[name].uses_threshold]
        for threshold in thresholds:
            others = ranges(expect([Candidate(self.board.units_at(self.best, threshold))], names, plan.resampled))
            found = found | {name: _spanning(found[name], other) for name, other in others.items()}
        return found


def members_in_words(numbers: list[int]) -> str:
    return f"{'the average of trials' if len(numbers) > 1 else 'trial'} {', '.join(map(str, numbers))}"


def _spanning(found: Range, other: Range) -> Range:
    if found.low is None or found.high is None or other.low is None or other.high is None:
        return found
    return Range(value=found.value, low=min(found.low, other.low), high=max(found.high, other.high))


def _within_row_limit(candidates: Iterable[Candidate]) -> Iterator[Candidate]:
    """Yield candidates until their rows exceed a limit, which leaves out those that win least often.

    Days of windows from every trial would fill the memory and the registry.
    """
    rows = 0
    for candidate in candidates:
        yield candidate
        rows += len(candidate.units.label)
        if rows > _MOST_EVIDENCE_ROWS:
            return
