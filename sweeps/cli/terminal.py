"""Results go to standard output, and everything else to standard error."""

import io
import json
import logging
import os
import signal
import sys
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn, TextIO

import typer

from infra import waiting
from sweeps.escaping import shell_words

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

OWNS_PROCESS = object()
"""The context's `obj` when the command is the whole process, and not a call from another program."""
ALL_IN_JSON = "Add --json to list them all."
_WIDEST_PARAGRAPH = 110
_reserved: list[TextIO] = []


def accept_any_text() -> None:
    """Make sure that a unit such as µV, or a label in any script, can be printed.

    Windows gives redirected output a legacy code page, so UTF-8 is used there unless the user has chosen an encoding.
    """
    use_utf8 = sys.platform == "win32" and "PYTHONIOENCODING" not in os.environ
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            errors = "backslashreplace" if stream.errors == "strict" else stream.errors
            stream.reconfigure(encoding="utf-8" if use_utf8 else None, errors=errors)


def _reserve_stdout(context: typer.Context, as_json: bool) -> bool:
    """Under `--json`, only `print_json` reaches standard output. All else that is written there goes to standard error.

    As the option's callback, this takes effect before the command imports a library or the user's code.
    """
    if not as_json:
        return False
    context.call_on_close(_reserved.clear)
    if context.obj is not OWNS_PROCESS or sys.stdout is None:
        _reserved.append(sys.stdout)
        context.with_resource(redirect_stdout(sys.stderr))
        return True
    # C libraries and child processes write to the descriptor. It is never given back, because threads, exit handlers
    # and C's own buffers may write after the command has returned.
    sys.stdout.flush()
    elsewhere = sys.stderr or Path(os.devnull).open("w", encoding="utf-8")  # noqa: SIM115
    _reserved.append(os.fdopen(os.dup(1), "w", encoding="utf-8"))
    os.dup2(elsewhere.fileno(), 1)
    sys.stdout = elsewhere
    return True


WorkspaceOption = Annotated[
    Path | None,
    typer.Option(
        "--workspace",
        help="The folder that holds sweeps, models and the cache. Default: $EEGSWEEP_WORKSPACE, or else "
        "./eegsweep-runs.",
    ),
]
JsonOption = Annotated[
    bool, typer.Option("--json", callback=_reserve_stdout, help="Print the result as one JSON document.")
]
AddressOption = Annotated[
    str | None,
    typer.Option(help="The address of a Ray cluster to train on. Default: $RAY_ADDRESS, or else this machine alone."),
]
SweepArgument = Annotated[str, typer.Argument(help="The name of a sweep.", metavar="SWEEP")]
OptionalSweepArgument = Annotated[
    str | None,
    typer.Argument(
        help="The name of a sweep. Default: the sweep that is running, or else the last one started.", metavar="[SWEEP]"
    ),
]
SpecArgument = Annotated[
    str, typer.Argument(help="A spec file, or the name of a recipe (see `eegsweep list recipes`).", metavar="SPEC")
]
DataOption = Annotated[
    Path | None, typer.Option(help="The folder or table of the data. It replaces the spec's data.path.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a setting of the spec, as in `--set train.epochs=5`. May be repeated.",
    ),
]


def console(*, stderr: bool = False) -> "Console":
    """Return a console that reads nothing as markup, since names and labels are the user's. Pipes get 200 columns."""
    from rich.console import Console

    piped = not (sys.stderr if stderr else sys.stdout).isatty()
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=200 if piped else None)


def paragraph(text: str, indent: int = 0, style: str | None = None, *, hanging: int = 0) -> None:
    """Print sentences, wrapped between words on a terminal. Piped output keeps them on one line, for grep.

    Lines after the first are indented by `hanging` more.
    """
    out, margin = console(), " " * indent
    if sys.stdout.isatty():
        width = min(out.width, _WIDEST_PARAGRAPH) - indent - hanging
        text = f"\n{margin}{' ' * hanging}".join(
            textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)
        )
    out.print(margin + text, style=style, soft_wrap=True)


def table(*headings: str) -> "Table":
    from rich import box
    from rich.table import Table

    found = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        found.add_column(heading, overflow="fold")
    return found


def print_json(value: Any) -> None:
    from pydantic_core import to_jsonable_python

    text = json.dumps(to_jsonable_python(value, inf_nan_mode="null"), indent=2, allow_nan=False)
    print(text, file=_reserved[-1] if _reserved else sys.stdout, flush=True)


def next_commands(workspace: Path | None, *commands: str) -> None:
    where = f" --workspace {shell_words(str(workspace))}" if workspace else ""
    print("\nNext:", *(f"  eegsweep {command}{where}" for command in commands), sep="\n", file=sys.stderr)


class _ToStderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # sys.stderr is looked up each time, because a live progress bar replaces it to print lines above the bar.
        print(record.getMessage(), file=sys.stderr, flush=True)


@contextmanager
def command(interrupted: str = "Interrupted.") -> Iterator[None]:
    """Wrap a command: set up logging and progress, and exit with 1 if it fails, 2 if refused and 130 if interrupted."""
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
    earlier_display = waiting.display.get()
    if sys.stderr and sys.stderr.isatty():
        from sweeps.cli.progress import counting_bar

        waiting.display.set(counting_bar)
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
        waiting.display.set(earlier_display)
        for number, handler in before.items():
            signal.signal(number, handler)
