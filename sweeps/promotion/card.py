"""The model card: what a version was trained on, how well it should do, and where it should not be trusted."""

import re
from collections.abc import Sequence

from datamodules.preparation.interpolation import MOST_SHARE
from sweeps.analysis.probabilities import probabilities_of
from sweeps.analysis.winner import Winner
from sweeps.escaping import markdown, markdown_code
from sweeps.inference.bundle import Bundle, Description
from sweeps.ledger.ledger import Trial
from sweeps.ledger.plan import Plan
from sweeps.scoring.metrics import in_words
from sweeps.tracking.settings import text
from sweeps.words import count, listed, upper_first


def model_card(name: str, winner: Winner, notes: Sequence[str], bundle: Bundle) -> str:
    """The card as Markdown, which MLflow shows as the version's description."""
    sections = {
        "Model": _model(winner, bundle.description),
        "Data": _data(winner.plan),
        "Estimate": _estimate(winner),
        "Probabilities": _probabilities(winner),
        "Expected input": _input(bundle.description),
        "Limits": [
            "This model is a research tool, not a medical device.",
            "The estimate holds only for subjects, devices and sites like those in the training data.",
            *notes,
            *(f"Promoted by force, although {reason}." for reason in winner.objections),
        ],
        "Audit": _audit(winner),
    }
    sections = {title: list(map(markdown, lines)) for title, lines in sections.items() if lines}
    # The audit and the settings come last, because MLflow shortens a long description. The model's file is complete.
    sections["Settings"] = _settings(winner.members)
    body = "\n\n".join(f"## {title}\n" + "\n".join(f"- {line}" for line in lines) for title, lines in sections.items())
    return f"# {markdown(name)}\n\n{body}\n"


def with_audit(card: str, winner: Winner, whole: str = "") -> str:
    """Put the winner's current audit into a stored card. If the card was cut in that section, `whole` has the rest."""
    before, heading, after = card.partition("## Audit\n")
    if not heading:
        return card
    rest = after.partition("\n## ")[2] or whole.partition(heading)[2].partition("\n## ")[2]
    before = re.sub(r"^- Flagged: .*See the audit below\.\n", "", before, flags=re.MULTILINE)
    before = before.replace("\n- Method: ", f"\n{_bullets(_flagged(winner))}- Method: ", 1)
    return f"{before}{heading}{_bullets(_audit(winner))}" + (f"\n## {rest}" if rest else "")


def _bullets(lines: Sequence[str]) -> str:
    return "".join(f"- {markdown(line)}\n" for line in lines)


def _flagged(winner: Winner) -> list[str]:
    return [f"Flagged: {listed(check.name for check in winner.flags)}. See the audit below."] if winner.flags else []


def _distinguished(lines: list[str], trials: Sequence[Trial]) -> list[str]:
    """If the lines of two members would be identical, add the settings in which the members differ."""
    texts, settings = [line.partition(": ")[2] for line in lines], [trial.config.flat() for trial in trials]
    found = []
    for line, own_text, own in zip(lines, texts, settings, strict=True):
        alike = [other for other_text, other in zip(texts, settings, strict=True) if other_text == own_text]
        names = dict.fromkeys(name for other in alike for name in other)
        differing = [name for name in names if any(other.get(name) != own.get(name) for other in alike)]
        found.append(line + "".join(f"; {name} {text(own.get(name))}" for name in differing))
    return found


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
    lines = _distinguished(lines, winner.members)
    if len(winner.members) > 1:
        lines.append(f"The model is an ensemble, which averages the {winner.task.outputs_in_words} of these members.")
    if (threshold := about.stated_threshold()) is not None:
        lines.append(f"Decision threshold: {threshold:.3f}")
    if about.margin is not None:
        lines.append(f"90% prediction interval: the value ± {about.margin:.3g}, from out-of-fold residuals")
    return lines


def _data(plan: Plan) -> list[str]:
    cohort = plan.cohort
    hours = sum(checked.seconds for checked in cohort.recordings) / 3600
    sizes = f"{len(cohort.subjects)} subjects, {len(cohort.recordings)} recordings, {hours:.1f} hours"
    labels = f"Subjects: {plan.task.labels_in_words()}"
    return [f"Training data ({plan.data.dataset}): {sizes}", labels, f"Fingerprint: {cohort.fingerprint()}"]


def _estimate(winner: Winner) -> list[str]:
    plan, estimate = winner.plan, winner.estimate
    lines = [f"Expected {plan.metric.in_words} by {plan.unit}: {estimate.text()}"]
    others = [name for name in plan.task.summary if name != plan.metric.name and name in estimate.metrics]
    lines += [f"{upper_first(in_words(name))}: {estimate.metrics[name].text()}" for name in others]
    lines += _flagged(winner)
    lines.append(f"Method: estimated {winner.method.in_words()}, over {count(len(winner.ledger.ended()), 'trial')}")
    if winner.score is not None:
        lines.append(f"{upper_first(str(winner))} scored {winner.score:.3f} out of fold, before the correction.")
    return lines


def _probabilities(winner: Winner) -> list[str]:
    if (found := probabilities_of(winner)) is None:
        return []
    how = f"by {found.unit}, cross-fitted" if found.calibrated else f"by {found.unit}"
    figures = found.calibrated or found.as_trained
    lines = [f"{upper_first(in_words(name))} {how}: {figure.text()}" for name, figure in figures.items()]
    return [found.assumption, *lines]


def _audit(winner: Winner) -> list[str]:
    """Flagged checks come first, so that they remain if MLflow's description is shortened."""
    checks, lines = sorted(winner.checks, key=lambda check: not check.flagged), []
    for check in checks:
        detail = upper_first(check.detail.removeprefix("Not checked: "))
        lines.append(f"{check.name}: {check.state.replace('flagged', 'FLAGGED')}. {detail}")
    if winner.audit:
        return lines
    run = f"Not run for this model. To audit the sweep's winner, run: eegsweep audit {winner.plan.spec.name}"
    return [run, *(line for line, check in zip(lines, checks, strict=True) if check.flagged)]


def _input(about: Description) -> list[str]:
    conditioning = about.members[0].pipeline.conditioning
    lowest, highest = about.amplitude_uv
    windowings = [member.pipeline.windowing for member in about.members]
    channels = f"Channels: {', '.join(about.channels)}"
    if all(member.pipeline.conditioning.interpolate for member in about.members):
        channels += f". Bad, flat and missing electrodes are interpolated, up to {MOST_SHARE:.0%} of them"
    return [
        "Channels: any EEG channels, each of which is graded separately" if about.grades_channels else channels,
        f"Unit: microvolts. The amplitudes of the training recordings ranged from {lowest:.3g} to {highest:.3g} µV.",
        f"Sampling rate: over twice the features' highest frequency. It is resampled to {conditioning.sfreq:g} Hz.",
        f"Length: at least {max(one.clip_seconds or one.window_seconds for one in windowings):g} s without a gap",
    ]


def _settings(trials: list[Trial]) -> list[str]:
    lines = []
    for trial in trials:
        settings = [
            markdown_code(f"{name}={text(value)}") for name, value in trial.config.flat().items() if value is not None
        ]
        lines.append(f"Trial {trial.number}: {', '.join(settings)}")
    return lines
