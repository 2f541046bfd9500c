"""What every model in the table promises."""

import numpy as np
import pytest
import torch

from lightning_modules.table import MODELS
from lightning_modules.training import check, dump_weights, load_weights, predict

every_model = pytest.mark.parametrize("kind", MODELS)
gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")


@every_model
def test_learns_a_planted_effect_and_predicts_the_same_after_loading(kind, small):
    module, data = small(kind, epochs=8, validation_curves=True)
    check(module)
    fitted = data.fit(module)
    assert set(fitted.curves) == {"train_loss", "train_accuracy", "val_loss", "val_accuracy"}
    assert {len(curve) for curve in fitted.curves.values()} == {fitted.best_epoch}

    windows = data.test.x.clone()
    probabilities = data.predict(module)
    assert torch.equal(windows, data.test.x)
    assert (probabilities.shape, probabilities.dtype) == ((48, 2), np.float32)
    np.testing.assert_allclose(probabilities.sum(1), 1, atol=1e-5)
    assert data.accuracy(module) >= 0.9
    np.testing.assert_allclose(predict(module, windows.split(1), "cpu"), probabilities, atol=1e-5)

    fresh, _ = small(kind, seed=1)
    load_weights(fresh, dump_weights(module))
    np.testing.assert_array_equal(data.predict(fresh), probabilities)


@every_model
def test_one_seed_gives_one_result(kind, small):
    def run(seed):
        torch.rand(seed + 1)
        module, data = small(kind, seed=seed, epochs=1)
        data.fit(module, seed=seed)
        return dump_weights(module)

    first, other, again = run(0), run(1), run(0)
    assert first == again
    assert first != other or kind in ("linear", "tangent")


@pytest.mark.parametrize("kind", [kind for kind in MODELS if kind != "perceptron"])
def test_takes_three_classes(kind, small):
    module, data = small(kind, n_outputs=3, epochs=1, precision="bf16")
    data.fit(module)
    assert data.predict(module).shape == (48, 3)


@gpu
@pytest.mark.cuda
@every_model
@pytest.mark.parametrize("precision", ["auto", "16", "32"])
def test_trains_on_a_gpu_and_predicts_the_same_on_a_cpu(kind, precision, small):
    module, data = small(kind, epochs=10, precision=precision, patience=10)
    data.fit(module, device="cuda")
    assert data.accuracy(module, "cuda") >= 0.9
    np.testing.assert_allclose(data.predict(module, "cuda"), data.predict(module, "cpu"), atol=1e-3)
