"""Predict a number, such as age or a symptom score."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sweeps.charts import Cell, Figure, Plot, Scale, Series, Table
from sweeps.errors import Refused
from sweeps.scoring.intervals import CROSS_VALIDATED_ERRORS, Range
from sweeps.scoring.metrics import METRICS, Metric, chance_levels, measure, score
from sweeps.scoring.regression import interval_margin
from sweeps.scoring.tally import People
from sweeps.scoring.units import Floats, Unit, Units, Vote
from sweeps.tasks.base import Adjustment, Decision, Readout, Shown, Statement, Task
from sweeps.words import upper_first

if TYPE_CHECKING:
    import pandas as pd

INTERVAL_LEVEL = 0.9
_ERRORS = ("mae", "rmse")
_MOST_DOTS = 2000


@dataclass(frozen=True)
class _SubjectError:
    name: str
    observed: float
    predicted: float


class Regress(Task):
    discrimination, within_sites = METRICS["pearson"], METRICS["within_site_r2"]
    chance, inflation = 0.0, CROSS_VALIDATED_ERRORS
    outputs_in_words, curve = "predicted values", "mae"
    report_sections = ("errors.html",)

    @property
    def default_metric(self) -> str:
        return "r2"

    @property
    def measured(self) -> tuple[str, ...]:
        return "r2", *_ERRORS, "pearson", "spearman"

    @property
    def estimated(self) -> tuple[str, ...]:
        return self.measured

    @property
    def leading(self) -> tuple[str, ...]:
        return "r2", "mae", "pearson"

    def check_decision(self) -> None:
        for name, value in self.decision:
            if value != getattr(Decision(), name):
                raise Refused(
                    f"decision.{name}: a regression predicts a number, so this setting does not apply. Remove it."
                )

    def judged_by(self, metric: Metric) -> Metric:
        """Return R². A model can correlate with the label and still be less accurate than the mean; R² detects both."""
        return METRICS["r2"]

    def failures(self, units: Units, measured: Mapping[str, Range]) -> Iterator[str]:
        if (r2 := measured["r2"].value) is not None and r2 <= 0:
            yield (
                f"The model's predictions fail on this cohort: its R² is {r2:.2f}, so predicting the cohort's mean "
                "for everyone would be at least as accurate."
            )

    def smallest_group(self, units: Units) -> int:
        return int(units.seen().sum()) // 2

    def baseline(self, subjects: Collection[str]) -> float:
        labels = self.cohort.subject_labels
        return float(np.mean([np.mean([float(label) for label in labels[subject]]) for subject in subjects]))

    def readout(self, answered: Units, person: People) -> dict[str, Any]:
        people = len(set(np.asarray(person)[answered.subject]))
        margin = interval_margin(answered, people, INTERVAL_LEVEL)
        return {"margin": margin, "baseline": self.baseline(self.cohort.subjects)}

    @property
    def decision_metric(self) -> str:
        return "r2"

    def adjustments(self) -> list[Adjustment]:
        def offset(predictions: "pd.DataFrame", unit: Unit, seconds: float) -> dict[str, Any]:
            units = self.pooled(predictions, unit)
            return {"offset": float(np.mean(units.label - units.outputs[:, 0]))}

        return [Adjustment("offset", offset, lambda units: score(units, self.decision_metric)[0])]

    def notes(self, units: Units, expected: Mapping[str, Range]) -> Iterator[str]:
        if expected.get("mae") and (error := expected["mae"].value) is not None:
            of_the_mean = METRICS["mae"].chance_level(units)
            yield (
                f"Expect a mean absolute error of {error:.3g}. For comparison, always predicting the training mean "
                f"gives {of_the_mean:.3g}."
            )

    def predicted(self, outputs: Floats, threshold: Floats) -> NDArray[Any]:
        return outputs[:, 0]

    @classmethod
    def combined(cls, members: Sequence[Floats], vote: Vote) -> Floats:
        return np.asarray(np.mean([windows.mean(axis=0) for windows in members], axis=0))

    @classmethod
    def statement(cls, readout: Readout, outputs: Floats, threshold: float) -> Statement:
        assert readout.margin is not None
        value = float(outputs[0])
        return Statement(value=value, low=value - readout.margin, high=value + readout.margin)

    def contributions(self, intact: Floats, labels: NDArray[np.int64], outputs: Floats) -> Floats:
        """Return each excerpt's term of the Pearson correlation, on the scale of the intact predictions."""
        observed, groups = self.cohort.observed[labels], self.contrast()[1][labels]
        sizes = np.bincount(groups)
        # The caller weights the groups equally. This factor cancels that, so that each excerpt counts the same.
        terms = (observed - observed.mean()) / observed.std() * (np.count_nonzero(sizes) * sizes / sizes.sum())[groups]
        predicted = (outputs[..., 0] - intact.mean()) / (intact.std() or 1.0)
        return np.asarray((predicted.T * terms).T)

    def contrast(self) -> tuple[Sequence[str], NDArray[np.int64]]:
        values = self.cohort.observed
        labels = [float(own[0]) for own in self.cohort.subject_labels.values()]
        cut = min(np.quantile(labels, 0.5, method="lower"), values[-2])
        return (f"up to {cut:.4g}", f"over {cut:.4g}"), (values > cut).astype(np.int64)

    def figures(self, shown: Shown) -> list[Figure]:
        units = shown.units
        kept = slice(None, None, 1 + len(units.label) // _MOST_DOTS)
        observed, predicted = units.label[kept], units.outputs[kept, 0]
        both = Scale.covering(min(observed.min(), predicted.min()), max(observed.max(), predicted.max()), finest=1e-30)
        residuals = predicted - observed
        widest = float(np.abs(residuals).max())
        zero = Series("", [(both.low, 0.0), (both.high, 0.0)], 5, "thin")
        against = Plot("Predicted against observed", "Observed", "Predicted", [_dots(observed, predicted)], both, both)
        of_residuals = Plot(
            "Residuals",
            "Observed",
            "Predicted \N{MINUS SIGN} observed",
            [zero, _dots(observed, residuals)],
            both,
            Scale.covering(-widest, widest, finest=1e-30),
        )
        return [
            Figure(
                "predicted",
                replace(against, diagonal=True),
                f"Each dot is a {shown.unit}. Perfect predictions would lie on the diagonal, and predictions of the "
                "mean on a horizontal line.",
                below=self.tables(units)["errors"],
            ),
            Figure(
                "residuals",
                of_residuals,
                "A model that explains only part of the variance predicts low values too high and high values too "
                "low, so the dots fall from left to right. Allow for that before you analyse the residuals, such as a "
                "brain-age gap.",
            ),
        ]

    def tables(self, units: Units) -> dict[str, Table]:
        own, of_the_mean = measure(units, _ERRORS), chance_levels(units, _ERRORS)
        rows: list[list[Cell]] = [[upper_first(METRICS[name].in_words), own[name], of_the_mean[name]] for name in own]
        return {"errors": Table(["Error", "The winner", "The training mean"], rows)}

    def by_subject(self, units: Units) -> list[_SubjectError]:
        """Return each subject's error for `errors.html`, with the largest first."""
        counts = np.bincount(units.subject)
        observed, predicted = (np.bincount(units.subject, values) for values in (units.label, units.outputs[:, 0]))
        found = [
            _SubjectError(self.cohort.subjects[at], observed[at] / counts[at], predicted[at] / counts[at])
            for at in np.flatnonzero(counts)
        ]
        return sorted(found, key=lambda subject: -abs(subject.predicted - subject.observed))

    def labels_in_words(self) -> str:
        values = [np.mean([float(label) for label in own]) for own in self.cohort.subject_labels.values()]
        spread = f"mean {np.mean(values):.4g}, SD {np.std(values, ddof=1):.3g}"
        return f"labels from {min(values):.4g} to {max(values):.4g}, {spread}"

    def decision_in_words(self, inner_fraction: float) -> Iterator[str]:
        yield "The label was standardised on the training data of each fold, and errors are in its own units."


def _dots(x: Floats, y: Floats) -> Series:
    return Series("", list(zip(x.tolist(), y.tolist(), strict=True)), 0, "dots", [3.0] * len(x))
