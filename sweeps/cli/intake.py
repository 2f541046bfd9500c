"""Commands that take in a researcher's own data."""

import statistics
import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweeps.cli import terminal
from sweeps.cli.data_options import HINTS, LAYOUT, SKIP, Flags, overrides_from, with_flags
from sweeps.cli.terminal import DataOption, JsonOption, SetOption, WorkspaceOption, command, print_json
from sweeps.escaping import shell_words
from sweeps.words import count

if TYPE_CHECKING:
    from sweeps.intake.inspection import Inspected, Inspection

_RECORDINGS_SHOWN = 20


@with_flags(LAYOUT | HINTS)
def inspect(
    targets: Annotated[
        list[str],
        typer.Argument(
            help="What to inspect: recordings, a folder, a manifest, a BIDS root, a spec or a recipe.",
            metavar="TARGET...",
        ),
    ],
    data: DataOption = None,
    assignments: SetOption = None,
    everything: Annotated[
        bool, typer.Option("--all", help="List every recording and every problem, however many there are.")
    ] = False,
    workspace: WorkspaceOption = None,
    as_json: JsonOption = False,
    *,
    flags: Flags,
) -> None:
    """Show what eegsweep reads from your data, and list every problem."""
    with command():
        from infra.workspace import Workspace
        from sweeps.intake import inspection

        overrides = overrides_from(assignments, flags)
        found = inspection.inspect(targets, Workspace.find(workspace), overrides=overrides, data=data)
        if as_json:
            print_json(found)
            return
        _print_summary(found)
        if len(found.recordings) == 1:
            _print_channels(found.recordings[0])
        elif everything or len(found.recordings) <= _RECORDINGS_SHOWN:
            _print_recordings(found.recordings)
        _print_problems(found, everything)


@with_flags(LAYOUT | SKIP | HINTS)
def init(
    source: Annotated[
        Path, typer.Argument(help="Your data: a folder, a manifest, a table of samples or a BIDS root.", metavar="DATA")
    ],
    output: Annotated[
        Path | None,
        typer.Option(help="The spec file to write. Default: a file in the current folder, named after the data."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the spec file if it exists.")] = False,
    assignments: SetOption = None,
    workspace: WorkspaceOption = None,
    as_json: JsonOption = False,
    *,
    flags: Flags,
) -> None:
    """Write a commented starter spec that suits your data.

    It also writes eegsweep.schema.json beside the spec, with which an editor can complete and check the spec.
    """
    with command():
        from datamodules.messages import warn_grouped
        from infra.workspace import Workspace
        from sweeps.intake.starter import write_starter

        overrides = overrides_from(assignments, flags)
        starter = write_starter(source, Workspace.find(workspace), overrides=overrides, output=output, force=force)
        warn_grouped(starter.notes, terminal.ALL_IN_JSON)
        if as_json:
            print_json(starter)
            return
        print(starter.path, flush=True)
        spec = shell_words(str(starter.path))
        terminal.next_commands(workspace, f"run {spec} --dry-run", f"run {spec}")


def schema(
    folder: Annotated[
        Path | None, typer.Argument(help="The folder of your specs. Default: the current folder.", metavar="[FOLDER]")
    ] = None,
) -> None:
    """Write the JSON Schema with which an editor completes and checks a spec.

    `init` writes it too. Use this command for a spec that you moved or wrote by hand, or after an upgrade.
    """
    with command():
        from sweeps.errors import Refused
        from sweeps.spec.schema import SCHEMA_LINE, write_schema

        folder = (folder or Path()).expanduser()
        if not folder.is_dir():
            raise Refused(f"{folder} is not a folder. Name the folder that holds your specs.")
        print(write_schema(folder), flush=True)
        print(f"To use it, start each spec in that folder with this line:\n{SCHEMA_LINE}", file=sys.stderr)


def _spread(values: Sequence[float], unit: str) -> str:
    points = (min(values), statistics.median(values), max(values))
    low, middle, high = (f"{round(value, 1):g}" if value >= 1 else f"{value:.2g}" for value in points)
    return f"{low} {unit}" if low == high else f"{low} to {high} {unit}, median {middle}"


def _print_summary(found: "Inspection") -> None:
    recordings = found.recordings
    subjects = {recording.subject for recording in recordings} - {None}
    events = [recording.events for recording in recordings if recording.events is not None]
    segments = sum(recording.segments for recording in recordings)
    rates = sorted(Counter(recording.sfreq for recording in recordings).items())
    seconds = [recording.seconds for recording in recordings]
    total = f"{sum(seconds) / 3600:.1f} h" if sum(seconds) >= 7200 else f"{sum(seconds) / 60:.1f} min"
    facts = {
        "recordings": f"{len(recordings)}" + (f", and {found.unreadable} unreadable" if found.unreadable else ""),
        "subjects": f"{len(subjects) or ''}",
        "by class": ", ".join(f"{label} {len(names)}" for label, names in found.classes.items()),
        "events": f"{sum(events)}" if events else "",
        "segments": f"{segments} epochs, or parts between gaps" if segments > len(recordings) else "",
        "duration": _spread(seconds, "s") + (f"; {total} in all" if len(seconds) > 1 else ""),
        "rate": ", ".join(f"{hz:g} Hz" + (f" ({files})" if len(rates) > 1 else "") for hz, files in rates),
        "EEG channels": f"{len(found.channels)}: {' '.join(found.channels)}" if found.channels else "none",
        "amplitude": _spread([recording.amplitude_uv for recording in recordings], "µV") + " (standard deviation)",
    }
    for note in found.notes:
        print(note)
    for name, fact in facts.items():
        if fact:
            print(f"{name:<14}{fact}")


def _print_channels(recording: "Inspected") -> None:
    table = terminal.table("signal", "Hz", "std µV")
    for name, hz, std in zip(recording.channels, recording.native_sfreq, recording.std_uv, strict=True):
        table.add_row(name, f"{hz:g}", "no values" if std is None else f"{std:.4g}")
    print(f"{'samples':<14}{recording.samples}\n")
    terminal.console().print(table)


def _print_recordings(recordings: Sequence["Inspected"]) -> None:
    table = terminal.table("recording", "subject", "label", "seconds", "Hz", "EEG channels", "std µV")
    for one in recordings:
        label = one.label or ("" if one.events is None else count(one.events, "event"))
        numbers = (f"{one.seconds:g}", f"{one.sfreq:g}", f"{len(one.eeg_channels)}", f"{one.amplitude_uv:.3g}")
        table.add_row(one.id, one.subject or "", label, *numbers)
    print()
    terminal.console().print(table)


def _print_problems(found: "Inspection", everything: bool) -> None:
    from datamodules.messages import FAULTS_OF_A_KIND, grouped

    if not found.problems:
        print("\nNo problems found.")
    blocking = set(found.blocking)
    others = [problem for problem in found.problems if problem not in blocking]
    hidden = False
    for problems, effect in ((found.blocking, "will stop a sweep"), (others, "will not stop a sweep")):
        shown = problems if everything else grouped(problems, shown=FAULTS_OF_A_KIND)
        hidden |= len(shown) < len(problems)
        if problems:
            print(f"\n{count(len(problems), 'problem')} that {effect}:", *shown, sep="\n  ")
    if hidden:
        print("Add --all to list every problem.")
