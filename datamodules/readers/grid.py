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
from datamodules.readers.dialect import (
    MISSING,
    filled_width,
    find_delimiter,
    first_data_row,
    header_names,
    is_blank,
    is_comment,
    split_line,
)
from datamodules.readers.limits import MAX_MANY_PEOPLE_BYTES, MAX_TEXT_RECORDING_BYTES
from datamodules.readers.numerals import decimal_marks, readings, to_number
from datamodules.readers.text import read_blocks, read_text_leniently, require_decoded
from datamodules.records import ReadHints

_SAMPLED_ROWS = 200
_SAMPLED_CELLS = 20_000


@dataclass(frozen=True)
class Grid:
    path: Path
    comments: tuple[str, ...]
    """Whatever stands above the header row. It may name the patient."""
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
        """Judged by its first rows, or by its first filled cell if those are blank, as in a column of markers."""
        filled = [cell for cell in self.cells(column, _SAMPLED_ROWS) if cell.lower() not in MISSING]
        filled = filled or list(islice((cell for cell in self._cells(column) if cell.lower() not in MISSING), 1))
        return bool(filled) and not any(map(readings, filled))

    def times(self, column: int) -> clock.Times | None:
        """Numbers as they stand, and dates or times of day as seconds. None for other text."""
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
        """NumPy is many times faster, but knows only clean files. None for the others."""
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
                cause = "The file looks truncated: copy it again" if number == self.line_numbers[-1] else "Mend it"
                raise DataError(f"{where} has a width of {len(cells)}, and the table of {self.width}. {cause}.")
            for place, column in enumerate(columns):
                cell = cells[column]
                if self.decimal == "." and _is_float(cell):
                    row[place] = float(cell)
                elif cell.lower() not in MISSING:
                    row[place] = to_number(require_decoded(cell, where), self.decimal, where)
        return values


def read_grid(path: Path, hints: ReadHints, *, one_channel: bool = False) -> Grid:
    lines = read_text_leniently(path, hints.encoding, max_bytes=MAX_TEXT_RECORDING_BYTES).split("\n")
    return _grid_of(path, lines, hints, one_channel)


def first_grid(path: Path, hints: ReadHints) -> Grid:
    """The first rows of a file of any size."""
    return _grid_of(path, next(read_blocks(path, hints.encoding, max_bytes=None), [""]), hints)


def read_grids(path: Path, hints: ReadHints) -> Iterator[Grid]:
    """A large table, a block of rows at a time. Blank rows go, and so do the headers of files that were joined."""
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


def _grid_of(path: Path, lines: list[str], hints: ReadHints, one_channel: bool = False) -> Grid:
    declared = re.fullmatch(r'"?sep=([^"])"?[,;\t ]*', lines[0], re.IGNORECASE)
    rows = [
        index
        for index in range(bool(declared), len(lines))
        if (line := lines[index].strip(" ")) and not is_comment(line)
    ]
    while rows and is_blank(lines[rows[-1]]):
        rows.pop()
    if not rows:
        raise DataError(f"{path} holds no samples. Export it again, or leave it out.")
    sample = [lines[index] for index in rows[:_SAMPLED_ROWS] if not is_blank(lines[index])]
    delimiter = declared[1] if declared else find_delimiter(path, sample, hints, one_channel)

    first, above = first_data_row(path, [split_line(lines[index], delimiter) for index in rows[:_SAMPLED_ROWS]])
    header = header_names(path, lines, [rows[index] for index in above], delimiter) if above else None
    comments = tuple(lines[: rows[above[0] if above else first]])
    rows = rows[first:]
    body = [lines[index] for index in rows]

    split = [split_line(line, delimiter) for line in body[:_SAMPLED_ROWS]]
    if header and _lacks_name_for_row_numbers(header, split):
        header = ["", *header]
    width = filled_width(header) if header else Counter(map(filled_width, split)).most_common(1)[0][0]
    if header and filled_width(split[0]) > width and len(header) == len(split[0]):
        width = len(header)
    # A blank last cell is a missing value if any row fills that column, and otherwise a stray delimiter.
    if not header and len({len(cells) for cells in split}) == 1:
        width = max(map(filled_width, split))
    cells = [cell for row in split for cell in row[:_SAMPLED_CELLS]][:_SAMPLED_CELLS]
    marks = decimal_marks(cells)
    decimal = marks.pop() if len(marks) == 1 else hints.decimal
    # Semicolons come from places where a point groups thousands.
    if decimal is None and delimiter != ";" and not any("," in cell for cell in cells):
        decimal = "."
    numbers = [index + 1 for index in rows]
    return Grid(path, comments, tuple(header[:width]) if header else None, body, numbers, delimiter, decimal, width)


def _lacks_name_for_row_numbers(header: Sequence[str], rows: Sequence[list[str]]) -> bool:
    """R's write.table gives them no cell in the header."""
    return len(rows) > 2 and all(
        filled_width(cells) == len(header) + 1 and cells[0] == str(number) for number, cells in enumerate(rows, 1)
    )


def _is_float(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return "_" not in cell
