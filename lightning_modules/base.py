"""The LightningModule that every architecture extends."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import pytorch_lightning as pl
import torch
from torch import Tensor, nn

from eegsweep_settings.user_code import describe
from lightning_modules import transfer
from lightning_modules.augment import augment, check_augmentation
from lightning_modules.batches import Batch, preview
from lightning_modules.errors import ModelError
from lightning_modules.keywords import sort_keywords
from lightning_modules.means import EpochMean
from lightning_modules.objectives import OBJECTIVES
from lightning_modules.precision import choose_precision
from lightning_modules.scaling import Scaler
from lightning_modules.settings import ModelSettings, Scaling, TrainSettings
from lightning_modules.stopping import StopAfterSteps, StopAndRestoreBest, steps_in
from lightning_modules.table import check_layout, check_task

_OPTIMIZERS: dict[str, Callable[..., torch.optim.Optimizer]] = {
    "adam": torch.optim.Adam,
    "adamw": torch.optim.AdamW,
    "sgd": partial(torch.optim.SGD, momentum=0.9),
}


class EEGModule(pl.LightningModule):
    """An architecture gives `Settings`, its layers, and a `forward` from scaled windows to outputs.

    The outputs are logits for the task `classify`, and one standardised value for `regress`.
    Its keywords are a DataModule's `shape`, with any keys of a spec's `model` and `train` sections.
    """

    Settings: ClassVar[type[ModelSettings]]
    cpu_bfloat16: ClassVar[bool] = False
    """Whether bfloat16 trains this architecture faster on a CPU that supports it."""
    warm_epochs: int = 0
    """Warm-up epochs before those of `train.epochs`. A sweep's curves leave them out."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__()
        sorted_keywords = sort_keywords(type(self).__name__, self.Settings, keywords)
        self.save_hyperparameters(sorted_keywords.plain())
        self.shape, self.settings, self.train_settings = sorted_keywords
        train = self.train_settings
        if train.callbacks:
            raise ModelError("callbacks: outside a spec, give them to the Trainer, as in Trainer(callbacks=[...]).")
        check_layout(self.settings.kind, self.shape.layout)
        check_task(self.settings.kind, self.shape.task)
        check_augmentation(train.augment, self.shape.layout)

        self.scaler = Scaler(self.usual_scaling() if train.scaling == "auto" else train.scaling, self.shape)
        self.objective = OBJECTIVES[self.shape.task](self.shape.n_outputs)
        names = [f"{part}_{name}" for part in ("train", "val", "test") for name in ("loss", self.objective.score_name)]
        self.scores = nn.ModuleDict({name: EpochMean() for name in names})
        self.callback_makers: list[Callable[[], pl.Callback]] = []
        """A spec's `train.callbacks`."""
        self.has_starting_weights = self.is_frozen = self._keeps_scaling = False
        """Whether `train.init_from` and `train.freeze` have been applied, and whether they keep the input scaling."""
        self.pretrained: transfer.Loaded | None = None

    def __setattr__(self, name: str, value: Any) -> None:
        # Lightning stores each hook's name on the module, about 50 times a step. Skip nn.Module's slow checks for
        # those.
        if (value is None or type(value) is str) and name in self.__dict__:
            self.__dict__[name] = value
        else:
            super().__setattr__(name, value)

    @property
    def class_weights(self) -> Tensor:
        return self.objective.class_weights

    def usual_scaling(self) -> Scaling:
        """What `train.scaling: auto` means for the architecture."""
        return "global"

    def layers(self) -> nn.Module:
        """The module whose names `train.init_from` and `train.freeze` use."""
        return self

    def setup(self, stage: str) -> None:
        if stage == "fit":
            self.start_from_pretrained()

    def start_from_pretrained(self) -> None:
        """Apply `train.init_from` and `train.freeze`, once. Only a fit needs the file."""
        train, loaded = self.train_settings, None
        self._keeps_scaling = transfer.SCALER in train.freeze and train.init_from is not None
        if train.init_from and not self.has_starting_weights:
            path = Path(train.init_from).expanduser()
            weights = transfer.read_weights(path)
            self.pretrained = loaded = transfer.load_matching(self.layers(), weights, path.name)
            if self._keeps_scaling:
                transfer.load_scaling(self.scaler, weights, path.name)
        if not self.is_frozen:
            layers = [name for name in train.freeze if name != transfer.SCALER or not self._keeps_scaling]
            transfer.freeze(self.layers(), layers, loaded)
        self.has_starting_weights = self.is_frozen = True

    def check(self) -> None:
        """Refuse a model that cannot predict a batch of noise on the CPU."""
        try:
            self.predict_batches([torch.randn(3, *self.shape.dims)])
        except ModelError:
            raise
        except Exception as error:
            raise ModelError(
                f"model.kind: the model fails on {self.shape.layout} windows of {self.shape.dims} with "
                f"{describe(error)}. Fix its forward, or change its settings or the window."
            ) from error

    def predict_batches(self, batches: Iterable[Tensor]) -> list[Tensor]:
        return [self.predictions(x) for x in batches]

    def predictions(self, x: Tensor) -> Tensor:
        """Class probabilities (batch, n_outputs), or values (batch, 1) in the label's own units, in full precision.

        `x` holds windows as a DataModule gives them.
        """
        with torch.autocast(x.device.type, enabled=False):
            return self.objective.predictions(self(self.scaler(x.float())))

    def probabilities(self, x: Tensor) -> Tensor:
        """A classifier's `predictions`."""
        return self.predictions(x)

    def loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        return self.objective.loss(outputs, targets)

    def training_input(self, x: Tensor) -> Tensor:
        return augment(self.scaler(x.float()), self.train_settings.augment, self.shape.layout)

    def on_train_start(self) -> None:
        """Fit the input scaling and the objective, on training windows only."""
        if self.trainer.global_step > 0:  # They were restored from the checkpoint.
            return
        loader = self.trainer.train_dataloader
        self.fit_objective(loader)
        self.fit_before_steps(self.training_windows(loader))

    def fit_objective(self, loader: Any) -> None:
        self.objective.fit(loader, self.train_settings)

    def training_windows(self, loader: Any) -> Iterator[Batch]:
        return preview(loader, self.objective.as_targets)

    def fit_before_steps(self, batches: Iterator[Batch]) -> None:
        if not self._keeps_scaling:
            self.scaler.fit(x for x, _ in batches)

    @property
    def has_input_statistics(self) -> bool:
        """Whether it standardises its input by statistics of the training windows."""
        return self.scaler.scaling not in ("none", "window")

    def fit_input_statistics(self, batches: Iterable[Tensor]) -> None:
        """Re-estimate the input standardisation on windows from another site. Nothing else changes."""
        self.scaler.fit(batches)

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        # Lightning's generic traversal of a collection takes longer than a small model's step.
        if isinstance(batch, tuple):
            return tuple(part.to(device, non_blocking=device.type == "cuda") for part in batch)
        return super().transfer_batch_to_device(batch, device, dataloader_idx)

    def training_step(self, batch: Batch, batch_idx: int) -> Any:
        x, targets = batch
        return self.score("train", self(self.training_input(x)), targets)

    def validation_step(self, batch: Batch, batch_idx: int) -> Any:
        x, targets = batch
        return self.score("val", self(self.scaler(x.float())), targets)

    def test_step(self, batch: Batch, batch_idx: int) -> Any:
        x, targets = batch
        return self.score("test", self(self.scaler(x.float())), targets)

    def predict_step(self, batch: Batch | Tensor, batch_idx: int) -> Any:
        """The `predictions` for a batch, which needs no labels."""
        return self.predictions(batch if isinstance(batch, Tensor) else batch[0])

    def score(self, part: str, outputs: Tensor, targets: Tensor) -> Tensor:
        """Log a batch towards its epoch's loss and score, and return its loss."""
        targets = self.objective.as_targets(targets)
        loss = self.loss(outputs, targets)
        self.log_scores(part, loss, outputs, targets)
        return loss

    def log_scores(self, part: str, loss: Tensor, outputs: Tensor, targets: Tensor) -> None:
        self.log_mean(f"{part}_loss", loss.detach().float() * len(targets), len(targets))
        self.log_mean(f"{part}_{self.objective.score_name}", *self.objective.score(outputs, targets))

    def log_mean(self, name: str, total: Tensor, count: Tensor | int) -> None:
        """Accumulate a mean in full precision, even in mixed precision, since rounded losses would tie in early
        stopping.
        """
        mean: Any = self.scores[name]
        mean.update(total, count)
        # Lightning reads the metric when the epoch ends. Logging it at every step would slow a small model by half.
        if mean.update_count == 1:
            self.log(name, mean, on_step=False, on_epoch=True, prog_bar=name.endswith("_loss"), batch_size=1)

    def configure_optimizers(self) -> Any:
        train = self.train_settings
        weights = [weight for weight in self.parameters() if weight.requires_grad]
        # Under mixed precision Lightning cannot clip the gradients of a fused optimizer.
        fused = all(weight.is_floating_point() for weight in weights) and not self.trainer.gradient_clip_val
        optimizer = _OPTIMIZERS[train.optimizer](weights, lr=train.lr, weight_decay=train.weight_decay, fused=fused)
        if not train.warmup_steps and train.schedule == "constant":
            return optimizer
        # A plain function, as the scheduler would try to save any other callable in a checkpoint.
        scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: self._lr_factor(step))
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": scheduler, "interval": "step"}}

    def configure_callbacks(self) -> list[pl.Callback]:
        train = self.train_settings
        callbacks = [make() for make in self.callback_makers]
        if train.patience:
            callbacks.append(StopAndRestoreBest(train.patience, self.warm_epochs))
        if train.steps:
            callbacks.append(StopAfterSteps(train.steps, self.warm_epochs))
        return callbacks

    def trainer_settings(self, accelerator: str = "cpu") -> dict[str, Any]:
        """Return the `train` settings that belong to a Trainer, for use as `Trainer(**module.trainer_settings())`."""
        train = self.train_settings
        return {
            "accelerator": accelerator,
            "max_epochs": -1 if train.steps else self.warm_epochs + train.epochs,
            "accumulate_grad_batches": train.accumulate,
            "gradient_clip_val": train.gradient_clip,
            "precision": choose_precision(train, accelerator, self.cpu_bfloat16),
        }

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["class_weights"] = self.class_weights

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.class_weights.copy_(checkpoint["class_weights"])
        self.has_starting_weights = True

    def stored_state(self) -> dict[str, Tensor]:
        """Return everything that the trained model needs to predict, as tensors."""
        return self.state_dict()

    def load_stored_state(self, state: dict[str, Tensor]) -> None:
        self.load_state_dict(state)

    def _lr_factor(self, step: int) -> float:
        train: TrainSettings = self.train_settings
        if step < train.warmup_steps:
            return (step + 1) / train.warmup_steps
        if train.schedule == "constant" or step == train.warmup_steps:
            return 1.0
        if train.steps:
            total: float = train.steps + steps_in(self.warm_epochs, self.trainer)
        else:
            total = self.trainer.estimated_stepping_batches
        return 0.5 + 0.5 * math.cos(math.pi * (step - train.warmup_steps) / max(total - train.warmup_steps, 1))


@contextmanager
def evaluating(module: nn.Module) -> Iterator[None]:
    """Evaluate without gradients, then restore each layer's mode, since a user's model may keep some layers frozen."""
    modes = [(layer, layer.training) for layer in module.modules()]
    module.eval()
    try:
        with torch.no_grad():
            yield
    finally:
        for layer, training in modes:
            layer.training = training
