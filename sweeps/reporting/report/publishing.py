"""Write a report into its sweep's folder, to a file that the user names, and to MLflow."""

import logging
import shutil
import tempfile
from contextlib import nullcontext, suppress
from pathlib import Path

from infra.errors import InfraError
from infra.files import write_atomic
from infra.tracking import Store
from infra.workspace import Workspace
from sweeps.analysis.results import Conclusion, Results
from sweeps.charts import Table
from sweeps.errors import Failed, Refused
from sweeps.ledger.ledger import Ledger
from sweeps.reporting.export import results_csv, table_csv
from sweeps.reporting.figures import draw_figures
from sweeps.reporting.report.page import render
from sweeps.reporting.report.tables import tables_of
from sweeps.tracking.links import RelatedPages
from sweeps.tracking.records import FIGURES, TABLES
from sweeps.tracking.tracker import sync

log = logging.getLogger("eegsweep")
_LOCAL_UI = "http://127.0.0.1:5000"  # Where `eegsweep ui` serves by default.


def publish(workspace: Workspace, name: str, output: Path | None = None, export: Path | None = None) -> Path:
    """Returns the file to open. If the sweep is running or MLflow is down, the report is written but not logged."""
    if output and output.exists() and not output.is_file():
        raise Refused(f"--output: {output} is not a file. Name one, as in --output report.html.")
    ledger = Ledger.read(workspace, name)
    is_kept = workspace.is_writable
    if not (is_kept or output):
        raise Refused(f"The workspace {workspace.root} is read-only. Name a file elsewhere with --output.")
    conclusion = Conclusion.of(ledger, workspace)
    results, tables = conclusion.results, tables_of(conclusion)
    page, kept = render(conclusion, tables, _links(ledger, Store.of(workspace))), ledger.folder / "report.html"
    if is_kept:
        write_atomic(kept, page)
    if is_kept or export:
        with nullcontext(ledger.folder) if is_kept else tempfile.TemporaryDirectory() as home:
            draw_figures(conclusion, Path(home))
            _write_tables(Path(home, TABLES), results, tables)
            if export:
                _copy_files(Path(home), export)
        log.info("The figures, as SVG, and the tables, as CSV, are in %s.", export or ledger.folder)
    if output:
        try:
            write_atomic(output.resolve(), page)
        except OSError as error:
            advice = f"Name another file, or open {kept}." if is_kept else "Name another file."
            raise Refused(f"--output: cannot write {output} ({error.strerror}). {advice}") from error
    try:
        with Ledger.held(workspace, name) as held:
            sync(held, Store.of(workspace))
    except (InfraError, Failed) as error:
        log.warning("The report is written, but not logged to MLflow. %s", error)
    return output or kept


def _links(ledger: Ledger, store: Store) -> dict[str, str]:
    """The MLflow pages of the sweep and of its models. There are none if MLflow cannot be reached."""
    summary, root = (ledger.note("mlflow-runs") or {}).get("summary"), store.ui_address or _LOCAL_UI
    if summary and store.exists and (store.ui_address or not store.is_server):
        with suppress(InfraError), store.reaching():
            related = RelatedPages(store, summary)
            pages = related.of_sweep() | related.of_models()
            return {name: f"{root}/{page}" for name, page in pages.items() if name != "Report"}
    return {}


def _write_tables(folder: Path, results: Results, tables: dict[str, Table]) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    write_atomic(folder / "trials.csv", results_csv(results))
    for name, table in tables.items():
        write_atomic(folder / f"{name}.csv", table_csv(table))


def _copy_files(home: Path, folder: Path) -> None:
    try:
        for file in (*home.glob(f"{FIGURES}/*.svg"), *home.glob(f"{TABLES}/*.csv")):
            write_atomic(folder.resolve() / file.parent.name / file.name, file.read_bytes())
    except OSError as error:
        raise Refused(f"--export: cannot write into {folder} ({error.strerror}). Name another folder.") from error
