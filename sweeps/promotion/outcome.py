"""What `promote` returns."""

from sweeps.analysis.estimates import Range
from sweeps.record import Record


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
