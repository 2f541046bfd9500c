import pytest

import sweeps
from tests.sweeping import small_spec


@pytest.mark.parametrize(("lr", "dies"), [(0.001, False), (10, True)])
def test_a_network_that_dies_in_training_is_told_of(lr, dies, workspace, without_ray):
    spec = small_spec(
        features={"kind": "raw"},
        model={"kind": "rect_cnn", "depth": 2, "kernels": "3x1", "pooling": "4x1", "filters": 2, "dense": 4},
        train={"epochs": 3, "batch_size": 16, "lr": lr},
    )
    notes = sweeps.run(spec, workspace=workspace).notes
    assert any("Trial 0 learned nothing in fold-" in note for note in notes) == dies
