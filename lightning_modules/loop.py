"""A Lightning Trainer that is cheap to start, silent, and leaves nothing behind."""

import logging
import math
import signal
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal
from unittest import mock

import pytorch_lightning as pl
import torch
from lightning_fabric.plugins.environments.lightning import LightningEnvironment
from pytorch_lightning.trainer.connectors import callback_connector

from lightning_modules.base import Batch, EEGModule
from lightning_modules.errors import ModelError

Precision = Literal["32-true", "bf16-mixed", "16-mixed"]


def choose_precision(module: EEGModule, device: str) -> Precision:
    asked = module.train_settings.precision
    if asked == "32":
        return "32-true"
    if device == "cuda":
        native = torch.cuda.is_bf16_supported(including_emulation=False)
        return "bf16-mixed" if native and asked != "16" else "16-mixed"
    # Processors gain nothing from float16, so a recipe written for a GPU gets what suits them instead.
    pays = module.cpu_bfloat16 and torch.cpu._is_avx512_bf16_supported()
    return "bf16-mixed" if asked == "bf16" or pays else "32-true"


class _Batches:
    """Lightning would take a list of batches for a list of loaders."""

    def __init__(self, batches: Any) -> None:
        self.batches = batches

    def __len__(self) -> int:
        return len(self.batches)

    def __iter__(self) -> Iterator[Batch]:
        yield from self.batches


def run_trainer(module: EEGModule, batches: Any, device: str) -> int:
    """Trains on a sized iterable of batches. Returns the optimizer steps taken after the warm epochs."""
    train = module.train_settings
    if not module.automatic_optimization and train.accumulate > 1:
        raise ModelError(f"train.accumulate: {train.accumulate} needs automatic optimization. Set it to 1.")
    steps_per_epoch = math.ceil(len(batches) / train.accumulate)
    warm_steps = module.warm_epochs * steps_per_epoch
    steps = warm_steps + (train.steps or train.epochs * steps_per_epoch)
    with _silence(), _no_plugins(), _fast_arithmetic(device), _plain_interrupts():
        trainer = pl.Trainer(
            accelerator=device,
            devices=1,
            precision=choose_precision(module, device),
            plugins=[LightningEnvironment()],
            max_epochs=math.ceil(steps / steps_per_epoch),
            # Manual optimization may step several optimizers on a batch, and each would count.
            max_steps=steps if module.automatic_optimization or train.steps else -1,
            accumulate_grad_batches=train.accumulate,
            limit_val_batches=0,
            use_distributed_sampler=False,
            barebones=True,
        )
        # Lightning's handler would turn SIGTERM into a silent, successful exit.
        trainer._signal_connector.register_signal_handlers = lambda: None  # type: ignore[method-assign]
        try:
            trainer.fit(module, train_dataloaders=_Batches(batches))
            return trainer.global_step - warm_steps
        finally:
            _release(trainer, module)


def _release(trainer: pl.Trainer, module: EEGModule) -> None:
    """Cuts the reference cycles, which frees optimizer and data at once without a pass of the garbage collector."""
    for layer in module.modules():
        if isinstance(layer, pl.LightningModule):
            layer._trainer = None
    module.zero_grad()
    for part in (trainer.fit_loop.epoch_loop, trainer.fit_loop, trainer.strategy, trainer):
        vars(part).clear()


@contextmanager
def _silence() -> Iterator[None]:
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextmanager
def _no_plugins() -> Iterator[None]:
    """A Trainer reads every installed package's entry points for callbacks, which is most of its start-up time."""
    with mock.patch.object(callback_connector, "_load_external_callbacks", lambda _group: [], create=True):
        yield


@contextmanager
def _fast_arithmetic(device: str) -> Iterator[None]:
    benchmark = torch.backends.cudnn.benchmark
    torch.backends.cudnn.benchmark = device == "cuda"
    # Gradients and optimizer state decay into denormal numbers, on which a processor is many times slower.
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)
        torch.backends.cudnn.benchmark = benchmark


@contextmanager
def _plain_interrupts() -> Iterator[None]:
    """On Ctrl-C Lightning ignores SIGINT from then on and exits with 1. The caller should decide both."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        yield
    except SystemExit as stop:
        if not isinstance(stop.__context__, KeyboardInterrupt):
            raise
        signal.signal(signal.SIGINT, handler)
        raise KeyboardInterrupt from None
