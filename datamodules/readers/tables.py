"""Tables as people save them: CSV, TSV and xlsx. Every cell stays text until it is asked for as a number."""

import math
import re
import statistics
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path

from datamodules.errors import DataError
from datamodules.readers import roles
from datamodules.readers.dialect import DELIMITERS, Line, split_lines, take_declared_delimiter, trim
from datamodules.readers.limits import MAX_TABLE_COLUMNS, MAX_TABLE_ROWS, table_too_large
from datamodules.readers.numerals import NO_NUMBER, decimal_mark, decimal_marks, to_number
from datamodules.readers.text import MAX_TEXT_BYTES, is_decoded, read_bytes, read_text_leniently, require_decoded, shown
from datamodules.readers.workbooks import read_sheets

HEADER_WITHIN_ROWS = 50
UNNAMED = "(unnamed)"

Rank = tuple[int, int]
Layout = tuple[str, Callable[[], Iterable[Line]]]
"""A delimiter, empty for a sheet of a workbook, and the lines that it gives."""


def column_key(name: str) -> str:
    return "_".join(unicodedata.normalize("NFKC", trim(name)).lower().split())


@dataclass(frozen=True)
class Row:
    """One row. Columns are asked for without regard to case or spaces."""

    where: str
    columns: tuple[str, ...]
    _cells: Mapping[str, str]
    _folder: Path = field(repr=False)
    _decimals: Mapping[str, str | None] = field(repr=False)

    def text(self, column: str) -> str:
        return require_decoded(self._cells.get(column_key(column), ""), self.where)

    def traits(self, *used: str) -> dict[str, str]:
        """Return the filled cells of all but the `used` columns. A cell in an unknown encoding is skipped."""
        skipped = {column_key(name) for name in used}
        return {
            column: cell
            for column, cell in self._cells.items()
            if column not in skipped and cell.lower() not in ("", "n/a") and is_decoded(cell)
        }

    def number(self, column: str) -> float | None:
        """Return the cell as a number, or None if it is blank or says `n/a`, as in BIDS."""
        text = self.text(column)
        if text.lower() in NO_NUMBER:
            return None
        value = to_number(text, self._decimals[column_key(column)], f"{self.where}, column {column}")
        if not math.isfinite(value):
            raise DataError(f"{self.where}, column {column}: {shown(text)} is too large. Correct the value.")
        return value

    def path(self, column: str) -> Path | None:
        # Windows' "Copy as path" adds the quotes.
        text = self.text(column).strip('"').replace("\\", "/")
        if not text:
            return None
        if re.match("[A-Za-z]:/", text) and not Path(text).is_absolute():
            raise DataError(f"{self.where}: {shown(text)} is on a Windows drive. Write it relative to the table.")
        if text.startswith("~/"):
            return Path(text).expanduser()
        # macOS stores accents and Hangul decomposed, while people type them composed.
        spellings = [self._folder / unicodedata.normalize(form, text) for form in ("NFC", "NFD")]
        try:
            return next((path for path in spellings if not text.isascii() and path.exists()), self._folder / text)
        except OSError:
            return self._folder / text


def read_table(
    path: Path, required: Sequence[str], *, encoding: str | None = None, decimal: str | None = None
) -> list[Row]:
    """The rows below the first line that names every `required` column, without the empty ones."""
    path, wanted = Path(path), [column_key(name) for name in required]

    def ranked(delimiter: str, lines: Iterable[Line]) -> Iterator[tuple[Rank, Line]]:
        """Rank lines by their wanted columns, then by their other columns. Among sheets, the first match wins."""
        for line in lines:
            keys = {column_key(cell) for cell in line[1]} - {""}
            matched = sum(name in keys for name in wanted)
            yield (matched, len(keys) if delimiter or not matched else 0), line
            # With nothing to look for, a header is the first row of two names or more.
            if matched == len(wanted) and (wanted or len(keys) > 1):
                return

    lack = "is empty. It needs a header row and a row for each entry."
    delimiter, (number, header), below = _find_header(path, encoding, ranked, lack)
    if missing := [name for name in wanted if name not in map(column_key, header)]:
        require_decoded(" ".join(header), f"{path}, line {number}")
        raise DataError(
            f"{path} has no column named {', '.join(missing)}. Line {number} has "
            f"{', '.join(shown(cell) for cell in header[:12] if cell)}. Add or rename columns in the header row."
        )
    return _rows(path, delimiter, header, below, decimal)


def read_any_table(path: Path, *, encoding: str | None = None, decimal: str | None = None) -> list[Row]:
    """A table whose columns are not known beforehand. A first column without a name is called `UNNAMED`."""

    def ranked(delimiter: str, lines: Iterable[Line]) -> list[tuple[Rank, Line]]:
        lines = list(lines)
        return [(rank, line) for line in lines if (rank := _header_rank(line[1], lines))]

    lack = "is not a table. It needs a header row, and two columns or more."
    delimiter, (_, header), below = _find_header(path, encoding, ranked, lack)
    return _rows(path, delimiter, [header[0] or UNNAMED, *header[1:]], below, decimal)


def _find_header(
    path: Path, encoding: str | None, ranked: Callable[[str, Iterable[Line]], Iterable[tuple[Rank, Line]]], lack: str
) -> tuple[str, Line, Iterator[Line]]:
    """Try every delimiter or sheet. Return the best-ranked delimiter and header, and the lines below the header."""
    found: list[tuple[Rank, Line, Layout]] = []
    fault = DataError(f"{path} {lack}")
    for layout in _layouts(path, encoding):
        try:
            for rank, line in ranked(layout[0], islice(layout[1](), HEADER_WITHIN_ROWS)):
                found.append((rank, line, layout))
        except DataError as error:
            fault = error  # Under a wrong delimiter quotes need not pair up.
    if not found:
        raise fault
    _, header, (delimiter, lines) = max(found, key=lambda candidate: candidate[0])
    return delimiter, header, (line for line in lines() if line[0] > header[0] and line[1] != header[1])


def _header_rank(cells: Sequence[str], lines: Sequence[Line]) -> Rank | None:
    """Rank a line as a header by its recognised column names. Returns None if it is narrower than the rows."""
    filled = sum(map(bool, cells)) + (cells[0] == "")
    usual_width = statistics.median_low(sum(map(bool, other)) for _, other in lines)
    if filled < max(2, usual_width - 1) or any(cell.startswith("# ") for cell in cells):
        return None
    has_names = [bool(roles.named(cells, role)) for role in (roles.SUBJECT + roles.FILE, roles.LABEL, roles.TRAIT)]
    return (sum(has_names) if has_names[0] or sum(has_names) > 1 else 0), usual_width


def _layouts(path: Path, encoding: str | None) -> Iterable[Layout]:
    data = read_bytes(path, MAX_TEXT_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{path} is an old or password-protected Excel file. Save it as plain .xlsx or as CSV.")
    if data.startswith(b"PK\x03\x04"):
        return [("", lines.copy) for lines in read_sheets(path, data)]
    text = read_text_leniently(path, encoding)
    lines, first = text.split("\n"), "\t" if path.suffix.lower() == ".tsv" else ","
    delimiters = take_declared_delimiter(lines) or dict.fromkeys([first, *filter(text.__contains__, DELIMITERS)])
    return [(delimiter, partial(_text_lines, path, lines, delimiter)) for delimiter in delimiters]


def _text_lines(path: Path, lines: Sequence[str], delimiter: str) -> Iterator[Line]:
    for number, cells in split_lines(path, lines, delimiter):
        if number > MAX_TABLE_ROWS or len(cells) > MAX_TABLE_COLUMNS:
            raise table_too_large(path)
        yield number, cells


def _rows(path: Path, delimiter: str, header: list[str], lines: Iterable[Line], decimal: str | None) -> list[Row]:
    keys = [column_key(name) for name in header]
    columns = tuple(dict.fromkeys(key for key in keys if key))

    records: list[tuple[str, dict[str, str]]] = []
    for number, cells in lines:
        where = f"{path}, line {number}"
        if cells[0].startswith("# ") and not any(cells[1:]):
            continue
        if any(cells[len(keys) :]) and delimiter:
            raise DataError(
                f"{where} has {len(cells)} cells, but the header has {len(keys)}. "
                f"Put double quotes around any value that holds {delimiter!r}."
            )
        record: dict[str, str] = {}
        for key, cell in zip(keys, cells, strict=False):
            if key and record.setdefault(key, cell) != cell:
                raise DataError(f"{where}: two columns are named {shown(key)}, and they differ. Rename one.")
        records.append((where, record))
    values = {column: {record.get(column, "") for _, record in records} for column in columns}
    anywhere = decimal_marks(set().union(*values.values()))
    decimals = {column: decimal_mark(values[column], delimiter, decimal, anywhere) for column in columns}
    return [Row(where, columns, record, path.parent, decimals) for where, record in records]
