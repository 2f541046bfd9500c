"""Recognise a single recording. It can be inspected, but it is not enough for a sweep."""

from datamodules.records import Recording
from sweeps.intake.layouts.layout import BY_MANIFEST, Layout, Source


def recognise(source: Source) -> Layout | None:
    if source.is_folder:
        return None
    why = (
        f"{source.path} is one recording, and a sweep needs a cohort. Name the folder that contains it, or "
        f"{BY_MANIFEST}. If it is a table of many subjects, name the column of subject ids with --subject-column."
    )
    return Layout({"dataset": "files"}, unlabelled=why, loose=(Recording(path=source.path, subject=""),))
