"""The base class of the tasks. Its methods are pure functions of a cohort and of predictions."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, NonNegativeFloat, PositiveFloat

from datamodules import settings
from datamodules.cohort.cohort import Cohort
from datamodules.records import Frozen
from eegsweep_settings import later_setting
from sweeps.charts import Figure, Table
from sweeps.record import Record
from sweeps.scoring.calibration import Calibration
from sweeps.scoring.intervals import CROSS_VALIDATED, UNDEFINED, Range
from sweeps.scoring.metrics import METRICS, Metric
from sweeps.scoring.tally import People
from sweeps.scoring.units import Floats, Unit, Units, Vote, pool

if TYPE_CHECKING:
    import pandas as pd


class Decision(Frozen):
    """The `decision` section of a spec."""

    vote: Literal["mean", "majority"] = "mean"
    """How the windows of a subject or recording are combined: by the `mean` of their probabilities, or by
    `majority`."""
    threshold: Annotated[float, Field(ge=0, le=1)] | Literal["auto"] | None = None
    """The probability of the positive class from which the answer is positive. `auto` fits it on the validation
    subjects of each fold, and for a promoted model on all out-of-fold predictions. For `classify`, `auto` maximises
    sensitivity plus specificity. By default `classify` takes the most probable class, and `events` and `screen` use
    `auto`."""
    false_alarms_per_hour: NonNegativeFloat | None = None
    """For the task `events`, fit the threshold for the best sensitivity within this rate of false alarms. By default it
    is fitted for the best event F1."""
    event_rules: Literal["szcore", "overlap"] = "szcore"
    """For the task `events`, how alarms are matched to events. `szcore` follows the SzCORE rules, which allow an alarm
    from 30 s before an event to 60 s after it. `overlap` requires the alarm to overlap the event."""
    k: PositiveFloat = 3.0
    """For the task `screen`, the cost of accepting artifacts. The threshold maximises the fraction of good epochs
    accepted, minus `k` times the fraction of artifacts accepted."""
    calibrate: bool = False
    """Calibrate the promoted model's probabilities on the out-of-fold predictions, by Platt scaling. It needs two
    classes."""


class Readout(Frozen):
    """The part of a promoted model that turns its outputs into an answer."""

    task: settings.Task
    classes: tuple[str, ...]
    in_time: bool = False
    """Whether the classes label periods of time, so that the model predicts for each window."""
    vote: Vote
    threshold: float | None
    """The decision threshold, on the uncalibrated probabilities."""
    calibration: Calibration | None = None
    margin: float | None = later_setting(None)
    """For a regression, half the width of its 90% prediction interval."""
    baseline: float | None = later_setting(None)
    """For a regression, the mean label of its training subjects."""
    offset: float = later_setting(0.0)
    """For a regression that was adapted to a site, what is added to each value."""

    UNADJUSTED: ClassVar[dict[str, Any]] = {"threshold": None, "calibration": None, "offset": 0.0}
    """The field values with which a model's outputs are passed on unchanged."""

    def stated_threshold(self) -> float | None:
        """Return the threshold on the calibrated probabilities. It is calibrated too, so that no decision changes."""
        if self.calibration is None:
            return self.threshold
        return float(self.calibration.of_positive(np.array(0.5 if self.threshold is None else self.threshold)))

    def calibrated(self, outputs: Floats) -> Floats:
        return self.calibration.apply(outputs) if self.calibration else outputs + self.offset


class Adjustment(NamedTuple):
    """A part of a `Readout` that can be fitted again on a new site's labels."""

    name: str
    fit: Callable[["pd.DataFrame", Unit, float], dict[str, Any]]
    """Fits its fields from a table of unadjusted predictions, the scored unit and the window's length in seconds."""
    merit: Callable[[Units], float]
    """The score that the adjustment should improve. Higher is better."""


class Statement(Record):
    """The prediction for one recording: a class with the probabilities, or a value with its prediction interval."""

    label: str | None = None
    probabilities: dict[str, float] = {}  # noqa: RUF012
    value: float | None = None
    low: float | None = None
    high: float | None = None

    def row(self) -> dict[str, Any]:
        """Return the prediction as a row of a table."""
        stated = self.model_dump(include={"label", "value", "low", "high"}, exclude_none=True)
        return stated | {f"p_{name}": value for name, value in self.probabilities.items()}


class Shown(NamedTuple):
    """The predictions that a winner's figures are drawn from."""

    units: Units
    unit: Unit
    answered: Sequence[Units]
    """Predictions at the unit that `predict` uses: uncalibrated and, with `decision.calibrate`, calibrated."""
    answered_unit: Unit
    windows: Callable[[], "pd.DataFrame"]


@dataclass(frozen=True)
class Task(ABC):
    cohort: Cohort
    decision: Decision
    leaks: bool = False
    """Whether the split puts the same subject in both the training set and the test set."""
    site: NDArray[np.int64] | None = None
    """Under a split by site, the index of each subject's site."""

    discrimination: ClassVar[Metric]
    """The metric of whether predictions are related to the label, whatever their scale. The audit uses it."""
    chance: ClassVar[float]
    """The chance level of `discrimination`. A perfect score is 1."""
    within_sites: ClassVar[Metric]
    """The metric that leaves out what a model gains from differences between sites."""
    inflation: ClassVar[float] = CROSS_VALIDATED
    """The factor by which the variance of the task's cross-validated scores is multiplied."""
    outputs_in_words: ClassVar[str]
    curve: ClassVar[str]
    """What a network logs in each epoch beside its loss."""
    gives_probabilities: ClassVar[bool] = False
    grades_channels: ClassVar[bool] = False
    """Whether a model of one channel grades every channel of a recording, each alone."""
    report_sections: ClassVar[tuple[str, ...]] = ()
    """The templates that the task adds to the report."""

    @property
    def by_event(self) -> bool:
        return False

    @property
    @abstractmethod
    def default_metric(self) -> str: ...

    @property
    @abstractmethod
    def measured(self) -> tuple[str, ...]:
        """The metrics that are stored with each trial."""

    @property
    @abstractmethod
    def estimated(self) -> tuple[str, ...]:
        """The metrics that the winner's estimate has intervals for."""

    @property
    @abstractmethod
    def leading(self) -> tuple[str, ...]:
        """The metrics of a leaderboard."""

    @property
    def summary(self) -> tuple[str, ...]:
        """The metrics of a table of folds or of subgroups."""
        return self.leading

    @property
    def lesser(self) -> tuple[str, ...]:
        """The metrics that the report shows further down, so that its summary fits on one screen."""
        return ()

    def default_unit(self, *, by_recording: bool = True) -> Unit:
        """Return the largest unit that has a single label."""
        if self.cohort.one_label_each:
            return "subject"
        return "recording" if self.cohort.one_label_a_recording and by_recording else "window"

    def units(
        self, predictions: "pd.DataFrame", unit: Unit, window_seconds: float, tested: Collection[str] = ()
    ) -> Units:
        """Pool a table of predictions by `unit`, with everything that the task's metrics need.

        `tested` names the subjects whose events count even if they have no window.
        """
        return self.pooled(predictions, unit)

    def pooled(self, predictions: "pd.DataFrame", unit: Unit) -> Units:
        units = pool(predictions, self.cohort, unit, self.decision.vote)
        return units if self.site is None else replace(units, site=self.site[units.subject])

    @abstractmethod
    def check_decision(self) -> None:
        """Refuse a `decision` section that does not fit."""

    @property
    def fits_threshold(self) -> bool:
        return self.decision.threshold == "auto"

    def threshold(self, validation: "pd.DataFrame", unit: Unit, window_seconds: float) -> float:
        """Return the best threshold on predictions for subjects that the model was not trained on."""
        raise NotImplementedError

    @abstractmethod
    def judged_by(self, metric: Metric) -> Metric:
        """Return the metric that must beat chance, for a sweep that searched on `metric`."""

    def objections(self, units: Units, expected: Mapping[str, Range], metric: Metric) -> list[str]:
        """Return a reason to refuse promotion for each way in which `expected` does not significantly beat chance."""
        judged = self.judged_by(metric)
        found, chance = expected.get(judged.name, UNDEFINED), judged.chance_level(units)
        if found.low is None or found.low <= chance:
            return [
                f"its expected {judged.name} on new subjects, {found.text()}, is not significantly better than chance "
                f"({chance:.2f}). Add subjects, or search other features"
            ]
        found, chance = expected.get(self.within_sites.name, UNDEFINED), self.within_sites.chance_level(units)
        if found.low is not None and found.low <= chance:
            return [
                f"its {self.within_sites.in_words}, {found.text()}, is not significantly better than chance "
                f"({chance:.2f}). The model may only be recognising the sites. Add sites, or search other features"
            ]
        return []

    @abstractmethod
    def failures(self, units: Units, measured: Mapping[str, Range]) -> Iterator[str]:
        """Yield each way in which a model's predictions fail on another cohort, however well it ranks subjects."""

    @abstractmethod
    def smallest_group(self, units: Units) -> int:
        """Return the size of the smallest group of subjects, which limits how well the predictions can be judged."""

    def baseline(self, subjects: Collection[str]) -> float | None:
        """Return what a model without EEG would predict after training on these subjects, if the metrics need it."""
        return None

    def readout(self, answered: Units, person: People) -> dict[str, Any]:
        """Return the fields of a `Readout` that are fitted on out-of-fold predictions, apart from the threshold."""
        return {}

    @property
    @abstractmethod
    def decision_metric(self) -> str:
        """The metric that scores the predictions themselves, not only their order.

        Higher is better, and 1 is perfect.
        """

    @abstractmethod
    def adjustments(self) -> list[Adjustment]:
        """Return the adjustments that `adapt` tries with a new site's labels, in order."""

    def notes(self, units: Units, expected: Mapping[str, Range]) -> Iterator[str]:
        """Yield the task's own notes on the results."""
        return iter(())

    @abstractmethod
    def predicted(self, outputs: Floats, threshold: Floats) -> NDArray[Any]:
        """Return the predicted label for each row of outputs."""

    @classmethod
    @abstractmethod
    def combined(cls, members: Sequence[Floats], vote: Vote) -> Floats:
        """Combine each member's outputs for a recording's windows into the outputs for the recording."""

    @classmethod
    @abstractmethod
    def statement(cls, readout: Readout, outputs: Floats, threshold: float) -> Statement:
        """Return the prediction for a recording's outputs. `threshold` is NaN where there is none."""

    @classmethod
    def marked_in_time(cls, readout: Readout) -> Sequence[int] | None:
        """Return the classes whose segments `predict` lists, or None if it predicts for a whole recording."""
        return range(len(readout.classes)) if readout.in_time else None

    @abstractmethod
    def contrast(self) -> tuple[Sequence[str], NDArray[np.int64]]:
        """Return the names of the groups that `explain` compares, and each label's group, or -1 to leave it out."""

    @abstractmethod
    def contributions(self, intact: Floats, labels: NDArray[np.int64], outputs: Floats) -> Floats:
        """Return each excerpt's contribution to `discrimination`, with the other excerpts' predictions `intact`.

        `outputs` is (excerpts, ..., outputs). For the intact outputs, the mean of the groups' means equals the metric.
        """

    def loss_factor(self) -> float:
        """Return the factor that makes the loss of `contributions` from swapping the whole signal equal score minus
        chance.
        """
        return 1.0

    @abstractmethod
    def figures(self, shown: Shown) -> list[Figure]: ...

    def tables(self, units: Units) -> dict[str, Table]:
        """Return the task's own tables, keyed by file name."""
        return {}

    @abstractmethod
    def labels_in_words(self) -> str:
        """Describe the cohort's labels, as in `30 control, 28 patient`."""

    def decision_in_words(self, inner_fraction: float) -> Iterator[str]:
        """Yield the sentences on the decision rule for a paper's methods section."""
        return iter(())


def metrics_of(task: str, *, by_event: bool) -> list[str]:
    """Return the names of the metrics by which two models of this task can be compared."""
    return [
        name
        for name, metric in METRICS.items()
        if task in metric.tasks and metric.objective and (by_event or not metric.by_event)
    ]
