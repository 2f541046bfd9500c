"""The text that MLflow shows above a sweep's runs, and on its summary."""

from collections import Counter
from collections.abc import Mapping, Sequence

from sweeps.analysis.results import Conclusion, Results
from sweeps.escaping import markdown
from sweeps.ledger.ledger import Trial
from sweeps.ledger.plan import Plan
from sweeps.tracking.links import line_of
from sweeps.tracking.settings import Settings
from sweeps.words import listed


def describe(
    plan: Plan,
    trials: Sequence[Trial],
    best: Trial | None,
    settings: Settings,
    conclusion: Conclusion | None,
    links: Mapping[str, str],
) -> str:
    """The description as Markdown. Above the runs, the UI shows only the first line until a user expands it."""
    metric = markdown(plan.metric.in_words)
    verdict = _verdict(conclusion) if conclusion else "The sweep has not ended."
    if plan.leaks and not conclusion:
        verdict += " Its split leaks subjects."
    headline = markdown(verdict)
    states = Counter(trial.state for trial in trials)
    counts = listed(f"{count} {state}" for state, count in sorted(states.items())) or "none yet"
    about = f"Trials: {counts}. `score` is the {metric} by {plan.unit} over {len(plan.cohort.subjects)} subjects, "
    about += "before the correction for selection bias."
    winner = conclusion.winner if conclusion else None
    if winner and len(winner.members) > 1:
        about += f" The winner is {winner}, which are marked ★. It scores {winner.score:.3f}, and its best member, "
        about += f"trial {winner.best.number}, scores {winner.best.score:.3f} alone."
    elif best:
        searched = f" ({markdown(settings.summary(best))})" if settings.summary(best) else ""
        about += f" The best is trial {best.number}{searched}, which scores {best.score:.3f}."
    if winner:
        where = "under this leaking split" if plan.leaks else "at a new site" if plan.by_site else "on new subjects"
        headline = f"**Expected {metric} {where}: {winner.estimate.text()}.** {headline}"
        about += f" The expected score was estimated {markdown(winner.method.in_words())}."
    elif best:
        headline += f" The best score so far is {best.score:.3f}, from trial {best.number}."
    findings = _findings(conclusion.results, metric) if conclusion else []
    own = map(markdown, plan.spec.description[:1000].split("\n\n"))
    paragraphs = [headline, line_of(links), *own, about, *findings]
    return "\n\n".join(filter(None, paragraphs))


def _verdict(conclusion: Conclusion) -> str:
    winner, (_, verdict) = conclusion.winner, conclusion.verdict()
    if winner is None or winner.plan.leaks:
        return verdict
    if winner.objections:
        return f"The winner should not be promoted: {winner.objections[0]}."
    skipped = [check.name for check in winner.audit.checks if not check.checked] if winner.audit else []
    return f"{verdict} The audit could not check {listed(skipped)}." if skipped else verdict


def _findings(results: Results, metric: str) -> list[str]:
    """The flags' details are long, and MLflow shortens a long description. The first line already names the flags."""
    paragraphs = [f"**{markdown(answer.question)}:** {markdown(answer.text)}" for answer in results.answers]
    if results.band_effects:
        rows = [f"| {markdown(band)} | {effect.text('+.3f')} |" for band, effect in results.band_effects.items()]
        paragraphs.append("\n".join([f"| Band | Change in {metric} from adding the band |", "|---|---|", *rows]))
    paragraphs += [f"**Flagged {markdown(flag.name)}:** {markdown(flag.detail)}" for flag in results.flags]
    paragraphs.append("\n".join(f"- {markdown(note)}" for note in results.notes))
    return paragraphs
