"""Decode the user's text files. All text readers go through this module."""

import codecs
import io
import re
from collections.abc import Iterator
from pathlib import Path

from datamodules.errors import DataError, raise_if_internal
from datamodules.readers.packed import open_unpacked, unpacked_size

MAX_TEXT_BYTES = 64 * 2**20
_FIRST_BLOCK_BYTES, _BLOCK_BYTES = 2**17, 2**21

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")


def read_text(
    path: Path, encoding: str | None = None, *, max_bytes: int = MAX_TEXT_BYTES, comment: str | None = None
) -> str:
    """The file's text, with `\\n` line ends.

    `encoding` serves only files that are not Unicode, so one setting suits a cohort that mixes both kinds.
    Bytes of an unknown code page are refused, except in comments that begin with `comment`.
    """
    text = read_text_leniently(path, encoding, max_bytes=max_bytes)
    if is_decoded(text):
        return text
    for number, line in enumerate(text.split("\n"), 1):
        if comment and (found := re.match(rf"""(\s*|[^"']*?\s){re.escape(comment)}""", line)):
            line = found[1]
        require_decoded(line, f"{path}, line {number}")
    return _UNDECODED.sub("?", text)


def read_text_leniently(path: Path, encoding: str | None = None, *, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """Like `read_text`, but bytes of an unknown code page stay in the text. Call `require_decoded` on what you use."""
    return _tidied(_decode(read_bytes(path, max_bytes), encoding, path), path)


def read_blocks(path: Path, encoding: str | None, *, max_bytes: int | None) -> Iterator[list[str]]:
    """The lines that `read_text_leniently` gives, a block at a time. Without `max_bytes`, only the first block."""
    if max_bytes is not None:
        _check_size(path, max_bytes)
    with open_unpacked(path) as file:
        data = file.read(_FIRST_BLOCK_BYTES)
        if wide := _wide_encoding(data):
            yield from _wide_blocks(path, wide)
            return
        while data:
            following = file.read(_BLOCK_BYTES if max_bytes else 1)
            # A block ends with a line, and never between the two bytes of a Windows line end.
            end = (data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1) if following else len(data)
            if end or max_bytes is None:
                yield _tidied(_decode(data[: end or None], encoding, path), path).removesuffix("\n").split("\n")
            data = data[end:] + following if max_bytes else b""
            if len(data) > MAX_TEXT_BYTES:
                raise DataError(f"{path} has a line of over {MAX_TEXT_BYTES:,} bytes. Check that it is the right file.")


def _wide_blocks(path: Path, encoding: str) -> Iterator[list[str]]:
    try:
        with io.TextIOWrapper(open_unpacked(path), encoding) as file:
            while lines := file.readlines(_FIRST_BLOCK_BYTES):
                yield _tidied("".join(lines), path).removesuffix("\n").split("\n")
    except UnicodeDecodeError:
        raise DataError(f"{path} is not valid {encoding}. The file is cut short or damaged: save it again.") from None


def _tidied(text: str, path: Path) -> str:
    if "\0" in text:
        raise DataError(f"{path} holds binary data, not text. Check that its extension matches its format.")
    # Old Windows tools end a file with Ctrl-Z.
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").removesuffix("\x1a")


def is_decoded(text: str) -> bool:
    return text.isascii() or not _UNDECODED.search(text)


def require_decoded(text: str, where: str) -> str:
    if is_decoded(text):
        return text
    raise DataError(
        f"{where}: {shown(text)} is not UTF-8, and the file does not say which encoding it uses. Save it as UTF-8, or "
        "set data.encoding (--encoding): cp1252 for Western European Windows, cp949 for Korean."
    )


def shown(text: str) -> str:
    """A user's text, quoted, short and safe to print."""
    text = _UNDECODED.sub("?", text.strip())
    return repr(text if len(text) <= 60 else text[:57] + "...")


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """Return a file's bytes, unpacked if it is gzipped."""
    path = Path(path)
    try:
        if path.is_file():
            _check_size(path, max_bytes)
            with open_unpacked(path) as file:
                return file.read()
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)  # A pipe reports no size.
    except FileNotFoundError:
        raise DataError(f"{path} does not exist. Check the path.") from None
    except OSError as error:
        raise_if_internal(path, error)
        raise DataError(f"{path} cannot be read: {error.strerror}. Check the path and its permissions.") from None
    if len(data) > max_bytes:
        raise _too_large(path, max_bytes)
    return data


def _check_size(path: Path, max_bytes: int) -> None:
    if unpacked_size(path, max_bytes) > max_bytes:
        raise _too_large(path, max_bytes)


def _too_large(path: Path, max_bytes: int) -> DataError:
    return DataError(f"{path} is larger than the limit of {max_bytes:,} bytes. Check that it is the right file.")


def _wide_encoding(head: bytes) -> str | None:
    marked = next((encoding for mark, encoding in _MARKS if head.startswith(mark)), None)
    return None if marked == "utf-8" else marked or _unmarked_wide_encoding(head[:4096])


def _decode(data: bytes, encoding: str | None, path: Path) -> str:
    for mark, marked in _MARKS:
        if data.startswith(mark):
            return _decode_as(data[len(mark) :], marked, path, "The file is cut short or damaged: save it again.")
    if wide := _unmarked_wide_encoding(data[:4096]):
        return _decode_as(data, wide, path, "Check that the file is text, and save it as UTF-8.")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        if encoding is None:
            return data.decode("utf-8", "surrogateescape")
    return _decode_as(data, encoding, path, "Correct data.encoding (--encoding), or save the file as UTF-8.")


def _decode_as(data: bytes, encoding: str, path: Path, fix: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise DataError(f"{path}, line {line} is not valid {encoding}. {fix}") from None
    except (LookupError, ValueError):
        raise DataError(
            f"data.encoding (--encoding): {encoding!r} is not a known encoding. Use a name such as cp1252 or cp949."
        ) from None


def _unmarked_wide_encoding(head: bytes) -> str | None:
    """Digits and punctuation have zero bytes in UTF-16 and UTF-32, always at the same places."""
    if b"\0" not in head or len(head) < 4:
        return None
    zeros = [head[place::4].count(0) / len(head[place::4]) for place in range(4)]
    if zeros[2] > 0.9 and zeros[3] == 1 and zeros[0] < 0.5:
        return "utf-32-le"
    if zeros[1] > 0.9 and zeros[0] == 1 and zeros[3] < 0.5:
        return "utf-32-be"
    even, odd = (zeros[0] + zeros[2]) / 2, (zeros[1] + zeros[3]) / 2
    if abs(odd - even) > 0.3 and min(odd, even) < 0.1:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
