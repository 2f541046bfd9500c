"""How one sweep scores a table of predictions, and sets a threshold from one."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from datamodules.cohort.cohort import Cohort
from sweeps.scoring.events import count_events
from sweeps.scoring.metrics import event_metric, measure
from sweeps.scoring.units import Floats, Unit, Units, pool
from sweeps.spec.spec import Decision

_EVENT_CANDIDATES = 24


@dataclass(frozen=True)
class Scorer:
    cohort: Cohort
    unit: Unit
    decision: Decision
    window_seconds: float
    by_event: bool

    def units(self, predictions: pd.DataFrame) -> Units:
        units = pool(predictions, self.cohort, self.unit, self.decision.vote)
        return replace(units, events=self._events(predictions)) if self.by_event else units

    def metrics(self, predictions: pd.DataFrame) -> dict[str, float]:
        """At the unit that was split, and by window."""
        return measure(self.units(predictions)) | measure(pool(predictions, self.cohort, "window"), "window_")

    def threshold(self, validation: pd.DataFrame) -> float:
        """The best cut on validation predictions. Of equally good cuts, the middle one."""
        units = pool(validation, self.cohort, self.unit, self.decision.vote)
        scores = np.unique(units.probabilities[:, -1])
        cuts = np.append((np.append(0.0, scores[:-1]) + scores) / 2, np.nextafter(scores[-1], 2))
        if self.by_event:
            # Events are rare, so most candidates lie among the highest scores.
            ranks = np.unique(np.geomspace(1, len(cuts), _EVENT_CANDIDATES).round().astype(int))
            cuts = np.unique(np.append(cuts[-ranks], np.linspace(0.1, 0.9, 9)))
            merit = self._event_merit(np.stack([self._events(validation.assign(threshold=cut)).sum(0) for cut in cuts]))
        else:
            false_share, true_share = operating_curve(units, cuts)
            merit = true_share - (self.decision.k if self.cohort.task == "screen" else 1.0) * false_share
        best = cuts[merit >= merit.max() - 1e-12]
        return float(best[len(best) // 2])

    def _events(self, predictions: pd.DataFrame) -> Floats:
        return count_events(predictions, self.cohort, self.window_seconds, self.decision.event_rules)

    def _event_merit(self, counts: Floats) -> Floats:
        f1 = np.nan_to_num(event_metric("event_f1", counts))
        if self.decision.false_alarms_per_hour is None:
            return f1
        within = event_metric("false_alarms_per_hour", counts) <= self.decision.false_alarms_per_hour
        return np.where(within, np.nan_to_num(event_metric("event_sensitivity", counts)) + 1e-6 * f1, -1.0)


def operating_curve(units: Units, cuts: Floats) -> tuple[Floats, Floats]:
    """At each cut, the share of the negatives and of the positives that reach it."""

    def reaching(scores: Floats) -> Floats:
        return np.asarray(1 - np.searchsorted(np.sort(scores), cuts, "left") / max(len(scores), 1))

    scores, positive = units.probabilities[:, -1], units.label == units.probabilities.shape[1] - 1
    return reaching(scores[~positive]), reaching(scores[positive])
