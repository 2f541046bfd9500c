"""The model card: what a version was trained on, how well it should do, and where it should not be trusted."""

from collections import Counter
from collections.abc import Sequence

from sweeps.analysis.results import Range, Results
from sweeps.inference.bundle import Bundle
from sweeps.ledger.ledger import Ledger, Trial

_METHODS = {
    "bootstrap": "bootstrap bias-corrected cross-validation",
    "holdout": "a holdout that the search never saw",
    "nested": "nested cross-validation",
}


def model_card(
    name: str,
    ledger: Ledger,
    results: Results,
    trials: list[Trial],
    expected: Range,
    bundle: Bundle,
    overridden: Sequence[str],
) -> str:
    """Markdown, which MLflow shows as the version's description."""
    plan, cohort, about = ledger.plan, ledger.plan.cohort, bundle.description
    pipeline, (lowest, highest) = about.members[0].pipeline, about.amplitude_uv
    counts = Counter(label for labels in cohort.subject_labels.values() for label in labels)
    audit = ledger.note("audit")
    audited = audit and audit.get("members", [audit["trial"]]) == [trial.number for trial in trials]
    windowings = [member.pipeline.windowing for member in about.members]
    winner = results.estimate is not None and [trial.number for trial in trials] == results.members
    sections = {
        "Model": [
            f"Trial {trial.number} of the sweep {plan.spec.name}: {trial.config.model['kind']} on "
            f"{trial.config.features['kind']} features, in windows of {trial.config.data['window_seconds']:g} s"
            for trial in trials
        ]
        + ["Their probabilities are averaged."] * (len(trials) > 1)
        + [f"Threshold: {about.threshold:.3f}" for _ in range(about.threshold is not None)],
        "Data": [
            f"{plan.data.dataset}: {len(cohort.subjects)} subjects, {len(cohort.recordings)} recordings, "
            f"{sum(checked.seconds for checked in cohort.recordings) / 3600:.1f} hours",
            "Subjects with each label: " + ", ".join(f"{label} {count}" for label, count in sorted(counts.items())),
            f"Fingerprint: {cohort.fingerprint()}",
        ],
        "Estimate": [
            f"{plan.metric} by {plan.unit}: {expected.text()}",
            f"Method: {_METHODS[results.estimate.method]}, over {len(results.trials)} trials"
            if winner and results.estimate
            else "Method: the trial's own bootstrap interval, less the optimism of the sweep's winner",
        ],
        "Audit": [f"{c['name']}: {'FLAGGED' if c['flagged'] else 'clear'}. {c['detail']}" for c in audit["checks"]]
        if audited
        else [f"Not run for this trial. `eegsweep audit {plan.spec.name}` runs it for the winner."],
        "Expected input": [
            "Any EEG channels, each graded alone"
            if about.task == "screen"
            else f"Channels: {', '.join(pipeline.conditioning.channels)}",
            f"Microvolts; amplitudes in training ran from {lowest:.3g} to {highest:.3g}",
            f"Any rate that holds the features' frequencies; it is resampled to {pipeline.conditioning.sfreq:g} Hz",
            f"At least {max(one.clip_seconds or one.window_seconds for one in windowings):g} s without a gap",
        ],
        "Limits": [
            "A research tool, not a medical device.",
            "The estimate holds for people, devices and sites like those it was trained on, and no others.",
            *results.notes,
            *(f"Promoted by force, although {reason}." for reason in overridden),
        ],
    }
    body = "\n\n".join(f"## {title}\n" + "\n".join(f"- {line}" for line in lines) for title, lines in sections.items())
    return f"# {name}\n\n{body}\n".replace("<", "&lt;")
