import numpy as np
import pytest

from sweeps.scoring.expectation import Candidate, expect, forecast
from sweeps.scoring.metrics import METRICS, measure
from sweeps.scoring.selection import Selection
from sweeps.scoring.units import Units


def predicted(label, probability):
    subject = np.arange(len(label))
    return Units(len(label), True, subject, label, np.c_[1 - probability, probability], np.full(len(label), np.nan))


def expected(trials, metric):
    people = range(trials[0].n_subjects)
    selection = Selection(trials.__getitem__, [True] * len(trials), METRICS[metric], METRICS["auroc"], people, seed=0)
    return expect(selection.candidates(), [metric], people)[metric].interval()


@pytest.mark.parametrize("trials", [1, 5])
def test_a_constant_classifier_has_a_balanced_accuracy_of_a_half_however_rare_the_cases(trials):
    constant = predicted((np.arange(43) < 3).astype(int), np.zeros(43))
    found = expected([constant] * trials, "balanced_accuracy")
    assert found.value == pytest.approx(0.5)
    assert found.low < 0.5 < found.high


@pytest.mark.parametrize("metric", ["auroc", "f1", "precision"])
def test_where_nothing_was_picked_the_estimate_is_the_score(metric):
    only = predicted((np.arange(43) < 5).astype(int), np.random.default_rng(0).random(43))
    assert expected([only], metric).value == pytest.approx(measure(only, [metric])[metric])


def test_no_forecast_is_below_chance_but_a_held_out_score_stands():
    label = (np.arange(40) < 10).astype(int)
    backwards = [Candidate(predicted(label, np.linspace(0.05, 0.65, 40)))]  # It calls the last ten people cases.
    names, people = ["auroc", "balanced_accuracy", "sensitivity", "precision", "accuracy"], range(40)
    floors = [one.value for one in forecast(backwards, names, people, held_out=False).values()]
    assert floors == pytest.approx([0.5, 0.5, 0.25, 0.25, 0.25**2 + 0.75**2])
    assert forecast(backwards, names, people, held_out=True)["auroc"].value == 0
