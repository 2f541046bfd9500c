"""Save a fit as it runs, so that another process can continue it and reach exactly the same result."""

import io
import random
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from pickle import UnpicklingError
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
import torch.distributed as dist
from pytorch_lightning.callbacks import Checkpoint

from lightning_modules.stopping import steps_in


class SaveProgress(Checkpoint):
    """Hands a Lightning checkpoint to `deliver` at intervals, and whenever `asked` says so."""

    def __init__(self, seconds: float, deliver: Callable[[bytes], object], asked: Callable[[], bool]) -> None:
        self._seconds, self._deliver, self._asked = seconds, deliver, asked
        self._saved_at = time.monotonic()
        self.saved_when_asked = False
        self.save_next = False
        """Set it to have one checkpoint saved at the next opportunity."""
        self._state_of_rank: list[Any] = []
        """What Lightning does not save: each rank's random states, and its scores of the epoch so far."""

    def on_train_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        if self._state_of_rank:
            _restore(self._state_of_rank[trainer.global_rank % len(self._state_of_rank)], pl_module)

    def on_train_batch_end(self, trainer: pl.Trainer, pl_module: Any, outputs: Any, batch: Any, batch_idx: int) -> None:
        # Gradients are not saved. And resumed from an epoch's last batch, Lightning would skip its validation.
        has_stepped = (batch_idx + 1) % trainer.accumulate_grad_batches == 0
        if has_stepped and not trainer.is_last_batch and self._is_due(trainer):
            self._save(trainer, pl_module, in_mid_epoch=True)

    def on_train_epoch_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        """For epochs of a single step, which have no middle."""
        if trainer.num_training_batches <= trainer.accumulate_grad_batches and self._is_due(trainer):
            for logger in trainer.loggers:  # Lightning would log this epoch only after the checkpoint.
                logger.log_metrics({name: float(value) for name, value in trainer.logged_metrics.items()})
            self._save(trainer, pl_module, in_mid_epoch=False)

    def state_dict(self) -> dict[str, Any]:
        return {"ranks": self._state_of_rank}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._state_of_rank = state_dict["ranks"]

    def _is_due(self, trainer: pl.Trainer) -> bool:
        if trainer.should_stop:  # A checkpoint does not record that the fit was about to end.
            return False
        asked = self.save_next or (self._asked() and not self.saved_when_asked)
        due = asked or time.monotonic() - self._saved_at >= self._seconds
        return trainer.strategy.reduce_boolean_decision(due, all=False)

    def _save(self, trainer: pl.Trainer, module: pl.LightningModule, *, in_mid_epoch: bool) -> None:
        own = _state(module, in_mid_epoch)
        self._state_of_rank = [own] * trainer.world_size
        if trainer.world_size > 1:
            dist.all_gather_object(self._state_of_rank, own)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "fit.ckpt")
            trainer.save_checkpoint(path, weights_only=False)  # Here False means: with the optimizer.
            self.saved_when_asked = self._asked()
            if trainer.is_global_zero:
                self._deliver(path.read_bytes())
        self._saved_at, self.save_next = time.monotonic(), False


class Pause(pl.Callback):
    """Ends a fit early, and has `SaveProgress` save a checkpoint from which the fit can be continued.

    The module keeps the settings of the whole fit, such as its learning rate schedule. The checkpoint is taken a step
    or two before the pause, because the end of a fit changes the module: early stopping restores the best weights.
    """

    def __init__(self, *, epochs: int | None = None, steps: int | None = None) -> None:
        """Give either `epochs` or `steps`. Neither counts the module's warm epochs."""
        self._epochs, self._steps = epochs or 0, steps or 0

    def on_train_batch_start(self, trainer: pl.Trainer, pl_module: Any, batch: Any, batch_idx: int) -> None:
        saved_step, per_epoch = self._last_step(trainer, pl_module) - 1, steps_in(1, trainer)
        if per_epoch > 1 and saved_step % per_epoch == 0:  # An epoch's last step cannot be saved.
            saved_step -= 1
        if self._step(trainer, batch_idx) == saved_step:
            for saver in trainer.checkpoint_callbacks:
                if isinstance(saver, SaveProgress):
                    saver.save_next = True

    def on_train_batch_end(self, trainer: pl.Trainer, pl_module: Any, outputs: Any, batch: Any, batch_idx: int) -> None:
        has_stepped = (batch_idx + 1) % trainer.accumulate_grad_batches == 0 or trainer.is_last_batch
        if has_stepped and self._step(trainer, batch_idx) >= self._last_step(trainer, pl_module):
            trainer.should_stop = True

    def _last_step(self, trainer: pl.Trainer, module: Any) -> int:
        return steps_in(module.warm_epochs + self._epochs, trainer) + self._steps

    @staticmethod
    def _step(trainer: pl.Trainer, batch_idx: int) -> int:
        """The step that a batch belongs to, from 1. Lightning's `global_step` counts once for each optimizer."""
        return steps_in(trainer.current_epoch, trainer) + batch_idx // trainer.accumulate_grad_batches + 1


def can_load(checkpoint: bytes) -> bool:
    """Whether it loads without running code. A user's callback may have put objects of its own in it."""
    try:
        torch.load(io.BytesIO(checkpoint), map_location="cpu", weights_only=True)
    except (UnpicklingError, RuntimeError, EOFError):
        return False
    return True


def _state(module: Any, in_mid_epoch: bool) -> dict[str, Any]:
    name, keys, *rest = np.random.get_state()
    state: dict[str, Any] = {"python": random.getstate(), "numpy": (name, np.asarray(keys).tolist(), *rest)}
    state["torch"] = torch.get_rng_state()
    if module.device.type == "cuda":
        state["cuda"] = torch.cuda.get_rng_state(module.device)
    means = {name: mean for name, mean in module.scores.items() if in_mid_epoch and name.startswith("train_")}
    state["scores"] = {name: (float(mean.total), float(mean.count)) for name, mean in means.items()}
    return state


def _restore(state: dict[str, Any], module: Any) -> None:
    random.setstate(state["python"])
    np.random.set_state(state["numpy"])
    torch.set_rng_state(state["torch"])
    if "cuda" in state and module.device.type == "cuda":
        torch.cuda.set_rng_state(state["cuda"], module.device)
    for name, (total, count) in state["scores"].items():
        module.scores[name].total += total
        module.scores[name].count += count
