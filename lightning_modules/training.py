"""Build, check, fit, predict, save and load: all that a sweep asks of a model."""

import random
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pytorch_lightning as pl
import safetensors.torch
import torch
from numpy.typing import NDArray
from torch import Tensor

from lightning_modules.base import EEGModule, evaluating
from lightning_modules.errors import Diverged, ModelError
from lightning_modules.estimator import EstimatorModule
from lightning_modules.history import Fitted, History
from lightning_modules.loop import run_trainer
from lightning_modules.settings import ModelSettings, TrainSettings
from lightning_modules.shape import Shape
from lightning_modules.table import MODELS, model_class
from lightning_modules.user import UserModule

__all__ = ["Fitted", "build", "check", "dump_weights", "fit", "load_weights", "predict"]


def build(
    settings: ModelSettings, train: TrainSettings, shape: Shape, *, seed: int = 0, user_class: type | None = None
) -> EEGModule:
    """An untrained model, whose starting weights depend on `seed` alone."""
    if user_class is not None:
        with _seeded(seed):
            return UserModule(user_class, settings, train, shape)
    architecture: Any = model_class(settings.kind)
    layouts = MODELS[settings.kind].layouts
    if shape.layout not in layouts:
        able = ", ".join(kind for kind, entry in MODELS.items() if shape.layout in entry.layouts)
        raise ModelError(
            f"model.kind: {settings.kind} takes {' or '.join(layouts)} features, but these are {shape.layout} "
            f"features. Change features.kind, or choose from {able}."
        )
    if not isinstance(settings, architecture.Settings):
        settings = architecture.Settings(**settings.model_dump())
    with _seeded(seed):
        module: EEGModule = architecture(settings, train, shape)
    return module


def check(module: EEGModule) -> None:
    """Passes a dummy batch through a model on the CPU, and refuses it unless each window gets a score per class."""
    expected = (3, module.shape.n_outputs)
    try:
        with _seeded(0), evaluating(module):
            outputs = module(torch.randn(expected[0], *module.shape.dims))
    except Exception as error:
        raise ModelError(
            f"model.kind: the model fails on {module.shape.layout} windows of {module.shape.dims} with "
            f"{type(error).__name__}: {error}. Mend its forward, or change its settings or the window."
        ) from error
    found = tuple(outputs.shape) if isinstance(outputs, Tensor) else f"a {type(outputs).__name__}"
    if found != expected:
        raise ModelError(
            f"model.kind: the model returns {found} for a batch of {expected[0]} windows. "
            f"Make its forward return logits of (batch, n_outputs), here {expected}."
        )


def fit(
    module: EEGModule,
    data: pl.LightningDataModule,
    *,
    class_counts: Sequence[float],
    device: str,
    seed: int,
    validate: bool,
) -> Fitted:
    """Trains `module` in place, and leaves it on the CPU."""
    batches = data.train_dataloader()
    if not len(batches):
        raise ModelError("data: there is no window to train on. Shorten data.window_seconds or add recordings.")
    history = module.history = History()
    module.weigh_classes(class_counts)
    module.validation = data.val_dataloader() if validate else None
    try:
        with _seeded(seed, device):
            if isinstance(module, EstimatorModule):
                module.cpu().fit_batches(batches, seed)
                if module.validation is not None:
                    module.record(module.validation, "val")
                steps = 1
            else:
                module.scaler.fit(x for x, _ in batches)
                steps = run_trainer(module, batches, device)
    finally:
        module.validation = None
        module.history = History()
    if history.best_weights is not None:
        module.load_state_dict(history.best_weights)
    # The last step's update comes after the last loss.
    if not all(weight.isfinite().all() for weight in module.parameters()):
        raise Diverged("The weights became NaN or infinite. Lower train.lr, or set train.precision to 32.")
    return history.fitted(steps)


def predict(module: EEGModule, batches: Iterable[Tensor], device: str) -> NDArray[np.float32]:
    """Class probabilities (windows, n_outputs), in full precision. The batches are left unchanged."""
    module.to(device)
    exact = torch.backends.cudnn.flags(enabled=True, benchmark=False, deterministic=True, allow_tf32=False)
    with exact, evaluating(module):
        parts = [module.probabilities(x.to(device, torch.float32)) for x in batches]
    if not parts:
        return np.empty((0, module.shape.n_outputs), np.float32)
    probabilities = torch.cat(parts).cpu().numpy()
    if not np.isfinite(probabilities).all():
        raise Diverged("The model's outputs are NaN or infinite. Look for NaN in the data, or lower train.lr.")
    return probabilities


def dump_weights(module: EEGModule) -> bytes:
    # safetensors takes neither channels_last nor tensors that share memory.
    state = module.state_dict().items()
    return safetensors.torch.save({name: t.cpu().clone(memory_format=torch.contiguous_format) for name, t in state})


def load_weights(module: EEGModule, data: bytes) -> None:
    """Loads into a model that was built from the same settings and shape."""
    try:
        module.load_state_dict(safetensors.torch.load(data))
    except (RuntimeError, safetensors.SafetensorError) as error:
        raise ModelError(f"model: the saved weights do not fit this model. Promote it again. ({error})") from error


@contextmanager
def _seeded(seed: int, device: str = "cpu") -> Iterator[None]:
    """Seeds every global generator that a user's model might draw from, and puts the caller's states back."""
    python_state, numpy_state = random.getstate(), np.random.get_state()
    with torch.random.fork_rng(devices=[0] if device == "cuda" else [], device_type="cuda"):
        random.seed(int(seed))
        np.random.seed(seed % 2**32)
        torch.default_generator.manual_seed(int(seed))
        if device == "cuda":
            torch.cuda.manual_seed(int(seed))
        try:
            yield
        finally:
            random.setstate(python_state)
            np.random.set_state(numpy_state)
