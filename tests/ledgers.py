"""A real ledger on disk, made of invented predictions. Nothing is read or trained, and Ray never starts."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from datamodules.cohort.cohort import CheckedRecording, Cohort
from datamodules.cohort.targets import GRADES
from datamodules.records import Event, Recording
from datamodules.settings import DataSettings
from infra.workspace import Workspace
from sweeps.ledger.fits import Fit, FoldDone, FoldInfo, encode_fold
from sweeps.ledger.leaderboard import Leaderboard
from sweeps.ledger.ledger import Ledger, Trial
from sweeps.ledger.plan import Plan, outer_name
from sweeps.spec.config import Config
from sweeps.spec.spec import Spec

BANDS = ("delta", "theta", "alpha", "beta", "gamma")
KERNELS = ("1x11", "2x7", "3x5", "3x3")
WINDOW_SECONDS = 5.0
_SUBSETS = [chosen for size in (1, 2, 3) for chosen in combinations(BANDS[::-1], size)]
_CLASSES = {"classify": ("control", "patient"), "events": ("background", "seizure"), "screen": GRADES[:2]}


def make_ledger(
    root,
    name="made-up",
    *,
    task="classify",
    effect=3.0,
    trials=4,
    pruned=0,
    failed=0,
    split="subject",
    subjects=24,
    classes=None,
    clips=False,
    middling=False,
    notes=(),
    params=None,
    validation=None,
    search=None,
    seed=0,
):
    """Write a finished sweep into the workspace at `root`, and return its ledger, still open for writing.

    `effect` is how far apart the classes lie, in standard deviations; trials without the beta band see half of it.
    `trials` are complete; `pruned` and `failed` ones follow them. `subjects` is a count or a list of names.
    For events, `clips` gives labelled clips in place of running recordings, in which the last subject has no event.
    For a screener, `middling` adds the third grade. `params` are added to each trial's, and `validation` and
    `search` to the spec's sections, as in `validation={"holdout": 0.25}`.
    """
    workspace = Workspace.find(root)
    workspace.create()
    names = [f"s{at:03}" for at in range(subjects)] if isinstance(subjects, int) else list(subjects)
    data = {"dataset": "manifest", "path": "manifest.csv", "task": task, "window_seconds": WINDOW_SECONDS}
    data |= {"clip_seconds": 2 * WINDOW_SECONDS} if split == "clip" else {}
    spec = Spec(
        name=name,
        seed=seed,
        data=data,
        model={"kind": "rect_cnn"},
        validation={"split": split, "folds": 3} | (validation or {}),
        search={"sampler": "random", "trials": trials + pruned + failed or 1} | (search or {}),
    )
    cohort = _cohort(task, names, tuple(classes or _CLASSES[task]), clips, middling, tuple(notes))
    versions = {"eegsweep": "0.1.0"}
    plan = Plan(
        id=name, created_at=1e9, spec=spec, code={}, data=DataSettings(**data), cohort=cohort, versions=versions
    )
    states = ["complete"] * trials + ["pruned"] * pruned + ["failed"] * failed
    for outer in range(spec.validation.nested or 0):
        inner = spec.model_copy(update={"name": outer_name(plan, outer)})
        _fill(workspace, plan.changed(id=inner.name, spec=inner, outer=outer), states, effect, params or {})
    return _fill(workspace, plan, states, effect, params or {})


def _cohort(task, names, classes, clips, middling, notes):
    recordings = []
    for at, subject in enumerate(names):
        if task == "classify":
            parts = [(classes[at % len(classes)], None, 30.0)]
        elif task == "screen" or clips:
            parts = [(label, None, 40.0) for label in (GRADES if middling else classes)]
        else:
            events = [Event(start_seconds=start, stop_seconds=start + 30, label=classes[-1]) for start in (100, 700)]
            parts = [(None, tuple(events) if at < len(names) - 1 else (), 1200.0)]
        for label, events, seconds in parts:
            file = f"r{len(recordings):03}.edf"
            recordings.append(
                CheckedRecording(
                    id=file,
                    recording=Recording(path=Path(file), subject=subject, label=label, events=events),
                    digest=file,
                    sfreq=128,
                    stop_seconds=seconds,
                    segments=((0, seconds),),
                    amplitude_uv=20,
                    original=len(recordings),
                    person=subject,
                )
            )
    return Cohort(
        recordings=tuple(recordings),
        task=task,
        classes=classes,
        positive=classes[-1] if len(classes) == 2 else None,
        background=classes[0] if task == "events" else None,
        channels=("Fp1", "Fp2"),
        sfreq=128,
        notes=notes,
    )


def _windows(cohort):
    tables = []
    for at, checked in enumerate(cohort.recordings):
        starts = np.arange(0, checked.stop_seconds, WINDOW_SECONDS)
        columns = {"subject": checked.recording.subject, "recording": checked.id, "start_seconds": starts}
        columns |= {"clip": np.arange(len(starts)) // 2, "checked": at}
        tables.append(pd.DataFrame(columns | {"grade": cohort.label_windows(at, starts, WINDOW_SECONDS)}))
    windows = pd.concat(tables, ignore_index=True)
    return windows.assign(label=np.array(cohort.labels, dtype=object)[windows["grade"]])


def _fill(workspace, plan, states, effect, params):
    ledger, windows = Ledger.write(workspace.sweep(plan.spec.name), plan), _windows(plan.cohort)
    columns = [windows[name].to_numpy() for name in ("checked", "clip", "grade")]
    folds = list(range(plan.splitter.count()))
    splits = {fold: plan.splitter.split(fold, *columns, inner=False) for fold in folds + ["holdout"] * plan.has_holdout}

    def train(trial, folds):
        seen = effect if "beta" in trial.config.features["bands"] else effect / 2
        for fold in folds:
            random = np.random.default_rng([plan.spec.seed, trial.number, list(splits).index(fold)])
            ledger.put(trial.key, _fold(plan, windows, fold, splits[fold], seen, random))

    for number, state in enumerate(states):
        trial = _trial(number, params)
        if state == "failed":
            ending = {"error": "train_loss became nan in epoch 2."}
        else:
            train(trial, folds if state == "complete" else folds[:1])
            metrics = plan.metrics(trial.config, ledger.predictions(trial.key))
            ending = {"metrics": metrics, "score": metrics[plan.metric.name]}
        ledger.record(trial.model_copy(update=ending | {"state": state, "ended_at": trial.started_at + 1}))
    if plan.has_holdout and Leaderboard(ledger).ranked():
        for trial in Leaderboard(ledger).members():
            train(trial, ["holdout"])
    return ledger


def _trial(number, params):
    depth, lr = 2 + number % 3, 1e-3 * (1 + number / 10)
    bands = [band for band in BANDS if band in _SUBSETS[number % len(_SUBSETS)]]
    kernels = [KERNELS[(number + block) % len(KERNELS)] for block in range(depth)]
    config = Config(
        data={"window_seconds": WINDOW_SECONDS, "overlap": 0.0},
        features={"kind": "bands", "bands": bands},
        model={"kind": "rect_cnn", "depth": depth, "kernels": kernels},
        train={"epochs": 6, "lr": lr, "patience": None},
    )
    searched = {"features.bands": bands, "model.depth": depth, "model.kernels": kernels, "train.lr": lr}
    return Trial(
        number=number, key=config.key, config=config, params=searched | params, choices={}, asked=None, started_at=1e9
    )


def _fold(plan, windows, fold, split, effect, random):
    cohort, tested = plan.cohort, windows.iloc[split.test]
    # Where a subject has one label, its windows err together, so that their mean is no better than one of them.
    noise = random.normal(size=(len(tested), len(cohort.classes)))
    if cohort.task == "classify":
        noise = 0.1 * noise + random.normal(size=(len(cohort.recordings), len(cohort.classes)))[tested["checked"]]
    odds = np.exp(effect * cohort.targets()[tested["grade"]] + np.sqrt(2) * noise)
    threshold = round(random.uniform(0.6, 0.8), 2) if plan.task.fits_threshold else None
    predictions = tested.drop(columns=["checked", "grade"]).assign(
        **{f"p_{name}": odds[:, at] / odds.sum(axis=1) for at, name in enumerate(cohort.classes)},
        repeat=fold // plan.splitter.folds_per_repeat() if isinstance(fold, int) else 0,
        threshold=threshold or np.nan,
    )
    loss = 0.7 * np.exp(-random.uniform(0.2, 0.4) * np.arange(6))
    info = FoldInfo(
        split={role: sorted(set(windows["subject"].iloc[rows])) for role, rows in split._asdict().items()},
        metrics={},
        curves={"train_loss": loss.tolist(), "train_accuracy": (1 - 0.7 * loss).tolist()},
        best_epoch=len(loss),
        threshold=threshold,
        dropped={
            label: {"windows": int((windows["label"] == label).sum()), "amplitude": 0, "screener": 0}
            for label in cohort.labels
        },
        started_at=1e9,
        first_step_at=1e9,
        ended_at=1e9 + 1,
        device="cpu",
        node="node",
        cuda_visible_devices=None,
    )
    return FoldDone(Fit(fold), info, encode_fold(predictions, info))
