"""Results go to standard output, and everything else to standard error."""

import json
import logging
import shlex
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

WorkspaceOption = Annotated[
    Path | None,
    typer.Option("--workspace", help="Where state lives. Default: $EEGSWEEP_WORKSPACE, else ./eegsweep-runs."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
AddressOption = Annotated[
    str | None, typer.Option(help="A Ray cluster to join. Default: $RAY_ADDRESS, else this machine.")
]
SweepArgument = Annotated[str, typer.Argument(help="A sweep's name.", metavar="SWEEP")]
OptionalSweepArgument = Annotated[
    str | None, typer.Argument(help="A sweep's name. Default: the latest.", metavar="[SWEEP]")
]
SpecArgument = Annotated[str, typer.Argument(help="A spec file, or a recipe's name.", metavar="SPEC")]
DataOption = Annotated[Path | None, typer.Option(help="The data, in place of the spec's data.path.")]
SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting. Repeatable.")
]


def console(*, stderr: bool = False) -> "Console":
    """Names and labels are the user's, so nothing is read as markup. Piped output is not wrapped."""
    from rich.console import Console

    piped = not (sys.stderr if stderr else sys.stdout).isatty()
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=200 if piped else None)


def table(*headings: str) -> "Table":
    from rich import box
    from rich.table import Table

    found = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        found.add_column(heading, overflow="fold")
    return found


def print_json(value: Any) -> None:
    from pydantic_core import to_jsonable_python

    print(json.dumps(to_jsonable_python(value, inf_nan_mode="null"), indent=2, allow_nan=False))


def next_commands(workspace: Path | None, *commands: str) -> None:
    where = f" --workspace {shlex.quote(str(workspace))}" if workspace else ""
    print("\nNext:", *(f"  eegsweep {command}{where}" for command in commands), sep="\n", file=sys.stderr)


class _ToStderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time: a live progress bar stands in for the stream, and keeps lines above itself.
        print(record.getMessage(), file=sys.stderr, flush=True)


@contextmanager
def command(interrupted: str = "Interrupted.") -> Iterator[None]:
    """Exit with 1 where the work failed, 2 where it was refused and 130 where it was interrupted."""
    from sweeps.errors import Failed, Refused, public_errors

    def stop(*_: object) -> NoReturn:
        raise KeyboardInterrupt

    def leave(message: object, code: int) -> NoReturn:
        print(message, file=sys.stderr)
        raise typer.Exit(code)

    log = logging.getLogger("eegsweep")
    log.handlers, log.propagate = [_ToStderr()], False
    log.setLevel(logging.INFO)
    if not sys.warnoptions:
        warnings.simplefilter("ignore")
    before = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        with public_errors():
            yield
    except Refused as error:
        leave(error, 2)
    except Failed as error:
        leave(error, 1)
    except KeyboardInterrupt:
        leave(interrupted, 130)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
