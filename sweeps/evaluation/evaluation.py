"""What `evaluate` returns."""

from sweeps.evaluation.differences import Difference
from sweeps.record import Record
from sweeps.scoring.intervals import Range


class Evaluation(Record):
    model: str
    version: int
    data: str
    """The name of the cohort's folder or table."""
    fingerprint: str
    subjects: int
    recordings: int
    unit: str
    """The unit that is scored. The intervals are over subjects, whatever the unit."""
    threshold: float | None
    """The decision threshold that was used. None if the model predicts the most probable class."""
    metric: str
    """The metric that the model's sweep was ranked by."""
    metrics: dict[str, Range]
    chance: dict[str, float] = {}  # noqa: RUF012
    """The score of the best guess without EEG on this cohort, for each metric that has a fixed chance level."""
    interval_coverage: float | None = None
    """For a regression, the share of the recordings whose label lies in their 90% prediction interval."""
    expected: dict[str, Range]
    """The sweep's estimate of each metric for new subjects."""
    expected_unit: str
    failures: list[str] = []  # noqa: RUF012
    """The ways in which the model does not work on this cohort."""
    differences: dict[str, Difference]
    suggestion: str | None = None
    """What to do about the differences, if there are any."""
    seen_subjects: list[str]
    """The subjects that have the same id as a training subject."""
    warnings: list[str]
    notes: list[str]
    """What was inferred about the cohort, and what looks wrong with it."""
    run_id: str | None = None
    """The id of the evaluation's MLflow run. None if it was not recorded."""
