"""A winner's estimate within each site, and within each group of a covariate."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from datamodules.cohort.covariates import SMALLEST_GROUP, Covariate
from sweeps.analysis.winner import Winner
from sweeps.ledger.plan import Plan
from sweeps.record import Record
from sweeps.scoring.expectation import expect, ranges
from sweeps.scoring.intervals import Range

_FEWEST_TO_JUDGE = 10
"""The number of subjects needed in each class. A regression needs twice as many in total."""


class Subgroup(Record):
    covariate: str
    group: str
    subjects: int
    metrics: dict[str, Range]
    """The group's scores, corrected for selection bias, with intervals over its subjects."""
    too_small: bool


def subgroups_of(winner: Winner, covariates: Sequence[Covariate]) -> list[Subgroup]:
    plan, method, units = winner.plan, winner.method, winner.method.units()
    metrics = plan.with_metric(plan.task.summary)
    found = []
    for covariate in covariates:
        for group in _in_order(covariate):
            inside = (np.array(covariate.groups) == group) & units.seen()
            scores = {}
            # A site is not personal information. For any other group this small, a score could identify its members.
            if inside.sum() >= (1 if covariate.name == "site" else SMALLEST_GROUP):
                # Bootstrap weights that were drawn for whole sites cannot be divided among a site's subjects.
                within = (
                    replace(one, units=one.units.only(inside), weights=None if plan.by_site else one.weights)
                    for one in method.candidates()
                )
                scores = ranges(expect(within, metrics, plan.person), method.inflation)
            too_small = plan.task.smallest_group(units.only(inside)) < _FEWEST_TO_JUDGE
            found.append(
                Subgroup(
                    covariate=covariate.name, group=group, subjects=inside.sum(), metrics=scores, too_small=too_small
                )
            )
    return found


def sites_of(plan: Plan) -> list[Covariate]:
    """Return the sites as a list of one covariate, or an empty list if there is only one site."""
    cohort = plan.cohort
    site = {one.recording.subject: one.recording.site or one.recording.source for one in cohort.recordings}
    if len(set(site.values())) < 2:
        return []
    return [Covariate("site", tuple(site[subject] or "not given" for subject in cohort.subjects))]


def _in_order(covariate: Covariate) -> list[str]:
    if covariate.numbers is None:
        return sorted(set(covariate.groups))
    return list(dict.fromkeys(covariate.groups[at] for at in np.argsort(covariate.numbers)))
