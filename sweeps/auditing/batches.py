"""The test for batch effects: train on the earlier half of the subjects and test on the later, and the reverse."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import stats

from datamodules.errors import DataError
from sweeps.auditing.control import Audited, Control, Outcome
from sweeps.checks.check import Check
from sweeps.checks.order import BATCHES
from sweeps.ledger.plan import Plan
from sweeps.scoring.expectation import difference, expect_plainly
from sweeps.scoring.intervals import Range
from sweeps.scoring.units import Units


def ordered_halves(audited: Audited) -> Control | None:
    """Compare halves in the order of recording with random halves. Returns None if the cohort does not allow it.

    Halves are used because a block in the middle of the order would have neighbours on both sides in the training set.
    """
    own, similar = audited.by_subject, audited.of_data[BATCHES]
    if not similar.checked:
        return None
    plans = {
        name: own.with_spec(validation=own.spec.validation.model_copy(update={"split": split, "folds": 2}))
        for name, split in (("ordered-halves", "order"), ("random-halves", "subject"))
    }
    try:
        for plan in plans.values():
            plan.splitter.check(inner=any(map(plan.needs_validation, audited.configs)))
    except DataError:
        return None
    metric = own.task.discrimination

    def judge(outcomes: Mapping[str, Outcome]) -> Check:
        ordered, random = (
            expect_plainly(within_folds(outcomes[name].units, plan), metric.name, own.person)
            for name, plan in plans.items()
        )
        if not np.isfinite([ordered.value, random.value]).all():
            return similar
        gap = Range.of(difference(ordered, random).difference)
        detail = (
            f"{similar.detail} As a test of the effect, the winner was trained on the earlier half of the subjects "
            f"and tested on the later half, and the reverse. Its {metric.in_words} was {ordered.value:.2f}, compared "
            f"with {random.value:.2f} for random halves, a difference of {gap.text('+.2f')}."
        )
        if similar.flagged and ordered.value < random.value:
            later = Range.of(ordered.at_least_chance().interval())
            detail += f" On subjects who are recorded later, expect about {later.text('.2f')}."
            detail += (
                " Part of the drop from the estimate comes from training on only half the subjects. With strong batch "
                "effects, even this figure can be too high."
            )
        elif similar.flagged:
            detail += " Within this cohort, the order of recording therefore does not lower the winner's score."
        values = {f"ordered_{metric}": ordered.value, f"random_{metric}": random.value}
        return similar.model_copy(update={"detail": detail, "values": similar.values | values})

    return Control({name: (plan, audited.configs) for name, plan in plans.items()}, judge)


def within_folds(units: Units, plan: Plan) -> Units:
    """Rank the outputs within each fold or, for a regression, centre them.

    Each half's model has its own offset, which must not lower the score when the halves are pooled.
    """
    outputs, subjects = units.outputs.copy(), np.array(plan.cohort.subjects)[units.subject]
    for fold in range(plan.splitter.count()):
        if (rows := np.isin(subjects, plan.tested[fold])).any():
            own = outputs[rows]
            if plan.cohort.classes:
                outputs[rows] = (stats.rankdata(own, axis=0) - 0.5) / len(own)
            else:
                outputs[rows] = own - own.mean()
    return replace(units, outputs=outputs)
