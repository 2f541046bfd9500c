"""What every model in the table promises."""

import numpy as np
import pytest
import torch

from lightning_modules.errors import ModelError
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


@pytest.mark.parametrize("kind", [kind for kind, entry in MODELS.items() if "regress" in entry.tasks])
def test_learns_a_planted_value_in_its_own_units_and_predicts_the_same_after_loading(kind, small):
    module, data = small(kind, task="regress", epochs=8, validation_curves=True, precision="32")
    check(module)
    curves = data.fit(module).curves
    assert set(curves) == {"train_loss", "train_mae", "val_loss", "val_mae"}
    values = data.predict(module)
    assert (values.shape, values.dtype) == ((48, 1), np.float32)
    assert data.r2(module) >= 0.6
    errors = values - data.test.targets.numpy()
    assert curves["val_mae"][-1] == pytest.approx(np.abs(errors).mean(), rel=1e-3)
    assert curves["val_loss"][-1] == pytest.approx(np.mean(errors**2) / data.train.targets.numpy().var(), rel=1e-3)

    fresh, _ = small(kind, task="regress", seed=1)
    load_weights(fresh, dump_weights(module))
    np.testing.assert_array_equal(data.predict(fresh), values)


@every_model
def test_a_classifier_stores_nothing_of_regression(kind, small):
    module, _ = small(kind)
    assert "task" not in module.hparams
    assert not [name for name in module.state_dict() if name.startswith("objective")]


def test_a_model_that_cannot_regress_says_so(small):
    with pytest.raises(ModelError, match=r"perceptron .* cannot regress. Choose from .*linear"):
        small("perceptron", task="regress")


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
