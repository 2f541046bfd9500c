"""Train one configuration on one fold, and predict the windows that it has not seen."""

import math
import os
import socket
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pytorch_lightning import Callback

from datamodules.base import EEGDataModule
from datamodules.cohort.folds import Indices
from datamodules.serving.fold import Batching, Fold, seed_of
from datamodules.serving.labelled import LabelledWindows
from lightning_modules import training
from lightning_modules.base import EEGModule
from lightning_modules.checkpoints import Pause, can_load
from lightning_modules.distributed import Rank
from lightning_modules.user_lightning import UserLightningModule
from sweeps.inference.network import predict_windows
from sweeps.ledger.fits import Fit, FoldDone, FoldInfo, Probe, encode_fold
from sweeps.ledger.plan import Plan
from sweeps.spec.building import build_model, open_dataset
from sweeps.spec.config import Config

_PROBE_VALUES = 1 << 21


@dataclass(frozen=True)
class FoldTraining:
    """The LightningModule and the DataModule of one fit."""

    plan: Plan
    config: Config
    fit: Fit
    fold: Fold
    module: EEGModule
    data: EEGDataModule[Any]
    started_at: float

    @classmethod
    def prepare(cls, plan: Plan, windows: LabelledWindows, config: Config, fit: Fit) -> "FoldTraining":
        started_at = time.time()
        train = config.train
        fold = Fold(
            windows=windows,
            split=windows.split(plan.splitter, fit.fold, inner=plan.needs_validation(config)),
            batching=Batching.of(train),
            seed=seed_of(plan.spec.seed, fit.fold),
        )
        data = open_dataset(plan.spec.data, plan.code).serving(fold)
        module = build_model(config.model, train, windows.pipeline, plan.cohort.outputs, plan.code, fold.seed)
        return cls(plan, config, fit, fold, module, data, started_at)

    def train(
        self, device: str, callbacks: Sequence[Callback], checkpoint: bytes | None, rank: Rank | None = None
    ) -> training.Fitted:
        usable = checkpoint if checkpoint and can_load(checkpoint) else None
        pause = [Pause(epochs=self.fit.epochs, steps=self.fit.steps)] if self.fit.rung else []
        return training.fit(
            self.module,
            self.data,
            device=device,
            seed=self.fold.seed,
            callbacks=[*pause, *callbacks],
            checkpoint=usable,
            rank=rank,
        )

    def conclude(
        self, fitted: training.Fitted, device: str, hosts: Sequence["Host"], fingerprint: str | None
    ) -> FoldDone:
        """Set the threshold on the validation subjects, and predict each test window once."""
        plan, split = self.plan, self.fold.split
        threshold = plan.spec.decision.threshold
        if plan.task.fits_threshold:
            threshold = plan.threshold(self.config, self._predictions(split.validation, device))
        assert threshold != "auto"
        tested = self._predictions(split.test, device).assign(threshold=np.nan if threshold is None else threshold)
        gpus = [host.gpus for host in hosts if host.gpus]
        info = FoldInfo(
            split=self.fold.subjects(),
            metrics=plan.metrics(self.config, tested, [self.fit]) if len(tested) else {},
            curves=fitted.curves,
            loss_by_step=fitted.loss_by_step,
            own_hooks=self.module.own_training_hooks if isinstance(self.module, UserLightningModule) else (),
            best_epoch=fitted.best_epoch,
            threshold=threshold,
            dropped=self.fold.windows.dropped,
            started_at=self.started_at,
            first_step_at=fitted.first_step_at,
            ended_at=time.time(),
            device=device,
            node=",".join(dict.fromkeys(host.name for host in hosts)),
            cuda_visible_devices=",".join(gpus) or None,
            fingerprint=fingerprint,
        )
        if self.fit.fold != "refit":
            return FoldDone(self.fit, info, encode_fold(tested, info))
        return FoldDone(self.fit, info, encode_fold(tested, info), training.dump_weights(self.module), self._probe())

    def _probe(self) -> Probe:
        """Some training windows, and their predictions on the CPU. The labels alternate, so a rare one is included."""
        store, labels = self.fold.windows.store, self.fold.windows.label
        shuffled = np.random.default_rng(0).permutation(self.fold.split.train)
        turn = pd.Series(shuffled).groupby(labels[shuffled]).cumcount().to_numpy()
        count = int(np.clip(_PROBE_VALUES // math.prod(store.dims), 8, 128))
        x = store.gather(shuffled[np.argsort(turn, kind="stable")[:count]]).float().cpu()
        return Probe(x.numpy(), training.predict(self.module, [x], "cpu"))

    def _predictions(self, windows: Indices, device: str) -> pd.DataFrame:
        """A table with one row for each window."""
        cohort, store = self.plan.cohort, self.fold.windows.store
        outputs = predict_windows(self.module, store, windows, device)

        def texts(values: Sequence[str], places: Indices) -> Any:
            return pd.array(np.array(values, dtype=object)[places], dtype="string")

        number = self.fit.fold if isinstance(self.fit.fold, int) else 0
        columns = {
            "subject": texts([checked.recording.subject for checked in cohort.recordings], store.recording[windows]),
            "recording": texts([checked.id for checked in cohort.recordings], store.recording[windows]),
            "start_seconds": store.start_seconds[windows],
            "label": texts(cohort.labels, self.fold.windows.label[windows]),
            **dict(zip(cohort.output_columns, outputs.T.astype(np.float64), strict=True)),
            "clip": store.clip[windows],
            "repeat": number // self.plan.splitter.folds_per_repeat(),
            "threshold": np.nan,
        }
        if (baseline := self.plan.task.baseline(self.fold.windows.subjects(self.fold.split.train))) is not None:
            columns["baseline"] = baseline
        return pd.DataFrame(columns)


@dataclass(frozen=True)
class Host:
    """Where a process of a fit runs."""

    name: str
    gpus: str | None

    @classmethod
    def here(cls, gpu_index: int | None = None) -> "Host":
        """A rank also sees other ranks' GPUs, so it gives the index of its own."""
        gpus = os.environ.get("CUDA_VISIBLE_DEVICES")
        return cls(socket.gethostname(), gpus.split(",")[gpu_index] if gpus and gpu_index is not None else gpus)
