"""The result of `adapt`, and the adapted model's card."""

import re

from sweeps.escaping import markdown
from sweeps.inference.bundle import Description
from sweeps.record import Record
from sweeps.scoring.intervals import Range
from sweeps.words import count, listed


class Adaptation(Record):
    model: str
    version: int
    alias: str
    reason: str
    """Why the version has this alias."""
    origin: str
    """The original version, as `MODEL/version`."""
    data: str
    """The name of the cohort's folder or table."""
    fingerprint: str
    subjects: int
    recordings: int
    fitted: list[str]
    """The adjustments that were kept, from `input statistics`, `threshold`, `calibration` and `offset`."""
    threshold: float | None
    metric: str
    """The metric that the original's sweep was ranked by."""
    metrics: dict[str, Range] | None
    """The adapted model's scores, each subject scored by an adaptation to the others. None without labels."""
    unadapted: dict[str, Range] | None
    """The original model's scores on the same subjects."""
    warnings: list[str]
    notes: list[str]
    """What was inferred about the cohort, and what looks wrong with it."""

    def what_was_fitted(self) -> str:
        if not self.fitted:
            return "No adjustment improved the score, so the copy makes the same predictions as the original."
        how = "without labels" if self.metrics is None else "with labels"
        return f"Fitted to this site {how}: {listed(self.fitted)}. The model's weights are unchanged."


def adapted_card(done: Adaptation, about: Description, original_card: str) -> str:
    """Return the card as Markdown.

    The original's card is appended, because it still describes the weights and the input.
    """
    people = f"{count(done.subjects, 'subject')}, {count(done.recordings, 'recording')}"
    lines = [f"A copy of {done.origin}, adapted to {done.data}: {people}", done.what_was_fitted()]
    if done.threshold is not None:
        lines.append(f"Threshold: {done.threshold:.3f}")
    if about.margin is not None:
        lines.append(f"90% prediction interval: the value ± {about.margin:.3g}")
    lines += [f"Amplitudes at this site ranged from {about.amplitude_uv[0]:.3g} to {about.amplitude_uv[1]:.3g} µV"]
    scores = ["Not measured at this site, since its recordings had no labels."]
    if done.metrics and done.unadapted:
        scores = [
            f"{name}: {one.text()}; unadapted {done.unadapted[name].text()}" for name, one in done.metrics.items()
        ]
        scores.append(
            "Method: cross-fitted. Each subject was scored by an adaptation that was chosen and fitted on other "
            "subjects."
        )
    sections = {
        "Adaptation": [*lines, f"Fingerprint: {done.fingerprint}"],
        "Estimate": scores,
        "Limits": ["A research tool, not a medical device.", "It is meant for this site alone.", *done.warnings],
        "Audit": ["Not run at this site. What follows describes the original, at the site where it was trained."],
    }
    body = "\n\n".join(
        f"## {title}\n" + "\n".join(f"- {markdown(line)}" for line in lines) for title, lines in sections.items()
    )
    original = re.sub("^#", "##", original_card.partition("\n")[2], flags=re.MULTILINE)
    return f"# {markdown(done.model)}\n\n{body}\n\n## The original, {markdown(done.origin)}\n{original}"
