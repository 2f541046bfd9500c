"""Commands that say what a sweep found, and whether to believe it."""

from typing import Annotated

import typer

from sweeps.cli.terminal import JsonOption, SweepArgument, WorkspaceOption, command, print_json

_Side = Annotated[str, typer.Argument(help="A sweep, or MODEL, MODEL@alias or MODEL/version.")]


def results(
    sweep: SweepArgument,
    top: Annotated[int, typer.Option(min=1, help="How many trials to show.")] = 20,
    workspace: WorkspaceOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show the leaderboard, and what to expect of the winner on new people."""
    with command():
        import sweeps
        from sweeps.cli.leaderboard import print_results

        found = sweeps.results(sweep, workspace=workspace)
        if as_json:
            print_json(found)
        else:
            print_results(found, top)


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
        from sweeps.reporting import comparison

        test = comparison.compare(Workspace.find(workspace), a, b, metric)
        if as_json:
            print_json(test)
            return
        low, high = test.difference.low or 0, test.difference.high or 0
        print(f"{test.metric} on {test.subjects} shared subjects: {a} {test.score_a:.3f}, {b} {test.score_b:.3f}")
        print(f"Difference: {test.difference.text('+.3f')}, p = {test.p_value:.3f}")
        print(f"{a} is better." if low > 0 else f"{b} is better." if high < 0 else "They cannot be told apart.")
        if test.leaks_subjects:
            print("A split here leaks subjects, so this says nothing about new people.")
