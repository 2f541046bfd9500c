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
    """What one prediction is. The intervals are over people, whatever the unit."""
    threshold: float | None
    """The model's own. None where it takes the likeliest class."""
    metric: str
    """The one that the model's sweep was ranked by."""
    metrics: dict[str, Range]
    chance: dict[str, float] = {}  # noqa: RUF012
    """What the best guess without EEG scores here, for the metrics that have one such level."""
    interval_coverage: float | None = None
    """For a regression, the share of the recordings whose label lies in their 90% prediction interval."""
    expected: dict[str, Range]
    """What the sweep expected on new people."""
    expected_unit: str
    failures: list[str] = []  # noqa: RUF012
    """The ways in which the model does not work on this cohort."""
    differences: dict[str, Difference]
    suggestion: str | None = None
    """What to do about the differences, if there are any."""
    seen_subjects: list[str]
    """Those whose id a training subject had."""
    warnings: list[str]
    notes: list[str]
    """What was inferred about the cohort, and what looks wrong with it."""
    run_id: str | None = None
    """None where MLflow could not be written to."""
