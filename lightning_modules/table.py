"""The architectures by name. Nothing heavy is imported until one is asked for."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

from eegsweep_settings import choices
from lightning_modules.errors import ModelError
from lightning_modules.shape import Layout, Task


@dataclass(frozen=True)
class Entry:
    target: str
    """`module:Class`, with the module relative to `lightning_modules.models`."""
    layouts: tuple[Layout, ...]
    in_words: str
    """The classifier's name, as a paper's methods section would give it."""
    only_features: str | None = None
    """The only kind of features that the model accepts, if the layout alone does not determine that."""
    one_pass: bool = False
    """Whether it is fitted at once, with no optimizer and no epochs."""
    tasks: tuple[Task, ...] = ("classify", "regress")
    regression_in_words: str | None = None
    """The model's name in a regression, if it differs from the classifier's."""

    def description(self, task: str) -> str:
        """Return the model's name for a task, as a paper's methods section would give it, such as "a ridge
        regression".
        """
        return self.regression_in_words if task == "regress" and self.regression_in_words else self.in_words

    @property
    def summary(self) -> str:
        words = self.in_words.removeprefix("a ")
        return words[0].upper() + words[1:]

    @property
    def class_name(self) -> str:
        return self.target.partition(":")[2]


MODELS: dict[str, Entry] = {
    "rect_cnn": Entry("rect_cnn:RectCNN", ("signal",), "a CNN with rectangular kernels (Kim 2021)"),
    "square_cnn": Entry("square_cnn:SquareCNN", ("signal",), "a Moghaddari-style CNN with square kernels"),
    "transformer": Entry("transformer:Transformer", ("signal",), "a transformer with a convolutional embedding"),
    "stft_cnn": Entry("stft_cnn:StftCNN", ("spectrogram",), "a 1-D CNN for short-time spectra (Sim et al. 2020)"),
    "eegnet": Entry("eegnet:EEGNet", ("signal",), "a CNN of temporal and spatial filters (Lawhern et al. 2018)"),
    "power_net": Entry("power_net:PowerNet", ("signal",), "a network of spatial filters and log variance"),
    "linear": Entry(
        "linear:Linear", ("vector",), "a logistic regression", one_pass=True, regression_in_words="a ridge regression"
    ),
    "forest": Entry(
        "forest:Forest",
        ("vector",),
        "a forest of randomised trees",
        one_pass=True,
        regression_in_words="a forest of randomised regression trees",
    ),
    "tangent": Entry(
        "tangent:Tangent",
        ("vector",),
        "a logistic regression in tangent space",
        "covariance",
        one_pass=True,
        regression_in_words="a ridge regression in tangent space",
    ),
    "rcnn": Entry("rcnn:RecurrentCNN", ("grid",), "a recurrent CNN for a scalp grid of spectra (Yoo 2018)"),
    "perceptron": Entry(
        "perceptron:Perceptron", ("epoch",), "a perceptron that screens out artifacts (Ahn et al.)", tasks=("classify",)
    ),
}


def model_class(kind: str) -> Any:
    """The `EEGModule` subclass of that name."""
    if kind not in MODELS:
        raise ModelError(
            f"model.kind: there is no model {kind!r}. {choices(kind, MODELS)} "
            "Name your own as my_net.py:Net or package.module:Class."
        )
    module, name = MODELS[kind].target.split(":")
    return getattr(import_module(f"lightning_modules.models.{module}"), name)


def is_fitted_in_one_pass(kind: str) -> bool:
    return kind in MODELS and MODELS[kind].one_pass


def check_task(kind: str, task: Task) -> None:
    """Refuse a task that an architecture cannot do. A user's own model may do any."""
    if kind in MODELS and task not in MODELS[kind].tasks:
        able = ", ".join(name for name, entry in MODELS.items() if task in entry.tasks)
        raise ModelError(f"model.kind: {kind} is {MODELS[kind].in_words}, and cannot {task}. Choose from {able}.")


def check_layout(kind: str, layout: Layout) -> None:
    """Refuse features that an architecture cannot take. A user's own model takes any."""
    if kind not in MODELS or layout in MODELS[kind].layouts:
        return
    able = ", ".join(name for name, entry in MODELS.items() if layout in entry.layouts)
    raise ModelError(
        f"model.kind: {kind} takes {' or '.join(MODELS[kind].layouts)} features, but these are {layout} features. "
        f"Change features.kind, or choose from {able}."
    )
