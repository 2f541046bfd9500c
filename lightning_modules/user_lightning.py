"""The user's own LightningModule, with all its hooks, inside the module that scales its input."""

import inspect
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, Self

import pytorch_lightning as pl
import torch
from pytorch_lightning.core.hooks import ModelHooks
from torch import Tensor

from lightning_modules.base import evaluating
from lightning_modules.errors import ModelError
from lightning_modules.loop import new_trainer, quiet
from lightning_modules.user import UserModule, as_channels, warn_once

_HOOKS = (
    *(name for name in vars(ModelHooks) if not name.startswith("_")),
    *("teardown", "backward", "optimizer_step", "optimizer_zero_grad"),
    *("configure_optimizers", "configure_gradient_clipping", "lr_scheduler_step"),
)
_SHARED_HOOKS = ("on_train_start", "on_train_epoch_end")
"""The wrapper implements these hooks too, so it calls the user's versions explicitly."""
_CALLBACK_HOOKS = [name for name in vars(pl.Callback) if name.startswith("on_") or name in ("setup", "teardown")]
_BROADCAST = "Using a target size"
_PREDICTING = threading.RLock()
"""A module has one Trainer at a time, and a server may predict from several threads."""


def is_lightning(found: Any, base: str = "LightningModule") -> bool:
    """Whether a class extends Lightning's class `base`, from either `pytorch_lightning` or `lightning`."""
    return any(cls.__name__ == base and _is_lightnings(cls) for cls in getattr(found, "__mro__", ()))


class UserLightningModule(UserModule):
    """Wraps the user's module. Its hooks and callbacks receive scaled windows of shape (batch, n_chans, n_times).

    The labels are class indices (batch,), or standardised values (batch, 1). In prediction they are zeros.
    """

    def __init__(self, user_class: Any, **keywords: Any) -> None:
        super().__init__(user_class, **keywords)
        for name in _HOOKS:
            if name not in _SHARED_HOOKS and self._user_defines(name):
                setattr(self, name, getattr(self.network, name))
        self.network.log = self._log_for_user  # Lightning lets only the outermost module log.
        self.network.optimizers = self.optimizers  # The `lightning` package would not recognise this Trainer's.
        self.automatic_optimization = self.network.automatic_optimization or not self._user_defines("training_step")
        self._logged_by_user: set[str] = set()
        self._targets = torch.empty(0)
        """The current batch's targets, in the form that the objective takes."""
        self._predicted: list[Tensor] | None = None
        train = self.train_settings
        if not self.automatic_optimization and (train.accumulate > 1 or train.gradient_clip):
            setting = "gradient_clip" if train.gradient_clip else "accumulate"
            raise ModelError(f"train.{setting}: it needs automatic optimization. Remove it, or do it in your own step.")

    def __getattr__(self, name: str) -> Any:
        """Forward unknown attributes to the user's module, for callbacks in the spec that were written for it."""
        try:
            return super().__getattr__(name)
        except AttributeError:
            if name == "network" or name.startswith("_"):
                raise
            return getattr(self.network, name)

    def __setattr__(self, name: str, value: Any) -> None:
        """Set an attribute of the user's module on that module, to mirror `__getattr__`."""
        layers = self.__dict__.get("_modules", {})
        is_own = name.startswith("_") or name in self.__dict__ or name in layers or hasattr(type(self), name)
        if not is_own and hasattr(layers.get("network"), name):
            setattr(layers["network"], name, value)
            return
        super().__setattr__(name, value)
        if name == "trainer":  # Lightning passes it on only to direct children from its own package.
            for module in self._lightning_modules():
                module.trainer = value

    def to(self, *arguments: Any, **options: Any) -> Self:
        # Otherwise a module from the `lightning` package would keep its old `device`.
        for module in self._lightning_modules():
            module.to(*arguments, **options)
        return super().to(*arguments, **options)

    def cpu(self) -> Self:
        return self.to("cpu")

    @property
    def own_training_hooks(self) -> tuple[str, ...]:
        """The user's hooks that take the place of settings in `train`: the optimizer, and the weighted loss."""
        return tuple(filter(self._user_defines, ("configure_optimizers", "training_step")))

    def complete_network(self, dummy: Tensor) -> None:
        """Layers may be made in `setup` or `configure_model`, and stored weights need them before any Trainer runs."""
        self.network.configure_model()
        if self._user_defines("setup") and self._lacks_layers(dummy):
            with suppress(Exception):  # If it needs a Trainer, the check of the model reports the missing layer.
                self.network.setup("fit")
        super().complete_network(dummy)

    def _lacks_layers(self, dummy: Tensor) -> bool:
        try:
            with evaluating(self.network):
                self.run_once(dummy)
        except Exception as error:
            return isinstance(error, AttributeError | TypeError)
        return False

    def run_once(self, dummy: Tensor) -> None:
        batch = (dummy, self.objective.step_targets(torch.zeros(len(dummy), self.shape.n_outputs)))
        with suppress(RuntimeError):  # A hook that asks for the Trainer.
            batch = self._through_transfer_hooks(batch, 0)
        self._users_outputs(batch, 0, len(dummy))

    def check(self) -> None:
        kind = self.settings.kind
        if self._user_defines("validation_step") and not self.train_settings.validates:
            warn_once(
                f"{kind} has a validation_step, which will not run: no subjects are set aside for it. "
                "Set train.validation_curves: true, or train.patience."
            )
        if self.scaler.scaling != "none" and _mentions(type(self.network), "train_dataloader"):
            warn_once(
                f"{kind} uses the training loader, whose windows are not scaled as those of its steps are. "
                "If it fits anything on them, set train.scaling: none."
            )
        super().check()

    def trainer_settings(self, accelerator: str = "cpu") -> dict[str, Any]:
        """Also set `max_steps`, because the user's scheduler may ask the Trainer for the number of steps."""
        return super().trainer_settings(accelerator) | {"max_steps": self.train_settings.steps or -1}

    def fit_objective(self, loader: Any) -> None:
        """Fit the objective, except that with `train.scaling: none` the user's own step gets unscaled labels too."""
        if self.shape.task == "classify" or self.scaler.scaling != "none" or not self._user_defines("training_step"):
            super().fit_objective(loader)

    def prepare_data(self) -> None:
        if not self.trainer.predicting:
            self.network.prepare_data()

    def setup(self, stage: str) -> None:
        if self._user_defines("setup") and stage == "predict":
            # As when a Trainer predicts from a checkpoint, the weights are loaded after the hook.
            state = self.network.state_dict()
            with suppress(AttributeError):  # A promoted model's Trainer has no DataModule.
                self.network.setup(stage)
            self.network.load_state_dict(state)
        elif self._user_defines("setup"):
            before = set(self.network.parameters())
            self.network.setup(stage)
            if set(self.network.parameters()) - before:
                self.has_starting_weights = self.is_frozen = False
        super().setup(stage)

    def on_after_batch_transfer(self, batch: Any, dataloader_idx: int) -> Any:
        x, *labels = [batch] if isinstance(batch, Tensor) else batch
        unknown = torch.zeros(len(x), self.shape.n_outputs, device=x.device)
        self._targets = self.objective.as_targets(labels[0]) if labels else unknown
        y = self.objective.step_targets(self._targets)
        x = x.float().clone() if self.scaler.scaling == "none" else x.float()  # The user's hooks may work in place.
        x = self.training_input(x) if self.trainer.training else self.scaler(x)
        return self._through_transfer_hooks((as_channels(x, self.shape), y if labels else y * 0), dataloader_idx)

    def training_step(self, batch: Any, batch_idx: int) -> Any:
        return self._step("training_step", "train", batch, batch_idx)

    def validation_step(self, batch: Any, batch_idx: int) -> Any:
        return self._step("validation_step", "val", batch, batch_idx)

    def test_step(self, batch: Any, batch_idx: int) -> Any:
        return self._step("test_step", "test", batch, batch_idx)

    def predict_step(self, batch: Any, batch_idx: int) -> Any:
        """What the user's own step returns, where there is one."""
        result, outputs = self._users_outputs(batch, batch_idx, len(self._targets))
        predictions = self.objective.predictions(self.checked_outputs(outputs, len(self._targets)))
        if self._predicted is not None:
            self._predicted.append(predictions)
        return result if self._user_defines("predict_step") else predictions

    def predict_batches(self, batches: Iterable[Tensor]) -> list[Tensor]:
        """Predict with a Trainer, so that every hook runs as it would under the user's own Trainer."""
        if self._is_from_earlier_release:
            return super().predict_batches(batches)
        with _PREDICTING, quiet():
            trainer = new_trainer({"accelerator": self.device.type, "inference_mode": False}, None)
            former, self._predicted = self._trainer, []
            try:
                trainer.predict(self, (x for x in batches), return_predictions=False)
                return self._predicted
            finally:
                self.trainer, self._predicted = former, None

    def predictions(self, x: Tensor) -> Tensor:
        if self._is_from_earlier_release or self._trainer is not None:
            return super().predictions(x)
        with evaluating(self):
            return self.predict_batches([x])[0]

    def log_mean(self, name: str, total: Tensor, count: Tensor | int) -> None:
        if name not in self._logged_by_user:
            super().log_mean(name, total, count)

    def on_train_start(self) -> None:
        super().on_train_start()
        self.network.on_train_start()

    def on_train_epoch_end(self) -> None:
        self.network.on_train_epoch_end()
        # A scheduler may monitor a metric that is never logged, as when there is no validation set. Give it the loss.
        metrics = self.trainer.callback_metrics
        loss = metrics.get("val_loss" if self.trainer.enable_validation and "val_loss" in metrics else "train_loss")
        for config in self.trainer.lr_scheduler_configs:
            name = config.monitor
            if loss is not None and name and name not in self._logged_by_user and not self._was_scored(name):
                should_rise = getattr(config.scheduler, "mode", "min") == "max"
                self.log(name, -loss if should_rise else loss, logger=False)

    def configure_callbacks(self) -> list[pl.Callback]:
        own = self.network.configure_callbacks() or []
        callbacks = [self._for_network(one) for one in (own if isinstance(own, list | tuple) else [own])]
        # A promoted model predicts without the packages of the spec's callbacks.
        return callbacks if self._predicted is not None else [*super().configure_callbacks(), *callbacks]

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        self.network.on_save_checkpoint(checkpoint)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        self.network.on_load_checkpoint(checkpoint)

    def own_checkpoint(self) -> dict[str, Any]:
        if not self._user_defines("on_load_checkpoint"):
            return {}
        checkpoint = self._bare_checkpoint()
        self.network.on_save_checkpoint(checkpoint)
        return {name: value for name, value in checkpoint.items() if name not in self._bare_checkpoint()}

    def load_own_checkpoint(self, saved: dict[str, Any]) -> None:
        self.network.on_load_checkpoint(self._bare_checkpoint() | saved)

    def _bare_checkpoint(self) -> dict[str, Any]:
        network = self.network
        return {
            "state_dict": network.state_dict(),
            "hyper_parameters": {**network.hparams},
            "epoch": 0,
            "global_step": 0,
        }

    def _through_transfer_hooks(self, batch: Any, dataloader_idx: int) -> Any:
        network = self.network
        if self._user_defines("on_before_batch_transfer") or self._user_defines("transfer_batch_to_device"):
            batch = network.on_before_batch_transfer(tuple(part.cpu() for part in batch), dataloader_idx)
            batch = network.transfer_batch_to_device(batch, self.device, dataloader_idx)
        return network.on_after_batch_transfer(batch, dataloader_idx)

    def _step(self, hook: str, part: str, batch: Any, batch_idx: int) -> Any:
        """Run the user's step, and log the loss and the score where it does not."""
        windows = len(self._targets)
        if not self._user_defines(hook):
            in_training = part == "train"
            returned = self.network(batch[0]) if in_training else self._users_outputs(batch, batch_idx, windows)[1]
            return self.score(part, self.checked_outputs(returned, windows), self._targets)
        with self._watching_forward() as seen:
            result = self._call_user_step(hook, batch, batch_idx)
        outputs = self.as_outputs(seen[0], windows) if seen else None
        if outputs is None:  # The step did not call `self(x)`, so the score needs an extra forward pass.
            with evaluating(self.network):
                outputs = self.as_outputs(self._users_outputs(batch, batch_idx, windows)[1], windows)
        loss = result.get("loss") if isinstance(result, Mapping) else result
        if outputs is not None:
            outputs = outputs.detach()
            loss = self.loss(outputs, self._targets) if part != "train" or loss is None else loss
            self.log_scores(part, loss.mean(), outputs, self._targets)
        elif isinstance(loss, Tensor):  # A hook changed the number of windows.
            self.log_mean(f"{part}_loss", loss.detach().float().mean() * windows, windows)
        return result

    def _users_outputs(self, batch: Any, batch_idx: int, windows: int) -> tuple[Any, Any]:
        """Return the result of the user's `predict_step`, and the outputs: that result if it fits, else `forward`'s."""
        if not self._user_defines("predict_step"):
            return None, self.network(batch[0])
        with self._watching_forward() as seen:
            try:
                result = self._call_user_step("predict_step", batch, batch_idx)
            except Exception as error:
                try:  # The user's step may be written for a loader that has no labels.
                    result = self._call_user_step("predict_step", batch[0], batch_idx)
                except Exception:
                    raise error from error.__cause__
        fitting = [one for one in (result, *seen[:1]) if self.as_outputs(one, windows) is not None]
        return result, fitting[0] if fitting else self.network(batch[0])

    @contextmanager
    def _watching_forward(self) -> Iterator[list[Any]]:
        seen: list[Any] = []
        with self.network.register_forward_hook(lambda _module, _inputs, outputs: seen.append(outputs)):
            yield seen

    def _call_user_step(self, hook: str, batch: Any, batch_idx: int) -> Any:
        step = getattr(self.network, hook)
        parameters = list(inspect.signature(step).parameters.values())
        with warnings.catch_warnings():
            # PyTorch only warns when a loss broadcasts (batch,) against (batch, 1), and the model then learns the mean.
            warnings.filterwarnings("error", _BROADCAST, UserWarning)
            try:
                return step(batch, batch_idx) if len(parameters) > 1 else step(batch)
            except UserWarning as warning:
                if not str(warning).startswith(_BROADCAST):
                    raise
                raise ModelError(
                    f"model.kind: the loss in {hook} of {self.settings.kind} compares tensors of different shapes. "
                    f"The targets are {tuple(self._targets.shape)}. Give both one shape, as with y.view_as(outputs)."
                ) from warning

    def _for_network(self, callback: Any) -> Any:
        """Make the user's hooks in the module's own callbacks receive the user's module instead of this wrapper."""

        def redirected(hook: Callable[..., Any]) -> Callable[..., Any]:
            return lambda trainer, _module, *rest, **named: hook(trainer, self.network, *rest, **named)

        users_class: type = type(callback)
        for name in _CALLBACK_HOOKS:
            if name in vars(callback) or _defines(users_class, name):
                setattr(callback, name, redirected(getattr(callback, name)))
        return callback

    def _log_for_user(self, name: str, *arguments: Any, **options: Any) -> None:
        if self._trainer is not None and not self.trainer.predicting:
            self._logged_by_user.add(name)
            self.log(name, *arguments, **options)

    def _was_scored(self, name: str) -> bool:
        """Whether the wrapper itself logs a metric of that name in this fit."""
        return name in self.scores and (name.startswith("train_") or self.trainer.enable_validation)

    def _lightning_modules(self) -> list[Any]:
        return [module for module in self.network.modules() if is_lightning(type(module))]

    def _user_defines(self, hook: str) -> bool:
        users_class: type = type(self.network)
        return _defines(users_class, hook)


def _is_lightnings(cls: type) -> bool:
    return cls.__module__.startswith(("pytorch_lightning.", "lightning.pytorch."))


@cache
def _defines(user_class: type, hook: str) -> bool:
    return not _is_lightnings(next(cls for cls in user_class.__mro__ if hook in vars(cls)))


def _mentions(user_class: type, name: str) -> bool:
    methods = [one for cls in user_class.__mro__ if not _is_lightnings(cls) for one in vars(cls).values()]
    return any(name in method.__code__.co_names for method in methods if inspect.isfunction(method))
