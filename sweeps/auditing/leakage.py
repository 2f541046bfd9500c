"""How much the winner would gain from having one person on both sides of a split."""

from collections.abc import Mapping

from sweeps.auditing.control import Audited, Control, Outcome
from sweeps.checks.check import Check
from sweeps.scoring.expectation import paired
from sweeps.scoring.metrics import measure

_SMALLEST_GAP = 0.05


def leakage(audited: Audited) -> Control:
    plan_by_subject, config, who = audited.by_subject, audited.configs[0], audited.best_in_words

    def judge(outcomes: Mapping[str, Outcome]) -> Check:
        leaky, unseen = outcomes["window-split"].windows, outcomes["subject-split"].windows
        test = paired(leaky, unseen, "auroc", plan_by_subject.person)
        flagged = test.difference.value > _SMALLEST_GAP and test.difference.low > 0
        if flagged:
            meaning = (
                "The model recognises people. Quote only the figure for unseen subjects, and do not compare it with "
                "published figures from splits by window or by clip."
            )
        elif test.difference.value > _SMALLEST_GAP:
            meaning = "With so few subjects, that gap cannot be told from luck."
        else:
            meaning = "Recognising people gains this model little or nothing."
        accuracies = [measure(units, ["accuracy"])["accuracy"] for units in (leaky, unseen)]
        detail = (
            f"By window, {who}'s AUROC is {test.first:.2f} when windows are split, which leaks subjects, and "
            f"{test.second:.2f} on unseen subjects (accuracy {accuracies[0]:.0%} and {accuracies[1]:.0%}). {meaning}"
        )
        values = {"window_split_auroc": test.first, "subject_split_auroc": test.second}
        return Check(name="leakage", flagged=flagged, detail=detail, values=values)

    leaking = plan_by_subject.with_spec(
        validation=plan_by_subject.spec.validation.model_copy(update={"split": "window"})
    )
    return Control({"subject-split": (plan_by_subject, [config]), "window-split": (leaking, [config])}, judge)
