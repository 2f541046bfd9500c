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
    expected: dict[str, Range]
    """What the sweep expected on new people."""
    expected_unit: str
    differences: dict[str, Difference]
    seen_subjects: list[str]
    """Those whose id a training subject had."""
    warnings: list[str]
    notes: list[str]
    """What was inferred about the cohort, and what looks wrong with it."""
    run_id: str | None = None
    """None where MLflow could not be written to."""
