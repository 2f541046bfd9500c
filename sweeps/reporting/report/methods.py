"""A paragraph for a paper, which says what the plan did and claims no more."""

from collections import Counter
from collections.abc import Iterator

from datamodules.cohort.folds import TEST
from datamodules.features.bands import FilteredBandFeature
from datamodules.filters import ORDER
from sweeps.analysis.estimates import BY_RECORDING, INFLATION, Estimate
from sweeps.analysis.results import Results
from sweeps.ledger.ledger import Ledger
from sweeps.ledger.plan import Plan
from sweeps.reporting.report import design
from sweeps.reporting.report.verdict import Audit
from sweeps.reporting.report.words import count, listed, metric
from sweeps.scoring.estimate import DRAWS
from sweeps.scoring.events import OF_A_DETECTOR
from sweeps.scoring.scorer import SPARE_ALARM_SHARE
from sweeps.spec.config import Config

_SAMPLERS = {
    "tpe": "a tree-structured Parzen estimator",
    "grid": "grid search",
    "random": "random search",
    "forward": "forward selection",
    "contrasts": "changing one setting at a time",
}
_CITED_VERSIONS = {"torch": "PyTorch", "optuna": "Optuna", "ray": "Ray", "mne": "MNE-Python"}


def methods(ledger: Ledger, results: Results, audit: Audit | None) -> str | None:
    if results.best is None or results.estimate is None:
        return None
    plan, config = ledger.plan, ledger.trials[results.best].config
    versions = [f"{name} {plan.versions[key]}" for key, name in _CITED_VERSIONS.items() if key in plan.versions]
    software = " ".join(filter(None, ["eegsweep", plan.versions.get("eegsweep")]))
    return " ".join(
        [
            *_data(plan, config),
            *_exclusions(plan, results),
            *_search(plan, results),
            *_validation(plan),
            *_selected(ledger),
            _estimate(plan, results.estimate),
            *_controls(audit),
            f"The analysis used {software}{f' ({listed(versions)})' * bool(versions)} with seed {plan.spec.seed}.",
        ]
    )


def _data(plan: Plan, config: Config) -> Iterator[str]:
    cohort, data = plan.cohort, config.data_over(plan.data)
    having = Counter(label for labels in cohort.subject_labels.values() for label in labels)
    if cohort.one_label_each:
        labels = f" ({', '.join(f'{having[name]} {name}' for name in cohort.classes)})"
    else:
        labels = f", labelled {listed(name for name in cohort.labels if having[name])}"
    recordings = count(len(cohort.recordings), f"{'simulated' if data.dataset == 'simulated' else 'EEG'} recording")
    yield (
        f"We analysed {recordings} from {count(len(cohort.subjects), 'subject')}{labels}, "
        f"using {count(len(cohort.channels), 'channel')} ({', '.join(cohort.channels)}) at {cohort.sfreq:g} Hz."
    )
    if data.allow_missing_channels:
        yield "Channels that a recording lacked were left empty."
    if (people := len(set(plan.person))) < len(cohort.subjects):
        yield f"Subjects who shared a signal were treated as one, which left {people}."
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
    if data.reject_uv:
        yield f"Windows beyond {data.reject_uv:g} µV peak to peak were rejected."
    if data.screener:
        yield f"A window was dropped where the screener {data.screener} rejected over {data.screener_share:.0%} of it."


def _exclusions(plan: Plan, results: Results) -> Iterator[str]:
    if omitted := [label for label, name in plan.data.labels.items() if name is None]:
        yield f"Data labelled {listed(omitted)} was excluded."
    if plan.cohort.left_out:
        yield f"Recordings were excluded for {count(len(plan.cohort.left_out), 'fault')} found on reading them."
    windows = sum(counts["windows"] for counts in results.dropped.values())
    dropped = sum(counts["amplitude"] + counts["screener"] for counts in results.dropped.values())
    yield f"{dropped:,} of {count(windows, 'window')} were rejected." if dropped else "No window was rejected."


def _search(plan: Plan, results: Results) -> Iterator[str]:
    trials, states = results.trials, Counter(trial.state for trial in results.trials)
    if len(trials) == 1:
        yield "One configuration was evaluated."
        return
    how = f"by {_SAMPLERS[plan.spec.search.sampler]}, maximising {metric(plan.metric)}"
    yield f"We compared {count(len(trials), 'configuration')} {how}."
    if searched := list(dict.fromkeys(design.ranges(plan.spec.sections()))):
        yield f"The search covered: {'; '.join(searched)}."
    ended = {"stopped early for lagging": states["pruned"], "failed": states["failed"]}
    if any(ended.values()):
        yield f"Of the configurations, {listed(f'{amount} {how}' for how, amount in ended.items() if amount)}."


def _validation(plan: Plan) -> Iterator[str]:
    validation, decision = plan.spec.validation, plan.spec.decision
    folds = f"{validation.folds}-fold cross-validation"
    scheme = {
        "subject": f"stratified {folds} grouped by subject",
        "leave_one_out": "leave-one-subject-out cross-validation",
        "site": f"leave-one-site-out cross-validation over {plan.splitter.folds_per_repeat()} sites",
        "clip": f"{folds} over clips",
        "window": f"{folds} over windows",
        "within_subject": f"{folds} over the windows within each subject",
    }[validation.split]
    scheme += f", repeated {validation.repeats} times" * (validation.repeats > 1)
    if plan.leaks:
        yield (
            f"Scores came from {scheme}. This split leaks subjects: the same people were in training and test data, "
            "so the scores do not estimate performance on new people."
        )
    else:
        yield f"Scores came from {scheme}, so that no person was in both training and test data."
    if plan.unit == "window":
        yield "Out-of-fold predictions were pooled and scored by window."
    else:
        vote = "the mean of its windows' probabilities" if decision.vote == "mean" else "its windows' majority vote"
        yield f"Each {plan.unit}'s out-of-fold prediction was {vote}."
    if plan.fits_threshold:
        yield (
            f"In each fold, the decision threshold was set on {validation.inner_fraction:.0%} of the training "
            f"{'data' if plan.leaks else 'subjects'}, kept apart, to maximise {_merit(plan)}."
        )
    elif decision.threshold is not None:
        yield f"The decision threshold was fixed at {decision.threshold}."
    if plan.by_event:
        yield f"Events were scored by {'the SzCORE rules' if decision.event_rules == 'szcore' else 'any overlap'}."
    elif plan.cohort.task == "events" and not plan.cohort.continuous:
        yield "The data was clips, so false alarms could not be measured."


def _merit(plan: Plan) -> str:
    decision = plan.spec.decision
    if plan.by_event:
        budget = decision.false_alarms_per_hour
        merit = "event F1" if budget is None else f"event sensitivity within {budget:g} false alarms an hour"
        return f"{merit}, with the alarm sounding for at most {SPARE_ALARM_SHARE:.0%} of the time more than the events"
    if plan.cohort.task == "screen":
        return f"the share of good epochs accepted less {decision.k:g} times the share of artifacts accepted"
    return "the sum of sensitivity and specificity"


def _selected(ledger: Ledger) -> Iterator[str]:
    winners = ledger.winners()
    if len(winners) > 1:
        yield f"The final predictor averaged the probabilities of the best {len(winners)} configurations."
    for place, trial in enumerate(winners, 1):
        which = "The best configuration" if place == 1 else f"Configuration {place}"
        config = trial.config
        yield f"{which} was {design.predictor(config)}{design.own_data(config, winners[0].config, ledger.plan.data)}."
        yield f"{design.model_settings(config)} {design.training(config)}".strip()
    if ledger.plan.spec.decision.calibrate:
        yield "The final model's probabilities were calibrated on out-of-fold predictions by Platt scaling."


def _estimate(plan: Plan, estimate: Estimate) -> str:
    if estimate.method == "holdout":
        locked = "data" if plan.leaks else count(len(plan.splitter.subjects("holdout", TEST)), "subject")
        how = f"On {locked} held out from the whole search"
    elif estimate.method == "nested":
        how = f"In nested cross-validation with {plan.spec.validation.nested} outer folds"
    else:
        how = f"By bootstrap bias-corrected cross-validation (after Tsamardinos et al., 2018; {DRAWS:,} draws)"
    leak = ", under that leaking split" if plan.leaks else ""
    text = f"{how}, the {metric(plan.metric)} was {estimate.text()}{leak}."
    if plan.also_by_recording:
        text += f" For single recordings it was {estimate.metrics[BY_RECORDING + plan.metric].text()}."
    others = OF_A_DETECTOR if plan.by_event else ("sensitivity", "specificity")
    opening = "Averaged over the classes, it" if plan.cohort.positive is None else "It"
    text += f" {opening} had {listed(f'{metric(name)} {estimate.metrics[name].text()}' for name in others)}."
    text += f" Intervals came from a jackknife over {'sites' if plan.by_site else 'subjects'}"
    if estimate.method == "holdout":
        return f"{text}."
    return f"{text}, with its variance multiplied by {INFLATION[estimate.method]:g} for the dependence between folds."


def _controls(audit: Audit | None) -> Iterator[str]:
    if audit and not audit.stale:
        flagged = listed(check.name for check in audit.flagged) or "nothing"
        checked = ", ".join(check.name for check in audit.checks if check.checked)
        yield f"Control analyses ({checked}) flagged {flagged}."
