"""Every architecture under a Trainer that knows nothing of eegsweep."""

from dataclasses import asdict

import pytest
import pytorch_lightning as pl
import torch
import torch.nn.functional as F
from torch.utils.data import DataLoader, TensorDataset

import lightning_modules
from lightning_modules.errors import ModelError
from lightning_modules.table import MODELS, is_fitted_in_one_pass
from tests.lightning_modules.conftest import SMALL

pytestmark = pytest.mark.filterwarnings("ignore::lightning_fabric.utilities.warnings.PossibleUserWarning")


def loader(batches, **options):
    """PyTorch's own, with integer labels."""
    return DataLoader(TensorDataset(batches.x, batches.targets.argmax(1)), batch_size=16, **options)


def trainer_in(folder, **options):
    quiet = {"enable_progress_bar": False, "enable_model_summary": False, "logger": False}
    return pl.Trainer(default_root_dir=folder, accelerator="cpu", **quiet | options)


@pytest.mark.parametrize("kind", MODELS)
def test_fit_validate_test_predict_and_a_checkpoint(kind, planted, tmp_path):
    pl.seed_everything(0, verbose=False)
    architecture, data = getattr(lightning_modules, MODELS[kind].class_name), planted(MODELS[kind].layouts[0])
    model = architecture(**asdict(data.shape), **SMALL.get(kind, {}), lr=0.01)
    trainer = trainer_in(tmp_path, max_epochs=8, callbacks=[pl.callbacks.EarlyStopping("val_loss", patience=8)])
    held_out = loader(data.test)
    trainer.fit(model, loader(data.train, shuffle=True), held_out)

    (validated,) = trainer.validate(model, held_out, verbose=False)
    (tested,) = trainer.test(model, held_out, verbose=False)
    probabilities = torch.cat(trainer.predict(model, held_out))
    accuracy = (probabilities.argmax(1) == data.test.targets.argmax(1)).float().mean()
    assert tested["test_accuracy"] == validated["val_accuracy"] == pytest.approx(float(accuracy))
    assert accuracy >= 0.9

    path = trainer.checkpoint_callback.best_model_path
    assert torch.load(path, weights_only=True)["hyper_parameters"]["lr"] == 0.01
    loaded = architecture.load_from_checkpoint(path, weights_only=True)
    assert torch.equal(torch.cat(trainer.predict(loaded, DataLoader(data.test.x, batch_size=16))), probabilities)
    assert trainer.test(loaded, held_out, verbose=False) == [tested]


def test_scaling_and_class_weights_come_from_a_plain_training_loader(small, tmp_path):
    model, data = small("stft_cnn")
    data.train.x = 3 * data.train.x[:96] + 40
    data.train.targets = torch.eye(2)[(torch.arange(96) % 4 == 0).long()]
    data.test.x += 1000
    trainer_in(tmp_path, max_epochs=1).fit(model, loader(data.train), loader(data.test))
    assert model.class_weights.tolist() == pytest.approx([96 / (2 * 72), 96 / (2 * 24)])
    assert float(model.scaler(data.train.x).mean()) == pytest.approx(0, abs=1e-3)


def test_the_validation_loss_is_not_rounded_under_bfloat16(small):
    model, data = small("stft_cnn", precision="bf16", epochs=1, validation_curves=True)
    (loss,) = data.fit(model).curves["val_loss"]
    with torch.autocast("cpu", torch.bfloat16), torch.no_grad():
        outputs = torch.cat([model.eval()(model.scaler(x)) for x, _ in data.test])
    exact = F.cross_entropy(outputs.double(), data.test.targets.double(), weight=model.class_weights.double())
    assert loss == pytest.approx(float(exact), rel=1e-6)
    assert loss != float(exact.bfloat16())


@pytest.mark.parametrize("precision", ["32", "bf16"])
def test_gradients_are_clipped(small, precision):
    norms = []

    class Measure(pl.Callback):
        def on_train_batch_end(self, trainer, module, *_):
            norms.append(float(torch.nn.utils.get_total_norm([weight.grad for weight in module.parameters()])))

    model, data = small("stft_cnn", epochs=1, gradient_clip=1e-3, precision=precision)
    data.fit(model, callbacks=[Measure()])
    assert norms == pytest.approx([1e-3] * 7, rel=1e-2)


@pytest.mark.parametrize("kind", [kind for kind in MODELS if not is_fitted_in_one_pass(kind)])
def test_a_step_leaves_no_tensor_on_the_processor(kind, small):
    """The meta device computes nothing, but refuses to mix with the CPU, as a GPU does."""
    augment = {"noise": 0.1, "amplitude": 0.1, "time_shift": 0.1}
    model, data = small(kind, augment=augment)
    model.to("meta")
    model.log = lambda *_, **__: None
    x, targets = next(iter(data.train))
    model.training_step((x.to("meta"), targets.to("meta")), 0).backward()
    assert {weight.grad.device.type for weight in model.parameters()} == {"meta"}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"dept": 2}, "Did you mean depth"),
        ({"lr": -1}, "lr: -1 is not valid"),
        ({"layout": "vector"}, "takes signal features"),
        ({"callbacks": [{"kind": "a:B"}]}, "give them to the Trainer"),
    ],
)
def test_a_wrong_keyword_is_named(keywords, message, planted):
    with pytest.raises(ModelError, match=message):
        lightning_modules.RectCNN(**asdict(planted("signal").shape) | keywords)
