"""The trials side by side: their ranking, and which settings are associated with a high score."""

from collections import defaultdict
from dataclasses import dataclass
from statistics import fmean

from sweeps import words
from sweeps.analysis.results import Results, TrialResult
from sweeps.charts import Scale
from sweeps.ledger.leaderboard import Leaderboard

_SHOWN = 10
_MOST_COLUMNS = 5


@dataclass(frozen=True)
class Board:
    metrics: list[str]
    columns: list[str] | None
    """The searched settings. It is None if they are too many to have a column each."""
    top: list[TrialResult]
    rest: list[TrialResult]


@dataclass(frozen=True)
class KernelCell:
    mean: float
    trials: int
    shade: float
    """From 0 for the worst mean to 1 for the best."""


@dataclass(frozen=True)
class KernelMap:
    kernels: list[str]
    depths: list[int]
    cells: dict[tuple[str, int], KernelCell]


def leaderboard(board: Leaderboard, results: Results) -> Board:
    """A pruned trial's score comes from fewer subjects, so pruned trials are listed after all complete trials."""
    rank = {trial.number: place for place, trial in enumerate(board.ranked())}
    trials = sorted(results.leaderboard(), key=lambda trial: rank.get(trial.number, len(rank)))
    names = list(dict.fromkeys(name for trial in trials for name in trial.params))
    shown = _SHOWN if len(trials) > _SHOWN + 2 else len(trials)
    return Board(
        metrics=board.plan.with_metric(board.plan.task.leading),
        columns=names if len(names) <= _MOST_COLUMNS else None,
        top=trials[:shown],
        rest=trials[shown:],
    )


def effect_scale(results: Results) -> Scale:
    effects = [effect for answer in results.answers for effect in answer.effects.values()]
    ends = [end or 0.0 for effect in effects for end in (effect.low, effect.high)]
    return Scale.covering(min([0.0, *ends]), max([0.0, *ends]))


def kernel_map(board: Leaderboard) -> KernelMap | None:
    """Trials are grouped by their first block's kernel, because whole lists of kernels rarely repeat."""
    scores = defaultdict(list)
    for trial in board.ranked():
        model = trial.config.model
        kernels = model.get("kernels")
        # The recurrent CNN's kernels run side by side, so all of them are its first.
        first = kernels[0] if kernels and isinstance(kernels, list) else kernels or model.get("heights")
        if first and isinstance(model.get("depth"), int):
            scores[words.setting(first), model["depth"]].append(trial.score or 0.0)
    if len(scores) < 2:
        return None
    means = {place: fmean(found) for place, found in scores.items()}
    merits = {place: board.plan.metric.sign * mean for place, mean in means.items()}
    lowest = min(merits.values())
    # Without a floor on the span, a difference in the third decimal would run from white to dark.
    span = max(max(merits.values()) - lowest, 0.05)
    return KernelMap(
        kernels=sorted({kernel for kernel, _ in means}),
        depths=sorted({depth for _, depth in means}),
        cells={
            place: KernelCell(mean, len(scores[place]), (merits[place] - lowest) / span)
            for place, mean in means.items()
        },
    )
