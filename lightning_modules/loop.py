"""A Lightning Trainer for one fold: cheap to start, silent, and leaving nothing behind."""

import logging
import signal
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from functools import lru_cache
from typing import Any

import pytorch_lightning as pl
import torch
from lightning_fabric.plugins.environments.lightning import LightningEnvironment
from pytorch_lightning.utilities.exceptions import SIGTERMException

from lightning_modules.distributed import Rank, ddp_settings

_PLAIN: dict[str, Any] = {
    "devices": 1,
    "logger": False,
    "log_every_n_steps": 1,
    "num_sanity_val_steps": 0,
    "enable_checkpointing": False,
    "enable_model_summary": False,
    "enable_progress_bar": False,
    "use_distributed_sampler": False,
}


def new_trainer(settings: dict[str, Any], rank: Rank | None) -> pl.Trainer:
    if rank is None:
        return deepcopy(_unused_trainer(**settings))
    return pl.Trainer(**_PLAIN, **settings, **ddp_settings(rank))


@lru_cache(maxsize=64)
def _unused_trainer(**settings: Any) -> pl.Trainer:
    """To be copied. A new Trainer reads every installed package's entry points, which outlasts a small fit."""
    # Without a named environment Lightning would take a SLURM job's other tasks for ranks of this fit.
    return pl.Trainer(**_PLAIN, **settings, plugins=[LightningEnvironment()])


@contextmanager
def quiet_and_quick(device: str) -> Iterator[None]:
    with quiet(), _fast_arithmetic(device):
        yield


@contextmanager
def quiet() -> Iterator[None]:
    with _silence(), _plain_interrupts():
        yield


@contextmanager
def _silence() -> Iterator[None]:
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric", "lightning.pytorch")]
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
    """Lightning exits with 1 on Ctrl-C, and with 0 on SIGTERM. The caller should decide what either means."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        yield
    except SIGTERMException:
        signal.raise_signal(signal.SIGTERM)  # Its own handler is back by now.
        raise
    except SystemExit as stop:
        if not isinstance(stop.__context__, KeyboardInterrupt):
            raise
        signal.signal(signal.SIGINT, handler)
        raise KeyboardInterrupt from None
