import json

import pytest

from sweeps.spec.samplers import SAMPLERS, contrast_points
from sweeps.spec.space import Space

BANDS = ["theta", "alpha", "beta"]


def planned(refused=None, **sections):
    def key_of(point):
        key = json.dumps(point.params, sort_keys=True)
        return None if refused and refused in key else key

    return [point.params for point in contrast_points(Space(sections, default_depth=lambda kind: 2), key_of)]


def test_each_model_comes_first_and_shared_bands_are_varied_under_the_first_that_uses_them():
    models = [{"kind": "own", "features": {"kind": "raw"}}, {"kind": "linear"}, {"kind": "forest"}]
    trials = planned(features={"bands": {"subsets": BANDS}}, model={"choice": models})
    assert [trial["model.kind"] for trial in trials] == ["own", "linear", "forest", *["linear"] * 6]
    assert "features.bands" not in trials[0]
    alone, left_out = [[band] for band in BANDS], [["alpha", "beta"], ["theta", "beta"], ["theta", "alpha"]]
    assert [trial["features.bands"] for trial in trials[1:]] == [BANDS, BANDS, *alone, *left_out]


def test_one_dimension_changes_at_a_time_and_what_cannot_be_built_is_passed_over():
    model = {"kind": "cnn", "depth": {"int": [2, 3]}, "kernels": {"each": ["a", "b", "huge"]}}
    trials = planned("huge", model=model, train={"lr": {"log": [1, 100]}})
    assert [trial["model.kernels"] for trial in trials] == [["a"] * 2, ["a"] * 3, ["b"] * 2, ["a"] * 2, ["a"] * 2]
    assert [trial["train.lr"] for trial in trials] == pytest.approx([10, 10, 10, 1, 100])


def test_every_item_of_a_limited_subset_is_tried_alone():
    trials = planned(data={"channels": {"subsets": list("abcd"), "max": 2}})
    assert [trial["data.channels"] for trial in trials[:5]] == [["a", "b"], ["a"], ["b"], ["c"], ["d"]]


@pytest.mark.parametrize(
    ("limits", "sizes"),
    [
        ({}, [1] * 4 + [2] * 3 + [3] * 2 + [4]),
        ({"min": 2, "max": 3}, [2] * 6 + [3] * 2),
        ({"require": "b", "max": 2}, [1, 2, 2, 2]),
    ],
)
def test_forward_selection_keeps_to_the_limits_of_a_subset(limits, sizes):
    space = Space({"data": {"channels": {"subsets": list("abcd")} | limits}, "features": {}}, lambda kind: 2)
    forward, ended = SAMPLERS["forward"](None), []
    while stage := forward.stage(space, ended):
        ended += stage
    assert [len(params["data.channels"]) for params in ended] == sizes
    assert forward.trial_count(space, 0) == len(sizes)
    assert all(params in [point.params for point in space.points()] for params in ended)
