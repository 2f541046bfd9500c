"""Commands that say what a sweep found, and whether to believe it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweeps.cli.terminal import (
    AddressOption,
    JsonOption,
    SweepArgument,
    WorkspaceOption,
    command,
    console,
    print_json,
    table,
)

if TYPE_CHECKING:
    from sweeps.explaining.explanation import Explanation

_Side = Annotated[str, typer.Argument(help="A sweep, or MODEL, MODEL@alias or MODEL/version.")]
_COMPARED_BY = {
    "bootstrap": "out-of-fold predictions, corrected for picking the best trial.",
    "holdout": "predictions for its holdout.",
    "nested": "predictions from its nested folds.",
    "uncorrected": "registered without the trials that it beat, so its score may be too high. Compare its sweep.",
}


def results(
    sweep: SweepArgument,
    top: Annotated[int, typer.Option(min=1, help="How many trials to show.")] = 20,
    csv: Annotated[bool, typer.Option("--csv", help="Print every trial as CSV.")] = False,
    predictions: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the winner's out-of-fold prediction for each unit, as CSV."),
    ] = None,
    workspace: WorkspaceOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show the leaderboard, and what to expect of the winner on new people."""
    with command():
        import sweeps
        from sweeps.cli.leaderboard import print_results, write_predictions
        from sweeps.reporting.export import results_csv

        found = sweeps.results(sweep, workspace=workspace)
        if predictions:
            write_predictions(found, predictions)
        if as_json:
            print_json(found)
        elif csv:
            print(results_csv(found), end="")
        else:
            print_results(found, top)


def audit(
    sweep: SweepArgument,
    permutations: Annotated[int, typer.Option(min=1, help="How many times the labels are shuffled.")] = 3,
    address: AddressOption = None,
    workspace: WorkspaceOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run controls for the winner: shuffled labels, leakage, mains hum, batches, copies and confounds."""
    with command("Interrupted. The same command resumes."):
        from infra.workspace import Workspace
        from sweeps.auditing.auditor import audit_sweep

        found = audit_sweep(Workspace.find(workspace), sweep, address, permutations)
        if as_json:
            print_json(found)
            return
        rows = table("check", "", "what it means")
        for check in found.checks:
            rows.add_row(check.name, check.state.replace("flagged", "FLAGGED"), check.detail)
        flagged = [check.name for check in found.checks if check.flagged]
        trials = ", ".join(map(str, found.members))
        console().print(f"{sweep}, trial {trials}: {', '.join(flagged) or 'nothing'} flagged.\n", rows)


def compare(
    a: _Side,
    b: _Side,
    metric: Annotated[str | None, typer.Option(help="Default: the one that A was searched on.")] = None,
    workspace: WorkspaceOption = None,
    as_json: JsonOption = False,
) -> None:
    """Test two sweeps or models against each other, on the subjects that they share."""
    with command():
        from infra.workspace import Workspace
        from sweeps.analysis import comparison

        test = comparison.compare(Workspace.find(workspace), a, b, metric)
        if as_json:
            print_json(test)
            return
        print(f"{test.metric} on {test.subjects} shared subjects: {a} {test.score_a:.3f}, {b} {test.score_b:.3f}")
        print(f"Corrected for selection bias: {a} {test.expected_a:.3f}, {b} {test.expected_b:.3f}")
        print(f"Difference: {test.difference.text('+.3f')}, p = {test.p_value:.3f}")
        print(f"{test.better} is better." if test.better else "They do not differ significantly.")
        for name, method in {a: test.method_a, b: test.method_b}.items():
            print(f"{name}: {_COMPARED_BY[method]}")
        if test.leaks_subjects:
            print("A split here leaks subjects, so this says nothing about new people.")


def report(
    sweep: SweepArgument,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the page here as well as in the workspace.")
    ] = None,
    export: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Copy the figures, as SVG, and the tables, as CSV, here.")
    ] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Write one HTML page on a sweep, which opens offline, and log it to MLflow."""
    with command():
        from infra.workspace import Workspace
        from sweeps.reporting.report.publishing import publish

        print(publish(Workspace.find(workspace), sweep, output, export))


def explain(
    sweep: SweepArgument,
    output: Annotated[Path | None, typer.Option(help="Where to write the figure: a .svg, .png or .pdf file.")] = None,
    workspace: WorkspaceOption = None,
    as_json: JsonOption = False,
) -> None:
    """Share the winner's score on unseen people among the bands, the electrodes and any clinical markers."""
    with command():
        from infra.workspace import Workspace
        from sweeps.explaining.explanation import explain_sweep
        from sweeps.scoring.metrics import in_words

        found = explain_sweep(Workspace.find(workspace), sweep, output)
        if as_json:
            print_json(found)
            return
        metric = in_words(found.metric)
        print(f"On short excerpts of unseen people, the {metric} of the winner of {sweep} is {found.score:.3f}.")
        for kind, title in (("bands", "band"), ("channels", "electrode")):
            rows = table(title, f"contribution to the {metric} (Shapley value)", "")
            for name, drop in found.intervals[kind].items():
                rows.add_row(name, drop.text("+.3f"), "stands out" if name in found.stand_out[kind] else "")
            console().print("", rows)
            if not found.stand_out[kind]:
                print(f"No {title} stands out from chance.")
        if found.markers:
            _print_markers(found, metric)
        print(f"\n{found.caution}\nThe figure is in {found.figure}.")


def _print_markers(found: "Explanation", metric: str) -> None:
    member = "in" if found.markers_trial in found.members else "not in"
    print(
        f"\nTrial {found.markers_trial}, the best on markers, is {member} the winner. "
        f"Its own {metric} is {found.markers_score:.3f}."
    )
    groups = next(iter(found.directions.values())).medians
    rows = table("marker", f"share of its {metric}", "higher points to", *(f"median, {one}" for one in groups), "")
    for name, share in found.intervals["markers"].items():
        direction, stands_out = found.directions[name], "stands out" if name in found.stand_out["markers"] else ""
        medians = (f"{value:.3g}" for value in direction.medians.values())
        rows.add_row(name, share.text("+.3f"), direction.towards or "", *medians, stands_out)
    console().print("", rows)
    if not found.stand_out["markers"]:
        print("No marker stands out from chance, so the directions may be noise.")
