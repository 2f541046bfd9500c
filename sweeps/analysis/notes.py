"""The notes that accompany a sweep's results."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from datamodules.cohort.cohort import Cohort
from datamodules.cohort.folds import TEST
from datamodules.messages import some
from sweeps.analysis.estimates import Estimate
from sweeps.ledger.fits import Fit
from sweeps.ledger.ledger import Ledger, Trial
from sweeps.ledger.plan import Plan
from sweeps.scoring.metrics import BY_RECORDING
from sweeps.scoring.units import Units
from sweeps.words import count

_UNEQUAL_SHARES = 0.1


def about_the_plan(plan: Plan) -> Iterator[str]:
    if plan.data.dataset == "simulated":
        yield "The data is simulated. These scores say nothing about real EEG."
    if plan.leaks:
        yield (
            f"This sweep leaks subjects: the {plan.spec.validation.split} split puts data from the same subject in "
            "both the training set and the test set. Its scores do not show how a model performs on new subjects."
        )
    if plan.by_site:
        sites = len(set(plan.resampled))
        yield (
            f"Each site was the test set in turn. The intervals treat the {sites} sites, not the subjects, as the "
            "independent observations, so they are wide when there are few sites."
        )
    if plan.cohort.left_out:
        yield (
            f"data.skip_bad_files left recordings out because of {count(len(plan.cohort.left_out), 'fault')}. "
            "`eegsweep inspect` lists the faults."
        )
    if any(checked.interpolated for checked in plan.cohort.recordings):
        yield _about_interpolation(plan.cohort)


def _about_interpolation(cohort: Cohort) -> str:
    groups: dict[str, list[bool]] = defaultdict(list)
    for checked in cohort.recordings:
        groups[cohort.strata.get(checked.recording.label or "", "")].append(bool(checked.interpolated))
    counts = [f"{sum(own)} of {len(own)} {name}".rstrip() for name, own in sorted(groups.items())]
    electrodes = Counter(name for checked in cohort.recordings for name in checked.interpolated)
    which = some((f"{name} in {times}" for name, times in electrodes.most_common()), 10)
    return f"Electrodes were interpolated in {', '.join(counts)} recordings: {which}."


def about_lost_windows(plan: Plan, dropped: dict[str, dict[str, int]], leader: Units) -> Iterator[str]:
    for cause, by in (("amplitude", "Artifact rejection (data.reject_uv)"), ("screener", "The screener")):
        shares = {label: n[cause] / n["windows"] for label, n in dropped.items() if n["windows"]}
        if not any(shares.values()):
            continue
        each = [f"{dropped[one][cause]} of {dropped[one]['windows']} ({shares[one]:.0%})" for one in shares]
        each = [f"{text} labelled {label}" for text, label in zip(each, shares, strict=True)]
        note = f"{by} dropped these windows: {', '.join(each)}."
        if max(shares.values()) - min(shares.values()) > _UNEQUAL_SHARES:
            note += (
                " The proportion differs between the labels, so either artifacts are associated with the label or "
                "real brain activity is being rejected."
            )
        yield note
    if plan.has_holdout and plan.leaks:
        return
    accounted_for = {plan.cohort.subjects[at] for at in np.unique(leader.subject)}
    if plan.has_holdout:
        accounted_for.update(plan.splitter.subjects("holdout", TEST))
    if lost := [name for name in plan.cohort.subjects if name not in accounted_for]:
        fate = "their events count as missed" if plan.task.by_event else "they do not count in any score"
        yield f"These subjects have no window left, and {fate}: {', '.join(lost)}."


def about_dead_folds(ledger: Ledger, trial: Trial) -> Iterator[str]:
    """Yield a note if the trial made one constant prediction in any fold.

    A network whose units have all died keeps training without an error, so the only other sign is a low score.
    """
    dead = []
    for fit in map(Fit, ledger.folds(trial.key)):
        windows = ledger.predictions(trial.key, [fit])
        if windows["label"].nunique() > 1 and windows[ledger.plan.cohort.output_columns[-1]].nunique() == 1:
            dead.append(fit.name)
    if dead:
        yield (
            f"Trial {trial.number} learned nothing in {', '.join(dead)}: it made the same prediction for every "
            "window. For a neural network, lower train.lr or raise train.batch_size."
        )


def about_the_estimate(plan: Plan, estimate: Estimate, units: Units) -> Iterator[str]:
    if plan.also_by_recording:
        scored = "averages each subject's recordings" if plan.unit == "subject" else "scores windows"
        yield (
            f"This sweep {scored}, but `predict` makes one prediction for each recording. For a single recording, "
            f"expect {plan.metric} {estimate.metrics[BY_RECORDING + plan.metric.name].text()}. To search on that "
            "score, set validation.unit: recording."
        )
    if plan.by_site and not plan.metric.by_site:
        within = plan.task.within_sites
        expected = estimate.metrics[within.name].text()
        yield (
            f"The expected {within.in_words} is {expected}. This score leaves out what the model gains from "
            "differences between the sites."
        )
    yield from plan.task.notes(units, estimate.metrics)
    if estimate.caution:
        yield estimate.caution


def about_openings(plan: Plan, sweeps: list[str]) -> Iterator[str]:
    """Yield a note if the holdout was scored more than once. `sweeps` names the sweep that scored it each time."""
    if len(sweeps) < 2:
        return
    others = [name for name in dict.fromkeys(sweeps) if name != plan.spec.name]
    where = f", including on the same subjects in {', '.join(others)}" if others else ""
    yield (
        f"The holdout has been scored {len(sweeps)} times{where}. Each use makes it less of an independent test, "
        "because later choices can be tuned to its result."
    )
