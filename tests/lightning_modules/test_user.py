import logging

import pytest
import pytorch_lightning as pl
import torch
import torch.nn.functional as F
import torchmetrics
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
    fitted = data.fit(module)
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
        (Net, {"widht": 3}, r"model.widht.*Did you mean width\? Choose from: width"),
        (Forwarding, {"depth": 3}, "model.depth.*Choose from: width"),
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


class Hooked(Lit):
    """Written for a plain Trainer, in the way of Lightning's tutorials."""

    def __init__(self, n_outputs):
        super().__init__(n_outputs)
        self.accuracy = torchmetrics.Accuracy("multiclass", num_classes=n_outputs)
        self.seen = []

    def setup(self, stage):
        self.seen.append("setup")

    def on_train_start(self):
        self.seen.append("on_train_start")

    def on_train_batch_start(self, batch, batch_idx):
        assert (batch[0].ndim, batch[1].dtype) == (3, torch.int64)

    def validation_step(self, batch, batch_idx):
        self.accuracy(self(batch[0]), batch[1])
        self.log_dict({"val_acc": self.accuracy, "val_loss": 7.0})

    def on_train_epoch_end(self):
        if self.current_epoch != 1:
            self.log("now_and_then", float(self.current_epoch))

    def configure_callbacks(self):
        note = pl.callbacks.LambdaCallback(on_fit_end=lambda _, module: module.seen.append("callback"))
        return [note, pl.callbacks.EarlyStopping("val_acc", mode="max", patience=5), pl.callbacks.LearningRateMonitor()]


def hooked(data, **train):
    settings = TrainSettings(epochs=3, **train)
    return build(UserSettings(kind="my_net.py:Hooked"), settings, data.shape, user_class=Hooked)


def test_its_hooks_and_callbacks_run_and_what_it_logs_becomes_curves(planted):
    data = planted("signal")
    module = hooked(data, validation_curves=True)
    curves = data.fit(module).curves
    assert module.network.seen == ["setup", "on_train_start", "callback"]
    assert curves["val_acc"] == pytest.approx(curves["val_accuracy"])
    assert curves["val_acc"][-1] == pytest.approx(data.accuracy(module))
    assert curves["val_loss"] == [7, 7, 7]
    assert curves["loss"] == pytest.approx(curves["train_loss"])
    assert curves["lr-SGD"] == pytest.approx([0.01] * 3)
    assert curves["now_and_then"] == pytest.approx([0, float("nan"), 2], nan_ok=True)


def test_a_validation_step_without_subjects_is_told_and_stops_nothing(planted, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("eegsweep"), "handlers", [caplog.handler])
    data = planted("signal")
    module = hooked(data)
    check(module)
    assert "validation_step, which will not run" in caplog.text
    assert len(data.fit(module).curves["train_loss"]) == 3


def test_a_scheduler_that_watches_an_absent_metric_follows_the_loss(planted):
    class Watching(Lit):
        def configure_optimizers(self):
            settings = super().configure_optimizers()
            settings["lr_scheduler"]["monitor"] = "val_loss"
            self.plateau = settings["lr_scheduler"]["scheduler"]
            return settings

    data = planted("signal")
    module = wrap(Watching, data)
    curves = data.fit(module).curves
    assert "val_loss" not in curves
    assert module.network.plateau.best == pytest.approx(min(curves["train_loss"]))
