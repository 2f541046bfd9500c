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
    paragraph,
    print_json,
    table,
)
from sweeps.words import listed

if TYPE_CHECKING:
    from sweeps.checks.check import Audit
    from sweeps.explaining.explanation import Explanation

_Side = Annotated[str, typer.Argument(help="A sweep, or a registered model as MODEL, MODEL@alias or MODEL/version.")]
_AUDIT_HEADINGS = {
    "not checked": "Not checked, because the data does not allow it:",
    "clear": "Clear (these checks found no problem, though a small cohort can hide one):",
    "flagged": "FLAGGED (these are reasons to doubt the estimate; report them with it):",
}
_COMPARED_BY = {
    "bootstrap": "scored on its out-of-fold predictions, and corrected for the selection of the best trial.",
    "holdout": "scored on its holdout, which needs no correction.",
    "nested": "scored on its outer folds, which need no correction.",
    "uncorrected": (
        "registered without the other trials of its sweep, so its score cannot be corrected and may be too high. "
        "Compare its sweep instead."
    ),
}


def results(
    sweep: SweepArgument,
    top: Annotated[int, typer.Option(min=1, help="The number of trials to show.")] = 20,
    csv: Annotated[bool, typer.Option("--csv", help="Print all trials as CSV.")] = False,
    predictions: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the winner's out-of-fold predictions to this CSV file."),
    ] = None,
    workspace: WorkspaceOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show a sweep's leaderboard, and the winner's expected score on new subjects."""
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
    permutations: Annotated[
        int, typer.Option(min=1, help="How many times the winner is trained again on shuffled labels.")
    ] = 3,
    address: AddressOption = None,
    workspace: WorkspaceOption = None,
    as_json: JsonOption = False,
) -> None:
    """Check whether the winner's score could come from something other than the condition.

    The checks cover shuffled labels, leakage, mains interference, recording batches, duplicates and confounds.
    """
    with command("Interrupted. Finished folds are kept. Run the same command again to resume."):
        import sweeps

        found = sweeps.audit(sweep, permutations=permutations, workspace=workspace, address=address)
        (print_json if as_json else _print_audit)(found)


def _print_audit(found: "Audit") -> None:
    """Print the flagged checks last, so that they and the summary stay on the screen."""
    from sweeps.analysis.winner import members_in_words

    for state, heading in _AUDIT_HEADINGS.items():
        style = "yellow" if state == "flagged" else None
        if checks := [check for check in found.checks if check.state == state]:
            paragraph(heading, style="bold")
            for check in checks:
                paragraph(f"{check.name}: {check.detail.removeprefix('Not checked: ')}", 2, style, hanging=2)
            print()
    flagged = listed(check.name for check in found.flagged) or "nothing"
    paragraph(f"The audit of {found.sweep} ({members_in_words(found.members)}) flagged {flagged}.", style="bold")
    if found.flagged:
        paragraph(
            "Each flag is a reason why the sweep's estimate may be too high, and each figure above allows for only one "
            "of them. Change the settings that the flags name, all in one new sweep. Some flags come from how the data "
            "was recorded, and no setting removes them. Report the new sweep's estimate with the flags that remain."
        )


def compare(
    a: _Side,
    b: _Side,
    metric: Annotated[
        str | None, typer.Option(help="The metric to compare. Default: the metric that ranked the trials of A.")
    ] = None,
    workspace: WorkspaceOption = None,
    as_json: JsonOption = False,
) -> None:
    """Test whether two sweeps or models differ significantly, on the subjects that they share."""
    with command():
        from infra.workspace import Workspace
        from sweeps.analysis import comparison

        test = comparison.compare(Workspace.find(workspace), a, b, metric)
        if as_json:
            print_json(test)
            return
        print(f"{test.metric} on {test.subjects} shared subjects: {a} {test.score_a:.3f}, {b} {test.score_b:.3f}")
        print(f"Corrected for selection bias: {a} {test.expected_a:.3f}, {b} {test.expected_b:.3f}")
        print(f"Difference ({a} minus {b}): {test.difference.text('+.3f')}, p = {test.p_value:.3f}")
        print(
            f"{test.better} is significantly better."
            if test.better
            else "They do not differ significantly: the interval of the difference includes zero."
        )
        for name, method in {a: test.method_a, b: test.method_b}.items():
            print(f"{name} was {_COMPARED_BY[method]}")
        if test.leaks_subjects:
            print("At least one of the two splits leaks subjects, so this comparison says nothing about new subjects.")


def report(
    sweep: SweepArgument,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the page to this file, as well as to the workspace.")
    ] = None,
    export: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Copy the figures (SVG) and the tables (CSV) to this folder.")
    ] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Write a report on a sweep as one HTML page that opens offline, and log it to MLflow."""
    with command():
        from infra.workspace import Workspace
        from sweeps.reporting.report.publishing import publish

        print(publish(Workspace.find(workspace), sweep, output, export))


def explain(
    sweep: SweepArgument,
    output: Annotated[Path | None, typer.Option(help="Write the figure to this .svg, .png or .pdf file.")] = None,
    workspace: WorkspaceOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show which bands, electrodes and clinical markers the winner's score relies on."""
    with command():
        import sweeps
        from sweeps.scoring.metrics import in_words

        found = sweeps.explain(sweep, output=output, workspace=workspace)
        if as_json:
            print_json(found)
            return
        metric = in_words(found.metric)
        print(f"On short excerpts from unseen subjects, the {metric} of the winner of {sweep} is {found.score:.3f}.")
        for kind, title in (("bands", "band"), ("channels", "electrode")):
            rows = table(title, f"contribution to the {metric} (Shapley value)", "")
            for name, drop in found.intervals[kind].items():
                rows.add_row(name, drop.text("+.3f"), "significant" if name in found.stand_out[kind] else "")
            console().print("", rows)
            if not found.stand_out[kind]:
                print(f"No {title} contributes significantly, after correcting for the number tested.")
        if found.markers:
            _print_markers(found, metric)
        print()
        paragraph(found.caution)
        print(f"The figure is in {found.figure}.")


def _print_markers(found: "Explanation", metric: str) -> None:
    member = "part of" if found.markers_trial in found.members else "not part of"
    print(
        f"\nTrial {found.markers_trial} is the best trial that uses clinical markers, and is {member} the winner. Its "
        f"own {metric} is {found.markers_score:.3f}."
    )
    groups = next(iter(found.directions.values())).medians
    rows = table(
        "marker", f"contribution to its {metric}", "higher points to", *(f"median, {one}" for one in groups), ""
    )
    for name, share in found.intervals["markers"].items():
        direction, stands_out = found.directions[name], "significant" if name in found.stand_out["markers"] else ""
        medians = (f"{value:.3g}" for value in direction.medians.values())
        rows.add_row(name, share.text("+.3f"), direction.towards or "", *medians, stands_out)
    console().print("", rows)
    if not found.stand_out["markers"]:
        print("No marker contributes significantly, so the directions may be noise.")
