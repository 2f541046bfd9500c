"""train.init_from and train.freeze."""

from collections import OrderedDict
from dataclasses import asdict

import pytest
import torch
from torch import nn

from lightning_modules import PowerNet
from lightning_modules.errors import ModelError
from lightning_modules.settings import TrainSettings
from lightning_modules.table import MODELS
from lightning_modules.training import build, dump_weights
from lightning_modules.user import UserSettings
from tests.lightning_modules.conftest import Planted
from tests.lightning_modules.test_plain_trainer import loader, trainer_in


def net(n_outputs):
    encoder = nn.Sequential(nn.Flatten(), nn.Linear(12, 6), nn.BatchNorm1d(6))
    return nn.Sequential(OrderedDict(encoder=encoder, head=nn.Linear(6, n_outputs)))


def tuned(path, **train):
    data = Planted("vector")
    settings = TrainSettings(epochs=1, init_from=str(path), **train)
    module = build(UserSettings(kind="own.py:net"), settings, data.shape, user_class=net)
    data.fit(module)
    return module.network


@pytest.mark.parametrize(
    "saved",
    [
        lambda source: source.state_dict(),
        lambda source: source.encoder.state_dict(),
        lambda source: {"epoch": 3, "state_dict": source.state_dict(prefix="module.")},
    ],
)
def test_frozen_layers_keep_the_weights_and_statistics_of_a_file_and_the_head_is_new(saved, tmp_path):
    source = net(5)
    source(torch.randn(8, 12))
    torch.save(saved(source), tmp_path / "w.pt")
    torch.testing.assert_close(
        tuned(tmp_path / "w.pt", freeze="encoder").encoder.state_dict(), source.encoder.state_dict()
    )


def test_layers_that_are_not_frozen_train_on_from_the_file(tmp_path):
    source = net(2)
    torch.save(source.state_dict(), tmp_path / "w.pt")
    moved = (tuned(tmp_path / "w.pt", lr=1e-4).encoder[1].weight - source.encoder[1].weight).abs().max()
    assert 0 < moved < 1e-3


@pytest.mark.parametrize("kind", [kind for kind, entry in MODELS.items() if not entry.one_pass])
def test_every_network_trains_its_last_layer_alone(kind, small, tmp_path):
    source, data = small(kind, seed=1)
    source.scaler.gain += 1
    (tmp_path / "w").write_bytes(dump_weights(source))
    last = [name for name, _ in source.named_parameters()][-1].rpartition(".")[0]
    frozen = [name for name, _ in source.named_parameters() if not name.startswith(last)]
    module, _ = small(kind, epochs=1, init_from=str(tmp_path / "w"), freeze=[*frozen, "scaler"])
    data.fit(module)
    before, after = source.state_dict(), module.state_dict()
    assert all(torch.equal(before[name], after[name]) for name in [*frozen, "scaler.gain"])
    assert not torch.equal(before[f"{last}.bias"], after[f"{last}.bias"])


def test_a_plain_trainer_fine_tunes_and_its_checkpoint_needs_no_file(tmp_path):
    data = Planted("signal")
    source = PowerNet(**asdict(data.shape))
    torch.save(source.state_dict(), tmp_path / "w.pt")
    trainer = trainer_in(tmp_path, max_epochs=1)
    trainer.fit(PowerNet(**asdict(data.shape), init_from=str(tmp_path / "w.pt"), freeze="power"), loader(data.train))
    (tmp_path / "w.pt").unlink()
    loaded = PowerNet.load_from_checkpoint(trainer.checkpoint_callback.best_model_path)
    trainer_in(tmp_path, max_epochs=1).fit(loaded, loader(data.train))
    torch.testing.assert_close(list(loaded.power.parameters()), list(source.power.parameters()))


@pytest.mark.parametrize(
    ("saved", "freeze", "message"),
    [
        (None, (), "there is no file"),
        (net(2), (), "objects other than weights"),
        ([1, 2], (), "holds no named weights"),
        (nn.Linear(3, 3).state_dict(), (), "has no weights that fit this model"),
        ({"head.bias": torch.zeros(2)}, (), "has no weights that fit this model"),
        (net(2).state_dict(), "encodr", r"Did you mean encoder\?"),
        (net(2).state_dict(), "*", "leaves no weights to train"),
        (net(5).state_dict(), "head", "it would stay random"),
        (net(2).state_dict(), "scaler", "has no input scaling"),
    ],
)
def test_weights_or_layers_that_do_not_fit_are_refused(saved, freeze, message, tmp_path):
    if saved is not None:
        torch.save(saved, tmp_path / "w.pt")
    with pytest.raises(ModelError, match=message):
        tuned(tmp_path / "w.pt", freeze=freeze)
