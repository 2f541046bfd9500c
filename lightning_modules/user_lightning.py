"""The user's own LightningModule, with all its hooks, inside the module that scales its input."""

import inspect
import logging
import warnings
from collections.abc import Mapping
from functools import cache
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.core.hooks import ModelHooks
from torch import Tensor

from lightning_modules.base import evaluating
from lightning_modules.batches import Batch
from lightning_modules.errors import ModelError
from lightning_modules.user import UserModule, as_channels

log = logging.getLogger("eegsweep")

_HOOKS = (
    *(name for name in vars(ModelHooks) if not name.startswith("_")),
    *("prepare_data", "setup", "teardown", "backward", "optimizer_step", "optimizer_zero_grad"),
    *("configure_optimizers", "configure_gradient_clipping", "lr_scheduler_step"),
)
_SHARED_HOOKS = ("on_train_start", "on_train_epoch_end")
"""The wrapper has work of its own in these, and calls the user's itself."""
_BROADCAST = "Using a target size"


def is_lightning_module(user_class: Any) -> bool:
    """The `lightning` package has a LightningModule class of its own, so the base is known by name."""
    return any(cls.__name__ == "LightningModule" for cls in getattr(user_class, "__mro__", ()))


class UserLightningModule(UserModule):
    """Its hooks and callbacks get batches of scaled windows (batch, n_chans, n_times).

    With them come class indices (batch,), or standardised values (batch, 1).
    """

    def __init__(self, user_class: type, **keywords: Any) -> None:
        super().__init__(user_class, **keywords)
        for name in _HOOKS:
            if name not in _SHARED_HOOKS and self._user_defines(name):
                setattr(self, name, getattr(self.network, name))
        self.network.log = self._log_for_user  # Lightning lets only the outermost module log.
        self.automatic_optimization = self.network.automatic_optimization or not self._user_defines("training_step")
        self._logged_by_user: set[str] = set()
        self._targets = torch.empty(0)
        """Those of the current batch, as the objective takes them."""
        train = self.train_settings
        if not self.automatic_optimization and (train.accumulate > 1 or train.gradient_clip):
            setting = "gradient_clip" if train.gradient_clip else "accumulate"
            raise ModelError(f"train.{setting}: it needs automatic optimization. Remove it, or do it in your own step.")

    def __getattr__(self, name: str) -> Any:
        """A callback that was written for the user's module finds that module's attributes here."""
        try:
            return super().__getattr__(name)
        except AttributeError:
            if name == "network" or name.startswith("_"):
                raise
            return getattr(self.network, name)

    def tell_what_cannot_run(self) -> None:
        if self._user_defines("validation_step") and not self.train_settings.validates:
            _tell_of_idle_validation(self.settings.kind)

    def on_after_batch_transfer(self, batch: Batch, dataloader_idx: int) -> Any:
        if self.trainer.predicting and not self._user_defines("predict_step"):
            return batch
        x, targets = batch
        self._targets = self.objective.as_targets(targets)
        x = self.training_input(x) if self.trainer.training else self.scaler(x.float())
        converted = (as_channels(x, self.shape), self.objective.step_targets(self._targets))
        converted = self.network.on_before_batch_transfer(converted, dataloader_idx)
        if self._user_defines("transfer_batch_to_device"):
            converted = self.network.transfer_batch_to_device(converted, self.device, dataloader_idx)
        return self.network.on_after_batch_transfer(converted, dataloader_idx)

    def training_step(self, batch: Any, batch_idx: int) -> Any:
        return self._step("training_step", "train", batch, batch_idx)

    def validation_step(self, batch: Any, batch_idx: int) -> Any:
        return self._step("validation_step", "val", batch, batch_idx)

    def test_step(self, batch: Any, batch_idx: int) -> Any:
        return self._step("test_step", "test", batch, batch_idx)

    def predict_step(self, batch: Any, batch_idx: int) -> Any:
        if self._user_defines("predict_step"):
            return self._call_user_step("predict_step", batch, batch_idx)
        return super().predict_step(batch, batch_idx)

    def log_mean(self, name: str, total: Tensor, count: Tensor | int) -> None:
        if name not in self._logged_by_user:
            super().log_mean(name, total, count)

    def on_train_start(self) -> None:
        super().on_train_start()
        self.network.on_train_start()

    def on_train_epoch_end(self) -> None:
        self.network.on_train_epoch_end()
        # A scheduler may watch a metric that nothing logs, as where no subjects are set aside. It gets a loss.
        metrics = self.trainer.callback_metrics
        loss = metrics["val_loss" if self.trainer.enable_validation and "val_loss" in metrics else "train_loss"]
        for config in self.trainer.lr_scheduler_configs:
            name = config.monitor
            if name and name not in self._logged_by_user and not self._was_scored(name):
                should_rise = getattr(config.scheduler, "mode", "min") == "max"
                self.log(name, -loss if should_rise else loss, logger=False)

    def configure_callbacks(self) -> list[pl.Callback]:
        own = self.network.configure_callbacks() or []
        return [*super().configure_callbacks(), *(own if isinstance(own, list | tuple) else [own])]

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        self.network.on_save_checkpoint(checkpoint)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        self.network.on_load_checkpoint(checkpoint)

    def _step(self, hook: str, part: str, batch: Any, batch_idx: int) -> Any:
        """Run the user's step, and log the loss and the score where it does not."""
        if not self._user_defines(hook):
            return self.score(part, self.as_outputs(self.network(batch[0])), self._targets)
        seen: list[Any] = []
        with self.network.register_forward_hook(
            lambda _module, _inputs, outputs: seen.append(self.as_outputs(outputs))
        ):
            result = self._call_user_step(hook, batch, batch_idx)
        if seen and isinstance(seen[0], Tensor) and seen[0].shape == self._targets.shape:
            outputs = seen[0].detach()
        else:  # The step went around `self(x)`, so the score costs a pass of its own.
            with evaluating(self.network):
                outputs = self.as_outputs(self.network(batch[0]))
        own_loss = result.get("loss") if isinstance(result, Mapping) else result
        if part != "train" or own_loss is None:
            own_loss = self.loss(outputs, self._targets)
        self.log_scores(part, own_loss.mean(), outputs, self._targets)
        return result

    def _call_user_step(self, hook: str, batch: Any, batch_idx: int) -> Any:
        step = getattr(self.network, hook)
        takes_index = len(inspect.signature(step).parameters) > 1
        with warnings.catch_warnings():
            # PyTorch only warns when a loss broadcasts (batch,) against (batch, 1), and the model then learns the mean.
            warnings.filterwarnings("error", _BROADCAST, UserWarning)
            try:
                return step(batch, batch_idx) if takes_index else step(batch)
            except UserWarning as warning:
                if not str(warning).startswith(_BROADCAST):
                    raise
                raise ModelError(
                    f"model.kind: the loss in {hook} of {self.settings.kind} compares tensors of different shapes. "
                    f"The targets are {tuple(self._targets.shape)}. Give both one shape, as with y.view_as(outputs)."
                ) from warning

    def _log_for_user(self, name: str, *arguments: Any, **options: Any) -> None:
        self._logged_by_user.add(name)
        self.log(name, *arguments, **options)

    def _was_scored(self, name: str) -> bool:
        """Whether the wrapper itself logs a metric of that name in this fit."""
        return name in self.scores and (name.startswith("train_") or self.trainer.enable_validation)

    def _user_defines(self, hook: str) -> bool:
        users_class: type = type(self.network)
        return _defines(users_class, hook)


@cache
def _defines(user_class: type, hook: str) -> bool:
    owner = next(cls for cls in user_class.__mro__ if hook in vars(cls))
    return not owner.__module__.startswith(("pytorch_lightning.", "lightning.pytorch."))


@cache
def _tell_of_idle_validation(kind: str) -> None:
    log.warning(
        "%s has a validation_step, which will not run: no subjects are set aside for it. "
        "Set train.validation_curves: true, or train.patience.",
        kind,
    )
