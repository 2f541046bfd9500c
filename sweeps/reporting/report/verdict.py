"""What a reader should take away, before any detail."""

from dataclasses import dataclass, field
from typing import Any, Literal

from sweeps.analysis.estimates import BY_RECORDING, winner_units
from sweeps.analysis.guards import chance_levels, objections
from sweeps.analysis.results import Results
from sweeps.ledger.ledger import Ledger
from sweeps.reporting.report import words
from sweeps.scoring.metrics import FOR_A_PAPER, measure
from sweeps.scoring.units import Units

Tone = Literal["good", "doubt", "bad"]


@dataclass(frozen=True)
class Check:
    name: str
    flagged: bool
    detail: str
    values: dict[str, Any]
    checked: bool


@dataclass(frozen=True)
class Audit:
    members: list[int]
    stale: bool
    """It examined other trials than those of the present winner."""
    checks: list[Check]

    @property
    def flagged(self) -> list[Check]:
        return [check for check in self.checks if check.flagged]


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
    raw: dict[str, float] = field(default_factory=dict)
    """The winner's metrics on the subjects that picked it."""
    chance: dict[str, float] = field(default_factory=dict)
    """What the best guess without EEG scores, for the metrics that have one such level."""
    lesser: frozenset[str] = frozenset()
    """The estimates that wait further down, so that the verdict fits a screen."""


def audit_of(ledger: Ledger, results: Results) -> Audit | None:
    if not (note := ledger.note("audit")) or not note["checks"]:
        return None
    checks = [
        Check(one["name"], one["flagged"], one["detail"], one.get("values") or {}, one.get("checked", True))
        for one in note["checks"]
    ]
    members = note.get("members", [note["trial"]])
    return Audit(members, members != results.members, checks)


def verdict(ledger: Ledger, results: Results, units: Units | None, audit: Audit | None) -> Verdict:
    cautions = [Finding("doubt", "Note", text) for text in _cautions(ledger, results)]
    if units is None:
        return Verdict("bad", "No trial is complete, so there is no result.", cautions)
    against = objections(ledger, results, ledger.winners())
    tone: Tone
    if results.leaks_subjects:
        # Whether a leaking score beats chance is beside the point, so only the leak is told.
        tone, headline = "bad", "This score says nothing about new people: the split leaks subjects."
        first = Finding("bad", "Split", f"{words.upper_first(against[0])}.")
    elif against:
        tone, headline = "bad", "The winner cannot be told from chance."
        first = Finding("bad", "Chance", " ".join(f"{words.upper_first(text)}." for text in against))
    else:
        tone, headline = _beats_chance(audit)
        first = Finding("good", "Chance", _above_chance(results))
    raw, chance = measure(units, also=FOR_A_PAPER), chance_levels(units)
    if ledger.plan.also_by_recording:
        recordings = winner_units(ledger, unit="recording")
        raw |= measure(recordings, BY_RECORDING, also=FOR_A_PAPER)
        chance |= {BY_RECORDING + name: level for name, level in chance_levels(recordings).items()}
    return Verdict(tone, headline, [first, *_audited(results, audit), *cautions], raw, chance, _lesser(results))


def _lesser(results: Results) -> frozenset[str]:
    assert results.estimate is not None
    lesser = {name for name in results.estimate.metrics if name.startswith(BY_RECORDING)}
    if results.patients:
        lesser |= set(FOR_A_PAPER)
    return frozenset(lesser - {results.metric, BY_RECORDING + results.metric})


def _beats_chance(audit: Audit | None) -> tuple[Tone, str]:
    if audit is None or audit.stale:
        return "doubt", "The winner beats chance on new people, but has not been audited."
    if audit.flagged:
        names = words.listed(check.name for check in audit.flagged)
        return "doubt", f"The winner beats chance on new people, but the audit flagged {names}."
    return "good", "The winner beats chance on new people, and the audit flagged nothing."


def _above_chance(results: Results) -> str:
    judged_by = results.metric if results.metric in ("accuracy", "balanced_accuracy") else "auroc"
    text = f"The whole interval of its {words.metric(judged_by)} lies above chance, on people it never trained on."
    if results.patients:
        text += " It finds more events than its alarms would at random times."
    elif judged_by != results.metric:
        text += f" {words.upper_first(words.metric(results.metric))} has no one level of chance to be judged by."
    return text


def _audited(results: Results, audit: Audit | None) -> list[Finding]:
    run = f"Run: eegsweep audit {_quoted(results.sweep)}"
    if audit is None:
        return [Finding("doubt", "Audit", f"Not run. Mains hum, duplicates or the site could explain the score. {run}")]
    if audit.stale:
        flagged = words.listed(check.name for check in audit.flagged) or "nothing"
        then, now = (words.listed(map(str, numbers)) for numbers in (audit.members, results.members))
        text = f"Out of date: it flagged {flagged} for trial {then}, but the best is now {now}. {run}"
        return [Finding("doubt", "Audit", text)]
    text = f"Nothing was flagged. It checked {words.listed(check.name for check in audit.checks if check.checked)}."
    if unchecked := words.listed(check.name for check in audit.checks if not check.checked):
        text += f" It could not check {unchecked}."
    flags = [Finding("bad", f"Audit: {check.name}", check.detail) for check in audit.flagged]
    return flags or [Finding("good", "Audit", text)]


def _quoted(name: str) -> str:
    return f'"{name}"' if " " in name else name


def _cautions(ledger: Ledger, results: Results) -> list[str]:
    """The notes of the results, but for those that stand in the headline or beside the estimate."""
    notes = [note for note in results.notes if "leaks subjects" not in note]
    validation, estimate = ledger.plan.spec.validation, results.estimate
    if estimate and estimate.caution:
        notes.remove(estimate.caution)
    if estimate and estimate.method == "bootstrap" and (validation.holdout or validation.nested):
        notes.append("The subjects that were locked away have not been scored yet. Run the sweep again to finish it.")
    return notes
