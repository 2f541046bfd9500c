"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Collection, Iterable

from datamodules.errors import DataError
from datamodules.readers.text import shown

NO_NUMBER = {"", "n/a", "na", "nan", "null", "none", "#n/a"}
MISSING = NO_NUMBER | {"-nan", "inf", "-inf", "+inf"}
"""The texts that mean a missing sample in a recording."""
_GROUPING = "[ '\u2019\u00a0\u202f\u2009]"
# The true minus sign, and the full-width forms of East Asian keyboards.
_TO_ASCII = {0x2212: ord("-")} | {code + 0xFEE0: code for code in b"+,-.0123456789"}
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_FORMS = {
    point: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:\{other}|{_GROUPING})\d{{3}})+)(?:\{point}\d*)?|\{point}\d+){_EXPONENT}"
    )
    for point, other in (".,", ",.")
}


def readings(text: str) -> dict[str, float]:
    """The value of `text` under each decimal mark that makes it a number. `1,234` has two; `n/a` has none."""
    text = text.strip().translate(_TO_ASCII)
    return {
        point: float(re.sub(rf"[^\d{point}eE+-]", "", text).replace(",", "."))
        for point, form in _FORMS.items()
        if form.fullmatch(text)
    }


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that these cells use unambiguously."""
    marks: set[str] = set()
    for cell in cells:
        points, commas = cell.count("."), cell.count(",")
        # A cell with one mark can only show that this is the decimal one.
        tells_nothing_new = points + commas == 0 or (points + commas == 1 and ("." if points else ",") in marks)
        if not tells_nothing_new and len(values := readings(cell)) == 1:
            marks |= values.keys()
    return marks


def decimal_mark(
    cells: Collection[str], delimiter: str, given: str | None, elsewhere: Collection[str] = ()
) -> str | None:
    """Return the decimal mark: from the cells, else from the setting, else from the table's other columns."""
    found = decimal_marks(cells) or ({given} if given else elsewhere)
    # A workbook has no delimiter and stores real numbers. Semicolons suggest a locale where a point groups thousands.
    if (not delimiter or (not found and delimiter != ";")) and not any("," in cell for cell in cells):
        return "."
    return next(iter(found)) if len(found) == 1 else given


def to_number(text: str, decimal: str | None, where: str) -> float:
    """Parse a number. `decimal` resolves ambiguous ones such as `1,234`; without it they raise `DataError`."""
    values = readings(text)
    if not values:
        raise DataError(f"{where}: {shown(text)} is not a number. Write one such as 12.5, with no unit.")
    if len(set(values.values())) == 1:
        return next(iter(values.values()))
    if decimal is None:
        low, high = sorted(values.values())
        raise DataError(
            f"{where}: {shown(text)} could be {low:g} or {high:g}. Set data.decimal to the file's decimal mark, "
            "'.' or ','."
        )
    return values[decimal]
