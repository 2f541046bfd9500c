"""The parts that help on few people, each against another library or a known answer."""

import numpy as np
import pytest
import torch
from pytorch_lightning.callbacks import EMAWeightAveraging
from scipy.linalg import logm
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from lightning_modules.errors import ModelError
from lightning_modules.log_variance import LogVariance
from lightning_modules.models.forest import Forest
from lightning_modules.models.tangent import Tangent
from lightning_modules.scaling import Scaler
from lightning_modules.shape import Shape
from lightning_modules.training import dump_weights, load_weights

VECTORS = {"layout": "vector", "n_outputs": 2, "sfreq": 128.0}
EVEN = {0: 1.0, 1: 1.0}


def test_tangent_predicts_as_pyriemann_and_scikit_learn_do():
    tangent_space = pytest.importorskip("pyriemann.tangentspace").TangentSpace
    generator, y = np.random.default_rng(0), np.arange(40) % 2
    signals = generator.normal(size=(2, 4, 4)) @ generator.normal(size=(40, 2, 4, 50))
    signals[y == 1, 0, 0] *= 1.3
    covariances = signals @ signals.swapaxes(-1, -2)  # (windows, bands, 4, 4)
    rows, columns = np.triu_indices(4)
    logarithms = np.array([[logm(band)[rows, columns] for band in window] for window in covariances])
    x = (logarithms * np.where(rows == columns, 1, np.sqrt(2))).reshape(40, -1).astype(np.float32)

    model = Tangent(**VECTORS, dims=(20,), n_parts=2)
    model.fit_arrays(x[:30], y[:30], EVEN, 0)

    metric = {"mean": "logeuclid", "map": "riemann"}
    vectors = np.hstack([tangent_space(metric).fit(band[:30]).transform(band) for band in covariances.swapaxes(0, 1)])
    theirs = make_pipeline(StandardScaler(), LogisticRegression(C=0.1)).fit(vectors[:30], y[:30])
    tested = [30, 30, 31, 32, 32, 39]
    ours = model.probabilities(torch.from_numpy(x[tested]))
    np.testing.assert_allclose(ours, theirs.predict_proba(vectors[tested]), atol=2e-3)


def test_tangent_refuses_what_is_not_a_matrix():
    with pytest.raises(ModelError, match="to covariance"):
        Tangent(**VECTORS, dims=(20,))
    with pytest.raises(ModelError, match="needs unscaled covariance matrices"):
        Tangent(**VECTORS, dims=(10,), scaling="channel")


def test_extra_trees_predict_as_scikit_learns():
    x, y = np.random.default_rng(0).normal(size=(60, 5)).astype(np.float32), np.arange(40) % 2
    model = Forest(**VECTORS, dims=(5,), extra=True, trees=10)
    model.fit_arrays(x[:40], y, EVEN, 3)
    theirs = ExtraTreesClassifier(10, random_state=3).fit(x[:40], y).predict_proba(x[40:])
    np.testing.assert_allclose(model.probabilities(torch.from_numpy(x[40:])), theirs, atol=1e-5)


def test_whitening_leaves_the_electrodes_uncorrelated_whatever_their_offsets():
    generator = torch.Generator().manual_seed(0)
    x = 30 * (torch.eye(4) + 0.5) @ torch.randn(20, 2, 4, 200, generator=generator) + 500
    scaler = Scaler("whiten", Shape("signal", (2, 4, 200), 2, 100.0))
    scaler.fit(x.split(8))
    for plane in scaler(x).permute(1, 2, 0, 3).flatten(2):
        np.testing.assert_allclose(np.cov(plane), np.eye(4), atol=0.01)
    with pytest.raises(ModelError, match="electrodes of a signal"):
        Scaler("whiten", Shape("vector", (3,), 2, 100.0))


def test_log_variance_is_that_of_the_filtered_signals():
    layer, x = LogVariance(2, 4, 3), torch.randn(5, 2, 4, 100) + 3
    torch.testing.assert_close(layer(x), (layer.filters @ x).var(-1, correction=0).log().flatten(1), atol=1e-3, rtol=0)


@pytest.mark.parametrize("depth", [1, 2])
def test_a_normalised_cnn_with_a_log_variance_head_learns_and_loads(depth, small):
    model = {"norm": "batch", "head": "log_variance", "depth": depth, "kernels": "3x2", "pooling": "2x1", "dense": []}
    module, data = small("rect_cnn", model=model, scaling="whiten", epochs=5)
    data.fit(module)
    assert data.accuracy(module) >= 0.9
    fresh, _ = small("rect_cnn", model=model, scaling="whiten", seed=1)
    load_weights(fresh, dump_weights(module))
    np.testing.assert_array_equal(data.predict(fresh), data.predict(module))


def test_lightnings_weight_averaging_changes_the_weights_and_keeps_the_fitted_scaling(small):
    (plain, data), (averaged, _) = small("power_net"), small("power_net")
    data.fit(plain)
    data.fit(averaged, callbacks=[EMAWeightAveraging(decay=0.8)])
    torch.testing.assert_close(averaged.scaler.whitener, plain.scaler.whitener)
    assert not torch.allclose(averaged.output.weight, plain.output.weight)
    assert data.accuracy(averaged) >= 0.9
