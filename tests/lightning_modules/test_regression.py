"""Regression against scikit-learn, under a plain Trainer, and with users' modules."""

from dataclasses import asdict

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
import torch.nn.functional as F
from sklearn.ensemble import ExtraTreesRegressor, RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

from lightning_modules import StftCNN
from lightning_modules.errors import ModelError
from lightning_modules.settings import TrainSettings
from lightning_modules.table import MODELS
from lightning_modules.training import build, check
from lightning_modules.user import UserSettings
from tests.lightning_modules.test_plain_trainer import trainer_in

pytestmark = pytest.mark.filterwarnings("ignore::lightning_fabric.utilities.warnings.PossibleUserWarning")


def test_linear_is_a_ridge_regression_on_standardised_inputs(small):
    module, data = small("linear", task="regress", model={"c": 0.02})
    data.fit(module)
    ridge = make_pipeline(StandardScaler(), Ridge(alpha=50)).fit(data.train.x, data.train.targets[:, 0])
    np.testing.assert_allclose(data.predict(module)[:, 0], ridge.predict(data.test.x), atol=1e-3)
    assert MODELS["linear"].description("regress") == "a ridge regression"
    assert MODELS["linear"].description("classify") == "a logistic regression"


@pytest.mark.parametrize(("extra", "reference"), [(False, RandomForestRegressor), (True, ExtraTreesRegressor)])
def test_forest_is_a_regression_forest(extra, reference, small):
    module, data = small("forest", task="regress", model={"extra": extra})
    x, y = data.train.x.numpy(), data.train.targets[:, 0].double().numpy()
    module.fit_arrays(x, y, {}, 3)
    expected = reference(15, max_features="sqrt", random_state=3).fit(x, y).predict(data.test.x)
    np.testing.assert_allclose(data.predict(module)[:, 0], expected, rtol=1e-6)


def test_a_plain_trainer_scales_targets_on_its_training_loader_alone_and_saves_that(planted, tmp_path):
    data = planted("spectrogram", task="regress")
    train = DataLoader(TensorDataset(data.train.x, data.train.targets[:, 0].long()), batch_size=16)
    far_off = DataLoader(TensorDataset(data.test.x, data.test.targets + 1e4), batch_size=16)
    model, trainer = StftCNN(**asdict(data.shape)), trainer_in(tmp_path, max_epochs=1)
    trainer.fit(model, train, far_off)
    loaded = StftCNN.load_from_checkpoint(trainer.checkpoint_callback.best_model_path, weights_only=True)
    values = data.train.targets.long().numpy()
    assert (loaded.objective.mean, loaded.objective.deviation) == pytest.approx((values.mean(), values.std()))
    assert torch.equal(torch.cat(trainer.predict(loaded, far_off)), torch.from_numpy(data.predict(model)))


@pytest.mark.parametrize(
    ("targets", "message"),
    [(torch.zeros(97, 2), r"one number for each window"), (torch.full((97, 1), torch.nan), "label is NaN")],
)
def test_labels_that_are_not_one_number_are_refused(targets, message, small):
    module, data = small("linear", task="regress")
    data.train.targets = targets
    with pytest.raises(ModelError, match=message):
        data.fit(module)


class Flat(nn.Module):
    def __init__(self, n_chans):
        super().__init__()
        self.layer = nn.Linear(n_chans, 1)

    def forward(self, x):
        return self.layer(x.flatten(1))[:, 0]


class Lit(pl.LightningModule):
    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.layer = nn.Linear(n_chans, n_outputs)

    def forward(self, x):
        return self.layer(x.flatten(1))

    def training_step(self, batch):
        return F.l1_loss(self(batch[0]), batch[1])


class Broadcasting(Lit):
    def training_step(self, batch):
        return F.mse_loss(self(batch[0])[:, 0], batch[1])


def wrap(user_class, data):
    return build(UserSettings(kind="own.py:Net"), TrainSettings(epochs=6, lr=0.03), data.shape, user_class=user_class)


@pytest.mark.parametrize("user_class", [Flat, Lit])
def test_a_users_module_regresses(user_class, planted):
    data = planted("vector", task="regress")
    module = wrap(user_class, data)
    check(module)
    assert data.fit(module).curves["train_mae"][-1] < 15
    assert data.r2(module) >= 0.8


def test_a_loss_that_broadcasts_its_targets_is_refused(planted):
    data = planted("vector", task="regress")
    with pytest.raises(ModelError, match="compares tensors of different shapes"):
        data.fit(wrap(Broadcasting, data))
