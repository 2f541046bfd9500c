"""The text that MLflow shows above a sweep's runs, and on its summary."""

from collections import Counter
from collections.abc import Mapping, Sequence

from sweeps.analysis.results import Conclusion, Results
from sweeps.escaping import markdown
from sweeps.ledger.ledger import Trial
from sweeps.ledger.plan import Plan
from sweeps.tracking.settings import Settings


def describe(
    plan: Plan,
    trials: Sequence[Trial],
    best: Trial | None,
    settings: Settings,
    conclusion: Conclusion | None,
    links: Mapping[str, str],
) -> str:
    """Markdown. Above the runs, the UI shows only its first line until it is unfolded."""
    verdict = _verdict(conclusion) if conclusion else "The sweep has not ended."
    if plan.leaks and not conclusion:
        verdict += " Its split leaks subjects."
    headline = markdown(verdict)
    states = Counter(trial.state for trial in trials)
    counts = ", ".join(f"{count} {state}" for state, count in sorted(states.items())) or "none yet"
    about = f"Trials: {counts}. `score` is {plan.metric} by {plan.unit}, over {len(plan.cohort.subjects)} subjects."
    winner = conclusion.winner if conclusion else None
    if winner and len(winner.members) > 1:
        headline += f" Winner: {winner}, {markdown(plan.metric.name)} {winner.score:.3f}."
        about += f" The winner's members are marked ★. The best of them, trial {winner.best.number}, scores "
        about += f"{winner.best.score:.3f} alone."
    elif best:
        headline += f" Best: trial {best.number}, {markdown(plan.metric.name)} {best.score:.3f}."
        about += f" The best is {markdown(settings.summary(best)) or 'the only one'}."
    if winner:
        where = "under this leaking split" if plan.leaks else "at a new site" if plan.by_site else "on new people"
        headline = f"**Expect {where}: {markdown(plan.metric.name)} {winner.estimate.text()}.** {headline}"
        about += f" The estimate's method is {winner.estimate.method}."
    menu = " · ".join(f"[{name}]({address})" for name, address in links.items())
    findings = _findings(conclusion.results) if conclusion else []
    own = map(markdown, plan.spec.description[:1000].split("\n\n"))
    paragraphs = [headline, menu, *own, about, *findings]
    return "\n\n".join(filter(None, paragraphs))


def _verdict(conclusion: Conclusion) -> str:
    winner, (_, verdict) = conclusion.winner, conclusion.verdict()
    if winner is None or winner.plan.leaks:
        return verdict
    if winner.objections:
        return f"The winner is not fit to promote: {winner.objections[0]}."
    skipped = [check.name for check in winner.audit.checks if not check.checked] if winner.audit else []
    return f"{verdict} It could not check {', '.join(skipped)}." if skipped else verdict


def _findings(results: Results) -> list[str]:
    paragraphs = [f"**Flagged {markdown(flag.name)}:** {markdown(flag.detail[:600])}" for flag in results.flags]
    paragraphs += [f"**{markdown(answer.question)}:** {markdown(answer.text)}" for answer in results.answers]
    if results.band_effects:
        rows = [f"| {markdown(band)} | {effect.text('+.3f')} |" for band, effect in results.band_effects.items()]
        paragraphs.append("\n".join([f"| Band | Change in {results.metric} from adding it |", "|---|---|", *rows]))
    paragraphs.append("\n".join(f"- {markdown(note[:300])}" for note in results.notes))
    return paragraphs
