"""The `eegsweep` command. Each command imports what it needs when it runs, so that `--help` is quick."""

import gc
import os
from collections.abc import Callable
from typing import Annotated

import typer

from infra.imports import skip_collection_at_exit
from infra.waiting import announced
from sweeps.cli import (
    cluster,
    findings,
    housekeeping,
    intake,
    models,
    places,
    predicting,
    sweeping,
)
from sweeps.cli.terminal import OWNS_PROCESS, WorkspaceOption, accept_any_text
from sweeps.version import __version__

app = typer.Typer(
    help="Experiment sweeps for clinical EEG, scored on subjects the model has never seen. Start with `eegsweep demo`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

_PANELS: dict[str, tuple[Callable[..., None], ...]] = {
    "Prepare": (intake.inspect, intake.init, intake.schema),
    "Sweep": (sweeping.demo, sweeping.run, housekeeping.status),
    "Judge": (findings.results, findings.report, findings.audit, findings.explain, findings.compare),
    "Use": (models.promote, models.rollback, models.export, predicting.predict, predicting.evaluate, predicting.adapt),
    "Look around": (places.list_, places.ui, places.sync, places.fetch),
    "Tidy up": (housekeeping.delete, housekeeping.clean),
}
for _panel, _commands in _PANELS.items():
    for _command in _commands:
        app.command(_command.__name__.rstrip("_"), rich_help_panel=_panel)(_command)
cluster.add_commands(app, "Cluster")

# What a command prints if it takes more than a moment. Commands that are not listed announce their own steps.
_DOING = {
    "adapt": "Loading the model and reading the recordings",
    "audit": "Running the audit's checks",
    "compare": "Comparing the two on their shared subjects",
    "evaluate": "Loading the model and scoring the recordings",
    "explain": "Finding what the winner relies on",
    "export": "Fetching the model and writing its folder",
    "init": "Reading the recordings",
    "inspect": "Reading the recordings",
    "job": "Calling the cluster",
    "list": "Making the list",
    "predict": "Loading the model and reading the recordings",
    "promote": "Loading the libraries and checking the winner",
    "report": "Writing the report",
    "results": "Reading the folds and computing the estimate",
    "rollback": "Calling the model registry",
    "status": "Reading the sweep",
    "submit": "Checking the spec and calling the cluster",
    "sync": "Finding what is missing from MLflow",
}


def _version(asked: bool) -> None:
    if asked:
        print(f"eegsweep {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    workspace: WorkspaceOption = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    if workspace:
        os.environ["EEGSWEEP_WORKSPACE"] = str(workspace)
    if doing := _DOING.get(context.invoked_subcommand or ""):
        context.with_resource(announced(doing))


def main() -> None:
    # The libraries create millions of objects on import. Garbage collection of those, repeatedly and again at exit,
    # would take a fifth of a short command's time.
    gc.set_threshold(100_000)
    skip_collection_at_exit()
    accept_any_text()
    app(prog_name="eegsweep", obj=OWNS_PROCESS)
