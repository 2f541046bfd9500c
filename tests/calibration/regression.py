"""Sweeps that predict a number from the made-up band powers of `diagnosis`, by ridge regression."""

from functools import cache

import numpy as np
from scipy.stats import rankdata

from sweeps.scoring.units import Units
from tests.calibration.diagnosis import FRESH_PEOPLE, Diagnosis, Models, Sweep, draw_features

_SPREAD = 0.5
"""Of the labels about 0.5, as that of cases and controls is."""


class Ridges(Models):
    def fit(self, features, label):
        means = features.mean(axis=(1, 2))
        centred = features[:, :, 0] - means[:, None]
        covariance = (centred.transpose(0, 2, 1) @ centred / len(label))[self.window]
        shrunk = covariance * self.used[:, :, None] * self.used[:, None]
        shrunk += self.penalty[:, None, None] * np.eye(self.used.shape[1])
        products = ((label - label.mean()) @ centred / len(label))[self.window] * self.used
        weights = np.linalg.solve(shrunk, products[..., None])[..., 0]
        return weights, label.mean() - (weights * means[self.window]).sum(axis=1)

    def predict(self, fitted, features):
        answers = zip(self.window, *fitted, strict=True)
        return np.array([features[window] @ weights + intercept for window, weights, intercept in answers])


class RegressionSweep(Sweep):
    models = Ridges

    def _pool(self, trial, folds, unit):
        subject, values = self._tested(trial.key, folds)
        roles = [self.split.roles(fold) for fold in folds]
        baseline = np.concatenate([np.full(len(test), self.is_case[train].mean()) for train, _, test in roles])
        label, no_threshold = self.is_case[subject], np.full(len(subject), np.nan)
        return Units(len(self.is_case), False, subject, label, values, no_threshold, place=subject, baseline=baseline)


class Regression(Diagnosis):
    """`is_case` holds the labels. Each seed draws its own."""

    sweep, classes = RegressionSweep, ()

    def _labels(self, seed):
        values = np.random.default_rng([seed, 1]).normal(0.5, _SPREAD, self.row.people).round(5)
        return values, [str(value) for value in values]

    def truth(self, sweep):
        label, features = _fresh(self.row.effect, self.row.batches)
        models = Ridges([trial.config for trial in sweep.members()])
        predicted = models.predict(models.fit(sweep.features, self.is_case), features).mean(axis=0)[:, 0]
        errors = predicted - label
        return {
            "r2": 1 - np.mean(errors**2) / label.var(),
            "mae": np.abs(errors).mean(),
            "rmse": np.sqrt(np.mean(errors**2)),
            "pearson": np.corrcoef(predicted, label)[0, 1] if self.row.effect else 0.0,
            "spearman": np.corrcoef(rankdata(predicted), rankdata(label))[0, 1] if self.row.effect else 0.0,
        }


@cache
def _fresh(effect, shift):
    generator = np.random.default_rng(2**32)
    label = generator.normal(0.5, _SPREAD, 2 * FRESH_PEOPLE)
    batches = (np.arange(len(label)), shift) if shift else None
    return label, draw_features(generator, label, effect, 1, None, batches)
