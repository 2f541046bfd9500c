"""Save a fit as it runs, so that another process can go on from there to the very same result."""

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


class SaveProgress(Checkpoint):
    """Hands a Lightning checkpoint to `deliver` at intervals, and whenever `asked` says so."""

    def __init__(self, seconds: float, deliver: Callable[[bytes], object], asked: Callable[[], bool]) -> None:
        self._seconds, self._deliver, self._asked = seconds, deliver, asked
        self._saved_at = time.monotonic()
        self.saved_when_asked = False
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
        due = (self._asked() and not self.saved_when_asked) or time.monotonic() - self._saved_at >= self._seconds
        return trainer.strategy.reduce_boolean_decision(due, all=False)

    def _save(self, trainer: pl.Trainer, module: pl.LightningModule, *, in_mid_epoch: bool) -> None:
        own = _state(module, in_mid_epoch)
        self._state_of_rank = [own] * trainer.world_size
        if trainer.world_size > 1:
            dist.all_gather_object(self._state_of_rank, own)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "fit.ckpt")
            trainer.save_checkpoint(path, weights_only=False)  # Here False means: with the optimizer.
            if trainer.is_global_zero:
                self.saved_when_asked = self._asked()
                self._deliver(path.read_bytes())
        self._saved_at = time.monotonic()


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
