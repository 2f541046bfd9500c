import gc
import signal
import subprocess
import sys
import weakref

import pytest
import torch
from torch.optim.optimizer import register_optimizer_step_pre_hook

from lightning_modules.augment import augment
from lightning_modules.curves import _interval_at
from lightning_modules.errors import Diverged, ModelError
from lightning_modules.scaling import Scaler
from lightning_modules.settings import AugmentSettings, TrainSettings
from lightning_modules.shape import Shape
from lightning_modules.training import dump_weights, load_weights

EVERYTHING = dict.fromkeys(AugmentSettings.model_fields, 0.3)


def test_settings_and_the_table_need_no_torch():
    code = "import sys, lightning_modules.table, lightning_modules.settings; print('torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_precision_may_be_a_number():
    assert TrainSettings(precision=16) == TrainSettings(precision="16")


def test_early_stopping_restores_the_best_weights(small):
    def run(**train):
        module, data = small("eegnet", **train)
        data.test.targets = data.test.targets.flip(1)  # the more it learns, the worse it validates
        return data.fit(module), dump_weights(module)

    stopped, weights = run(epochs=30, patience=2)
    losses = stopped.curves["val_loss"]
    assert len(losses) == stopped.best_epoch + 2 < 30
    assert losses[stopped.best_epoch - 1] == min(losses)
    assert weights == run(epochs=stopped.best_epoch)[1]


def test_steps_accumulation_and_the_schedule(small):
    module, data = small(
        "stft_cnn", steps=10, accumulate=2, warmup_steps=2, schedule="cosine", lr=0.1, validation_curves=True
    )
    rates = []
    with register_optimizer_step_pre_hook(lambda optimizer, *_: rates.append(optimizer.param_groups[0]["lr"])):
        fitted = data.fit(module)
    assert fitted.steps == len(rates) == 10
    assert len(fitted.curves["val_loss"]) == 3  # 7 batches make 4 steps an epoch
    assert [rates[i] for i in (0, 1, 2, 6)] == pytest.approx([0.05, 0.1, 0.1, 0.05])


@pytest.mark.parametrize(("accumulate", "batches_by_step"), [(1, {5: 5, 10: 10}), (2, {5: 9, 10: 18})])
def test_the_loss_by_step_is_the_mean_of_the_batches_since_the_last_point(small, accumulate, batches_by_step):
    module, data = small("stft_cnn", steps=12, accumulate=accumulate)  # An epoch has 7 batches.
    losses, loss = [], module.loss
    module.loss = lambda *arguments: losses.append(loss(*arguments)) or losses[-1]
    by_step, values = data.fit(module).loss_by_step, torch.stack(losses).detach()
    first, second = batches_by_step.values()
    assert by_step == pytest.approx({5: float(values[:first].mean()), 10: float(values[first:second].mean())})


def test_a_long_fit_has_few_points_by_step_and_a_model_without_steps_has_none(small):
    assert sum(step % _interval_at(step) == 0 for step in range(1, 102_401)) == 220
    module, data = small("linear")
    assert data.fit(module).loss_by_step == {}


@pytest.mark.parametrize(("balance", "expected"), [("weights", 0.5), ("none", 0.125)])
@pytest.mark.parametrize("kind", ["linear", "stft_cnn"])
def test_class_weights_cancel_the_prior(kind, balance, expected, small):
    module, data = small(kind, balance=balance, epochs=8, model={"dropout": 0} if kind == "stft_cnn" else {})
    data.train.x = torch.zeros_like(data.train.x[:96])
    data.train.targets = torch.eye(2)[(torch.arange(96) % 8 == 0).long()]
    data.test.x.zero_()
    data.fit(module)
    assert data.predict(module)[0, 1] == pytest.approx(expected, abs=0.08)


@pytest.mark.parametrize("kind", ["rect_cnn", "perceptron", "linear", "forest"])
def test_nan_is_divergence(kind, small):
    module, data = small(kind)
    data.fit(module)
    data.test.x[0] = data.train.x[0] = torch.nan
    with pytest.raises(Diverged):
        data.predict(module)
    with pytest.raises(Diverged):
        data.fit(module)


def test_scaling_comes_from_training_windows_alone(small):
    module, data = small("rect_cnn", epochs=1)
    data.train.x[:, 1] = 50 * data.train.x[:, 1] + 300
    data.test.x += 1000
    data.fit(module)
    deviation, mean = torch.std_mean(module.scaler(data.train.x), dim=(0, 2, 3))
    torch.testing.assert_close(torch.stack([mean, deviation]), torch.tensor([[0.0, 0], [1, 1]]), atol=1e-3, rtol=0)


@pytest.mark.parametrize(("scaling", "axes"), [("channel", (0, 3)), ("window", (2, 3))])
def test_scaling_standardises_and_leaves_flat_input_flat(scaling, axes):
    x = 5 + 20 * torch.randn(8, 2, 3, 200)
    x[:, 1] = 7.3
    scaler = Scaler(scaling, Shape("signal", (2, 3, 200), 2, 100.0))
    scaler.fit(x.split(3))
    assert (scaler(x)[:, :1].std(axes) - 1).abs().max() < 0.01
    assert scaler(x)[:, 1].abs().max() < 1e-4


@pytest.mark.parametrize("kind", ["rect_cnn", "stft_cnn", "rcnn"])
def test_augmentation_changes_training_and_nothing_else(kind, small):
    augmented, data = small(kind, augment=EVERYTHING, epochs=1, validation_curves=True)
    plain, _ = small(kind, epochs=1)
    fitted = data.fit(augmented)
    data.fit(plain)
    assert dump_weights(augmented) != dump_weights(plain)
    load_weights(plain, dump_weights(augmented))
    assert (data.predict(augmented) == data.predict(plain)).all()
    assert fitted.curves["val_accuracy"] == pytest.approx([data.accuracy(plain)], abs=0.05)


def test_each_augmentation_does_what_it_says():
    torch.manual_seed(0)
    x = torch.randn(64, 1, 8, 100)

    def apply(**settings):
        return augment(x.clone(), AugmentSettings(**settings), "signal")

    shifted = apply(time_shift=0.1)
    shifts = {next(s for s in range(-10, 11) if torch.equal(a.roll(s, -1), b)) for a, b in zip(x, shifted, strict=True)}
    assert min(shifts) < -5 < 5 < max(shifts)
    assert float((apply(noise=0.5) - x).std()) == pytest.approx(0.5, abs=0.02)
    assert float((apply(channel_dropout=0.25) == 0).all(3).float().mean()) == pytest.approx(0.25, abs=0.06)
    gains = (apply(amplitude=0.2) / x).flatten(1)
    assert gains.std(1).max() < 1e-5
    assert 0.8 <= gains.min() < 0.9 < 1.1 < gains.max() <= 1.2
    silent = (torch.fft.rfft(apply(frequency_mask=0.4)).abs() < 1e-3).float().mean(3)
    assert float(silent.mean()) == pytest.approx(0.2, abs=0.05)


@pytest.mark.parametrize(("kind", "name"), [("forest", "noise"), ("perceptron", "channel_dropout")])
def test_augmentation_that_cannot_apply_is_refused(kind, name, small):
    with pytest.raises(ModelError, match=f"train.augment.{name}: 0.1"):
        small(kind, augment={name: 0.1})


def test_a_fit_is_silent_and_leaves_nothing_behind(small, tmp_path, monkeypatch, capfd, caplog, recwarn):
    monkeypatch.chdir(tmp_path)
    module, data = small("stft_cnn", warmup_steps=2, patience=3)
    data.fit(module)  # the first imports may keep frames alive
    handler = signal.getsignal(signal.SIGTERM)
    data.fit(module)
    remains = [weakref.ref(thing) for thing in (module, module.conv.weight, data.train.x, data.test.x)]
    del module, data
    gc.collect()
    assert [reference() is None for reference in remains] == [True] * 4
    assert signal.getsignal(signal.SIGTERM) is handler
    assert (list(tmp_path.iterdir()), capfd.readouterr(), caplog.text, list(recwarn)) == ([], ("", ""), "", [])


def test_ctrl_c_reaches_the_caller(small):
    def interrupt(*_):
        raise KeyboardInterrupt

    module, data = small("stft_cnn")
    module.register_forward_hook(interrupt)
    handler = signal.getsignal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        data.fit(module)
    assert signal.getsignal(signal.SIGINT) is handler
