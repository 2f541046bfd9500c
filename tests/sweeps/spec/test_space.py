import itertools
import random

import pytest

from sweeps.errors import Refused
from sweeps.spec.space import Space

BANDS = ["delta", "theta", "alpha", "beta", "gamma"]


def space(**model):
    return Space({"model": model}, default_depth=lambda kind: 3)


def values(of, key):
    return [point.sections["model"][key] for point in of.points()]


def test_subsets_are_every_non_empty_combination_once():
    expected = [list(subset) for size in range(1, 6) for subset in itertools.combinations(BANDS, size)]
    assert sorted(values(space(bands={"subsets": BANDS}), "bands")) == sorted(expected)


def test_subsets_keep_to_require_min_and_max():
    found = values(space(bands={"subsets": BANDS, "require": ["gamma"], "min": 2, "max": 3}), "bands")
    assert len(found) == 4 + 6
    assert all("gamma" in subset and 2 <= len(subset) <= 3 for subset in found)


def test_the_sampler_sees_a_switch_for_each_item():
    point = space(bands={"subsets": BANDS}).point(lambda knob: True)
    assert list(point.choices) == [f"model.bands.{band}" for band in BANDS]


def test_each_makes_as_many_choices_as_the_depth():
    found = values(space(kernels={"each": ["a", "b"]}, depth={"int": [1, 3]}), "kernels")
    assert sorted(map(len, found)) == [1] * 2 + [2] * 4 + [3] * 8
    assert {len(kernels) for kernels in values(space(kernels={"each": ["a", "b"]}), "kernels")} == {3}


def test_a_choice_of_sections_asks_only_the_chosen_ones_knobs():
    options = [{"kind": "a", "n": {"int": [1, 2]}}, {"kind": "b", "features": {"kind": {"choice": ["x", "y"]}}}]
    params = [point.params for point in Space({"model": {"choice": options}}, lambda kind: None).points()]
    assert params == [
        {"model.kind": "a", "model.n": 1},
        {"model.kind": "a", "model.n": 2},
        {"model.kind": "b", "features.kind": "x"},
        {"model.kind": "b", "features.kind": "y"},
    ]


def test_a_log_range_is_uniform_in_its_exponent():
    generator, of = random.Random(0), space(lr={"log": [1e-4, 1e-2]}, p={"uniform": [2, 4]})
    drawn = [of.point(lambda knob: knob.draw(generator)).sections["model"] for _ in range(2000)]
    assert sum(one["lr"] < 1e-3 for one in drawn) == pytest.approx(1000, abs=80)
    assert sum(one["p"] < 3 for one in drawn) == pytest.approx(1000, abs=80)


@pytest.mark.parametrize(
    ("dimension", "words"),
    [
        ({"int": [5, 2]}, "lower first"),
        ({"int": [1.5, 2]}, "whole numbers"),
        ({"log": [0, 1]}, "above zero"),
        ({"choice": []}, "not empty"),
        ({"choice": [1], "min": 2}, "min cannot be used together with"),
        ({"subsets": ["a"], "require": ["b"]}, "require names b"),
        ({"subsets": ["a"], "min": 2}, "Change min or max"),
        ({"uniform": [0, 1]}, "a grid cannot cover"),
    ],
)
def test_a_malformed_dimension_is_refused_by_name(dimension, words):
    with pytest.raises(Refused, match=f"model.x: .*{words}"):
        list(space(x=dimension).points())
