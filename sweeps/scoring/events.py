"""From windows to alarms, and from alarms to events found and missed."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring

from datamodules.cohort.cohort import Cohort
from sweeps.scoring.units import Floats, decide

Interval = tuple[float, float]
Rules = Literal["szcore", "overlap"]
_RULES = {
    "szcore": EventScoring.Parameters(),
    "overlap": EventScoring.Parameters(
        toleranceStart=0, toleranceEnd=0, maxEventDuration=np.inf, minDurationBetweenEvents=0
    ),
}
_HZ = 10  # The rate at which timescoring works.


def merged(intervals: Sequence[Interval]) -> list[Interval]:
    """Join those that touch or overlap."""
    joined: list[Interval] = []
    for start, stop in sorted(intervals):
        if joined and start <= joined[-1][1] + 1e-6:
            joined[-1] = (joined[-1][0], max(stop, joined[-1][1]))
        else:
            joined.append((start, stop))
    return joined


def alarms(starts: NDArray[Any], raised: NDArray[Any], seconds: float) -> list[Interval]:
    return merged([(start, start + seconds) for start in starts[raised.astype(bool)].tolist()])


def count_recording(
    marked: Sequence[Interval], starts: NDArray[Any], raised: NDArray[Any], seconds: float, end: float, rules: Rules
) -> Floats:
    """Events found, events marked, false alarms, hours scored, and the sum of the delays."""
    hours = sum(stop - start for start, stop in alarms(starts, np.ones(len(starts)), seconds)) / 3600
    if not marked and not raised.any():
        return np.array([0, 0, 0, hours, 0.0])
    samples, rule = round(end * _HZ) + 1, _RULES[rules]
    reference = Annotation(merged(marked), _HZ, samples)
    scoring = EventScoring(reference, Annotation(alarms(starts, raised, seconds), _HZ, samples), rule)
    # A window's alarm is known only once the window has ended.
    known_at, delay = np.sort(starts[raised.astype(bool)]) + seconds, 0.0
    for onset, offset in scoring.ref.events:
        near = known_at[(known_at > onset - rule.toleranceStart) & (known_at - seconds < offset + rule.toleranceEnd)]
        delay += near[0] - onset if len(near) else 0.0
    return np.array([scoring.tp, scoring.refTrue, scoring.fp, hours, delay])


def count_events(predictions: pd.DataFrame, cohort: Cohort, seconds: float, rules: Rules) -> Floats:
    """The counts of `count_recording` for each subject of the cohort."""
    counts = np.zeros((len(cohort.subjects), 5))
    probabilities = predictions[[f"p_{name}" for name in cohort.classes]].to_numpy(np.float64)
    raised = decide(probabilities, predictions["threshold"].to_numpy())
    starts = predictions["start_seconds"].to_numpy()
    for (_, subject), rows in predictions.groupby(["repeat", "subject"]).indices.items():
        names = predictions["recording"].iloc[rows].to_numpy()
        # A recording whose windows were all dropped still has its events, and they count as missed.
        for checked in (checked for checked in cohort.recordings if checked.recording.subject == subject):
            own, recording = rows[names == checked.id], checked.recording
            marked = [
                (max(event.start_seconds, recording.start_seconds), min(event.stop_seconds, checked.stop_seconds))
                for event in recording.events or ()
                if event.label == cohort.positive
            ]
            inside = [(start, stop) for start, stop in marked if start < stop]
            found = count_recording(inside, starts[own], raised[own], seconds, checked.stop_seconds, rules)
            counts[cohort.subjects.index(subject)] += found
    return counts
