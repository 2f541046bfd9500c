"""Measures of calibration: the Brier score, and the calibration slope and intercept."""

import numpy as np
import scipy
from numpy.typing import NDArray

from sweeps.scoring.intervals import Interval, student, wilson
from sweeps.scoring.tally import People
from sweeps.scoring.units import Floats, Units

_LEVEL = 0.95
_SUREST = 1e-6
"""Probabilities are kept this far from 0 and 1, which have no logit."""
_UNDEFINED = Interval(np.nan, np.nan, np.nan)


def reliability(units: Units, person: People, inflation: float) -> dict[str, Interval]:
    """Return the measures, with 95% intervals. Without a positive class there is only `brier`, summed over classes.

    `slope` is that of a logistic regression of the outcome on the logit: below 1, probabilities are too extreme.
    `intercept` is fitted with the slope held at 1: below 0, they are too high.
    """
    whose = np.unique(np.asarray(person)[units.subject], return_inverse=True)[1]
    if not units.has_positive:
        truth = np.eye(units.outputs.shape[1])[units.label]
        half = _mean_error(((units.outputs - truth) ** 2).sum(axis=1) / 2, whose, inflation)
        return {"brier": Interval(*(2 * end for end in half))}
    stated = units.outputs[:, -1]
    positive = units.label == units.outputs.shape[1] - 1
    found = {"brier": _mean_error((stated - positive) ** 2, whose, inflation)}
    found |= {"slope": _UNDEFINED, "intercept": _UNDEFINED}
    if positive.all() or not positive.any():
        return found
    logit = logit_of(stated)
    ones = np.ones_like(logit)
    found["intercept"] = _last_coefficient(ones[:, None], logit, positive, whose, inflation)
    if _overlap(logit[positive], logit[~positive]):
        found["slope"] = _last_coefficient(np.column_stack([ones, logit]), 0.0, positive, whose, inflation)
    return found


def logit_of(probability: Floats) -> Floats:
    return np.asarray(scipy.special.logit(probability.clip(_SUREST, 1 - _SUREST)))


def _overlap(first: Floats, second: Floats) -> bool:
    """Return whether the two ranges overlap. If a threshold separates the classes perfectly, the slope is infinite."""
    return bool(first.min() < second.max() and second.min() < first.max())


def _mean_error(errors: Floats, whose: NDArray[np.int64], inflation: float) -> Interval:
    """Return the mean of errors between 0 and 1, with a Wilson interval from its jackknife variance."""
    mean, people = float(errors.mean()), int(whose.max()) + 1
    if people < 2:
        return Interval(mean, 0.0, 1.0)
    without = (errors.sum() - np.bincount(whose, errors)) / (len(errors) - np.bincount(whose))
    # A few people cause most of the error, and a cohort may lack them. Allow for one more with the largest error.
    variance = (people - 1) * without.var() + ((1 - mean) / people) ** 2
    observations = max(people, mean * (1 - mean) / variance) if variance > 1e-20 else people
    return wilson(mean, float(observations / inflation), student(people, _LEVEL))


def _last_coefficient(
    design: Floats, offset: Floats | float, outcome: NDArray[np.bool_], whose: NDArray[np.int64], inflation: float
) -> Interval:
    """Return a logistic regression's last coefficient, with a jackknife interval (one Newton step for each person)."""
    coefficients = logistic_fit(design, offset, outcome)
    fitted = scipy.special.expit(design @ coefficients + offset)
    people, size = int(whose.max()) + 1, design.shape[1]
    gradients, curvatures = np.zeros((people, size)), np.zeros((people, size, size))
    np.add.at(gradients, whose, design * (outcome - fitted)[:, None])
    np.add.at(curvatures, whose, np.einsum("n,ni,nj->nij", fitted * (1 - fitted), design, design))
    steps = np.linalg.pinv(curvatures.sum(axis=0) - curvatures) @ gradients[:, :, None]
    value = float(coefficients[-1])
    if people <= size:
        return Interval(value, np.nan, np.nan)
    margin = student(people, _LEVEL) * float(np.sqrt(inflation * (people - 1) * steps[:, -1].var()))
    return Interval(value, value - margin, value + margin)


def logistic_fit(design: Floats, offset: Floats | float, outcome: NDArray[np.bool_] | Floats) -> Floats:
    """Fit a logistic regression. scikit-learn's accepts neither an offset nor outcomes between 0 and 1."""

    def loss_and_gradient(coefficients: Floats) -> tuple[float, Floats]:
        logit = design @ coefficients + offset
        loss = np.mean(np.logaddexp(0, logit) - outcome * logit)
        return float(loss), design.T @ (scipy.special.expit(logit) - outcome) / len(outcome)

    start = np.zeros(design.shape[1])
    return np.asarray(scipy.optimize.minimize(loss_and_gradient, start, jac=True, tol=1e-9).x)
