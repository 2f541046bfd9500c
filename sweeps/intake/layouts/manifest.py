"""Recognise a manifest, or a folder with a manifest at its top level."""

from datamodules.datasets.sniffing import is_manifest
from datamodules.messages import some
from sweeps.errors import Refused
from sweeps.intake.layouts.layout import Layout, Source


def recognise(source: Source) -> Layout | None:
    root = source.path
    if not source.is_folder:
        return Layout({"dataset": "manifest"}) if is_manifest(root) else None
    if "pattern" in source.given:
        return None
    files = sorted(file for file in root.iterdir() if file.is_file() and not file.name.startswith((".", "~$")))
    files = [file for file in files if not (source.label_table and file.samefile(source.label_table))]
    texts = [file for file in files if file.suffix.lower() in (".csv", ".tsv")]
    # Unrelated workbooks are often stored with the data, so a workbook counts only if it is named `manifest`.
    workbooks = [file for file in files if file.suffix.lower() == ".xlsx"]
    tables = [file for file in (*texts, *workbooks) if file.stem.lower() == "manifest"]
    tables = tables or [file for file in texts if is_manifest(file, needs_path=True)]
    if len(tables) > 1:
        raise Refused(f"{root} holds several manifests: {some(table.name for table in tables)}. Name one of them.")
    if not tables:
        return None
    return Layout({"dataset": "manifest", "path": tables[0]}, (f"Took {tables[0].name} as the manifest.",))
