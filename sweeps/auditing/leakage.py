"""How much the winner would gain from having one person on both sides of a split."""

from collections.abc import Mapping

from sweeps.auditing.control import Audited, Control, Outcome
from sweeps.checks.check import Check
from sweeps.scoring.expectation import paired

_SMALLEST_GAP = 0.1
"""As a share of the way from chance to a perfect score."""


def leakage(audited: Audited) -> Control:
    plan_by_subject, config, who = audited.by_subject, audited.configs[0], audited.best_in_words
    metric, smallest = plan_by_subject.task.discrimination, _SMALLEST_GAP * (1 - plan_by_subject.task.chance)

    def judge(outcomes: Mapping[str, Outcome]) -> Check:
        leaky, unseen = outcomes["window-split"].windows, outcomes["subject-split"].windows
        test = paired(leaky, unseen, metric.name, plan_by_subject.person)
        flagged = test.difference.value > smallest and test.difference.low > 0
        if flagged:
            meaning = (
                "The model recognises people. Quote only the figure for unseen subjects, and do not compare it with "
                "published figures from splits by window or by clip."
            )
        elif test.difference.value > smallest:
            meaning = "With so few subjects, that gap cannot be told from luck."
        else:
            meaning = "Recognising people gains this model little or nothing."
        detail = (
            f"By window, {who}'s {metric.in_words} is {test.first:.2f} when windows are split, which leaks subjects, "
            f"and {test.second:.2f} on unseen subjects. {meaning}"
        )
        values = {f"window_split_{metric}": test.first, f"subject_split_{metric}": test.second}
        return Check(name="leakage", flagged=flagged, detail=detail, values=values)

    leaking = plan_by_subject.with_spec(
        validation=plan_by_subject.spec.validation.model_copy(update={"split": "window"})
    )
    return Control({"subject-split": (plan_by_subject, [config]), "window-split": (leaking, [config])}, judge)
