"""What to expect of a winner within each site, and within each group of a covariate."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from datamodules.cohort.covariates import SMALLEST_GROUP, Covariate
from sweeps.analysis.estimates import INFLATION, Range, fairest_units, race_of
from sweeps.ledger.ledger import Ledger
from sweeps.record import Record
from sweeps.scoring.events import OF_A_DETECTOR
from sweeps.scoring.expectation import Contender, expect
from sweeps.scoring.units import Units

_METRICS = ("auroc", "sensitivity", "specificity")
_FEWEST_TO_JUDGE = 10
"""People of each class."""


class Subgroup(Record):
    covariate: str
    group: str
    subjects: int
    metrics: dict[str, Range]
    """With the luck of picking the winner taken off, and intervals over the group's people."""
    too_small: bool


def subgroups_of(ledger: Ledger, covariates: Sequence[Covariate]) -> list[Subgroup]:
    plan = ledger.plan
    method, units = fairest_units(ledger)
    race = race_of(ledger) if covariates and method == "bootstrap" else None
    metrics = list(dict.fromkeys([plan.metric, *(OF_A_DETECTOR if plan.by_event else _METRICS)]))
    found = []
    for covariate in covariates:
        for group in _in_order(covariate):
            inside = (np.array(covariate.groups) == group) & units.seen()
            ranges = {}
            # A site is no trait. For any other group this small, a score would tell whose trait it is.
            if inside.sum() >= (1 if covariate.name == "site" else SMALLEST_GROUP):
                contenders = race.contenders(len(ledger.winners())) if race else [Contender(units)]
                # Luck that was drawn by site cannot be shared out among a site's people.
                within = (
                    replace(one, units=one.units.only(inside), luck=None if plan.by_site else one.luck)
                    for one in contenders
                )
                expected = expect(within, metrics, plan.person)
                ranges = {name: Range.of(one.interval(INFLATION[method])) for name, one in expected.items()}
            too_small = _fewest_of_a_class(units.only(inside)) < _FEWEST_TO_JUDGE
            found.append(
                Subgroup(
                    covariate=covariate.name, group=group, subjects=inside.sum(), metrics=ranges, too_small=too_small
                )
            )
    return found


def sites_of(ledger: Ledger) -> list[Covariate]:
    """The sites as a covariate, where there are several."""
    cohort = ledger.plan.cohort
    site = {one.recording.subject: one.recording.site or one.recording.source for one in cohort.recordings}
    if len(set(site.values())) < 2:
        return []
    return [Covariate("site", tuple(site[subject] or "not given" for subject in cohort.subjects))]


def _in_order(covariate: Covariate) -> list[str]:
    if covariate.numbers is None:
        return sorted(set(covariate.groups))
    return list(dict.fromkeys(covariate.groups[at] for at in np.argsort(covariate.numbers)))


def _fewest_of_a_class(units: Units) -> int:
    return min(len(set(units.subject[units.label == label])) for label in range(units.probabilities.shape[1]))
