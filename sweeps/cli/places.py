"""Commands that list, serve, send and download."""

import sys
from contextlib import ExitStack, suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from infra.waiting import announced
from sweeps.cli.terminal import (
    JsonOption,
    OptionalSweepArgument,
    SweepArgument,
    WorkspaceOption,
    command,
    console,
    print_json,
    table,
)


class Kind(StrEnum):
    recipes = "recipes"
    models = "models"
    features = "features"
    datasets = "datasets"
    sweeps = "sweeps"
    registered = "registered"


def list_(
    kind: Annotated[Kind, typer.Argument(help="What to list.")],
    workspace: WorkspaceOption = None,
    as_json: JsonOption = False,
) -> None:
    """List the built-in recipes, models, features or datasets, or this workspace's sweeps or registered models."""
    with command():
        from infra.workspace import Workspace
        from sweeps.housekeeping.listing import listing

        entries = listing(kind.value, Workspace.find(workspace))
        if as_json:
            print_json(entries)
        elif entries:
            rows = table("name", "")
            for entry in entries:
                rows.add_row(entry["name"], entry["description"])
            console().print(rows)
        else:
            print("None yet.", file=sys.stderr)


def ui(
    sweep: OptionalSweepArgument = None,
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port on which the UI is served.")] = 5000,
    workspace: WorkspaceOption = None,
) -> None:
    """Serve the MLflow UI to this machine only, and print the address of a sweep's leaderboard."""
    with command("Stopped."), ExitStack() as starting:
        starting.enter_context(announced("Starting the MLflow UI"))
        from infra.tracking import Store
        from infra.ui import serve
        from infra.workspace import Workspace
        from sweeps.housekeeping.showing import first_page, overview_page

        store = Store.of(Workspace.find(workspace))
        page, overview = first_page(store, sweep), overview_page(store)

        def ready(root: str) -> None:
            starting.close()
            print(f"The MLflow UI is at {root}/{page} until you press Ctrl-C.", flush=True)
            if overview:
                print(f"Every sweep's estimate: {root}/{overview}", flush=True)

        if store.ui_address:
            print(f"MLFLOW_TRACKING_URI names a server, which has its own UI: {store.ui_address}/{page}")
            if overview:
                print(f"Every sweep's estimate: {store.ui_address}/{overview}")
        elif store.is_server:
            print(f"MLFLOW_TRACKING_URI names a server, which has its own UI: {store}")
        else:
            serve(store, port, ready)


def sync(sweep: SweepArgument, workspace: WorkspaceOption = None) -> None:
    """Send MLflow the runs of a sweep that it is missing.

    Use it after an outage or an upgrade, or to copy a sweep to the server in MLFLOW_TRACKING_URI.
    """
    with command():
        from infra.tracking import Store
        from infra.workspace import Workspace
        from sweeps.analysis.results import Conclusion
        from sweeps.errors import Refused
        from sweeps.ledger.ledger import Ledger
        from sweeps.reporting.figures import draw_figures
        from sweeps.tracking import tracker

        found = Workspace.find(workspace)
        with Ledger.held(found, sweep) as ledger:
            with suppress(Refused):  # With a damaged fold there are no figures. The sync below reports it.
                draw_figures(Conclusion.of(ledger, found))
            tracker.sync(ledger, Store.of(found), restore=True)
        print(f"MLflow at {Store.of(found)} holds all {len(ledger.trials)} trials of {sweep}.")


def fetch(
    dataset: Annotated[str, typer.Argument(help="The dataset to download: chbmit, bci2000_rest or ds004504.")],
    output: Annotated[
        Path | None, typer.Option(help="The folder to download into. Default: a folder named after the dataset.")
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="PATTERN", help="Download only this folder, file name or glob pattern. May be repeated."),
    ] = None,
    url: Annotated[str | None, typer.Option(help="The address of a mirror to download from.")] = None,
) -> None:
    """Download an open dataset. The same command continues a download that was interrupted."""
    with command("Interrupted. Run the same command again to resume the download."):
        from rich.progress import BarColumn, DownloadColumn, Progress, TextColumn

        from datamodules.fetch import fetch as download

        columns = TextColumn("{task.description}", markup=False), BarColumn(), DownloadColumn()
        with Progress(*columns, console=console(stderr=True), transient=True) as bar:
            task = bar.add_task(dataset, total=None)
            done = download(
                dataset,
                output or Path(dataset),
                base_url=url,
                only=tuple(only or ()),
                progress=lambda at: bar.update(
                    task,
                    description=f"{at.files_done}/{at.files_total} {at.file}",
                    completed=at.bytes_done,
                    total=at.bytes_total,
                ),
            )
        print(f"{done.folder}: {len(done.downloaded)} files downloaded, {len(done.already_there)} already there.")
        if done.size_only:
            print(f"These files have no usable checksum, so only their size was checked: {', '.join(done.size_only)}")
