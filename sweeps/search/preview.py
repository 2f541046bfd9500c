"""A dry run: it makes the checks of a real run, and estimates the cost."""

import math
import os
import time
from collections import Counter
from contextlib import suppress

import numpy as np
import torch
from pytorch_lightning import LightningDataModule

from datamodules.cohort.folds import TEST
from datamodules.preparation.pipeline import WINDOW
from datamodules.preparation.windows import WindowStore
from datamodules.serving.batches import Consumer, TrainingBatches
from datamodules.serving.disk import cache_bytes, count_windows, require_room
from infra.resources import cluster_address
from infra.tracking import Store
from infra.workspace import Workspace
from lightning_modules import training
from lightning_modules.estimator import EstimatorModule
from lightning_modules.settings import TrainSettings
from lightning_modules.user_estimator import UserEstimator
from sweeps.inference.screeners import screener_for
from sweeps.ledger.ledger import Ledger
from sweeps.ledger.plan import Plan
from sweeps.record import Record
from sweeps.search.carrying_over import continued_or_counted
from sweeps.search.planning import check_sweep
from sweeps.search.running import starting_point
from sweeps.search.sampling import distinct_points, trial_count
from sweeps.search.session import session
from sweeps.spec.building import build_model
from sweeps.spec.config import Config
from sweeps.spec.loading import Loaded
from sweeps.trials.gpus import require_local_gpus

_TIMED_CONFIGS, _TIMING_SECONDS, _TIMED_STEPS = 6, 10.0, 4
_START_SECONDS = 15.0


class Preview(Record):
    sweep: str
    metric: str
    subjects: int
    classes: dict[str, int]
    """The number of subjects in each class or, in a regression, in each quantile."""
    recordings: int
    hours: float
    channels: tuple[str, ...]
    sfreq: float
    windows: tuple[int, int]
    """The smallest and the largest number. They differ if the window is searched."""
    configurations: int | None
    sampler: str
    trials: int
    split: str
    leaks_subjects: bool
    folds: int
    test_subjects: list[list[str]]
    cache_bytes: int
    workers: int
    timed_on: str
    estimated_hours: float
    notes: list[str]


def preview(loaded: Loaded, workspace: Workspace, address: str | None) -> Preview:
    checked = check_sweep(loaded, workspace)
    plan, cohort, spec = checked.plan, checked.plan.cohort, checked.plan.spec
    if stored := Ledger.stored_plan(workspace.sweep(spec.name)):
        continued_or_counted(stored, checked.configurations, workspace)
    screener_for(plan, Store.of(workspace), fresh=stored is None, keep=False)
    starting_point(plan, workspace)
    request = spec.resources.request()
    if cluster_address(address):
        with session(workspace, plan, address) as ray:
            workers = max(1, ray.cluster.slots(request))
    else:
        here = {"CPU": float(os.cpu_count() or 1), "GPU": float(torch.cuda.device_count())}
        require_local_gpus(request)
        request.require([here])
        workers = request.slots(here) // request.devices
    points = distinct_points(checked.configurations)
    trials, folds = trial_count(checked.configurations, points), plan.splitter.count()
    pipelines = [plan.pipeline(config) for config in checked.examples]
    windows = [sum(count_windows(one, pipeline) for one in cohort.recordings) for pipeline in pipelines]
    if not cluster_address(address):
        require_room(cohort, pipelines, workspace.cache)
    device = "cuda" if request.gpus and torch.cuda.is_available() else "cpu"
    torch.set_num_threads(max(1, int(request.cpus)))
    seconds, started = [], time.perf_counter()
    for at in np.random.default_rng(0).permutation(len(pipelines))[:_TIMED_CONFIGS]:
        if time.perf_counter() - started < _TIMING_SECONDS:
            seconds.append(_fold_seconds(plan, checked.examples[at], windows[at], device))
    searches = 1 + (spec.validation.nested or 0)
    busy = min(workers, trials * (min(folds, spec.resources.parallel_folds) if cluster_address(address) else folds))
    return Preview(
        sweep=spec.name,
        metric=plan.metric.name,
        subjects=len(cohort.subjects),
        classes=dict(
            sorted(Counter(cohort.strata[label] for own in cohort.subject_labels.values() for label in own).items())
        ),
        recordings=len(cohort.recordings),
        hours=sum(checked.seconds for checked in cohort.recordings) / 3600,
        channels=cohort.channels,
        sfreq=cohort.sfreq,
        windows=(min(windows), max(windows)),
        configurations=points and len(points),
        sampler=spec.search.sampler,
        trials=trials,
        split=spec.validation.split,
        leaks_subjects=plan.leaks,
        folds=folds,
        test_subjects=[] if plan.leaks else [plan.splitter.subjects(fold, TEST) for fold in range(folds)],
        cache_bytes=cache_bytes(cohort, pipelines),
        workers=workers,
        timed_on="GPU" if device == "cuda" else "CPU",
        estimated_hours=(_START_SECONDS + searches * trials * folds * float(np.mean(seconds)) / busy) / 3600,
        notes=[*cohort.notes, *(f"Left out: {fault}" for fault in cohort.left_out)],
    )


class _Noise(LightningDataModule):
    def __init__(self, batches: TrainingBatches) -> None:
        super().__init__()
        self._batches = batches

    def train_dataloader(self) -> TrainingBatches:
        return self._batches


def _fold_seconds(plan: Plan, config: Config, windows: int, device: str) -> float:
    """Time a few steps on noise of the right shape, and scale them to a fold."""
    pipeline, settings, every_target = plan.pipeline(config), TrainSettings(**config.train), plan.cohort.targets()
    classes = max(2, len(plan.cohort.classes))
    train = windows * (1 - 1 / plan.splitter.folds_per_repeat())
    if settings.balance == "undersample" and plan.cohort.continuous:
        marked = sum(e.stop_seconds - e.start_seconds for m in plan.cohort.recordings for e in m.recording.events or ())
        train *= min(1.0, (1 + settings.undersample_ratio) * marked / sum(m.seconds for m in plan.cohort.recordings))
    size = max(1, math.ceil(settings.batch_fraction * train) if settings.batch_fraction else settings.batch_size)
    dims, generator = pipeline.dims(), np.random.default_rng(0)

    def timed(count: int) -> tuple[float, bool]:
        if pipeline.feature.layout == "signal":
            parts = list(generator.standard_normal((*dims[:2], dims[2] + count), np.float32))
        else:
            parts = [generator.random((count, *shape), np.float32) for shape in pipeline.described_shapes()]
        table = np.zeros(count, WINDOW)
        table["index"] = np.arange(count)
        store = WindowStore(pipeline, [table], [parts].__getitem__)
        targets = every_target[np.arange(count) % classes]
        batches = TrainingBatches(store, np.arange(count), targets, size, Consumer(on_gpu=device == "cuda"), seed=0)
        once = config.train | {
            "epochs": 1,
            "steps": None,
            "patience": None,
            "validation_curves": False,
            "callbacks": (),
        }
        module = build_model(config.model, once, pipeline, plan.cohort.outputs, plan.code)
        started = time.time()
        if isinstance(module, UserEstimator):
            with suppress(Exception):  # Noise may not suit it. Its folds then count as taking no time.
                training.fit(module, _Noise(batches), device=device, seed=0)
            return time.time() - started, True
        fitted = training.fit(module, _Noise(batches), device=device, seed=0)
        estimator = isinstance(module, EstimatorModule)
        return time.time() - (started if estimator else fitted.first_step_at), estimator

    warming, estimator = timed(max(size, classes))
    count = max(size * (_TIMED_STEPS if warming < 1 else 1), classes)
    per_window = (timed(count)[0] if warming < _TIMING_SECONDS else warming) / count
    if estimator and pipeline.feature.pooled:  # It has one row for each recording, like the rows that were timed.
        return per_window * max(count, len(plan.cohort.recordings))
    if estimator:
        passes = train
    elif settings.steps:
        passes = settings.steps * settings.accumulate * size
    else:
        passes = settings.epochs * train
    return per_window * (passes + windows / plan.splitter.folds_per_repeat() / 2)
