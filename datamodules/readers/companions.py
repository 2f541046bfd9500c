"""Find the file of samples that belongs to a header."""

from pathlib import Path

from datamodules.errors import DataError


def beside(header: Path, stated: str, suffix: str) -> Path | None:
    """Find a header's companion file.

    The header's own name is tried first, as it may state a name from before renaming.
    """
    named = _named(header, stated)
    options = (header.with_suffix(named.suffix if stated else suffix), named, header.with_suffix(suffix))
    return next((option for option in options if option.is_file() and option != header), None)


def samples_beside(header: Path, stated: str, suffix: str) -> Path:
    found = beside(header, stated, suffix)
    if found is None:
        raise DataError(
            f"{header} lacks its file of samples. Put {header.with_suffix(suffix).name} in the same folder."
        )
    return found


def mismatch_warnings(header: Path, stated: str, samples: Path) -> list[str]:
    """Return warnings if the header and the samples that were read may belong to different recordings."""
    named = _named(header, stated)
    if named.is_file() and not named.samefile(samples):
        return [
            f"its header names another recording's samples; {samples.name} was read instead. "
            "Check that the two files were renamed together."
        ]
    if samples.stem != header.stem and samples.with_suffix(header.suffix).is_file():
        return [
            f"there is no file of samples with its name, so {samples.name} was read, which belongs to another "
            f"recording. Put {header.with_suffix(samples.suffix).name} in the same folder."
        ]
    return []


def _named(header: Path, stated: str) -> Path:
    return header.parent / stated.replace("\\", "/").rpartition("/")[2].replace("$b", header.stem)
