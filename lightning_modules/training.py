"""Build, check, fit, predict, save and load: all that a sweep asks of a model."""

import gc
import inspect
import random
import tempfile
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning as pl
import safetensors.torch
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from lightning_modules.base import EEGModule, evaluating
from lightning_modules.curves import Curves, KeepCurves
from lightning_modules.distributed import Rank, WeighUnevenShares
from lightning_modules.errors import Diverged, ModelError
from lightning_modules.loop import new_trainer, quiet_and_quick
from lightning_modules.settings import ModelSettings, TrainSettings
from lightning_modules.shape import Shape
from lightning_modules.stopping import StopAndRestoreBest, steps_in
from lightning_modules.table import model_class
from lightning_modules.user import UserModule
from lightning_modules.user_estimator import UserEstimator, is_estimator, make
from lightning_modules.user_lightning import UserLightningModule, is_lightning

_WORTH_COLLECTING_SECONDS = 1.0


@dataclass(frozen=True)
class Fitted:
    curves: dict[str, list[float]]
    """All that was logged, by epoch: at least `train_loss`, and `train_accuracy` or `train_mae`."""
    best_epoch: int
    """How many epochs the kept weights had trained for."""
    steps: int
    first_step_at: float
    loss_by_step: dict[int, float]
    """The training loss at some optimizer steps. It is empty for a model that is fitted in one pass."""


def build(
    settings: ModelSettings, train: TrainSettings, shape: Shape, *, seed: int = 0, user_class: Any = None
) -> EEGModule:
    """An untrained model, whose starting weights depend on `seed` alone."""
    keywords = asdict(shape) | train.model_dump(exclude={"callbacks"})
    if user_class is None:
        architecture = model_class(settings.kind)
        keywords |= settings.model_dump()
    else:
        architecture = wrapper_for(user_class, settings, shape)
        keywords |= {"user_class": user_class, "kind": settings.kind, "arguments": settings.model_extra or {}}
    with _seeded(seed):
        module: EEGModule = architecture(**keywords)
    return module


def wrapper_for(maker: Any, settings: ModelSettings, shape: Shape) -> type[EEGModule]:
    """Return the wrapper class for what the user named: a class, an estimator, or a function that returns a model."""
    made = maker
    if inspect.isroutine(maker) or isinstance(maker, partial):
        with _seeded(0):
            made = type(make(maker, settings.kind, settings.model_extra or {}, shape))
    if is_estimator(made):
        return UserEstimator
    if isinstance(made, type) and issubclass(made, nn.Module):
        return UserLightningModule if is_lightning(made) else UserModule
    raise ModelError(
        f"model.kind: {settings.kind} is not an nn.Module class, a LightningModule class or a scikit-learn estimator. "
        "Name one of those, or a function that returns one."
    )


def check(module: EEGModule) -> None:
    """Try a model on noise on the CPU, and refuse one that cannot work."""
    with _seeded(0), evaluating(module):
        module.check()


def fit(
    module: EEGModule,
    data: pl.LightningDataModule,
    *,
    device: str,
    seed: int,
    callbacks: Sequence[pl.Callback] = (),
    checkpoint: bytes | None = None,
    rank: Rank | None = None,
) -> Fitted:
    """Trains `module` in place, from a `checkpoint` where one is given, and leaves it on the CPU."""
    if not len(data.train_dataloader()):
        raise ModelError("data: there is no window to train on. Shorten data.window_seconds or add recordings.")
    began = time.monotonic()
    if rank and rank.gpu_index is not None:
        torch.cuda.set_device(rank.gpu_index)  # Each thread has its own current GPU.
    own_seed = seed + (rank.index if rank else 0)  # Otherwise every rank would use the same dropout and augmentation.
    with _seeded(own_seed, device), quiet_and_quick(device), tempfile.TemporaryDirectory() as folder:
        trainer = new_trainer(module.trainer_settings(device), rank)
        curves, start = Curves(), _AsTrainingStarts()
        trainer.logger = curves
        trainer.limit_val_batches = 1.0 if module.train_settings.validates else 0
        extras = [KeepCurves(curves, module.warm_epochs), start, *callbacks]
        trainer.callbacks += [*extras, WeighUnevenShares()] if rank else extras  # type: ignore[attr-defined]
        path = Path(folder, "resumed.ckpt")
        if checkpoint:
            path.write_bytes(checkpoint)
        try:
            trainer.fit(module, datamodule=data, ckpt_path=path if checkpoint else None, weights_only=True)
        finally:
            module.trainer = data.trainer = None
            module.zero_grad()
    # Check the weights too, because the last update happens after the last loss was computed.
    if not all(weight.isfinite().all() for weight in module.parameters()):
        raise Diverged("The weights became NaN or infinite. Lower train.lr, or set train.precision to 32.")
    stoppers = [one for one in trainer.early_stopping_callbacks if isinstance(one, StopAndRestoreBest)]
    best_epoch = max((stopper.best_epoch for stopper in stoppers), default=0) or curves.epoch + 1
    steps = trainer.global_step - steps_in(module.warm_epochs, trainer)
    del trainer, stoppers
    if time.monotonic() - began > _WORTH_COLLECTING_SECONDS:
        gc.collect()  # A Trainer's parts refer to each other, and would hold the optimizer's state.
    return Fitted(curves.by_name(), best_epoch, steps, start.time, curves.loss_by_step)


class _AsTrainingStarts(pl.Callback):
    time = 0.0

    def on_train_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        self.time = time.time()
        if not trainer.enable_validation:
            # A refit on all subjects has no validation metric to monitor, which is not an error.
            for callback in trainer.callbacks:  # type: ignore[attr-defined]
                if is_lightning(type(callback), "EarlyStopping"):
                    callback.strict = False


def predict(module: EEGModule, batches: Iterable[Tensor], device: str) -> NDArray[np.float32]:
    """Class probabilities (windows, n_outputs), or values (windows, 1) in the label's units. No batch is changed."""
    module.to(device)
    exact = torch.backends.cudnn.flags(enabled=True, benchmark=False, deterministic=True, allow_tf32=False)
    # A user's model may draw random numbers as it predicts, and must still give one answer for one recording.
    is_users = isinstance(module, UserModule | UserEstimator)
    with exact, evaluating(module), _seeded(0, device) if is_users else nullcontext():
        parts = module.predict_batches(x.to(device, torch.float32) for x in batches)
    if not parts:
        return np.empty((0, module.shape.n_outputs), np.float32)
    predictions = torch.cat(parts).cpu().numpy()
    if not np.isfinite(predictions).all():
        raise Diverged("The model's outputs are NaN or infinite. Look for NaN in the data, or lower train.lr.")
    return predictions


def dump_weights(module: EEGModule) -> bytes:
    # safetensors takes neither channels_last nor tensors that share memory.
    state = module.stored_state().items()
    return safetensors.torch.save({name: t.cpu().clone(memory_format=torch.contiguous_format) for name, t in state})


def load_weights(module: EEGModule, data: bytes) -> None:
    """Loads into a model that was built from the same settings and shape."""
    try:
        module.load_stored_state(safetensors.torch.load(data))
    except (RuntimeError, safetensors.SafetensorError) as error:
        raise ModelError(f"model: the saved weights do not fit this model. Promote it again. ({error})") from error


@contextmanager
def _seeded(seed: int, device: str = "cpu") -> Iterator[None]:
    """Seeds every global generator that a user's model might draw from, and puts the caller's states back."""
    python_state, numpy_state = random.getstate(), np.random.get_state()
    with torch.random.fork_rng(devices=[torch.cuda.current_device()] if device == "cuda" else [], device_type="cuda"):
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
