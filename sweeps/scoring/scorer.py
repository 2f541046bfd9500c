"""How one sweep scores a table of predictions, and sets a threshold from one."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from datamodules.cohort.cohort import Cohort
from sweeps.scoring.events import EventCounter, event_metric
from sweeps.scoring.metrics import measure
from sweeps.scoring.units import Floats, Unit, Units, pool
from sweeps.spec.spec import Decision

_EVENT_CANDIDATES = 24
SPARE_ALARM_SHARE = 0.05
"""A fitted threshold lets the alarm sound for as long as the events last, and for this share of the time more."""


@dataclass(frozen=True)
class Scorer:
    cohort: Cohort
    unit: Unit
    decision: Decision
    window_seconds: float
    by_event: bool
    also_by_recording: bool = False

    def units(self, predictions: pd.DataFrame, tested: Collection[str] = ()) -> Units:
        """`tested` names the subjects whose events count even if they have no window."""
        units = pool(predictions, self.cohort, self.unit, self.decision.vote)
        if not self.by_event:
            return units
        return replace(units, events=self._counter(predictions, tested).count(predictions["threshold"].to_numpy()))

    def metrics(self, predictions: pd.DataFrame, tested: Collection[str] = ()) -> dict[str, float]:
        """At the sweep's unit, by window, and by recording where that differs."""
        found = measure(self.units(predictions, tested)) | measure(pool(predictions, self.cohort, "window"), "window_")
        if self.also_by_recording:
            found |= measure(pool(predictions, self.cohort, "recording", self.decision.vote), "recording_")
        return found

    def threshold(self, validation: pd.DataFrame) -> float:
        """The best cut on predictions for subjects that did not train the model. Of equally good cuts, the middle."""
        units = pool(validation, self.cohort, self.unit, self.decision.vote)
        scores = np.unique(units.probabilities[:, -1])
        cuts = np.append((np.append(0.0, scores[:-1]) + scores) / 2, np.nextafter(scores[-1], 2))
        if self.by_event:
            # Events are rare, so most candidates lie among the highest scores.
            ranks = np.unique(np.geomspace(1, len(cuts), _EVENT_CANDIDATES).round().astype(int))
            cuts = np.unique(np.append(cuts[-ranks], np.linspace(0.1, 0.9, 9)))
            merit = self._event_merit(validation, cuts, event_share=float(units.label.mean()))
        else:
            false_share, true_share = operating_curve(units, cuts)
            merit = true_share - (self.decision.k if self.cohort.task == "screen" else 1.0) * false_share
        best = cuts[merit >= merit.max() - 1e-12]
        return float(best[len(best) // 2])

    def _counter(self, predictions: pd.DataFrame, tested: Collection[str] = ()) -> EventCounter:
        return EventCounter(predictions, self.cohort, self.window_seconds, self.decision.event_rules, tested)

    def _event_merit(self, validation: pd.DataFrame, cuts: Floats, event_share: float) -> Floats:
        """An alarm that never stops finds every event and is counted as one, so its time is bounded."""
        counter, budget = self._counter(validation), self.decision.false_alarms_per_hour
        merit = np.full(len(cuts), -1.0)
        for at in reversed(range(len(cuts))):
            counts = counter.count(cuts[at]).sum(axis=0)
            if event_metric("alarm_share", counts) > event_share + SPARE_ALARM_SHARE:
                break  # A lower cut only sounds longer.
            f1 = np.nan_to_num(event_metric("event_f1", counts))
            if budget is None:
                merit[at] = f1
            elif event_metric("false_alarms_per_hour", counts) <= budget:
                merit[at] = np.nan_to_num(event_metric("event_sensitivity", counts)) + 1e-6 * f1
        return merit


def operating_curve(units: Units, cuts: Floats) -> tuple[Floats, Floats]:
    """At each cut, the share of the negatives and of the positives that reach it."""

    def reaching(scores: Floats) -> Floats:
        return np.asarray(1 - np.searchsorted(np.sort(scores), cuts, "left") / max(len(scores), 1))

    scores, positive = units.probabilities[:, -1], units.label == units.probabilities.shape[1] - 1
    return reaching(scores[~positive]), reaching(scores[positive])
