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
class Entry:
    target: str
    """`module:Class`, with the module named inside this package."""
    summary: str
    has_listing: bool = False
    """Set where `listings` has a module of the same name, which lists the recordings without Lightning."""


DATASETS: dict[str, Entry] = {
    "manifest": Entry("manifest:Manifest", "Your own recordings, listed in a CSV, TSV or xlsx table", True),
    "folder": Entry("folder:Folder", "Your own recordings, labelled by their paths or by a table", True),
    "bids": Entry("bids:Bids", "A BIDS dataset, labelled by participants.tsv or by its events", True),
    "table": Entry("table:Table", "Many people's samples in one table, wide or long", True),
    "joined": Entry("joined:Joined", "Several datasets as one cohort"),
    "simulated": Entry("simulated:Simulated", "A generated cohort with a group effect planted in one band"),
    "adhd_children": Entry("adhd_children:AdhdChildren", "121 children with and without ADHD (Nasrabadi et al.)"),
    "alzheimer_fsu": Entry("alzheimer_fsu:AlzheimerFsu", "Alzheimer's disease and controls (Vicchietti et al.)"),
    "bci2000_rest": Entry("bci2000_rest:Bci2000Rest", "Resting runs of 109 volunteers (Schalk et al.)"),
    "chbmit": Entry("chbmit:ChbMit", "The CHB-MIT scalp EEG database: 198 seizures in 23 people (Shoeb)"),
    "cued_artifacts": Entry("cued_artifacts:CuedArtifacts", "Clean and artifact epochs (Nabiyouni and Williamson)"),
    "moscow_schizophrenia": Entry(
        "moscow_schizophrenia:MoscowSchizophrenia",
        "Adolescents with and without schizophrenia (Gorbachevskaya and Borisov)",
    ),
    "mumtaz_depression": Entry("mumtaz_depression:MumtazDepression", "Major depression and controls (Mumtaz)"),
}


def dataset_class(name: str) -> "type[EEGDataModule[Any]]":
    if name not in DATASETS:
        raise DataError(f"data.dataset: there is no dataset {name!r}. {choices(name, DATASETS)}")
    module, _, attribute = DATASETS[name].target.partition(":")
    found: type[EEGDataModule[Any]] = getattr(import_module(f"{__name__}.{module}"), attribute)
    return found


def listing_class(name: str) -> "type[Listing[Any]] | None":
    if name not in DATASETS or not DATASETS[name].has_listing:
        return None
    module, _, attribute = DATASETS[name].target.partition(":")
    found: type[Listing[Any]] = getattr(import_module(f"{__name__}.listings.{module}"), f"{attribute}Listing")
    return found
