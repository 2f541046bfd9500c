"""Run a fit on a thread, so that its curves and checkpoints reach the driver while it trains."""

import queue
import socket
import threading
import time
from collections.abc import Callable, Generator
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

import psutil
import pytorch_lightning as pl
import torch

from infra.orders import ASKED_TO_STOP
from lightning_modules.checkpoints import SaveProgress
from lightning_modules.curves import Curves
from lightning_modules.training import Fitted
from sweeps.ledger.fits import Fit
from sweeps.trials.messages import FitCheckpoint, FitProgress

UPDATE_SECONDS = 2.0
Train = Callable[[list[pl.Callback]], Fitted]
"""Trains with the callbacks that it is given."""


class Stopped(Exception):
    """The fit was stopped on purpose. Any checkpoint that it saved has been sent."""


class Watcher(pl.Callback):
    def __init__(self, fit: Fit, device: str, checkpoint_seconds: float) -> None:
        self._fit, self._device, self._started_at = fit, device, time.time()
        self._checkpoints: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._saver = SaveProgress(checkpoint_seconds, self._checkpoints.put, ASKED_TO_STOP.is_set)
        self._result: Future[Fitted] = Future()
        self._abandoned = False
        self._logger, self._updated_at = Curves(), time.monotonic()
        self._process = psutil.Process()
        self._usage(on_gpu=False)  # `cpu_percent` measures from its previous call.

    def run(self, train: Train) -> Generator[FitProgress | FitCheckpoint, None, None]:
        """Yield updates on the fit until it ends."""
        thread = threading.Thread(target=self._train, args=(train,), name="fit", daemon=True)
        thread.start()
        try:
            while True:
                try:
                    checkpoint = self._checkpoints.get(timeout=UPDATE_SECONDS)
                except queue.Empty:
                    yield self._progress()
                    continue
                if checkpoint is None:
                    return
                yield FitCheckpoint(self._fit, checkpoint)
                if ASKED_TO_STOP.is_set() and self._saver.saved_when_asked and self._checkpoints.empty():
                    raise Stopped
                if time.monotonic() - self._updated_at > UPDATE_SECONDS:
                    yield self._progress()
        finally:
            self._abandoned = True
            thread.join(UPDATE_SECONDS)

    def fitted(self) -> Fitted:
        """The result of the fit that has ended, or its error."""
        return self._result.result()

    def on_train_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        assert isinstance(trainer.logger, Curves)
        self._logger = trainer.logger

    def on_train_batch_start(self, *_: Any, **__: Any) -> None:
        if self._abandoned:
            raise Stopped

    def _train(self, train: Train) -> None:
        try:
            self._result.set_result(train([self, self._saver]))
        except BaseException as error:
            self._result.set_exception(error)
        self._checkpoints.put(None)

    def _progress(self) -> FitProgress:
        self._updated_at = time.monotonic()
        curves = self._logger.by_name(epochs=max(0, self._logger.epoch))
        usage = self._usage(on_gpu=self._device == "cuda")
        by_step = dict(self._logger.loss_by_step)
        return FitProgress(self._fit, self._started_at, curves, usage, self._device, socket.gethostname(), by_step)

    def _usage(self, *, on_gpu: bool) -> dict[str, float]:
        """A measurement that fails is left out. For example, a partitioned GPU does not report its utilisation."""
        measures: dict[str, Callable[[], float]] = {
            "memory_mb": lambda: self._process.memory_info().rss / 1e6,
            "cpu_percent": self._process.cpu_percent,
        }
        if on_gpu:
            measures |= {
                "gpu_memory_mb": lambda: torch.cuda.memory_reserved() / 1e6,
                "gpu_percent": torch.cuda.utilization,
            }
        usage = {}
        for name, measure in measures.items():
            with suppress(Exception):
                usage[name] = float(measure())
        return usage
