"""The permutation control: trained on shuffled labels, the winner must score at chance."""

from collections.abc import Mapping

import numpy as np

from datamodules.cohort.cohort import CheckedRecording, Cohort
from datamodules.cohort.targets import TARGETS
from datamodules.records import Event
from sweeps.auditing.control import Audited, Control, Outcome
from sweeps.checks.check import Check
from sweeps.scoring.expectation import expect_plainly
from sweeps.scoring.intervals import CROSS_VALIDATED
from sweeps.words import count, upper_first

_STANDARD_ERRORS = 3.0
_SMALLEST_EXCESS = 0.1
"""The smallest excess over chance that is flagged, as a fraction of the distance from chance to a perfect score."""


def permutation(audited: Audited) -> Control:
    plan, shuffles, metric = audited.plan, audited.permutations, audited.plan.task.discrimination

    def judge(outcomes: Mapping[str, Outcome]) -> Check:
        spreads = [expect_plainly(outcome.units, metric.name, plan.person).spread for outcome in outcomes.values()]
        mean, variance = np.mean([(one.score, one.variance) for one in spreads], axis=0).tolist()
        if not np.isfinite(mean):
            return Check.impossible(
                "permutation", f"the {metric.in_words} cannot be computed with the shuffled labels."
            )
        error, chance = float(np.sqrt(CROSS_VALIDATED * variance / shuffles)), plan.task.chance
        smallest = _SMALLEST_EXCESS * (1 - chance)
        flagged = mean - chance > max(_STANDARD_ERRORS * error, smallest)
        how = "shuffled between subjects" if plan.cohort.one_label_each else "shuffled or shifted in time"
        if flagged:
            meaning = (
                "That is significantly above chance, although shuffled labels carry no information. The model scores "
                "by recognising subjects or recordings, so its real score is inflated too. Check that "
                "validation.split is subject, and that no subject appears under two ids."
            )
        elif mean - chance > smallest:
            meaning = (
                f"That is above chance, but not significantly (standard error {error:.2f}). Raise --permutations for "
                "a clearer answer."
            )
        else:
            meaning = (
                "That is close to or below chance, as it should be, so the training and scoring procedure does not "
                "produce a good score by itself."
            )
        detail = (
            f"{upper_first(audited.best_in_words)} was trained again with the labels {how}. Its mean "
            f"{metric.in_words} over {count(shuffles, 'shuffle')} is {mean:.2f}, where chance is {chance:g}. {meaning}"
        )
        return Check(name="permutation", flagged=flagged, detail=detail, values={metric.name: mean})

    cohorts = (shuffled(plan.cohort, np.random.default_rng([plan.spec.seed, at])) for at in range(shuffles))
    plans = {f"permutation-{at}": plan.changed(cohort=cohort) for at, cohort in enumerate(cohorts)}
    return Control({name: (one, audited.configs[:1]) for name, one in plans.items()}, judge)


def shuffled(cohort: Cohort, generator: np.random.Generator) -> Cohort:
    """Return the cohort with its labels shuffled between people.

    Where a person has several labels, they are shuffled between that person's recordings, and events are shifted in
    time.
    """
    recordings, labels = cohort.recordings, [checked.recording.label for checked in cohort.recordings]
    own = {checked.person: cohort.subject_labels[checked.recording.subject] for checked in recordings}
    people = [person for person, has in own.items() if len(has) == 1 and TARGETS[cohort.task].describe_recordings]
    given = dict(zip(people, (own[people[at]][0] for at in generator.permutation(len(people))), strict=True))
    for subject in cohort.subjects:
        places = [at for at, checked in enumerate(recordings) if checked.recording.subject == subject]
        for at, other in zip(places, generator.permutation(places), strict=True):
            labels[at] = recordings[other].recording.label
    changes: list[dict[str, object]] = [
        {"label": given[checked.person], "events": None}
        if checked.person in given
        else {"label": label, "events": _rotated(checked, generator.uniform(0.2, 0.8))}
        for checked, label in zip(recordings, labels, strict=True)
    ]
    moved = [
        checked.model_copy(update={"recording": checked.recording.model_copy(update=change)})
        for checked, change in zip(recordings, changes, strict=True)
    ]
    return cohort.with_recordings(moved)


def _rotated(checked: CheckedRecording, share: float) -> tuple[Event, ...] | None:
    """Shift the events circularly by this fraction of the recording: what passes the end wraps round to the start."""
    if checked.recording.events is None:
        return None
    begin, end = checked.recording.start_seconds, checked.stop_seconds
    shifts = share * (end - begin), (share - 1) * (end - begin)
    pieces = [
        (max(begin, event.start_seconds + shift), min(end, event.stop_seconds + shift), event.label)
        for event in checked.recording.events
        for shift in shifts
    ]
    return tuple(Event(start_seconds=a, stop_seconds=b, label=label) for a, b, label in sorted(pieces) if a < b)
