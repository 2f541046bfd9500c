"""The command that says what a winner leans on."""

from pathlib import Path
from typing import Annotated

import typer

from sweeps.cli.terminal import JsonOption, SweepArgument, WorkspaceOption, command, console, print_json, table


def explain(
    sweep: SweepArgument,
    output: Annotated[Path | None, typer.Option(help="Where to write the figure: a .svg, .png or .pdf file.")] = None,
    workspace: WorkspaceOption = None,
    as_json: JsonOption = False,
) -> None:
    """Say what the winner's score loses on unseen people without each band and each electrode."""
    with command():
        from infra.workspace import Workspace
        from sweeps.explaining.explanation import explain_sweep

        found = explain_sweep(Workspace.find(workspace), sweep, output)
        if as_json:
            print_json(found)
            return
        print(f"The winner of {sweep} has an AUROC of {found.score:.3f} on short excerpts of unseen people.")
        for kind, title in (("bands", "band"), ("channels", "electrode")):
            rows = table(title, "AUROC lost without it", "")
            for name, drop in found.intervals[kind].items():
                rows.add_row(name, drop.text("+.3f"), "stands out" if name in found.stand_out[kind] else "")
            console().print("", rows)
            if not found.stand_out[kind]:
                print(f"No {title} stands out from chance.")
        print(f"\n{found.caution}\nThe figure is in {found.figure}.")
