"""Classification: patients against controls, or one state against another."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from sweeps.charts import Figure, Matrix, Plot, Series, Table, thinned
from sweeps.errors import Refused
from sweeps.scoring.calibration import Calibration
from sweeps.scoring.classification import operating_curve, outranked
from sweeps.scoring.intervals import Range
from sweeps.scoring.metrics import METRICS, Metric, measure, score
from sweeps.scoring.tally import Tally
from sweeps.scoring.units import Floats, Unit, Units, Vote, ballots, decide
from sweeps.tasks.base import Adjustment, Readout, Shown, Statement, Task
from sweeps.words import listed

if TYPE_CHECKING:
    import pandas as pd

FOR_A_PAPER = ("sensitivity", "specificity", "precision", "npv", "average_precision")
LOWEST_RECALL = 0.2


@dataclass(frozen=True)
class SubjectResult:
    name: str
    labels: list[str]
    predictions: int
    accuracy: float
    auroc: float
    own_probability: float
    """The mean predicted probability of the subject's true class."""


class Classify(Task):
    discrimination, within_sites = METRICS["auroc"], METRICS["within_site_auroc"]
    chance = 0.5
    outputs_in_words, curve = "probabilities", "accuracy"
    gives_probabilities = True
    report_sections: ClassVar[tuple[str, ...]] = ("subjects.html",)
    can_calibrate: ClassVar[bool] = True

    @property
    def default_metric(self) -> str:
        return "auroc"

    @property
    def measured(self) -> tuple[str, ...]:
        return "accuracy", "balanced_accuracy", "sensitivity", "specificity", "precision", "f1", "auroc"

    @property
    def estimated(self) -> tuple[str, ...]:
        return "auroc", "accuracy", "balanced_accuracy", *FOR_A_PAPER

    @property
    def leading(self) -> tuple[str, ...]:
        return "auroc", "accuracy"

    @property
    def summary(self) -> tuple[str, ...]:
        return "auroc", "sensitivity", "specificity"

    def check_decision(self) -> None:
        decision, classes = self.decision, len(self.cohort.classes)
        if decision.false_alarms_per_hour is not None and not self.by_event:
            raise Refused(
                "decision.false_alarms_per_hour: it needs events marked in continuous recordings, and a split by "
                "subject. False alarms cannot be measured on clips. Remove it."
            )
        if decision.false_alarms_per_hour is not None and not self.fits_threshold:
            raise Refused("decision.false_alarms_per_hour: it sets the threshold. Remove decision.threshold.")
        if classes > 2 and decision.threshold is not None:
            raise Refused(f"decision.threshold: it needs two classes, and there are {classes}. Remove it.")
        if decision.calibrate and (classes > 2 or not self.can_calibrate):
            raise Refused("decision.calibrate: it needs two classes, and a model that is not a screener. Remove it.")

    def threshold(self, validation: "pd.DataFrame", unit: Unit, window_seconds: float) -> float:
        """Return the best threshold. If several are equally good, return the middle one."""
        units = self.pooled(validation, unit)
        scores = np.unique(units.outputs[:, -1])
        cuts = np.append((np.append(0.0, scores[:-1]) + scores) / 2, np.nextafter(scores[-1], 2))
        cuts, merit = self._merits(cuts, units, validation, window_seconds)
        best = cuts[merit >= merit.max() - 1e-12]
        return float(best[len(best) // 2])

    def _merits(self, cuts: Floats, units: Units, windows: "pd.DataFrame", seconds: float) -> tuple[Floats, Floats]:
        """Return the thresholds that were tried, and the score of each."""
        false_share, true_share = operating_curve(units, cuts)
        return cuts, true_share - self._cost_of_false_positives() * false_share

    def _cost_of_false_positives(self) -> float:
        return 1.0

    def _merit_in_words(self) -> str:
        return "the sum of sensitivity and specificity"

    @property
    def decision_metric(self) -> str:
        return "balanced_accuracy"

    def adjustments(self) -> list[Adjustment]:
        def threshold(predictions: "pd.DataFrame", unit: Unit, seconds: float) -> dict[str, Any]:
            return {"threshold": self._threshold_at_a_site(predictions, unit, seconds)}

        def calibration(predictions: "pd.DataFrame", unit: Unit, seconds: float) -> dict[str, Any]:
            return {"calibration": Calibration.fitted(self.pooled(predictions, "window"))}

        if len(self.cohort.classes) > 2:
            return []
        return [
            Adjustment("threshold", threshold, lambda units: score(units, self.decision_metric)[0]),
            Adjustment("calibration", calibration, lambda units: -np.mean((units.outputs[:, 1] - units.label) ** 2)),
        ]

    def _threshold_at_a_site(self, predictions: "pd.DataFrame", unit: Unit, window_seconds: float) -> float:
        """Return a threshold from a fitted logistic curve, which with few subjects is more stable than the best
        observed.
        """
        return Calibration.fitted(self.pooled(predictions, unit)).balanced_cut()

    def judged_by(self, metric: Metric) -> Metric:
        """Return AUROC unless `metric` is an accuracy: F1 and similar metrics have no fixed chance level."""
        return metric if metric.name in ("accuracy", "balanced_accuracy") else self.discrimination

    def failures(self, units: Units, measured: Mapping[str, Range]) -> Iterator[str]:
        counts = np.array(confusion(units))
        missed = [
            f"{counts[at, at]} of {total} as {name}"
            for at, (name, total) in enumerate(zip(self.cohort.classes, counts.sum(axis=1), strict=True))
            if counts[at, at] < LOWEST_RECALL * total
        ]
        balanced = measured["balanced_accuracy"].value
        if missed:
            yield f"The model's decisions fail on this cohort: it correctly labels only {listed(missed)}."
        elif balanced is not None and balanced <= METRICS["balanced_accuracy"].chance_level(units):
            yield (
                f"The model's decisions fail on this cohort: its balanced accuracy of {balanced:.2f} is no better "
                "than chance."
            )

    def smallest_group(self, units: Units) -> int:
        return min(len(set(units.subject[units.label == label])) for label in range(units.outputs.shape[1]))

    def predicted(self, outputs: Floats, threshold: Floats) -> NDArray[Any]:
        return np.array(self.cohort.classes)[decide(outputs, threshold)]

    @classmethod
    def combined(cls, members: Sequence[Floats], vote: Vote) -> Floats:
        return np.asarray(np.mean([ballots(windows, vote).mean(axis=0) for windows in members], axis=0))

    @classmethod
    def statement(cls, readout: Readout, outputs: Floats, threshold: float) -> Statement:
        probabilities = dict(zip(readout.classes, outputs.tolist(), strict=True))
        return Statement(label=readout.classes[int(decide(outputs, threshold))], probabilities=probabilities)

    def contrast(self) -> tuple[Sequence[str], NDArray[np.int64]]:
        return self.cohort.classes, self.cohort.observed

    def contributions(self, intact: Floats, labels: NDArray[np.int64], outputs: Floats) -> Floats:
        """Return the proportion of the other classes' excerpts that each excerpt outranks, for its own class."""
        found = np.zeros(outputs.shape[:-1])
        for label in np.unique(labels):
            others = intact[labels != label, label]
            found[labels == label] = outranked(outputs[labels == label, ..., label], others) / len(others)
        return found

    def loss_factor(self) -> float:
        """Correct for swaps within a class, which lose nothing, while the other excerpts stay intact."""
        return len(self.cohort.classes) / (len(self.cohort.classes) - 1)

    def figures(self, shown: Shown) -> list[Figure]:
        units = f"{shown.unit}s"
        votes = self.decision.vote == "majority" and shown.unit != "window"
        return [
            Figure(
                "roc",
                self._roc(shown.units),
                f"The curve shows sensitivity and specificity over {units} at every threshold. The top left corner is "
                "a perfect classifier, and the diagonal is chance.",
                title="" if shown.units.has_positive else "ROC curves, each class against the rest",
            ),
            Figure(
                "calibration",
                self._calibration(shown.answered),
                f"Each dot is a group of {shown.answered_unit}s with similar predicted probabilities, and larger dots "
                "are larger groups. Dots on the diagonal are well calibrated. Below it, the probabilities are too "
                "high." + " Here each probability is the proportion of windows that voted for the class." * votes,
            ),
            Figure(
                "confusion",
                Matrix("Confusion matrix", self.cohort.classes, confusion(shown.units)),
                f"Each cell counts {units}, and gives their percentage of the row. Correct predictions lie on the "
                "diagonal.",
            ),
        ]

    def _roc(self, units: Units) -> Plot:
        """Plot the ROC curve of the positive class, or of each class against the rest."""
        from sklearn.metrics import auc, roc_curve

        classes, series = self.cohort.classes, []
        for style, index in enumerate([len(classes) - 1] if units.has_positive else range(len(classes))):
            if 0 < (own := units.label == index).sum() < len(own):
                false_share, true_share, _ = roc_curve(own, units.outputs[:, index])
                label = f"{classes[index]}, AUROC {auc(false_share, true_share):.3f}"
                series.append(Series(label, thinned(false_share, true_share), style))
        if units.has_positive and len(found := measure(units, ["specificity", "sensitivity"])) == 2:
            label = f"at the threshold: sensitivity {found['sensitivity']:.2f}, specificity {found['specificity']:.2f}"
            series.append(Series(label, [(1 - found["specificity"], found["sensitivity"])], 1, "rings"))
        return Plot("ROC curve", "1 \N{MINUS SIGN} specificity", "Sensitivity", series, diagonal=True)

    def _calibration(self, answered: Sequence[Units]) -> Plot:
        """Plot the calibration of the positive class, or of the most probable class."""
        series = []
        for style, (units, remark) in enumerate(zip(answered, ("", ", calibrated"), strict=False)):
            if units.has_positive:
                stated, happened = units.outputs[:, -1], units.label == len(self.cohort.classes) - 1
                label = self.cohort.classes[-1]
            else:
                stated, happened = units.outputs.max(axis=1), units.outputs.argmax(axis=1) == units.label
                label = "the most probable class"
            bins = 10 if len(stated) >= 300 else 5
            place = np.minimum((stated * bins).astype(int), bins - 1)
            groups = [place == one for one in np.unique(place)]
            points = [(float(stated[group].mean()), float(happened[group].mean())) for group in groups]
            sizes = np.array([group.sum() for group in groups])
            radii = (2.5 + 6.5 * np.sqrt(sizes / sizes.max())).round(1).tolist()
            series += [Series("", points, style, "thin"), Series(f"{label}{remark}", points, style, "dots", radii)]
        return Plot("Calibration", "Predicted probability", "Observed proportion", series, diagonal=True)

    def tables(self, units: Units) -> dict[str, Table]:
        classes = self.cohort.classes
        counts = zip(classes, confusion(units), strict=True)
        return {"confusion": Table(["True \\ decided", *classes], [[name, *row] for name, row in counts])}

    def by_subject(self, units: Units) -> list[SubjectResult]:
        """Return each subject's results for `subjects.html`, with the worst predicted first."""
        counts = Tally(units).confusion
        by_class = counts.sum(axis=2)
        own = np.bincount(units.subject, units.outputs[np.arange(len(units.label)), units.label], units.n_subjects)

        def auroc(subject: int) -> float:
            if np.count_nonzero(by_class[subject]) < 2:
                return np.nan
            return score(units.renumbered(np.array([subject])), "auroc")[0]

        subjects = [
            SubjectResult(
                name=self.cohort.subjects[at],
                labels=[self.cohort.classes[index] for index in np.flatnonzero(by_class[at])],
                predictions=int(by_class[at].sum()),
                accuracy=float(counts[at].trace() / by_class[at].sum()),
                auroc=auroc(at),
                own_probability=float(own[at] / by_class[at].sum()),
            )
            for at in np.unique(units.subject)
        ]
        return sorted(subjects, key=lambda subject: (subject.accuracy, subject.own_probability))

    def labels_in_words(self) -> str:
        cohort = self.cohort
        having = Counter(label for labels in cohort.subject_labels.values() for label in labels)
        if cohort.one_label_each:
            return ", ".join(f"{having[name]} {name}" for name in cohort.classes)
        return f"labelled {listed(name for name in cohort.labels if having[name])}"

    def decision_in_words(self, inner_fraction: float) -> Iterator[str]:
        if self.fits_threshold:
            yield (
                f"In each fold, the decision threshold was chosen to maximise {self._merit_in_words()} on "
                f"{inner_fraction:.0%} of the training {'data' if self.leaks else 'subjects'}, held out from model "
                "fitting."
            )
        elif self.decision.threshold is not None:
            yield f"The decision threshold was fixed at {self.decision.threshold}."


def confusion(units: Units) -> list[list[int]]:
    """Return the confusion matrix, with true classes in rows and predicted classes in columns."""
    return [list(map(int, row)) for row in Tally(units).confusion.sum(axis=0)]
