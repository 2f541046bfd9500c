"""Commands that run sweeps."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from infra.waiting import announced
from sweeps.cli.terminal import (
    ALL_IN_JSON,
    AddressOption,
    DataOption,
    JsonOption,
    SetOption,
    SpecArgument,
    WorkspaceOption,
    command,
    console,
    next_commands,
    print_json,
    table,
)
from sweeps.escaping import shell_words

if TYPE_CHECKING:
    from infra.workspace import Workspace
    from sweeps.analysis.results import Results
    from sweeps.search.preview import Preview
    from sweeps.spec.loading import Loaded


def _interrupted() -> str:
    arguments = shell_words(*sys.argv[1:])
    return f"Interrupted. Finished folds are kept. To resume, run the same command:\n  eegsweep {arguments}"


def _sweep(loaded: "Loaded", spec: str, workspace: "Workspace", address: str | None) -> "Results":
    from sweeps.api import run_loaded
    from sweeps.cli.progress import showing_progress

    with showing_progress() as show:
        return run_loaded(loaded, spec, workspace, address, show)


def run(
    spec: SpecArgument,
    data: DataOption = None,
    assignments: SetOption = None,
    dry_run: Annotated[
        bool,
        typer.Option(
            "--dry-run",
            help="Check the spec and the data, and estimate the time and disk space, without running the sweep.",
        ),
    ] = False,
    address: AddressOption = None,
    workspace: WorkspaceOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run or resume a sweep from a spec or a recipe.

    The same command resumes a sweep that was interrupted. Raise search.trials to extend a finished sweep.
    """
    with command(_interrupted()):
        with announced("Reading the spec"):
            from infra.workspace import Workspace
            from sweeps.spec.loading import load, parse_overrides

            loaded = load(spec, data=data, overrides=parse_overrides(assignments or []))
        if dry_run:
            with announced("Checking the spec and the data, and timing a few steps"):
                from sweeps.search.preview import preview

                found = preview(loaded, Workspace.find(workspace), address)
            (print_json if as_json else _print_preview)(found)
            return
        results = _sweep(loaded, spec, Workspace.find(workspace), address)
        from sweeps.cli.leaderboard import print_results

        (print_json if as_json else print_results)(results)
        name = shell_words(results.sweep)
        commands = [f"ui {name}", f"audit {name}", f"report {name}"]
        for objection in [] if results.leaks_subjects else results.objections:  # The results already report a leak.
            print(f"\nThe winner cannot be promoted: {objection}.", file=sys.stderr)
        if not results.objections:
            print(
                "\nBefore you promote the winner, audit it. Only the audit tests for mains interference and trains on "
                "shuffled labels.",
                file=sys.stderr,
            )
            commands.append(f"promote {name} --as {name}")
        next_commands(workspace, *commands)


def demo(workspace: WorkspaceOption = None, as_json: JsonOption = False) -> None:
    """Try eegsweep on simulated data: run a sweep, register the winner and predict with it."""
    with command(_interrupted()):
        print(
            "This data is simulated: 40 subjects, half of them with a rhythm planted in the beta band.", file=sys.stderr
        )
        from infra.workspace import Workspace
        from sweeps.spec.loading import load

        found = Workspace.find(workspace)
        results = _sweep(load("demo"), "demo", found, None)
        import sweeps
        from datamodules.datasets.simulated import Simulated, SimulatedSettings
        from sweeps.cli.leaderboard import print_results

        promotion = sweeps.promote("demo", "demo", workspace=found.root)
        strangers = Simulated(
            SimulatedSettings(dataset="simulated", path=found.root / "simulated" / "new", subjects=4, seed=1)
        )
        strangers.prepare_data()
        recordings = strangers.recordings()
        predictions = sweeps.predict("demo", [recording.path for recording in recordings], workspace=found.root)
        if as_json:
            print_json({"simulated": True, "results": results, "promotion": promotion, "predictions": predictions})
            return
        print_results(results)
        winner = next(trial for trial in results.trials if trial.number == results.best)
        print(f"\nThe planted band is beta. The winner uses: {', '.join(winner.params['features.bands'])}.")
        print(
            f"The model is registered as demo/{promotion.version} ({promotion.alias}). These are its predictions for "
            "four new simulated subjects:\n"
        )
        answers = table("file", "truth", "predicted", "p(patient)")
        for recording, answer in zip(recordings, predictions, strict=True):
            answers.add_row(
                recording.path.name, recording.label, answer.label, f"{answer.probabilities['patient']:.2f}"
            )
        console().print(answers)
        next_commands(workspace, "ui", "audit demo", "report demo", "init YOUR_DATA")


def _print_preview(found: "Preview") -> None:
    from datamodules.messages import grouped
    from sweeps.cli.progress import duration

    def span(ends: tuple[int, int]) -> str:
        return f"{ends[0]:,}" if ends[0] == ends[1] else f"{ends[0]:,} to {ends[1]:,}"

    classes = ", ".join(f"{label}: {count}" for label, count in found.classes.items())
    size = f"{found.configurations:,} configurations" if found.configurations else "too many configurations to count"
    tested = [len(fold) for fold in found.test_subjects]
    folds = f"{span((min(tested), max(tested)))} test subjects in each" if tested else "LEAKS SUBJECTS"
    lines = {
        "Sweep": f"{found.sweep}, searching on {found.metric}",
        "Subjects": f"{found.subjects} ({classes})",
        "Recordings": f"{found.recordings}, {duration(found.hours * 3600)}",
        "Channels": f"{len(found.channels)} at {found.sfreq:g} Hz",
        "Windows": f"{span(found.windows)}, before any rejection",
        "Space": f"{size}; {found.trials} trials by {found.sampler}",
        "Folds": f"{found.folds} by {found.split}; {folds}",
        "Cache": f"about {found.cache_bytes / 1e6:,.0f} MB",
        "Time": f"about {duration(found.estimated_hours * 3600)} on {found.workers} workers "
        f"like this machine's {found.timed_on}, before pruning and early stopping",
    }
    print(*(f"{name:<11}{line}" for name, line in lines.items()), *grouped(found.notes, ALL_IN_JSON), sep="\n")
