"""Tables as people save them: CSV, TSV and xlsx. Every cell stays text until it is asked for as a number."""

import csv
import io
import math
import re
import statistics
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from datamodules.errors import DataError
from datamodules.readers import roles
from datamodules.readers.numerals import decimal_marks, to_number
from datamodules.readers.packed import check_zip
from datamodules.readers.text import MAX_TEXT_BYTES, is_decoded, read_bytes, read_text_leniently, require_decoded, shown

MAX_UNPACKED_BYTES = 512 * 2**20
MAX_ROWS = 1_048_576
MAX_COLUMNS = 1024
HEADER_WITHIN_ROWS = 50
UNNAMED = "(unnamed)"

NO_NUMBER = {"", "n/a", "na", "nan", "null", "none", "#n/a"}
_PADDING = re.compile(r"^[\s\u200b\ufeff]+|(?<![\s\u200b\ufeff])[\s\u200b\ufeff]+$")

Line = tuple[int, list[str]]
Layout = tuple[str, Callable[[], Iterable[Line]]]
"""A delimiter, empty for a sheet of a workbook, and the lines that it gives."""


def column_key(name: str) -> str:
    return "_".join(unicodedata.normalize("NFKC", _trim(name)).lower().split())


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
        """The filled cells of all but the `used` columns. A cell in an unknown code page is passed over."""
        skipped = {column_key(name) for name in used}
        return {
            column: cell
            for column, cell in self._cells.items()
            if column not in skipped and cell.lower() not in ("", "n/a") and is_decoded(cell)
        }

    def number(self, column: str) -> float | None:
        """None where the cell is blank, or says `n/a` as BIDS does."""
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
    path = Path(path)
    wanted = [column_key(name) for name in required]
    return _rows(path, *_find_header(path, _layouts(path, encoding), wanted), decimal)


def read_any_table(path: Path, *, encoding: str | None = None, decimal: str | None = None) -> list[Row]:
    """A table whose columns are not known beforehand. A first column without a name is called `UNNAMED`."""
    best: tuple[tuple[int, int], Layout, Line] | None = None
    fault = DataError(f"{path} is not a table. It needs a header row, and two columns or more.")
    for layout in _layouts(path, encoding):
        try:
            lines = list(islice(layout[1](), HEADER_WITHIN_ROWS))
        except DataError as error:
            fault = error  # Under a wrong delimiter quotes need not pair up.
            continue
        for line in lines:
            rank = _header_rank(line[1], lines)
            if rank and (best is None or rank > best[0]):
                best = (rank, layout, line)
    if best is None:
        raise fault
    _, (delimiter, all_lines), (number, header) = best
    below = (line for line in all_lines() if line[0] > number and line[1] != header)
    return _rows(path, delimiter, [header[0] or UNNAMED, *header[1:]], below, decimal)


def _header_rank(cells: Sequence[str], lines: Sequence[Line]) -> tuple[int, int] | None:
    """The header is the first line with most of the usual names, of those that are about as wide as the rows."""
    filled = sum(map(bool, cells)) + (cells[0] == "")
    usual_width = statistics.median_low(sum(map(bool, other)) for _, other in lines)
    if filled < max(2, usual_width - 1) or any(cell.startswith("# ") for cell in cells):
        return None
    has_names = [bool(roles.named(cells, role)) for role in (roles.SUBJECT + roles.FILE, roles.LABEL, roles.TRAIT)]
    return (sum(has_names) if has_names[0] or sum(has_names) > 1 else 0), usual_width


def _layouts(path: Path, encoding: str | None) -> Iterator[Layout]:
    data = read_bytes(path, MAX_TEXT_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{path} is an old or password-protected Excel file. Save it as plain .xlsx or as CSV.")
    if data.startswith(b"PK\x03\x04"):
        return _sheets(path, data)
    return _splittings(path, read_text_leniently(path, encoding))


def _rows(path: Path, delimiter: str, header: list[str], lines: Iterable[Line], decimal: str | None) -> list[Row]:
    keys = [column_key(name) for name in header]
    columns = tuple(dict.fromkeys(key for key in keys if key))

    records: list[tuple[str, dict[str, str]]] = []
    for number, cells in lines:
        where = f"{path}, line {number}"
        is_comment = cells[0].startswith("# ") and not any(cells[1:])
        if is_comment or cells == header:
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
    decimals = _decimals([record for _, record in records], columns, delimiter, decimal)
    return [Row(where, columns, record, path.parent, decimals) for where, record in records]


def _decimals(
    records: Sequence[Mapping[str, str]], columns: Sequence[str], delimiter: str, given: str | None
) -> dict[str, str | None]:
    """For each column, the mark that settles `1,234` and `1.234`: from the column, the setting, then the table."""
    cells = {column: {record.get(column, "") for record in records} for column in columns}
    marks = {column: decimal_marks(cells[column]) for column in columns}
    anywhere = set().union(*marks.values())
    decimals: dict[str, str | None] = {}
    for column in columns:
        found = marks[column] or ({given} if given else anywhere)
        has_commas = any("," in cell for cell in cells[column])
        # A workbook stores numbers as numbers. Semicolons come from places where a point groups thousands.
        if not has_commas and (not delimiter or (not found and delimiter != ";")):
            found = {"."}
        decimals[column] = next(iter(found)) if len(found) == 1 else given
    return decimals


def _find_header(path: Path, layouts: Iterable[Layout], wanted: Sequence[str]) -> tuple[str, list[str], Iterable[Line]]:
    """Of all the ways to split the file, the one whose header has the wanted columns and the most others."""
    best: tuple[tuple[int, int], Layout, Line] | None = None
    fault: DataError | None = None
    for layout in layouts:
        delimiter, lines = layout
        try:
            for number, cells in islice(lines(), HEADER_WITHIN_ROWS):
                keys = {column_key(cell) for cell in cells} - {""}
                matched = sum(name in keys for name in wanted)
                # Among sheets the first that fits wins.
                rank = (matched, len(keys) if delimiter or not matched else 0)
                if best is None or rank > best[0]:
                    best = (rank, layout, (number, cells))
                # With nothing to look for, a header is the first row of two names or more.
                if matched == len(wanted) and (wanted or len(keys) > 1):
                    break
        except DataError as error:
            fault = error  # Under a wrong delimiter quotes need not pair up.
    if best is None:
        raise fault or DataError(f"{path} is empty. It needs a header row and a row for each entry.")
    _, (delimiter, lines), (number, header) = best
    if missing := [name for name in wanted if name not in map(column_key, header)]:
        require_decoded(" ".join(header), f"{path}, line {number}")
        raise DataError(
            f"{path} has no column named {', '.join(missing)}. Line {number} has "
            f"{', '.join(shown(cell) for cell in header[:12] if cell)}. Add or rename columns in the header row."
        )
    return delimiter, header, (line for line in lines() if line[0] > number)


def _splittings(path: Path, text: str) -> Iterator[Layout]:
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*\n', text, re.IGNORECASE):
        text, delimiters = text[declared.end() - 1 :], declared[1].strip('"') or ","
    else:
        first = "\t" if path.suffix.lower() == ".tsv" else ","
        delimiters = "".join(dict.fromkeys(first + "".join(mark for mark in ",\t;|" if mark in text)))
    for delimiter in delimiters:
        yield delimiter, partial(_split, path, text, delimiter)


def _split(path: Path, text: str, delimiter: str) -> Iterator[Line]:
    # The csv module lets an unclosed quote swallow the rest of the file, so a last line of our own gives it away.
    reader = csv.reader(io.StringIO(text + "\n\0"), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if cells and cells[-1].endswith("\0"):
                if cells == ["\0"]:
                    return
                raise csv.Error
            if number > MAX_ROWS or len(cells) > MAX_COLUMNS:
                raise _too_large(path)
            if any(trimmed := [_trim(cell) for cell in cells]):
                yield number, trimmed
            number = reader.line_num + 1
    except csv.Error:
        raise DataError(f"{path}, line {number}: a double quote is never closed. Close or remove it.") from None


def _sheets(path: Path, data: bytes) -> Iterator[Layout]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_zip(path, archive, MAX_UNPACKED_BYTES)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = [list(_sheet_lines(path, sheet)) for sheet in book.worksheets if sheet.sheet_state == "visible"]
    except DataError:
        raise
    except Exception:
        raise DataError(f"{path} is damaged, or is not an xlsx workbook. Save it again as .xlsx or CSV.") from None
    for lines in sheets:
        yield "", lines.copy


def _sheet_lines(path: Path, sheet: Any) -> Iterator[Line]:
    sheet.reset_dimensions()  # Some writers state a wrong size.
    for number, row in enumerate(sheet.iter_rows(), 1):
        if number > MAX_ROWS:
            raise _too_large(path)
        if any(cells := [_cell_text(cell) for cell in row[:MAX_COLUMNS]]):
            yield number, cells


def _cell_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool) and float(value).is_integer():
        # Excel shows subject 007 by storing 7 with the format 000.
        return str(int(value)).zfill(len(cell.number_format) if set(cell.number_format) == {"0"} else 0)
    return _trim(str(value))


def _trim(text: str) -> str:
    return text.strip() if text.isascii() else _PADDING.sub("", text)


def _too_large(path: Path) -> DataError:
    return DataError(
        f"{path} is past the limits for a table: {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns and "
        f"{MAX_UNPACKED_BYTES // 2**20} MB unpacked. Check that it is the right file."
    )
