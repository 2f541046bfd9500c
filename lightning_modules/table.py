"""The architectures by name. Nothing heavy is imported until one is asked for."""

from dataclasses import dataclass
from difflib import get_close_matches
from importlib import import_module
from typing import TYPE_CHECKING

from lightning_modules.errors import ModelError
from lightning_modules.shape import Layout

if TYPE_CHECKING:
    from lightning_modules.base import EEGModule


@dataclass(frozen=True)
class Entry:
    target: str
    """`module:Class`, with the module relative to `lightning_modules.models`."""
    layouts: tuple[Layout, ...]
    summary: str


MODELS: dict[str, Entry] = {
    "rect_cnn": Entry("rect_cnn:RectCNN", ("signal",), "CNN with rectangular kernels (Kim 2021)"),
    "square_cnn": Entry("square_cnn:SquareCNN", ("signal",), "Moghaddari-style CNN with square kernels"),
    "transformer": Entry("transformer:Transformer", ("signal",), "Transformer on a convolutional embedding"),
    "stft_cnn": Entry("stft_cnn:StftCNN", ("spectrogram",), "1-D CNN on short-time spectra (Sim et al. 2020)"),
    "eegnet": Entry("eegnet:EEGNet", ("signal",), "Compact CNN of temporal and spatial filters (Lawhern et al. 2018)"),
    "linear": Entry("linear:Linear", ("vector",), "Logistic regression"),
    "forest": Entry("forest:Forest", ("vector",), "Random forest"),
    "rcnn": Entry("rcnn:RecurrentCNN", ("grid",), "Recurrent CNN on a scalp grid of spectra (Yoo 2018)"),
    "perceptron": Entry("perceptron:Perceptron", ("epoch",), "Perceptron that screens out artifacts (Ahn et al.)"),
}


def model_class(kind: str) -> "type[EEGModule]":
    if kind not in MODELS:
        nearest = get_close_matches(str(kind), MODELS, n=1)
        hint = f" Did you mean {nearest[0]}?" if nearest else ""
        raise ModelError(
            f"model.kind: there is no model {kind!r}.{hint} Choose from {', '.join(MODELS)}, "
            "or name your own as my_net.py:Net or package.module:Class."
        )
    module, name = MODELS[kind].target.split(":")
    found: type[EEGModule] = getattr(import_module(f"lightning_modules.models.{module}"), name)
    return found
