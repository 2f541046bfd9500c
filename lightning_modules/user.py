"""The user's own nn.Module, behind the same interface as the built-in models."""

import inspect
import logging
from collections.abc import Mapping
from copy import deepcopy
from functools import cache
from typing import Any

import torch
from pydantic import ConfigDict
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm

from eegsweep_settings import choices
from eegsweep_settings.user_code import describe, with_own_paths
from lightning_modules import storing
from lightning_modules.base import EEGModule, evaluating
from lightning_modules.errors import ModelError
from lightning_modules.settings import ModelSettings, Scaling
from lightning_modules.shape import Shape

log = logging.getLogger("eegsweep")

_GIVES_PROBABILITIES, _OBJECTS = "eegsweep.gives_probabilities", "eegsweep.objects"
_KEEPING_VALUES = ("View", "Reshape", "Squeeze", "Select", "ToCopy", "Clone", "Mean", "Permute", "Transpose")


class UserSettings(ModelSettings):
    """Every key but `kind` is an argument of the class or function."""

    model_config = ConfigDict(frozen=True, extra="allow")


class WrapperSettings(ModelSettings):
    arguments: dict[str, Any]
    """Kept apart from the other keywords, as a user's `lr` is not the spec's."""


def as_channels(x: Tensor, shape: Shape) -> Tensor:
    """Reshape a batch of any layout to (batch, n_chans, n_times). A batch that has that shape is unchanged."""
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


class UserModule(EEGModule):
    """Loading its checkpoint takes the class again: `load_from_checkpoint(path, user_class=Net)`."""

    Settings = WrapperSettings
    settings: WrapperSettings

    def __init__(self, user_class: Any, **keywords: Any) -> None:
        """`user_class` may also be a function that returns a module."""
        super().__init__(**keywords)
        settings, shape = self.settings, self.shape
        dummy = as_channels(torch.randn(2, *shape.dims), shape)
        self._gives_probabilities: bool | None = None
        """Whether `forward` ends in a softmax or a sigmoid. The first training batch shows it."""
        self._is_from_earlier_release = False
        """Earlier releases scored any `forward` as logits and ran no hooks. Their models must predict as scored."""
        self.network: Any = construct(user_class, settings.kind, settings.arguments, shape)
        self.complete_network(dummy)
        if not any(weight.requires_grad for weight in self.network.parameters()):
            raise ModelError(f"model.kind: {settings.kind} has no weights to train. Give it at least one layer.")

    def complete_network(self, dummy: Tensor) -> None:
        """Initialise lazy layers now.

        They draw their weights on first use, which must happen under the model's seed.
        """
        if any(nn.parameter.is_lazy(weight) for weight in self.network.parameters()):
            try:
                with evaluating(self.network):
                    self.run_once(dummy)
            except Exception as error:
                raise ModelError(
                    f"model.kind: {self.settings.kind} fails on a batch of {tuple(dummy.shape)} with "
                    f"{describe(error)}. Fix its forward, or change its settings."
                ) from error

    def run_once(self, dummy: Tensor) -> None:
        self.network(dummy)

    def usual_scaling(self) -> Scaling:
        return "channel" if self.shape.layout == "vector" else "global"

    def layers(self) -> nn.Module:
        network: nn.Module = self.network
        return network

    def setup(self, stage: str) -> None:
        super().setup(stage)
        for layer in self.network.modules():
            if isinstance(layer, _BatchNorm) and not hasattr(layer, "takes_single_windows"):
                layer.takes_single_windows = True  # type: ignore[assignment]
                layer.register_forward_pre_hook(_before_batch_norm)
                layer.register_forward_hook(_after_batch_norm)

    def forward(self, x: Tensor) -> Tensor:
        # Pass a copy, so that a model that works in place cannot change the caller's batch.
        returned = self.network(as_channels(x.clone() if self.scaler.scaling == "none" else x, self.shape))
        return self.checked_outputs(returned, len(x))

    def checked_outputs(self, returned: Any, windows: int) -> Tensor:
        if (outputs := self.as_outputs(returned, windows)) is None:
            found = tuple(returned.shape) if isinstance(returned, Tensor) else f"a {type(returned).__name__}"
            raise ModelError(
                f"model.kind: the model returns {found} for a batch of {windows} windows. Make its forward return "
                f"{self.objective.outputs_in_words} of (batch, n_outputs), here {(windows, self.shape.n_outputs)}."
            )
        return outputs

    def as_outputs(self, returned: Any, windows: int) -> Tensor | None:
        """What the user's code returned, as logits or values of (windows, n_outputs). None if it is neither."""
        n_outputs = self.shape.n_outputs
        if not isinstance(returned, Tensor) or not returned.is_floating_point():
            return None
        if n_outputs == 1:
            return returned.reshape(windows, 1) if returned.shape in ((windows,), (windows, 1)) else None
        if returned.shape != (windows, n_outputs):
            return None
        return self.objective.as_outputs(returned.float()) if self._are_probabilities(returned) else returned

    def _are_probabilities(self, returned: Tensor) -> bool:
        if self._is_from_earlier_release:
            return False
        if returned.requires_grad:
            if self._gives_probabilities is None:
                self._gives_probabilities = _ends_in_sigmoid(returned) or _sum_to_one(returned.detach())
            return self._gives_probabilities
        # A model may apply its softmax only outside training.
        is_in_range = self._gives_probabilities and bool(((returned >= 0) & (returned <= 1)).all())
        return is_in_range or _sum_to_one(returned)

    def check(self) -> None:
        super().check()
        x = torch.randn(3, *self.shape.dims)
        answers = []
        for batch in (x, torch.cat([x[:1], 3 * x[1:] + 1])):
            torch.default_generator.manual_seed(0)
            answers.append(self.predict_batches([batch])[0][0])
        if not torch.allclose(answers[0], answers[1], rtol=1e-3, atol=1e-4, equal_nan=True):
            warn_once(
                f"The prediction of {self.settings.kind} for a window depends on the other windows in its batch, so a "
                "promoted model would not predict as the sweep scored it. Normalise each window by itself, or keep "
                "running statistics."
            )

    def stored_state(self) -> dict[str, Tensor]:
        state = self.state_dict()
        tensors = {name: value for name, value in state.items() if isinstance(value, Tensor)}
        if self._is_from_earlier_release:
            return tensors
        tensors[_GIVES_PROBABILITIES] = torch.tensor(bool(self._gives_probabilities))
        objects = {"state": {name: state[name] for name in state if name not in tensors}, "own": self.own_checkpoint()}
        if any(objects.values()):
            tensors[_OBJECTS] = storing.pack(objects, f"the state of {self.settings.kind}")
        return tensors

    def load_stored_state(self, state: dict[str, Tensor]) -> None:
        self._is_from_earlier_release = _GIVES_PROBABILITIES not in state
        self._gives_probabilities = bool(state.pop(_GIVES_PROBABILITIES, False))
        objects = storing.unpack(state.pop(_OBJECTS)) if _OBJECTS in state else {"state": {}, "own": {}}
        if objects["own"]:
            self.load_own_checkpoint(objects["own"])
        super().load_stored_state(state | objects["state"])

    def own_checkpoint(self) -> dict[str, Any]:
        """What the user's module saves beside its `state_dict`."""
        return {}

    def load_own_checkpoint(self, saved: dict[str, Any]) -> None:
        """Hand back what `own_checkpoint` gave."""

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint[_GIVES_PROBABILITIES] = self._gives_probabilities

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        self._gives_probabilities = checkpoint.get(_GIVES_PROBABILITIES)


def _sum_to_one(rows: Tensor) -> bool:
    tolerance = 1e-5 + 2 * torch.finfo(rows.dtype).eps
    return bool((rows >= 0).all() and ((rows.float().sum(1) - 1).abs() <= tolerance).all())


def _ends_in_sigmoid(outputs: Tensor) -> bool:
    """Whether a sigmoid produced the outputs. This inspects the graph, since logits may lie in [0, 1] by chance."""
    operation = outputs.grad_fn
    while operation is not None and operation.name().startswith(_KEEPING_VALUES):
        operation = operation.next_functions[0][0]
    return operation is not None and operation.name().startswith("Sigmoid")


def _before_batch_norm(layer: Any, inputs: tuple[Tensor, ...]) -> None:
    """Use running statistics for a batch of one window, as may end an epoch, since it has no statistics of its own."""
    layer.is_paused = layer.training and bool(inputs) and inputs[0].numel() == inputs[0].shape[1]
    if layer.is_paused:
        layer.training = False


def _after_batch_norm(layer: Any, _inputs: object, _outputs: object) -> None:
    if layer.is_paused:
        layer.training = True


@cache
def warn_once(message: str) -> None:
    log.warning("%s", message)


def construct(maker: Any, kind: str, given: Mapping[str, Any], shape: Shape) -> Any:
    """Call the user's class or function with its settings, and with any of the data's sizes that it has
    parameters for.
    """
    _, n_chans, n_times = as_channels(torch.empty(1, *shape.dims), shape).shape
    sizes = {"n_chans": n_chans, "n_times": n_times, "n_outputs": shape.n_outputs, "sfreq": shape.sfreq}
    parameters = parameters_of(maker)
    named = {p.name: p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    accepted = [name for name in named if name not in sizes]
    unknown = [name for name in given if name not in named]
    if unknown and not any(p.kind is p.VAR_KEYWORD for p in parameters):
        raise unknown_argument(unknown[0], accepted, kind)
    arguments = {name: value for name, value in sizes.items() if name in named} | deepcopy(dict(given))
    for name, parameter in named.items():
        if parameter.default is parameter.empty and name not in arguments:
            raise ModelError(f"model.{name}: {kind} needs this argument. Add it to the model section.")
    try:
        return maker(**arguments)
    except Exception as error:
        for name in unknown:  # A class that takes **kwargs reports an unknown argument itself.
            if isinstance(error, TypeError) and repr(name) in str(error):
                raise unknown_argument(name, accepted, kind) from error
        advice = "Check the path." if isinstance(error, OSError) else "Change those settings or the window."
        raise ModelError(
            f"model.kind: {kind} cannot be built from {with_own_paths(str(arguments))}: {describe(error)}. {advice}"
        ) from error


def parameters_of(maker: Any) -> list[inspect.Parameter]:
    if isinstance(maker, type):
        return list(inspect.signature(maker.__init__).parameters.values())[1:]  # type: ignore[misc]
    return list(inspect.signature(maker).parameters.values())


def unknown_argument(name: str, accepted: list[str], kind: str) -> ModelError:
    return ModelError(f"model.{name}: {kind} has no such argument. {choices(name, accepted)}")
