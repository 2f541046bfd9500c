"""Where a report goes: beside its sweep, to a file of the user's, and to MLflow."""

import logging
from pathlib import Path

from infra.errors import InfraError
from infra.files import write_atomic
from infra.tracking import Store
from infra.workspace import Workspace
from sweeps.analysis.results import results_of
from sweeps.errors import Failed, Refused
from sweeps.ledger.ledger import Ledger
from sweeps.reporting.report.page import render
from sweeps.tracking.tracker import sync

log = logging.getLogger("eegsweep")


def publish(workspace: Workspace, name: str, output: Path | None = None) -> Path:
    """Returns the file to open. A running sweep, or an MLflow that is down, costs only the logging."""
    if output and output.exists() and not output.is_file():
        raise Refused(f"--output: {output} is not a file. Name one, as in --output report.html.")
    ledger = Ledger.read(workspace, name)
    page, kept = render(ledger, results_of(ledger, workspace)), ledger.folder / "report.html"
    write_atomic(kept, page)
    if output:
        try:
            write_atomic(output.resolve(), page)
        except OSError as error:
            raise Refused(
                f"--output: cannot write {output} ({error.strerror}). Name another file, or open {kept}."
            ) from error
    try:
        with Ledger.held(workspace, name) as held:
            sync(held, Store.of(workspace))
    except (InfraError, Failed) as error:
        log.warning("The report is written, but not logged to MLflow. %s", error)
    return output or kept
