"""The tables that a paper needs. The page shows them, and each is also a CSV file."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from datamodules.cohort.covariates import SMALLEST_GROUP, Covariate, covariates_of
from sweeps.analysis.probabilities import Probabilities
from sweeps.analysis.results import Conclusion
from sweeps.analysis.subgroups import sites_of, subgroups_of
from sweeps.analysis.winner import Winner
from sweeps.charts import Cell, Table
from sweeps.ledger.fits import Fit
from sweeps.ledger.plan import Plan
from sweeps.scoring.metrics import in_words, measure
from sweeps.words import upper_first


def tables_of(conclusion: Conclusion) -> dict[str, Table]:
    """The tables by the names of their files. A sweep without a winner has none."""
    if (winner := conclusion.winner) is None:
        return {}
    plan = winner.plan
    named = [one for one in covariates_of(plan.cohort, plan.data.covariates) if one.name != "site"]
    covariates = [*named, *sites_of(plan)]
    estimates: list[list[Cell]] = [[_heading(name), found] for name, found in winner.estimate.metrics.items()]
    tables = {
        "cohort": _cohort(plan, covariates),
        "estimates": Table(["Metric", "Expected"], estimates),
        "folds": _folds(winner),
        **plan.task.tables(winner.method.units()),
    }
    if conclusion.results.probabilities:
        tables["probabilities"] = _probabilities(conclusion.results.probabilities)
    if covariates:
        tables["subgroups"] = _subgroups(winner, covariates)
    return tables


def _heading(metric: str) -> str:
    return upper_first(in_words(metric))


def _cohort(plan: Plan, covariates: Sequence[Covariate]) -> Table:
    """The table has a column for all subjects and, if each subject has one label, for each class."""
    cohort = plan.cohort
    columns = {"All": np.ones(len(cohort.subjects), bool)}
    if cohort.one_label_each:
        for name in cohort.classes:
            columns[name] = np.array([name in cohort.subject_labels[subject] for subject in cohort.subjects])
    recordings, minutes = np.zeros(len(cohort.subjects), int), np.zeros(len(cohort.subjects))
    number = {subject: at for at, subject in enumerate(cohort.subjects)}
    for checked in cohort.recordings:
        recordings[number[checked.recording.subject]] += 1
        minutes[number[checked.recording.subject]] += checked.seconds / 60
    rows: list[list[Cell]] = [
        ["Subjects", *(int(inside.sum()) for inside in columns.values())],
        ["Recordings", *(int(recordings[inside].sum()) for inside in columns.values())],
        ["Minutes per subject, mean (SD)", *(_mean_and_deviation(minutes[inside]) for inside in columns.values())],
    ]
    if not cohort.classes:
        labels = np.array([np.mean([float(label) for label in own]) for own in cohort.subject_labels.values()])
        rows.append(["Label, mean (SD)", _mean_and_deviation(labels)])
    for covariate in covariates:
        if covariate.numbers is None or covariate.is_ranked:
            groups = np.array(covariate.groups)
            for group, _ in Counter(covariate.groups).most_common():
                shares = (_count_and_share(groups[inside] == group) for inside in columns.values())
                rows.append([f"{covariate.name}: {group}", *shares])
            continue
        numbers = np.array(covariate.numbers)
        means = (_mean_and_deviation(numbers[inside]) for inside in columns.values())
        rows.append([f"{covariate.name}, mean (SD)", *means])
        if np.isnan(numbers).any():
            lacking = (_count_and_share(np.isnan(numbers[inside])) for inside in columns.values())
            rows.append([f"{covariate.name}: not given", *lacking])
    return Table(["", *columns], rows)


def _mean_and_deviation(values: np.ndarray) -> str | None:
    known = values[~np.isnan(values)]
    return f"{known.mean():.3g} ({known.std(ddof=1).round(9):.2g})" if len(known) >= SMALLEST_GROUP else None


def _count_and_share(has: np.ndarray) -> str | None:
    return f"{has.sum()} ({has.mean():.0%})" if len(has) >= SMALLEST_GROUP else None


def _probabilities(found: Probabilities) -> Table:
    columns = {"As trained": found.as_trained}
    if found.calibrated:
        columns["Calibrated, cross-fitted"] = found.calibrated
    rows: list[list[Cell]] = [[_heading(name), *(one[name] for one in columns.values())] for name in found.as_trained]
    return Table([f"By {found.unit}", *columns], rows)


def _folds(winner: Winner) -> Table:
    plan = winner.plan
    metrics, rows = plan.with_metric(plan.task.summary), []
    for fold in range(plan.splitter.count()):
        units = winner.units([Fit(fold)])
        scores = measure(units, metrics)
        row: list[Cell] = [str(fold), int(units.seen().sum()), *map(scores.get, metrics)]
        rows.append(row)
    return Table(["Fold", "Subjects tested", *map(_heading, metrics)], rows)


def _subgroups(winner: Winner, covariates: Sequence[Covariate]) -> Table:
    groups = subgroups_of(winner, covariates)
    metrics = list(dict.fromkeys(name for group in groups for name in group.metrics))
    rows: list[list[Cell]] = [
        [
            f"{group.covariate}: {group.group}",
            group.subjects,
            *map(group.metrics.get, metrics),
            "too small to judge" if group.too_small else "",
        ]
        for group in groups
    ]
    return Table(["Group", "Subjects", *map(_heading, metrics), ""], rows)
