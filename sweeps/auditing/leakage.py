"""Check whether the sweep's split leaks subjects, and measure how much the winner would gain from a leak."""

from collections.abc import Mapping

from sweeps.auditing.control import Audited, Control, Outcome
from sweeps.checks.check import Check
from sweeps.scoring.expectation import paired

_SMALLEST_GAP = 0.1
"""The smallest gain that matters, as a fraction of the distance from chance to a perfect score."""


def leakage(audited: Audited) -> Control:
    """Compare a split by window with a split by subject.

    Features that are pooled over a recording are the same for all its windows, so a gain would be trivial. For those,
    the comparison is skipped unless the sweep itself leaks.
    """
    plan_by_subject, config, who = audited.by_subject, audited.configs[0], audited.best_in_words
    metric, smallest = plan_by_subject.task.discrimination, _SMALLEST_GAP * (1 - plan_by_subject.task.chance)
    leaks, split = audited.plan.leaks, audited.plan.spec.validation.split
    own_split = (
        "The sweep's split never puts the same subject in both the training set and the test set, so it does not leak."
    )
    if leaks:
        own_split = (
            f"The sweep's {split} split puts the same subjects in both the training set and the test set, so a model "
            "can score well by recognising them. Report only scores on unseen subjects: run the sweep with "
            "validation.split: subject."
        )
    elif plan_by_subject.pipeline(config).feature.pooled:
        return Control.settled(Check(name="leakage", flagged=False, detail=own_split))

    def judge(outcomes: Mapping[str, Outcome]) -> Check:
        leaky, unseen = outcomes["window-split"].windows, outcomes["subject-split"].windows
        test = paired(leaky, unseen, metric.name, plan_by_subject.person)
        if test.difference.value <= smallest:
            meaning = "This model gains little or nothing from a leaking split."
        elif not test.difference.low > 0:
            meaning = "With this number of subjects, the difference is not significant."
        else:
            meaning = (
                "Leakage inflates the score, so do not compare scores on unseen subjects with published scores from "
                "splits by window or by clip."
            )
        detail = (
            f"{own_split} For comparison, {who} was trained with both kinds of split. Its {metric.in_words} by window "
            f"is {test.first:.2f} when windows are split at random, which leaks subjects, and {test.second:.2f} on "
            f"unseen subjects. {meaning}"
        )
        values = {f"window_split_{metric}": test.first, f"subject_split_{metric}": test.second}
        return Check(name="leakage", flagged=leaks, detail=detail, values=values)

    leaking = plan_by_subject.with_spec(
        validation=plan_by_subject.spec.validation.model_copy(update={"split": "window"})
    )
    return Control({"subject-split": (plan_by_subject, [config]), "window-split": (leaking, [config])}, judge)
