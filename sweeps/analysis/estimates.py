"""What to expect of a sweep's winner on new people."""

import math
from collections.abc import Iterable
from functools import lru_cache, reduce
from typing import Literal

import numpy as np

from sweeps.ledger.fits import Fit
from sweeps.ledger.ledger import Ledger, Trial
from sweeps.ledger.plan import Plan
from sweeps.record import Record
from sweeps.scoring.estimate import Loader, Race
from sweeps.scoring.events import EVENT_METRICS
from sweeps.scoring.expectation import Contender, expect
from sweeps.scoring.intervals import CROSS_VALIDATED, HELD_OUT, NESTED, Interval
from sweeps.scoring.metrics import FOR_A_PAPER, WITHIN_SITES
from sweeps.scoring.units import Unit, Units, average
from sweeps.spec.spec import UNSTEERED_TRIALS

Method = Literal["bootstrap", "holdout", "nested"]
BY_RECORDING = "recording_"
INFLATION = {"bootstrap": CROSS_VALIDATED, "holdout": HELD_OUT, "nested": NESTED}
_HOLDOUT = Fit("holdout")
_WITHOUT_THRESHOLD = {"auroc", "average_precision", WITHIN_SITES}


class Range(Record):
    """A value with its 95% interval. None where too few subjects leave it undefined."""

    value: float | None
    low: float | None
    high: float | None

    @classmethod
    def of(cls, found: Interval) -> "Range":
        return Range(**{end: value if math.isfinite(value) else None for end, value in found._asdict().items()})

    def text(self, form: str = ".3f") -> str:
        if self.value is None:
            return "undefined"
        if self.low is None or self.high is None:
            return f"{self.value:{form}} (too few subjects for an interval)"
        return f"{self.value:{form}} (95% interval {self.low:{form}} to {self.high:{form}})"


class Estimate(Range):
    method: Method
    metrics: dict[str, Range]
    """The same winner by other metrics. Those named `recording_...` are for one recording of a person."""
    caution: str | None = None
    """The optimism that the method is known to leave."""


def entrants(ledger: Ledger) -> list[Trial]:
    """The trials of a `Race`, in its order."""
    return ledger.ranked() + [trial for _, trial in sorted(ledger.trials.items()) if trial.state == "pruned"]


def race_of(ledger: Ledger) -> Race:
    plan, complete = ledger.plan, [trial.state == "complete" for trial in entrants(ledger)]
    return Race(
        _loader(ledger), complete, plan.metric, plan.resampled, plan.spec.seed, steered=bool(_steering_sampler(ledger))
    )


def _loader(ledger: Ledger, unit: Unit | None = None) -> Loader:
    trials = entrants(ledger)
    # A row for each window is much to hold. One for each subject is not.
    kept = 8 if (unit or ledger.plan.unit) == "window" else None
    return lru_cache(maxsize=kept)(lambda place: ledger.units(trials[place], unit=unit))


def winner_units(ledger: Ledger, fits: list[Fit] | None = None, unit: Unit | None = None) -> Units:
    return average([ledger.units(trial, fits, unit) for trial in ledger.winners()])


def locked_units(ledger: Ledger, unit: Unit | None = None) -> Units | None:
    """The winner's predictions for the holdout, or the outer folds' winners'. None until all are made."""
    searches = [ledger] if ledger.plan.has_holdout else ledger.outers()
    # After an extension, the outer folds describe a smaller search until they have caught up.
    if not searches or any(len(search.ended()) < len(ledger.ended()) for search in searches):
        return None
    if not all(search.ranked() and all(search.has(t.key, _HOLDOUT) for t in search.winners()) for search in searches):
        return None
    return reduce(Units.filled_from, (winner_units(search, [_HOLDOUT], unit) for search in searches))


def fairest_units(ledger: Ledger, unit: Unit | None = None) -> tuple[Method, Units]:
    """Predictions for people whom the search never saw, where there are any, and else those that picked the winner."""
    if (locked := locked_units(ledger, unit)) is None:
        return "bootstrap", winner_units(ledger, unit=unit)
    return "holdout" if ledger.plan.has_holdout else "nested", locked


def estimate_of(ledger: Ledger, race: Race) -> Estimate:
    """From subjects that were locked away, once they are all scored; else by the bootstrap."""
    plan, locked = ledger.plan, locked_units(ledger)
    ensemble = len(ledger.winners())
    method: Method = "bootstrap"
    if locked is not None:
        method = "holdout" if plan.has_holdout else "nested"
    inflation = INFLATION[method]
    contenders = race.contenders(ensemble) if locked is None else [Contender(locked)]
    ranges = ranges_of(plan, contenders, inflation)
    ranges = spanning_thresholds(ledger, ledger.winners()[0], ranges, method)
    if plan.also_by_recording:
        locked = locked_units(ledger, "recording")
        contenders = race.contenders(ensemble, _loader(ledger, "recording")) if locked is None else [Contender(locked)]
        ranges |= {BY_RECORDING + name: found for name, found in ranges_of(plan, contenders, inflation).items()}
    caution = _caution(ledger) if method == "bootstrap" and not plan.leaks else None
    return Estimate(**ranges[plan.metric].model_dump(), method=method, metrics=ranges, caution=caution)


def ranges_of(plan: Plan, contenders: Iterable[Contender], inflation: float = CROSS_VALIDATED) -> dict[str, Range]:
    metrics = [plan.metric, "auroc", "accuracy", "balanced_accuracy", *FOR_A_PAPER]
    if plan.by_event:
        metrics += EVENT_METRICS
    if plan.by_site:
        metrics.append(WITHIN_SITES)
    expected = expect(contenders, list(dict.fromkeys(metrics)), plan.resampled)
    return {metric: Range.of(found.interval(inflation)) for metric, found in expected.items()}


def spanning_thresholds(ledger: Ledger, trial: Trial, ranges: dict[str, Range], method: Method) -> dict[str, Range]:
    """Each fold's threshold rests on a few subjects, and a promoted model's on all. The intervals allow for that."""
    if not ledger.plan.fits_threshold:
        return ranges
    units = ledger.units(trial)
    thresholds = np.quantile(np.unique(units.threshold), [0.25, 0.75]).tolist() if method == "bootstrap" else []
    if (ranges["auroc"].low or 0) <= 0.5:
        # The probabilities of a model that has learnt nothing have no scale, so a threshold may fall anywhere on them.
        thresholds = [0.0, float(np.median(units.probabilities[:, -1])), math.inf]
    for threshold in thresholds:
        other = ranges_of(ledger.plan, [Contender(ledger.units_at(trial, threshold))])
        ranges = ranges | {name: _spanning(ranges[name], other[name]) for name in ranges.keys() - _WITHOUT_THRESHOLD}
    return ranges


def _spanning(found: Range, other: Range) -> Range:
    if found.low is None or found.high is None or other.low is None or other.high is None:
        return found
    return Range(value=found.value, low=min(found.low, other.low), high=max(found.high, other.high))


def _steering_sampler(ledger: Ledger) -> str | None:
    """The one that chose trials by the scores of earlier ones, if any did."""
    search = ledger.plan.spec.search
    if search.sampler == "forward":
        return "forward"
    # tpe takes over where more trials are asked for than the contrasts.
    is_tpe = search.sampler == "tpe" or (search.sampler == "contrasts" and search.trials)
    return "tpe" if is_tpe and len(ledger.ended()) > UNSTEERED_TRIALS else None


def _caution(ledger: Ledger) -> str | None:
    if sampler := _steering_sampler(ledger):
        return (
            f"The {sampler} sampler chose its trials by scores on all subjects, which the estimate can only partly "
            "undo: in simulations of tpe with nothing to learn, its AUROC stayed 0.02 too high. "
            "For a figure to publish, set validation.holdout or validation.nested."
        )
    return None
