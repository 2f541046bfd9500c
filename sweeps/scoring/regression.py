"""Regression metrics. Their values equal scikit-learn's and SciPy's.

Each returns its value on all people, then without each person in turn, for the jackknife.
"""

import numpy as np

from sweeps.scoring.classification import outranked
from sweeps.scoring.tally import Tally
from sweeps.scoring.units import Floats, Units, ratio

_FLAT = 1e-12
"""A sum of squares below this share of the values' own is rounding error."""


def _errors(units: Units) -> Floats:
    return np.asarray(units.outputs[:, 0] - units.label)


def _means(tally: Tally, values: Floats) -> Floats:
    return ratio(tally.sums(values), tally.sums(np.ones(len(values))))


def _products(tally: Tally, first: Floats, second: Floats, rows: Floats | float = 1.0) -> Floats:
    """The sum of the products of two columns about their means. `rows` is 1 where a row counts, and else 0."""
    first, second = (rows * (column - column.mean()) for column in (first, second))
    count = tally.sums(rows * np.ones(len(first))).clip(1)
    return np.asarray(tally.sums(first * second) - tally.sums(first) * tally.sums(second) / count)


def _squares(tally: Tally, values: Floats, rows: Floats | float = 1.0) -> Floats:
    squares = _products(tally, values, values, rows)
    return np.where(squares > _FLAT * (values**2).sum(), squares, 0.0)


def mae(tally: Tally) -> Floats:
    return _means(tally, np.abs(_errors(tally.units)))


def rmse(tally: Tally) -> Floats:
    return np.asarray(np.sqrt(_means(tally, _errors(tally.units) ** 2).clip(0)))


def r2(tally: Tally) -> Floats:
    return 1 - ratio(tally.sums(_errors(tally.units) ** 2), _squares(tally, tally.units.label))


def within_site_r2(tally: Tally) -> Floats:
    """Return R² relative to each site's own mean, so that recognising the site explains no variance."""
    units = tally.units
    assert units.site is not None
    within = sum(_squares(tally, units.label, 1.0 * (units.site == site)) for site in np.unique(units.site))
    return 1 - ratio(tally.sums(_errors(units) ** 2), np.asarray(within))


def pearson(tally: Tally) -> Floats:
    return _correlations(tally, tally.units.outputs[:, 0], tally.units.label)


def _correlations(tally: Tally, predicted: Floats, observed: Floats) -> Floats:
    """Return Pearson's correlation. Constant predictions are no better than chance, so they get 0."""
    of_predicted, of_observed = _squares(tally, predicted), _squares(tally, observed)
    found = np.nan_to_num(ratio(_products(tally, predicted, observed), np.sqrt(of_predicted * of_observed)))
    return np.where(of_observed > 0, found.clip(-1, 1), np.nan)


def spearman(tally: Tally) -> Floats:
    """Return Spearman's correlation.

    Leaving a person out also changes the others' ranks. That change is approximated to first order, which needs only
    one sort.
    """
    columns = tally.units.outputs[:, 0], tally.units.label
    ranks = [outranked(column, column) for column in columns]
    found = _correlations(tally, *ranks)
    centred = [column - column.mean() for column in ranks]
    norms = [float(np.linalg.norm(column)) for column in centred]
    if not min(norms):
        return found
    for own, other in ((0, 1), (1, 0)):
        slope = (centred[other] / norms[other] - found[0] * centred[own] / norms[own]) / norms[own]
        # Without a row, every higher rank falls by one, and every equal rank by a half.
        level = np.unique(ranks[own], return_inverse=True)[1]
        at_level = np.bincount(level, slope)
        above = at_level.sum() - at_level.cumsum() + at_level / 2
        found[1:] -= np.bincount(tally.whose, above[level], tally.people)
    return found


def mae_of_the_mean(units: Units) -> float:
    """Return the chance level: the mean absolute error of predicting the mean of the training subjects."""
    return float(np.abs(units.label - units.baseline).mean())


def rmse_of_the_mean(units: Units) -> float:
    return float(np.sqrt(((units.label - units.baseline) ** 2).mean()))


def interval_margin(units: Units, people: int, level: float) -> float:
    """Return half the width of a prediction interval, from the residuals of people that the model was not trained on.

    As in split conformal prediction, the quantile has a finite-sample correction, which raises it when people are few.
    """
    share = min(1.0, np.ceil((people + 1) * level) / people)
    return float(np.quantile(np.abs(_errors(units)), share, method="inverted_cdf"))
