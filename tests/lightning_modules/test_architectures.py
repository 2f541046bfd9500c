import numpy as np
import pytest
import torch
import torch.nn.functional as F
from pydantic import ValidationError
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from torch import nn

from lightning_modules.dropout import Dropout
from lightning_modules.errors import ModelError
from lightning_modules.models.eegnet import filter_rows
from lightning_modules.models.rcnn import BidirectionalGRU
from lightning_modules.models.rect_cnn import Block, RectCNNSettings
from lightning_modules.settings import TrainSettings
from lightning_modules.shape import Shape
from lightning_modules.table import MODELS, model_class
from lightning_modules.training import build, check, dump_weights


def make(kind, dims, **settings):
    shape = Shape(MODELS[kind].layouts[0], dims, 2, 128.0)
    return build(model_class(kind).Settings(**settings), TrainSettings(), shape)


def test_the_published_transformer_has_the_published_size():
    assert sum(weight.numel() for weight in make("transformer", (1, 19, 9250)).parameters()) == 731_746


def test_attention_never_holds_tokens_by_tokens():
    tokens = 2048
    module = make("transformer", (1, 2, tokens), depth=1, width=8, heads=2, feedforward=8)
    with torch.profiler.profile(profile_memory=True) as profile:
        module(torch.randn(1, 1, 2, tokens)).sum().backward()
    assert 0 < max(event.cpu_memory_usage for event in profile.events()) < tokens * tokens


def test_equal_stacks_have_equal_settings():
    short = RectCNNSettings(depth=2, kernels="3X3", filters=8, pooling=["2x2"])
    long = RectCNNSettings(depth=2, kernels=["3x3", "3x3", "1x5"], filters=[8, 8, 4], pooling=["2x2", "2x2"])
    assert short.model_dump() == long.model_dump()
    assert RectCNNSettings(depth=5).kernels == ("1x11", "2x7", "3x5", "3x3", "3x3")
    assert model_class("square_cnn").Settings(depth=2).kernels == ("3x3", "3x3")


@pytest.mark.parametrize("settings", [{"kernels": "wide"}, {"kernels": []}, {"filters": [0]}, {"depth": 0}])
def test_malformed_stacks_are_refused(settings):
    with pytest.raises(ValidationError, match=next(iter(settings))):
        RectCNNSettings(**settings)


@pytest.mark.parametrize("dims", [(4, 19, 512), (1, 8, 256)])
def test_the_default_pooling_keeps_five_blocks_valid(dims):
    assert make("rect_cnn", dims, depth=5, filters=2)(torch.randn(1, *dims)).shape == (1, 2)


@pytest.mark.filterwarnings("ignore:Using padding")
def test_a_block_equals_same_convolution_then_relu_then_pooling():
    block, x = Block(2, 3, (7, 2), (3, 2), 0.0), torch.randn(2, 2, 9, 21)
    plain = F.max_pool2d(F.conv2d(x, block.conv.weight, block.conv.bias, padding="same").relu(), (3, 2))
    torch.testing.assert_close(block(x), plain)


@pytest.mark.parametrize(
    ("kind", "dims", "settings", "message"),
    [
        ("rect_cnn", (1, 4, 64), {}, "model.kernels: 1x11"),
        ("rect_cnn", (1, 8, 64), {"depth": 9}, "model.depth from 9 to 5"),
        ("transformer", (1, 4, 64), {"heads": 5}, "model.heads: 5"),
        ("stft_cnn", (2, 10, 12), {}, "model.length: 20"),
        ("eegnet", (1, 4, 16), {}, "at least 32 samples"),
        ("rcnn", (3, 4, 5, 6), {"heights": 5}, "model.heights: 5"),
    ],
)
def test_sizes_that_cannot_fit_are_refused(kind, dims, settings, message):
    with pytest.raises(ModelError, match=message):
        make(kind, dims, **settings)


def test_wrong_features_and_wrong_names_are_refused_with_the_choices():
    with pytest.raises(ModelError, match=r"takes signal features.*linear, forest"):
        build(RectCNNSettings(), TrainSettings(), Shape("vector", (5,), 2, 128.0))
    with pytest.raises(ModelError, match=r"Did you mean eegnet\?.*perceptron"):
        model_class("egnet")


@pytest.mark.filterwarnings("ignore:Using padding")
@pytest.mark.parametrize("taps", [15, 16])
def test_eegnet_filters_as_a_convolution_does(taps):
    x, kernels = torch.randn(2, 3, 61), torch.randn(3, taps)
    plain = F.conv1d(x, kernels[:, None], padding="same", groups=3)
    torch.testing.assert_close(filter_rows(x, kernels), plain, atol=1e-4, rtol=0)
    check(make("eegnet", (2, 3, 61), kernel=taps))


def test_the_sparse_gradient_of_the_stft_cnn_equals_autograd():
    module, x = make("stft_cnn", (2, 5, 12), length=4).eval(), torch.randn(6, 2, 5, 12)
    sparse = torch.autograd.grad(module(x).square().sum(), list(module.parameters()))
    plain = torch.autograd.grad(module(x.requires_grad_()).square().sum(), list(module.parameters()))
    torch.testing.assert_close(sparse, plain)


def test_the_published_start_is_a_truncated_standard_normal():
    weight = make("stft_cnn", (2, 47, 31), start="published").conv.weight.detach()
    assert weight.abs().max() <= 2
    assert float(weight.std()) == pytest.approx(0.88, abs=0.01)


def test_dropout_drops_its_share_and_keeps_the_mean():
    x = torch.ones(9, 7, 31, 51).to(memory_format=torch.channels_last)
    dropped = Dropout(0.3)(x)
    assert float((dropped == 0).float().mean()) == pytest.approx(0.3, abs=0.01)
    assert float(dropped.mean()) == pytest.approx(1, abs=0.02)
    assert dropped.stride() == x.stride()


def test_the_gru_equals_pytorchs_and_drops_only_the_recurrent_state():
    ours, theirs, x = BidirectionalGRU(3, 16, 0.5), nn.GRU(3, 16, bidirectional=True), torch.randn(5, 4, 3)
    for side, suffix in enumerate(("l0", "l0_reverse")):
        getattr(theirs, f"weight_ih_{suffix}").data = ours.input_weight[side].T.detach()
        getattr(theirs, f"weight_hh_{suffix}").data = ours.state_weight[side].T.detach()
        getattr(theirs, f"bias_ih_{suffix}").data = ours.input_bias[side, 0].detach()
        getattr(theirs, f"bias_hh_{suffix}").data = ours.state_bias[side, 0].detach()
    expected = theirs(x)[0]
    torch.testing.assert_close(ours.eval()(x), expected)

    dropped = ours.train()(x)
    torch.testing.assert_close(dropped[0, :, :16], expected[0, :, :16])  # the first second has no state to drop
    assert not torch.allclose(dropped[1, :, :16], expected[1, :, :16])

    # One mask serves the whole sequence, so a dropped unit's outgoing weights learn nothing.
    ours(x[:, :1]).sum().backward()
    assert 0 < (ours.state_weight.grad.abs().sum(2) == 0).sum() < 32


def test_the_perceptron_ignores_errors_within_its_tolerance():
    outputs = torch.tensor([[0.0, 0.0]] * 3, requires_grad=True)  # an output of 0.5
    targets = torch.tensor([[0.0, 1.0], [0.4, 0.6], [1.0, 0.0]])
    loss = make("perceptron", (2, 8), tolerance=0.2).loss(outputs, targets)
    loss.backward()
    assert loss.item() == pytest.approx((0.25 + 0 + 0.25) / 3)
    assert outputs.grad[:, 1].sign().tolist() == [-1, 0, 1]


def test_the_perceptron_warms_up_on_the_bilevel_row_from_small_weights(small):
    module, data = small("perceptron", model={"warm_epochs": 2}, epochs=3)
    assert max(weight.abs().max() for weight in module.parameters()) <= 0.1
    data.train.x[:, 0], data.train.x[:, 1] = 7, 1
    seen = []
    module.hidden.register_forward_pre_hook(lambda _, inputs: seen.append(float(inputs[0].mean())))
    fitted = data.fit(module)
    assert seen == [1] * 14 + [7] * 21
    assert (fitted.best_epoch, fitted.steps) == (3, 21)


@pytest.mark.parametrize("n_outputs", [2, 3])
@pytest.mark.parametrize("kind", ["forest", "linear"])
def test_tensors_predict_what_scikit_learn_does(kind, n_outputs, small):
    module, data = small(kind, n_outputs=n_outputs, scaling="none", balance="none")
    data.train.x += 3 * torch.randn(data.train.x.shape, generator=torch.Generator().manual_seed(0))
    data.train.targets[:5] = 1 / n_outputs
    data.fit(module, seed=4)
    theirs = RandomForestClassifier(15, random_state=4) if kind == "forest" else LogisticRegression()
    theirs.fit(data.train.x[5:].numpy(), data.train.targets[5:].argmax(1).numpy())
    tolerance = 1e-6 if kind == "forest" else 1e-3
    np.testing.assert_allclose(data.predict(module), theirs.predict_proba(data.test.x.numpy()), atol=tolerance)
    assert b"sklearn" not in dump_weights(module)


@pytest.mark.parametrize("kind", ["forest", "linear"])
def test_a_class_without_training_windows_is_never_predicted(kind, small):
    module, data = small(kind, n_outputs=3)
    kept = data.train.targets[:, 1] == 0
    data.train.x, data.train.targets = data.train.x[kept], data.train.targets[kept]
    data.fit(module)
    probabilities = data.predict(module)
    assert probabilities[:, 1].max() < 1e-6
    assert probabilities[data.test.targets[:, 2] == 1, 2].mean() > 0.8
