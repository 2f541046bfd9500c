"""What `promote` returns."""

from sweeps.checks.check import Check
from sweeps.record import Record
from sweeps.scoring.intervals import Range


class Promotion(Record):
    model: str
    version: int
    alias: str
    reason: str
    """Why it has that alias."""
    trials: list[int]
    metric: str
    estimate: Range
    forced: list[str]
    """The objections that were overridden."""
    flags: list[Check] = []  # noqa: RUF012
    """The checks that cast doubt on the estimate. They do not stop a promotion."""
