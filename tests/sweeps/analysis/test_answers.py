"""Made-up scores whose causes are known."""

import itertools

import numpy as np
import pytest

from sweeps.analysis.answers import ScoredTrial, answers
from sweeps.analysis.importance import importance
from sweeps.ledger.ledger import Trial
from sweeps.scoring.metrics import METRICS
from sweeps.spec.config import Config

BANDS = ["theta", "alpha", "beta"]
SUBSETS = [list(subset) for size in (1, 2, 3) for subset in itertools.combinations(BANDS, size)]


def scored(trials, error=0.005, seed=0):
    """From a score, bands and the model's settings for each trial. Each score has this standard error."""
    rows, generator = [], np.random.default_rng(seed)
    for number, (score, bands, model) in enumerate(trials):
        trial = Trial(
            number=number,
            key=str(number),
            config=Config(data={}, features={"kind": "bands", "bands": bands}, model=model, train={}),
            params={"features.bands": bands} | {f"model.{name}": value for name, value in model.items()},
            choices={"model": model["kind"]},
            asked=None,
            started_at=0,
            state="complete",
        )
        rows.append(ScoredTrial(trial, score, generator.normal(0, error / 10, 100)))
    return rows


def answered(trials, beats_chance=True, **options):
    found = answers(scored(trials, **options), METRICS["auroc"], beats_chance=beats_chance)
    return {answer.setting: answer for answer in found}


def linear_grid():
    return [(0.7 + 0.2 * ("beta" in bands), bands, {"kind": "linear"}) for bands in SUBSETS]


def test_a_band_is_not_credited_with_the_model_that_it_came_with():
    cnn = {"kind": "cnn", "dense": [16]}
    networks = [(0.5, ["theta"], cnn), (0.8, ["theta", "alpha"], cnn), (0.5, ["beta"], cnn)]
    answer = answered(networks + linear_grid())["features.bands"]
    assert (answer.model, answer.helps, answer.hurts, answer.smallest) == ("linear", ["beta"], [], ["beta"])
    values = {band: effect.value for band, effect in answer.effects.items()}
    assert values == pytest.approx({"theta": 0, "alpha": 0, "beta": 0.2})


def test_a_band_is_not_credited_with_another_setting_of_its_model():
    """The better penalty was tried only with alpha."""
    lucky = [(score + 0.05, bands, {"kind": "linear", "c": 0.1}) for score, bands, _ in linear_grid()]
    plain = [(score, bands, {"kind": "linear", "c": 1.0}) for score, bands, _ in linear_grid()]
    answer = answered(plain + [trial for trial in lucky if "alpha" in trial[1]])["features.bands"]
    assert answer.effects["alpha"].value == pytest.approx(0)


def test_trials_that_all_differ_in_a_rate_still_answer_and_say_so():
    trials = [(score, bands, model | {"c": 0.1 * at}) for at, (score, bands, model) in enumerate(linear_grid())]
    answer = answered(trials)["features.bands"]
    assert answer.helps == ["beta"] and "Other settings differ" in answer.text


def test_where_the_trials_cannot_answer_it_says_what_to_run():
    answer = answered(linear_grid()[:3])["features.bands"]
    assert not answer.effects and "cannot answer this" in answer.text and "search.sampler: contrasts" in answer.text


def test_no_smallest_set_is_named_where_nothing_was_learnt():
    answer = answered([(0.5, bands, {"kind": "linear"}) for bands in SUBSETS], beats_chance=False)["features.bands"]
    assert (answer.helps, answer.smallest) == ([], None)


def test_luck_names_a_band_in_at_most_one_sweep_of_twenty():
    generator, named = np.random.default_rng(1), 0
    for seed in range(200):
        # Twice the variance that the influences show, as cross-validation has where there is nothing to learn.
        trials = [(generator.normal(0.5, 0.05 * np.sqrt(2)), bands, {"kind": "linear"}) for bands in SUBSETS]
        named += bool(answered(trials, error=0.05, seed=seed)["features.bands"].helps)
    assert named <= 10


def test_kernels_and_depths_are_compared_with_the_first_that_was_tried():
    def cnn(score, kernel, depth):
        return score, BANDS, {"kind": "cnn", "kernels": [kernel] * depth, "depth": depth}

    found = answered([cnn(0.8, "3x3", 2), cnn(0.9, "1x11", 2), cnn(0.8, "11x1", 2), cnn(0.7, "3x3", 1)])
    kernels, depth = found["model.kernels"], found["model.depth"]
    assert "features.bands" not in found
    assert (kernels.baseline, kernels.helps, kernels.hurts) == ("3x3", ["1x11"], [])
    assert (depth.baseline, depth.hurts) == ("2", ["1"])
    assert [kernels.effects["1x11"].value, depth.effects["1"].value] == pytest.approx([0.1, -0.1])


def test_a_setting_that_was_never_searched_gets_no_credit():
    networks = [(0.5 + 0.01 * depth, BANDS, {"kind": "cnn", "dense": [16], "depth": depth}) for depth in (1, 2, 3)]
    shares = importance(scored(linear_grid() + networks))
    assert set(shares) == {"model.kind", "model.depth", *(f"features.bands.{band}" for band in BANDS)}
    assert list(shares)[:2] == ["model.kind", "features.bands.beta"]


def test_a_setting_of_a_few_like_trials_does_not_outweigh_what_moves_the_score():
    networks = [(0.79 + 0.005 * depth, BANDS, {"kind": "cnn", "depth": depth}) for depth in (1, 2, 3)]
    assert importance(scored(linear_grid() + networks))["model.depth"] < 0.05
