"""The options that say how to read a user's data. Several commands share them."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Annotated, Any

import typer

Command = Callable[..., None]
Flags = Mapping[str, Any]
"""The options that were given, by the names of their settings in a spec's `data` section."""


def _text(description: str, *names: str, **more: Any) -> Any:
    return Annotated[str | None, typer.Option(*names, help=description, **more)]


_FILES: dict[str, Any] = {"rich_help_panel": "What a file does not say about itself"}
HINTS = {
    "sfreq": Annotated[float | None, typer.Option(help="The sampling rate in Hz.", **_FILES)],
    "channel_names": _text("The names of all channels in the file's order, separated by commas.", **_FILES),
    "unit": _text("The unit of the samples: V, mV, uV or nV.", **_FILES),
    "orientation": _text("The order of an array's axes, such as channels_by_samples or samples_by_channels.", **_FILES),
    "variable": _text("The array to read from a .mat or .npz file that holds several.", **_FILES),
    "encoding": _text("The code page of text files that are not Unicode, such as cp1252 or cp949.", **_FILES),
    "decimal": _text("The decimal mark of text files: '.' or ','.", **_FILES),
    "overrule": _text(
        "The options that take precedence over a file's own header, separated by commas: unit, channel_names, sfreq."
    ),
}
LAYOUT = {
    "pattern": _text("Where the paths in a folder give the subject and the label, as in '{label}/{subject}_*.edf'."),
    "label_table": _text(
        "A CSV, TSV or xlsx table of labels, with a row for each subject.", "--labels", metavar="TABLE"
    ),
    "label_column": _text(
        "The column that holds the labels: in the `--labels` table, in participants.tsv or in the files."
    ),
    "subject_column": _text("The column that holds the subjects' ids: in the `--labels` table or in the files."),
    "numbering": _text(
        "Use by_label if each group numbers its subjects from the start, or shared if an id is the same "
        "subject in every group."
    ),
}
SKIP = {
    "skip_bad_files": Annotated[
        bool,
        typer.Option("--skip-bad-files", help="Leave out the recordings that cannot be used, instead of stopping."),
    ]
}


def with_flags(options: Mapping[str, Any]) -> Callable[[Command], Command]:
    """Show Typer these options in place of a command's parameter `flags`, which then gets those that were given."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def collected(**given: Any) -> None:
            values = {name: given.pop(name) for name in options}
            flags = {name: value for name, value in values.items() if value is not None and value is not False}
            if "channel_names" in flags:
                flags["channel_names"] = [name.strip() for name in flags["channel_names"].split(",")]
            command(**given, flags=flags)

        signature, by_keyword = inspect.signature(command), inspect.Parameter.KEYWORD_ONLY
        own = [parameter for name, parameter in signature.parameters.items() if name != "flags"]
        added = [
            inspect.Parameter(name, by_keyword, default=False if name in SKIP else None, annotation=annotation)
            for name, annotation in options.items()
        ]
        collected.__signature__ = signature.replace(parameters=[*own, *added])  # type: ignore[attr-defined]
        collected.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *added)}
        return collected

    return decorate


def overrides_from(assignments: list[str] | None, flags: Flags) -> dict[str, Any]:
    from sweeps.spec.loading import parse_overrides

    return parse_overrides(assignments or []) | {f"data.{name}": value for name, value in flags.items()}
