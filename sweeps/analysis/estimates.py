"""Three methods that estimate a winner's score on new subjects: the bootstrap, a holdout and nested folds."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, lru_cache, reduce
from typing import ClassVar, Literal

import pandas as pd

from datamodules.cohort.folds import TEST
from sweeps.ledger.fits import Fit
from sweeps.ledger.leaderboard import Leaderboard
from sweeps.ledger.ledger import Trial
from sweeps.scoring.expectation import Candidate
from sweeps.scoring.intervals import ADAPTIVE, HELD_OUT, NESTED, Range
from sweeps.scoring.metrics import score
from sweeps.scoring.selection import RESAMPLES, Loader, Selection
from sweeps.scoring.units import Unit, Units, average
from sweeps.words import count

MethodName = Literal["bootstrap", "holdout", "nested"]
_HOLDOUT = Fit("holdout")


class Estimate(Range):
    method: MethodName
    metrics: dict[str, Range]
    """The estimate of every metric. Those named `recording_...` are for a single recording of a subject."""
    caution: str | None = None
    """A warning about bias that the method is known to leave, or None."""


class Bootstrap:
    """An estimate from the out-of-fold predictions that selected the winner, corrected for selection bias."""

    name: ClassVar[MethodName] = "bootstrap"
    in_brief: ClassVar[str] = "corrected for selection bias"
    why_unbiased: ClassVar[str] = ""
    """For a method that needs no correction, the sentence in which the terminal says why."""
    is_unseen: ClassVar[bool] = False
    """Whether the estimate is based on subjects that the search never saw."""

    def __init__(self, board: Leaderboard, members: list[Trial]) -> None:
        self.board, self.members, self.plan = board, members, board.plan

    @property
    def inflation(self) -> float:
        """The factor by which the variance is multiplied before an interval is computed."""
        return ADAPTIVE if self._is_adaptive else self.plan.task.inflation

    def units(self, unit: Unit | None = None) -> Units:
        """Return the predictions that the estimate is based on, pooled by `unit` or by the sweep's unit."""
        return average([self.board.units(trial, unit=unit) for trial in self.members])

    def windows(self) -> pd.DataFrame:
        """Return the best member's predictions for the same subjects, with a row for each window."""
        return self.board.ledger.predictions(self.members[0].key)

    def candidates(self, unit: Unit | None = None) -> Iterable[Candidate]:
        families = [self.board.family(trial) for trial in self.board.scored()]
        # Pruned trials take part in the resamples too, but must not allow a larger ensemble than the sweep could form.
        size = min(self.plan.spec.search.ensemble, len(set(families[: len(self.board.ranked())])))
        return self.selection.candidates(size, self._loader(unit) if unit else None, families)

    def caution(self) -> str | None:
        if self.plan.leaks or not self._is_adaptive:
            return None
        return (
            f"The {self.plan.spec.search.sampler} sampler is adaptive: it chose each new trial from the scores of "
            "earlier trials on all subjects. The estimate corrects only part of the bias that this causes, so its "
            "interval is wider. For a figure to publish, set validation.holdout or validation.nested."
        )

    def in_words(self) -> str:
        """Describe the method as a phrase, for a paper's methods section and for the model card."""
        return f"by bootstrap bias-corrected cross-validation (after Tsamardinos et al., 2018; {RESAMPLES:,} resamples)"

    def explanation(self) -> str:
        return (
            "The estimate is corrected for selection bias. The winner is selected again in many bootstrap resamples "
            "of the subjects, and the amount that it gains by chance is subtracted from its score."
        )

    def source(self, winner: str) -> str:
        """Return a sentence that says which predictions `units` returns."""
        picked = " The same predictions selected the winner, so they are optimistic, like its uncorrected score." * (
            len(self.board.ledger.ended()) > 1
        )
        repeats = self.plan.spec.validation.repeats
        repeated = f" Each {self.plan.unit} counts {repeats} times, once for each repeat." * (repeats > 1)
        return f"These results come from the out-of-fold predictions of {winner}.{picked}{repeated}"

    @cached_property
    def selection(self) -> Selection:
        plan, complete = self.plan, [trial.state == "complete" for trial in self.board.scored()]
        metrics, adaptive = (plan.metric, plan.task.discrimination), self._is_adaptive
        return Selection(self._loader(), complete, *metrics, plan.resampled, plan.spec.seed, adaptive=adaptive)

    @property
    def _is_adaptive(self) -> bool:
        return self.plan.spec.search.strategy.adaptive_trials(len(self.board.ledger.ended())) > 0

    def _loader(self, unit: Unit | None = None) -> Loader:
        trials = self.board.scored()
        # Predictions by window take much memory, so only a few trials are cached. Predictions by subject are small.
        kept = 8 if (unit or self.plan.unit) == "window" else None
        return lru_cache(maxsize=kept)(lambda place: self.board.units(trials[place], unit=unit))


class Handpicked(Bootstrap):
    """An estimate for a trial that the user chose instead of the winner."""

    def candidates(self, unit: Unit | None = None) -> Iterable[Candidate]:
        if not self.board.ranked():
            return [Candidate(self.units(unit))]
        return [replace(self.selection.handpicked(self.units()), units=self.units(unit))]

    def in_words(self) -> str:
        return "by the trial's own score, minus the selection bias of the sweep's winner"


class Holdout(Bootstrap):
    """An estimate from subjects that were held out of the whole search."""

    name: ClassVar[MethodName] = "holdout"
    in_brief, is_unseen = "measured on the holdout", True
    why_unbiased = " The estimate was measured on held-out data that had no part in the search."

    @property
    def inflation(self) -> float:
        return HELD_OUT

    def searches(self) -> list[Leaderboard]:
        """Return the searches that score their own winner on held-out subjects."""
        return [self.board] if self.plan.has_holdout else []

    def is_ready(self) -> bool:
        """Return whether every search has scored its winner on its holdout.

        After a sweep is extended, the outer folds describe a smaller search until they have as many trials.
        """
        searches, ended = self.searches(), len(self.board.ledger.ended())
        return bool(searches) and all(
            len(search.ledger.ended()) >= ended
            and search.members()
            and all(search.ledger.has(trial.key, _HOLDOUT) for trial in search.members())
            for search in searches
        )

    def units(self, unit: Unit | None = None) -> Units:
        each = (average([one.units(trial, [_HOLDOUT], unit) for trial in one.members()]) for one in self.searches())
        return reduce(Units.filled_from, each)

    def windows(self) -> pd.DataFrame:
        return pd.concat([search.ledger.predictions(search.best().key, [_HOLDOUT]) for search in self.searches()])

    def candidates(self, unit: Unit | None = None) -> Iterable[Candidate]:
        return [Candidate(self.units(unit))]

    def caution(self) -> str | None:
        task = self.plan.task
        if not score(self.units(), task.discrimination.name)[0] < task.chance:
            return None
        return "The score on the held-out subjects is below chance. On new subjects, expect a score at chance level."

    def in_words(self) -> str:
        locked = "data" if self.plan.leaks else count(len(self.plan.splitter.subjects("holdout", TEST)), "subject")
        return f"on {locked} held out from the whole search"

    def explanation(self) -> str:
        return (
            f"The estimate was measured on {'data that was' if self.plan.leaks else 'subjects who were'} held out "
            "during the search."
        )

    def source(self, winner: str) -> str:
        return f"These results come from the predictions of {winner} for the holdout, which the search never saw."


class Nested(Holdout):
    """An estimate from nested cross-validation, in which each outer fold is a search with its own holdout."""

    name, in_brief = "nested", "by nested cross-validation"
    why_unbiased = " For the estimate, the whole search was repeated in each outer fold and tested on unseen data."

    @property
    def inflation(self) -> float:
        return NESTED

    def searches(self) -> list[Leaderboard]:
        return [] if self.plan.has_holdout else self._outers

    @cached_property
    def _outers(self) -> list[Leaderboard]:
        return self.board.outers()

    def in_words(self) -> str:
        return f"in nested cross-validation with {self.plan.spec.validation.nested} outer folds"

    def explanation(self) -> str:
        return (
            "The estimate comes from nested cross-validation. The whole search was repeated in each outer fold, and "
            "its winner was scored on subjects that this search never saw."
        )

    def source(self, winner: str) -> str:
        return (
            "These results come from the outer folds: the winner of each search, on the subjects that this search "
            "never saw."
        )


METHODS: dict[str, type[Bootstrap]] = {method.name: method for method in (Bootstrap, Holdout, Nested)}


def method_for(board: Leaderboard, members: list[Trial]) -> Bootstrap:
    """Choose the method: held-out subjects once they have all been scored, and otherwise the bootstrap."""
    if members != board.members():
        return Handpicked(board, members)
    held_out = (method(board, members) for method in (Holdout, Nested))
    return next((method for method in held_out if method.is_ready()), Bootstrap(board, members))
