"""Train one configuration on one fold, and predict the windows that it has not seen."""

import math
import os
import socket
import time
from pathlib import Path

import numpy as np
import pandas as pd

from datamodules.cohort.cohort import UNLABELLED
from datamodules.cohort.folds import Indices
from datamodules.errors import DataError
from datamodules.preparation import cache
from datamodules.preparation.batches import Batches
from datamodules.preparation.pipeline import BY_AMPLITUDE, BY_SCREENER, Pipeline, Screen
from datamodules.preparation.windows import WindowStore
from lightning_modules import training
from lightning_modules.settings import TrainSettings
from sweeps.inference.network import predict_windows
from sweeps.ledger.fits import Fit, FoldDone, FoldInfo, encode_fold
from sweeps.ledger.plan import Plan
from sweeps.spec.building import build_model, open_dataset
from sweeps.spec.config import Config

_COUNTS = ("windows", "amplitude", "screener")


class LabelledWindows:
    """A cohort under one pipeline. Trials that differ only in their model share it."""

    def __init__(self, plan: Plan, pipeline: Pipeline, folder: Path, screen: Screen | None) -> None:
        cohort, seconds = plan.cohort, pipeline.windowing.window_seconds
        entries = cache.prepare(folder, [(one.recording, one.digest) for one in cohort.recordings], pipeline, screen)
        self.plan, self.pipeline = plan, pipeline
        self.store = WindowStore.from_cache(pipeline, entries)
        tables = self.store.tables
        labels = np.concatenate([cohort.label_windows(at, t["start_seconds"], seconds) for at, t in enumerate(tables)])
        dropped = np.concatenate([table["dropped"] for table in tables])
        self.label = labels[dropped == 0]
        self.targets = cohort.targets()[self.label]
        self.dropped = {
            name: {
                "windows": int((labels == index).sum()),
                "amplitude": int(((labels == index) & (dropped == BY_AMPLITUDE)).sum()),
                "screener": int(((labels == index) & (dropped == BY_SCREENER)).sum()),
            }
            for index, name in enumerate(cohort.labels)
        }
        self._subjects = np.array([checked.recording.subject for checked in cohort.recordings], dtype=object)
        self._ids = np.array([checked.id for checked in cohort.recordings], dtype=object)

    def split(self, fit: Fit, inner: bool) -> list[Indices]:
        """The training, validation and test windows."""
        known, store = np.flatnonzero(self.label != UNLABELLED), self.store
        parts = self.plan.splitter.split(
            fit.fold, store.recording[known], store.clip[known], self.label[known], inner=inner
        )
        train, validation, test = (known[part] for part in parts)
        absent = [name for at, name in enumerate(self.plan.cohort.classes) if at not in self.label[train]]
        if absent or (inner and not len(validation)):
            what = f"of {absent[0]} to train on" if absent else "to validate on"
            raise DataError(f"{fit.name} has no window {what}. {self._mend(absent[:1] or list(self.dropped))}")
        return [train, validation, test]

    def _mend(self, labels: list[str]) -> str:
        total, loud, screened = (sum(self.dropped[name][count] for name in labels) for count in _COUNTS)
        if screened > loud:
            return f"data.screener dropped {screened} of {total}. Raise data.screener_share, or use another screener."
        if loud:
            return f"data.reject_uv dropped {loud} of {total}. Raise it, or check the recordings' unit."
        return "Shorten data.window_seconds."

    def subjects(self, windows: Indices) -> list[str]:
        return sorted(set(self._subjects[np.unique(self.store.recording[windows])]))

    def table(self, windows: Indices, probabilities: np.ndarray, repeat: int) -> pd.DataFrame:
        cohort, recording = self.plan.cohort, self.store.recording[windows]
        columns = {
            "subject": pd.array(self._subjects[recording], dtype="string"),
            "recording": pd.array(self._ids[recording], dtype="string"),
            "start_seconds": self.store.start_seconds[windows],
            "label": pd.array(np.array(cohort.labels, dtype=object)[self.label[windows]], dtype="string"),
            **{f"p_{name}": probabilities[:, at].astype(np.float64) for at, name in enumerate(cohort.classes)},
        }
        return pd.DataFrame({**columns, "clip": self.store.clip[windows], "repeat": repeat, "threshold": np.nan})


def train_fold(windows: LabelledWindows, config: Config, fit: Fit, device: str) -> FoldDone:
    started_at, plan, store = time.time(), windows.plan, windows.store
    values = config.train | ({"epochs": fit.epochs, "steps": None} if fit.epochs else {})
    settings, inner = TrainSettings(**values), plan.needs_validation(config)
    train, validation, test = windows.split(fit, inner)
    index = fit.fold if isinstance(fit.fold, int) else 0
    seed = int(np.random.SeedSequence([plan.spec.seed, index]).generate_state(1)[0])

    size = math.ceil(settings.batch_fraction * len(train)) if settings.batch_fraction else settings.batch_size
    ratio = settings.undersample_ratio if settings.balance == "undersample" else None
    batches = Batches(store, train, windows.targets, size, seed=seed, undersample_ratio=ratio)
    dataset = open_dataset(plan.spec.data, plan.code)
    dataset.serve(train=batches, validation=Batches(store, validation, windows.targets, size))
    module = build_model(config.model, values, windows.pipeline, len(plan.cohort.classes), plan.code, seed)
    validate = settings.patience is not None
    fitted = training.fit(
        module, dataset, class_counts=batches.class_counts, device=device, seed=seed, validate=validate
    )

    def predictions(of: Indices) -> pd.DataFrame:
        return windows.table(of, predict_windows(module, store, of, device), index // plan.splitter.folds_per_repeat())

    scorer, given = plan.scorer(config), plan.spec.decision.threshold
    threshold = scorer.threshold(predictions(validation)) if plan.fits_threshold else given
    assert threshold != "auto"
    tested = predictions(test).assign(threshold=np.nan if threshold is None else threshold)
    info = FoldInfo(
        split=dict(zip(("train", "validation", "test"), map(windows.subjects, (train, validation, test)), strict=True)),
        metrics=scorer.metrics(tested) if len(test) else {},
        curves=fitted.curves,
        best_epoch=fitted.best_epoch,
        threshold=threshold,
        dropped=windows.dropped,
        started_at=started_at,
        first_step_at=fitted.first_step_at,
        ended_at=time.time(),
        device=device,
        node=socket.gethostname(),
        cuda_visible_devices=os.environ.get("CUDA_VISIBLE_DEVICES"),
    )
    return FoldDone(
        fit, info, encode_fold(tested, info), training.dump_weights(module) if fit.fold == "refit" else None
    )
