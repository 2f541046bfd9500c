"""Check the spec, the files, the shapes and the folds before anything is trained, and make the plan."""

import json
import math
import platform
import time
import uuid
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

from datamodules.base import EEGDataModule
from datamodules.cohort.cohort import Cohort
from datamodules.cohort.covariates import covariates_of
from datamodules.cohort.survey import Survey, survey
from datamodules.fetch import HOSTED
from datamodules.preparation.cache import key_of
from datamodules.serving.fold import Batching
from datamodules.serving.pipelines import check_rates, check_steps
from datamodules.settings import DataSettings
from eegsweep_settings import user_code, user_files
from infra.tracking import Store
from infra.workspace import Workspace
from sweeps.errors import Refused
from sweeps.inference.pretrained import pretrained_weights
from sweeps.ledger.ledger import Ledger
from sweeps.ledger.plan import FORMAT, Plan
from sweeps.spec.building import build_model, check_model, fits_in_one_pass, open_dataset
from sweeps.spec.config import Config, configure, default_depth
from sweeps.spec.coverage import cover
from sweeps.spec.loading import Loaded, starting_weights
from sweeps.spec.searchable import WINDOW_KEYS
from sweeps.spec.space import Point, Space
from sweeps.spec.spec import Spec
from sweeps.tasks.base import metrics_of
from sweeps.version import __version__

_PACKAGES = (
    "torch",
    "pytorch-lightning",
    "ray",
    "optuna",
    "mlflow",
    "mne",
    "numpy",
    "scipy",
    "scikit-learn",
    "pandas",
    "pydantic",
)


def package_versions() -> dict[str, str]:
    return {"python": platform.python_version(), "eegsweep": __version__} | {name: version(name) for name in _PACKAGES}


class Configurations:
    """Turns points of the space into configurations that are known to fit the data."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.space = plan, Space(plan.spec.sections(), default_depth)
        self._weights: dict[str, int] = {}

    def configure(self, point: Point) -> Config:
        return configure(point.sections, self.plan.data)

    def realise(self, point: Point) -> Config:
        plan, config = self.plan, self.configure(point)
        pipeline = plan.pipeline(config)
        check_rates(pipeline, plan.cohort)
        Batching.of(config.train).check(plan.cohort)
        if pipeline.feature.pooled and not plan.cohort.one_label_a_recording:
            raise Refused(
                "features.pool: pooling averages each recording, but these labels change within a recording. Remove it."
            )
        self._count_weights(config)
        return config

    def size(self, config: Config) -> tuple[int, int]:
        """What makes one trial simpler than another: fewer weights, and then fewer bands."""
        return self._count_weights(config), len(config.bands)

    def is_users_estimator(self, config: Config) -> bool:
        plan = self.plan
        is_users = user_code.is_reference(config.model["kind"])
        return is_users and fits_in_one_pass(config.model, plan.pipeline(config), plan.cohort.outputs, plan.code)

    def _count_weights(self, config: Config) -> int:
        """Builds the model, which refuses one that does not fit the features."""
        plan, pipeline = self.plan, self.plan.pipeline(config)
        key = json.dumps([config.model, pipeline.feature.layout, pipeline.dims(), config.train | {"lr": None}])
        if key not in self._weights:
            module = build_model(config.model, config.train, pipeline, plan.cohort.outputs, plan.code)
            check_model(module)
            weights = sum(parameter.numel() for parameter in module.parameters())
            # A model that is fitted in one step has no parameters: count its inputs, once for each tree.
            self._weights[key] = weights or math.prod(pipeline.dims()) * config.model.get("trees", 1)
        return self._weights[key]


@dataclass(frozen=True)
class Checked:
    plan: Plan
    configurations: Configurations
    examples: list[Config]
    """Valid configurations that together include every option of every dimension."""


def survey_spec(loaded: Loaded, workspace: Workspace) -> tuple[EEGDataModule[Any], Survey]:
    """Check a spec's recordings against the longest window and all the channels that any configuration needs."""
    spec, data = loaded.spec, loaded.spec.data
    if data.get("dataset") == "simulated" and data.get("path") is None:
        data["path"] = str(
            workspace.root / "simulated" / key_of({k: data[k] for k in data if k not in WINDOW_KEYS})[:12]
        )
    dataset = open_dataset(data, loaded.code)
    settings: DataSettings = dataset.settings
    configs = cover(Space(spec.sections(), default_depth), lambda point: configure(point.sections, settings))
    workspace.create()
    dataset.prepare_data()
    if not settings.path.exists():
        download = f", or download it with `eegsweep fetch {settings.dataset}`" * (settings.dataset in HOSTED)
        raise Refused(
            f"data.path: there is no {settings.path}. Name the data with --data PATH{download}. "
            "A path in a spec is relative to the spec."
        )
    fixed = next(filter(None, (config.feature().needs_channels for config in configs)), None)
    if fixed and isinstance(settings.channels, tuple) and len(settings.channels) != len(fixed):
        raise Refused(
            "data.channels: the grid fixes its own 18 channels. Remove it, and see data.allow_missing_channels."
        )
    seconds = settings.clip_seconds or max(config.data["window_seconds"] for config in configs)
    if all(config.channels for config in configs):
        settings = settings.model_copy(update={"channels": spec.montage_channels})
    elif any(config.data.get("channels") == "common" for config in configs):
        settings = settings.model_copy(update={"channels": "common"})
    begun = _stored_cohort(spec, workspace)
    return dataset, survey(
        dataset.recordings(),
        settings,
        seconds=seconds,
        channels=fixed,
        also=spec.montage_channels,
        cache=workspace.cache,
        kept=begun.channels if begun else (),
        stored={checked.id: checked.recording for checked in begun.recordings} if begun else None,
    )


def _stored_cohort(spec: Spec, workspace: Workspace) -> Cohort | None:
    """A sweep that is resumed keeps its channels, whichever would be chosen today."""
    stored = Ledger.stored_plan(workspace.sweep(spec.name))
    asked = spec.data.get("channels"), spec.montage_channels
    return (
        stored.cohort if stored and (stored.spec.data.get("channels"), stored.spec.montage_channels) == asked else None
    )


def _with_stored_files(loaded: Loaded, workspace: Workspace) -> Loaded:
    """A sweep that is resumed keeps its copy of a file that is gone, and the pretrained model that it began with."""
    stored = Ledger.stored_plan(workspace.sweep(loaded.spec.name))
    return Loaded(loaded.spec, user_files.entries(stored.code) | loaded.code) if stored else loaded


def _with_pretrained_models(plan: Plan, workspace: Workspace) -> Plan:
    """Where `train.init_from` names no file, it names a registered model."""
    code = dict(plan.code)
    for name in starting_weights(plan.spec):
        if not user_files.entries(code, name):
            code |= pretrained_weights(name, plan.cohort, Store.of(workspace))
    return plan.changed(code=code)


def check_sweep(loaded: Loaded, workspace: Workspace) -> Checked:
    loaded = _with_stored_files(loaded, workspace)
    dataset, surveyed = survey_spec(loaded, workspace)
    plan = Plan(
        id=uuid.uuid4().hex,
        created_at=time.time(),
        spec=loaded.spec,
        code=loaded.code,
        data=DataSettings(**dataset.settings.model_dump(include=set(DataSettings.model_fields))),
        cohort=surveyed.cohort(dataset.notes),
        versions=package_versions(),
        format=FORMAT,
    )
    plan = _with_pretrained_models(plan, workspace)
    configurations = Configurations(plan)
    examples = cover(configurations.space, configurations.realise)
    covariates_of(plan.cohort, plan.data.covariates)
    _check_unit(plan)
    _check_scoring(plan, examples)
    for outer in (None, *range(plan.spec.validation.nested or 0)):
        plan.changed(outer=outer).splitter.check(inner=any(map(plan.needs_validation, examples)))
    check_steps([plan.pipeline(config) for config in examples], plan.cohort, workspace.cache)
    return Checked(plan, configurations, examples)


def _check_scoring(plan: Plan, examples: list[Config]) -> None:
    spec, cohort = plan.spec, plan.cohort
    if spec.validation.split == "clip" and not plan.data.clip_seconds:
        raise Refused("validation.split: clip needs clips. Set data.clip_seconds, as in 30.")
    if spec.search.halving and spec.validation.split == "leave_one_out":
        raise Refused(
            "search.halving: halving compares trials on the first fold, which under leave_one_out is one subject. "
            "Remove it, or use validation.split: subject."
        )
    if spec.validation.leaks:
        for config in examples:
            windowing = plan.pipeline(config).windowing
            cuts = [
                windowing.cut(round(s * cohort.sfreq), cohort.sfreq) for m in cohort.recordings for _, s in m.segments
            ]
            if (units := sum(len(cut) if plan.unit == "clip" else cut.size for cut in cuts)) < spec.validation.folds:
                raise Refused(f"validation.folds: there are only {units} {plan.unit}s to split. Use fewer folds.")
    metric = plan.metric
    if cohort.task not in metric.tasks or (metric.by_event and not plan.task.by_event):
        fitting = metrics_of(cohort.task, by_event=plan.task.by_event)
        cause = f"is not a metric of the task {cohort.task}"
        if metric.by_event:
            cause = "needs events marked in continuous recordings and a split by subject, as clips hold no false alarms"
        raise Refused(f"search.metric: {metric} {cause}. Choose from: {', '.join(fitting)}.")
    if metric.by_site and not plan.by_site:
        raise Refused(f"search.metric: {metric} needs validation.split: site. Set that, or remove the metric.")
    plan.task.check_decision()
    if spec.search.ensemble > 1 and (plan.unit not in ("subject", "recording") or plan.task.fits_threshold):
        raise Refused(
            "search.ensemble: trials are averaged by subject or by recording. It needs one label for each, a split by "
            "subject and no fitted threshold. Remove it."
        )


def _check_unit(plan: Plan) -> None:
    validation, cohort = plan.spec.validation, plan.cohort
    if validation.unit is None:
        return
    if validation.leaks and (validation.unit != "window" or validation.split == "clip"):
        raise Refused(
            f"validation.unit: the {validation.split} split sets its own unit. "
            "Remove it, or use validation.split: subject."
        )
    if validation.unit != "window" and not plan.cohort.one_label_a_recording:
        raise Refused(
            f"validation.unit: a {validation.unit} has no one label here, as labels mark time within recordings. "
            "Remove it, or use window."
        )
    if validation.unit == "subject" and not cohort.one_label_each:
        subject, labels = next(item for item in cohort.subject_labels.items() if len(item[1]) > 1)
        raise Refused(
            f"validation.unit: subject needs one label for each, but {subject} has {' and '.join(labels)}. "
            "Use recording."
        )
