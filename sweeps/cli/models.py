"""Commands for registered models."""

from pathlib import Path
from typing import Annotated

import typer

from sweeps.cli import terminal
from sweeps.cli.terminal import AddressOption, JsonOption, SweepArgument, WorkspaceOption, command, print_json
from sweeps.escaping import shell_words


def promote(
    sweep: SweepArgument,
    model: Annotated[str, typer.Option("--as", metavar="MODEL", help="The name under which the model is registered.")],
    trial: Annotated[int | None, typer.Option(help="The number of a trial to promote instead of the winner.")] = None,
    force: Annotated[
        bool,
        typer.Option(
            "--force",
            help="Promote even if the split leaks or the score does not differ from chance. This is recorded on the "
            "version.",
        ),
    ] = False,
    champion: Annotated[
        bool,
        typer.Option(
            "--champion", help="Give this version the alias champion, even if it does not beat the current champion."
        ),
    ] = False,
    address: AddressOption = None,
    workspace: WorkspaceOption = None,
    as_json: JsonOption = False,
) -> None:
    """Train a sweep's winner again on all subjects, and register it as a model."""
    with command():
        import sweeps

        done = sweeps.promote(
            sweep, model, trial=trial, force=force, champion=champion, workspace=workspace, address=address
        )
        if as_json:
            print_json(done)
            return
        print(f"Registered {done.model}/{done.version} as {done.alias}. {done.reason}")
        print(f"Expected {done.metric}: {done.estimate.text()}")
        terminal.paragraph(
            "This is the sweep's estimate. The registered model was trained again on all subjects, so testing it "
            "needs another cohort: see `eegsweep evaluate`."
        )
        for flag in done.flags:
            print()
            terminal.paragraph(flag.warning, style="yellow")
        for objection in done.forced:
            print(f"The model was promoted with --force, although {objection}.")
        reference = shell_words(f"{done.model}@{done.alias}")
        terminal.next_commands(workspace, f"predict {reference} FILE...", f"export {reference} --output FOLDER")


def export(
    model: Annotated[str, typer.Argument(help="A registered model, as MODEL, MODEL@alias or MODEL/version.")],
    output: Annotated[Path, typer.Option(metavar="DIR", help="The new folder to write.")],
    workspace: WorkspaceOption = None,
    as_json: JsonOption = False,
) -> None:
    """Write a registered model as a folder that works without this workspace.

    `predict` and `evaluate` accept that folder in place of a model's name.
    """
    with command():
        import sweeps

        done = sweeps.export(model, output, workspace=workspace)
        if as_json:
            print_json(done)
            return
        print(f"Exported {done.model}/{done.version} to {done.output}. Its README.md says how to install and use it.")
        terminal.next_commands(None, f"predict {shell_words(done.output)} FILE...")


def rollback(
    model: Annotated[str, typer.Argument(help="The name of a registered model.")],
    workspace: WorkspaceOption = None,
    as_json: JsonOption = False,
) -> None:
    """Move the alias champion back to the version of a model that had it before."""
    with command():
        from infra.model_registry import ModelRegistry
        from infra.tracking import Store
        from infra.workspace import Workspace

        store = Store.of(Workspace.find(workspace))
        store.require()
        with store.reaching():
            restored, deposed = ModelRegistry(store).roll_back(model)
        if as_json:
            print_json({"model": restored.name, "champion": restored.number, "challenger": deposed.number})
        else:
            print(f"{restored} is the champion again. {deposed} is now the challenger.")
