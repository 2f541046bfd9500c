"""Whether hum from the wall tells the classes apart, and what the winner scores without it."""

from collections.abc import Mapping, Sequence

import numpy as np

from datamodules.features.mains import Mains, line_height
from datamodules.readers import open_signal
from lightning_modules.models.forest import ForestSettings
from lightning_modules.settings import TrainSettings
from sweeps.auditing.check import LEVEL, Check, Control, Outcome
from sweeps.ledger.plan import Plan
from sweeps.scoring.metrics import measure
from sweeps.scoring.resampling import plain_interval
from sweeps.spec.config import Config

_MAINS_HZ = (50.0, 60.0)
_LINE_HEIGHT = 2.0
_SAMPLED = 100


def mains(plan_by_subject: Plan, winners: Sequence[Config]) -> Control:
    config = winners[0]
    data, lowest_rate = (
        plan_by_subject.data,
        min(plan_by_subject.cohort.sfreq, *(checked.sfreq for checked in plan_by_subject.cohort.recordings)),
    )
    ceiling = min(lowest_rate / 2, data.passband_hz[1] if data.passband_hz else lowest_rate)
    present = [hz for hz in _MAINS_HZ if hz + 3 < ceiling and hz not in data.notch_hz]
    if not present:
        detail = "Neither 50 nor 60 Hz reaches the model: they are filtered out, or lie above the Nyquist rate."
        return Control({}, lambda _: Check(name="mains", flagged=False, detail=detail))

    def judge(outcomes: Mapping[str, Outcome]) -> Check:
        found = {
            name: plain_interval(outcome.units, "auroc", plan_by_subject.person, plan_by_subject.spec.seed, LEVEL)
            for name, outcome in outcomes.items()
        }
        # Power near 50 Hz also rises with muscle or gamma activity. Hum is a line that stands above its neighbours.
        humming = [hz for hz in present if found[f"power-{hz:g}"].low > 0.5 and _has_line(plan_by_subject, config, hz)]
        before, after = (measure(outcomes[name].units)["auroc"] for name in ("subject-split", "without-mains"))
        alone = " and ".join(f"{found[f'power-{hz:g}'].value:.2f} at {hz:g} Hz" for hz in present)
        meaning = (
            "Hum differs between the classes, so they were recorded under different conditions. Remove it with "
            f"data.notch_hz: [{', '.join(f'{hz:g}' for hz in present)}], and expect other traces of that difference."
            if humming
            else "No line at a mains frequency predicts the label better than chance."
        )
        detail = (
            f"On unseen subjects, mains power alone gives an AUROC of {alone}. The winner's is {before:.2f}, and "
            f"{after:.2f} with mains removed. {meaning}"
        )
        values = {f"{name.replace('-', '_')}_auroc": interval.value for name, interval in found.items()}
        return Check(name="mains", flagged=bool(humming), detail=detail, values=values)

    notched = plan_by_subject.changed(data=data.model_copy(update={"notch_hz": (*data.notch_hz, *present)}))
    trainings = {"subject-split": (plan_by_subject, winners), "without-mains": (notched, winners)}
    plain = plan_by_subject.with_spec(
        decision=plan_by_subject.spec.decision.model_copy(
            update={"threshold": None if len(plan_by_subject.cohort.classes) > 2 else 0.5}
        )
    )
    for hz in present:
        forest = Config(
            data=config.data,
            features=Mains(kind="mains", hz=hz).model_dump(mode="json"),
            model=ForestSettings(trees=50, min_leaf=3).model_dump(mode="json"),
            train=TrainSettings(balance="undersample").model_dump(mode="json"),
        )
        trainings[f"power-{hz:g}"] = plain, [forest]
    return Control(trainings, judge)


def _has_line(plan: Plan, config: Config, hz: float) -> bool:
    """Whether a tenth of the recordings or more show one, in their first minute."""
    conditioning, recordings, heights = plan.pipeline(config).conditioning, plan.cohort.recordings, []
    for checked in recordings[:: max(1, len(recordings) // _SAMPLED) | 1]:  # An odd step, as classes may alternate.
        start, seconds = max(checked.segments, key=lambda segment: segment[1])
        minute = checked.recording.model_copy(update={"start_seconds": start, "stop_seconds": start + min(seconds, 60)})
        for segment in conditioning.segments(open_signal(minute.path, minute.hints), minute):
            heights.append(line_height(segment.samples, conditioning.sfreq, hz))
    return bool(np.quantile(heights or [0], 0.9) > _LINE_HEIGHT)
