"""All that is settled before a sweep's first trial. It is stored with the sweep, and sent to its workers."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd

from datamodules.cohort.cohort import Cohort
from datamodules.cohort.folds import TEST, FoldName, Splitter
from datamodules.cohort.targets import TARGETS
from datamodules.preparation.pipeline import Pipeline
from datamodules.records import Frozen
from datamodules.serving.pipelines import pipeline_for, with_montage
from datamodules.settings import DataSettings
from sweeps.ledger.fits import Fit
from sweeps.scoring.metrics import BY_RECORDING, BY_WINDOW, Metric, measure, metric_named
from sweeps.scoring.units import Unit, Units
from sweeps.spec.config import Config
from sweeps.spec.spec import Spec
from sweeps.tasks import TASKS
from sweeps.tasks.base import Task

FORMAT = 3
"""Format 1 scored by window wherever a subject had several labels, even if each recording had one.

Formats 1 and 2 ranked the trials of a split by site by their pooled score.
"""


class Plan(Frozen):
    id: str
    created_at: float
    spec: Spec
    code: dict[str, str]
    data: DataSettings
    """The shared settings, with the dataset's defaults filled in."""
    cohort: Cohort
    versions: dict[str, str]
    outer: int | None = None
    """In nested cross-validation, which outer fold this sweep is."""
    format: int = 1
    """The `FORMAT` that the sweep was started with. Resuming does not change it."""

    @cached_property
    def splitter(self) -> Splitter:
        return Splitter(self.cohort, self.spec.validation, self.spec.seed, self.outer)

    @cached_property
    def person(self) -> list[str]:
        """For each subject, who it is. Subjects that share a signal are one person."""
        of = {checked.recording.subject: checked.person for checked in self.cohort.recordings}
        return [of[subject] for subject in self.cohort.subjects]

    @cached_property
    def resampled(self) -> list[str]:
        """For each subject, the group that intervals resample: the site for a split by site, and else the person."""
        if self.by_site:
            return [self.splitter.sites[person] for person in self.person]
        return self.person

    @property
    def by_site(self) -> bool:
        return self.spec.validation.split == "site"

    @property
    def leaks(self) -> bool:
        return self.spec.validation.leaks

    @cached_property
    def task(self) -> Task:
        site = np.unique(self.resampled, return_inverse=True)[1] if self.by_site else None
        return TASKS[self.cohort.task](self.cohort, self.spec.decision, self.leaks, site)

    @cached_property
    def metric(self) -> Metric:
        """The one that trials are ranked by."""
        if self.spec.search.metric is None and self.by_site and self.format > 2 and self._sites_have_a_contrast():
            return self.task.within_sites
        return metric_named(self.spec.search.metric or self.task.default_metric)

    def _sites_have_a_contrast(self) -> bool:
        """Whether a score within sites exists: some site has several labels. Events are scored by patient anyway."""
        labels = zip(self.resampled, map(self.cohort.subject_labels.__getitem__, self.cohort.subjects), strict=True)
        pairs = {(site, label) for site, own in labels for label in own}
        return len(pairs) > len(set(self.resampled)) and not self.task.by_event

    def with_metric(self, names: Iterable[str]) -> list[str]:
        """The sweep's own metric, followed by these."""
        return list(dict.fromkeys([self.metric.name, *names]))

    @property
    def measured(self) -> list[str]:
        """The metrics that are stored with each fold and trial."""
        return list(dict.fromkeys([*self.task.measured, self.metric.name]))

    @property
    def estimated(self) -> list[str]:
        """The metrics of the winner's estimate."""
        return self.with_metric([*self.task.estimated, *[self.task.within_sites.name] * self.by_site])

    @cached_property
    def unit(self) -> Unit:
        if self.spec.validation.unit:
            return self.spec.validation.unit
        if self.spec.validation.split == "clip":
            return "clip"
        return "window" if self.leaks else self.task.default_unit(by_recording=self.format > 1)

    @cached_property
    def also_by_recording(self) -> bool:
        """Whether the sweep's unit differs from the one file that `predict` answers for."""
        if self.leaks or self.unit == "recording" or not self.cohort.one_label_a_recording:
            return False
        return self.unit == "window" or len(self.cohort.recordings) > len(self.cohort.subjects)

    @cached_property
    def tested(self) -> dict[FoldName, list[str]]:
        """The subjects that each fold of a split by subject tests, whether or not they have a window."""
        folds: list[FoldName] = [*range(self.splitter.count()), "holdout"]
        return {fold: self.splitter.subjects(fold, TEST) for fold in folds}

    @cached_property
    def answers_by_window(self) -> bool:
        """Whether a promoted model answers for each window, where otherwise it answers for a recording."""
        return self.unit == "window" and any(checked.recording.events for checked in self.cohort.recordings)

    @property
    def answered_unit(self) -> Unit:
        """What `predict` answers for."""
        return "recording" if TARGETS[self.cohort.task].describe_recordings and not self.answers_by_window else "window"

    @property
    def has_holdout(self) -> bool:
        return self.outer is not None or self.spec.validation.holdout is not None

    def needs_validation(self, config: Config) -> bool:
        train = config.train
        return self.task.fits_threshold or train["patience"] is not None or bool(train.get("validation_curves"))

    def units(self, config: Config, predictions: pd.DataFrame, fits: Iterable[Fit] = ()) -> Units:
        """Pool predictions by the sweep's unit. For events, a tested subject counts even without a window."""
        tested = {subject for fit in fits for subject in self.tested[fit.fold]} if self.task.by_event else ()
        return self.task.units(predictions, self.unit, config.data["window_seconds"], tested)

    def metrics(self, config: Config, predictions: pd.DataFrame, fits: Iterable[Fit] = ()) -> dict[str, float]:
        """The metrics by the sweep's unit and by window, and also by recording if that differs."""
        found = measure(self.units(config, predictions, fits), self.measured)
        found |= measure(self.task.pooled(predictions, "window"), self.measured, BY_WINDOW)
        if self.also_by_recording:
            found |= measure(self.task.pooled(predictions, "recording"), self.measured, BY_RECORDING)
        return found

    def threshold(self, config: Config, validation: pd.DataFrame) -> float:
        return self.task.threshold(validation, self.unit, config.data["window_seconds"])

    def pipeline(self, config: Config) -> Pipeline:
        pipeline = pipeline_for(config.data_over(self.data), self.cohort, config.feature(), self.code)
        if config.channels or (self.spec.montage_channels and not pipeline.feature.needs_channels):
            shared = (*self.cohort.channels, *self.spec.montage_channels)
            pipeline = with_montage(pipeline, config.channels or self.cohort.channels, shared)
        # Trials with different limits must still be scored on the same people.
        return pipeline.model_copy(update={"spares_quietest": config.data.get("reject_uv") is not None})

    def changed(self, **fields: object) -> "Plan":
        """A copy, without the cached values that `model_copy` would carry over."""
        return Plan(**{name: getattr(self, name) for name in Plan.model_fields} | fields)

    def with_spec(self, **fields: object) -> "Plan":
        return self.changed(spec=self.spec.model_copy(update=fields))


def outer_name(plan: Plan, outer: int) -> str:
    """The sweep that repeats the search without one outer fold."""
    return f"{plan.spec.name[:88]}.outer-{outer}"
