"""The sheets of an xlsx workbook, as lines of cells that read as Excel shows them."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from datamodules.errors import DataError, raise_if_internal
from datamodules.readers.dialect import Line, trim
from datamodules.readers.limits import BLOCK_BYTES, MAX_TABLE_CELLS, MAX_TABLE_COLUMNS, MAX_TABLE_ROWS, table_too_large
from datamodules.readers.packed import check_zip

_MAX_UNPACKED_BYTES = 512 * 2**20
_FAR_CELL = re.compile(rb'<c r="([A-Z]{3})\d+"[^<>]*(?<!/)><(?:v>[^<]|is>)')


def read_sheets(path: Path, data: bytes) -> list[list[Line]]:
    """Return the visible sheets. An oversized sheet is an error if it is the first with data, and otherwise skipped."""
    import openpyxl

    sheets: list[list[Line]] = []
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_zip(path, archive, _MAX_UNPACKED_BYTES)
            _refuse_if_too_wide(path, archive)
        with warnings.catch_warnings(action="ignore"):
            for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
                try:
                    sheets.append(list(_lines(path, sheet)) if sheet.sheet_state == "visible" else [])
                except DataError:
                    if not any(sheets):
                        raise
    except DataError:
        raise
    except Exception as error:
        raise_if_internal(path, error)
        raise DataError(f"{path} is damaged, or is not an xlsx workbook. Save it again as .xlsx or CSV.") from None
    return sheets


def _refuse_if_too_wide(path: Path, archive: zipfile.ZipFile) -> None:
    """Searching the XML is many times faster than parsing it up to the first stray cell, which may be the last."""
    from openpyxl.utils import get_column_letter

    last_column = get_column_letter(MAX_TABLE_COLUMNS).encode()
    filled, too_wide = set(), set()
    for name in filter(re.compile(r"xl/worksheets/[^/]+\.xml").fullmatch, archive.namelist()):
        with archive.open(name) as file:
            block = b""
            while name not in too_wide and (more := file.read(BLOCK_BYTES)):
                block = block[-256:] + more
                if b"v>" in block or b"is>" in block:
                    filled.add(name)
                if any(column > last_column for column in _FAR_CELL.findall(block)):
                    too_wide.add(name)
    if too_wide and too_wide == filled:
        raise table_too_large(path)


def _lines(path: Path, sheet: Any) -> Iterator[Line]:
    sheet.reset_dimensions()  # Some writers state a wrong size.
    seen = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        # A row extends to its last cell, even if that cell has only formatting.
        seen += len(row)
        is_too_wide = any(cell.value is not None for cell in row[MAX_TABLE_COLUMNS:])
        if is_too_wide or number > MAX_TABLE_ROWS or seen > MAX_TABLE_CELLS:
            raise table_too_large(path)
        if any(cells := [_cell_text(cell) for cell in row[:MAX_TABLE_COLUMNS]]):
            yield number, cells


def _cell_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool) and float(value).is_integer():
        # Excel shows subject 007 by storing 7 with the format 000.
        return str(int(value)).zfill(len(cell.number_format) if set(cell.number_format) == {"0"} else 0)
    return trim(str(value))
