"""Print a sweep's results on a terminal."""

import sys
from itertools import chain
from pathlib import Path
from typing import Any

from infra.files import write_atomic
from sweeps.analysis.estimates import METHODS, Estimate
from sweeps.analysis.results import Results, TrialResult
from sweeps.analysis.winner import members_in_words
from sweeps.cli.terminal import console, paragraph, table
from sweeps.errors import Refused
from sweeps.escaping import csv_text
from sweeps.scoring.metrics import BY_RECORDING, METRICS
from sweeps.scoring.selection import RESAMPLES
from sweeps.words import count

_MOST_SETTING_COLUMNS = 5
_PATIENT_COLUMNS = {
    "events": ("events", "g"),
    "found": ("found", "g"),
    "sensitivity": ("event_sensitivity", ".2f"),
    "false alarms/h": ("false_alarms_per_hour", ".2f"),
    "alarm share": ("alarm_share", ".1%"),
    "event F1": ("event_f1", ".2f"),
    "delay, s": ("delay_seconds", ".0f"),
}


def value_text(value: Any) -> str:
    if isinstance(value, list):
        return " ".join(map(value_text, value))
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def _short(name: str) -> str:
    """Return a setting's name without its section. A `kind` is named by its section, since two sections have one."""
    section, _, setting = name.partition(".")
    return section if setting == "kind" else setting


def _number(value: float | None, form: str = ".3f") -> str:
    return "-" if value is None else f"{value:{form}}"


def write_predictions(results: Results, file: Path) -> None:
    predictions = results.predictions()
    rows = zip(*(predictions[column].to_numpy() for column in predictions), strict=True)
    try:
        write_atomic(file.resolve(), csv_text(chain([predictions.columns], rows)))
    except OSError as error:
        raise Refused(f"--predictions: cannot write {file} ({error.strerror}). Name another file.") from error
    print(f"Wrote {count(len(predictions), 'prediction')}, by {results.unit}, to {file}.", file=sys.stderr)


def print_results(results: Results, top: int = 10) -> None:
    out, trials = console(), results.leaderboard()
    metrics = results.leading_metrics
    leak = f" LEAKS SUBJECTS ({results.split} split)." if results.leaks_subjects else ""
    out.print(f"{results.sweep}: {count(len(trials), 'trial')}, scored by {results.unit}.{leak}\n", style="bold")
    _print_board(results, trials[:top], metrics)
    if results.estimate:
        _print_estimate(results, results.estimate, metrics)
    _print_what_mattered(results)
    if results.sites:
        sites = table("site", "subjects", results.metric, "")
        for site in results.sites:
            score = site.metrics[results.metric].text() if site.metrics else "-"
            sites.add_row(site.group, str(site.subjects), score, "too small to judge" if site.too_small else "")
        out.print("", sites)
    if results.patients:
        patients = table("patient", *_PATIENT_COLUMNS)
        for name, scores in results.patients.items():
            patients.add_row(name, *(_number(scores[key], form) for key, form in _PATIENT_COLUMNS.values()))
        out.print("", patients)
    failures = [f"Trial {trial.number} failed: {trial.error}" for trial in trials if trial.error]
    caution = results.estimate.caution if results.estimate else None
    if remarks := [*failures[:3], *(note for note in results.notes if note != caution)]:
        out.print("\nNotes:")
    for remark in remarks:
        paragraph(remark, 2, hanging=2)


def _print_board(results: Results, shown: list[TrialResult], metrics: list[str]) -> None:
    names = list(dict.fromkeys(name for trial in shown for name in trial.params))
    in_columns = len(names) <= _MOST_SETTING_COLUMNS
    board = table("trial", "", *metrics, *(names if in_columns else ["settings"]))
    for trial in shown:
        if in_columns:
            settings = [value_text(trial.params.get(name, "")) for name in names]
        else:
            settings = [", ".join(f"{_short(name)}={value_text(value)}" for name, value in trial.params.items())]
        scores = [_number(trial.metrics.get(name)) for name in metrics]
        board.add_row(str(trial.number), _standing(results, trial), *scores, *settings)
    console().print(board)
    footnotes = ["These are cross-validated scores, not corrected for selection bias."]
    if any(_standing(results, trial) == "=" for trial in shown):
        footnotes.append("= marks a trial that is not significantly worse than the best.")
    if hidden := len(results.trials) - len(shown):
        footnotes.append(f"To see {count(hidden, 'more trial')}, use `eegsweep results` with --top.")
    paragraph(" ".join(footnotes), style="dim")


def _standing(results: Results, trial: TrialResult) -> str:
    if trial.number == results.best:
        return "best"
    if trial.state == "pruned":
        return f"pruned at fold {trial.folds_done}"
    if trial.state == "failed":
        return "failed"
    return "=" if trial.tied_with_best else ""


def _print_estimate(results: Results, estimate: Estimate, metrics: list[str]) -> None:
    out, how = console(), METHODS[estimate.method].in_brief
    who = "Estimate under this leaking split" if results.leaks_subjects else "Estimate for new subjects"
    if results.split == "site":
        who = "Estimate for a new site"
    if len(results.members) > 1:
        score = f"{results.metric} {_number(results.winner_score)}"
        out.print(
            f"\nThe winner is an ensemble: {members_in_words(results.members)}. Its uncorrected score is {score}."
        )
    out.print(f"\n{who} ({how}):")
    for name in metrics:
        out.print(f"  {name} {estimate.metrics[name].text()}", style="bold" if name == results.metric else None)
    if by_recording := estimate.metrics.get(BY_RECORDING + results.metric):
        out.print(f"  {results.metric} for one recording {by_recording.text()}")
    print()
    for text in (_about_the_value(results, estimate), _about_the_interval(results), estimate.caution):
        if text:
            paragraph(text, 2)
    for flag in results.flags:
        print()
        paragraph(flag.warning, 2, "yellow")


def _about_the_value(results: Results, estimate: Estimate) -> str:
    """Say what the estimate is, and why it differs from the winner's own score."""
    where = "at a new site" if results.split == "site" else "on new subjects from the same population"
    opening = f"The estimate is the score to expect {where}, so report it instead of a trial's score."
    if results.leaks_subjects:
        opening = (
            "This estimate does not apply to new subjects, because the model was trained on the subjects that scored "
            "it."
        )
    own = f"The winner's own {results.metric} of {_number(results.winner_score)}"
    if (trials := sum(trial.state != "failed" for trial in results.trials)) > 1:
        bias = (
            f"{own} is likely to be optimistic. The same data was used to select it from {trials} trials and to score "
            "it, so part of its lead is chance (selection bias)."
        )
        correction = (
            f" This bias was measured by repeating the selection in {RESAMPLES:,} bootstrap resamples of the "
            "subjects, and removed."
        )
    else:
        bias, correction = "Only one trial was scored, so there is no selection bias to correct.", ""
    if estimate.method != "bootstrap":
        correction = METHODS[estimate.method].why_unbiased
    elif results.objections and METRICS[results.metric].floor and (estimate.value or 0) > (results.winner_score or 0):
        correction += (
            " A result below chance is raised to chance level, which is what a model that has learned nothing scores "
            "on new subjects."
        )
    return f"{opening} {bias}{correction}"


def _about_the_interval(results: Results) -> str:
    units = "sites" if results.split == "site" else "subjects"
    limit = " It does not cover a change of site or equipment." * (results.split != "site")
    return (
        f"The 95% interval is the range of true scores that is consistent with this data. More {units} would narrow "
        f"it.{limit}"
    )


def _print_what_mattered(results: Results) -> None:
    out = console()
    for answer in results.answers:
        out.print(f"\n{answer.question}:")
        for name, effect in sorted(answer.effects.items(), key=lambda item: -(item[1].value or 0)):
            out.print(f"  {name:<8} {effect.text('+.3f')}")
        paragraph(answer.text, 2)
    if len(results.importance) > 1:
        shares = [f"{name} {share:.0%}" for name, share in list(results.importance.items())[:5]]
        print()
        paragraph(f"Settings that mattered most, by share of the variation in score: {', '.join(shares)}")
