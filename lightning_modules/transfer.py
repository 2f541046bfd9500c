"""Transfer learning: `train.init_from` and `train.freeze`."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

import safetensors.torch
import torch
from torch import Tensor, nn

from eegsweep_settings import choices
from lightning_modules.errors import ModelError

SCALER = "scaler"
"""The name in `train.freeze` that keeps the pretrained model's input scaling."""
_NOT_LAYERS = (f"{SCALER}.", "objective.", "eegsweep.")


class Loaded(NamedTuple):
    """The names of a model's tensors that a weights file filled, and of the weights that it did not."""

    filled: list[str]
    fresh: list[str]


def read_weights(path: Path) -> dict[str, Tensor]:
    """A safetensors file, a saved `state_dict`, or a checkpoint that holds one. No code in the file is run."""
    if not path.is_file():
        raise ModelError(f"train.init_from: there is no file {path}. Name a weights file.")
    try:
        with path.open("rb") as stream:
            is_safetensors = stream.read(9)[8:] == b"{"
        found = safetensors.torch.load_file(path) if is_safetensors else torch.load(path, "cpu", weights_only=True)
    except Exception as error:
        raise ModelError(
            f"train.init_from: {path.name} is damaged, or holds objects other than weights ({type(error).__name__}). "
            "Save the weights alone, as with torch.save(model.state_dict(), path)."
        ) from error
    for key in ("state_dict", "model_state_dict", "model"):
        if isinstance(found, Mapping) and isinstance(found.get(key), Mapping):
            found = found[key]
    items = found.items() if isinstance(found, Mapping) else ()
    weights = {str(name): tensor for name, tensor in items if isinstance(tensor, Tensor)}
    if not weights:
        raise ModelError(f"train.init_from: {path.name} holds no named weights. Save a model's state_dict() in it.")
    return weights


def load_matching(layers: nn.Module, weights: Mapping[str, Tensor], source: str) -> Loaded:
    """Copy the tensors whose names and shapes match. An output layer for a different number of classes keeps its
    initial weights.

    The names may differ by a prefix: the file may hold a wrapper of the model, or just one part of it.
    """
    own = {name: tensor for name, tensor in layers.state_dict().items() if isinstance(tensor, Tensor)}
    own = {name: tensor for name, tensor in own.items() if not name.startswith(_NOT_LAYERS)}

    def matches(dropped: str, added: str) -> dict[str, Tensor]:
        renamed = {added + name.removeprefix(dropped): t for name, t in weights.items() if name.startswith(dropped)}
        return {name: tensor for name, tensor in renamed.items() if name in own and own[name].shape == tensor.shape}

    same_names = matches("", "")
    options = [matches(dropped, "") for dropped in _prefixes(list(weights), depth=2)]
    options += [matches("", added) for added in _prefixes(list(own), depth=2)]
    most = max(map(len, options), default=0)
    best = [same_names] if len(same_names) >= most else [option for option in options if len(option) == most]
    fits = any(tensor.ndim > 1 for tensor in best[0].values())  # Another architecture's biases may fit by chance.
    if not fits or len(best) > 1:
        problem = "fits several parts of this model equally" if fits else "has no weights that fit this model"
        raise ModelError(
            f"train.init_from: {source} {problem}. It has {_some(weights)}, and the model has {_some(own)}. "
            "Use the architecture, settings and layer names that it was trained with."
        )
    with torch.no_grad():
        for name, tensor in best[0].items():
            own[name].copy_(tensor)
    return Loaded(list(best[0]), [name for name, _ in layers.named_parameters() if name not in best[0]])


def load_scaling(scaler: nn.Module, weights: Mapping[str, Tensor], source: str) -> None:
    stored = {name.removeprefix(f"{SCALER}."): t for name, t in weights.items() if name.startswith(f"{SCALER}.")}
    try:
        scaler.load_state_dict(stored)
    except RuntimeError as error:
        raise ModelError(
            f"train.freeze: {source} has no input scaling that fits this model. Leave {SCALER} out of train.freeze."
        ) from error


def freeze(layers: nn.Module, patterns: Sequence[str], loaded: Loaded | None) -> None:
    """Hold the named layers fixed, with the running statistics of their batch normalisation."""
    weights = dict(layers.named_parameters())
    for pattern in patterns:
        named = [name for name in weights if _is_under(name, pattern)]
        if not named:
            known = [prefix.rstrip(".") for prefix in _prefixes(list(weights), depth=2)]
            known += [name for name in weights if "." not in name]
            raise ModelError(f"train.freeze: the model has no layer {pattern}. {choices(pattern, known)}")
        if loaded and (fresh := [name for name in named if name in loaded.fresh]):
            raise ModelError(
                f"train.freeze: train.init_from has no weights that fit {fresh[0]}, so it would stay random. "
                "Leave that layer out of train.freeze."
            )
        for name in named:
            weights[name].requires_grad_(False)
        for name, layer in layers.named_modules():
            if _is_under(name, pattern) and getattr(layer, "track_running_stats", False):
                layer.register_forward_pre_hook(_use_running_statistics)
    if patterns and not any(weight.requires_grad for weight in weights.values()):
        raise ModelError(
            "train.freeze: it leaves no weights to train. Remove at least the output layer from train.freeze."
        )


def _use_running_statistics(layer: nn.Module, _inputs: object) -> None:
    layer.training = False


def _is_under(name: str, pattern: str) -> bool:
    return fnmatchcase(name, pattern) or fnmatchcase(name, f"{pattern}.*")


def _prefixes(names: Sequence[str], depth: int) -> list[str]:
    """Return the dotted prefixes of the names up to `depth`, such as `encoder.` and `encoder.0.`."""
    paths = [name.split(".")[:-1] for name in names]
    return list(dict.fromkeys(".".join(path[:n]) + "." for path in paths for n in range(1, depth + 1) if path[:n]))


def _some(weights: Mapping[str, Tensor]) -> str:
    shown = [f"{name} {tuple(t.shape)}" for name, t in weights.items() if not name.startswith(_NOT_LAYERS)]
    return ", ".join(shown[:3]) + (f" and {len(shown) - 3} more" if len(shown) > 3 else "")
