"""The architectures by name. Nothing heavy is imported until one is asked for."""

from dataclasses import dataclass
from difflib import get_close_matches
from importlib import import_module
from typing import Any

from lightning_modules.errors import ModelError
from lightning_modules.shape import Layout


@dataclass(frozen=True)
class Entry:
    target: str
    """`module:Class`, with the module relative to `lightning_modules.models`."""
    layouts: tuple[Layout, ...]
    summary: str
    only_features: str | None = None
    """The one kind of features that it can take, where the layout does not say enough."""

    @property
    def class_name(self) -> str:
        return self.target.partition(":")[2]


MODELS: dict[str, Entry] = {
    "rect_cnn": Entry("rect_cnn:RectCNN", ("signal",), "CNN with rectangular kernels (Kim 2021)"),
    "square_cnn": Entry("square_cnn:SquareCNN", ("signal",), "Moghaddari-style CNN with square kernels"),
    "transformer": Entry("transformer:Transformer", ("signal",), "Transformer on a convolutional embedding"),
    "stft_cnn": Entry("stft_cnn:StftCNN", ("spectrogram",), "1-D CNN on short-time spectra (Sim et al. 2020)"),
    "eegnet": Entry("eegnet:EEGNet", ("signal",), "Compact CNN of temporal and spatial filters (Lawhern et al. 2018)"),
    "power_net": Entry("power_net:PowerNet", ("signal",), "Spatial filters and log variance, for small cohorts"),
    "linear": Entry("linear:Linear", ("vector",), "Logistic regression"),
    "forest": Entry("forest:Forest", ("vector",), "Random forest, or extra trees"),
    "tangent": Entry("tangent:Tangent", ("vector",), "Logistic regression in tangent space", "covariance"),
    "rcnn": Entry("rcnn:RecurrentCNN", ("grid",), "Recurrent CNN on a scalp grid of spectra (Yoo 2018)"),
    "perceptron": Entry("perceptron:Perceptron", ("epoch",), "Perceptron that screens out artifacts (Ahn et al.)"),
}


def model_class(kind: str) -> Any:
    """The `EEGModule` subclass of that name."""
    if kind not in MODELS:
        nearest = get_close_matches(str(kind), MODELS, n=1)
        hint = f" Did you mean {nearest[0]}?" if nearest else ""
        raise ModelError(
            f"model.kind: there is no model {kind!r}.{hint} Choose from {', '.join(MODELS)}, "
            "or name your own as my_net.py:Net or package.module:Class."
        )
    module, name = MODELS[kind].target.split(":")
    return getattr(import_module(f"lightning_modules.models.{module}"), name)


def check_layout(kind: str, layout: Layout) -> None:
    """Refuse features that an architecture cannot take. A user's own model takes any."""
    if kind not in MODELS or layout in MODELS[kind].layouts:
        return
    able = ", ".join(name for name, entry in MODELS.items() if layout in entry.layouts)
    raise ModelError(
        f"model.kind: {kind} takes {' or '.join(MODELS[kind].layouts)} features, but these are {layout} features. "
        f"Change features.kind, or choose from {able}."
    )
