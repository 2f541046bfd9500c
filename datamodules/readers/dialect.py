"""The one parser of delimited text. It finds the delimiter, and splits lines into trimmed cells.

`tables` reads these cells as rows with named columns, and `grid` reads them as the samples of a recording.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

from datamodules.errors import DataError
from datamodules.records import ReadHints

DELIMITERS = ",\t;|"
_PADDING = re.compile(r"^[\s\u200b\ufeff]+|(?<![\s\u200b\ufeff])[\s\u200b\ufeff]+$")
_SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")

Line = tuple[int, list[str]]
"""A line's number and its cells."""


def trim(cell: str) -> str:
    return cell.strip() if cell.isascii() else _PADDING.sub("", cell)


def split_line(line: str, delimiter: str) -> list[str]:
    """Split a line into trimmed cells. A space as the delimiter matches any run of white space."""
    if '"' in line:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(None if delimiter == " " else delimiter)
    return list(map(str.strip if line.isascii() else trim, cells))


def split_lines(path: Path, lines: Sequence[str], delimiter: str) -> Iterator[Line]:
    """The rows that are not empty. A quoted cell may run over several lines."""
    # The csv module lets an unclosed quote consume the rest of the file. A sentinel last line detects that.
    reader = csv.reader((line + "\n" for line in chain(lines, "\0")), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if cells == ["\0"]:
                return
            if cells and "\0" in cells[-1]:
                raise csv.Error
            if any(trimmed := list(map(trim, cells))):
                yield number, trimmed
            number = reader.line_num + 1
    except csv.Error:
        raise DataError(f"{path}, line {number}: a double quote is never closed. Close or remove it.") from None


def is_comment(line: str) -> bool:
    # Emotiv's line of settings begins with its title.
    return line.lstrip('"').startswith(("#", "%", "//", "title:")) and not _SPREADSHEET_ERROR.match(line)


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"')


def take_declared_delimiter(lines: list[str]) -> str | None:
    """Return the delimiter that a first line such as Excel's `sep=;` declares, and blank out that line."""
    declared = re.fullmatch(r'"?sep=([^"]?)"?[,;\t ]*', lines[0], re.IGNORECASE)
    if declared is None:
        return None
    lines[0] = ""
    return declared[1] or ","


def delimiter_of_samples(path: Path, sample: Sequence[str], hints: ReadHints, one_channel: bool) -> str:
    """Detect the delimiter of a table of numbers, which may have no header."""
    # Use the later lines, which are samples even if the file starts with a title.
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
