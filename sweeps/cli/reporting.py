"""The command that writes a sweep's report."""

from pathlib import Path
from typing import Annotated

import typer

from sweeps.cli.terminal import SweepArgument, WorkspaceOption, command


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
