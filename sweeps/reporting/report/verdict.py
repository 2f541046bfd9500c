"""The conclusion at the top of the report."""

from dataclasses import dataclass, field

from sweeps import words
from sweeps.analysis.results import Conclusion, Tone
from sweeps.analysis.winner import Winner
from sweeps.charts import Scale
from sweeps.checks.check import Audit
from sweeps.scoring.metrics import BY_RECORDING, METRICS, chance_levels


@dataclass(frozen=True)
class Finding:
    tone: Tone
    topic: str
    text: str


@dataclass(frozen=True)
class Verdict:
    tone: Tone
    headline: str
    findings: list[Finding]
    chance: dict[str, float] = field(default_factory=dict)
    """The score of the best guess without EEG, for the metrics that have a single chance level."""
    lesser: frozenset[str] = frozenset()
    """The estimates that are shown further down, so that the verdict fits a screen."""
    scale: Scale = field(default_factory=Scale.fractions)
    """The axis of the drawn intervals. R² and correlations can be negative."""


def verdict(conclusion: Conclusion) -> Verdict:
    cautions = [Finding("doubt", "Note", text) for text in _cautions(conclusion)]
    winner, (tone, headline) = conclusion.winner, conclusion.verdict()
    if winner is None:
        return Verdict(tone, headline, cautions)
    plan, against = winner.plan, [f"{words.upper_first(text)}." for text in winner.objections]
    if plan.leaks:  # Whether a leaking score beats chance is irrelevant, so only the leak is reported.
        first = Finding("bad", "Split", against[0])
    else:
        first = Finding("bad", "Chance", " ".join(against)) if against else Finding("good", "Chance", _above(winner))
    chance = chance_levels(winner.units(), plan.estimated)
    if plan.also_by_recording:
        chance |= chance_levels(winner.units(unit="recording"), plan.estimated, BY_RECORDING)
    drawn = (
        found for name, found in winner.estimate.metrics.items() if name in METRICS and METRICS[name].is_at_most_one
    )
    scale = Scale(-1, 1, 0.5) if any((found.low or 0) < 0 for found in drawn) else Scale.fractions()
    source = "Audit" if winner.audit else "Check"
    flags = [Finding("bad", f"{source}: {check.name}", check.detail) for check in winner.flags]
    return Verdict(tone, headline, [first, *flags, *_audited(winner), *cautions], chance, _lesser(winner), scale)


def _lesser(winner: Winner) -> frozenset[str]:
    own = winner.plan.metric.name
    lesser = {name for name in winner.estimate.metrics if name.startswith(BY_RECORDING)} | set(winner.task.lesser)
    return frozenset(lesser - {own, BY_RECORDING + own})


def _above(winner: Winner) -> str:
    own = winner.plan.metric
    judged = winner.task.judged_by(own)
    text = f"On held-out subjects, the whole 95% interval of the winner's {judged.in_words} lies above chance."
    if winner.task.by_event:
        text += " The winner finds more events than the same alarms would find at random times."
    elif not own.chance:
        text += f" {words.upper_first(own.in_words)} has no single chance level, so it cannot be used for this test."
    return text


def _audited(winner: Winner) -> list[Finding]:
    run, audit = f"Run: eegsweep audit {_quoted(winner.plan.spec.name)}", Audit.stored(winner.ledger)
    if audit is None:
        return [Finding("doubt", "Audit", f"Not run. A confound such as line noise could explain the score. {run}")]
    if winner.audit is None:
        flagged = words.listed(check.name for check in audit.flagged) or "nothing"
        then, now = (words.listed(numbers) for numbers in (audit.members, winner.numbers))
        text = f"Out of date: the audit flagged {flagged} for trial {then}, but the winner is now trial {now}. {run}"
        return [Finding("doubt", "Audit", text)]
    checked = words.listed(check.name for check in audit.checks if check.checked)
    text = f"Nothing was flagged. The audit checked {checked}."
    if unchecked := words.listed(check.name for check in audit.checks if not check.checked):
        text += f" It could not check {unchecked}."
    return [] if winner.flags else [Finding("good", "Audit", text)]


def _quoted(name: str) -> str:
    return f'"{name}"' if " " in name else name


def _cautions(conclusion: Conclusion) -> list[str]:
    """The notes of the results, except those that appear in the headline or beside the estimate."""
    results = conclusion.results
    notes = [note for note in results.notes if "leaks subjects" not in note]
    validation, estimate = conclusion.board.plan.spec.validation, results.estimate
    if estimate and estimate.caution:
        notes.remove(estimate.caution)
    if estimate and estimate.method == "bootstrap" and (validation.holdout or validation.nested):
        notes.append("The subjects that were held out have not been scored yet. Run the sweep again to finish it.")
    return notes
