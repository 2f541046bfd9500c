"""A Lightning Trainer for one fold: cheap to start, silent, and leaving nothing behind."""

import logging
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from copy import deepcopy
from functools import lru_cache
from typing import Any

import pytorch_lightning as pl
import torch
from lightning_fabric.plugins.environments.lightning import LightningEnvironment
from pytorch_lightning.utilities.exceptions import SIGTERMException

from lightning_modules.distributed import Rank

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
    return pl.Trainer(**_PLAIN | settings | rank.trainer_settings())


@lru_cache(maxsize=64)
def _unused_trainer(**settings: Any) -> pl.Trainer:
    """A Trainer to copy. Making one reads every package's entry points, which takes longer than a small fit."""
    # Without a named environment Lightning would take a SLURM job's other tasks for ranks of this fit.
    return pl.Trainer(**_PLAIN, **settings, plugins=[LightningEnvironment()])


@contextmanager
def quiet_and_quick(device: str) -> Iterator[None]:
    with quiet(), _fast_arithmetic(device), _GPUS.hidden() if device == "cpu" else nullcontext():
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


class _GPUs:
    """Keeps a fit on the CPU from initialising CUDA, which takes GPU memory, and fails if the driver is too old.

    Lightning and PyTorch's optimizers initialise it whenever `torch.cuda.is_available()` is true. CUDA_VISIBLE_DEVICES
    is no option in a user's own session: CUDA reads it only once, so the session could lose its GPUs for good.
    """

    def __init__(self) -> None:
        self._lock, self._fits = threading.Lock(), 0
        self._is_available = torch.cuda.is_available

    @contextmanager
    def hidden(self) -> Iterator[None]:
        with self._lock:  # Fits on different threads may overlap, and end in any order.
            if not self._fits:
                self._is_available, torch.cuda.is_available = torch.cuda.is_available, lambda: False
            self._fits += 1
        try:
            yield
        finally:
            with self._lock:
                self._fits -= 1
                if not self._fits:
                    torch.cuda.is_available = self._is_available


_GPUS = _GPUs()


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
