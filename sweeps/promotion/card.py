"""The model card: what a version was trained on, how well it should do, and where it should not be trusted."""

from collections.abc import Sequence

from datamodules.preparation.interpolation import MOST_SHARE
from sweeps.analysis.probabilities import probabilities_of
from sweeps.analysis.winner import Winner
from sweeps.escaping import markdown, markdown_code
from sweeps.inference.bundle import Bundle, Description
from sweeps.ledger.ledger import Trial
from sweeps.ledger.plan import Plan
from sweeps.tracking.settings import text
from sweeps.words import count, listed, upper_first


def model_card(name: str, winner: Winner, notes: Sequence[str], bundle: Bundle) -> str:
    """Markdown, which MLflow shows as the version's description."""
    sections = {
        "Model": _model(winner, bundle.description),
        "Data": _data(winner.plan),
        "Estimate": _estimate(winner),
        "Probabilities": _probabilities(winner),
        "Audit": _audit(winner),
        "Expected input": _input(bundle.description),
        "Limits": [
            "A research tool, not a medical device.",
            "The estimate holds for people, devices and sites like those it was trained on, and no others.",
            *notes,
            *(f"Promoted by force, although {reason}." for reason in winner.objections),
        ],
    }
    sections = {title: list(map(markdown, lines)) for title, lines in sections.items() if lines}
    # Last, because MLflow cuts a long description short. The file beside the model is whole.
    sections["Settings"] = _settings(winner.members)
    body = "\n\n".join(f"## {title}\n" + "\n".join(f"- {line}" for line in lines) for title, lines in sections.items())
    return f"# {markdown(name)}\n\n{body}\n"


def _model(winner: Winner, about: Description) -> list[str]:
    lines = []
    for trial in winner.members:
        config = trial.config
        line = (
            f"Trial {trial.number} of the sweep {winner.plan.spec.name}: {config.model['kind']} on "
            f"{config.features['kind']} features, in windows of {config.data['window_seconds']:g} s"
        )
        flat = config.flat()
        for setting in ("features.bands", "model.depth", "model.kernels"):
            if flat.get(setting) is not None:
                line += f"; {setting.partition('.')[2]} {text(flat[setting])}"
        lines.append(line)
    if len(winner.members) > 1:
        lines.append(f"Their {winner.task.outputs_in_words} are averaged.")
    if (threshold := about.stated_threshold()) is not None:
        lines.append(f"Threshold: {threshold:.3f}")
    if about.margin is not None:
        lines.append(f"90% prediction interval: the value ± {about.margin:.3g}, from out-of-fold residuals")
    return lines


def _data(plan: Plan) -> list[str]:
    cohort = plan.cohort
    hours = sum(checked.seconds for checked in cohort.recordings) / 3600
    sizes = f"{len(cohort.subjects)} subjects, {len(cohort.recordings)} recordings, {hours:.1f} hours"
    labels = f"Subjects: {plan.task.labels_in_words()}"
    return [f"{plan.data.dataset}: {sizes}", labels, f"Fingerprint: {cohort.fingerprint()}"]


def _estimate(winner: Winner) -> list[str]:
    plan, estimate = winner.plan, winner.estimate
    lines = [f"{plan.metric} by {plan.unit}: {estimate.text()}"]
    others = [name for name in plan.task.summary if name != plan.metric.name and name in estimate.metrics]
    lines += [f"{name}: {estimate.metrics[name].text()}" for name in others]
    if winner.flags:
        lines.append(f"Flagged: {listed(check.name for check in winner.flags)}. See the audit below.")
    lines.append(f"Method: {winner.method.in_words()}, over {count(len(winner.ledger.ended()), 'trial')}")
    if winner.score is not None:
        lines.append(f"{upper_first(str(winner))} scored {winner.score:.3f} out of fold, before any correction.")
    return lines


def _probabilities(winner: Winner) -> list[str]:
    if (found := probabilities_of(winner)) is None:
        return []
    how = f"by {found.unit}, cross-fitted" if found.calibrated else f"by {found.unit}"
    figures = found.calibrated or found.as_trained
    return [found.assumption, *(f"{name} {how}: {figure.text()}" for name, figure in figures.items())]


def _audit(winner: Winner) -> list[str]:
    lines = [f"{check.name}: {check.state.replace('flagged', 'FLAGGED')}. {check.detail}" for check in winner.checks]
    if winner.audit:
        return lines
    run = f"Not run for this trial. To run it for the winner: eegsweep audit {winner.plan.spec.name}"
    return [run, *(line for line, check in zip(lines, winner.checks, strict=True) if check.flagged)]


def _input(about: Description) -> list[str]:
    conditioning = about.members[0].pipeline.conditioning
    lowest, highest = about.amplitude_uv
    windowings = [member.pipeline.windowing for member in about.members]
    channels = f"Channels: {', '.join(about.channels)}"
    if all(member.pipeline.conditioning.interpolate for member in about.members):
        channels += f". Bad, flat and missing electrodes are interpolated, up to {MOST_SHARE:.0%} of them"
    return [
        "Any EEG channels, each graded alone" if about.grades_channels else channels,
        f"Microvolts; amplitudes in training ran from {lowest:.3g} to {highest:.3g}",
        f"Any rate that holds the features' frequencies; it is resampled to {conditioning.sfreq:g} Hz",
        f"At least {max(one.clip_seconds or one.window_seconds for one in windowings):g} s without a gap",
    ]


def _settings(trials: list[Trial]) -> list[str]:
    lines = []
    for trial in trials:
        settings = [
            markdown_code(f"{name}={text(value)}") for name, value in trial.config.flat().items() if value is not None
        ]
        lines.append(f"Trial {trial.number}: {', '.join(settings)}")
    return lines
