"""Recognise the published datasets, in the layouts in which they are distributed."""

from collections.abc import Callable
from pathlib import Path

from sweeps.intake.layouts.layout import Layout, Source

Settings = dict[str, str]


def _has(root: Path, *patterns: str) -> bool:
    return all(any(root.glob(pattern)) for pattern in patterns)


def _holding(*patterns: str, **settings: str) -> Callable[[Path], Settings | None]:
    return lambda root: settings if _has(root, *patterns) else None


def _adhd_children(root: Path) -> Settings | None:
    parts = [part for part in "12" if _has(root, f"ADHD_part{part}/**/v*.mat", f"Control_part{part}/**/v*.mat")]
    if len(parts) == 1:
        return {"sets": f"set{parts[0]}"}
    return {} if parts else None


def _alzheimer_fsu(root: Path) -> Settings | None:
    for eyes in ("open", "closed"):
        if any(_has(root, f"{top}AD/Eyes_{eyes}/Paciente*") for top in ("", "EEG_data/")):
            return {"eyes": eyes}
    return None


def _moscow_schizophrenia(root: Path) -> Settings | None:
    has_controls = _has(root, "[Nn]orm*/**/*.eea") or _has(root, "[Hh]ealth*/**/*.eea")
    return {} if has_controls and _has(root, "[Ss]ch*/**/*.eea") else None


PUBLISHED: dict[str, Callable[[Path], Settings | None]] = {
    "adhd_children": _adhd_children,
    "alzheimer_fsu": _alzheimer_fsu,
    "bci2000_rest": _holding("S[0-9][0-9][0-9]/S[0-9][0-9][0-9]R0[12].edf", eyes="both"),
    "chbmit": _holding("chb[0-9]*/chb*-summary.txt"),
    "cued_artifacts": _holding("Subj_*/none_*.txt"),
    "moscow_schizophrenia": _moscow_schizophrenia,
    "mumtaz_depression": _holding("H S[0-9]* E[CO].edf", "MDD S[0-9]* E[CO].edf"),
}


def recognise(source: Source) -> Layout | None:
    """Recognise a published dataset, unless the user gave a setting that only the general layouts have."""
    if not source.is_folder or {"pattern", "numbering"} & source.given.keys():
        return None
    for name, settings_for in PUBLISHED.items():
        if (settings := settings_for(source.path)) is not None:
            return Layout({"dataset": name, **settings}, (f"Recognised the layout of the published dataset {name}.",))
    return None
