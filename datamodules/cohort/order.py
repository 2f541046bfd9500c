"""The order in which a cohort was recorded. A date can identify a patient, so only ranks are kept."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

from dateutil import parser

from datamodules.errors import DataError
from datamodules.readers import roles, start_time
from datamodules.readers.numerals import NO_NUMBER, readings, to_number
from datamodules.readers.tables import column_key
from datamodules.records import Frozen, Recording
from datamodules.settings import DataSettings
from eegsweep_settings import choices

_YEAR_FIRST = re.compile(r"\d{4}[-/.]\d{1,2}([-/.]\d{1,2})?([T ].*)?")
_COMPACT = re.compile(r"(19|20)\d\d[01]\d[0-3]\d")
_SERIAL = re.compile(r"[1-5]\d{4}(\.\d+)?")
_SERIAL_ORIGIN = datetime(1899, 12, 30)
"""A spreadsheet may save a date as the number of days since this one."""
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d\d)([T ].*)?")
_NAMED_MONTH = re.compile(r"(?=.*\d\d)(.*[\W\d])?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*\d.*", re.I)
_OTHER_DATES = re.compile("birth|born|dob|death|onset|diagnos|admi|discharg|surgery|consent|update")
_FEWEST_DATED = 0.8
"""Dates are used for the order automatically only if at least this share of the recordings has one."""


class Order(Frozen):
    source: str = "the natural order of the subjects' ids"
    """Where the order came from, as a phrase to use in messages."""
    ranks: dict[str, int] = {}  # noqa: RUF012
    """Each recording's rank, keyed by its id. Equal times share a rank. Recordings without a rank come last."""
    days: dict[str, int] = {}  # noqa: RUF012
    """The rank of each recording's day, if there are dates."""
    date_column: str | None = None
    """The column that `days` came from."""
    ranked_columns: tuple[str, ...] = ()
    """The traits that held dates, and now hold the ranks of their days."""


def natural_key(name: str) -> list[Any]:
    """Return a sort key that ignores case and puts `s2` before `s10`."""
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"(\d+)", name.casefold()))]


def date_column(columns: Sequence[str]) -> str | None:
    """Return the column whose name suggests that it holds the date of recording."""
    others = [name for name in columns if "date" in roles.plain(name) and not _OTHER_DATES.search(name.lower())]
    return next(iter(roles.named(columns, roles.DATE) or others), None)


def in_order(
    ids: Sequence[str], recordings: Sequence[Recording], settings: DataSettings
) -> tuple[Order, list[Recording], list[str]]:
    """Return the order, the recordings with every date among their traits replaced by a rank, and notes.

    The order comes from the first of these that is available: `data.order`, a column of dates, the files' start times,
    and the subjects' ids.
    """
    cells: dict[str, dict[str, str]] = defaultdict(dict)
    for name, recording in zip(ids, recordings, strict=True):
        for trait, cell in recording.traits.items():
            if cell.lower() not in NO_NUMBER:
                cells[trait][name] = cell
    dates = {column: found for column, own in cells.items() if (found := _dates(own, column))}
    column = date_column([name for name, own in dates.items() if _can_order(own, len(ids))])
    if settings.order and (column := column_key(settings.order)) not in cells:
        raise DataError(
            f"data.order: the data has no column {settings.order}. {choices(column_key(settings.order), cells)} To "
            "add columns, name a table in data.label_table."
        )
    source, times, notes = f"the column {column}", dates.get(column or "", {}), []
    if not times:
        times = {name: time for name, one in zip(ids, recordings, strict=True) if (time := start_time(one.path))}
        times = times if _can_order(times, len(ids)) else {}
    if column is None:
        source, ranks = "the files' start times" if times else Order().source, _ranks(times)
    elif column in dates:
        ranks = _ranks(times)
        notes += _about_dates(column, cells[column], times, is_asked_for=bool(settings.order))
    else:
        where = f"data.order: the {column} of"
        ranks = _ranks(
            {name: to_number(cell, settings.decimal, f"{where} {name}") for name, cell in cells[column].items()}
        )
    if ranks and len(ranks) < len(ids):
        notes.append(
            f"{len(ids) - len(ranks)} recording(s) have no value in {source}, so they are placed last in the "
            "recording order."
        )

    days = {name: _ranks({key: time.date() for key, time in own.items()}) for name, own in dates.items()}
    ranked = []
    for name, recording in zip(ids, recordings, strict=True):
        traits = {key: cell for key, cell in recording.traits.items() if key not in days}
        traits |= {key: str(own[name]) for key, own in days.items() if name in own}
        ranked.append(recording.model_copy(update={"traits": traits}) if days else recording)
    order = Order(
        source=source,
        ranks=ranks,
        days=_ranks({name: time.date() for name, time in times.items()}),
        date_column=column if column in dates else None,
        ranked_columns=tuple(dates),
    )
    return order, ranked, notes


def _can_order(times: Mapping[str, datetime], recordings: int) -> bool:
    """Whether enough recordings have a date, and the dates differ. Anonymised files often all have the same date."""
    return len(times) >= _FEWEST_DATED * recordings and len({time.date() for time in times.values()}) > 1


def _ranks(values: Mapping[str, Any]) -> dict[str, int]:
    rank = {value: place for place, value in enumerate(sorted(set(values.values())), 1)}
    return {name: rank[value] for name, value in values.items()}


def _dates(cells: Mapping[str, str], column: str, *, day_first: bool | None = None) -> dict[str, datetime]:
    """Parse the cells as dates, if most of them are dates. The day comes first unless a cell rules that out."""
    if day_first is None:
        day_first = not any(int(found[3]) > 12 for found in map(_YEAR_LAST.fullmatch, cells.values()) if found)
    dates, is_named = {}, date_column([column]) or _OTHER_DATES.search(column)
    for name, cell in cells.items():
        is_compact = _COMPACT.fullmatch(cell) and is_named
        year_first = is_compact or (_YEAR_FIRST.fullmatch(cell) and not readings(cell))
        if is_named and _SERIAL.fullmatch(cell):
            dates[name] = _SERIAL_ORIGIN + timedelta(float(cell))
        elif year_first or _YEAR_LAST.fullmatch(cell) or _NAMED_MONTH.fullmatch(cell):
            try:
                first = day_first and not year_first
                dates[name] = parser.parse(cell, dayfirst=first, ignoretz=True, default=datetime(2000, 1, 1))
            except (ValueError, OverflowError):
                continue
    return dates if 2 * len(dates) > len(cells) else {}


def _about_dates(
    column: str, cells: Mapping[str, str], dates: Mapping[str, datetime], *, is_asked_for: bool
) -> list[str]:
    """Return warnings about a column of dates. If the user named the column, raise `DataError` instead."""
    doubts = [f"the {column} of {name} is not a date" for name in cells if name not in dates][:1]
    is_dotted = all(found[2] == "." for found in map(_YEAR_LAST.fullmatch, cells.values()) if found)
    either_way = (_ranks(_dates(cells, column, day_first=first)) for first in (True, False))
    if not is_dotted and len({tuple(ranks.items()) for ranks in either_way}) > 1 and not _shows_its_form(cells):
        doubts.append(f"the column {column} does not show whether days or months come first")
    if doubts and is_asked_for:
        raise DataError(f"data.order: {doubts[0]}. Write dates as YYYY-MM-DD.")
    return [f"The order of recording may be wrong: {doubt}. Write dates as YYYY-MM-DD." for doubt in doubts]


def _shows_its_form(cells: Mapping[str, str]) -> bool:
    found = [one for one in map(_YEAR_LAST.fullmatch, cells.values()) if one]
    return any(int(one[1]) > 12 for one in found) != any(int(one[3]) > 12 for one in found)
