"""Whether hum from the wall tells the classes apart, and what the winner scores without it."""

from collections.abc import Mapping, Sequence

import numpy as np

from datamodules.features.mains import Mains, line_height
from datamodules.readers import open_signal
from lightning_modules.models.forest import ForestSettings
from lightning_modules.settings import TrainSettings
from sweeps.auditing.check import LEVEL, Check, Control, Outcome
from sweeps.scoring.metrics import measure
from sweeps.scoring.resampling import plain_interval
from sweeps.search.plan import Plan
from sweeps.spec.config import Config

_MAINS_HZ = (50.0, 60.0)
_LINE_HEIGHT = 2.0
_SAMPLED = 100


def mains(honest: Plan, members: Sequence[Config]) -> Control:
    config = members[0]
    data, lowest_rate = honest.data, min(honest.cohort.sfreq, *(member.sfreq for member in honest.cohort.members))
    ceiling = min(lowest_rate / 2, data.passband_hz[1] if data.passband_hz else lowest_rate)
    present = [hz for hz in _MAINS_HZ if hz + 3 < ceiling and hz not in data.notch_hz]
    if not present:
        detail = "Neither 50 nor 60 Hz reaches the model: they are filtered out, or lie above the Nyquist rate."
        return Control({}, lambda _: Check(name="mains", flagged=False, detail=detail))

    def judge(outcomes: Mapping[str, Outcome]) -> Check:
        found = {
            name: plain_interval(outcome.units, "auroc", honest.person, honest.spec.seed, LEVEL)
            for name, outcome in outcomes.items()
        }
        # Power near 50 Hz also rises with muscle or gamma activity. Hum is a line that stands above its neighbours.
        humming = [hz for hz in present if found[f"power-{hz:g}"].low > 0.5 and _has_line(honest, config, hz)]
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

    notched = honest.changed(data=data.model_copy(update={"notch_hz": (*data.notch_hz, *present)}))
    trainings = {"subject-split": (honest, members), "without-mains": (notched, members)}
    plain = honest.with_spec(
        decision=honest.spec.decision.model_copy(update={"threshold": None if len(honest.cohort.classes) > 2 else 0.5})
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
    conditioning, members, heights = plan.pipeline(config).conditioning, plan.cohort.members, []
    for member in members[:: max(1, len(members) // _SAMPLED) | 1]:  # An odd step, as classes may alternate.
        start, seconds = max(member.stretches, key=lambda stretch: stretch[1])
        minute = member.recording.model_copy(update={"start_seconds": start, "stop_seconds": start + min(seconds, 60)})
        for stretch in conditioning.stretches(open_signal(minute.path, minute.hints), minute):
            heights.append(line_height(stretch.samples, conditioning.sfreq, hz))
    return bool(np.quantile(heights or [0], 0.9) > _LINE_HEIGHT)
