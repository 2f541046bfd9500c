"""Recognise how a researcher's data is laid out, and write the `data` section that reads it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from datamodules.readers.packed import ARCHIVE_SUFFIXES, must_unpack
from sweeps.errors import Refused
from sweeps.intake.layouts import bids, folder, label_table, manifest, published, single, table
from sweeps.intake.layouts.layout import Layout, Source

LAYOUTS: tuple[Callable[[Source], Layout | None], ...] = (
    published.recognise,
    manifest.recognise,
    bids.recognise,
    table.recognise,
    single.recognise,
    label_table.recognise_given,
    folder.recognise,
    label_table.recognise,
    table.recognise_by_label_column,
    folder.recognise_by_epochs,
)
"""The layouts are tried in this order, and the first that recognises the data is used."""


def recognise(path: Path, given: Mapping[str, Any]) -> Layout:
    """Return the layout of the data at `path`. The user's `data` settings, in `given`, override inferred ones."""
    if not path.exists() and not path.is_symlink():
        raise Refused(f"{path} does not exist. Check the path.")
    if path.is_file() and path.name.lower().endswith(ARCHIVE_SUFFIXES):
        raise must_unpack(path)
    source = Source(path, given)
    if "dataset" in given:
        found = Layout({})
    else:
        found = next(filter(None, (layout(source) for layout in LAYOUTS)), None) or folder.unlabelled(source)
    return replace(found, data={"dataset": None, "path": path} | found.data | dict(given))


def labelled_layout(path: Path, given: Mapping[str, Any]) -> Layout:
    """Return the layout, with absolute paths. Raises `Refused` if the subjects or the labels are uncertain."""
    layout = recognise(path.expanduser(), given)
    if why := layout.unlabelled or layout.question:
        raise Refused("\n".join([*layout.notes, why]))
    data = layout.data | {"path": Path(layout.data["path"]).resolve()}
    if table := Source(path, data).label_table:
        data["label_table"] = table.resolve()
    return replace(layout, data=data)
