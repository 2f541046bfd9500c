"""Figures of the winner, from its predictions for people it never trained on."""

from dataclasses import dataclass

import numpy as np
from sklearn.metrics import auc, roc_curve

from sweeps.analysis.probabilities import as_trained_and_calibrated
from sweeps.ledger.fits import Fit
from sweeps.ledger.ledger import Ledger, Trial
from sweeps.ledger.plan import Plan
from sweeps.reporting.report.charts import Plot, Scale, Series, thinned
from sweeps.scoring.metrics import Tally, measure
from sweeps.scoring.units import Units

_MOST_FOLDS = 25


@dataclass(frozen=True)
class Subject:
    name: str
    labels: list[str]
    predictions: int
    accuracy: float
    auroc: float
    own_probability: float
    """The mean probability that it was given for its true class."""


def roc(plan: Plan, units: Units) -> Plot:
    """Of the positive class, or of each class against the rest."""
    classes, series = plan.cohort.classes, []
    for style, index in enumerate([len(classes) - 1] if units.has_positive else range(len(classes))):
        if 0 < (own := units.label == index).sum() < len(own):
            false_share, true_share, _ = roc_curve(own, units.probabilities[:, index])
            label = f"{classes[index]}, AUROC {auc(false_share, true_share):.3f}"
            series.append(Series(label, thinned(false_share, true_share), style))
    if units.has_positive and {"specificity", "sensitivity"} <= (found := measure(units)).keys():
        label = f"as decided: sensitivity {found['sensitivity']:.2f}, specificity {found['specificity']:.2f}"
        series.append(Series(label, [(1 - found["specificity"], found["sensitivity"])], 1, "rings"))
    return Plot("ROC curve", "1 \N{MINUS SIGN} specificity", "Sensitivity", series, diagonal=True)


def calibration(ledger: Ledger) -> Plot:
    """Of what `predict` answers for."""
    _, tables = as_trained_and_calibrated(ledger, ledger.winners())
    series = []
    for style, (units, remark) in enumerate(zip(tables, ("", ", calibrated"), strict=False)):
        series += _stated_against_observed(ledger.plan, units, remark, style)
    return Plot("Calibration", "Predicted probability", "Observed share", series, diagonal=True)


def _stated_against_observed(plan: Plan, units: Units, remark: str, style: int) -> list[Series]:
    """Of the positive class, or of whichever class was thought likeliest."""
    if units.has_positive:
        stated, happened = units.probabilities[:, -1], units.label == len(plan.cohort.classes) - 1
        label = plan.cohort.classes[-1]
    else:
        stated, happened = units.probabilities.max(axis=1), units.probabilities.argmax(axis=1) == units.label
        label = "the likeliest class"
    bins = 10 if len(stated) >= 300 else 5
    place = np.minimum((stated * bins).astype(int), bins - 1)
    groups = [place == one for one in np.unique(place)]
    points = [(float(stated[group].mean()), float(happened[group].mean())) for group in groups]
    sizes = np.array([group.sum() for group in groups])
    radii = (2.5 + 6.5 * np.sqrt(sizes / sizes.max())).round(1).tolist()
    return [Series("", points, style, "thin"), Series(f"{label}{remark}", points, style, "dots", radii)]


def confusion(units: Units) -> list[list[int]]:
    """(true class, decided class)."""
    return [list(map(int, row)) for row in Tally(units).confusion.sum(axis=0)]


def learning_curves(ledger: Ledger, trial: Trial) -> list[Plot]:
    """Empty for a model that is fitted in one step."""
    folds = [ledger.info(trial.key, Fit(fold)).curves for fold in ledger.folds(trial.key)[:_MOST_FOLDS]]
    plots = []
    for quantity in ("loss", "accuracy"):
        series = [
            Series(label, thinned(np.arange(len(curve)) + 1, curve), style, "thin")
            for style, (part, label) in enumerate({"train": "training", "val": "validation"}.items())
            for curves in folds
            if len(curve := curves.get(f"{part}_{quantity}", [])) > 1
        ]
        if series:
            epochs, values = np.concatenate([one.points for one in series]).T
            x = Scale.covering(1, epochs.max(), finest=1)
            y = Scale.covering(0 if quantity == "loss" else values.min(), values.max())
            plots.append(Plot(f"{quantity.capitalize()} by epoch", "Epoch", quantity.capitalize(), series, x, y))
    return plots


def by_subject(plan: Plan, units: Units) -> list[Subject]:
    """Those that the winner served worst come first."""
    confusion = Tally(units).confusion
    by_class = confusion.sum(axis=2)

    def auroc(subject: int) -> float:
        if np.count_nonzero(by_class[subject]) < 2:
            return np.nan
        return Tally(units.renumbered(np.array([subject]))).score("auroc")[0]

    own = np.bincount(units.subject, units.probabilities[np.arange(len(units.label)), units.label], units.n_subjects)
    subjects = [
        Subject(
            name=plan.cohort.subjects[at],
            labels=[plan.cohort.classes[index] for index in np.flatnonzero(by_class[at])],
            predictions=int(by_class[at].sum()),
            accuracy=float(confusion[at].trace() / by_class[at].sum()),
            auroc=auroc(at),
            own_probability=float(own[at] / by_class[at].sum()),
        )
        for at in np.unique(units.subject)
    ]
    return sorted(subjects, key=lambda subject: (subject.accuracy, subject.own_probability))
