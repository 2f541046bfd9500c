"""A user's LightningModule gives the predictions that a plain Trainer gives, before and after it is stored."""

import inspect

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
import torch.nn.functional as F
from pytorch_lightning.core.hooks import DataHooks, ModelHooks
from sklearn.preprocessing import StandardScaler
from torch import nn

from lightning_modules import user
from lightning_modules.errors import ModelError
from lightning_modules.settings import TrainSettings
from lightning_modules.training import build, check, dump_weights, load_weights, predict
from lightning_modules.user import UserSettings
from tests.lightning_modules.conftest import Batches, Planted

pytestmark = pytest.mark.filterwarnings("ignore")
QUIET = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False, "enable_model_summary": False}
EPOCHS = 3


def linear(inputs=12, outputs=2):
    """The same weights whatever the seed."""
    layer = nn.Linear(inputs, outputs)
    layer.weight.data = 0.1 * torch.sin(torch.arange(inputs * outputs).float()).view(outputs, inputs)
    nn.init.zeros_(layer.bias)
    return layer


class Base:
    def __init__(self):
        super().__init__()
        self.layer = linear()

    def forward(self, x):
        return self.layer(x.flatten(1))

    def training_step(self, batch, batch_idx):
        return F.cross_entropy(self(batch[0]), batch[1])

    def predict_step(self, batch, batch_idx):
        return self(batch[0]).softmax(1)

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), lr=0.02)


class AfterTransfer(Base):
    def on_after_batch_transfer(self, batch, dataloader_idx):
        x, y = batch
        return x.abs_().add_(0.5 if self.trainer.training else 0), y


class BeforeTransfer(Base):
    def on_before_batch_transfer(self, batch, dataloader_idx):
        return torch.from_numpy(np.flip(batch[0].numpy(), 1).copy()), batch[1]


class OwnBatches(Base):
    def transfer_batch_to_device(self, batch, device, dataloader_idx):
        return {"x": batch[0].square().to(device), "y": batch[1].to(device)}

    def training_step(self, batch, batch_idx):
        return F.cross_entropy(self.layer(batch["x"][..., 0]), batch["y"])

    def predict_step(self, batch, batch_idx):
        return self.layer(batch["x"][..., 0]).softmax(1)


class PredictionHooks(Base):
    temperature = 1.0

    def on_predict_start(self):
        self.temperature = 3.0

    def predict_step(self, batch, batch_idx, dataloader_idx=0):
        return ((self(batch[0]) + self(-batch[0].flip(1))) / self.temperature).softmax(1)


class LayersInSetup(Base):
    def setup(self, stage):
        if stage == "fit":
            self.head = linear(2)

    def forward(self, x):
        return self.head(super().forward(x))


class LayersInConfigureModel(LayersInSetup):
    setup = pl.LightningModule.setup

    def configure_model(self):
        if not hasattr(self, "head"):
            self.head = linear(2)


class CheckpointHooks(Base):
    scaler, shift = None, 0.0

    def on_train_start(self):
        windows = torch.cat([x for x, _ in self.trainer.train_dataloader]).flatten(1)
        self.scaler, self.shift = StandardScaler().fit(windows), windows.mean(0)

    def forward(self, x):
        x = x.flatten(1) - self.shift
        return self.layer(x if self.scaler is None else torch.from_numpy(self.scaler.transform(x)).float())

    def on_save_checkpoint(self, checkpoint):
        checkpoint["fitted"] = (self.scaler, self.shift)

    def on_load_checkpoint(self, checkpoint):
        self.scaler, self.shift = checkpoint["fitted"]


class ExtraState(CheckpointHooks):
    on_save_checkpoint = on_load_checkpoint = lambda self, checkpoint: None

    def get_extra_state(self):
        return {"scaler": self.scaler, "shift": self.shift}

    def set_extra_state(self, state):
        self.scaler, self.shift = state["scaler"], state["shift"]


class AsksTheTrainer(Base):
    def training_step(self, batch, batch_idx):
        self.log("step", float(self.global_step))
        return super().training_step(batch, batch_idx) * (1 + self.current_epoch) / self.trainer.max_epochs


class ManualSteps(Base):
    def __init__(self):
        super().__init__()
        self.automatic_optimization = False

    def training_step(self, batch, batch_idx):
        optimizer = self.optimizers()
        optimizer.zero_grad()
        self.manual_backward(super().training_step(batch, batch_idx))
        self.clip_gradients(optimizer, gradient_clip_val=0.5)
        optimizer.step()
        self.lr_schedulers().step()

    def configure_optimizers(self):
        optimizer = super().configure_optimizers()
        return [optimizer], [torch.optim.lr_scheduler.ExponentialLR(optimizer, 0.9)]


class OptimizerHooks(Base):
    def backward(self, loss):
        (2 * loss).backward()

    def on_before_optimizer_step(self, optimizer):
        self.layer.bias.grad.zero_()

    def configure_gradient_clipping(self, optimizer, gradient_clip_val, gradient_clip_algorithm):
        self.clip_gradients(optimizer, gradient_clip_val=0.1, gradient_clip_algorithm="value")

    def optimizer_step(self, epoch, batch_idx, optimizer, optimizer_closure):
        optimizer.param_groups[0]["lr"] = 0.01 * (1 + epoch)
        optimizer.step(closure=optimizer_closure)


class OwnCallbacks(Base):
    scaler = 1.0  # The wrapper has an attribute of this name too.

    def configure_callbacks(self):
        package = self.package

        class Anneal(package.Callback):
            def on_train_epoch_end(self, trainer, module):
                module.scaler /= 2

        return [Anneal(), package.callbacks.EarlyStopping("loss", min_delta=99, patience=1)]

    def training_step(self, batch, batch_idx):
        loss = self.scaler * super().training_step(batch, batch_idx)
        self.log("loss", loss)
        return loss


class OneCycle(Base):
    def configure_optimizers(self):
        optimizer = super().configure_optimizers()
        cycle = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.1, self.trainer.estimated_stepping_batches)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": cycle, "interval": "step"}}


CASES = [
    *(AfterTransfer, BeforeTransfer, OwnBatches, PredictionHooks, LayersInSetup, LayersInConfigureModel),
    *(CheckpointHooks, ExtraState, AsksTheTrainer, ManualSteps, OptimizerHooks, OwnCallbacks, OneCycle),
]


@pytest.fixture(params=["pytorch_lightning", "lightning.pytorch"])
def package(request):
    return pytest.importorskip(request.param)


def wrap(user_class, data, **train):
    settings = TrainSettings(**{"epochs": EPOCHS, "scaling": "none"} | train)
    return build(UserSettings(kind="own.py:Net"), settings, data.shape, user_class=user_class)


def plain_loader(batches):
    return Batches(batches.x[..., None], batches.targets.argmax(1))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.__name__)
def test_it_predicts_as_under_a_plain_trainer(case, package):
    user_class, data = type("Net", (case, package.LightningModule), {"package": package}), Planted("vector")
    steps = 10 if case is OneCycle else None
    reference = user_class()
    trainer = package.Trainer(accelerator="cpu", **{"max_steps": steps} if steps else {"max_epochs": EPOCHS}, **QUIET)
    trainer.fit(reference, plain_loader(data.train))
    expected = torch.cat(trainer.predict(reference, plain_loader(data.test))).numpy()

    check(wrap(user_class, data))
    module, loaded, windows = wrap(user_class, data, steps=steps), wrap(user_class, data), data.test.x.clone()
    assert data.fit(module).steps == trainer.global_step
    load_weights(loaded, dump_weights(module))
    np.testing.assert_allclose(data.predict(module), expected, atol=1e-5)
    np.testing.assert_allclose(data.predict(loaded), expected, atol=1e-5)
    assert torch.equal(windows, data.test.x)


def test_every_hook_runs_in_the_order_of_a_plain_trainer(package):
    hooks = [name for name in (*vars(ModelHooks), *vars(DataHooks)) if not name.startswith("_")]
    hooks = [name for name in hooks if not name.endswith("_dataloader") and "configure" not in name]

    def noting(name):
        def hook(self, *arguments, **options):
            self.seen.append(name)
            return getattr(package.LightningModule, name)(self, *arguments, **options)

        hook.__signature__ = inspect.signature(getattr(package.LightningModule, name))
        return hook

    members = {name: noting(name) for name in hooks} | {"validation_step": Base.training_step}
    data, base = Planted("vector"), type("Net", (Base, package.LightningModule), members)
    reference, module = base(), wrap(type("Net", (base,), {"seen": []}), data, epochs=1, validation_curves=True)
    reference.seen, module.network.seen = [], []
    trainer = package.Trainer(accelerator="cpu", max_epochs=1, num_sanity_val_steps=0, **QUIET)
    trainer.fit(reference, plain_loader(data.train), plain_loader(data.test))
    trainer.predict(reference, plain_loader(data.test))
    data.fit(module)
    data.predict(module)
    # A promoted model prepares no data.
    assert module.network.seen == ["prepare_data", *(name for name in reference.seen if name != "prepare_data")]


@pytest.mark.parametrize(
    "step",
    [
        lambda self, batch, _: self(batch[0]),
        lambda self, batch, _: self(batch[0]).argmax(1),
        lambda self, batch, _: {"logits": self(batch[0]), "y": batch[1]},
        lambda self, x, _: self(x).softmax(1),
    ],
)
def test_a_predict_step_of_any_usual_form_gives_probabilities(step):
    data = Planted("vector")
    module = wrap(type("Net", (Base, pl.LightningModule), {"predict_step": step}), data)
    expected = module.network(data.test.x).softmax(1).detach()
    np.testing.assert_allclose(data.predict(module), expected, atol=1e-6)
    assert predict(module, [], "cpu").shape == (0, 2)


class Ending(nn.Module):
    def __init__(self):
        super().__init__()
        self.layer = linear()

    def forward(self, x):
        return self.end(self.layer(x.flatten(1)))


@pytest.mark.parametrize(
    "end",
    [
        lambda self, z: z.softmax(1),
        lambda self, z: z.log_softmax(1).exp(),
        lambda self, z: z.log_softmax(1),
        lambda self, z: z if self.training else z.softmax(1),
    ],
)
def test_a_softmax_at_the_end_of_forward_changes_nothing(end):
    data = Planted("vector")
    logits, ending = (wrap(type("Net", (Ending,), {"end": one}), data, lr=0.03) for one in (lambda _, z: z, end))
    data.fit(logits), data.fit(ending)
    np.testing.assert_allclose(data.predict(ending), data.predict(logits), atol=1e-4)


def test_sigmoids_are_probabilities_too_and_an_earlier_release_s_model_predicts_as_it_was_scored():
    user_class, data = type("Net", (Ending,), {"end": lambda _, z: z.sigmoid()}), Planted("vector")
    module, loaded, earlier = (wrap(user_class, data, lr=0.1) for _ in range(3))
    data.fit(module)
    own = module.network(data.test.x).detach()
    load_weights(loaded, dump_weights(module))
    np.testing.assert_allclose(data.predict(loaded), own / own.sum(1, keepdim=True), atol=1e-6)
    earlier.load_stored_state(module.state_dict())
    load_weights(earlier, dump_weights(earlier))
    np.testing.assert_allclose(data.predict(earlier), own.softmax(1), atol=1e-6)


@pytest.mark.parametrize("norm", [lambda: nn.BatchNorm1d(12), nn.LazyBatchNorm1d])
def test_batch_normalisation_takes_a_last_batch_of_one_window(norm):
    data = Planted("vector")
    module = wrap(lambda: nn.Sequential(nn.Flatten(), norm(), linear()), data, lr=0.03)
    data.fit(module)
    assert module.network[1].num_batches_tracked == 6 * EPOCHS
    assert data.accuracy(module) >= 0.9


def test_a_prediction_that_depends_on_its_batch_is_pointed_out(monkeypatch):
    warned = []
    monkeypatch.setattr(user, "warn_once", warned.append)
    check(wrap(type("Net", (Ending,), {"end": lambda _, z: F.dropout(z)}), Planted("vector")))
    assert not warned
    check(wrap(type("Net", (Ending,), {"end": lambda _, z: z - z.mean(0)}), Planted("vector")))
    assert "depends on the other windows in its batch" in warned[0]


def test_state_that_only_pickle_could_hold_is_refused():
    members = {"get_extra_state": lambda self: lambda: 0, "set_extra_state": lambda self, state: None, "end": id}
    with pytest.raises(ModelError, match="cannot be stored without pickle"):
        dump_weights(wrap(type("Net", (Ending,), members), Planted("vector")))
