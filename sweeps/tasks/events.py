"""Detect events of one kind, such as seizures. On clips, or under a leaking split, only windows can be scored."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sweeps.scoring.events import EventCounter, chance_sensitivity, event_metric, named
from sweeps.scoring.intervals import CROSS_VALIDATED, UNDEFINED, Range, wilson
from sweeps.scoring.metrics import EVENT_METRICS, Metric
from sweeps.scoring.units import Floats, Unit, Units, Vote
from sweeps.tasks.base import Readout
from sweeps.tasks.classify import FOR_A_PAPER, LOWEST_RECALL, Classify

if TYPE_CHECKING:
    import pandas as pd

_OF_A_DETECTOR = ("event_sensitivity", "false_alarms_per_hour", "alarm_share")
"""These metrics are always shown together, because an alarm that never stops would do well on the first two."""
_CANDIDATE_CUTS = 24
_SPARE_ALARM_SHARE = 0.05
"""With a fitted threshold, the alarm may sound for as long as the events last, plus this fraction of the time."""
_LONG_ALARM_SHARE = 0.25


class DetectEvents(Classify):
    report_sections = ("events.html", "subjects.html")

    @property
    def by_event(self) -> bool:
        """Whether events can be scored.

        A leaking split scatters a recording's windows over the folds, so they cannot.
        """
        return self.cohort.continuous and not self.leaks

    @property
    def default_metric(self) -> str:
        return "event_f1" if self.by_event else super().default_metric

    @property
    def measured(self) -> tuple[str, ...]:
        return super().measured + EVENT_METRICS * self.by_event

    @property
    def estimated(self) -> tuple[str, ...]:
        return super().estimated + EVENT_METRICS * self.by_event

    @property
    def leading(self) -> tuple[str, ...]:
        return _OF_A_DETECTOR if self.by_event else super().leading

    @property
    def summary(self) -> tuple[str, ...]:
        return _OF_A_DETECTOR if self.by_event else super().summary

    @property
    def lesser(self) -> tuple[str, ...]:
        return FOR_A_PAPER * self.by_event

    def units(
        self, predictions: "pd.DataFrame", unit: Unit, window_seconds: float, tested: Collection[str] = ()
    ) -> Units:
        units = self.pooled(predictions, unit)
        if not self.by_event:
            return units
        counter = EventCounter(predictions, self.cohort, window_seconds, self.decision.event_rules, tested)
        return replace(units, events=counter.count(predictions["threshold"].to_numpy()))

    @property
    def fits_threshold(self) -> bool:
        return self.decision.threshold in ("auto", None)

    def _merits(self, cuts: Floats, units: Units, windows: "pd.DataFrame", seconds: float) -> tuple[Floats, Floats]:
        """Score candidate thresholds by their events, with a limit on the time under alarm.

        Without the limit, an alarm that never stops would find every event and count as one false alarm.
        """
        if not self.by_event:
            return super()._merits(cuts, units, windows, seconds)
        # Events are rare, so most candidates lie among the highest scores.
        ranks = np.unique(np.geomspace(1, len(cuts), _CANDIDATE_CUTS).round().astype(int))
        cuts = np.unique(np.append(cuts[-ranks], np.linspace(0.1, 0.9, 9)))
        counter = EventCounter(windows, self.cohort, seconds, self.decision.event_rules)
        budget, merit = self.decision.false_alarms_per_hour, np.full(len(cuts), -1.0)
        for at in reversed(range(len(cuts))):
            counts = counter.count(cuts[at]).sum(axis=0)
            if event_metric("alarm_share", counts) > units.label.mean() + _SPARE_ALARM_SHARE:
                break  # A lower threshold can only lengthen the alarms.
            f1 = np.nan_to_num(event_metric("event_f1", counts))
            if budget is None:
                merit[at] = f1
            elif event_metric("false_alarms_per_hour", counts) <= budget:
                merit[at] = np.nan_to_num(event_metric("event_sensitivity", counts)) + 1e-6 * f1
        return cuts, merit

    @property
    def decision_metric(self) -> str:
        return "event_f1" if self.by_event else super().decision_metric

    def _threshold_at_a_site(self, predictions: "pd.DataFrame", unit: Unit, window_seconds: float) -> float:
        return self.threshold(predictions, unit, window_seconds)

    def _merit_in_words(self) -> str:
        if not self.by_event:
            return super()._merit_in_words()
        budget = self.decision.false_alarms_per_hour
        merit = "event F1" if budget is None else f"event sensitivity within {budget:g} false alarms an hour"
        return (
            f"{merit} (with the proportion of time under alarm at most {100 * _SPARE_ALARM_SHARE:.0f} percentage "
            "points above that of the events)"
        )

    def objections(self, units: Units, expected: Mapping[str, Range], metric: Metric) -> list[str]:
        found = super().objections(units, expected, metric)
        if units.events is None:
            return found
        sensitivity, chance = (
            expected.get("event_sensitivity", UNDEFINED).value or 0.0,
            chance_sensitivity(units.events),
        )
        # Alarms at random times find each event independently, so here every event counts as an observation.
        if not wilson(sensitivity, float(named(units.events)["marked"].sum()) / CROSS_VALIDATED, 1.96).low > chance:
            share = float(event_metric("alarm_share", units.events.sum(axis=0)))
            found.append(
                f"it is expected to find {sensitivity:.0%} of the events with its alarm sounding {share:.1%} of the "
                "time, which is not significantly better than chance: the same alarms at random times would find "
                f"{chance:.0%}. Add events, search other features, or change the threshold"
            )
        return found

    def failures(self, units: Units, measured: Mapping[str, Range]) -> Iterator[str]:
        if units.events is None:
            yield from super().failures(units, measured)
            return
        found, share = measured["event_sensitivity"].value, measured["alarm_share"].value or 0.0
        if found is not None and (found < LOWEST_RECALL or found <= chance_sensitivity(units.events)):
            yield (
                f"The model's decisions fail on this cohort: it finds {found:.0%} of the events, with its alarm "
                f"sounding {share:.1%} of the time."
            )

    def notes(self, units: Units, expected: Mapping[str, Range]) -> Iterator[str]:
        if not self.cohort.continuous:
            yield "The data is clips, not continuous recordings, so false alarms cannot be measured."
        if (share := expected.get("alarm_share", UNDEFINED).value or 0) > _LONG_ALARM_SHARE:
            yield (
                f"The alarm sounds {share:.0%} of the time. Long alarms inflate sensitivity: they overlap events by "
                "chance, and each counts as one false alarm."
            )

    @classmethod
    def combined(cls, members: Sequence[Floats], vote: Vote) -> Floats:
        """Return the outputs of the window with the highest probability of an event."""
        return np.asarray(members[0][members[0][:, -1].argmax()])

    @classmethod
    def marked_in_time(cls, readout: Readout) -> Sequence[int] | None:
        return [1]

    def decision_in_words(self, inner_fraction: float) -> Iterator[str]:
        yield from super().decision_in_words(inner_fraction)
        if self.by_event:
            rules = "the SzCORE rules" if self.decision.event_rules == "szcore" else "any overlap"
            yield f"Events were scored by {rules}."
        elif not self.cohort.continuous:
            yield "The data was clips, so false alarms could not be measured."
