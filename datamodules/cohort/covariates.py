"""Traits of the subjects, such as age and sex, as numbers or as categories."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from datamodules.cohort.cohort import Cohort
from datamodules.errors import DataError
from datamodules.messages import some
from datamodules.readers.numerals import NO_NUMBER
from datamodules.readers.tables import column_key
from datamodules.records import Recording

SMALLEST_GROUP = 5
"""The smallest group to report on. Reports go to MLflow, and a smaller group could reveal an individual's trait."""
RARE, NOT_GIVEN = "other", "not given"
_MOST_CODES = 4
"""A column with at most this many distinct numbers is treated as category codes, such as 1 and 2 for sex."""
_NUMBER = re.compile(r"([+-]?\d+(?:[.,]\d+)?)\+?")  # BIDS writes the highest ages as 89+.


@dataclass(frozen=True)
class Covariate:
    name: str
    groups: tuple[str, ...]
    """For each subject, the category, or for a numeric covariate the tertile."""
    numbers: tuple[float, ...] | None = None
    """For each subject, the mean over its recordings; NaN where none is given. None for categories."""
    is_ranked: bool = False
    """Whether the numbers are ranks of dates, which are not meaningful to show in a table."""

    @property
    def is_usable(self) -> bool:
        return not set(self.groups) <= {RARE, NOT_GIVEN}


def covariates_of(cohort: Cohort, names: Sequence[str]) -> list[Covariate]:
    """Return the named covariates. Raises `DataError` for a name that none of the cohort's tables has."""
    cells: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for checked in cohort.recordings:
        for column, cell in _traits(checked.recording).items():
            cells[column][checked.recording.subject].append(cell)
    found = []
    for name in dict.fromkeys(map(column_key, names)):
        if name not in cells:
            fix = (
                f"Choose from {some(sorted(cells), 20)}."
                if cells
                else "Name a table that has this column in data.label_table."
            )
            raise DataError(f"data.covariates: the data has no column {name}. {fix}")
        make = _of_dates if name in cohort.order.ranked_columns else _covariate
        found.append(make(name, [cells[name][subject] for subject in cohort.subjects]))
    return found


def varying_traits(cohort: Cohort) -> list[str]:
    distinct = {item for checked in cohort.recordings for item in _traits(checked.recording).items()}
    return sorted(name for name, count in Counter(name for name, _ in distinct).items() if count > 1)


def _traits(recording: Recording) -> dict[str, str]:
    traits = recording.traits | {"site": recording.site or ""}
    return {column: cell for column, cell in traits.items() if cell.lower() not in NO_NUMBER - {"none"}}


def _covariate(name: str, cells: list[list[str]]) -> Covariate:
    """Build a numeric or categorical covariate. `cells` has a list of values for each subject."""
    distinct = {cell for own in cells for cell in own}
    numerals = set(filter(_NUMBER.fullmatch, distinct))
    if name == "site" or len(numerals) <= max(_MOST_CODES, len(distinct) / 2):
        return Covariate(name, _categories([own[0] if own else NOT_GIVEN for own in cells]))
    # In a numeric column, a word such as `unknown` is a missing value.
    given = [[_number(cell) for cell in own if cell in numerals] for own in cells]
    numbers = [float(np.mean(own)) if own else np.nan for own in given]
    return Covariate(name, _thirds(numbers), tuple(numbers))


def _of_dates(name: str, cells: list[list[str]]) -> Covariate:
    """Build a covariate from ranks of days.

    Days are categories if half the subjects share a day with several others.
    """
    ranks = [min(map(float, own), default=np.nan) for own in cells]
    days = _categories([NOT_GIVEN if np.isnan(rank) else f"day {rank:g}" for rank in ranks])
    if 2 * sum(day not in (RARE, NOT_GIVEN) for day in days) >= len(days):
        return Covariate(name, days)
    return Covariate(name, _thirds(ranks, ("earliest third", "middle third", "latest third")), tuple(ranks), True)


def _number(cell: str) -> float:
    return float(cell.removesuffix("+").replace(",", "."))


def _categories(texts: list[str]) -> tuple[str, ...]:
    """Merge categories that differ only in case, such as `F` and `f`, and pool the rare ones."""
    spelling: dict[str, str] = {}
    spelt = [spelling.setdefault(text.casefold(), text) for text in texts]
    sizes = Counter(spelt)
    return tuple(text if sizes[text] >= SMALLEST_GROUP or text == NOT_GIVEN else RARE for text in spelt)


def _thirds(numbers: list[float], names: Sequence[str] = ()) -> tuple[str, ...]:
    low, high = (float(f"{cut:.3g}") for cut in np.nanquantile(numbers, [1 / 3, 2 / 3]))
    names = names or (f"up to {low:g}", f"over {low:g}, up to {high:g}", f"over {high:g}")
    return tuple(NOT_GIVEN if np.isnan(number) else names[(number > low) + (number > high)] for number in numbers)
