"""How a text table is written: its delimiter, its comments, and where its header ends and its samples begin."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path

from datamodules.errors import DataError
from datamodules.readers.hints import microvolts_per
from datamodules.readers.numerals import readings
from datamodules.readers.text import require_decoded
from datamodules.records import ReadHints

MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "inf", "-inf", "+inf"}
_SETTING = re.compile(r"rate|freq|^fs\b|^units?\b", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")


def first_data_row(path: Path, rows: Sequence[list[str]]) -> tuple[int, list[int]]:
    """Where the samples begin, and which rows above them are the header: none, names, or names and then units."""
    filled = [index for index, cells in enumerate(rows) if any(cells)]
    for place, index in enumerate(filled):
        cells, below = rows[index], rows[filled[min(place + 1, len(filled) - 1)]]
        if not _holds_samples(cells[:1000], below[:1000]):
            continue
        has_header = place > 0 and filled_width(rows[filled[place - 1]]) >= filled_width(cells)
        if not has_header and index != filled[-1] and _is_numbering(cells, below):
            # pandas names columns 0, 1, 2 when it is given no names. Those are no channel's names.
            return filled[place + 1], [] if cells[0] == "0" else [index]
        above = filled[max(place - 2, 0) : place]
        if len(above) == 2 and len(rows[above[0]]) == len(rows[above[1]]) and _holds_units(rows[above[1]]):
            return index, above
        if above and filled_width(rows[above[-1]]) >= min(filled_width(cells), 2) and not _is_setting(rows[above[-1]]):
            return index, above[-1:]
        return index, []
    raise DataError(f"{path} holds no rows of numbers, so it is not a recording. Check the file, or leave it out.")


def _is_numbering(cells: Sequence[str], below: Sequence[str]) -> bool:
    """Whether a row such as `01,02,03` numbers the columns. Its first cell may stand blank above row numbers."""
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
    # A word that stands over a number is a name. Channels may be numbered, but never with a sign or a fraction, so
    # a first row with one spoilt cell is still a row of samples.
    has_names = any(
        cell.lower() not in MISSING and not readings(cell) and readings(under)
        for cell, under in zip(cells, below, strict=False)
    )
    is_pair = filled_width(cells) == 2 and cells[0][:1].isalpha() and cells[0].lower() not in MISSING
    if is_pair and not (filled_width(below) == 2 and readings(below[0])):
        return False  # A note such as `Age,7.5`.
    return not has_names or not all(cell.isdigit() for cell in numbers)


def _is_setting(cells: Sequence[str]) -> bool:
    return filled_width(cells) == 2 and bool(_SETTING.search(cells[0]))


def _holds_units(cells: Sequence[str]) -> bool:
    return any(microvolts_per(cell) or re.fullmatch(r"[(\[].*[)\]]|[-=]+", cell) for cell in cells[1:] or cells)


def header_names(path: Path, lines: Sequence[str], indices: Sequence[int], delimiter: str) -> list[str]:
    for index in indices:
        require_decoded(lines[index].replace("\udcb5V", "uV"), f"{path}, line {index + 1}")
    names, *units = (split_line(lines[index], delimiter) for index in indices)
    if not units:
        return names
    units_below = (unit.strip("()[]-=") for unit in units[0])
    return [f"{name} ({unit})" if name and unit else name for name, unit in zip(names, units_below, strict=True)]


def find_delimiter(path: Path, sample: Sequence[str], hints: ReadHints, one_channel: bool) -> str:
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


def split_line(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(None if delimiter == " " else delimiter)
    return [cell.strip().strip("\u200b") for cell in cells]


def filled_width(cells: Sequence[str]) -> int:
    return next((index for index in range(len(cells), 0, -1) if cells[index - 1]), 0)


def is_comment(line: str) -> bool:
    # Emotiv's line of settings begins with its title.
    return line.lstrip('"').startswith(("#", "%", "//", "title:")) and not _SPREADSHEET_ERROR.match(line)


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"')
