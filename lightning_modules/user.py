"""The user's own nn.Module, behind the same interface as the built-in models."""

import inspect
from copy import deepcopy
from typing import Any

import torch
from pydantic import ConfigDict
from torch import Tensor, nn

from eegsweep_settings import choices
from lightning_modules.base import EEGModule, evaluating
from lightning_modules.errors import ModelError
from lightning_modules.settings import ModelSettings, Scaling
from lightning_modules.shape import Shape


class UserSettings(ModelSettings):
    """Every key but `kind` is an argument of the class."""

    model_config = ConfigDict(frozen=True, extra="allow")


def as_channels(x: Tensor, shape: Shape) -> Tensor:
    """A batch of any layout as (batch, n_chans, n_times). One that is so already stays as it is."""
    if x.ndim == 3 and shape.layout != "epoch":
        return x
    match shape.layout:
        case "signal" | "spectrogram":
            return x.flatten(1, 2)
        case "grid":
            return x.flatten(2).transpose(1, 2).contiguous()
        case "vector":
            return x[:, :, None]
        case "epoch":
            return x[:, :1].contiguous()


class _WrapperSettings(ModelSettings):
    arguments: dict[str, Any]
    """Kept apart from the other keywords, as a user's `lr` is not the spec's."""


class UserModule(EEGModule):
    """Loading its checkpoint takes the class again: `load_from_checkpoint(path, user_class=Net)`."""

    Settings = _WrapperSettings
    settings: _WrapperSettings

    def __init__(self, user_class: type, **keywords: Any) -> None:
        super().__init__(**keywords)
        settings, shape = self.settings, self.shape
        dummy = as_channels(torch.randn(2, *shape.dims), shape)
        sizes = {"n_chans": dummy.shape[1], "n_times": dummy.shape[2], "n_outputs": shape.n_outputs}
        self.network: Any = _construct(user_class, settings, {**sizes, "sfreq": shape.sfreq})
        if any(nn.parameter.is_lazy(weight) for weight in self.network.parameters()):
            # Lazy layers draw their weights on first use, which must happen under the seed of the start.
            try:
                with evaluating(self.network):
                    self.network(dummy)
            except Exception as error:
                raise ModelError(
                    f"model.kind: {settings.kind} fails on a batch of {tuple(dummy.shape)} with "
                    f"{type(error).__name__}: {error}. Mend its forward, or change its settings."
                ) from error
        if not any(weight.requires_grad for weight in self.network.parameters()):
            raise ModelError(f"model.kind: {settings.kind} has no weights to train. Give it at least one layer.")

    def usual_scaling(self) -> Scaling:
        return "channel" if self.shape.layout == "vector" else "global"

    def forward(self, x: Tensor) -> Any:
        # A copy, so that a model that works in place cannot change the caller's batch.
        return self.as_outputs(self.network(as_channels(x.clone() if self.scaler.scaling == "none" else x, self.shape)))

    def as_outputs(self, returned: Any) -> Any:
        """A network with one output may leave out that axis."""
        is_flat = isinstance(returned, Tensor) and returned.ndim == 1
        return returned[:, None] if is_flat and self.shape.n_outputs == 1 else returned


def _construct(user_class: type, settings: _WrapperSettings, sizes: dict[str, Any]) -> Any:
    if not (isinstance(user_class, type) and issubclass(user_class, nn.Module)):
        raise ModelError(f"model.kind: {settings.kind} is not an nn.Module or a LightningModule. Name such a class.")
    parameters = list(inspect.signature(user_class.__init__).parameters.values())[1:]
    named = {p.name: p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    given = deepcopy(settings.arguments)
    accepted = [name for name in named if name not in sizes]
    unknown = [name for name in given if name not in named]
    if unknown and not any(p.kind is p.VAR_KEYWORD for p in parameters):
        raise _unknown_argument(unknown[0], accepted, settings.kind)
    arguments = {name: value for name, value in sizes.items() if name in named} | given
    for name, parameter in named.items():
        if parameter.default is parameter.empty and name not in arguments:
            raise ModelError(f"model.{name}: {settings.kind} needs this argument. Add it to the model section.")
    try:
        return user_class(**arguments)
    except Exception as error:
        for name in unknown:  # a class that takes **kwargs finds out for itself
            if isinstance(error, TypeError) and repr(name) in str(error):
                raise _unknown_argument(name, accepted, settings.kind) from error
        raise ModelError(
            f"model.kind: {settings.kind} cannot be built from {arguments}: {type(error).__name__}: {error}. "
            "Change those settings or the window."
        ) from error


def _unknown_argument(name: str, accepted: list[str], kind: str) -> ModelError:
    return ModelError(f"model.{name}: {kind} has no such argument. {choices(name, accepted)}")
