"""One recording, which can be looked at but is no cohort."""

from datamodules.records import Recording
from sweeps.intake.layouts.layout import BY_MANIFEST, Layout, Source


def recognise(source: Source) -> Layout | None:
    if source.is_folder:
        return None
    why = (
        f"{source.path} is one recording, and a sweep needs a cohort. Name the folder above it, or {BY_MANIFEST}. "
        "If it is a table of many people, name their column with --subject-column."
    )
    return Layout({"dataset": "files"}, unlabelled=why, loose=(Recording(path=source.path, subject=""),))
