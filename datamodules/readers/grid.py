"""The text of a recording as a grid of numbers, with its comments and its header row."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from datamodules.errors import DataError
from datamodules.readers.hints import microvolts_per
from datamodules.readers.limits import MAX_TEXT_RECORDING_BYTES
from datamodules.readers.numerals import decimal_marks, readings, to_number
from datamodules.readers.text import read_text_leniently, require_decoded
from datamodules.records import ReadHints

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "inf", "-inf", "+inf"}
_SETTING = re.compile(r"rate|freq|^fs\b|^units?\b", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")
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

    def cells(self, column: int, rows: int | None = None) -> list[str]:
        split = (_split(line, self.delimiter) for line in self.lines[:rows])
        return [cells[column] if column < len(cells) else "" for cells in split]

    def is_text(self, column: int) -> bool:
        filled = [cell for cell in self.cells(column, _SAMPLED_ROWS) if cell.lower() not in _MISSING]
        return bool(filled) and not any(map(readings, filled))

    def numbers(self, columns: Sequence[int] | None = None) -> NDArray[np.float64]:
        """(rows, columns), with NaN for blanks."""
        columns = range(self.width) if columns is None else columns
        values = self._numbers_at_once(columns)
        return self._numbers_by_cell(columns) if values is None else values

    def _numbers_at_once(self, columns: Sequence[int]) -> NDArray[np.float64] | None:
        """NumPy is many times faster, but knows only clean files. None for the others."""
        lines, delimiter = self.lines, None if self.delimiter == " " else self.delimiter
        if self.decimal != "." and any("." in line for line in lines):
            return None
        if self.decimal == "," and delimiter != ",":
            lines = [line.replace(",", ".") for line in lines]
        if any(len(line.rstrip(f"{self.delimiter} ").split(delimiter)) > self.width for line in lines):
            return None
        try:
            values = np.loadtxt(lines, delimiter=delimiter, usecols=columns, comments=None, ndmin=2)
        except ValueError:
            return None
        return values if len(values) == len(lines) else None

    def _numbers_by_cell(self, columns: Sequence[int]) -> NDArray[np.float64]:
        values = np.full((len(self.lines), len(columns)), np.nan)
        needed = max(columns) + 1
        for row, line, number in zip(values, self.lines, self.line_numbers, strict=True):
            cells, where = _split(line, self.delimiter), f"{self.path}, line {number}"
            if not any(cells):
                continue
            if len(cells) < needed or any(cells[self.width :]):
                cause = "The file looks truncated: copy it again" if number == self.line_numbers[-1] else "Mend it"
                raise DataError(f"{where} has a width of {len(cells)}, and the table of {self.width}. {cause}.")
            for place, column in enumerate(columns):
                cell = cells[column]
                if self.decimal == "." and _is_float(cell):
                    row[place] = float(cell)
                elif cell.lower() not in _MISSING:
                    row[place] = to_number(require_decoded(cell, where), self.decimal, where)
        return values


def read_grid(path: Path, hints: ReadHints, *, one_channel: bool = False) -> Grid:
    lines = read_text_leniently(path, hints.encoding, max_bytes=MAX_TEXT_RECORDING_BYTES).split("\n")
    declared = re.fullmatch(r'"?sep=([^"])"?[,;\t ]*', lines[0], re.IGNORECASE)
    rows = [
        index
        for index in range(bool(declared), len(lines))
        if (line := lines[index].strip(" ")) and not _is_comment(line)
    ]
    while rows and _is_blank(lines[rows[-1]]):
        rows.pop()
    if not rows:
        raise DataError(f"{path} holds no samples. Export it again, or leave it out.")
    sample = [lines[index] for index in rows[:_SAMPLED_ROWS] if not _is_blank(lines[index])]
    delimiter = declared[1] if declared else _delimiter(path, sample, hints, one_channel)

    first, above = _first_data_row(path, [_split(lines[index], delimiter) for index in rows[:_SAMPLED_ROWS]])
    header = _header(path, lines, [rows[index] for index in above], delimiter) if above else None
    comments = tuple(lines[: rows[above[0] if above else first]])
    rows = rows[first:]
    body = [lines[index] for index in rows]

    split = [_split(line, delimiter) for line in body[:_SAMPLED_ROWS]]
    width = _filled_width(header) if header else Counter(map(_filled_width, split)).most_common(1)[0][0]
    if header and _filled_width(split[0]) > width and len(header) == len(split[0]):
        width = len(header)
    # A blank last cell is a missing value if any row fills that column, and otherwise a stray delimiter.
    if not header and len({len(cells) for cells in split}) == 1:
        width = max(map(_filled_width, split))
    cells = [cell for row in split for cell in row[:_SAMPLED_CELLS]][:_SAMPLED_CELLS]
    marks = decimal_marks(cells)
    decimal = marks.pop() if len(marks) == 1 else hints.decimal
    # Semicolons come from places where a point groups thousands.
    if decimal is None and delimiter != ";" and not any("," in cell for cell in cells):
        decimal = "."
    numbers = [index + 1 for index in rows]
    return Grid(path, comments, tuple(header[:width]) if header else None, body, numbers, delimiter, decimal, width)


def _first_data_row(path: Path, rows: Sequence[list[str]]) -> tuple[int, list[int]]:
    """Where the samples begin, and which rows above them are the header: none, names, or names and then units."""
    filled = [index for index, cells in enumerate(rows) if any(cells)]
    for place, index in enumerate(filled):
        cells, below = rows[index], rows[filled[min(place + 1, len(filled) - 1)]]
        if not _holds_samples(cells[:1000], below[:1000]):
            continue
        # pandas names columns 0, 1, 2 when it is given no names.
        is_numbering = place == 0 and cells == [str(number) for number in range(len(cells))]
        if is_numbering and any("." in cell for cell in below) and len(cells) > 1:
            return filled[place + 1], []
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


def _holds_samples(cells: Sequence[str], below: Sequence[str]) -> bool:
    numbers = [cell for cell in cells if readings(cell) or cell.lower() == "nan"]
    if not numbers or _is_setting(cells):
        return False
    # A word that stands over a number is a name. Channels may be numbered, but never with a sign or a fraction, so
    # a first row with one spoilt cell is still a row of samples.
    has_names = any(
        cell.lower() not in _MISSING and not readings(cell) and readings(under)
        for cell, under in zip(cells, below, strict=False)
    )
    is_pair = _filled_width(cells) == 2 and cells[0][:1].isalpha() and cells[0].lower() not in _MISSING
    if is_pair and not (_filled_width(below) == 2 and readings(below[0])):
        return False  # A note such as `Age,7.5`.
    return not has_names or not all(cell.isdigit() for cell in numbers)


def _is_setting(cells: Sequence[str]) -> bool:
    return _filled_width(cells) == 2 and bool(_SETTING.search(cells[0]))


def _holds_units(cells: Sequence[str]) -> bool:
    return any(microvolts_per(cell) or re.fullmatch(r"[(\[].*[)\]]|[-=]+", cell) for cell in cells[1:] or cells)


def _header(path: Path, lines: Sequence[str], indices: Sequence[int], delimiter: str) -> list[str]:
    for index in indices:
        require_decoded(lines[index].replace("\udcb5V", "uV"), f"{path}, line {index + 1}")
    names, *units = (_split(lines[index], delimiter) for index in indices)
    if not units:
        return names
    units_below = (unit.strip("()[]-=") for unit in units[0])
    return [f"{name} ({unit})" if name and unit else name for name, unit in zip(names, units_below, strict=True)]


def _delimiter(path: Path, sample: Sequence[str], hints: ReadHints, one_channel: bool) -> str:
    # The later lines are samples, whatever title stands above them.
    lines = [re.sub(r'"[^"]*"', "0", line[:100_000]).strip(" ") for line in sample[len(sample) // 2 :]]

    def mostly(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in lines) > len(lines)

    for delimiter in "\t;|":
        if mostly(re.escape(delimiter)):
            return delimiter
    if not any("," in line for line in lines) or mostly(r"^[^,\s]+(,\d\S*)? +[-+]?\d+,\d+( |$)(?!,)"):
        return " " if mostly(r"\d +[-+.\dnN]") else "\t"
    if not all(re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?|nan", line, re.IGNORECASE) for line in lines):
        return ","
    # `12,5` is one channel with a decimal comma, or two channels of whole numbers.
    if headers := [line for line in sample[: len(sample) // 2 + 1] if re.search("[A-DF-Za-df-z]", line)]:
        return "," if "," in headers[-1] else "\t"
    if one_channel or hints.decimal == "," or not all("," in line for line in lines):
        return "\t"
    if hints.decimal == "." or hints.channel_names:
        return "\t" if hints.decimal is None and len(hints.channel_names or ()) == 1 else ","
    raise DataError(
        f"{path}: {lines[0]!r} could be one number or two channels. Set data.channel_names (--channel-names), "
        "or set data.decimal to the file's decimal mark."
    )


def _split(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(None if delimiter == " " else delimiter)
    return [cell.strip().strip("\u200b") for cell in cells]


def _filled_width(cells: Sequence[str]) -> int:
    return next((index for index in range(len(cells), 0, -1) if cells[index - 1]), 0)


def _is_comment(line: str) -> bool:
    return line.lstrip('"').startswith(("#", "%", "//")) and not _SPREADSHEET_ERROR.match(line)


def _is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"')


def _is_float(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return "_" not in cell
