"""The text of a recording as a grid of numbers, with its comments and its header row."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from datamodules.errors import DataError
from datamodules.readers import clock
from datamodules.readers.dialect import delimiter_of_samples, is_blank, is_comment, split_line, take_declared_delimiter
from datamodules.readers.hints import microvolts_per
from datamodules.readers.limits import MAX_MANY_PEOPLE_BYTES, MAX_TEXT_RECORDING_BYTES
from datamodules.readers.numerals import MISSING, decimal_mark, readings, to_number
from datamodules.readers.text import read_blocks, read_text_leniently, require_decoded
from datamodules.records import ReadHints

_SAMPLED_ROWS = 200
_SAMPLED_CELLS = 20_000
_SETTING = re.compile(r"rate|freq|^fs\b|^units?\b", re.IGNORECASE)


@dataclass(frozen=True)
class SampleGrid:
    path: Path
    comments: tuple[str, ...]
    """The lines above the header row. They may name the patient."""
    header: tuple[str, ...] | None
    lines: Sequence[str]
    line_numbers: Sequence[int]
    delimiter: str
    decimal: str | None
    width: int

    def where(self, row: int) -> str:
        return f"{self.path}, line {self.line_numbers[row]}"

    def row(self, row: int) -> list[str]:
        return split_line(self.lines[row], self.delimiter)

    def cells(self, column: int, rows: int | None = None) -> list[str]:
        return list(islice(self._cells(column), rows))

    def texts(self, columns: Sequence[int]) -> NDArray[Any]:
        """(rows, columns) of cells, which may keep their padding."""
        if not columns:
            return np.empty((len(self.lines), 0), object)
        cells = self._load(self.lines, columns, object)
        return np.array([self.cells(column) for column in columns], object).T if cells is None else cells

    def is_text(self, column: int) -> bool:
        """Whether a column is text, judged by its first rows or, if those are blank, by its first filled cell."""
        filled = [cell for cell in self.cells(column, _SAMPLED_ROWS) if cell.lower() not in MISSING]
        filled = filled or list(islice((cell for cell in self._cells(column) if cell.lower() not in MISSING), 1))
        return bool(filled) and not any(map(readings, filled))

    def times(self, column: int) -> clock.Times | None:
        """Return a column of times: numbers unchanged, dates and times of day as seconds, and None for other text."""
        return clock.parse_dates(self.cells(column)) if self.is_text(column) else self.numbers([column])[:, 0]

    def _cells(self, column: int) -> Iterator[str]:
        for line in self.lines:
            cells = split_line(line, self.delimiter)
            yield cells[column] if column < len(cells) else ""

    def numbers(self, columns: Sequence[int] | None = None) -> NDArray[np.float64]:
        """(rows, columns), with NaN for blanks."""
        columns = range(self.width) if columns is None else columns
        values = self._numbers_at_once(columns)
        return self._numbers_by_cell(columns) if values is None else values

    def _numbers_at_once(self, columns: Sequence[int]) -> NDArray[np.float64] | None:
        """Parse with NumPy, which is many times faster but handles only clean files. Returns None for other files."""
        lines, delimiter = self.lines, self.delimiter
        if self.decimal != "." and any("." in line for line in lines):
            return None
        if self.decimal == "," and delimiter != ",":
            lines = [line.replace(",", ".") for line in lines]
        if delimiter == " ":
            is_too_wide = any(len(line.split()) > self.width for line in lines)
        else:
            is_too_wide = any(line.rstrip(f"{delimiter} ").count(delimiter) >= self.width for line in lines)
        return None if is_too_wide else self._load(lines, columns, np.float64)

    def _load(self, lines: Sequence[str], columns: Sequence[int], dtype: type) -> NDArray[Any] | None:
        delimiter = None if self.delimiter == " " else self.delimiter
        try:
            values: NDArray[Any] = np.loadtxt(lines, dtype, None, delimiter, usecols=columns, ndmin=2, quotechar='"')
        except ValueError:
            return None
        if dtype is object and any('"' in cell for cell in values[0]):
            return None  # NumPy does not see the quotes of a cell that begins with a space.
        return values if len(values) == len(lines) else None

    def _numbers_by_cell(self, columns: Sequence[int]) -> NDArray[np.float64]:
        values = np.full((len(self.lines), len(columns)), np.nan)
        needed = max(columns) + 1
        for row, line, number in zip(values, self.lines, self.line_numbers, strict=True):
            cells, where = split_line(line, self.delimiter), f"{self.path}, line {number}"
            if not any(cells):
                continue
            if len(cells) < needed or any(cells[self.width :]):
                cause = "The file looks truncated: copy it again" if number == self.line_numbers[-1] else "Correct it"
                raise DataError(f"{where} has {len(cells)} cell(s), but the table has {self.width} column(s). {cause}.")
            for place, column in enumerate(columns):
                cell = cells[column]
                if self.decimal == "." and _is_float(cell):
                    row[place] = float(cell)
                elif cell.lower() not in MISSING:
                    row[place] = to_number(require_decoded(cell, where), self.decimal, where)
        return values


def read_grid(path: Path, hints: ReadHints, *, one_channel: bool = False) -> SampleGrid:
    lines = read_text_leniently(path, hints.encoding, max_bytes=MAX_TEXT_RECORDING_BYTES).split("\n")
    return _grid_of(path, lines, hints, one_channel)


def first_grid(path: Path, hints: ReadHints) -> SampleGrid:
    """The first rows of a file of any size."""
    return _grid_of(path, next(read_blocks(path, hints.encoding, max_bytes=None), [""]), hints)


def read_grids(path: Path, hints: ReadHints) -> Iterator[SampleGrid]:
    """Yield a large table in blocks of rows, without blank rows or the repeated headers of concatenated files."""
    first = first_grid(path, hints)
    lines_before, header_line = 0, None
    for lines in read_blocks(path, hints.encoding, max_bytes=MAX_MANY_PEOPLE_BYTES):
        if lines_before == 0 and first.header:
            header_line = lines[len(first.comments)]
        start = max(0, first.line_numbers[0] - 1 - lines_before)
        rows = [
            index
            for index, line in enumerate(lines[start:], start)
            if line != header_line and not is_blank(line) and not is_comment(line)
        ]
        if rows:
            numbers = [lines_before + index + 1 for index in rows]
            yield replace(first, lines=[lines[index] for index in rows], line_numbers=numbers)
        lines_before += len(lines)


def _grid_of(path: Path, lines: list[str], hints: ReadHints, one_channel: bool = False) -> SampleGrid:
    declared = take_declared_delimiter(lines)
    rows = [index for index, padded in enumerate(lines) if (line := padded.strip(" ")) and not is_comment(line)]
    while rows and is_blank(lines[rows[-1]]):
        rows.pop()
    if not rows:
        raise DataError(f"{path} holds no samples. Export it again, or leave it out.")
    sample = [lines[index] for index in rows[:_SAMPLED_ROWS] if not is_blank(lines[index])]
    delimiter = declared or delimiter_of_samples(path, sample, hints, one_channel)

    first, above = _first_data_row(path, [split_line(lines[index], delimiter) for index in rows[:_SAMPLED_ROWS]])
    header = _header_names(path, lines, [rows[index] for index in above], delimiter) if above else None
    comments = tuple(lines[: rows[above[0] if above else first]])
    rows = rows[first:]
    body = [lines[index] for index in rows]

    split = [split_line(line, delimiter) for line in body[:_SAMPLED_ROWS]]
    if header and _lacks_name_for_row_numbers(header, split):
        header = ["", *header]
    width = _filled_width(header) if header else Counter(map(_filled_width, split)).most_common(1)[0][0]
    if header and _filled_width(split[0]) > width and len(header) == len(split[0]):
        width = len(header)
    # A blank last cell is a missing value if any row fills that column, and otherwise a stray delimiter.
    if not header and len({len(cells) for cells in split}) == 1:
        width = max(map(_filled_width, split))
    cells = [cell for row in split for cell in row[:_SAMPLED_CELLS]][:_SAMPLED_CELLS]
    decimal = decimal_mark(cells, delimiter, hints.decimal)
    numbers = [index + 1 for index in rows]
    return SampleGrid(
        path, comments, tuple(header[:width]) if header else None, body, numbers, delimiter, decimal, width
    )


def _lacks_name_for_row_numbers(header: Sequence[str], rows: Sequence[list[str]]) -> bool:
    """Whether the rows start with row numbers that have no header cell, as R's write.table writes them."""
    return len(rows) > 2 and all(
        _filled_width(cells) == len(header) + 1 and cells[0] == str(number) for number, cells in enumerate(rows, 1)
    )


def _is_float(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return "_" not in cell


def _first_data_row(path: Path, rows: Sequence[list[str]]) -> tuple[int, list[int]]:
    """Return the first row of samples, and the header rows above it: none, names, or names and then units."""
    filled = [index for index, cells in enumerate(rows) if any(cells)]
    for place, index in enumerate(filled):
        cells, below = rows[index], rows[filled[min(place + 1, len(filled) - 1)]]
        if not _holds_samples(cells[:1000], below[:1000]):
            continue
        has_header = place > 0 and _filled_width(rows[filled[place - 1]]) >= _filled_width(cells)
        if not has_header and index != filled[-1] and _is_numbering(cells, below):
            # pandas names columns 0, 1, 2 when it is given no names. Those are not channel names.
            return filled[place + 1], [] if cells[0] == "0" else [index]
        above = filled[max(place - 2, 0) : place]
        if len(above) == 2 and len(rows[above[0]]) == len(rows[above[1]]) and _holds_units(rows[above[1]]):
            return index, above
        if (
            above
            and _filled_width(rows[above[-1]]) >= min(_filled_width(cells), 2)
            and not _is_setting(rows[above[-1]])
        ):
            return index, above[-1:]
        return index, []
    raise DataError(f"{path} holds no rows of numbers, so it is not a recording. Check the file, or leave it out.")


def _is_numbering(cells: Sequence[str], below: Sequence[str]) -> bool:
    """Whether a row such as `01,02,03` numbers the columns. Its first cell may be blank, above row numbers."""
    numbers = cells[1:] if cells[0] == "" else cells
    if len(numbers) < 2 or not all(cell.isascii() and cell.isdigit() for cell in numbers):
        return False
    first = int(numbers[0])
    if first > 1 or list(map(int, numbers)) != list(range(first, first + len(numbers))):
        return False
    has_fractions_below = any("." in cell or "," in cell for cell in below)
    return len(numbers) >= 6 or numbers[0] in ("00", "01") or (has_fractions_below and numbers != ["1", "2"])


def _holds_samples(cells: Sequence[str], below: Sequence[str]) -> bool:
    numbers = [cell for cell in cells if readings(cell) or cell.lower() == "nan"]
    if not numbers or _is_setting(cells):
        return False
    # A word above a number is a column name. Channels may be numbered, but never with a sign or a fraction, so a first
    # row with one corrupt cell still counts as a row of samples.
    has_names = any(
        cell.lower() not in MISSING and not readings(cell) and readings(under)
        for cell, under in zip(cells, below, strict=False)
    )
    is_pair = _filled_width(cells) == 2 and cells[0][:1].isalpha() and cells[0].lower() not in MISSING
    if is_pair and not (_filled_width(below) == 2 and readings(below[0])):
        return False  # A note such as `Age,7.5`.
    return not has_names or not all(cell.isdigit() for cell in numbers)


def _is_setting(cells: Sequence[str]) -> bool:
    return _filled_width(cells) == 2 and bool(_SETTING.search(cells[0]))


def _holds_units(cells: Sequence[str]) -> bool:
    return any(microvolts_per(cell) or re.fullmatch(r"[(\[].*[)\]]|[-=]+", cell) for cell in cells[1:] or cells)


def _header_names(path: Path, lines: Sequence[str], indices: Sequence[int], delimiter: str) -> list[str]:
    for index in indices:
        require_decoded(lines[index].replace("\udcb5V", "uV"), f"{path}, line {index + 1}")
    names, *units = (split_line(lines[index], delimiter) for index in indices)
    if not units:
        return names
    units_below = (unit.strip("()[]-=") for unit in units[0])
    return [f"{name} ({unit})" if name and unit else name for name, unit in zip(names, units_below, strict=True)]


def _filled_width(cells: Sequence[str]) -> int:
    return next((index for index in range(len(cells), 0, -1) if cells[index - 1]), 0)
