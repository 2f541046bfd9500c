"""The text that MLflow shows above a sweep's runs, and on its summary."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sweeps.analysis.guards import objections
from sweeps.analysis.results import Results
from sweeps.ledger.ledger import Ledger, Trial
from sweeps.ledger.plan import Plan
from sweeps.tracking.settings import Settings


@dataclass(frozen=True)
class Conclusion:
    """What a sweep that is not running has found."""

    results: Results
    verdict: str

    @classmethod
    def of(cls, ledger: Ledger, results: Results) -> "Conclusion":
        return cls(results, _verdict(ledger, results))


def describe(
    plan: Plan,
    trials: Sequence[Trial],
    best: Trial | None,
    settings: Settings,
    conclusion: Conclusion | None,
    links: Mapping[str, str],
) -> str:
    """Markdown. Above the runs, the UI shows only its first line until it is unfolded."""
    verdict = conclusion.verdict if conclusion else "The sweep has not ended."
    if plan.leaks and not conclusion:
        verdict += " Its split leaks subjects."
    headline = _plain(verdict)
    states = Counter(trial.state for trial in trials)
    counts = ", ".join(f"{count} {state}" for state, count in sorted(states.items())) or "none yet"
    about = f"Trials: {counts}. `score` is {plan.metric} by {plan.unit}, over {len(plan.cohort.subjects)} subjects."
    if best:
        headline = f"**Best: trial {best.number}, {_plain(plan.metric)} {best.score:.3f}.** {headline}"
        about += f" The best is {_plain(settings.summary(best)) or 'the only one'}."
    menu = " · ".join(f"[{name}]({address})" for name, address in links.items())
    findings = _findings(conclusion.results) if conclusion else []
    paragraphs = [headline, menu, _plain(plan.spec.description[:1000]), about, *findings]
    return "\n\n".join(filter(None, paragraphs))


def _verdict(ledger: Ledger, results: Results) -> str:
    if results.best is None:
        return "No trial is complete, so there is no result."
    if results.leaks_subjects:
        return "This score says nothing about new people: the split leaks subjects."
    if against := objections(ledger, results, ledger.winners()):
        return f"The winner is not fit to promote: {against[0]}."
    audit = ledger.note("audit")
    if not audit or audit.get("members", [audit["trial"]]) != results.members:
        return "The winner beats chance on new people, but has not been audited."
    if flagged := [check["name"] for check in audit["checks"] if check["flagged"]]:
        return f"The winner beats chance on new people, but the audit flagged {', '.join(flagged)}."
    if skipped := [check["name"] for check in audit["checks"] if not check.get("checked", True)]:
        return f"The winner beats chance on new people. The audit flagged nothing, but left out {', '.join(skipped)}."
    return "The winner beats chance on new people, and the audit flagged nothing."


def _findings(results: Results) -> list[str]:
    paragraphs = []
    if estimate := results.estimate:
        where = "under this leaking split" if results.leaks_subjects else "on new people"
        paragraphs.append(f"Expect {where}: {results.metric} **{estimate.text()}**. Method: {estimate.method}.")
    if results.band_effects:
        rows = [f"| {_plain(band)} | {effect.text('+.3f')} |" for band, effect in results.band_effects.items()]
        paragraphs.append("\n".join([f"| Band | What adding it does to {results.metric} |", "|---|---|", *rows]))
    paragraphs.append("\n".join(f"- {_plain(note[:300])}" for note in results.notes))
    return paragraphs


def _plain(text: str) -> str:
    """Names are the user's, and must not be read as markup."""
    return re.sub(r"([\\`*_\[\]|])", r"\\\1", text).replace("<", "&lt;")
