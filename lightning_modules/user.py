"""The user's own nn.Module or LightningModule, behind the same interface as the built-in models."""

import inspect
from collections.abc import Mapping
from copy import deepcopy
from difflib import get_close_matches
from typing import Any

import torch
from pydantic import ConfigDict
from torch import Tensor, nn

from lightning_modules.base import Batch, EEGModule, evaluating
from lightning_modules.errors import ModelError
from lightning_modules.settings import ModelSettings, TrainSettings
from lightning_modules.shape import Shape


class UserSettings(ModelSettings):
    """Every key but `kind` is an argument of the class."""

    model_config = ConfigDict(frozen=True, extra="allow")


def as_channels(x: Tensor, shape: Shape) -> Tensor:
    """A batch of any layout as (batch, n_chans, n_times)."""
    match shape.layout:
        case "signal" | "spectrogram":
            return x.flatten(1, 2)
        case "grid":
            return x.flatten(2).transpose(1, 2).contiguous()
        case "vector":
            return x[:, :, None]
        case "epoch":
            return x[:, :1].contiguous()


class UserModule(EEGModule):
    Settings = UserSettings

    def __init__(self, user_class: type, settings: ModelSettings, train: TrainSettings, shape: Shape) -> None:
        super().__init__(train, shape, scaling="channel" if shape.layout == "vector" else "global")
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
        self.own_step = _defines(self.network, "training_step")
        if _is_lightning(self.network):
            # The sweep records the curves, and Lightning lets only the outermost module log.
            self.network.log = self.network.log_dict = _ignore
            self.automatic_optimization = self.network.automatic_optimization or not self.own_step

    def forward(self, x: Tensor) -> Tensor:
        # A copy, so that a model that works in place cannot change the caller's batch.
        logits: Tensor = self.network(as_channels(x.clone() if self.scaler.scaling == "none" else x, self.shape))
        return logits

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor | None:
        if not self.own_step:
            return super().training_step(batch, batch_idx)
        x, targets = self.training_input(batch[0]), batch[1]
        seen: list[Any] = []
        with self.network.register_forward_hook(lambda _module, _inputs, outputs: seen.append(outputs)):
            index = [batch_idx] if len(inspect.signature(self.network.training_step).parameters) > 1 else []
            result = self.network.training_step((as_channels(x, self.shape), targets.argmax(1)), *index)
        loss: Tensor | None = result.get("loss") if isinstance(result, Mapping) else result
        if seen and isinstance(seen[0], Tensor) and seen[0].shape == targets.shape:
            outputs = seen[0]
        else:  # the step went around `self(x)`, so the accuracy costs a pass of its own
            with evaluating(self.network):
                outputs = self(x)
        self.history.add(self.loss(outputs, targets) if loss is None else loss.mean(), outputs, targets)
        return loss

    def configure_optimizers(self) -> Any:
        if _defines(self.network, "configure_optimizers"):
            return self.network.configure_optimizers()
        return super().configure_optimizers()

    def on_train_epoch_end(self) -> None:
        super().on_train_epoch_end()
        # A scheduler such as ReduceLROnPlateau looks its metric up here.
        for config in self.trainer.lr_scheduler_configs:
            if config.monitor:
                curves = self.history.curves
                curve = curves.get(config.monitor) or curves.get("val_loss") or curves["train_loss"]
                rises = getattr(config.scheduler, "mode", "min") == "max" and config.monitor not in curves
                self.trainer.callback_metrics[config.monitor] = torch.tensor(-curve[-1] if rises else curve[-1])


def _ignore(*args: Any, **kwargs: Any) -> None:
    return None


def _is_lightning(network: Any) -> bool:
    """The `lightning` package has a LightningModule class of its own, so the base is known by name."""
    return any(cls.__name__ == "LightningModule" for cls in type(network).__mro__)


def _defines(network: nn.Module, hook: str) -> bool:
    owners = (cls.__name__ for cls in type(network).__mro__ if hook in vars(cls))
    return _is_lightning(network) and next(owners) != "LightningModule"


def _construct(user_class: type, settings: ModelSettings, sizes: dict[str, Any]) -> Any:
    if not (isinstance(user_class, type) and issubclass(user_class, nn.Module)):
        raise ModelError(f"model.kind: {settings.kind} is not an nn.Module or a LightningModule. Name such a class.")
    parameters = list(inspect.signature(user_class.__init__).parameters.values())[1:]
    named = {p.name: p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    given = deepcopy(settings.model_extra or {})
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
    nearest = get_close_matches(name, accepted, n=1)
    hint = f" Did you mean {nearest[0]}?" if nearest else ""
    return ModelError(f"model.{name}: {kind} has no such argument.{hint} It accepts {', '.join(accepted) or 'none'}.")
