"""Limits on the sizes that a file may declare. Each is far above real use, and is checked before allocating memory."""

from pathlib import Path

from datamodules.errors import DataError

MAX_CHANNELS = 4096
MAX_SFREQ = 1e6
MAX_DAYS = 366
MAX_VALUES_IN_MEMORY = 2**30
MAX_TEXT_RECORDING_BYTES = 2**30
MAX_MANY_PEOPLE_BYTES = 4 * 2**30
MAX_HEADER_BYTES = 16 * 2**20
MAX_TABLE_ROWS, MAX_TABLE_COLUMNS, MAX_TABLE_CELLS = 1_048_576, 1024, 2**25
BLOCK_BYTES = 8 * 2**20


def check_claims(path: Path | str, channels: int, sfreq: float = 1.0, samples: int = 1) -> None:
    if not 0 < channels <= MAX_CHANNELS:
        claim = f"{channels:,} channels, and the limit is 1 to {MAX_CHANNELS:,}"
    elif not 0 < sfreq <= MAX_SFREQ:
        claim = f"a rate of {sfreq:g} Hz, which must be above 0 and within the limit of {MAX_SFREQ:,.0f} Hz"
    elif samples <= 0:
        raise DataError(f"{path} holds no samples. Export it again, or leave it out.")
    elif samples / sfreq > MAX_DAYS * 86400:
        claim = f"{samples / sfreq / 86400:,.0f} days of signal, and the limit is {MAX_DAYS}"
    else:
        return
    raise DataError(f"{path} claims {claim}. It is probably damaged: export it again.")


def check_fits_memory(path: Path, values: int) -> None:
    if values > MAX_VALUES_IN_MEMORY:
        raise DataError(
            f"{path} claims {values:,} values, and the limit for a format that is read whole is "
            f"{MAX_VALUES_IN_MEMORY:,}. Split it, or save it as EDF."
        )


def truncated(path: Path, has_bytes: int, needs_bytes: int) -> DataError:
    return DataError(
        f"{path} is truncated: it has {has_bytes:,} bytes, and its header requires {needs_bytes:,}. Copy or export it "
        "again."
    )


def table_too_large(path: Path) -> DataError:
    return DataError(
        f"{path} exceeds the limits for a table: {MAX_TABLE_ROWS:,} rows, {MAX_TABLE_COLUMNS:,} columns and, in a "
        f"sheet, {MAX_TABLE_CELLS:,} cells. Check that it is the right file, and delete stray cells beyond its data."
    )
