"""A sweep's progress, which is shown in its terminal and saved for the `status` command."""

from time import monotonic

from pydantic import ValidationError

from sweeps.ledger.ledger import Ledger
from sweeps.record import Record

_NOTE = "progress"
_ENOUGH_SHARE = 0.2
_ENOUGH_TRIALS = 10


class RunningFit(Record):
    trial: int
    fit: str
    epochs_done: int
    node: str
    device: str


class Progress(Record):
    name: str
    metric: str
    leaks: bool
    trials_done: int
    trials: int
    best: float | None
    share_done: float
    seconds_left: float | None
    running: list[RunningFit] = []  # noqa: RUF012
    """The fits that have run long enough to report their progress."""
    finished: bool = False
    """All trials have ended, and the held-out subjects, if any, have been scored."""

    def save(self, ledger: Ledger) -> None:
        ledger.put_note(_NOTE, self.model_dump())

    @classmethod
    def saved(cls, ledger: Ledger) -> "Progress | None":
        try:
            return cls.model_validate(ledger.note(_NOTE))
        except ValidationError:
            return None


class Forecast:
    """Estimates the time left from the rate since the first fold ended, which excludes the one-time start-up."""

    def __init__(self) -> None:
        self._start: tuple[float, float] | None = None

    def fold_ended(self, share_done: float) -> None:
        if self._start is None:
            self._start = monotonic(), share_done

    def seconds_left(self, share_done: float, trials: int, workers: int) -> float | None:
        """None until a fifth of the work has been timed, or else ten trials and at least two for each worker."""
        if self._start is None:
            return None
        began, share_then = self._start
        timed = share_done - share_then
        enough = min(_ENOUGH_SHARE * (1 - share_then), max(_ENOUGH_TRIALS, 2 * workers) / trials)
        if timed <= 0 or timed < enough:
            return None
        return (monotonic() - began) * (1 - share_done) / timed
