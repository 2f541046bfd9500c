"""Calibrate the probabilities of two classes by Platt scaling (Platt, 1999)."""

from dataclasses import replace
from typing import Self

import numpy as np
import scipy

from datamodules.records import Frozen
from sweeps.scoring.reliability import logistic_fit, logit_of
from sweeps.scoring.tally import People
from sweeps.scoring.units import Floats, Units

_FLATTEST = 1e-3
"""The smallest slope allowed.

Zero or less would erase or reverse the order of the predictions, and so the decisions.
"""
_PARTS = 10


class Calibration(Frozen):
    slope: float
    intercept: float
    prevalence: float
    """The positive class's share of the predictions that it was fitted on."""

    @classmethod
    def fitted(cls, units: Units) -> Self:
        positive, logit = units.label == 1, logit_of(units.outputs[:, 1])
        cases, others = (count / units.repeats for count in (positive.sum(), (~positive).sum()))
        # Platt's targets stop short of 0 and 1, which keeps the slope finite where the classes do not overlap.
        targets = np.where(positive, (cases + 1) / (cases + 2), 1 / (others + 2))
        ones = np.ones((len(logit), 1))
        intercept, slope = logistic_fit(np.column_stack([ones, logit]), 0.0, targets)
        if slope < _FLATTEST:
            slope, (intercept,) = _FLATTEST, logistic_fit(ones, _FLATTEST * logit, targets)
        return cls(slope=slope, intercept=intercept, prevalence=positive.mean())

    def of_positive(self, probability: Floats) -> Floats:
        return np.asarray(scipy.special.expit(self.intercept + self.slope * logit_of(probability)))

    def balanced_cut(self) -> float:
        """Return the uncalibrated probability that maps to the prevalence.

        This threshold maximises balanced accuracy.
        """
        return float(scipy.special.expit((scipy.special.logit(self.prevalence) - self.intercept) / self.slope))

    def apply(self, probabilities: Floats) -> Floats:
        """Calibrate probabilities of shape (..., 2). NaN stays NaN."""
        positive = self.of_positive(probabilities[..., 1])
        return np.stack([1 - positive, positive], axis=-1)


def cross_fitted(units: Units, person: People) -> Units:
    """Return the predictions with each person's probabilities calibrated by a fit on other people."""
    _, first, whose = np.unique(np.asarray(person)[units.subject], return_index=True, return_inverse=True)
    # People are assigned to parts in the order of their labels, so that every part has the cohort's prevalence.
    part = (np.argsort(np.argsort(units.label[first], kind="stable")) % _PARTS)[whose]
    probabilities = units.outputs.copy()
    for own in np.unique(part) if len(first) > 1 else ():
        others = units.only(np.isin(np.arange(units.n_subjects), units.subject[part != own]))
        probabilities[part == own] = Calibration.fitted(others).apply(units.outputs[part == own])
    return replace(units, outputs=probabilities)
