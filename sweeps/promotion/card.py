"""The model card: what a version was trained on, how well it should do, and where it should not be trusted."""

from collections import Counter
from collections.abc import Sequence

from sweeps.analysis.guards import expectation
from sweeps.analysis.probabilities import Probabilities, probabilities_of
from sweeps.analysis.results import Range, Results
from sweeps.inference.bundle import Bundle, Description
from sweeps.ledger.ledger import Ledger, Trial
from sweeps.scoring.events import OF_A_DETECTOR
from sweeps.tracking.settings import text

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
    sections = {
        "Model": _model(ledger, trials, bundle.description),
        "Data": _data(ledger),
        "Estimate": _estimate(ledger, results, trials, expected),
        "Probabilities": _probabilities(probabilities_of(ledger, trials)),
        "Audit": _audit(ledger, trials),
        "Expected input": _input(bundle.description),
        "Limits": [
            "A research tool, not a medical device.",
            "The estimate holds for people, devices and sites like those it was trained on, and no others.",
            *results.notes,
            *(f"Promoted by force, although {reason}." for reason in overridden),
        ],
        # Last, because MLflow cuts a long description short. The file beside the model is whole.
        "Settings": _settings(trials),
    }
    body = "\n\n".join(f"## {title}\n" + "\n".join(f"- {line}" for line in lines) for title, lines in sections.items())
    return f"# {name}\n\n{body}\n".replace("<", "&lt;")


def _model(ledger: Ledger, trials: list[Trial], about: Description) -> list[str]:
    lines = []
    for trial in trials:
        config = trial.config
        line = (
            f"Trial {trial.number} of the sweep {ledger.plan.spec.name}: {config.model['kind']} on "
            f"{config.features['kind']} features, in windows of {config.data['window_seconds']:g} s"
        )
        flat = config.flat()
        for setting in ("features.bands", "model.depth", "model.kernels"):
            if flat.get(setting) is not None:
                line += f"; {setting.partition('.')[2]} {text(flat[setting])}"
        lines.append(line)
    if len(trials) > 1:
        lines.append("Their probabilities are averaged.")
    if (threshold := about.stated_threshold()) is not None:
        lines.append(f"Threshold: {threshold:.3f}")
    return lines


def _data(ledger: Ledger) -> list[str]:
    cohort = ledger.plan.cohort
    counts = Counter(label for labels in cohort.subject_labels.values() for label in labels)
    hours = sum(checked.seconds for checked in cohort.recordings) / 3600
    sizes = f"{len(cohort.subjects)} subjects, {len(cohort.recordings)} recordings, {hours:.1f} hours"
    return [
        f"{ledger.plan.data.dataset}: {sizes}",
        "Subjects with each label: " + ", ".join(f"{label} {count}" for label, count in sorted(counts.items())),
        f"Fingerprint: {cohort.fingerprint()}",
    ]


def _estimate(ledger: Ledger, results: Results, trials: list[Trial], expected: Range) -> list[str]:
    method = "the trial's own score, less the optimism of the sweep's winner"
    if results.estimate and [trial.number for trial in trials] == results.members:
        method = f"{_METHODS[results.estimate.method]}, over {len(results.trials)} trials"
    lines = [f"{ledger.plan.metric} by {ledger.plan.unit}: {expected.text()}"]
    if ledger.plan.by_event:
        for metric in OF_A_DETECTOR:
            lines.append(f"{metric}: {expectation(ledger, results, trials, metric).text()}")
    return [*lines, f"Method: {method}"]


def _probabilities(found: Probabilities) -> list[str]:
    how = f"by {found.unit}, cross-fitted" if found.calibrated else f"by {found.unit}"
    figures = found.calibrated or found.as_trained
    return [found.assumption, *(f"{name} {how}: {figure.text()}" for name, figure in figures.items())]


def _audit(ledger: Ledger, trials: list[Trial]) -> list[str]:
    audit = ledger.note("audit")
    if not audit or audit.get("members", [audit["trial"]]) != [trial.number for trial in trials]:
        return [f"Not run for this trial. `eegsweep audit {ledger.plan.spec.name}` runs it for the winner."]
    lines = []
    for check in audit["checks"]:
        outcome = "FLAGGED" if check["flagged"] else "clear"
        if not check.get("checked", True):
            outcome = "not checked"
        lines.append(f"{check['name']}: {outcome}. {check['detail']}")
    return lines


def _input(about: Description) -> list[str]:
    conditioning = about.members[0].pipeline.conditioning
    lowest, highest = about.amplitude_uv
    windowings = [member.pipeline.windowing for member in about.members]
    channels = f"Channels: {', '.join(conditioning.channels)}"
    return [
        "Any EEG channels, each graded alone" if about.task == "screen" else channels,
        f"Microvolts; amplitudes in training ran from {lowest:.3g} to {highest:.3g}",
        f"Any rate that holds the features' frequencies; it is resampled to {conditioning.sfreq:g} Hz",
        f"At least {max(one.clip_seconds or one.window_seconds for one in windowings):g} s without a gap",
    ]


def _settings(trials: list[Trial]) -> list[str]:
    lines = []
    for trial in trials:
        settings = [f"`{name}={text(value)}`" for name, value in trial.config.flat().items() if value is not None]
        lines.append(f"Trial {trial.number}: {', '.join(settings)}")
    return lines
