"""All that is settled before a sweep's first trial. It is stored with the sweep, and sent to its workers."""

from functools import cached_property

from datamodules.cohort.cohort import Cohort, labels_in
from datamodules.cohort.folds import TEST, FoldName, Splitter
from datamodules.preparation.pipeline import Pipeline
from datamodules.records import Frozen
from datamodules.serving.pipelines import pipeline_for
from datamodules.settings import DataSettings
from sweeps.scoring.scorer import Scorer
from sweeps.scoring.units import Unit
from sweeps.spec.config import Config
from sweeps.spec.spec import Spec

FORMAT = 2
"""Format 1 scored by window wherever a subject had several labels, even if each recording had one."""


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
    """The `FORMAT` that the sweep was begun with. It keeps that for life."""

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
        """For each subject, the unit that intervals are over: what the split treats as new."""
        if self.by_site:
            return [self.splitter.sites[person] for person in self.person]
        return self.person

    @property
    def by_site(self) -> bool:
        return self.spec.validation.split == "site"

    @property
    def leaks(self) -> bool:
        return self.spec.validation.leaks

    @property
    def by_event(self) -> bool:
        """A leaking split scatters a recording's windows over the folds, and leaves no events to score."""
        return self.cohort.continuous and not self.leaks

    @property
    def metric(self) -> str:
        return self.spec.search.metric or ("event_f1" if self.by_event else "auroc")

    @cached_property
    def unit(self) -> Unit:
        if self.spec.validation.unit:
            return self.spec.validation.unit
        if self.spec.validation.split == "clip":
            return "clip"
        if self.leaks:
            return "window"
        if self.cohort.one_label_each:
            return "subject"
        return "recording" if self.one_label_a_recording and self.format > 1 else "window"

    @cached_property
    def one_label_a_recording(self) -> bool:
        cohort = self.cohort
        labels = (labels_in(checked.recording, cohort.background) for checked in cohort.recordings)
        return cohort.task == "classify" and all(len(own) <= 1 for own in labels)

    @cached_property
    def also_by_recording(self) -> bool:
        """Whether the sweep's unit differs from the one file that `predict` answers for."""
        if self.leaks or self.unit == "recording" or not self.one_label_a_recording:
            return False
        return self.unit == "window" or len(self.cohort.recordings) > len(self.cohort.subjects)

    @cached_property
    def tested(self) -> dict[FoldName, list[str]]:
        """The subjects that each fold of a split by subject tests, whether or not they have a window."""
        folds: list[FoldName] = [*range(self.splitter.count()), "holdout"]
        return {fold: self.splitter.subjects(fold, TEST) for fold in folds}

    @property
    def fits_threshold(self) -> bool:
        threshold = self.spec.decision.threshold
        return threshold == "auto" or (threshold is None and self.cohort.task != "classify")

    @cached_property
    def answers_by_window(self) -> bool:
        """Whether a promoted model answers for each window, where otherwise it answers for a recording."""
        return self.unit == "window" and any(checked.recording.events for checked in self.cohort.recordings)

    @property
    def has_holdout(self) -> bool:
        return self.outer is not None or self.spec.validation.holdout is not None

    def needs_validation(self, config: Config) -> bool:
        train = config.train
        return self.fits_threshold or train["patience"] is not None or bool(train.get("validation_curves"))

    def scorer(self, config: Config) -> Scorer:
        seconds = config.data["window_seconds"]
        return Scorer(self.cohort, self.unit, self.spec.decision, seconds, self.by_event, self.also_by_recording)

    def pipeline(self, config: Config) -> Pipeline:
        pipeline = pipeline_for(config.data_over(self.data), self.cohort, config.feature())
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
