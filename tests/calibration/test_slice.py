"""A seeded slice of the study. With so few runs, its bounds are wider than those that docs/statistics.md is held to."""

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from tests.calibration.rows import ROWS
from tests.calibration.study import measure

ROW = {row.title: row for row in ROWS}


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


def worst_coverage(measured):
    return min(map(measured.coverage, measured.intervals))


def test_the_best_of_twenty_fits_to_noise_looks_good_and_is_not_believed():
    measured = measure(ROW["20 trials; none"], 120)
    assert np.mean(measured.best_scores) > 0.6
    assert abs(measured.bias) < 0.03
    assert min(value for value, *_ in measured.intervals["auroc"]) == 0.5
    assert worst_coverage(measured) >= 0.92
    assert measured.width <= 1.25
    assert np.mean(measured.promoted) <= 0.05
    assert np.mean(measured.false_differences) <= 0.07


def test_a_real_effect_is_estimated_promoted_and_beats_noise():
    measured = measure(ROW["200 people; moderate"], 40)
    assert abs(measured.bias) < 0.03
    assert worst_coverage(measured) >= 0.9
    assert np.mean(measured.promoted) >= 0.95
    assert np.mean(measured.beats_noise) >= 0.8


def test_a_regression_on_noise_is_not_promoted_and_its_intervals_cover_the_truth():
    measured = measure(ROW["regression; none"], 80)
    assert worst_coverage(measured) >= 0.92
    assert np.mean(measured.promoted) <= 0.05
    assert np.mean(measured.batches_flagged) <= 0.04


def test_batches_inflate_the_estimate_and_are_flagged():
    measured = measure(ROW["batches; none"], 40)
    assert measured.bias > 0.15
    assert np.mean(measured.batches_flagged) >= 0.8


@pytest.mark.parametrize("title", ["pruning; none", "5 nested folds; none", "events, fixed threshold; moderate"])
def test_intervals_cover_the_truth(title):
    assert worst_coverage(measure(ROW[title], 40)) >= 0.9
