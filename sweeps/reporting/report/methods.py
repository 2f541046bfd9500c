"""The methods paragraph for a paper. It describes what the sweep did, and claims nothing else."""

from collections import Counter
from collections.abc import Iterator

from datamodules.features.bands import FilteredBandFeature
from datamodules.filters import ORDER
from sweeps.analysis.results import Results
from sweeps.analysis.winner import Winner
from sweeps.ledger.fits import Fit
from sweeps.ledger.plan import Plan
from sweeps.reporting.report import design
from sweeps.scoring.metrics import BY_RECORDING, in_words
from sweeps.spec.config import Config
from sweeps.words import count, listed, upper_first

_CITED_VERSIONS = {"torch": "PyTorch", "optuna": "Optuna", "ray": "Ray", "mne": "MNE-Python"}


def methods(winner: Winner, results: Results) -> str:
    plan, config = winner.plan, winner.best.config
    versions = [f"{name} {plan.versions[key]}" for key, name in _CITED_VERSIONS.items() if key in plan.versions]
    software = " ".join(filter(None, ["eegsweep", plan.versions.get("eegsweep")]))
    return " ".join(
        [
            *_data(plan, config),
            *_exclusions(plan, results),
            *_search(plan, results),
            *_validation(plan),
            *_selected(winner),
            _estimate(winner),
            *_controls(winner),
            f"The analysis used {software}{f' ({listed(versions)})' * bool(versions)} with seed {plan.spec.seed}.",
        ]
    )


def _data(plan: Plan, config: Config) -> Iterator[str]:
    cohort, data = plan.cohort, config.data_over(plan.data)
    channels = plan.pipeline(config).conditioning.channels
    recordings = count(len(cohort.recordings), f"{'simulated' if data.dataset == 'simulated' else 'EEG'} recording")
    yield (
        f"We analysed {recordings} from {count(len(cohort.subjects), 'subject')} ({plan.task.labels_in_words()}), "
        f"using {count(len(channels), 'channel')} ({', '.join(channels)}) at {cohort.sfreq:g} Hz."
    )
    if data.steps:
        own = listed(design.step_in_words(step.model_dump()) for step in data.steps)
        yield f"Each recording was first processed on its own, without its label, by {own}."
    if data.interpolate:
        rebuilt = sum(bool(checked.interpolated) for checked in cohort.recordings)
        where = f", in {count(rebuilt, 'recording')}" if rebuilt else ""
        yield f"Bad, flat and missing electrodes were interpolated by spherical splines{where}."
    if data.allow_missing_channels:
        yield "Channels that a recording lacked were left empty."
    if (people := len(set(plan.person))) < len(cohort.subjects):
        yield f"Subjects who shared a signal were treated as one subject, which left {people}."
    steps = ["re-referenced to the average"] * (data.reference == "average")
    steps += [f"notch-filtered at {listed(f'{hz:g}' for hz in data.notch_hz)} Hz"] * bool(data.notch_hz)
    if data.passband_hz:
        steps.append(f"filtered to {data.passband_hz[0]:g}\N{EN DASH}{data.passband_hz[1]:g} Hz")
    if data.clip_seconds:
        steps.append(f"divided into {data.clip_seconds:g} s clips")
    overlap = f"{config.data['overlap']:.0%}" if config.data["overlap"] else "no"
    steps.append(f"cut into {config.data['window_seconds']:g} s windows with {overlap} overlap")
    yield f"Signals were {listed(steps)}."
    if data.notch_hz or data.passband_hz or isinstance(config.feature(), FilteredBandFeature):
        yield f"Filters were zero-phase Butterworth filters of order {ORDER}, run forwards and backwards."
    if data.reject_uv == "auto":
        yield "A window was rejected if any channel had over four times its median power in that recording."
    elif data.reject_uv:
        yield f"Windows with a peak-to-peak amplitude of {data.reject_uv:g} µV or more were rejected."
    if data.screener:
        yield f"A window was dropped if the screener {data.screener} rejected over {data.screener_share:.0%} of it."


def _exclusions(plan: Plan, results: Results) -> Iterator[str]:
    if omitted := [label for label, name in plan.data.labels.items() if name is None]:
        yield f"Data labelled {listed(omitted)} was excluded."
    if plan.cohort.left_out:
        yield f"Recordings were excluded for {count(len(plan.cohort.left_out), 'fault')} found on reading them."
    windows = sum(counts["windows"] for counts in results.dropped.values())
    dropped = sum(counts["amplitude"] + counts["screener"] for counts in results.dropped.values())
    whose = " for the best member of the ensemble that rejected any" if len(results.members) > 1 else ""
    yield f"{dropped:,} of {count(windows, 'window')} were rejected{whose}." if dropped else "No window was rejected."


def _search(plan: Plan, results: Results) -> Iterator[str]:
    trials, states = results.trials, Counter(trial.state for trial in results.trials)
    if len(trials) == 1:
        yield "One configuration was evaluated."
        return
    aim = "minimising" if plan.metric.lower_is_better else "maximising"
    how = f"by {plan.spec.search.strategy.in_words}, {aim} {plan.metric.in_words}"
    yield f"We compared {count(len(trials), 'configuration')} {how}."
    yield from design.search_space(plan.spec.sections(), plan.cohort.outputs)
    ended = {"were pruned because of low early scores": states["pruned"], "failed": states["failed"]}
    if any(ended.values()):
        yield f"Of the configurations, {listed(f'{amount} {how}' for how, amount in ended.items() if amount)}."


def _validation(plan: Plan) -> Iterator[str]:
    validation, decision = plan.spec.validation, plan.spec.decision
    folds = f"{validation.folds}-fold cross-validation"
    scheme = {
        "subject": f"stratified {folds} grouped by subject",
        "order": f"{folds} in which each fold tested a block of consecutive subjects of each stratum, ordered by "
        f"{plan.cohort.order.source}",
        "leave_one_out": "leave-one-subject-out cross-validation",
        "site": f"leave-one-site-out cross-validation over {plan.splitter.folds_per_repeat()} sites",
        "clip": f"{folds} over clips",
        "window": f"{folds} over windows",
        "within_subject": f"{folds} over the windows within each subject",
    }[validation.split]
    scheme += f", repeated {validation.repeats} times" * (validation.repeats > 1)
    if plan.leaks:
        yield (
            f"Scores came from {scheme}. This split leaks subjects: the same subjects were in training and test data, "
            "so the scores do not estimate performance on new subjects."
        )
    else:
        yield f"Scores came from {scheme}, so that no subject was in both training and test data."
    if plan.unit == "window":
        yield "Out-of-fold predictions were pooled and scored by window."
    else:
        vote = "its windows' majority vote"
        if decision.vote == "mean":
            vote = f"the mean of its windows' {plan.task.outputs_in_words}"
        yield f"Each {plan.unit}'s out-of-fold prediction was {vote}."
    yield from plan.task.decision_in_words(validation.inner_fraction)


def _selected(winner: Winner) -> Iterator[str]:
    plan, members = winner.plan, winner.members
    if len(members) > 1:
        by = plan.spec.search.ensemble_by
        which = f"best {len(members)} configurations" + (
            f", taking one for each kind of {by.partition('.')[0]}" if by else ""
        )
        yield f"The final model averaged the {plan.task.outputs_in_words} of the {which}."
    for place, trial in enumerate(members, 1):
        which = "The best configuration" if place == 1 else f"Member {place} of the ensemble"
        config = trial.config
        predictor = design.predictor(config, plan.cohort.outputs)
        yield f"{which} was {predictor}{design.own_data(config, winner.best.config, plan.data)}."
        own_hooks = winner.ledger.info(trial.key, Fit(winner.ledger.folds(trial.key)[0])).own_hooks
        training = "" if trial.is_users_estimator else design.training(config, plan.cohort.outputs, own_hooks)
        yield f"{design.model_settings(config)} {training}".strip()
    if plan.spec.decision.calibrate:
        yield "The final model's probabilities were calibrated on out-of-fold predictions by Platt scaling."


def _estimate(winner: Winner) -> str:
    plan, method, estimate = winner.plan, winner.method, winner.estimate
    leak = ", under that leaking split" if plan.leaks else ""
    text = f"{upper_first(method.in_words())}, the {plan.metric.in_words} was {estimate.text()}{leak}."
    if plan.also_by_recording:
        text += f" For single recordings it was {estimate.metrics[BY_RECORDING + plan.metric.name].text()}."
    others = [name for name in plan.task.summary if name != plan.metric.name]
    opening = "Averaged over the classes, the" if len(plan.cohort.classes) > 2 and not plan.cohort.positive else "The"
    text += f" {opening} model had {listed(f'{in_words(name)} {estimate.metrics[name].text()}' for name in others)}."
    text += f" Intervals came from a jackknife over {'sites' if plan.by_site else 'subjects'}"
    if method.inflation == 1:
        return f"{text}."
    return f"{text}, with its variance multiplied by {method.inflation:g} for the dependence between folds."


def _controls(winner: Winner) -> Iterator[str]:
    if audit := winner.audit:
        flagged = listed(check.name for check in audit.flagged) or "nothing"
        checked = ", ".join(check.name for check in audit.checks if check.checked)
        yield f"Control analyses ({checked}) flagged {flagged}."
