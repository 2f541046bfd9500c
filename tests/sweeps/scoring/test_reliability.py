from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit, logit, softmax
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import average_precision_score, brier_score_loss

from sweeps.scoring.classification import average_precisions
from sweeps.scoring.reliability import reliability
from sweeps.scoring.units import Units


def units_of(stated, label, subject=None):
    subject = np.arange(len(label)) if subject is None else subject
    probabilities = np.column_stack([1 - stated, stated])
    return Units(subject.max() + 1, True, subject, label.astype(int), probabilities, np.full(len(label), np.nan))


def overconfident(people, seed=0):
    random = np.random.default_rng(seed)
    stated = expit(random.normal(0, 2, people))
    return stated, random.random(people) < expit(0.5 * logit(stated) - 1)


def test_brier_slope_and_intercept_agree_with_scikit_learn():
    stated, label = overconfident(400)
    found = reliability(units_of(stated, label), range(400), 1.0)
    fitted = LogisticRegression(C=1e12, tol=1e-10).fit(logit(stated)[:, None], label)
    shift = brentq(lambda by: expit(logit(stated) + by).mean() - label.mean(), -5, 5)
    assert found["brier"].value == pytest.approx(brier_score_loss(label, stated))
    assert found["slope"].value == pytest.approx(fitted.coef_[0, 0], abs=1e-4)
    assert found["intercept"].value == pytest.approx(shift, abs=1e-4)
    assert found["slope"].low < 0.5 < found["slope"].high < 1


def test_copies_of_a_persons_prediction_do_not_narrow_the_intervals():
    stated, label = overconfident(40)
    once = reliability(units_of(stated, label), range(40), 1.0)
    often = reliability(units_of(stated.repeat(9), label.repeat(9), np.arange(40).repeat(9)), range(40), 1.0)
    for name, found in once.items():
        assert often[name] == pytest.approx(found, abs=1e-4)


def test_classes_that_one_cut_parts_have_no_slope():
    found = reliability(units_of(np.array([0.0, 0.2, 0.7, 1.0]), np.array([0, 0, 1, 1])), range(4), 1.0)
    assert np.isnan(found["slope"].value)
    assert found["brier"].value == pytest.approx((0.2**2 + 0.3**2) / 4)


def test_three_classes_have_a_brier_score_only():
    random = np.random.default_rng(0)
    probabilities, label = softmax(random.normal(size=(60, 3)), axis=1), random.integers(3, size=60)
    units = replace(units_of(np.zeros(60), label), has_positive=False, outputs=probabilities)
    found = reliability(units, range(60), 1.0)
    assert list(found) == ["brier"]
    assert found["brier"].value == pytest.approx(brier_score_loss(label, probabilities))


def test_average_precision_without_each_person_agrees_with_scikit_learn_despite_ties():
    stated, label = overconfident(90)
    stated, whose = stated.round(1), np.arange(90) % 7
    expected = [average_precision_score(label[whose != out], stated[whose != out]) for out in (-1, *range(8))]
    assert average_precisions(stated, label, whose, 8) == pytest.approx(expected)
