"""Join positive windows into alarms, and count the events that the alarms detect and miss."""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring

from datamodules.cohort.cohort import CheckedRecording, Cohort
from sweeps.scoring.units import Floats, decide, ratio

if TYPE_CHECKING:
    import pandas as pd

Period = tuple[float, float]
Rules = Literal["szcore", "overlap"]
_RULES = {
    "szcore": EventScoring.Parameters(),
    "overlap": EventScoring.Parameters(
        toleranceStart=0, toleranceEnd=0, maxEventDuration=np.inf, minDurationBetweenEvents=0
    ),
}
_HZ = 10  # The rate at which timescoring works.

COUNTS = ("found", "marked", "false", "hours", "delay", "alarm_hours", "alarms", "reach_hours")
"""The counts kept.

`delay` is a sum in seconds, and `reach_hours` is the time in which an alarm would detect an event.
"""


def merged(intervals: Sequence[Period]) -> list[Period]:
    """Join the intervals that touch or overlap."""
    joined: list[Period] = []
    for start, stop in sorted(intervals):
        if joined and start <= joined[-1][1] + 1e-6:
            joined[-1] = (joined[-1][0], max(stop, joined[-1][1]))
        else:
            joined.append((start, stop))
    return joined


def alarms(starts: NDArray[Any], raised: NDArray[Any], seconds: float) -> list[Period]:
    """Return the alarms: the positive (`raised`) windows, joined where they touch or overlap."""
    begins = np.sort(starts[raised.astype(bool)])
    if not len(begins):
        return []
    last = np.flatnonzero(begins[1:] > begins[:-1] + seconds + 1e-6)
    onsets, offsets = begins[np.append(0, last + 1)], begins[np.append(last, -1)] + seconds
    return list(zip(onsets.tolist(), offsets.tolist(), strict=True))


def count_recording(
    marked: Sequence[Period], starts: NDArray[Any], raised: NDArray[Any], seconds: float, end: float, rules: Rules
) -> Floats:
    """Return the `COUNTS` of one recording."""
    hours = _hours(alarms(starts, np.ones(len(starts)), seconds))
    sounding = alarms(starts, raised, seconds)
    if not marked and not sounding:
        return np.array([0, 0, 0, hours, 0, 0, 0, 0.0])
    samples, rule = round(end * _HZ) + 1, _RULES[rules]
    scoring = EventScoring(Annotation(merged(marked), _HZ, samples), Annotation(sounding, _HZ, samples), rule)
    reaches = [(onset - rule.toleranceStart, offset + rule.toleranceEnd) for onset, offset in scoring.ref.events]
    # A window's alarm is known only once the window has ended.
    known_at, delay = np.sort(starts[raised.astype(bool)]) + seconds, 0.0
    for (onset, _), (earliest, latest) in zip(scoring.ref.events, reaches, strict=True):
        near = known_at[(known_at > earliest) & (known_at - seconds < latest)]
        delay += near[0] - onset if len(near) else 0.0
    found = [scoring.tp, scoring.refTrue, scoring.fp]
    return np.array([*found, hours, delay, _hours(sounding), len(sounding), _hours(reaches)])


def _hours(intervals: Sequence[Period]) -> float:
    return sum(stop - start for start, stop in intervals) / 3600


class EventCounter:
    """Counts a table of predictions against the cohort's events, at any threshold."""

    def __init__(
        self, predictions: "pd.DataFrame", cohort: Cohort, seconds: float, rules: Rules, tested: Collection[str] = ()
    ) -> None:
        """The events of a recording without windows count as missed. So do those of a `tested` subject without any."""
        self._cohort, self._seconds, self._rules = cohort, seconds, rules
        self._probabilities = predictions[list(cohort.output_columns)].to_numpy(np.float64)
        self._starts = predictions["start_seconds"].to_numpy()
        rows = predictions.groupby(["repeat", "recording"]).indices
        subject_of = {checked.id: checked.recording.subject for checked in cohort.recordings}
        repeats: dict[str, set[int]] = {subject: set() for subject in tested}
        for repeat, name in rows:
            repeats.setdefault(subject_of[name], set()).add(repeat)
        # Each repeat scores the same hours again, so the repeats are averaged.
        self._parts: list[tuple[CheckedRecording, NDArray[np.int64], float]] = []
        for checked in cohort.recordings:
            if checked.recording.subject in repeats:
                own = repeats[checked.recording.subject] or {0}
                for repeat in sorted(own):
                    self._parts.append((checked, rows.get((repeat, checked.id), np.zeros(0, np.int64)), 1 / len(own)))

    def count(self, threshold: NDArray[Any] | float) -> Floats:
        """Return the `COUNTS` of each subject of the cohort, at this threshold."""
        subjects, raised = self._cohort.subjects, decide(self._probabilities, threshold)
        counts = np.zeros((len(subjects), len(COUNTS)))
        for checked, rows, weight in self._parts:
            marked = _marked(checked, self._cohort.positive)
            found = count_recording(
                marked, self._starts[rows], raised[rows], self._seconds, checked.stop_seconds, self._rules
            )
            counts[subjects.index(checked.recording.subject)] += weight * found
        return counts.round(9)


def _marked(checked: CheckedRecording, label: str | None) -> list[Period]:
    recording = checked.recording
    marked = [
        (max(event.start_seconds, recording.start_seconds), min(event.stop_seconds, checked.stop_seconds))
        for event in recording.events or ()
        if event.label == label
    ]
    return [(start, stop) for start, stop in marked if start < stop]


def named(counts: Floats) -> dict[str, Floats]:
    return dict(zip(COUNTS, np.moveaxis(counts, -1, 0), strict=True))


def event_terms(metric: str, counts: Floats) -> tuple[Floats, Floats]:
    """Return the metric's numerator and denominator."""
    of = named(counts)
    return {
        "event_f1": (2 * of["found"], of["found"] + of["marked"] + of["false"]),
        "event_sensitivity": (of["found"], of["marked"]),
        "event_precision": (of["found"], of["found"] + of["false"]),
        "false_alarms_per_hour": (of["false"], of["hours"]),
        "alarm_share": (of["alarm_hours"], of["hours"]),
        "delay_seconds": (of["delay"], of["found"]),
    }[metric]


def event_metric(metric: str, counts: Floats) -> Floats:
    return ratio(*event_terms(metric, counts))


def chance_sensitivity(counts: Floats) -> float:
    """Return the proportion of events that each subject's alarms would detect if they sounded at random times.

    Alarm onsets are modelled as a Poisson process. An event is missed if no alarm is sounding when its tolerance window
    starts, and none starts before that window ends.
    """
    everyone = named(counts)
    of = named(counts[(everyone["marked"] > 0) & (everyone["hours"] > 0)])
    silent_hours = (of["hours"] - of["alarm_hours"]).clip(1e-9)
    starting = of["alarms"] / silent_hours * of["reach_hours"] / of["marked"]
    missed = silent_hours / of["hours"] * np.exp(-starting)
    return float(ratio(of["marked"] @ (1 - missed), everyone["marked"].sum()))
