import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from sweeps.scoring.estimate import standings
from sweeps.scoring.units import Units
from tests.sweeps.simulation import LABEL, SUBJECTS, simulate


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


@pytest.mark.parametrize("prune", [False, True])
def test_with_no_effect_the_best_score_is_above_chance_and_the_estimate_is_not(prune):
    found = simulate(200, prune=prune)
    assert found["best"] > 0.58
    assert found["estimate"] == pytest.approx(0.5, abs=0.02)
    assert found["covered"] >= 0.9
    assert (found["pruned"] > 0.2) == prune


def test_with_a_true_effect_the_estimate_follows_the_winners_true_quality():
    found = simulate(100, effect=1.5, prune=True)
    assert found["estimate"] == pytest.approx(found["truth"], abs=0.025)
    assert found["best"] > found["truth"] + 0.02
    assert found["covered"] >= 0.9


def test_a_tie_on_the_drawn_subjects_is_not_broken_by_those_left_out():
    """Trial 0 is the better on one subject alone. Where that one is left out they tie, and each must win half."""
    right, wrong = np.eye(2)[LABEL], np.eye(2)[LABEL]
    wrong[0] = wrong[0, ::-1]
    trials = [Units(SUBJECTS, True, np.arange(SUBJECTS), LABEL, p, np.full(SUBJECTS, np.nan)) for p in (right, wrong)]
    found = standings(trials.__getitem__, [True, True], 0, ["accuracy"], range(SUBJECTS), seed=0)
    assert found.estimates["accuracy"].value == pytest.approx(1 - 0.5 / SUBJECTS, abs=0.002)


def test_choosing_the_members_of_an_average_is_corrected_too():
    assert simulate(40, ensemble=3)["estimate"] == pytest.approx(0.5, abs=0.04)
