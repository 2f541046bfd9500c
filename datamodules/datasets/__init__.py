"""The table of datasets. Listing it imports none of them, so that the command line starts quickly."""

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

from datamodules.errors import DataError
from eegsweep_settings import choices

if TYPE_CHECKING:
    from datamodules.base import EEGDataModule
    from datamodules.datasets.listings import Listing


@dataclass(frozen=True)
class _Dataset:
    target: str
    """`module:Class`, with the module named inside this package."""
    summary: str


DATASETS: dict[str, _Dataset] = {
    "manifest": _Dataset("layouts:Manifest", "Your own recordings, listed in a CSV, TSV or xlsx table"),
    "folder": _Dataset("layouts:Folder", "Your own recordings, labelled by their paths or by a table"),
    "bids": _Dataset("layouts:Bids", "A BIDS dataset, labelled by participants.tsv or by its events"),
    "table": _Dataset("layouts:Table", "Many subjects' samples in one table, wide or long"),
    "joined": _Dataset("joined:Joined", "Several datasets as one cohort"),
    "simulated": _Dataset("simulated:Simulated", "A generated cohort with a group effect planted in one band"),
    "adhd_children": _Dataset("adhd_children:AdhdChildren", "121 children with and without ADHD (Nasrabadi et al.)"),
    "alzheimer_fsu": _Dataset("alzheimer_fsu:AlzheimerFsu", "Alzheimer's disease and controls (Vicchietti et al.)"),
    "bci2000_rest": _Dataset("bci2000_rest:Bci2000Rest", "Resting runs of 109 volunteers (Schalk et al.)"),
    "chbmit": _Dataset("chbmit:ChbMit", "The CHB-MIT scalp EEG database: 198 seizures in 23 people (Shoeb)"),
    "cued_artifacts": _Dataset("cued_artifacts:CuedArtifacts", "Clean and artifact epochs (Nabiyouni and Williamson)"),
    "moscow_schizophrenia": _Dataset(
        "moscow_schizophrenia:MoscowSchizophrenia",
        "Adolescents with and without schizophrenia (Gorbachevskaya and Borisov)",
    ),
    "mumtaz_depression": _Dataset("mumtaz_depression:MumtazDepression", "Major depression and controls (Mumtaz)"),
}


def dataset_class(name: str) -> "type[EEGDataModule[Any]]":
    if name not in DATASETS:
        raise DataError(f"data.dataset: there is no dataset {name!r}. {choices(name, DATASETS)}")
    module, _, attribute = DATASETS[name].target.partition(":")
    found: type[EEGDataModule[Any]] = getattr(import_module(f"{__name__}.{module}"), attribute)
    return found


def listing_class(name: str) -> "type[Listing[Any]] | None":
    """Return the class that lists a general layout's recordings without Lightning, or None for other datasets."""
    module, _, attribute = DATASETS[name].target.partition(":") if name in DATASETS else ("", "", "")
    if module != "layouts":
        return None
    found: type[Listing[Any]] = getattr(import_module(f"{__name__}.listings.{name}"), f"{attribute}Listing")
    return found
