"""Test whether mains interference (line noise) predicts the label, and score the winner without it."""

from collections.abc import Mapping

import numpy as np

from datamodules.features.mains import Mains, line_height
from datamodules.readers import open_signal
from lightning_modules.models.forest import ForestSettings
from lightning_modules.settings import TrainSettings
from sweeps.auditing.control import Audited, Control, Outcome
from sweeps.checks.check import LEVEL, Check
from sweeps.ledger.plan import Plan
from sweeps.scoring.expectation import Paired, expect_plainly, paired
from sweeps.spec.config import Config

_MAINS_HZ = (50.0, 60.0)
_MARGIN_HZ = 3.0
_LINE_HEIGHT = 3.0
_SAMPLED = 100
_SMALLEST_DROP, _LARGE_DROP = 0.1, 0.3
"""Drops in score, as fractions of the distance from chance to a perfect score."""


def mains(audited: Audited) -> Control:
    plan, winners, config = audited.by_subject, audited.configs, audited.configs[0]
    metric, chance = plan.task.discrimination, plan.task.chance
    reaching = {hz: max(_headroom_hz(plan, member, hz) for member in winners) for hz in _MAINS_HZ}
    present = [hz for hz in _MAINS_HZ if reaching[hz] > _MARGIN_HZ]
    if not present:
        return Control.settled(_out_of_reach([hz for hz in _MAINS_HZ if reaching[hz] > 0]))

    def judge(outcomes: Mapping[str, Outcome]) -> Check:
        found = {
            name: expect_plainly(outcome.units, metric.name, plan.person).interval(level=LEVEL)
            for name, outcome in outcomes.items()
        }
        predicting = [hz for hz in present if found[f"power-{hz:g}"].low > chance]
        # Power near 50 Hz also rises with muscle or gamma activity. Only line noise forms a narrow spectral peak.
        has_line_noise = any(_has_line(plan, config, hz) for hz in predicting)
        drop = paired(outcomes["subject-split"].units, outcomes["without-mains"].units, metric.name, plan.person)
        alone = " and ".join(f"{found[f'power-{hz:g}'].value:.2f} at {hz:g} Hz" for hz in present)
        detail = (
            "A model was trained only on the power at the mains frequency, where line noise appears. On unseen "
            f"subjects, its {metric.in_words} is {alone}. The winner's is {drop.first:.2f}, and {drop.second:.2f} "
            "when it is trained again with line noise filtered out. "
            f"{_meaning(present, bool(predicting), has_line_noise, drop, chance)}"
        )
        values = {f"{name.replace('-', '_')}_{metric}": interval.value for name, interval in found.items()}
        return Check(name="mains", flagged=has_line_noise or _collapses(drop, chance), detail=detail, values=values)

    notched = plan.changed(data=plan.data.model_copy(update={"notch_hz": (*plan.data.notch_hz, *present)}))
    trainings = {
        "subject-split": (plan, winners),
        "without-mains": (notched, [_notched(member, present) for member in winners]),
    }
    threshold = 0.5 if len(plan.cohort.classes) == 2 else None
    plain = plan.with_spec(decision=plan.spec.decision.model_copy(update={"threshold": threshold}))
    for hz in present:
        forest = Config(
            data=config.data,
            features=Mains(kind="mains", hz=hz).model_dump(mode="json"),
            model=ForestSettings(trees=50, min_leaf=3).model_dump(mode="json"),
            train=TrainSettings(balance="undersample" if plan.cohort.classes else "none").model_dump(mode="json"),
        )
        trainings[f"power-{hz:g}"] = plain, [forest]
    return Control(trainings, judge)


def _notched(config: Config, frequencies: list[float]) -> Config:
    """Add the frequencies to a trial's own notch filter, if it has one, because that replaces the sweep's."""
    if "notch_hz" not in config.data:
        return config
    return config.model_copy(update={"data": config.data | {"notch_hz": [*config.data["notch_hz"], *frequencies]}})


def _headroom_hz(plan: Plan, config: Config, hz: float) -> float:
    """Return how far above `hz` the model's input extends. It is zero or less if `hz` is filtered out."""
    conditioning = plan.pipeline(config).conditioning
    if hz in conditioning.notch_hz:
        return 0.0
    ceiling = min(plan.cohort.sfreq, *(checked.sfreq for checked in plan.cohort.recordings)) / 2
    if conditioning.passband_hz:
        ceiling = min(ceiling, conditioning.passband_hz[1])
    return ceiling - hz


def _out_of_reach(at_the_edge: list[float]) -> Check:
    if at_the_edge:
        hz = at_the_edge[0]
        why = (
            f"line noise at {hz:g} Hz reaches the model, but is too close to the signal's highest frequency to be "
            f"tested. To filter it out, set data.notch_hz: {hz:g}."
        )
        return Check.impossible("mains", why)
    detail = (
        "Mains interference (line noise) cannot reach the model: 50 and 60 Hz are filtered out, or lie above the "
        "Nyquist frequency."
    )
    return Check(name="mains", flagged=False, detail=detail)


def _collapses(drop: Paired, chance: float) -> bool:
    """Return whether the drop is significant, or so large that it matters even in a cohort too small to test it."""
    small, large = _SMALLEST_DROP * (1 - chance), _LARGE_DROP * (1 - chance)
    significant = drop.difference.value > small and drop.difference.low > 0
    return significant or (drop.difference.value > large and drop.first > chance + large)


def _meaning(present: list[float], predicts: bool, has_line_noise: bool, drop: Paired, chance: float) -> str:
    advice = f"Filter it out with data.notch_hz: [{', '.join(f'{hz:g}' for hz in present)}]"
    if has_line_noise:
        return (
            "Line noise predicts the label, so the subjects were probably recorded under conditions that differ with "
            f"the label. {advice}. The recordings may differ in other ways that no filter removes, so also test the "
            "model on another cohort."
        )
    if _collapses(drop, chance):
        return (
            "The winner relies on the signal at the mains frequency, which may be interference and not brain "
            f"activity. {advice}, and run the sweep again."
        )
    if predicts:
        power = (
            "Power at the mains frequency predicts the label, but the spectrum has no narrow peak there, so the "
            "source is more likely muscle or gamma activity than line noise."
        )
    else:
        power = "Power at the mains frequency does not predict the label significantly."
    if drop.difference.value > _SMALLEST_DROP * (1 - chance):
        return f"{power} The drop in the winner's score is not significant."
    return f"{power} The winner does not rely on it."


def _has_line(plan: Plan, config: Config, hz: float) -> bool:
    """Return whether at least a tenth of the recordings have a peak at `hz` on any channel, in their first minute."""
    conditioning, recordings, heights = plan.pipeline(config).conditioning, plan.cohort.recordings, []
    for checked in recordings[:: max(1, len(recordings) // _SAMPLED) | 1]:  # An odd step, as classes may alternate.
        start, seconds = max(checked.segments, key=lambda segment: segment[1])
        minute = checked.recording.model_copy(update={"start_seconds": start, "stop_seconds": start + min(seconds, 60)})
        for segment in conditioning.segments(open_signal(minute.path, minute.hints), minute):
            # Line noise often affects only a few electrodes.
            heights.append(max(line_height(channel[None], conditioning.sfreq, hz) for channel in segment.samples))
    return bool(np.quantile(heights or [0], 0.9) > _LINE_HEIGHT)
