"""Estimate the effects of bands, electrodes, kernels and depth, each from the trials of one kind of model."""

import json
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sweeps.ledger.ledger import Trial
from sweeps.record import Record
from sweeps.scoring.effects import fitted_effects, imprecision, tied_with_first
from sweeps.scoring.intervals import Range
from sweeps.scoring.metrics import Metric
from sweeps.scoring.units import Floats
from sweeps.words import listed

BANDS, CHANNELS, KERNELS, DEPTH = "features.bands", "data.channels", "model.kernels", "model.depth"
_NOUNS = {BANDS: "band", CHANNELS: "electrode", KERNELS: "kernel", DEPTH: "depth"}
_SETS = (BANDS, CHANNELS)
_WHAT_TO_RUN = (
    "For a clearer answer, run the spec under a new name with search.sampler: contrasts, which changes one setting "
    "at a time."
)


class SettingAnswer(Record):
    setting: str
    question: str
    model: str | None = None
    """The kind of model whose trials were compared. None if the trials cannot answer the question."""
    baseline: str | None = None
    """The kernel or depth that the others are compared with."""
    effects: dict[str, Range] = {}  # noqa: RUF012
    """Each value's effect on the score, with simultaneous 95% intervals (Bonferroni)."""
    helps: list[str] = []  # noqa: RUF012
    hurts: list[str] = []  # noqa: RUF012
    smallest: list[str] | None = None
    """The fewest bands or electrodes that were tried and are not significantly worse than the best set."""
    text: str


@dataclass(frozen=True)
class ScoredTrial:
    """A trial with its score, and each person's influence on that."""

    trial: Trial
    score: float
    influence: Floats


@dataclass(frozen=True)
class _Fit:
    rows: list[ScoredTrial]
    baseline: str | None
    effects: dict[str, Range]
    looseness: int
    """An index into `_MUST_MATCH`. It is 0 where the compared trials differ in no other setting."""
    imprecision: float = 0.0


def answers(
    rows: Sequence[ScoredTrial], metric: Metric, *, beats_chance: bool, usual_channels: Sequence[str] = ()
) -> list[SettingAnswer]:
    """Return an answer for each of the four settings that was searched.

    `usual_channels` are the channels of a trial that names none.
    """
    rows = [_with_channels(row, usual_channels) for row in rows]
    found = []
    for setting in _NOUNS:
        fit = _best_fit(kinds := _kinds_that_vary(rows, setting), setting)
        answer = _answer(setting, fit, metric, beats_chance) if fit else _no_answer(setting, metric)
        if (
            setting == CHANNELS
            and beats_chance
            and any(row.trial.state == "complete" for row in rows)
            and _varies(rows, setting)
        ):
            found.append(_with_smallest_montage(answer, rows, metric))
        elif kinds:
            found.append(answer)
    return found


def _with_channels(row: ScoredTrial, usual: Sequence[str]) -> ScoredTrial:
    config = row.trial.config
    config = config.model_copy(update={"data": config.data | {"channels": list(config.channels or usual)}})
    return replace(row, trial=row.trial.model_copy(update={"config": config}))


def band_effects(rows: Sequence[ScoredTrial]) -> dict[str, Range]:
    fit = _best_fit(_kinds_that_vary(rows, BANDS), BANDS)
    return fit.effects if fit else {}


def _kinds_that_vary(rows: Sequence[ScoredTrial], setting: str) -> list[list[ScoredTrial]]:
    kinds: dict[tuple[str, str], list[ScoredTrial]] = defaultdict(list)
    for row in sorted(rows, key=lambda row: row.trial.number):
        config = row.trial.config
        if setting in row.trial.params and _amounts(row.trial, setting):
            kinds[config.model["kind"], config.features["kind"]].append(row)
    return [kind for kind in kinds.values() if _varies(kind, setting)]


def _varies(rows: Sequence[ScoredTrial], setting: str) -> bool:
    return any(_amounts(row.trial, setting) != _amounts(rows[0].trial, setting) for row in rows)


def _amounts(trial: Trial, setting: str) -> dict[str, float]:
    """Return a trial's row of the design matrix: for a kernel its share of the blocks, and 1 for any other value."""
    if setting == BANDS:
        return dict.fromkeys(trial.config.bands, 1.0)
    if setting == CHANNELS:
        return dict.fromkeys(trial.config.channels, 1.0)
    value = trial.config.model.get(setting.removeprefix("model."))
    if value is None:
        return {}
    names = [str(one) for one in value] if isinstance(value, list) else [str(value)]
    return {name: names.count(name) / len(names) for name in names}


def _best_fit(kinds: list[list[ScoredTrial]], setting: str) -> _Fit | None:
    """Return the fit that estimates the most effects and, among those, has the most precise design.

    The scores play no part in this choice, so it adds no selection bias.
    """
    fits = [_fit(rows, setting, looseness) for rows in kinds for looseness in range(len(_MUST_MATCH))]
    best = max(fits, key=lambda fit: (len(fit.effects), -fit.imprecision, -fit.looseness), default=None)
    return best if best and best.effects else None


# Which other settings two trials must share to be compared: all, all but floats such as a learning rate, or none.
_MUST_MATCH: tuple[Callable[[Any], bool], ...] = (
    lambda value: True,
    lambda value: not isinstance(value, float),
    lambda value: False,
)
_LOOSENESS_COSTS = (1, 2, 3)
"""How many times more precise a design must be for its less closely matched trials to be preferred."""


def _fit(rows: list[ScoredTrial], setting: str, looseness: int) -> _Fit:
    alike: dict[str, list[ScoredTrial]] = defaultdict(list)
    for row in rows:
        others = {
            name: _for_every_block(value)
            for name, value in row.trial.params.items()
            if name != setting and _MUST_MATCH[looseness](value)
        }
        alike[json.dumps(others, sort_keys=True)].append(row)
    varying = {group: members for group, members in alike.items() if _varies(members, setting)}
    rows = [row for members in varying.values() for row in members]
    groups = [group for group, members in varying.items() for _ in members]
    if not rows:
        return _Fit([], None, {}, looseness)
    amounts = [_amounts(row.trial, setting) for row in rows]
    baseline = None if setting in _SETS else next(iter(amounts[0]))
    amounts = [{name: amount for name, amount in one.items() if name != baseline} for one in amounts]
    effects = fitted_effects(
        amounts,
        groups,
        np.array([row.score for row in rows]),
        np.array([row.influence for row in rows]),
        matched=looseness == 0,
    )
    ranges = {name: Range.of(effect) for name, effect in effects.items()}
    return _Fit(rows, baseline, ranges, looseness, imprecision(amounts, groups, effects) * _LOOSENESS_COSTS[looseness])


def _for_every_block(value: Any) -> Any:
    """Collapse a list of equal values, so that a kernel that all blocks share is the same setting at any depth."""
    if isinstance(value, list) and value and all(one == value[0] for one in value):
        return value[0]
    return value


def _no_answer(setting: str, metric: Metric) -> SettingAnswer:
    noun = _NOUNS[setting]
    text = (
        f"These trials cannot answer this, because too few trials of the same model differ by one {noun} and little "
        f"else. {_WHAT_TO_RUN}"
    )
    return SettingAnswer(setting=setting, question=f"Change in {metric.in_words} from the {noun}", text=text)


def _answer(setting: str, fit: _Fit, metric: Metric, beats_chance: bool) -> SettingAnswer:
    model = fit.rows[0].trial.config.model["kind"]
    helps = [name for name, effect in fit.effects.items() if (effect.low or 0) > 0]
    hurts = [name for name, effect in fit.effects.items() if (effect.high or 0) < 0]
    if metric.lower_is_better:
        helps, hurts = hurts, helps
    verdicts = (("better", helps), ("worse", hurts))
    sentences = [f"The score is significantly {how} with {listed(names)}." for how, names in verdicts if names]
    if not sentences:
        sentences.append(f"No {_NOUNS[setting]} changes the score significantly with this number of subjects.")
    smallest = None
    if setting in _SETS:
        question = f"Change in {metric.in_words} from adding each {_NOUNS[setting]} ({model})"
        if setting == BANDS and beats_chance and sum(row.trial.state == "complete" for row in fit.rows) > 1:
            smallest = list(_amounts(_smallest(fit.rows, BANDS, metric.sign), BANDS))
    else:
        question = f"Change in {metric.in_words} from each {_NOUNS[setting]}, compared with {fit.baseline} ({model})"
    if smallest:
        sentences.append(
            f"The smallest set tried that is not significantly worse than the best is {' + '.join(smallest)}."
        )
    if fit.looseness:
        sentences.append(f"Other settings differ between these trials too, which widens the intervals. {_WHAT_TO_RUN}")
    elif (helps or hurts) and setting not in _SETS:
        sentences.append(
            "The intervals do not include the randomness of training, so check this result with another seed."
        )
    return SettingAnswer(
        setting=setting,
        question=question,
        model=model,
        baseline=fit.baseline,
        effects=fit.effects,
        helps=helps,
        hurts=hurts,
        smallest=smallest,
        text=" ".join(sentences),
    )


def _with_smallest_montage(answer: SettingAnswer, rows: Sequence[ScoredTrial], metric: Metric) -> SettingAnswer:
    """Add the smallest adequate montage to the answer.

    Trials of every model count here, and so do whole montages, from which no single electrode's effect can be
    estimated.
    """
    trial = _smallest(rows, CHANNELS, metric.sign)
    smallest = list(trial.config.channels)
    text = (
        f"The smallest montage tried that is not significantly worse than the best is {', '.join(smallest)} (trial "
        f"{trial.number})."
    )
    if not answer.effects:
        return SettingAnswer(setting=CHANNELS, question="Which electrodes are needed", smallest=smallest, text=text)
    return answer.model_copy(update={"smallest": smallest, "text": f"{answer.text} {text}"})


def _smallest(rows: Sequence[ScoredTrial], setting: str, sign: int) -> Trial:
    """Return the complete trial with the smallest set, among those not significantly worse than the best.

    Of equally small sets, the one with the best score is taken.
    """
    complete = sorted((row for row in rows if row.trial.state == "complete"), key=lambda row: -sign * row.score)
    tied = tied_with_first(
        sign * np.array([row.score for row in complete]), np.array([row.influence for row in complete])
    )
    trials = [row.trial for row, is_tied in zip(complete, tied, strict=True) if is_tied]
    return min(trials, key=lambda trial: len(_amounts(trial, setting)))
