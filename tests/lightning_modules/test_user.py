import pytest
import pytorch_lightning as pl
import torch
import torch.nn.functional as F
from torch import nn

from lightning_modules.errors import ModelError
from lightning_modules.settings import TrainSettings
from lightning_modules.shape import LAYOUTS
from lightning_modules.training import build, check, dump_weights, load_weights
from lightning_modules.user import UserSettings


class Net(nn.Module):
    def __init__(self, n_chans, n_times, n_outputs, width=8):
        super().__init__()
        self.size = (n_chans, n_times)
        self.layers = nn.Sequential(nn.Flatten(), nn.Linear(n_chans * n_times, width), nn.Linear(width, n_outputs))

    def forward(self, x):
        assert x.shape[1:] == self.size
        return self.layers(x)


class Lit(pl.LightningModule):
    def __init__(self, n_outputs, lr=0.01):
        super().__init__()
        self.save_hyperparameters()
        self.layer = nn.LazyLinear(n_outputs)
        self.calls = 0

    def forward(self, x):
        return self.layer(x.flatten(1))

    def training_step(self, batch, batch_idx):
        x, y = batch
        assert y.dtype == torch.int64
        self.calls += 1
        loss = F.cross_entropy(self(x), y)
        self.log("loss", loss, on_epoch=True)
        return {"loss": loss}

    def configure_optimizers(self):
        optimizer = torch.optim.SGD(self.parameters(), lr=self.hparams.lr)
        plateau = torch.optim.lr_scheduler.ReduceLROnPlateau(optimizer)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": plateau, "monitor": "loss"}}


class Manual(Lit):
    def __init__(self, n_outputs):
        super().__init__(n_outputs)
        self.automatic_optimization = False

    def training_step(self, batch):
        self.calls += 1
        self.optimizers().zero_grad()
        self.manual_backward(F.cross_entropy(self.forward(batch[0]), batch[1]))
        self.optimizers().step()

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), lr=0.01)


class OneScore(Net):
    def forward(self, x):
        return super().forward(x)[:, 0]


class Forwarding(Net):
    def __init__(self, n_chans, n_times, n_outputs, width=8, **kwargs):
        super().__init__(n_chans, n_times, n_outputs, width, **kwargs)


def wrap(user_class, data, seed=0, **arguments):
    settings = UserSettings(kind="my_net.py:Net", **arguments)
    return build(settings, TrainSettings(epochs=3, lr=0.01), data.shape, seed=seed, user_class=user_class)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_plain_module_learns_from_any_layout_and_loads_again(layout, planted):
    data = planted(layout)
    module, fresh = wrap(Net, data, width=12), wrap(Net, data, seed=1, width=12)
    check(module)
    data.fit(module)
    assert module.network.layers[1].out_features == 12
    assert data.accuracy(module) >= 0.9
    load_weights(fresh, dump_weights(module))
    assert (data.predict(fresh) == data.predict(module)).all()


@pytest.mark.parametrize("user_class", [Lit, Manual])
def test_a_lightning_module_trains_by_its_own_step(user_class, planted):
    data = planted("signal")
    module = wrap(user_class, data)
    fitted = data.fit(module, validate=True)
    assert module.network.calls == fitted.steps == 21
    assert min(fitted.curves["train_accuracy"][-1], data.accuracy(module)) >= 0.9


def test_its_own_optimizer_replaces_that_of_the_spec(planted):
    data = planted("signal")
    module = wrap(Lit, data, lr=0.0)
    data.fit(module)
    assert torch.equal(module.network.layer.weight, wrap(Lit, data).network.layer.weight)


@pytest.mark.parametrize(
    ("user_class", "arguments", "message"),
    [
        (Net, {"widht": 3}, r"model.widht.*Did you mean width\? It accepts width"),
        (Forwarding, {"depth": 3}, "model.depth.*It accepts width"),
        (Net, {"width": -1}, "cannot be built"),
        (nn.Linear, {}, "model.in_features"),
        (dict, {}, "not an nn.Module"),
        (nn.Flatten, {}, "no weights"),
        (OneScore, {}, r"returns \(3,\)"),
        (nn.Linear, {"in_features": 5, "out_features": 2}, "fails on signal windows"),
    ],
)
def test_a_class_that_cannot_work_is_refused(user_class, arguments, message, planted):
    with pytest.raises(ModelError, match=message):
        check(wrap(user_class, planted("signal"), **arguments))


def test_weights_of_another_size_are_refused(planted):
    data = planted("vector")
    with pytest.raises(ModelError, match="do not fit"):
        load_weights(wrap(Net, data, width=3), dump_weights(wrap(Net, data)))
