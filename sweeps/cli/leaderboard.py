"""A sweep's results on a terminal."""

from typing import Any

from sweeps.analysis.results import Results
from sweeps.cli.terminal import console, table
from sweeps.reporting.report.words import count

_METHODS = {
    "bootstrap": "corrected for picking the best",
    "holdout": "on the holdout",
    "nested": "by nested cross-validation",
}


def value_text(value: Any) -> str:
    if isinstance(value, list):
        return " ".join(map(value_text, value))
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def _short(name: str) -> str:
    """Both the model and the features have a `kind`."""
    section, _, setting = name.partition(".")
    return section if setting == "kind" else setting


def _number(value: float | None, form: str = ".3f") -> str:
    return "-" if value is None else f"{value:{form}}"


def print_results(results: Results, top: int = 10) -> None:
    out = console()
    order = {"complete": 0, "pruned": 1, "failed": 2}
    trials = sorted(results.trials, key=lambda t: (order[t.state], t.number != results.best, -(t.score or 0), t.number))
    usual = ["event_sensitivity", "false_alarms_per_hour"] if results.patients else ["accuracy", "auroc"]
    others = [name for name in usual if name != results.metric]
    names = list(dict.fromkeys(name for trial in trials[:top] for name in trial.params))
    columns = names if len(names) <= 5 else []
    board = table("trial", "", results.metric, *others, *(columns or ["settings"] * bool(names)))
    for trial in trials[:top]:
        state = {
            "complete": "=" * trial.tied_with_best,
            "pruned": f"pruned at fold {trial.folds_done}",
            "failed": "failed",
        }
        settings = [value_text(trial.params.get(name, "")) for name in columns] or [
            ", ".join(f"{_short(name)}={value_text(value)}" for name, value in trial.params.items())
        ] * bool(names)
        scores = [_number(trial.metrics.get(name)) for name in (results.metric, *others)]
        board.add_row(
            str(trial.number), "best" if trial.number == results.best else state[trial.state], *scores, *settings
        )
    leak = f" LEAKS SUBJECTS ({results.split} split)." if results.leaks_subjects else ""
    out.print(f"{results.sweep}: {count(len(trials), 'trial')}, scored by {results.unit}.{leak}\n", style="bold")
    out.print(board)
    footnotes = ["= cannot be told from the best."] * any(
        t.tied_with_best and t.number != results.best for t in trials[:top]
    )
    footnotes += [f"{len(trials) - top} more with --top."] * (len(trials) > top)
    if footnotes:
        out.print(" ".join(footnotes), style="dim")
    if estimate := results.estimate:
        who = "Expect under this leaking split" if results.leaks_subjects else "Expect on new people"
        team = f", for the average of trials {', '.join(map(str, results.members))}" * (len(results.members) > 1)
        out.print(f"\n{who} ({_METHODS[estimate.method]}{team}):")
        for name in (results.metric, *others):
            out.print(f"  {name} {estimate.metrics[name].text()}", style="bold" if name == results.metric else None)
    if results.band_effects:
        out.print(f"\nWhat adding a band does to {results.metric}:")
        for band, effect in sorted(results.band_effects.items(), key=lambda item: -(item[1].value or 0)):
            out.print(f"  {band:<8} {effect.text('+.3f')}")
    if len(results.importance) > 1:
        shares = [f"{name} {share:.0%}" for name, share in list(results.importance.items())[:5]]
        out.print(f"\nSettings that mattered most: {', '.join(shares)}")
    if results.patients:
        patients = table("patient", "events", "found", "sensitivity", "false alarms/h", "event F1", "delay, s")
        for name, of in results.patients.items():
            rates = (of["event_sensitivity"], of["false_alarms_per_hour"], of["event_f1"])
            counts = (_number(of["events"], "g"), _number(of["found"], "g"))
            patients.add_row(
                name, *counts, *(_number(rate, ".2f") for rate in rates), _number(of["delay_seconds"], ".0f")
            )
        out.print("", patients)
    failures = [f"Trial {trial.number} failed: {trial.error}" for trial in trials if trial.error]
    if remarks := [*failures[:3], *results.notes]:
        out.print("", *remarks, sep="\n", soft_wrap=True)
